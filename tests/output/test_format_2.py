"""Runs that format 2 wrote, less their pictures. They are never rewritten."""

import shutil

import numpy as np
import pytest
from support import ROOT

from fem_territory import Scenario, Solution, evolve, write_report
from fem_territory.output import paraview

DATA = ROOT / "tests" / "data" / "format_2"


@pytest.fixture(params=["dense", "sparse"])
def run(request, tmp_path, never_dense):
    return shutil.copytree(DATA / request.param, tmp_path / request.param)


def test_a_run_opens_whole(run):
    solution = Solution.load(run)
    state, found = solution.state, solution.summary
    assert (found["format"], state.time, state.is_sparse) == (2, 1, run.name == "sparse")
    assert state.totals == pytest.approx(solution.totals[-1])
    assert state.totals[1:] == pytest.approx([pack["total"] for pack in found["packs"]])
    [last] = paraview.read_frames(run, state, [1])
    assert isinstance(last, paraview.Owned) == state.is_sparse
    assert np.array_equal(last.prey, state.prey)
    assert last.predators == pytest.approx(state.predators)
    assert state.names[-1] in write_report(run).read_text(encoding="utf-8")


def test_a_run_resumes(run):
    longer = Scenario.read(DATA / f"{run.name}.toml", {"time.end": 2, "output.frames": 2})
    resumed = evolve(longer, out=run, resume=True, quiet=True)
    assert paraview.frame_times(run) == [0, 1, 2]
    assert resumed.state.totals == pytest.approx(evolve(longer, quiet=True).state.totals, rel=0.01)
