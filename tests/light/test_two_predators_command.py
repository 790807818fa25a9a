"""``fem-territory two-predators``, and its demo."""

import csv
import runpy
import sys

import pytest
import support

from fem_territory.cli.main import main
from fem_territory.light import two_predators as loman


def command(words, out):
    return main(["two-predators", *words.split(), "--out", str(out)])


def test_a_run_takes_each_parameter_to_its_predator(tmp_path):
    assert command("--model II --capacity 1500 --growth 0.001 0.004 --days 500", tmp_path) == 0
    p, q = loman.Predator(break_even=950, ceiling=10, growth=0.001), loman.Predator(growth=0.004)
    community = loman.Community(model="II", capacity=1500, p=p, q=q)
    summary = support.summary(tmp_path)
    assert tuple(summary["final"]) == loman.simulate(community, 500).outcome.final
    assert tuple(summary["invasion_rates"]) == loman.invasion_rates(community)
    assert [state["stable"] for state in summary["equilibria"]] == [False, False, False, True]
    assert len((tmp_path / "densities.csv").read_text().splitlines()) == 1 + 501
    assert (tmp_path / "densities.png").is_file()


def test_a_run_is_kept_when_a_cycle_is_too_slow_for_an_invasion_rate(tmp_path, capsys):
    words = "--capacity 7000 --prey-growth 0.03 --break-even 950 15 --ceiling 10 2400"
    assert command(f"{words} --mortality 0.035 0.4 --feeding 1 4 --days 100", tmp_path) == 0
    assert "no invasion rate" in capsys.readouterr().out
    assert support.summary(tmp_path)["invasion_rates"] == [None, None]


def test_the_tables_put_equilibria_beside_day_10000(tmp_path):
    assert command("tables", tmp_path) == 0
    summary = support.summary(tmp_path)
    assert (len(summary["table1"]), len(summary["table2"])) == (12, 8)
    row = summary["table1"][0]
    assert row["p"] == pytest.approx(row["printed_p"], abs=0.01)
    for row in summary["table1"] + summary["table2"]:
        shared = row["equilibrium_p"] > 0 and row["equilibrium_q"] > 0
        assert shared == (row["invasion_p"] > 0 and row["invasion_q"] > 0)
    assert all((tmp_path / name).is_file() for name in ("table1.csv", "table2.csv", "tables.png"))


@pytest.mark.slow
def test_the_grid_has_a_row_and_invasion_rates_for_every_run(tmp_path):
    assert command("grid --quiet", tmp_path) == 0
    with (tmp_path / "grid.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 480
    assert all(row["invasion_p"] and row["invasion_q"] for row in rows)
    counts = support.summary(tmp_path)["counts"]
    coexisting = sum(sum(counts[model]["coexist_by_growth"]) for model in counts)
    assert sum(row["coexist"] == "True" for row in rows) == coexisting
    assert all((tmp_path / name).is_file() for name in ("fig2.png", "fig3.png"))


@pytest.mark.parametrize(
    ("words", "named"),
    [
        ("--capacity -1", "capacity"),
        ("--ceiling 10", "--ceiling"),
        ("--growth nan 1", "growth"),
        ("--days 0", "days"),
        ("grid --capacity 5", "--capacity"),
    ],
)
def test_bad_input_gets_one_line_and_no_folder(tmp_path, capsys, words, named):
    assert command(words, tmp_path / "out") == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert named in line
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_demo_shows_territoriality_helping_coexistence(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["demo", "--out", str(tmp_path)])
    runpy.run_path(support.ROOT / "demos" / "two_predators.py")
    said = capsys.readouterr().out
    counts = [[int(word) for word in line.split() if word.isdigit()] for line in said.splitlines()]
    assert [neither < both for neither, _, both in counts] == [True, True]
    assert len(list(tmp_path.glob("*.png"))) == 2
