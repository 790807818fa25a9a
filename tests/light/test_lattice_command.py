"""``fem-territory lattice``, and its demo."""

import csv
import runpy
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
import support
from PIL import Image

from fem_territory.cli.main import main
from fem_territory.light.lattice import STATES, Lattice


def lattice(words, out):
    return main(["lattice", *words.split(), "--out", str(out)])


def rows(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_a_run_writes_densities_pictures_and_a_film(tmp_path, capsys):
    words = "--size 30 --mobility 1e-3 --awareness 1,2,3 --actor first --steps 20 --frames 5"
    assert lattice(f"{words} --seed 7 --margin 2 --quiet", tmp_path) == 0
    assert capsys.readouterr() == ("", "")
    same = Lattice(size=30, mobility=1e-3, awareness=(1, 2, 3), actor="first", seed=7).advance(20)
    (run,) = support.summary(tmp_path)["runs"]
    assert run["interface_width"] == same.interface_width(margin=2)
    assert run["extinction_times"] == {"types": None, "species": None}
    last = rows(tmp_path / "densities.csv")[-1]
    assert [float(last[state]) for state in STATES] == same.densities().tolist()
    with Image.open(tmp_path / "animation.gif") as film:
        assert film.n_frames == 5
        film.seek(4)
        zoom = film.width // 30
        colours = np.array(film.convert("L"))[: 30 * zoom : zoom, ::zoom]
    assert len(set(zip(colours.flat, same.sites.flat, strict=True))) == len(STATES)
    assert {path.name for path in tmp_path.glob("*.png")} == {"densities.png", "snapshot.png"}


@pytest.mark.parametrize(
    ("words", "picture", "key", "count"),
    [
        ("fig2 --paper --awareness 5", "densities.png", "runs", 2),
        ("fig4 --awareness 2", "snapshot.png", "runs", 2),
        ("fig3 --awareness 0 5 --runs 2 --measure-at 5", "fig3.png", "points", 6),
        ("fig6 --awareness 0 5 --runs 2 --measure-at 5", "fig6.png", "points", 4),
    ],
)
def test_the_paper_s_figures(tmp_path, words, picture, key, count):
    assert lattice(f"{words} --size 12 --steps 300", tmp_path) == 0
    assert len(support.summary(tmp_path)[key]) == count
    with Image.open(tmp_path / picture) as image:
        assert np.array(image).std() > 10


def test_censoring_is_reported_everywhere(tmp_path, capsys):
    assert lattice("ensemble --size 30 --steps 5 --runs 3", tmp_path) == 0
    assert "species lost in no run (3 censored)" in capsys.readouterr().out
    (point,) = support.summary(tmp_path)["points"]
    assert point["species_lost"] == {"mean": None, "error": None, "count": 0, "censored": 3}
    (row,) = rows(tmp_path / "ensemble.csv")
    assert (row["species_lost_mean"], row["species_lost_censored"]) == ("", "3")
    assert [run["species_lost"] for run in rows(tmp_path / "runs.csv")] == ["", "", ""]


ENSEMBLE = "ensemble --size 50 --steps 1000 --runs 24 --quiet"


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    out = tmp_path_factory.mktemp("undisturbed")
    assert lattice(f"{ENSEMBLE} --workers 3", out) == 0
    return (out / "runs.csv").read_text()


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_ensemble_resumes_to_the_same_result(tmp_path, undisturbed, stop):
    journal = tmp_path / "runs.jsonl"
    command = [sys.executable, "-m", "fem_territory", "lattice", *ENSEMBLE.split()]
    # Far more runs than it can finish, so that it is always stopped in the middle.
    with subprocess.Popen(
        [*command, "--runs", "5000", "--workers", "1", "--out", tmp_path],
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        while process.poll() is None and not (journal.exists() and journal.stat().st_size):
            time.sleep(0.01)
        process.send_signal(stop)
        said = process.communicate()[1]
    if stop == signal.SIGINT:
        assert process.returncode == 130
        assert "--resume" in said
        assert said.count("\n") == 1
    finished = journal.read_text().splitlines()
    assert finished
    assert lattice(ENSEMBLE, tmp_path) == 2
    assert lattice(f"{ENSEMBLE} --resume --workers 2", tmp_path) == 0
    assert (tmp_path / "runs.csv").read_text() == undisturbed
    assert len(journal.read_text().splitlines()) == max(24, len(finished))


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("--size 1", "size"),
        ("--mobility 1e-5 1e-3", "ensemble"),
        ("--awareness a", "awareness"),
        ("--awareness 1,2", "awareness"),
        ("--empty 2", "empty"),
        ("--margin 200", "margin"),
        ("--steps 99999999999999999999", "steps"),
        ("--size 2000 --frames 1000", "frames"),
        ("--runs 3", "--runs"),
        ("--paper", "--paper"),
        ("--resume", "resumed"),
        ("ensemble --workers 0", "workers"),
        ("ensemble --mobility 1e-5 nan", "mobility"),
        ("fig3 --mobility 1e-5", "--mobility"),
        ("fig3 --mobility 1e-5 1e-5", "--mobility"),
        ("fig6 --steps 10", "--measure-at"),
    ],
)
def test_bad_input_gets_one_line_and_erases_nothing(tmp_path, capsys, words, named):
    (tmp_path / "summary.json").write_text("earlier")
    (tmp_path / ".fem-territory").write_text("summary.json\n")
    assert lattice(f"{words} --overwrite", tmp_path) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert named in line
    assert (tmp_path / "summary.json").read_text() == "earlier"


def test_the_demo_shows_the_interface_narrowing(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["demo", "--quick", "--out", str(tmp_path)])
    runpy.run_path(support.ROOT / "demos" / "lattice.py")
    widths = [float(line.split()[-1]) for line in capsys.readouterr().out.splitlines()]
    assert widths[4] > widths[5] > widths[7]
    assert (tmp_path / "snapshots.png").is_file()
