import csv
import json
import signal

import numpy as np
import pytest
import shapely
from support import cli, family, nothing, send, start_until, summary

from fem_territory import (
    InputError,
    Interrupted,
    Scenario,
    Solution,
    SolverError,
    census,
    evolve,
    write_report,
)
from fem_territory.analysis.census import agree
from fem_territory.domain.build import build_mesh
from fem_territory.tasks import census_starts
from fem_territory.tasks.census_outline import OPEN_GROUND, plan_for
from fem_territory.tasks.census_watch import Watch

# Packs this small come and go all the time.
RESTLESS = """
[domain]
interval = [0, 10]
mesh_size = 0.25
[prey]
capacity = 20
[packs]
count = 3
split_at = 4.2
[time]
end = 15
tolerance = 0.01
"""


@pytest.fixture
def restless(tmp_path):
    (tmp_path / "line.toml").write_text(RESTLESS)
    return tmp_path / "line.toml"


@pytest.fixture
def undrawn(monkeypatch):
    for name in ("write_exports", "write_state_picture"):
        monkeypatch.setattr(f"fem_territory.tasks.describe.{name}", nothing)
    monkeypatch.setattr("fem_territory.tasks.census.write_census", nothing)


def pair(**packs):
    domain = {"interval": (0, 8), "mesh_size": 0.25}
    return Scenario(domain=domain, prey={"capacity": 20}, packs={"centres": [[2], [6]], **packs})


def test_noise_passes_and_a_trend_does_not():
    times, edges = np.arange(401.0), np.array([0, 200, 400.0])
    noise = np.random.default_rng(0).normal(size=(50, len(times)))
    assert np.mean([agree(times, 20 + one, edges, 0.0) for one in noise]) > 0.85
    assert not any(agree(times, 20 + one + times / 200, edges, 0.0) for one in noise)


def test_two_equal_packs_halve_the_line(undrawn):
    found = census(pair(), quiet=True)
    said = found.summary
    assert said["count"] == {"mean": 2, "low": 2, "high": 2}
    assert (said["settled"], said["lasting_counts"], said["lifetime"]) == ([True], [2], None)
    assert said["territory"]["mean"] == pytest.approx(4, rel=0.02)
    run = evolve(pair().replace({"time.end": 300}), quiet=True)
    assert said["gain"] == pytest.approx(run.summary["gain"], rel=1e-3)
    away = np.abs(found.points[:, 0] - 4)
    for share in (found.border, found.refuge):
        assert share[away == 0] == pytest.approx(1) and not share[away > 1.5].any()


def test_a_founder_that_is_still_spreading_has_not_settled():
    slow = {"packs.centres": None, "packs.initial": "exp(-10*x**2)", "packs.diffusion": 2e-4}
    slow |= {"domain.mesh_size": 0.02, "domain.interval": (0, 40), "prey.diffusion": 2e-4}
    slow |= {"prey.capacity": 2, "time.end": 160, "time.tolerance": 0.01}
    said = census(pair().replace(slow), quiet=True).summary
    assert (said["counts"], said["settled"]) == ([1], [False])
    assert any("had not settled" in note for note in said["notes"])


def test_the_figures_follow_from_the_lineage(restless, tmp_path):
    out = tmp_path / "out"
    said = census(restless, 1, out=out, quiet=True).summary
    lives = Solution.load(out / "starts/0").summary["lineage"]
    since, end = said["starts"][0]["since"], 15
    lived = sum(max(0, (life["death"] or end) - max(life["birth"], since)) for life in lives)
    deaths = sum((life["death"] or 0) > since for life in lives)
    assert said["count"]["mean"] == pytest.approx(lived / (end - since), rel=0.02)
    assert said["lifetime"] == pytest.approx(lived / deaths, rel=0.02)
    assert said["settled"] == [False]  # Too short to tell.
    *_, last = csv.DictReader((out / "counts.csv").read_text().splitlines())
    assert int(last["start_0"]) == sum(life["death"] is None for life in lives)
    assert Scenario.read(out / "scenario.toml") == Scenario.read(restless)
    assert "Where borders and refuges recur" in write_report(out).read_text()


