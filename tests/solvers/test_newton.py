import numpy as np
import pytest
from steady_cases import on_interval, on_rectangle, problem_of

from fem_territory import SolverError
from fem_territory.solvers.stability.spectrum import rightmost, verdict
from fem_territory.solvers.steady import correction
from fem_territory.solvers.steady.newton import newton, residual_norm, settle

# L, β, K, T; max u, max w, ∫u, ∫w₁; the rightmost eigenvalue. From a separate collocation code.
TWO_PACKS = [
    ((1.5, 35, 1000, 0), (2.4742, 1.4642, 6.6536, 1.5372), 0.26593),
    ((3, 35, 1000, 0), (2.2966, 1.3793, 9.3024, 3.2737), -0.09124 + 1.18101j),
    ((5, 35, 1000, 0), (2.3795, 1.2908, 13.3997, 5.2859), 0.00892),
    ((10, 35, 1000, 0), (2.3746, 1.2946, 23.3901, 10.2776), 0),
    ((10, 2, 1000, 0), (1.5975, 1.0716, 22.2615, 10.0496), 0),
    ((3, 35, 10, 0.2), (2.9454, 1.6148, 12.4876, 3.5773), -0.07521 + 0.91053j),
    ((15, 35, 10, 0.2), (3.1444, 1.4411, 42.8966, 16.7551), 0.01264 + 0.83905j),
]


def settled(scenario):
    problem = problem_of(scenario)
    found = settle(problem, problem.start())
    assert found.densities.min() >= 0
    assert found.residual == residual_norm(problem, found.root) < 1e-9
    return problem, found


@pytest.mark.parametrize(("rates", "sizes", "eigenvalue"), TWO_PACKS)
@pytest.mark.parametrize(("degree", "wide"), [(1, True), (1, False), (2, True)])
def test_two_packs_reach_the_symmetric_state(rates, sizes, eigenvalue, degree, wide):
    half, aggression, capacity, handling = rates
    centre = half / 2 if wide else 1
    problem, found = settled(
        on_interval(
            half,
            cells=400 // degree,
            degree=degree,
            prey={"capacity": capacity},
            centres=[[-centre], [centre]],
            aggression=aggression,
            handling_time=handling,
        )
    )
    peaks, totals = problem.peaks(found.densities), problem.totals(found.densities)
    assert [*peaks[:2], *totals[:2]] == pytest.approx(sizes, abs=1e-3)
    assert totals[1] == pytest.approx(totals[2], rel=1e-6)
    assert rightmost(problem, found.root).values[0] == pytest.approx(eigenvalue, abs=1e-4)


@pytest.mark.slow
def test_symmetry_survives_a_strong_instability_on_an_unsymmetric_mesh():
    line, exact = settled(on_interval(1))
    problem, found = settled(on_rectangle(2, 1, 0.1, centres=[[0.5, 0.5], [1.5, 0.5]]))
    assert problem.totals(found.densities) == pytest.approx(line.totals(exact.densities), rel=2e-3)
    assert rightmost(problem, found.root).values[0].real > 1.9


@pytest.mark.parametrize(("count", "aggression"), [(2, 35), (3, 35), (2, 1e4)])
def test_a_uniform_start_gives_the_uniform_state(count, aggression):
    _, found = settled(on_interval(1, cells=40, count=count, spread=np.inf, aggression=aggression))
    density = 0.999 / (count + (count - 1) * aggression / 1000)
    assert found.densities[:, 1:] == pytest.approx(density, rel=1e-9)


def test_unequal_packs_have_a_uniform_state_too():
    _, found = settled(on_interval(1, cells=40, count=2, spread=np.inf, mortality=[1, 1.2]))
    expected = np.linalg.solve([[1e-3, 1, 1], [1, 0, -35], [1, -35, 0]], [1, 1, 1.2])
    assert found.densities == pytest.approx(np.tile(expected, (41, 1)), rel=1e-9)


