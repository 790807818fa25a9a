"""What every result offers: its few lines, its figure, its frames, and a folder later on."""

import gc
import json
import pickle
import sys
import weakref

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.figure import Figure
from support import python

import fem_territory as ft
from fem_territory.output import store

LINE = ft.Scenario(
    domain=ft.Domain(interval=(-3, 3), mesh_size=0.15),
    packs=ft.Packs(centres=[-1.5, 1.5]),
    time=ft.Time(end=1),
    output=ft.Output(frames=1),
)
ISLE = gpd.GeoSeries([shapely.box(10, 60, 10.15, 60.05)], crs=4326)
MAP = ft.Scenario(
    domain=ft.Domain(file=ISLE, mesh_size=0.7),
    prey=ft.Prey(capacity="500 + 10 * x"),
    packs=ft.Packs(centres=[[-2, 0], [2, 0]], names=["West", "East"]),
    time=ft.Time(end=0.5),
    output=ft.Output(frames=1),
)
DENS = ft.Scenario(domain=MAP.domain, ranges=ft.Ranges(dens=[[-2, 0], [2, 0]], homing=1))
WORK = {
    "run": lambda **keys: ft.evolve(MAP, **keys),
    "steady": lambda **keys: ft.steady_states(LINE.replace({"domain.scale": 1.1}), 2, **keys),
    "census": lambda **keys: ft.census(LINE.replace({"packs.split_at": 2.5}), 1, **keys),
    "ranges": lambda **keys: ft.home_ranges(DENS, **keys),
    "continue": lambda **keys: ft.continue_branch(
        LINE, "packs.aggression", 36, max_points=3, **keys
    ),
    "sweep": lambda **keys: ft.sweep(LINE, {"packs.aggression": [30, 35]}, **keys),
    "spectrum": lambda **keys: ft.laplace_spectrum(LINE, count=3, **keys),
}
PROGRESS = ("checkpoint", "frame", ".pvd", "modes/", "states/point", "states/state")


@pytest.fixture(autouse=True)
def quick_maps(monkeypatch):
    monkeypatch.setenv("FEM_TERRITORY_RENDERER", "matplotlib")


@pytest.fixture(scope="module")
def results():
    class Results(dict):
        def __missing__(self, kind):
            return self.setdefault(kind, WORK[kind](quiet=True))

    return Results()


