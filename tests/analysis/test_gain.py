import numpy as np
import pytest
from scipy.integrate import solve_bvp
from steady_cases import on_interval, on_rectangle, problem_of

from fem_territory.analysis.gain import single_pack_total
from fem_territory.solvers import correction


def alone(scenario):
    return single_pack_total(problem_of(scenario))


@pytest.mark.parametrize(
    ("capacity", "packs", "density"),
    [
        (1000, {}, 0.999),
        (np.inf, {}, 1),
        (10, {"handling_time": 0.2}, 0.875 * 1.25),  # u = 1.25
        (10, {"crowding": 2}, 0.9 / 1.2),
        (np.inf, {"crowding": 2}, 1),
        (10, {"handling_time": 0.25, "crowding": 1 / 3.6}, 1.2),  # u = 2
        (1e9, {"predation": 1e-6}, 0.999e6),
        (10, {"mortality": [2, 1], "predation": [0.5, 1]}, 1.2),  # The first does better.
        (10, {"mortality": [20, 1]}, 0.9),
        (10, {"aggression": "5 + x", "diffusion": "3 + x"}, 0.9),
    ],
)
def test_closed_forms(capacity, packs, density):
    total = alone(on_interval(2, cells=4, prey={"capacity": capacity}, **packs))
    assert total == pytest.approx(4 * density, rel=1e-12)


@pytest.mark.parametrize(
    ("capacity", "packs"),
    [
        (1, {}),
        (0, {}),
        (10, {"predation": 0}),
        (np.inf, {"handling_time": 1}),
        (np.inf, {"handling_time": 0.5, "crowding": 5}),
        (3, {"edge": np.inf}),
        ("0.5 + x / 2", {}),
        (np.inf, {"handling_time": 2, "edge": 1}),
    ],
)
def test_none_where_no_pack_can_live_steadily(capacity, packs):
    assert alone(on_interval(1, cells=20, prey={"capacity": capacity}, **packs)) is None


@pytest.mark.parametrize("degree", [1, 2])
def test_varying_habitat_and_a_leaky_edge_against_collocation(degree):
    def slopes(x, z):
        u, w, du, dw = z
        return [du, dw, -(1 - u / (10 + 3 * x) - w) * u, -(u - 1) * w]

    def ends(left, right):
        return [left[2], right[2], left[3] - 0.5 * left[1], right[3] + 0.5 * right[1]]

    x = np.linspace(-2, 2, 2001)
    exact = solve_bvp(slopes, ends, x[::50], np.tile([[1], [1], [0], [0]], 41), tol=1e-7)
    assert exact.success
    scenario = on_interval(2, cells=200, degree=degree, prey={"capacity": "10 + 3 * x"}, edge=0.5)
    assert alone(scenario) == pytest.approx(np.trapezoid(exact.sol(x)[1], x), rel=2e-5)


def test_a_pack_that_lives_only_in_the_best_place():
    def total(**packs):
        capacity = "where(x > 4, 4, 0.1)"
        return alone(on_interval(6, cells=120, prey={"capacity": capacity}, **packs))

    each = [total(diffusion=d) for d in (0.2, 1)]
    assert min(each) > 0.1 and abs(each[0] - each[1]) > 0.01
    assert total(diffusion=[0.2, 1]) == total(diffusion=[1, 0.2]) == max(each)


def test_the_same_without_a_matrix(monkeypatch):
    scenario = on_rectangle(8, 6, 0.4, prey={"growth": "1 + sin(x) / 2"}, count=2, edge=np.inf)
    factorised = alone(scenario)
    monkeypatch.setattr(correction, "polynomials_pay", lambda *_: True)
    assert alone(scenario) == pytest.approx(factorised, rel=1e-7)
