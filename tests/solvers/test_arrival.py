"""Which state a start is given, and what is said where that could not be checked."""

import numpy as np
import pytest
from steady_cases import on_interval, on_rectangle, problem_of, whole_spectrum
from support import python

from fem_territory import Scenario, SolverError, steady_state
from fem_territory.solvers.stability.spectrum import rightmost, verdict
from fem_territory.solvers.steady import approach, newton
from fem_territory.solvers.steady.newton import settle
from fem_territory.solvers.steady.twins import find_twins
from fem_territory.tasks.steady import cautions

FOUR = {"cells": 90, "prey": {"capacity": 20}, "centres": [[-4], [-1.3], [1.3], [4]]}


def settled(scenario):
    problem = problem_of(scenario)
    found = settle(problem, problem.start())
    return problem.totals(found.densities), verdict(rightmost(problem, found.root, 1)), found.notes


def twins(scenario):
    problem = problem_of(scenario)
    return find_twins(problem, problem.start())


def test_packs_that_differ_in_a_rate_are_not_held_equal():
    totals, stability, notes = settled(on_interval(4.5, **FOUR, mortality=[1, 0.97, 1.03, 1]))
    # From a separate finite-difference code, evolved until steady.
    assert totals == pytest.approx([14.9185, 2.09424, 4.55239, 0, 2.09424], rel=2e-3)
    assert (stability, notes) == ("stable", ())


@pytest.mark.parametrize(
    ("changes", "alike"),
    [
        ({}, True),
        ({"prey.capacity": "20 + x * x", "packs.edge": 0.1}, True),
        ({"packs.mortality": ["1 + x / 9", "1 - x / 9"]}, True),
        ({"packs.mortality": "1 + x / 9000"}, False),
        ({"packs.diffusion": [1, 1.0001]}, False),
        ({"packs.aggression": [35, 35.01]}, False),
        ({"packs.rivalry": [[0, 1], [1.001, 0]]}, False),
        ({"packs.edge": {"left": 0.001}}, False),
        ({"prey.edge": {"left": "absorbing"}}, False),
        ({"prey.diffusion": "1 + x / 1000"}, False),
        ({"prey.initial": "2 + x / 100"}, False),
        ({"packs.centres": [[-1], [1.001]]}, False),
    ],
)
def test_twins_on_a_line(changes, alike):
    found = twins(on_interval(1.5, cells=30).replace(changes))
    assert found.groups == [[1, 2]] * alike
    assert found.exact or not alike


def test_twins_on_a_mesh_that_lacks_their_symmetry():
    centres = [[np.cos(angle), np.sin(angle)] for angle in 0.3 + np.arange(3) * 2 * np.pi / 3]
    disk = Scenario(domain={"disk": 1.5, "mesh_size": 0.25}, packs={"centres": centres})
    assert twins(disk).groups == [[1, 2, 3]]
    chase = [[0, 2, 1], [1, 0, 2], [2, 1, 0]]
    assert twins(disk.replace({"packs.rivalry": chase})).groups == [[1, 2, 3]]
    assert twins(disk.replace({"packs.mortality": [1, 1, 1.001]})).groups == [[1, 2]]
    assert twins(disk.replace({"prey.growth": "1 + y / 1000"})).groups == []
    totals, stability, (note,) = settled(disk)
    assert totals[1:] == pytest.approx(totals[1], rel=0.01) and totals[1] > 1
    assert stability == "unstable" and "held to equal totals" in note


def test_a_cycle_or_an_unfinished_evolution_is_told(monkeypatch):
    cycling = on_interval(3, cells=20, prey={"capacity": 9}, count=1, handling_time=0.2)
    totals, stability, (note,) = settled(cycling.replace({"packs.initial": "1 + 0.3 * x"}))
    assert totals[0] == pytest.approx(6 * 1.25)
    assert stability == "unstable" and "does not settle" in note
    monkeypatch.setattr(approach, "_MOST_WORK", 20)
    assert "had not settled" in settled(on_interval(3, cells=30, centres=[[-1], [2.5]]))[2][0]


