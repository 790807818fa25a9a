"""Steady states and their stability with a user's terms, and with taxis."""

import json

import numpy as np
import pytest
import support
from scipy.integrate import solve_ivp
from steady_cases import dense, on_interval, on_rectangle, problem_of, whole_spectrum

from fem_territory import InputError, steady_state, steady_states
from fem_territory.solvers.scales import couplings, kinds
from fem_territory.solvers.stability import spectrum
from fem_territory.solvers.stability.invasion import invasion_rate
from fem_territory.solvers.stability.spectrum import rightmost, verdict
from fem_territory.solvers.steady.extinction import may_rally
from fem_territory.solvers.steady.newton import settle
from fem_territory.solvers.steady.plane import fate
from fem_territory.solvers.steady.root import newton
from fem_territory.solvers.steady.twins import find_twins
from fem_territory.solvers.tangent import Tangent, polynomials_pay

ALLEE = {"prey_growth": "(u - allee) * (1 - u / 10)"}
MIXED = {
    "prey_growth": "2 * log(8 / u)",
    "response": "3 * u^2 / (1 + u^2 + w + rivals / 2)",
    "pack_growth": "efficiency * response - 0.5 - aggression * (1 + allee * x) * w * rivals",
}


def with_terms(scenario, model, **constants):
    keys = {f"model.{term}": text for term, text in model.items()}
    return scenario.replace(keys | {f"constants.{name}": one for name, one in constants.items()})


def lone(model, prey, pack, mortality, **constants):
    scenario = on_interval(
        1, cells=8, count=1, initial=pack, mortality=mortality, prey={"initial": prey}
    )
    return problem_of(with_terms(scenario, model, **constants))


def settled(problem):
    found = settle(problem, problem.start())
    return found, verdict(rightmost(problem, found.root))


@pytest.fixture
def no_dense_fallback(monkeypatch):
    monkeypatch.setattr(spectrum, "_MOST_DENSE", 0)


@pytest.mark.parametrize(
    ("prey", "pack", "mortality", "expected"),
    [
        (8, 1, 7, [7, 1.8]),
        (0.7, 1, 7, [0, 0]),
        (8, 90, 7, [0, 0]),  # The packs drive it below its threshold.
        (8, 1, 3, [0, 0]),  # The state with both is unstable, with no cycle round it.
        (1.3, 0.01, 12, [10, 0]),
        ("where(x > 0, 6, 0)", 0.01, 12, [10, 0]),
    ],
)
def test_with_an_allee_effect_the_start_decides(prey, pack, mortality, expected):
    found, word = settled(lone(ALLEE, prey, pack, mortality, allee=1))
    assert found.densities == pytest.approx(np.tile(expected, (9, 1)))
    assert word == "stable" and not found.notes


def test_prey_above_a_low_threshold_is_not_taken_for_lost():
    problem = lone(ALLEE, 2e-3, 1e-3, 12, allee=1e-3)
    start, nothing = problem.start(), newton(problem, 0 * problem.start())
    assert may_rally(problem, start, nothing) and not may_rally(problem, start / 3, nothing)
    assert settle(problem, start).densities[0] == pytest.approx([10, 0])


@pytest.mark.slow
def test_a_cycle_may_shield_a_stable_state():
    """Small cycles fade, but large ones reach densities at which the prey has an Allee effect."""
    model = {"response": "u / (1 + u)", "prey_growth": "where(u < 0.4, 0.2 + u, 0.6) / (1 + u)^1.1"}
    rates = lone(model, 1, 1, 0.42).equations.coefficients.rates
    u = 0.42 / 0.58
    state = np.array([u, 0.6 / (1 + u) ** 0.1])

    def ends_there(start):
        def change(_, logs):
            u, w = np.exp(logs)
            return [min(0.2 + u, 0.6) / (1 + u) ** 1.1 - w / (1 + u), u / (1 + u) - 0.42]

        end = solve_ivp(change, (0, 300), np.log(start), rtol=1e-6).y[:, -1]
        return np.allclose(np.exp(end), state, rtol=0.05)

    for start, expected in ((state * [1, 1.15], True), (state * [1, 3], False)):
        assert ends_there(start) == (fate(rates, start, state) == "there") == expected


