"""Packs that split: the rule, the lineage, and the counts that it leads to."""

import csv
import itertools
import json
import signal

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from support import python

from fem_territory import (
    InputError,
    Interrupted,
    Scenario,
    Solution,
    continue_branch,
    evolve,
    steady_state,
)
from fem_territory.domain.build import build_mesh
from fem_territory.domain.mesh import Nodes
from fem_territory.habitat.seasons import rates_at
from fem_territory.habitat.survey import Survey
from fem_territory.tasks.job import Job

RESUME = """
import json, sys
from fem_territory import Scenario, evolve
evolve(Scenario(**json.loads(sys.argv[1])), out=sys.argv[2], resume=True, quiet=True)
"""


def line(**changes):
    """A founder at one end of an empty line."""
    scenario = Scenario(
        domain={"interval": [0, 40], "mesh_size": 0.25},
        prey={"capacity": 4},
        packs={"split_at": 5, "initial": "exp(-x^2)"},
        time={"end": 30, "tolerance": 0.01},
        output={"frames": 2},
    )
    return scenario.replace({key.replace("__", "."): value for key, value in changes.items()})


@pytest.fixture(scope="module")
def colonised(tmp_path_factory):
    out = tmp_path_factory.mktemp("colonised")
    evolve(line(), out=out, quiet=True)
    return out


def test_a_pack_splits_when_its_total_passes_the_limit_and_none_is_lost():
    def rates(_, y):
        return [y[0] * (1 - y[0] / 4 - y[1]), y[1] * (y[0] - 1)]

    exact = solve_ivp(rates, (0, 3), [2, 0.1], events=lambda _, y: 40 * y[1] - 20, rtol=1e-9)
    changes = {"packs__initial": 0.1, "packs__split_at": 20, "time__tolerance": 1e-4}
    found = evolve(line(time__end=1.5, **changes), quiet=True)
    first, second = found.summary["lineage"]
    assert (first["parent"], second["parent"], second["name"]) == (None, "pack_0", "pack_1")
    assert second["birth"] == pytest.approx(exact.t_events[0][0], rel=1e-3)
    (row,) = np.flatnonzero(found.times == second["birth"])
    assert found.totals[row, 1:] == pytest.approx([10, 10], rel=1e-3)
    assert list(found.counts[row - 1 : row + 1]) == [1, 2]
    assert found.summary["time_error"] is None


def test_a_limit_that_is_never_reached_changes_nothing():
    found, plain = (
        evolve(line(time__end=3, packs__split_at=at), quiet=True) for at in (1e3, np.inf)
    )
    assert found.totals[-1] == pytest.approx(plain.totals[-1], rel=1e-3)
    assert found.summary["splits"] == 0 and found.summary["notes"] == plain.summary["notes"]


def test_the_lineage_and_the_count_are_stored(colonised, never_dense):
    found = Solution.load(colonised)
    with (colonised / "lineage.csv").open() as file:
        lives = list(csv.DictReader(file))
    with (colonised / "totals.csv").open() as file:
        counts = [float(row["living_packs"]) for row in csv.DictReader(file)]
    living = {life["name"] for life in lives if not life["death"]}
    assert living == {pack["name"] for pack in found.summary["packs"] if pack["alive"]}
    assert counts == list(found.counts) and (counts[0], counts[-1]) == (1, len(living))
    assert len(living) > 5 and found.totals[:, 1:].max() < 5.2
    assert found.state.totals == pytest.approx(found.totals[-1])
    # The dead give up their columns.
    assert len(found.state.names) < len(lives) == 1 + found.summary["splits"]


def test_a_run_that_is_resumed_on_two_ranks_has_the_same_history(colonised, tmp_path):
    first = evolve(line(time__end=15, output__frames=1), out=tmp_path, quiet=True)
    whole = Solution.load(colonised)
    assert 0 < first.summary["splits"] < whole.summary["splits"]
    python("-c", RESUME, json.dumps(whole.summary["scenario"]), tmp_path, ranks=2)
    resumed = Solution.load(tmp_path)
    for ours, theirs in zip(resumed.summary["lineage"], whole.summary["lineage"], strict=True):
        for key in ("birth", "death"):
            assert (ours.pop(key) or 0) == pytest.approx(theirs.pop(key) or 0, rel=1e-5)
        assert ours == theirs
    assert resumed.totals[-1] == pytest.approx(whole.totals[-1], abs=1e-5)