def test_a_slow_pack_wins_in_the_end():
    slow = 1e-6
    # Without fights, the pack that lives on less prey takes all: u = l/p, w = r (1 − u/K)/p.
    rates = {"diffusion": [1, slow], "mortality": [1, slow / 2], "predation": [1, slow]}
    problem = problem_of(on_interval(3, cells=60, prey={"capacity": 10}, **rates, aggression=0))
    found = settle(problem, problem.start())
    assert problem.totals(found.root) == pytest.approx([3, 0, 6 * 0.95 / slow], rel=1e-6)
    assert found.notes == ()
    exact = whole_spectrum(problem, found.root)[0]
    assert rightmost(problem, found.root).values[0].real == pytest.approx(exact.real, rel=1e-3)


@pytest.mark.parametrize("centres", [[[1.5, 0.5], [4, 0.5]], [[0.2, 0.5], [1, 0.5]]])
def test_p2_by_way_of_p1_is_p2_evolved(centres, monkeypatch):
    scenario = on_rectangle(6, 1, 0.4, centres=centres, aggression=10, prey={"capacity": 5})
    scenario = scenario.replace({"domain.degree": 2})
    evolved = settled(scenario)
    monkeypatch.setattr(newton, "_FEW_UNKNOWNS", 0)
    assert settled(scenario)[0] == pytest.approx(evolved[0], rel=1e-7)


ON_RANKS = """
from fem_territory import Scenario, steady_state
from fem_territory.runtime.parallel import SELF, WORLD

for mortality in (1, [1, "where(x < 1.9, 1, 1.2)"]):
    scenario = Scenario(
        domain={"rectangle": (2, 1), "mesh_size": 0.15},
        prey={"capacity": 10},
        packs={"centres": [[0.5, 0.5], [1.5, 0.5]], "mortality": mortality, "edge": 0.1},
    )
    shared, alone = (steady_state(scenario, quiet=True, comm=c).summary for c in (WORLD, SELF))
    assert shared["living_packs"] == alone["living_packs"] == 1 + (mortality == 1)
    assert abs(shared["gain"] - alone["gain"]) < 1e-7 and shared["notes"] == alone["notes"]
"""


@pytest.mark.slow
def test_twins_and_kinds_are_the_same_on_two_ranks():
    python("-c", ON_RANKS, ranks=2, timeout=120)


@pytest.mark.slow
def test_prey_that_runs_away_in_a_refuge_is_no_steady_state():
    """The refuge is longer than π/2, so with K = ∞ the prey grows there whatever the pack does."""
    endless = {"cells": 15, "prey": {"capacity": np.inf}, "crowding": 0.1, "aggression": 10}
    with pytest.raises(SolverError, match="no steady state"):
        steady_state(on_interval(3, count=1, predation="x < 0.1", **endless), quiet=True)
    both = on_interval(3, predation=["x < 0.1", "x > -0.1"], **endless)
    found = steady_state(both, quiet=True).summary
    assert (found["stable"], found["gain"]) == (True, None)
    assert any("alone was not found" in note for note in found["notes"])


def test_an_unstable_state_that_the_start_only_passes_says_so():
    """The pack settles at home long before its tail has crossed the desert to the other patch."""
    prey = {"diffusion": 0.1, "capacity": "where(x < -15.9, 4, where(x > 15.1, 1.5, 0.2))"}
    far = on_interval(20, cells=80, prey=prey, count=1, diffusion=0.01, initial="x < -15")
    found = steady_state(far, quiet=True).summary
    assert found["stability"] == "unstable"
    assert any("comes near this state" in note for note in found["notes"])


def test_no_mesh_decides_the_sign_of_a_uniform_mode():
    rates = {"initial": [1, 1e-3], "mortality": [1, 1.00001], "aggression": 0}
    problem = problem_of(on_interval(1, cells=4, prey={"capacity": 8}, count=2, **rates))
    found = newton.newton(problem, problem.start() * [0.5, 0.875, 0])
    spectrum = rightmost(problem, found.root, 1)
    assert spectrum.values[0] == pytest.approx(-1e-5, rel=1e-4)
    assert cautions(problem, found, spectrum) == []