def files(folder):
    return {str(file.relative_to(folder)) for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("kind", WORK)
def test_a_result_is_short_and_draws_on_given_axes(results, kind):
    assert 40 < len(repr(results[kind])) < 400
    result = results[kind][0] if kind == "steady" else results[kind]
    axes = Figure().subplots()
    assert result.plot(ax=axes) is axes.figure and axes.has_data()
    with pytest.raises(ft.InputError, match="ax: has 9 axes"):
        result.plot(ax=Figure().subplots(3, 3))


@pytest.mark.parametrize(
    "kind",
    [k if k == "census" else pytest.param(k, marks=pytest.mark.slow) for k in WORK],
)
def test_a_saved_folder_is_like_that_of_out(results, kind, tmp_path):
    WORK[kind](out=tmp_path / "out", quiet=True)
    pickle.loads(pickle.dumps(results[kind])).save(saved := tmp_path / "saved")
    missing = files(tmp_path / "out") - files(saved)
    assert not [name for name in missing if not any(word in name for word in PROGRESS)]
    for name in files(saved):
        if name.endswith((".csv", ".geojson", ".toml", ".fgb")) and name != "sweep.csv":
            assert (saved / name).read_bytes() == (tmp_path / "out" / name).read_bytes(), name
    assert "data:image" in ft.write_report(saved).read_text()


def test_the_summary_says_whether_it_has_settled_and_rounds(results):
    text = repr(results["run"])
    assert "2 of 2 packs alive at t = 0.5. Not settled" in text and "no forecast" in text
    assert f"prey {float(f'{results["run"].totals[-1, 0]:.2g}'):g}." in text
    assert "steady state. Settled, and stable" in repr(results["steady"][0])
    assert "Not settled" in repr(results["census"])
    assert isinstance(results["steady"], list)


def test_a_figure_is_not_held_on_to(results):
    figure = weakref.ref(results["run"].plot())
    gc.collect()
    assert figure() is None


def test_saving_refuses_a_used_folder_and_a_loaded_result_is_copied(results, tmp_path):
    first, folder = results["steady"][0], tmp_path / "a"
    folder.mkdir()
    (folder / "mine.txt").write_text("mine")
    with pytest.raises(ft.InputError, match="not empty; choose another, or add overwrite=True"):
        first.save(folder)
    first.save(folder, overwrite=True)
    loaded, before = ft.Solution.load(folder), files(folder)
    assert loaded.summary == first.summary and "mine.txt" in before
    assert np.array_equal(loaded.state.points, first.state.points)
    assert store.read_nodes(folder).points.max() == 3  # As built, before its scale.
    loaded.save(folder, overwrite=True)
    loaded.save(tmp_path / "b")
    assert files(folder) == before == files(tmp_path / "b") | {"mine.txt"}
    again = ft.steady_state(LINE.replace({"domain.scale": 1.1}), start=tmp_path / "b", quiet=True)
    assert again.state.totals == pytest.approx(first.state.totals)
    results["spectrum"].save(folder, overwrite=True)
    with pytest.raises(ft.InputError, match="no longer holds this result"):
        loaded.save(tmp_path / "c")


def test_frames_hold_what_the_files_hold(results, tmp_path):
    results["run"].save(tmp_path)
    stored = gpd.read_file(tmp_path / "territories.gpkg")
    for result in (results["run"], ft.Solution.load(tmp_path)):
        pd.testing.assert_frame_equal(result.to_pandas(), pd.read_csv(tmp_path / "totals.csv"))
        found = result.to_geopandas()
        assert list(found) == list(stored) and found.crs == stored.crs
        assert found.name.tolist() == ["West", "East"]
        assert found.area.tolist() == pytest.approx(stored.territory_area.tolist())
    assert found.to_crs(4326).total_bounds == pytest.approx(ISLE.total_bounds, abs=1e-4)
    own = ft.laplace_spectrum(
        ft.Scenario(domain={"file": found[:1], "mesh_size": 2}), count=1, quiet=True
    )
    assert own.summary["area"] == pytest.approx(found.area[0], rel=1e-2)

    ranges = results["ranges"].to_geopandas().query("percent == 95")
    wanted = [pack["home_range_95"] for pack in results["ranges"].summary["packs"]]
    assert ranges.geometry.area.tolist() == pytest.approx(wanted, rel=1e-6)
    steady = results["steady"][0]
    assert steady.to_pandas().iloc[0, 1:4].tolist() == pytest.approx(steady.state.totals)
    assert results["sweep"].to_pandas()["packs.aggression"].tolist() == [30, 35]
    assert results["census"].to_pandas().start_0[0] >= 2
    assert results["continue"].to_pandas().value[0] == 35
    with pytest.raises(ft.InputError, match="an interval has no polygons"):
        steady.to_geopandas()


def test_without_pandas_there_is_a_remedy(results, monkeypatch):
    for name in ("pandas", "geopandas"):
        monkeypatch.setitem(sys.modules, name, None)
        with pytest.raises(ft.InputError, match=f"not installed; run: pip install {name}$"):
            getattr(results["run"], f"to_{name}")()


ON_RANKS = """
import sys, shapely, fem_territory as ft
from pathlib import Path
out = Path(sys.argv[1])
region = shapely.MultiPolygon([shapely.box(0, 0, 6, 4), shapely.box(7, 0, 7.6, 0.6)])
changes = {"time.end": 0.3, "domain.mesh_size": 0.5}
census = ft.census(region, 2, territory=12, changes=changes, quiet=True)
census.save(out / "census")
scenario = ft.Scenario.read(out / "census/scenario.toml")
run = ft.evolve(scenario, start=out / "census/starts/1", quiet=True)
run.save(out / "run")
assert ft.Solution.load(out / "run").summary == run.summary and len(repr(run)) < 400
assert census.summary["scenario"]["domain"]["file"].startswith("inputs/")
try:
    run.save(out / "run")
except ft.InputError:
    print("refused")
"""


@pytest.mark.slow
def test_every_rank_saves_and_is_refused_together(tmp_path):
    assert python("-c", ON_RANKS, tmp_path, ranks=2).stdout.count("refused") == 2
    summary = json.loads((tmp_path / "census/summary.json").read_text())
    assert (tmp_path / "census" / summary["scenario"]["domain"]["subtract"]["file"]).is_file()
    assert summary["outline"]["left_out"] == pytest.approx(0.36)
