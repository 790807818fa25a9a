"""The ``continue`` command: its files, its refusals, and carrying on after a stop."""

import csv
import signal
import time

import numpy as np
import pytest
from support import ROOT, cli, python, start_until, summary

from fem_territory import (
    InputError,
    Interrupted,
    Scenario,
    SolverError,
    continue_branch,
    steady_state,
)
from fem_territory.cli.main import main
from fem_territory.output import paraview, store
from fem_territory.solvers.continuation import curve
from fem_territory.tasks.job import Job

BETA = "packs.aggression"
TEXT = """
[domain]
interval = [-1, 1]
mesh_size = 0.0625
[packs]
count = 3
spread = inf
aggression = 6
"""


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    path = tmp_path_factory.mktemp("scenario") / "three.toml"
    path.write_text(TEXT)
    return path


def words(file, out, to=10):
    return ["continue", str(file), "--parameter", BETA, "--to", str(to), "--out", str(out)]


@pytest.fixture(scope="module")
def unbroken(file):
    out = file.parent / "unbroken"
    assert main(words(file, out)) == 0
    return out


def rows(folder):
    with (folder / "branches.csv").open() as table:
        return list(csv.DictReader(table))


def findings(folder):
    """The special points, and the last state of each branch, whichever image it is."""
    found, by_point = summary(folder), {int(row["point"]): row for row in rows(folder)}
    assert sorted(by_point) == list(range(len(paraview.frame_times(folder))))
    assert found["complete"]
    specials = [[item["value"], item["multiplicity"]] for item in found["special_points"]]
    ends = [by_point[branch["last_point"]] for branch in found["branches"]]
    columns = "value", "largest_rms", "total_prey", "growth_rate", "unstable_modes"
    return [*np.ravel(specials), *(float(end[column]) for end in ends for column in columns)]


def same(folder, reference):
    return findings(folder) == pytest.approx(findings(reference), rel=1e-6)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_files(unbroken):
    found, table = summary(unbroken), rows(unbroken)
    assert (found["area"], found["nodes"]) == (pytest.approx(2), 33)
    (special,) = found["special_points"]
    assert [row["point"] for row in table if row["special"] == "branch"] == [str(special["point"])]
    assert [branch["from_point"] for branch in found["branches"]] == [None] + 2 * [special["point"]]
    for row in table:
        state = store.read_state(unbroken / f"states/point_{int(row['point']):05}.npz")
        assert state.totals[1] == pytest.approx(float(row["total_pack_0"]))
        (frame,) = paraview.read_frames(unbroken, state, [int(row["point"])])
        assert np.array_equal(frame.densities, state.densities)
    assert (unbroken / "diagram.png").read_bytes().startswith(b"\x89PNG")
    assert store.read_state(unbroken).packs == pytest.approx(0.999 / 3.02)