def test_a_stop_does_not_change_even_the_round_off(colonised, tmp_path, monkeypatch):
    polls = itertools.count()
    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        patch.setattr(Job, "poll", lambda *_: (signal.SIGINT * (next(polls) == 14), False))
        evolve(line(), out=tmp_path, quiet=True)
    resumed, whole = evolve(line(), out=tmp_path, resume=True, quiet=True), Solution.load(colonised)
    assert resumed.summary["lineage"] == whole.summary["lineage"]
    assert np.array_equal(resumed.totals, whole.totals)


def test_a_new_pack_has_the_rates_of_its_parent():
    own = {"mortality": [1, "2 + t"], "diffusion": ["1 + x", 3], "prey_taxis": [0.1, 0.2]}
    own |= {"rivalry": [[0, 4], [5, 0]], "count": 2, "crowding": "t"}
    scenario = line(**{f"packs__{key}": value for key, value in own.items()})
    nodes = Nodes(build_mesh(scenario.domain))
    found = Survey(nodes).habitat(scenario).descended({"a": 1, "b": 0, "c": 1})
    later = rates_at(found.rates, found.seasons, nodes.points, 0.5).arrays
    assert later["mortality"].tolist() == [[2.5, 1, 2.5]] and later["crowding"] == 0.5
    assert found.diffusion[1::2] == (3, 3) and found.diffusion[2].max() == 41
    assert found.taxis["prey_taxis"] == (0.2, 0.1, 0.2)
    assert found.rates.rivalry.tolist() == [[0, 5, 5], [4, 0, 4], [5, 5, 0]]


def test_steady_and_continue_take_the_living_packs_and_name_those_above_the_limit(tmp_path):
    scenario = line(domain__interval=[0, 6], packs__initial=1, packs__split_at=4, time__end=20)
    run = evolve(scenario, quiet=True)
    found = steady_state(scenario, start=run, quiet=True)
    assert found.state.names == ("pack_0", "pack_1") and found.summary["notes"] == []
    lower = scenario.replace({"packs.split_at": 2})
    assert (
        "2 of 2 packs are above" in steady_state(lower, start=found, quiet=True).summary["notes"][0]
    )
    options = {"start": run, "out": tmp_path, "depth": 0, "quiet": True}
    wider = scenario.replace({"packs.split_at": 1.02 * found.state.totals[1]})
    continue_branch(wider, "prey.capacity", 4.1, **options)
    notes = continue_branch(wider, "prey.capacity", 6, resume=True, **options).summary["notes"]
    assert sum("above packs.split_at" in note for note in notes) == 1


@pytest.mark.parametrize(
    ("limit", "message"),
    [(1e-6, "is all that this mesh can hold"), (1.4, "would starve"), (0, "above 0")],
)
def test_a_limit_that_is_too_small_is_refused(limit, message):
    with pytest.raises(InputError, match=f"packs.split_at: .*{message}"):
        evolve(line(packs__split_at=limit, domain__mesh_size=0.1), quiet=True)


@pytest.mark.slow
@pytest.mark.parametrize("start", [{"initial": "exp(-(x^2 + y^2) / 4)"}, {"count": 80}])
def test_the_mean_count_on_a_disk_is_that_of_a_finite_difference_code(start):
    domain, time = {"disk": 15, "mesh_size": 0.45}, {"end": 2000, "tolerance": 0.01}
    run = evolve(Scenario(domain=domain, packs={"split_at": 70, **start}, time=time), quiet=True)
    counts = run.counts[np.searchsorted(run.times, np.linspace(500, 2000, 1000))]
    assert counts.mean() == pytest.approx(21.7, rel=0.1)