def test_a_stop_and_more_starts_change_nothing(restless, tmp_path, monkeypatch, undrawn):
    out, look = tmp_path / "out", Watch.look
    whole = census(restless, 2, quiet=True)

    def stop(watch):
        look(watch)
        if watch.time > 7:
            signal.raise_signal(signal.SIGTERM)

    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        patch.setattr(Watch, "look", stop)
        census(restless, 1, out=out, quiet=True)
    resumed = census(restless, 2, out=out, resume=True, quiet=True)
    assert resumed.summary["starts"] == whole.summary["starts"]
    assert np.array_equal(resumed.border, whole.border)
    census(restless, 1, out=out, overwrite=True, quiet=True, changes={"time.end": 1})
    assert [folder.name for folder in (out / "starts").iterdir()] == ["0"]


def test_a_failed_start_is_named_and_left_out(monkeypatch):
    one = census_starts.Starts._one

    def fail_first(starts, start):
        if start == 0:
            raise SolverError("it blew up")
        return one(starts, start)

    monkeypatch.setattr(census_starts.Starts, "_one", fail_first)
    said = census(pair(), 2, quiet=True).summary
    assert (said["counts"], said["settled"]) == ([None, 2], [False, True])
    assert "Start 0 failed, and is left out: it blew up." in said["notes"]


@pytest.mark.slow
def test_ranks_stop_together_and_give_the_same_census(restless, tmp_path):
    words = "census", restless, "--starts", 3, "--out", (out := tmp_path / "out")
    process = start_until(out / "starts/1/checkpoint.npz", 2, *words)
    send(family(process.pid)[-1:], signal.SIGTERM)
    assert "stopped by SIGTERM" in process.communicate(timeout=60)[1]
    cli(*words, "--resume", ranks=2)
    assert summary(out)["starts"] == census(restless, 3, quiet=True).summary["starts"]


@pytest.fixture
def islands(tmp_path):
    """Squares at the equator, of 123, 31 and 1.2 km²."""
    boxes = [shapely.box(x, 0, x + side, side) for x, side in ((0, 0.1), (0.2, 0.05), (0.3, 0.01))]
    path = tmp_path / "islands.geojson"
    path.write_text(json.dumps(shapely.geometry.mapping(shapely.MultiPolygon(boxes))))
    return path


def test_an_outline_is_scaled_and_loses_its_islets(islands, tmp_path):
    plan = plan_for(islands, 30, None, {"packs.aggression": 20}, tmp_path)
    packs, area = plan.scenario.packs, 111.32 * 110.57 * (0.1**2 + 0.05**2)
    assert plan.outline["expected_count"] == pytest.approx(area / 30, rel=1e-3)
    assert build_mesh(plan.scenario.domain).area == pytest.approx(area, rel=1e-3)
    assert packs.diffusion == pytest.approx(30 / OPEN_GROUND, rel=1e-3)
    assert packs.split_at / packs.diffusion == pytest.approx(70, rel=1e-3)
    assert packs.aggression == 20


@pytest.mark.parametrize(
    ("territory", "words"),
    [
        (200, "smaller than one territory"),
        (130, "3 parts"),
        (1e-4, "room for about 1,5"),
        (-1, "above 0"),
        (None, "as --territory 300"),
    ],
)
def test_a_territory_that_does_not_fit(islands, territory, words):
    with pytest.raises(InputError, match=words):
        census(islands, territory=territory)


def test_a_scenario_takes_no_territory(restless):
    with pytest.raises(InputError, match="bare outline"):
        census(restless, territory=3)


def founder(length, end):
    return Scenario(
        domain={"interval": (0, length), "mesh_size": 0.25},
        prey={"capacity": "4 * (x < 20)"},
        packs={"split_at": 5, "initial": "exp(-x^2)"},
        time={"end": end, "tolerance": 0.01},
    )


@pytest.mark.slow
def test_a_short_census_that_is_extended_leaves_out_the_colonisation(tmp_path, undrawn):
    census(founder(19, 3), 1, out=tmp_path, quiet=True)
    (start,) = census(founder(19, 1000), out=tmp_path, resume=True, quiet=True).summary["starts"]
    assert start["since"] > 200


def test_barren_ground_is_no_territory_and_mirrored_starts_are_alike(undrawn):
    found = census(founder(60, 24), 2, quiet=True).summary
    assert found["territory"]["mean"] * found["count"]["mean"] < 26
    assert found["count_error"] is None
