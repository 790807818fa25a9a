"""Fits to fixes that were drawn from known ranges. `benchmarks/home_ranges.py` counts coverage."""

import numpy as np
import pytest
import simulated
from scipy import optimize, stats
from support import cli, summary

from fem_territory import InputError, Scenario, SolverError, fit_ranges, home_ranges
from fem_territory.solvers.ranges import estimate
from fem_territory.solvers.ranges.likelihood import Likelihood
from fem_territory.tasks.fit_sample import sample_of
from fem_territory.tasks.job import Job
from fem_territory.tasks.ranges import equilibrium_of, prepare

DENS = [[2, 2], [7, 3], [4, 6]]
COVER = {"cover": "sin(x) * cos(y / 2)"}


def scenario(size=0.6, **ranges):
    return Scenario(
        domain={"rectangle": [10, 8], "mesh_size": size}, ranges={"dens": DENS} | ranges
    )


def fitted(file, **ranges):
    return fit_ranges(scenario(relocations=file, **ranges), quiet=True).summary


@pytest.fixture(scope="module")
def fixes(tmp_path_factory):
    known = scenario(0.25, homing=0.2, avoidance=30, habitat=COVER, preference={"cover": 0.5})
    use, random = home_ranges(known, quiet=True).use, np.random.default_rng(0)
    drawn = {name: simulated.independent(use, k, 1500, random) for k, name in enumerate("abc")}
    return simulated.write_fixes(tmp_path_factory.mktemp("fixes") / "fixes.csv", drawn)


@pytest.mark.parametrize(
    ("avoidance", "over_marking"), [(0, 0), (0, 3), (30, 0), (30, 8), (500, 0)]
)
def test_the_gradient_equals_differences(fixes, avoidance, over_marking):
    given = scenario(relocations=fixes, habitat=COVER)
    with Job("fit", given, out=None, quiet=True) as job:
        setting, ground = prepare(job, given.ranges)
        sample = sample_of(given, given.ranges, setting)
        with equilibrium_of(job.comm, ground, setting, over_marking) as equilibrium:
            likelihood, rates = Likelihood(equilibrium, sample), np.array([0.4, avoidance, -0.3])
            point = likelihood.at(rates)
            gradient = point.gradient([0, 1, 2])
            for k, step in enumerate(1e-3 * np.diag([1, 1 + avoidance, 1])):
                # One-sided and of second order, as avoidance may be at its bound.
                near, far = (likelihood.at(rates + n * step, point).value for n in (1, 2))
                slope = (4 * near - far - 3 * point.value) / (2 * step[k])
                assert gradient[k] == pytest.approx(slope, rel=2e-4)


def test_known_rates_come_back_with_support_for_each(fixes):
    found = fitted(fixes, habitat=COVER)
    homing, avoidance, preference = found["estimates"].values()
    for one, true in zip((homing, avoidance, preference["cover"]), (0.2, 30, 0.5), strict=True):
        assert 0 < one["low"] < true < one["high"] < 2 * true
    scores = [model["log_likelihood"] for model in found["models"][:3]]
    assert scores == sorted(scores)
    assert found["log_likelihood"] == scores[-1]
    assert " ".join(found["verdict"]).count("The data support") == 3
    assert [pack["effective_fixes"] for pack in found["packs"]] == [1500] * 3


def test_homing_on_open_ground_is_that_of_a_gamma_distribution(tmp_path):
    random, count = np.random.default_rng(1), 400
    radii, turns = random.gamma(2, 0.5, count), random.uniform(0, 2 * np.pi, count)
    places = radii[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])
    file = simulated.write_fixes(tmp_path / "one.csv", {"a": places})
    refine = [{"centre": [0, 0], "radius": 2, "mesh_size": 0.1}]
    domain = {"disk": 9, "mesh_size": 0.5, "refine": refine}
    given = Scenario(domain=domain, ranges={"dens": [[0, 0]], "relocations": file})
    found = fit_ranges(given, quiet=True).summary

    def level(rate):
        return 2 * count * np.log(rate) - rate * radii.sum() - count * np.log(2 * np.pi)

    best, homing = 2 / radii.mean(), found["estimates"]["homing"]
    assert homing["value"] == pytest.approx(best, rel=2e-3)
    assert found["log_likelihood"] == pytest.approx(level(best), rel=1e-3)
    spread = max(1, radii.var() * best**2 / 2)
    edge = level(best) - spread * stats.t.ppf(0.975, count - 1) ** 2 / 2
    ends = [optimize.brentq(lambda rate: level(rate) - edge, best, best * f) for f in (0.5, 2)]
    assert [homing["low"], homing["high"]] == pytest.approx(ends, rel=3e-3)


def test_groups_that_seek_each_other_put_avoidance_at_its_bound(tmp_path):
    keys = {
        "habitat": {"middle": "-sqrt((x - 4.3)^2 + (y - 3.7)^2)"},
        "preference": {"middle": 0.3},
    }
    use = home_ranges(scenario(homing=0.8, **keys), quiet=True).use
    random = np.random.default_rng(2)
    drawn = {name: simulated.independent(use, k, 300, random) for k, name in enumerate("abc")}
    found = fitted(simulated.write_fixes(tmp_path / "fixes.csv", drawn))
    avoidance = found["estimates"]["avoidance"]
    assert (avoidance["value"], avoidance["low"], avoidance["one_sided"]) == (0, 0, True)
    assert 0 < avoidance["high"] < 5
    assert "The data give no support to avoidance: it fits to 0." in found["verdict"]


