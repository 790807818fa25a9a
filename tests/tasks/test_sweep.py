import csv
import signal

import numpy as np
import pytest
from cases import TWO_PACKS, settings
from support import cli, family, send, start_until, summary

from fem_territory import InputError, Scenario, SolverError, evolve, steady_state, sweep
from fem_territory.cli.main import main
from fem_territory.output import isolines
from fem_territory.tasks import sweep_point
from fem_territory.tasks.sweep_point import PointSolver

COARSE = Scenario.read(TWO_PACKS, {"domain.mesh_size": 0.1})
WORDS = (
    *("sweep", TWO_PACKS, *settings(domain__mesh_size=0.1)),
    *("--parameter", "prey.capacity=100:1000:3:log", "--parameter", "packs.aggression=35:8:10"),
)


def table(folder):
    with (folder / "sweep.csv").open() as file:
        return list(csv.DictReader(file))


def gains(folder):
    return [float(row["gain"]) for row in table(folder)]


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    out = tmp_path_factory.mktemp("sweep")
    assert main([*map(str, WORDS), "--out", str(out), "--quiet"]) == 0
    return out


def test_sizes_meet_the_two_pack_table():
    found = sweep(TWO_PACKS, {"domain.scale": [0.5, 1, 5 / 3]}, quiet=True).table
    assert found["prey_total"] == pytest.approx([6.6536, 9.3024, 13.3997], rel=1e-3)
    assert found["growth_rate"] == pytest.approx([0.26593, -0.09124, 0.00892], abs=1e-3)
    assert found["frequency"] == pytest.approx([0, 1.18101, 0], abs=1e-3)
    assert found["stability"].tolist() == ["unstable", "stable", "unstable"]


def test_points_start_from_their_neighbours_and_can_start_steady(serial):
    rows = table(serial)
    assert [row["start"] for row in rows[:3]] == ["scenario", "neighbour", "neighbour"]
    changed = COARSE.replace({"packs.aggression": 8})
    for start in (None, serial / rows[-1]["file"]):
        gain = steady_state(changed, start=start, quiet=True).summary["gain"]
        assert float(rows[-1]["gain"]) == pytest.approx(gain, rel=1e-8)
    assert (serial / "sweep.png").stat().st_size > 10_000


@pytest.mark.parametrize(
    ("number", "before", "after"), [pytest.param(9, 2, 3, marks=pytest.mark.slow), (15, 1, 2)]
)
@pytest.mark.slow
def test_a_stopped_sweep_resumes_on_another_rank_count(serial, number, before, after, tmp_path):
    mark = tmp_path / "states" / "state_6.npz"
    with start_until(mark, before, *WORDS, "--out", tmp_path) as process:
        send(family(process.pid), number)
        process.communicate()
    assert not (tmp_path / "summary.json").exists()
    if number == signal.SIGTERM:
        assert process.returncode == 143
        assert len(table(tmp_path)) >= 7
    cli(*WORDS, "--out", tmp_path, "--resume", ranks=after)
    assert gains(tmp_path) == pytest.approx(gains(serial), rel=1e-8)


def test_resume_solves_only_new_points_and_drops_none(tmp_path, monkeypatch):
    sweep(COARSE, {"packs.aggression": [30, 20]}, out=tmp_path, quiet=True)
    with pytest.raises(InputError, match="another grid"):
        sweep(COARSE, {"packs.aggression": [30, 10]}, out=tmp_path, resume=True)
    with pytest.raises(InputError, match=r"prey\.growth: differs"):
        changed = COARSE.replace({"prey.growth": 2})
        sweep(changed, {"packs.aggression": [30, 20]}, out=tmp_path, resume=True)
    solved, solve = [], PointSolver.solve
    monkeypatch.setattr(PointSolver, "solve", lambda *a: solved.append(a[1]) or solve(*a))
    sweep(COARSE, {"packs.aggression": [30, 20, 10]}, out=tmp_path, resume=True, quiet=True)
    assert solved == [{"packs.aggression": 10}]
    assert [row["start"] for row in table(tmp_path)] == ["scenario", "neighbour", "neighbour"]


