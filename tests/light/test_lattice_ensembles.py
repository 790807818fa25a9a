"""Ensembles, and the results that they reproduce."""

import math
import statistics

import pytest

from fem_territory.light.lattice import Game, Lattice, ensembles
from fem_territory.runtime.errors import InputError

GAMES = [Game(size=16, mobility=5e-3, awareness=k) for k in (1, (0, 2, 5))]


def slow(*values):
    return pytest.param(*values, marks=pytest.mark.slow)


def agree(found, mean, error):
    return abs(found.mean - mean) < 3 * math.hypot(found.error, error)


# From a separate Monte Carlo program: L = 300, t = 1000, ten runs.
@pytest.mark.parametrize(
    ("mobility", "awareness", "width", "error", "empty"),
    [
        slow(1e-5, 0.5, 17.9, 3.5, 0.095),
        slow(1e-5, 2, 13.6, 2.4, 0.098),
        slow(1e-5, 10, 11.4, 0.7, 0.102),
        (1e-5, 20, 6.5, 0.5, 0.107),
        slow(1e-3, 0.5, 70.35, 0.35, 0.258),
        slow(1e-3, 2, 56.26, 0.39, 0.275),
        (1e-3, 10, 22.14, 0.26, 0.297),
        slow(1e-3, 20, 14.75, 0.34, 0.303),
    ],
)
def test_interface_width_and_empty_share(mobility, awareness, width, error, empty):
    (found,) = ensembles([Game(mobility=mobility, awareness=awareness)], runs=10, steps=1000)
    assert agree(found.interface_width(), width, error)
    # The reference gives no error here, and has as many runs.
    assert agree(found.empty_share(), empty, found.empty_share().error)


@pytest.mark.slow
def test_interface_width_if_only_the_first_site_acts():
    (found,) = ensembles([Game(mobility=1e-3, awareness=20, actor="first")], runs=10, steps=1000)
    assert agree(found.interface_width(), 7.9, 0.3)


def extinct_share(size, mobility, runs, steps):
    game = Game(size=size, mobility=mobility, awareness=0)
    (found,) = ensembles([game], runs=runs, steps=steps, until="species")
    return found.extinction_time("species").count / runs


def test_species_coexist_well_below_the_critical_mobility_and_die_well_above():
    assert extinct_share(64, 4.5e-4 / 20, runs=10, steps=2 * 64**2) == 0
    assert extinct_share(64, 4.5e-4 * 5, runs=10, steps=2 * 64**2) >= 0.9


@pytest.mark.slow
def test_half_the_runs_die_by_step_n_near_the_published_critical_mobility():
    below, above = (extinct_share(100, m, runs=40, steps=100**2) for m in (3e-4, 6e-4))
    assert below < 0.5 < above


def test_results_depend_on_neither_the_workers_nor_the_other_games():
    one, three = (ensembles(GAMES, runs=6, steps=200, seed=3, workers=n) for n in (1, 3))
    assert one == three
    assert len({run.densities for run in one[0].runs}) > 1
    assert ensembles(GAMES[1:], runs=4, steps=200, seed=3)[0].runs == one[1].runs[:4]
    assert ensembles(GAMES, runs=6, steps=200, seed=4) != one


def test_censored_runs_are_counted_and_left_out_of_the_mean():
    (full,) = ensembles(GAMES[:1], runs=9, steps=10**5, until="species")
    times = sorted(run.extinction_times["species"] for run in full.runs)
    (cut,) = ensembles(GAMES[:1], runs=9, steps=times[4], until="species")
    found = cut.extinction_time("species")
    assert (found.count, found.censored) == (5, 4)
    assert found.mean == pytest.approx(statistics.mean(times[:5]))
    assert found.error == pytest.approx(statistics.stdev(times[:5]) / math.sqrt(5))
    none = ensembles(GAMES[:1], runs=2, steps=1)[0].extinction_time("species")
    assert math.isnan(none.mean)
    assert (none.count, none.censored) == (0, 2)


def test_a_run_is_measured_when_asked_and_can_be_played_again():
    options = {"margin": 1}
    (found,) = ensembles(
        GAMES[1:], runs=2, steps=9000, until="species", measure_at=9, width=options
    )
    for run in found.runs:
        again = Lattice(found.game, seed=run.seed).advance(9)
        assert run.interface_width == again.interface_width(**options) > 0
        assert run.densities == tuple(again.densities())
        assert again.advance(9000, until="species").time == run.time < 9000
        assert again.extinction_times == run.extinction_times


@pytest.mark.parametrize("tail", [b"", b'{"format": 1, "key": [{"act', b'{"for\0\0\0\0\0\0\0\0'])
def test_a_journal_saves_the_finished_runs_whatever_a_crash_left(tmp_path, tail):
    journal = tmp_path / "runs.jsonl"
    ensembles(GAMES, runs=2, steps=50, journal=journal)
    kept = journal.read_bytes()
    journal.write_bytes(kept + tail)
    assert ensembles(GAMES, runs=3, steps=50, journal=journal) == ensembles(GAMES, runs=3, steps=50)
    assert journal.read_bytes().startswith(kept)
    assert len(journal.read_text().splitlines()) == 6
    assert ensembles(GAMES, runs=2, steps=60, journal=journal) == ensembles(GAMES, runs=2, steps=60)


@pytest.mark.parametrize("text", ["field notes", "a,b\n1,2\n", '{"format": 99}\n'])
def test_another_file_is_not_taken_for_a_journal(tmp_path, text):
    file = tmp_path / "mine.txt"
    file.write_text(text)
    with pytest.raises(InputError, match=r"mine\.txt"):
        ensembles(GAMES, runs=1, steps=1, journal=file)
    assert file.read_text() == text


@pytest.mark.parametrize(
    "bad",
    [
        {"games": GAMES[0]},
        {"runs": 0},
        {"runs": 10**9},
        {"workers": 0},
        {"measure_at": 11},
        {"until": "all"},
        {"width": {"rows": 3}},
    ],
)
def test_bad_arguments_are_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        ensembles(**{"games": GAMES, "runs": 1, "steps": 10} | bad)