def test_steady_starts_from_a_point(file, unbroken):
    row = rows(unbroken)[-1]
    start = unbroken / f"states/point_{int(row['point']):05}.npz"
    found = steady_state(Scenario.read(file, {BETA: 10}), start=start, quiet=True).summary
    assert found["packs"][0]["max"] == pytest.approx(float(row["max_pack_0"]))
    assert found["eigenvalues"][0][0] == pytest.approx(float(row["growth_rate"]))


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--parameter", "domain.mesh_size"], "domain.mesh_size: cannot be continued"),
        (["--parameter", "packs.count"], "packs.count: cannot be continued"),
        (["--parameter", "packs.initial"], "packs.initial: cannot be continued"),
        (["--parameter", "time.end"], "time.end: cannot be continued"),
        (["--parameter", "packs.agression"], "did you mean 'aggression'"),
        (["--parameter", "aggression"], "write packs.aggression"),
        (["--parameter", "packs.mortality.3"], "has no item 3"),
        (["--parameter", "packs.rivalry.1.1"], "packs.crowding.1"),
        (["--parameter", "packs.rivalry.1"], "as packs.rivalry.1.0"),
        (["--parameter", "prey.growth", "--set", "prey.growth=2+x"], "is not a number"),
        (["--parameter", "prey.capacity", "--set", "prey.capacity=inf"], "is infinite"),
        (["--set", "packs.aggression=[1, 2, 3]"], "as packs.aggression.0"),
        (["--to", "6"], "is 6 already"),
        (["--to", "-1"], "cannot be negative"),
        (["--to", "nan"], "--to: must be a finite number"),
        (["--parameter", "size", "--to", "0"], "domain.scale: must be above 0"),
        (["--depth", "-1"], "--depth: must be a whole number"),
        (["--from", "nowhere"], "nowhere"),
    ],
)
def test_bad_input_gets_one_line_and_erases_nothing(file, unbroken, capsys, more, message):
    before = contents(unbroken)
    assert main([*words(file, unbroken), "--overwrite", *more]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert contents(unbroken) == before


@pytest.mark.parametrize(
    ("more", "message"),
    [
        (["--set", "prey.growth=2"], "prey.growth: differs"),
        (["--parameter", "size"], "varies packs.aggression"),
        (["--to", "8"], "a further one"),
        (["--to", "3"], "a further one"),
    ],
)
def test_resume_refuses_other_work(file, unbroken, capsys, more, message):
    before = contents(unbroken)
    assert main([*words(file, unbroken), "--resume", *more]) == 2
    assert message in capsys.readouterr().err
    assert contents(unbroken) == before


def test_resume_goes_further_and_past_limits(file, unbroken, tmp_path):
    options = {"out": tmp_path, "resume": True, "quiet": True}
    stopped = continue_branch(file, BETA, 7, max_points=4, **options).summary
    assert (stopped["branches"][0]["ending"], stopped["complete"]) == ("limit", False)
    assert len(continue_branch(file, BETA, 8, max_branches=2, **options).summary["branches"]) == 2
    assert continue_branch(file, BETA, 10, **options).summary["notes"] == summary(unbroken)["notes"]
    assert same(tmp_path, unbroken)

    checkpoint = tmp_path / store.CHECKPOINT
    checkpoint.write_bytes(checkpoint.read_bytes()[:-100])
    with pytest.raises(InputError, match="damaged"):
        continue_branch(file, BETA, 10, **options)


@pytest.mark.slow
def test_signals_leave_a_checkpoint(file, unbroken, tmp_path, monkeypatch):
    poll, calls = Job.poll, []

    def signalled(job):
        calls.append(job)
        if number := {5: signal.SIGINT, 32: signal.SIGTERM}.get(len(calls)):
            signal.raise_signal(number)
        return poll(job)

    monkeypatch.setattr(Job, "poll", signalled)
    for name in ("SIGINT", "SIGTERM"):
        with pytest.raises(Interrupted, match=f"{name}.*--resume"):
            continue_branch(file, BETA, 10, out=tmp_path, resume=True, quiet=True)
    assert rows(tmp_path)[-1]["branch"] == "1"
    continue_branch(file, BETA, 10, out=tmp_path, resume=True, quiet=True)
    assert same(tmp_path, unbroken)


@pytest.mark.parametrize("branch", [0, 1])
def test_a_failed_branch_is_not_called_done(file, tmp_path, monkeypatch, branch):
    rightmost = curve.rightmost

    def failing(problem, y, count):
        if problem.scenario.packs.aggression > 8 and (branch == 0 or np.ptp(y[:, 1:]) > 0.01):
            raise SolverError("the eigenvalues did not converge; ask for fewer")
        return rightmost(problem, y, count)

    monkeypatch.setattr(curve, "rightmost", failing)
    status = main([*words(file, tmp_path), "--max-branches", str(1 + branch)])
    found = summary(tmp_path)
    assert status == (1 if branch == 0 else 0)
    assert (found["branches"][branch]["ending"], found["complete"]) == ("failed", False)
    assert any(f"branch {branch} fails" in note for note in found["notes"])


def kill_at(point, command, out, delay=0.0):
    with start_until(out / f"states/point_{point:05}.npz", 1, *command, "--quiet") as process:
        time.sleep(delay)
        process.kill()
    assert process.returncode == -signal.SIGKILL


def test_killed_and_resumed_on_two_ranks(file, unbroken, tmp_path):
    kill_at(30, words(file, tmp_path), tmp_path)
    assert store.read_state(tmp_path).totals[0] > 0
    result = cli(*words(file, tmp_path), "--resume", ranks=2, timeout=500)
    assert result.stdout.count("multiplicity 2") == 1
    assert same(tmp_path, unbroken)


@pytest.mark.slow
@pytest.mark.parametrize(("point", "ranks"), [(0, 1), (1, 1), (11, 3), (25, 1), (33, 2), (45, 1)])
def test_killed_at_any_moment(file, unbroken, tmp_path, point, ranks):
    kill_at(point, words(file, tmp_path), tmp_path, np.random.default_rng(point).uniform(0, 0.02))
    cli(*words(file, tmp_path), "--resume", ranks=ranks, timeout=500)
    assert same(tmp_path, unbroken)


@pytest.mark.slow
def test_a_square_on_two_ranks(tmp_path):
    file = tmp_path / "square.toml"
    text = TEXT.replace("interval = [-1, 1]", "rectangle = [2, 2]").replace("0.0625", "0.2")
    file.write_text(text.replace("count = 3", "count = 2").replace("= 6", "= 4"))
    continue_branch(file, BETA, 6, out=tmp_path / "serial", quiet=True)
    cli(*words(file, tmp_path / "parallel", 6), ranks=2, timeout=500)
    assert findings(tmp_path / "parallel") == pytest.approx(findings(tmp_path / "serial"), rel=1e-5)


@pytest.mark.slow
def test_stability_window_demo(tmp_path):
    python(ROOT / "demos" / "stability_window.py", "--out", tmp_path)
    found = summary(tmp_path)
    values = [special["value"] for special in found["special_points"]]
    assert values == pytest.approx([1.5856, 3.8702], abs=1e-4)
    assert [branch["ending"] for branch in found["branches"]] == ["target"] * 3


@pytest.mark.parametrize(("start", "to"), [(0.8, 1.2), (1.2, 0.8)])
def test_a_note_that_holds_at_one_end_says_which(file, start, to):
    changes = {"packs.count": 1, "prey.capacity": start, "domain.mesh_size": 0.25}
    found = continue_branch(Scenario.read(file, changes), "prey.capacity", to, depth=0, quiet=True)
    (note,) = (note for note in found.summary["notes"] if "starve" in note)
    assert note.startswith("At prey.capacity = 0.8: ")


def test_the_default_mesh_is_said_to_be_slow(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("fem_territory.tasks.continuation._MANY_NODES", 100)
    file = tmp_path / "bare.toml"
    file.write_text("[domain]\ninterval = [0, 4]\n[packs]\ncount = 1\n")
    for changes, warned in (({}, True), ({"domain.mesh_size": 0.01}, False)):
        continue_branch(Scenario.read(file, changes), "prey.growth", 1.01)
        assert ("--set domain.mesh_size=0.04" in capsys.readouterr().err) == warned


@pytest.mark.slow
def test_a_narrow_window_of_fast_prey_in_2d_on_two_ranks(tmp_path):
    file = tmp_path / "fast.toml"
    file.write_text(
        "[domain]\nrectangle = [2, 1]\nmesh_size = 0.4\n"
        "[prey]\ncapacity = 5.8284854\ngrowth = 1e4\ndiffusion = 1e4\n"
        "[packs]\nhandling_time = 0.41\nspread = inf\n"
    )
    flags = "--parameter", "packs.handling_time", "--to", "0.6", "--out", str(tmp_path / "out")
    cli("continue", str(file), *flags, ranks=2, timeout=500)
    found = summary(tmp_path / "out")["special_points"]
    assert [point["kind"] for point in found] == ["hopf", "hopf"]
    assert [point["value"] for point in found] == pytest.approx([0.412657, 0.415772], rel=2e-6)
