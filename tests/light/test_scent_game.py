import numpy as np
import pytest
import support
from pytest import approx
from scipy.optimize import brentq

from fem_territory.cli.main import main
from fem_territory.light import scent
from fem_territory.light.scent import Ecology


def run(out, *words):
    return main(["scent", *map(str, words), "--out", str(out)])


@pytest.mark.slow
def test_no_arguments_give_the_papers_games_and_figures(tmp_path):
    assert run(tmp_path) == 0
    summary = support.summary(tmp_path)
    home, territory, both = summary["ess"].values()
    for found, expected in (
        (home, (2.2402, 0, 0.5496)),
        (territory, (0, 2.8681, 0.6032)),
        (both, (0, 2.8681, 0.6032)),
    ):
        assert [found[key] for key in ("gamma1", "gamma2", "fitness")] == approx(expected, abs=5e-5)
        assert abs(found["mutant_advantage"]) < 1e-10
    assert both["gamma1"] == 0
    assert both["gradient_gamma1"] == approx(-0.00938, abs=5e-6)
    assert summary["partition_fitness"] == approx(1.0326, abs=5e-5)
    for suffix in ("png", "csv"):
        assert all((tmp_path / f"fig{n}.{suffix}").stat().st_size for n in range(4, 11))


def test_home_range_ess_against_gauss_quadrature_of_the_exact_profiles():
    nodes, weights = np.polynomial.legendre.leggauss(60)

    def r(own, rival):
        u = own * np.exp(-own * (1 + nodes) / 2) / (1 - np.exp(-own))
        v = rival * np.exp(-rival * (1 - nodes) / 2) / (1 - np.exp(-rival))
        kill = 0.15 * (u + v)
        deer = (2 - np.exp(kill)) * (1 - np.exp(-kill)) / kill
        return np.log(weights @ (u * deer)) - 0.69 * weights @ (u * v) / 2

    exact = brentq(lambda g: r(g + 1e-30j, g).imag * 1e30, 1, 3)
    assert scent.ess("home-range").resident.gamma1 == approx(exact, abs=1e-7)


@pytest.mark.parametrize("gamma", [0.5, 2.95, 200, 1000])
def test_fitness_of_equal_territories_rises_to_that_of_a_partition(gamma):
    limit = np.log(5 * (2 - np.exp(0.3)) * (1 - np.exp(-0.3)) / 0.3)
    exact = limit - 0.69 * 2 * np.tanh(gamma / 2) / gamma
    assert scent.fitness(own=(0, gamma), rival=(0, gamma)) == approx(exact, abs=1e-10)


def test_the_papers_territorial_ess_is_the_best_response_to_three():
    reply = scent.best_response((0, 3), "territorial")
    assert (reply.gamma2, scent.fitness(reply, (0, 3))) == approx((2.95, 0.62), abs=0.005)


def test_no_mutant_on_a_grid_beats_the_best_response():
    rival = (2.2402, 0)
    found = scent.invasion(rival)
    grid = [scent.fitness((one, two), rival) for one in range(6) for two in np.arange(0, 8, 0.5)]
    assert not found.uninvadable
    assert 0 <= found.fitness + found.advantage - max(grid) < 1e-3


def test_a_partition_is_invaded_and_even_roaming_is_not():
    assert scent.invasion((0, 200), "territorial").advantage > 0.2
    assert scent.invasion((0, 0), "territorial").uninvadable


@pytest.mark.parametrize("game", ["home-range", "territorial"])
@pytest.mark.parametrize("psi", [0.05, 0.15])
def test_avoidance_evolves_above_the_exact_cost_of_fights(game, psi):
    critical = psi * np.exp(2 * psi) / (2 - np.exp(2 * psi)) + 0.5 - psi / np.expm1(2 * psi)
    below, above = (scent.ess(game, Ecology(x * critical, psi)).resident for x in (0.99, 1.01))
    assert below.gamma1 + below.gamma2 == 0 < above.gamma1 + above.gamma2 < 0.5


def test_no_ess_when_selection_runs_away_or_a_distant_mutant_wins():
    assert scent.ess("territorial", Ecology(alpha=1000)) is None
    assert scent.ess("territorial", Ecology(5, 0.34)) is None


def test_ess_where_deer_survive_only_between_the_packs():
    assert abs(scent.ess("home-range", Ecology(5, 0.5)).advantage) < 1e-10


@pytest.mark.slow
def test_overmarking_keeps_territories_stable_but_pays_a_bluffer(tmp_path):
    assert run(tmp_path, "overmarking", "--levels", 2) == 0
    (row,) = support.summary(tmp_path)["overmarking"]
    assert (row["gamma1"], row["gamma2"]) == approx((0, 1.0896), abs=5e-5)
    assert row["gradient_gamma1"] < 0 < row["gradient_overmarking"]
    assert row["best_overmarking"] == 20
    honest = scent.invasion((0, 2.8681), "marking")
    assert honest.advantage == approx(0.424, abs=5e-4)


def test_sweep(tmp_path):
    assert run(tmp_path, "sweep", "--alpha", 0.69, 0.2, "--psi", 0.15) == 0
    rows = [row for row in support.summary(tmp_path)["sweep"] if row["game"] == "combined"]
    assert [row["gamma2"] for row in rows] == approx([0, 2.8681], abs=5e-5)


def test_run_and_bad_input_that_loses_nothing(tmp_path, capsys):
    assert run(tmp_path, "run", "--own", 1, 2, "--rival", 0, 3) == 0
    summary = support.summary(tmp_path)
    assert summary["fitness"] == [scent.fitness((1, 2), (0, 3)), scent.fitness((0, 3), (1, 2))]
    assert summary["best_response"]["gamma2"] == approx(2.9496, abs=5e-5)
    for words, name in (
        (["run", "--own", 1], "own"),
        (["run", "--decay", 0], "decay"),
        (["--own", 1, 2], "own"),
        (["--alpha", 1, 2], "alpha"),
        (["overmarking", "--levels", -1], "overmarking"),
    ):
        assert run(tmp_path, *words, "--overwrite") == 2
        assert name in capsys.readouterr().err
    assert support.summary(tmp_path) == summary


@pytest.mark.slow
def test_demo(tmp_path):
    out = support.python(support.ROOT / "demos" / "scent.py", "--out", tmp_path).stdout
    assert "gamma1 = 2.2402, r = 0.5496" in out
    assert "gamma2 = 2.8681, r = 0.6032" in out
    assert (tmp_path / "profiles.png").exists()


@pytest.mark.slow
def test_the_pure_territory_is_the_combined_ess_at_every_level_of_overmarking():
    for level, saturation in ((0.5, 1), (1, 1), (5, 1), (20, 1), (2, 10), (20, 10)):
        found = scent.ess(overmarking=level, saturation=saturation)
        assert found.resident.gamma1 == 0 < found.resident.gamma2
        assert found.gradient[0] < 0 < found.gradient[2]


@pytest.mark.slow
def test_heavy_predation_leaves_no_combined_ess_or_a_mixed_one():
    assert scent.ess("combined", Ecology(5, 0.3)) is None
    mixed = scent.ess("combined", Ecology(5, 0.5))
    assert (mixed.resident.gamma1, mixed.resident.gamma2) == approx((6.46, 3.03), abs=0.005)
    assert mixed.gradient[:2] == approx((0, 0), abs=1e-6)
