import numpy as np
import pytest
from scipy.integrate import solve_bvp
from steady_cases import on_interval, on_rectangle, problem_of

from fem_territory import Scenario, SolverError, steady_state
from fem_territory.analysis import gain
from fem_territory.analysis.gain import single_pack_total
from fem_territory.model.balances import balances
from fem_territory.solvers.steady import correction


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


def on_line(length, mesh_size, prey, **packs):
    return Scenario(
        domain={"interval": (0, length), "mesh_size": mesh_size}, prey=prey, packs=packs
    )


LETHAL = {"mortality": [0.8, 0.85, 0.9, 1], "diffusion": [4, 4, 4, 0.2], "edge": np.inf}
REFUGE = {"mortality": ["where(x < 2.05, 1, 10)", 7.5], "initial": [1, 0]}


# The totals are from a separate finite-difference code, evolved until steady.
@pytest.mark.parametrize(
    ("scenario", "total"),
    [
        (
            on_line(4, 0.05, {"capacity": 5}, centres=[[0.5], [1.5], [2.5], [3.5]], **LETHAL),
            3.15873,
        ),
        (
            on_line(10, 0.1, {"capacity": 10}, diffusion=0.3, predation="where(x < 1.05, 1, 0)"),
            6.38879,
        ),
        (on_line(10, 0.1, {"capacity": 10, "growth": 2}, **REFUGE), 6.73167),
    ],
)
def test_a_best_pack_that_the_mean_rates_would_not_suggest(scenario, total):
    assert alone(scenario) == pytest.approx(total, rel=1e-3)
    assert steady_state(scenario, quiet=True).summary["gain"] == pytest.approx(1)


@pytest.mark.slow
def test_dozens_of_kinds():
    mortality = np.random.default_rng(0).permutation(np.linspace(0.5, 3, 24)).tolist()
    each = [alone(on_line(4, 0.2, {"capacity": 5}, mortality=m, edge=1)) or 0 for m in mortality]
    together = alone(on_line(4, 0.2, {"capacity": 5}, mortality=mortality, edge=1))
    assert together == pytest.approx(max(each), rel=1e-8)


def test_the_pack_fills_every_part_that_it_can_live_in():
    # Nothing crosses the barren middle, and each side is uniform, with w = r (1 − l/K).
    fence = "where(abs(x - 5) < 1, 0, 1)"
    prey = {"capacity": "where(x < 5, 1.25, 50)", "diffusion": fence}
    problem = problem_of(on_line(10, 0.05, prey, diffusion=fence))
    assert single_pack_total(problem) == pytest.approx(5 * 0.2 + 5 * 0.98, rel=0.01)
    x = problem.scatter(np.tile(problem.space.whole.points, 2))[:, :1]
    assert not gain._is_full(problem, np.where(x < 5, [1.25, 0], [1, 0.98]))


def test_of_several_states_alone_the_largest_counts():
    # The cubic has three roots. A faint gradient takes the search off the exact formula.
    packs = {"handling_time": 1, "mortality": 0.1, "crowding": 0.21}
    uniform = on_line(2, 0.1, {"capacity": 13}, **packs)
    assert len(balances(problem_of(uniform).equations.coefficients.rates)) == 3
    tilted = uniform.replace({"prey.capacity": "13 + 1e-6 * x"})
    assert alone(tilted) == pytest.approx(alone(uniform), rel=1e-5)


def test_a_state_that_is_not_found_gives_no_poorer_reference(monkeypatch):
    def fails_for_the_best(lone, *rest, search=gain._best_state):
        if lone.names == ("pack_0",):
            raise SolverError("not found")
        return search(lone, *rest)

    monkeypatch.setattr(gain, "_best_state", fails_for_the_best)
    found = steady_state(
        on_line(10, 0.1, {"capacity": 10, "growth": 2}, **REFUGE), quiet=True
    ).summary
    assert found["gain"] is found["single_pack_total"] is None
    assert any("pack_0 alone was not found" in note for note in found["notes"])
