"""`steady` with shared slots, held to the equations with a field for each pack."""

import json

import numpy as np
import pytest
import scipy.sparse
from cases import totals
from scipy.sparse.linalg import eigs
from steady_cases import problem_of, whole_spectrum
from support import ROOT, python

from fem_territory import Scenario, steady_state
from fem_territory.analysis.settled import settled
from fem_territory.fem.problem import Problem
from fem_territory.runtime.parallel import SELF
from fem_territory.solvers.scales import couplings, residual_norm
from fem_territory.solvers.stability.hidden import hidden_growth
from fem_territory.solvers.stability.invasion import can_return, invasion_rate
from fem_territory.solvers.steady.approach import CUT
from fem_territory.solvers.steady.newton import newton, settle
from fem_territory.solvers.steady.room import uncut
from fem_territory.solvers.tangent import polynomials_pay
from fem_territory.tasks import steady as task

COUNT = 21
RANDOM = np.random.default_rng(0)
PLACES = 5.0 * np.arange(COUNT)
CROWDED = np.select([PLACES == 20, PLACES == 30], [23.5, 26.6], PLACES)
RIVALRY = 1 + 0.05 * RANDOM.random((COUNT, COUNT))
UNEQUAL = {
    "mortality": (1 + 0.03 * RANDOM.random(COUNT)).tolist(),
    "diffusion": (1 + 0.03 * RANDOM.random(COUNT)).tolist(),
    "rivalry": ((RIVALRY + RIVALRY.T) / 2).tolist(),
}


def row(places=PLACES, **packs):
    domain = {"interval": (0, PLACES[-1]), "mesh_size": 0.4}
    return Scenario(domain=domain, packs={"centres": places[:, None].tolist(), **packs})


def steady(scenario, **options):
    return steady_state(scenario, quiet=True, **options)


def eigenvalues(solution):
    return np.array(solution.summary["eigenvalues"]) @ [1, 1j]


def in_full(scenario, solution):
    problem = problem_of(scenario)
    return problem, problem.scatter(solution.state.densities)


def assert_holds_in_full(scenario, solution):
    problem, y = in_full(scenario, solution)
    assert solution.state.is_sparse
    assert residual_norm(problem, y) <= solution.summary["residual"] + 1e-13 < 2e-10
    assert solution.summary["invasion_rate"] == pytest.approx(invasion_rate(problem, y), rel=1e-7)
    jacobian, mass = (
        scipy.sparse.csr_array(one.getValuesCSR()[::-1], one.size)
        for one in (problem.equations.jacobian(y), problem.equations.mass)
    )
    found = eigenvalues(solution)
    nearest = np.sort(eigs(jacobian, len(found), mass, sigma=0.01)[0])[::-1]
    assert found == pytest.approx(nearest, abs=solution.summary["eigenvalue_accuracy"])


@pytest.fixture(scope="module")
def even():
    return steady(row(), eigenvalues=2)


def test_unequal_packs_of_which_one_dies():
    scenario = row(CROWDED, edge=np.inf, **UNEQUAL)
    found = steady(scenario, eigenvalues=3)
    assert found.summary["living_packs"] < COUNT and found.summary["stable"]
    assert_holds_in_full(scenario, found)


def test_a_saved_state_is_a_start(even):
    scenario = row(aggression=33)
    assert_holds_in_full(scenario, steady(scenario, start=even, eigenvalues=2))


def test_plots_are_widened_until_their_moats_do_not_show():
    scenario = row(aggression=4).replace({"domain.mesh_size": 0.8})
    full, problem = problem_of(scenario), Problem(scenario, SELF, share=True)
    state = problem.gather(settle(problem, problem.start(CUT)).root)
    # Plots as tight as they come, which no plan leaves.
    labels = np.zeros((state.shape[0], 8), np.int32)
    for pack, place in enumerate(PLACES):
        labels[np.abs(problem.space.whole.points[:, 0] - place) < 7, 1 + pack % 7] = 1 + pack
    problem.restore(labels)
    cramped = newton(problem, problem.scatter(state))
    assert residual_norm(full, full.scatter(problem.gather(cramped.root))) > 1e-7
    found = uncut(problem, cramped)
    assert residual_norm(full, full.scatter(problem.gather(found.root))) < found.residual + 1e-13
    assert found.residual < 2e-10 and problem.layout.shared


def test_the_bound_on_what_is_hidden_is_the_growth_of_a_dead_pack(even):
    problem, full = Problem(row(), SELF, share=True), problem_of(row())
    y = problem.adopt(even.state.sparse, CUT)
    assert hidden_growth(problem, y, -np.inf) == pytest.approx(even.summary["invasion_rate"])
    # Pack 5 is taken away, and its ground is open to any once the prey has risen.
    y[:, 0] *= 1.2
    y[problem.layout.place(6, len(y))] = 0.0
    whole = full.scatter(problem.gather(y))
    assert can_return(problem, y, 6) and can_return(full, whole, 6)
    assert hidden_growth(problem, y, 0.0) == pytest.approx(invasion_rate(full, whole))


