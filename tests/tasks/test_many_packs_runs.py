"""Whole runs of packs that share slots: what they store, and how they resume and fall back."""

import json

import numpy as np
import pytest
from many_packs import COUNT, each, in_a_row, on_a_plane
from support import python

from fem_territory import InputError, Solution, evolve, sweep
from fem_territory.output import paraview, store
from fem_territory.runtime import limits

UNSHARED = {"packs.share_fields": False}
RESUME = """
import json, sys
from fem_territory import Scenario, evolve
evolve(Scenario(**json.loads(sys.argv[1])), out=sys.argv[2], resume=True, quiet=True)
"""


def test_a_run_resumes_on_two_ranks_and_lays_out_its_plots_there(tmp_path, never_dense):
    changes = {
        "packs.mortality": [2.0 if 4 <= pack < 13 else 1.0 for pack in range(COUNT)],
        "packs.rivalry": np.random.default_rng(0).uniform(0.9, 1.1, (COUNT, COUNT)).tolist(),
        "packs.diffusion": each(0.9, 1.1),
        "prey.capacity": 3,
        "time.tolerance": 0.01,
        "output.frames": 1,
    }
    first = evolve(in_a_row({**changes, "time.end": 2}), out=tmp_path, quiet=True)
    before = store.read_archive(tmp_path / store.CHECKPOINT)["labels"]
    longer = in_a_row({**changes, "time.end": 30})
    given = {**first.summary["scenario"], "time": {"end": 30, "tolerance": 0.01}}
    python("-c", RESUME, json.dumps(given), tmp_path, ranks=2)
    resumed, unbroken = Solution.load(tmp_path), evolve(longer, quiet=True)
    assert resumed.state.is_sparse and resumed.summary["ranks"] == 2
    assert (store.read_archive(tmp_path / store.CHECKPOINT)["labels"] != before).any()
    assert resumed.summary["living_packs"] == unbroken.summary["living_packs"] < COUNT
    assert resumed.totals[-1] == pytest.approx(unbroken.totals[-1], abs=0.01)


def test_a_run_is_repeated_with_a_field_for_each_pack_if_a_far_tail_matters(tmp_path, capsys):
    """Only pack 14 can live beyond x = 120, and it gets there through five territories."""
    mortality = [1 if pack == 14 else "1 + 20 * (x > 120)" for pack in range(COUNT)]
    changes = {"packs.mortality": mortality, "prey.capacity": 5, "time.tolerance": 0.03}
    scenario = in_a_row({**changes, "time.end": 40, "output.frames": 4})
    found = evolve(scenario, out=tmp_path)
    assert "repeating with one field a pack" in capsys.readouterr().err
    assert paraview.frame_times(tmp_path) == [0, 10, 20, 30, 40]
    beyond = found.state.points[:, 0] > 130
    assert (found.state.packs[beyond].argmax(axis=1) == 14).all()
    assert found.totals[-1, 15] > found.totals[-1, 14]


def test_a_sweep_shares_slots_too(never_dense):
    scenario = in_a_row({"time.tolerance": 0.01, "output.frames": 1})
    table = sweep(scenario, {"packs.aggression": [30, 35]}, solve="run", quiet=True).table
    assert table["predators_total"][1] == pytest.approx(
        evolve(scenario, quiet=True).totals[-1, 1:].sum()
    )


def test_packs_too_many_to_lie_everywhere_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "UNKNOWNS", 10_000)
    assert evolve(in_a_row({"time.end": 0.01}), quiet=True).state.packs.shape == (577, COUNT)
    with pytest.raises(InputError, match="unknowns"):
        evolve(in_a_row({"packs.aggression": 0, "packs.diffusion": 300}), quiet=True)


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"packs.mortality": [1.6 if pack in (8, 9, 14, 15) else 1 for pack in range(COUNT)]},
        {"domain.rectangle": [60, 20.8], "packs.initial": "x < 36", "prey.capacity": 5},
        {"packs.aggression": 1},
    ],
    ids=["neighbours die", "empty ground", "weak aggression"],
)
def test_on_a_plane_it_is_as_with_a_field_for_each_pack(changes):
    scenario = on_a_plane({**changes, "time.end": 20})
    shared, whole = (evolve(one, quiet=True) for one in (scenario, scenario.replace(UNSHARED)))
    ours, theirs = shared.totals[-1], whole.totals[-1]
    assert [ours[0], ours[1:].sum()] == pytest.approx([theirs[0], theirs[1:].sum()], rel=1e-3)
    assert ours[1:] == pytest.approx(theirs[1:], abs=5e-3 * theirs[1:].mean())
    assert shared.summary["living_packs"] == whole.summary["living_packs"]