def test_ratio_dependent_packs_can_die_out_with_their_prey():
    # Near the origin u'/u = 1 − 3 w/(u + w), and w'/w = 3 u/(u + w) − 1.
    found, word = settled(lone({"response": "3 * u / (u + w)"}, 1, 5, 1))
    assert not found.densities.any() and "all die out" in found.notes[0] and word == "unstable"


@pytest.mark.parametrize(
    ("changes", "alike"),
    [
        ({}, True),
        ({"packs.mortality": [1, 2]}, True),  # No term uses it.
        ({"constants.allee": 0.01}, False),
        ({"packs.efficiency": [1, 1.001]}, False),
        ({"packs.rival_taxis": [0.1, 0.11]}, False),
        ({"packs.prey_taxis": ["1 + x / 9", "1 - x / 9"]}, True),
        ({"prey.predator_taxis": "1 + x / 9"}, False),
    ],
)
def test_twins_go_by_the_terms_and_the_taxis(changes, alike):
    problem = problem_of(with_terms(on_interval(3, cells=20), MIXED, allee=0).replace(changes))
    assert find_twins(problem, problem.start()).groups == [[1, 2]] * alike


def test_kinds_go_by_the_terms_and_the_taxis():
    for packs, alone, among_rivals in [
        ({"mortality": [1, 2]}, 0, 0),
        ({"aggression": [1, 2]}, 1, 1),  # Floored terms keep every coefficient.
        ({"rival_taxis": [0.1, 0]}, 0, 1),
        ({"efficiency": [1, 2]}, 1, 1),
        ({"prey_taxis": [1, 2]}, 1, 1),
    ]:
        problem = problem_of(with_terms(on_interval(3, cells=4, **packs), MIXED, allee=0))
        assert (kinds(problem)[1], kinds(problem, alone=False)[1]) == (alone, among_rivals)


def assert_matches_dense(problem, y):
    every, values = whole_spectrum(problem, y), rightmost(problem, y).values
    assert len(values) >= max(6, np.sum(every.real > 0))
    assert values.real == pytest.approx(every[: len(values)].real, rel=1e-6, abs=1e-6)
    assert np.abs(values[:, None] - every).min(axis=1).max() < 1e-5


@pytest.mark.parametrize("aggression", [4, "4 + y"])
def test_the_tangent_and_its_bounds_for_other_terms(aggression, monkeypatch, no_dense_fallback):
    scenario = on_rectangle(3, 2, 0.3, count=2, aggression=aggression, efficiency=[0.8, 300])
    problem = problem_of(with_terms(scenario, MIXED, allee=-0.5))  # Rivals help where x > 2.
    y = problem.start() + 0.1
    local, equations = couplings(problem, y), problem.equations
    found = equations.volumes[:, None] * Tangent(problem, local, 1.0).times(y**2)
    assert found.ravel() == pytest.approx(dense(equations.jacobian(y)) @ (y**2).ravel())
    assert whole_spectrum(problem, y)[0].real <= local.right
    for pays in (False, True):
        monkeypatch.setattr(spectrum, "polynomials_pay", lambda *_, pays=pays: pays)
        assert_matches_dense(problem, y)


TAXIS = {"packs.prey_taxis": 0.5, "packs.rival_taxis": 0.4, "prey.predator_taxis": 0.3}


