"""Nothing is lost: to kills, signals, full disks, damage, changed input or a second writer."""

import os
import signal
import time
from pathlib import Path

import numpy as np
import pytest
from cases import HONEYCOMB, honeycomb, settings, totals
from support import cli, family, send, start_until, summary

from fem_territory import InputError, Solution, StorageError, evolve
from fem_territory.files.folder import ResultsFolder
from fem_territory.output import paraview, store

LONG = {"time__end": 30, "output__frames": 60, "output__checkpoint_seconds": 0.01}
WORDS = ("run", HONEYCOMB, *settings(domain__mesh_size=0.25, **LONG))


@pytest.fixture(scope="module")
def unbroken():
    return evolve(honeycomb(0.25, **LONG), quiet=True).state.totals


@pytest.fixture
def finished(tmp_path):
    evolve(honeycomb(1, time__end=2, output__frames=2), out=tmp_path, quiet=True)
    return tmp_path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "seed", [1, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, *range(2, 24)))]
)
def test_a_killed_run_resumes_on_another_rank_count(seed, unbroken, tmp_path):
    random = np.random.default_rng(seed)
    before, after = random.choice([1, 2, 3], 2, replace=False).tolist()
    frame = random.integers(0, 40)
    mark = tmp_path / (paraview.frame_name(frame) if seed % 6 else ".fem-territory")
    with start_until(mark, before, *WORDS, "--out", tmp_path) as process:
        victims = family(process.pid)
        time.sleep(random.uniform(0, 0.03))
        send(victims, signal.SIGKILL)
    assert not (tmp_path / "summary.json").exists()
    if (tmp_path / store.CHECKPOINT).exists():
        last, times = store.read_state(tmp_path), paraview.frame_times(tmp_path)
        frames = list(paraview.read_frames(tmp_path, last, range(len(times))))
        assert len(frames) >= frame
        assert all(np.isfinite(state.densities).all() for state in frames)

    cli(*WORDS, "--out", tmp_path, "--resume", ranks=after)
    assert totals(summary(tmp_path)) == pytest.approx(unbroken, rel=1e-6)
    assert paraview.frame_times(tmp_path) == pytest.approx(np.linspace(0, 30, 61))
    assert (np.diff(Solution.load(tmp_path).times) > 0).all()
    assert not list(tmp_path.rglob(".partial*"))


@pytest.mark.parametrize(("ranks", "number"), [(1, signal.SIGINT), (2, signal.SIGTERM)])
def test_a_signal_writes_a_checkpoint_and_exits(ranks, number, tmp_path):
    words = settings(domain__mesh_size=0.25, time__end=1e7, output__frames=1)
    words = ("run", HONEYCOMB, *words, "--out", tmp_path)
    with start_until(tmp_path / "totals.csv", ranks, *words) as process:
        process.send_signal(number)
        errors = process.communicate(timeout=120)[1]
    assert process.returncode == 128 + number
    assert errors.count(f"stopped by {number.name} at t = ") == 1
    assert "Traceback" not in errors
    reached = store.read_state(tmp_path).time
    assert reached > 0
    scenario = honeycomb(0.25, time__end=reached + 1)
    resumed = evolve(scenario, out=tmp_path, resume=True, quiet=True)
    assert resumed.state.totals == pytest.approx(
        evolve(scenario, quiet=True).state.totals, rel=1e-3
    )


def test_resume_extends_a_finished_run(finished):
    longer = honeycomb(1, time__end=4, output__frames=4)
    extended = evolve(longer, out=finished, resume=True, quiet=True)
    assert extended.totals == pytest.approx(evolve(longer, quiet=True).totals, rel=1e-9)
    assert paraview.frame_times(finished) == [0, 1, 2, 3, 4]
    again = evolve(longer, out=finished, resume=True, quiet=True)
    assert np.array_equal(again.state.densities, extended.state.densities)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"packs__aggression": 34}, r"packs\.aggression: differs"),
        ({"domain__degree": 2}, r"domain\.degree: differs"),
        ({"time__end": 1}, r"time\.end: is 1, but .* has reached 2"),
    ],
)
def test_a_changed_scenario_is_refused(finished, changes, message):
    before = contents(finished)
    with pytest.raises(InputError, match=message):
        evolve(honeycomb(1, **changes), out=finished, resume=True)
    assert contents(finished) == before


@pytest.mark.parametrize("name", [store.CHECKPOINT, store.MESH])
@pytest.mark.parametrize("damage", ["empty", "cut", "garbled", "gone"])
def test_a_damaged_checkpoint_is_refused(finished, name, damage):
    whole = (finished / name).read_bytes()
    half = len(whole) // 2
    garbled = whole[:half] + bytes([whole[half] ^ 1]) + whole[half + 1 :]
    (finished / name).write_bytes({"cut": whole[:half], "garbled": garbled}.get(damage, b""))
    if damage == "gone":
        (finished / name).unlink()
    before = contents(finished)
    with pytest.raises(InputError, match=r"is damaged|no checkpoint|there is no"):
        evolve(honeycomb(1), out=finished, resume=True)
    assert contents(finished) == before


def test_a_later_format_is_refused(finished, monkeypatch):
    monkeypatch.setattr("fem_territory.files.folder.FORMAT", 1)
    with pytest.raises(InputError, match=r"has format 2.*upgrade"):
        evolve(honeycomb(1), out=finished, resume=True)


@pytest.mark.parametrize("mode", ["resume", "overwrite"])
def test_a_second_writer_is_refused(finished, mode):
    before = contents(finished)
    with ResultsFolder(finished, resume=True), pytest.raises(InputError, match="another process"):
        evolve(honeycomb(1), out=finished, quiet=True, **{mode: True})
    assert contents(finished) == before


@pytest.mark.parametrize("name", [paraview.frame_name(3), store.CHECKPOINT, "summary.json"])
def test_a_full_disk_damages_nothing(finished, name, monkeypatch):
    def fill(descriptor):
        if os.readlink(f"/proc/self/fd/{descriptor}").endswith(Path(name).name):
            raise OSError(28, "No space left on device")

    longer = honeycomb(1, time__end=4, output__frames=4)
    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill)
        with pytest.raises(StorageError, match=r"No space left.*--resume"):
            evolve(longer, out=finished, resume=True, quiet=True)
    assert not list(finished.rglob(".partial*"))
    resumed = evolve(longer, out=finished, resume=True, quiet=True)
    assert resumed.totals == pytest.approx(evolve(longer, quiet=True).totals, rel=1e-9)


def test_results_are_replaced_only_when_asked_and_only_by_good_input(finished):
    (finished / "notes.txt").write_text("mine")
    before = contents(finished)
    with pytest.raises(InputError, match="--overwrite"):
        evolve(honeycomb(1), out=finished)
    with pytest.raises(InputError, match=r"packs\.mortality"):
        evolve(honeycomb(1, packs__mortality="x - 5"), out=finished, overwrite=True)
    assert contents(finished) == before
    evolve(honeycomb(1, time__end=1, output__frames=1), out=finished, overwrite=True, quiet=True)
    assert len(list((finished / "frames").iterdir())) == 2
    assert (finished / "notes.txt").read_text() == "mine"