def test_a_raster_finer_than_the_mesh_gets_the_preference_of_its_pixels(tmp_path):
    import rasterio

    random, (x, y) = np.random.default_rng(5), np.mgrid[0.05:10:0.1, 7.95:0:-0.1].swapaxes(1, 2)
    cover, apart = (random.random(x.shape) < 0.3) * 1.0, np.hypot(x - 5, y - 4)
    form = {"width": 100, "height": 80, "count": 1, "dtype": "float64"}
    form["transform"] = rasterio.Affine(0.1, 0, 0, 0, -0.1, 8)
    with rasterio.open(tmp_path / "cover.tif", "w", **form) as file:
        file.write(cover, 1)
    use = np.exp(1.5 * cover - apart).ravel()
    drawn = random.choice(use.size, 2000, p=use / use.sum())
    places = np.c_[x.flat[drawn], y.flat[drawn]] + random.uniform(-0.05, 0.05, (2000, 2))
    means = np.linalg.norm(places - [5, 4], axis=1).mean(), -cover.flat[drawn].mean()
    best = optimize.minimize(
        lambda v: v @ means + np.log(np.exp(v[1] * cover - v[0] * apart).sum()), [1, 0]
    ).x
    habitat = {"cover": {"raster": tmp_path / "cover.tif", "crs": "none"}}
    file = simulated.write_fixes(tmp_path / "fixes.csv", {"a": places})
    found = fitted(file, dens=[[5, 4]], habitat=habitat)["rates"]
    assert [found["homing"], found["preference"]["cover"]] == pytest.approx(best, rel=0.02)


def test_round_ranges_of_strangers_are_no_support_for_avoidance(tmp_path):
    random = np.random.default_rng(6)
    dens = np.array([[3.5, 3], [6.5, 3], [5, 5.5]])
    drawn = {
        name: den + random.normal(size=(600, 2)) for name, den in zip("abc", dens, strict=True)
    }
    file = simulated.write_fixes(tmp_path / "fixes.csv", drawn)
    found = fitted(file, dens=dens, habitat={"unvisited": "where(x < 0.3 and y > 7.5, 1, 0)"})
    assert found["estimates"]["avoidance"]["low"] > 0
    assert "does not show that the groups avoid each other" in found["verdict"][1]
    assert float(found["estimates"]["preference"]["unvisited"]["low"]) == -np.inf


def test_a_faster_collar_does_not_narrow_the_interval(tmp_path):
    given = {"dens": DENS[:1], "homing": 1}
    use, random = home_ranges(scenario(**given), quiet=True).use, np.random.default_rng(3)
    slow = simulated.independent(use, 0, 300, random)
    widths = []
    for times in (1, 10):
        file = simulated.write_fixes(
            tmp_path / f"{times}.csv", {"a": np.repeat(slow, times, axis=0)}, hours=10 / times
        )
        found = fitted(file, **given)
        widths.append(found["estimates"]["homing"]["high"] - found["estimates"]["homing"]["low"])
        assert found["packs"][0]["effective_fixes"] == pytest.approx(300, rel=0.3)
    assert widths[1] == pytest.approx(widths[0], rel=0.2)


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"habitat": {"flat": 3}}, "habitat.flat: is constant"),
        ({"habitat": {"a": "x", "b": "y", "c": "2 * x - y + 7"}}, "a, b and c are collinear"),
        ({"dens": DENS[:2]}, "2 dens for 3 groups"),
        ({"relocations": None}, "a fit needs fixes"),
    ],
)
def test_bad_input_gets_one_line(fixes, changes, words):
    with pytest.raises(InputError, match=words):
        fit_ranges(scenario(**{"relocations": fixes} | changes), quiet=True)


def test_a_group_with_too_few_fixes_is_named(tmp_path):
    places = np.random.default_rng(4).uniform(1, 7, (50, 2))
    drawn = {"a": places[:20], "b": places[20:25], "c": places[25:]}
    with pytest.raises(InputError, match="b has too few fixes"):
        fitted(simulated.write_fixes(tmp_path / "few.csv", drawn))


def test_a_fit_that_stops_short_says_so(fixes, monkeypatch):
    monkeypatch.setitem(estimate._OPTIONS, "tao_max_it", 1)
    monkeypatch.setattr(estimate, "_STALLED", 1e-12)
    with pytest.raises(SolverError, match="the fit did not converge"):
        fitted(fixes)


def test_two_ranks_fit_as_one(fixes, tmp_path):
    file = tmp_path / "fit.toml"
    file.write_text(
        "[domain]\nrectangle = [10, 8]\nmesh_size = 0.8\n"
        f'[ranges]\ndens = {DENS}\nrelocations = "{fixes}"'
    )
    cli("fit", file, "--out", tmp_path / "out", ranks=2)
    one, two = fit_ranges(file, quiet=True).summary, summary(tmp_path / "out")
    for rate in ("homing", "avoidance"):
        assert two["estimates"][rate] == pytest.approx(one["estimates"][rate], rel=1e-5)
    assert two["verdict"] == one["verdict"]