@pytest.mark.parametrize(
    ("model", "degree"), [({}, 1), (MIXED, 1), pytest.param({}, 2, marks=pytest.mark.slow)]
)
def test_a_state_with_taxis_against_dense_spectra(model, degree, no_dense_fallback):
    scenario = on_interval(3, cells=60 // degree, degree=degree).replace(TAXIS)
    problem = problem_of(with_terms(scenario, model, **({"allee": 0} if model else {})))
    y = settle(problem, problem.start()).root
    assert_matches_dense(problem, y)


def dispersion(reaction, spread, cells):
    """All eigenvalues of a uniform state on (−3, 3), with lumped P1 elements."""
    squares = (cells / 3 * np.sin(np.arange(cells + 1) * np.pi / 2 / cells)) ** 2
    values = np.linalg.eigvals(reaction - squares[:, None, None] * np.array(spread)).ravel()
    return values[np.argsort(-values.real, kind="stable")]


@pytest.mark.parametrize(
    ("chase", "flight", "shunning"),
    [(40, 30, 0), (-3, 0, 0), (0, -200, 0), (0, 0, 2.4)],
    ids=["pursuit", "packs that shun prey", "prey that seeks packs", "backward diffusion"],
)
def test_taxis_has_the_eigenvalues_of_its_dispersion_relation(
    chase, flight, shunning, no_dense_fallback
):
    taxis = {"prey_taxis": chase, "rival_taxis": shunning}
    prey = {"capacity": 10, "predator_taxis": flight}
    problem = problem_of(on_interval(3, cells=80, crowding=1, aggression=0, prey=prey, **taxis))
    u, w = 10 / 7, 3 / 7  # From 1 − u/10 = 2 w and u − 1 = w.
    reaction = np.array([[-u / 10, -u, -u], [w, -w, 0], [w, 0, -w]])
    spread = [
        [1, flight * u, flight * u],
        [-chase * w, 1, shunning * w],
        [-chase * w, shunning * w, 1],
    ]
    expected = dispersion(reaction, spread, 80)
    values = rightmost(problem, np.tile([u, w, w], (81, 1)), 12).values
    assert len(values) >= np.sum(expected.real > 0)
    assert values.real == pytest.approx(expected[: len(values)].real, abs=1e-6)
    assert np.abs(values.imag) == pytest.approx(np.abs(expected[: len(values)].imag), abs=1e-6)


def test_no_polynomial_stands_for_taxis():
    plain = on_rectangle(9, 9, 0.2, count=2)
    for scenario, pays in ((plain, True), (plain.replace(TAXIS), False)):
        problem = problem_of(scenario)
        assert polynomials_pay(problem, couplings(problem, problem.start())) is pays


@pytest.mark.parametrize("count", [1, 3])
def test_a_newcomer_meets_every_resident_and_moves_like_the_first(count):
    rivalry = np.array([[0, 2, 0.5, 1], [1, 0, 1, 1], [1, 1, 0, 1], [1.25, 2, 0.5, 0]])

    def with_packs(n):
        matrix = {"rivalry": rivalry[:n, :n].tolist()} if count > 1 else {}
        return problem_of(on_interval(3, cells=30, count=n, aggression=2, **matrix).replace(TAXIS))

    problem, more = with_packs(count), with_packs(count + 1)
    y, own = problem.start(), slice(count + 1, None, count + 2)
    block = dense(more.equations.jacobian(np.pad(y, ((0, 0), (0, 1)))))[own, own]
    expected = np.linalg.eigvals(block / more.equations.volumes[:, None]).real.max()
    assert invasion_rate(problem, y) == pytest.approx(expected, rel=1e-7)


@pytest.mark.slow
def test_taxis_on_two_ranks():
    scenario = on_interval(3, cells=60).replace(TAXIS)
    code = f"""
import json
from fem_territory import Scenario, steady_state
domain = dict(interval=(-3, 3), mesh_size=0.1)
scenario = Scenario(domain=domain, packs=dict(centres=[[-1.5], [1.5]])).replace({TAXIS})
found = steady_state(scenario, quiet=True).summary
from mpi4py import MPI
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps([found["invasion_rate"], *(value[0] for value in found["eigenvalues"])]))
"""
    invasion, *growth = json.loads(support.python("-c", code, ranks=2).stdout)
    problem = problem_of(scenario)
    y = settle(problem, problem.start()).root
    assert growth == pytest.approx(whole_spectrum(problem, y)[: len(growth)].real, abs=1e-6)
    assert invasion == pytest.approx(invasion_rate(problem, y), rel=1e-6)


@pytest.mark.parametrize("verb", [steady_state, steady_states])
def test_seasons_are_refused(verb, tmp_path):
    with pytest.raises(InputError, match=r"^prey.growth: changes with t[^\n]*$"):
        verb(on_interval(1, prey={"growth": "1 + sin(t)"}), out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