def test_a_run_at_a_stable_state_has_settled(even):
    problem = Problem(row(), SELF, share=True)
    y, times = 1.001 * problem.adopt(even.state.sparse, CUT), np.linspace(0, 100, 5)
    history = np.tile(problem.totals(y), (5, 1))
    assert settled(problem, y, np.ones(1 + COUNT, bool), times, history).settled
    assert problem.layout.shared


def with_an_empty_island():
    """The packs cannot reach its prey, but any would thrive there."""
    fence = "where(abs(x - 102) < 1.5, 0, 1)"
    changes = {"domain.interval": (0, 108), "packs.diffusion": fence, "prey.diffusion": fence}
    scenario = row(initial="where(x < 102, 1, 0)")
    return scenario.replace({**changes, "prey.capacity": "where(x < 102, 1000, 2)"})


@pytest.mark.slow
def test_growth_that_slots_would_hide_is_found_or_told(monkeypatch):
    monkeypatch.setattr(task, "_MOST_UNSTABLE", 1)
    found = steady(with_an_empty_island(), eigenvalues=1)
    assert not found.state.is_sparse and eigenvalues(found)[0] == pytest.approx(1)
    monkeypatch.setattr(task, "_AFFORDABLE", 0)
    found = steady(with_an_empty_island(), eigenvalues=1)
    assert found.state.is_sparse and not found.summary["stable"]
    assert any("Eigenvalues of up to 1 may be missing" in note for note in found.summary["notes"])


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        row(CROWDED),
        row(aggression=1.5),
        row(prey_taxis=np.linspace(0.02, 0.021, COUNT).tolist(), rival_taxis=0.02),
        row(CROWDED).replace(
            {"model.pack_growth": "response - mortality - 30 * rivals - w**2 / 9"}
        ),
    ],
)
def test_the_state_is_that_of_one_field_a_pack(scenario):
    shared = steady(scenario, eigenvalues=2)
    whole = steady(scenario.replace({"packs.share_fields": False}), eigenvalues=2)
    assert totals(shared.summary) == pytest.approx(totals(whole.summary), rel=1e-5)
    assert eigenvalues(shared) == pytest.approx(eigenvalues(whole), abs=1e-7)
    assert shared.summary["notes"] == whole.summary["notes"] and shared.state.is_sparse


@pytest.mark.slow
def test_the_whole_spectrum_has_no_more_on_the_right():
    scenario = row(CROWDED).replace({"domain.mesh_size": 0.8})
    found = steady(scenario, eigenvalues=30)
    values = whole_spectrum(*in_full(scenario, found))[: len(eigenvalues(found))]
    assert found.state.is_sparse
    assert eigenvalues(found).real == pytest.approx(values.real, abs=1e-7)


@pytest.mark.slow
def test_polynomials_in_a_strip(tmp_path):
    centres = [[place, 0.75] for place in PLACES]
    domain = {"rectangle": (PLACES[-1], 1.5), "mesh_size": 0.5}
    scenario = Scenario(domain=domain, packs={"centres": centres, "rivalry": UNEQUAL["rivalry"]})
    assert_holds_in_full(scenario, found := steady(scenario, eigenvalues=2, out=tmp_path))
    problem = Problem(scenario, SELF, share=True)
    y = problem.adopt(found.state.sparse, CUT)
    assert polynomials_pay(problem, couplings(problem, y))
    head = (tmp_path / "modes/mode_0.vtu").read_bytes()[:3000]
    assert b"owner (real)" in head and b"predators (imaginary)" in head and b"pack_" not in head


ON_RANKS = """
import itertools, json, sys
from fem_territory.runtime.parallel import WORLD
from fem_territory.solvers.steady.approach import Path
sys.path[:0] = ["tests", "tests/tasks"]
from test_steady_shared import *

scenario = row(edge=0.1, **UNEQUAL).replace({"output.pack_fields": True})
start = steady(scenario.replace({"packs.aggression": 34}), eigenvalues=1, comm=SELF)
found = steady(scenario, start=start, eigenvalues=2, out=sys.argv[1]).summary
problem = Problem(row(CROWDED, aggression=2), WORLD, share=True)
path = Path(problem, problem.start(CUT))
last = problem.totals(next(itertools.islice(path, 1, None)).last)
assert not path.origin.is_current
if WORLD.rank == 0:
    print(json.dumps([found["gain"], found["invasion_rate"], *found["eigenvalues"][1], *last]))
"""


@pytest.mark.slow
def test_two_ranks_agree(tmp_path):
    one, two = (
        json.loads(python("-c", ON_RANKS, tmp_path / str(ranks), ranks=ranks, cwd=ROOT).stdout)
        for ranks in (1, 2)
    )
    assert two[:4] == pytest.approx(one[:4], rel=1e-6) and two == pytest.approx(one, abs=1e-2)
    assert b"pack_20 (real)" in (tmp_path / "2/modes/mode_0.vtu").read_bytes()