def test_the_centre_of_a_large_cycle_is_found():
    scenario = on_interval(3, cells=40, prey={"capacity": 30}, count=1, handling_time=0.2)
    problem, found = settled(scenario.replace({"packs.initial": "1 + 0.3 * x"}))
    assert found.densities[:, 0] == pytest.approx(1.25)
    assert verdict(rightmost(problem, found.root)) == "unstable"


@pytest.mark.slow
def test_packs_that_oust_each_other_in_turn_have_a_centre():
    rivalry = [[0, 3, 0.1], [0.1, 0, 3], [3, 0.1, 0]]
    _, found = settled(on_interval(3, cells=30, count=3, aggression=2, rivalry=rivalry, crowding=1))
    assert found.densities[:, 1:] == pytest.approx(0.999 / (3 + 7.2e-3))


@pytest.mark.slow
def test_a_border_may_drift_far_and_slowly():
    problem, found = settled(on_interval(10, centres=[[-5], [2]]))
    assert problem.totals(found.densities)[1:].sum() == pytest.approx(2 * 10.2776, abs=1e-3)


@pytest.mark.parametrize(
    ("packs", "expected"),
    [
        ({"centres": [[-1], [0.5]]}, [1, 0, 0.999]),
        ({"mortality": [1, 2000]}, [1, 0.999, 0]),
        ({"mortality": 2000}, [1000, 0, 0]),
        ({"prey": {"capacity": 0}}, [0, 0, 0]),
    ],
)
def test_the_dead_are_exactly_zero(packs, expected):
    _, found = settled(on_interval(1.5, cells=60, **packs))
    assert found.densities == pytest.approx(np.tile(expected, (61, 1)), rel=1e-8, abs=0)


def test_a_pack_that_would_grow_back_is_not_left_for_dead():
    packs = {"count": 2, "aggression": 0.1, "crowding": 1, "initial": [1, 1e-30]}
    problem = problem_of(on_interval(2, cells=40, **packs))
    alone = settle(problem, problem.start() * [1, 1, 0]).densities
    assert not alone[:, 2].any()
    both = settle(problem, alone + np.array([0, 0, 1e-30])).densities
    assert both[:, 1:] == pytest.approx(0.999 / 2.0011)


@pytest.mark.parametrize("density", [1e-6, 1e6])
def test_units_do_not_matter(density):
    length, rate = 20, 365
    plain, expected = settled(on_interval(3, cells=100))
    shared = {"diffusion": length**2 * rate}
    problem, found = settled(
        on_interval(
            3 * length,
            cells=100,
            prey={**shared, "growth": rate, "capacity": 1000 * density, "initial": 2 * density},
            **shared,
            spread=length,
            initial=density,
            mortality=rate,
            predation=rate / density,
            aggression=35 * rate / density,
        )
    )
    assert found.densities / density == pytest.approx(expected.densities, abs=1e-8)
    values = rightmost(problem, found.root).values / rate
    assert values == pytest.approx(rightmost(plain, expected.root).values, abs=1e-7)


def test_without_a_matrix_the_state_is_the_same(monkeypatch):
    scenario = on_rectangle(6, 2, 0.3, centres=[[1, 1], [4, 1]], prey={"capacity": "50 + 5 * x"})
    states = []
    for pays in (False, True):
        monkeypatch.setattr(correction, "polynomials_pay", lambda *_, pays=pays: pays)
        states.append(settled(scenario)[1].densities)
    assert states[0][:, 1:].max(axis=0).min() > 1
    assert states[1] == pytest.approx(states[0], abs=1e-7)


def test_newton_converges_quadratically_and_keeps_within_reach():
    problem, found = settled(on_interval(3, cells=100))
    again = newton(problem, 1.03 * found.densities)
    assert again.iterations <= 4
    assert again.densities == pytest.approx(found.densities, abs=1e-8)
    with pytest.raises(SolverError, match="residual of"):
        newton(problem, 1.03 * found.densities, reach=0.01)


def test_newton_refuses_a_root_with_negative_densities():
    problem = problem_of(on_interval(1, cells=20, prey={"capacity": 0.5}, count=1))
    with pytest.raises(SolverError, match="negative densities"):
        newton(problem, np.tile([1.01, -1.01], (21, 1)))
