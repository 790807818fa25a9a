"""Folders that format 1 wrote, less their pictures and GIS layers. They are never rewritten."""

import shutil

import numpy as np
import pytest
from support import ROOT, summary

from fem_territory import (
    Scenario,
    Solution,
    continue_branch,
    evolve,
    steady_state,
    sweep,
    write_report,
)
from fem_territory.output import paraview


@pytest.fixture
def stored(tmp_path):
    return shutil.copytree(ROOT / "tests" / "data" / "format_1", tmp_path / "format_1")


def scenario(folder, name, **changes):
    return Scenario.read(folder / name, {k.replace("__", "."): v for k, v in changes.items()})


def test_a_run_opens_whole(stored):
    solution = Solution.load(stored / "run")
    state, found = solution.state, solution.summary
    assert (found["format"], state.names, state.time) == (1, ("east", "west"), 1)
    assert state.totals == pytest.approx(solution.totals[-1])
    assert state.totals[0] == pytest.approx(found["prey"]["total"])
    mesh = state.nodes.mesh
    assert mesh.crs is not None
    assert ("outer" in mesh.edges, list(mesh.subregions)) == (True, ["wood"])
    *_, last = paraview.read_frames(stored / "run", state, [0, 1])
    assert np.array_equal(last.densities, state.densities)
    assert "west" in write_report(stored / "run").read_text(encoding="utf-8")


def test_a_run_resumes(stored):
    longer = scenario(stored, "park.toml", time__end=2, output__frames=2)
    resumed = evolve(longer, out=stored / "run", resume=True, quiet=True)
    assert paraview.frame_times(stored / "run") == [0, 1, 2]
    assert resumed.summary["time_error"] is None
    assert resumed.state.totals == pytest.approx(evolve(longer, quiet=True).state.totals, rel=0.01)


def test_a_steady_state_is_still_steady(stored):
    before = Solution.load(stored / "steady")
    again = steady_state(stored / "line.toml", start=stored / "steady", quiet=True)
    assert again.state.densities == pytest.approx(before.state.densities, abs=1e-8)


def test_a_branch_goes_on(stored):
    out = stored / "continue"
    points = summary(out)["branches"][0]["points"]
    diagram = continue_branch(
        stored / "line.toml", "packs.aggression", 8, out=out, resume=True, quiet=True
    )
    assert diagram.summary["complete"]
    assert diagram.summary["branches"][0]["points"] > points
    assert diagram.summary["branches"][0]["last_value"] == pytest.approx(8)


def test_a_sweep_goes_on(stored):
    grid = {"packs.aggression": [10, 9, 8]}
    found = sweep(stored / "line.toml", grid, out=stored / "sweep", resume=True, quiet=True)
    assert found.table["start"].tolist() == ["scenario", "neighbour", "neighbour"]
    gain = Solution.load(stored / "steady").summary["gain"]
    assert found.table["gain"][0] == pytest.approx(gain)