def test_a_failed_point_is_recorded_and_the_rest_go_on(tmp_path):
    runaway = COARSE.replace({"prey.capacity": np.inf, "packs.initial": 0, "time.tolerance": 0.1})
    found = sweep(runaway, {"prey.growth": [10, 0]}, solve="run", out=tmp_path, quiet=True)
    assert found.table["status"].tolist() == ["failed", "done"]
    assert found.table["prey_total"] == pytest.approx([np.nan, 12], nan_ok=True)
    assert "blow-up" in table(tmp_path)[0]["message"]
    assert summary(tmp_path)["failed_points"] == 1
    with pytest.raises(SolverError, match="every point"):
        sweep(runaway, {"prey.growth": [10]}, solve="run", quiet=True)


def test_runs_over_the_number_of_packs_and_their_seed():
    scenario = COARSE.replace({"packs.centres": None, "packs.count": 1, "time.end": 3})
    grid = {"packs.count": [1, 3], "packs.seed": range(2)}
    found = sweep(scenario, grid, solve="run", quiet=True).table
    alone = evolve(scenario.replace({"packs.count": 3, "packs.seed": 1}), quiet=True)
    assert found["living_packs"][:, 1].tolist() == [1, alone.summary["living_packs"]]
    assert found["prey_total"][1, 1] == pytest.approx(alone.state.totals[0], rel=1e-3)


@pytest.mark.parametrize(
    ("parameter", "message"),
    [
        ("packs.agression=1,2", "did you mean 'aggression'"),
        ("packs.aggression=-1,2", "cannot be negative"),
        ("packs.aggression=1,3,2", "turn back or repeat"),
        ("packs.aggression=0:2:3:log", "KEY=FROM:TO:COUNT"),
        ("packs.aggression", "KEY=FROM:TO:COUNT"),
    ],
)
def test_a_bad_grid_is_refused_before_any_work(parameter, message, tmp_path, capsys):
    out = tmp_path / "out"
    assert main(["sweep", str(TWO_PACKS), "--parameter", parameter, "--out", str(out)]) == 2
    assert message in capsys.readouterr().err
    assert not out.exists()


def test_no_unstable_state_is_carried_along_and_each_point_keeps_its_notes():
    scenario = Scenario(
        domain={"interval": (-3.5, 3.5), "mesh_size": 0.1},
        packs={"centres": [[-1.55], [1.75]], "mortality": [1, 0.99]},
    )
    found = sweep(scenario, {"prey.capacity": np.geomspace(0.8, 40, 12)[:8]}, quiet=True)
    columns, notes = found.table, " ".join(found.summary["notes"])
    assert set(columns["stability"]) == {"stable"}
    # From a separate finite-difference code.
    expected = [-0.0397, -0.0725, -0.0736, -0.0675, -0.0607]
    assert columns["growth_rate"][3:] == pytest.approx(expected, abs=2e-4)
    assert columns["branch"].tolist() == ["", "new", "same", "new", *["same"] * 4]
    assert np.flatnonzero(isolines._breaks(columns, [8], True)[0]).tolist() == [0, 2]
    assert "will starve" in columns["message"][0] and not any(columns["message"][4:])
    assert "At prey.capacity = 0.8: pack_0 will starve" in notes
    assert "branch" in notes and "coarse" not in notes


def test_a_point_that_only_its_neighbour_leads_to_is_marked(monkeypatch):
    def fails_at_20(problem, start, settle=sweep_point.settle):
        if problem.scenario.packs.aggression == 20:
            raise SolverError("no steady state was found")
        return settle(problem, start)

    monkeypatch.setattr(sweep_point, "settle", fails_at_20)
    found = sweep(COARSE, {"packs.aggression": [30, 20, 10]}, quiet=True)
    assert found.table["branch"].tolist() == ["", "other", "same"]
    assert "another branch" in found.table["message"][1]
    assert "another branch" in found.summary["notes"][0]
    assert isolines._breaks(found.table, [3], True)[0].all()


@pytest.mark.parametrize("grid", [{"packs.mortality": [9, 5, 1]}, {"packs.predation": [0.1001, 1]}])
def test_a_sparse_pack_is_on_the_branch_of_a_dense_one(grid):
    domain = {"interval": (0, 6), "mesh_size": 1}
    found = sweep(Scenario(domain=domain, prey={"capacity": 10}, packs={}), grid, quiet=True)
    assert set(found.table["branch"][1:]) == {"same"}
