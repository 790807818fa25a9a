"""The measures and files of home ranges, on densities whose ranges are known."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
import shapely
from analysis.synthetic import interval, square
from pyogrio import raw
from scipy.stats import gamma

from fem_territory.analysis.home_ranges import measure, ranges_of
from fem_territory.domain.mesh import Nodes
from fem_territory.domain.plane import LON_LAT, import_rasterio, local_plane
from fem_territory.domain.space_use import SpaceUse
from fem_territory.files.folder import ResultsFolder
from fem_territory.output.home_ranges import read_ranges, write_ranges
from fem_territory.output.scenario_file import write_fit_scenario
from fem_territory.scenario import Scenario, Units
from fem_territory.scenario.whole import resolved


def homing(mesh, dens, rate, names=None):
    nodes, dens = Nodes(mesh), np.array(dens, float)
    densities = np.exp(-rate * np.linalg.norm(nodes.points[:, None] - dens, axis=2))
    densities /= nodes.weights @ densities
    names = names or tuple(f"pack_{k}" for k in range(len(dens)))
    return SpaceUse(nodes, names, dens, densities, densities)


def test_areas_overlap_and_fixes_are_those_of_the_exact_solution():
    rate, den, random = 2.5, np.array([0.2, -0.1]), np.random.default_rng(0)
    turns = np.exp(2j * np.pi * random.random(20_000)) * random.gamma(2, 1 / rate, 20_000)
    fixes = den + np.column_stack([turns.real, turns.imag])
    use = replace(homing(square(120), [den], rate), fixes=(fixes,))
    found = measure(use)
    (pack,) = found["packs"]
    for percent in (50, 95):
        area, shape = pack[f"home_range_{percent}"], ranges_of(use)[0][percent].polygon
        assert area == pytest.approx(np.pi * (gamma.ppf(percent / 100, 2) / rate) ** 2, rel=1e-2)
        assert shape.area == pytest.approx(area, rel=1e-7)
        assert pack[f"fixes_within_{percent}"] == pytest.approx(percent / 100, abs=0.01)
    assert pack["mean"] == pytest.approx(den, abs=2e-3)
    assert found["overlap"] == [[pytest.approx(rate**2 / (8 * np.pi), rel=1e-2)]]
    assert found["time_within"] == [[pytest.approx(0.95)]]


def test_on_an_interval_with_a_group_removed():
    mesh, rate = interval(2000), 4.0
    before = homing(mesh, [[-1], [0]], rate, ("a", "b"))
    found = measure(homing(mesh, [[-0.5]], rate, ("a",)), before)
    (pack,), reach = found["packs"], np.log(20) / rate
    assert pack["home_range_50"] == pytest.approx(2 * np.log(2) / rate, rel=1e-3)
    assert pack["before"]["home_range_95"] == pytest.approx(2 * reach, rel=1e-3)
    assert pack["shift"] == pytest.approx(0.5, rel=1e-3)
    assert pack["moved"] == pytest.approx(1 - np.exp(-rate / 4), rel=1e-3)
    tail = (np.exp(-rate * (1 - reach)) - np.exp(-rate * (1 + reach))) / 2
    assert pack["before"]["time_in_vacated"] == pytest.approx(tail, rel=1e-3)
    assert measure(before)["time_within"][0][1] == pytest.approx(tail, rel=1e-3)
    assert [gone["name"] for gone in found["removed"]] == ["b"]


@pytest.mark.parametrize("rate", [0, 0.5, 60, 2000])
def test_polygons_keep_to_the_land_from_a_level_density_to_a_spike(rate):
    mesh = square(30, keep=lambda x, y: np.hypot(x - 1.5, y) > 1)
    use = homing(mesh, [mesh.points[np.abs(mesh.points).sum(axis=1).argmin()]], rate)
    noise = 1 + 1e-10 * np.random.default_rng(0).normal(size=use.densities.shape)
    use = replace(use, densities=use.densities * noise)
    land = shapely.union_all(shapely.polygons(mesh.points[mesh.cells]))
    (pack,), (ranges,) = measure(use)["packs"], ranges_of(use)
    for percent, own in ranges.items():
        assert own.polygon.is_valid and own.polygon.geom_type == "Polygon"
        assert own.polygon.difference(land).area < 1e-12
        assert own.polygon.area == pytest.approx(pack[f"home_range_{percent}"], rel=1e-5)
        assert own.weights() @ use.densities[:, 0] == pytest.approx(percent / 100)
        assert rate or own.polygon.area == pytest.approx(percent / 100 * land.area)
    assert ranges[95].polygon.contains(ranges[50].polygon)


@pytest.mark.parametrize("on_map", [True, False])
def test_files_hold_the_ranges(tmp_path, monkeypatch, on_map):
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda _, path: path.touch())
    mesh = square(20, crs=local_plane(np.array([[20.0, 60.0]]), LON_LAT, "") if on_map else None)
    before = homing(mesh, [[0, 0], [2, 2], [-3, 1]], 1.5, ("scent", "=b", "gone"))
    use = homing(mesh, before.dens[:2], 1.0, before.names[:2])
    use = replace(use, fixes=(use.dens, use.dens[:1]))
    found = measure(use, before)
    with ResultsFolder(tmp_path) as folder:
        write_ranges(folder, use, before, found, Units(), {"trees": mesh.points[:, 0]})
    again, earlier = read_ranges(tmp_path)
    assert measure(again, earlier) == found and earlier.fixes == ()
    with (tmp_path / "ranges.csv").open() as file:
        row = next(csv.DictReader(file))
    assert float(row["before_home_range_95"]) == found["packs"][0]["before"]["home_range_95"]
    core = json.loads((tmp_path / "ranges.geojson").read_text())["features"][2]
    area = pytest.approx(found["packs"][0]["home_range_50"])
    assert core["properties"] == {"name": "scent", "percent": 50, "area": area}
    middle = shapely.geometry.shape(core["geometry"]).centroid
    assert [middle.x, middle.y] == pytest.approx([20, 60] if on_map else [0, 0], abs=0.03)
    with import_rasterio().open(tmp_path / "ranges.tif") as raster:
        assert raster.descriptions == ("pack_scent", "=b", "scent")
        totals = np.nansum(raster.read(), axis=(1, 2)) * np.prod(raster.res)
        assert totals == pytest.approx([1, 1, 2], rel=1e-2) and bool(raster.crs) == on_map
    if on_map:
        assert found["packs"][0]["den_lonlat"] == pytest.approx([20, 60])
        dens = shapely.from_wkb(raw.read(tmp_path / "ranges.gpkg", layer="dens")[2])
        assert shapely.get_coordinates(dens) == pytest.approx(use.dens)
        assert len(raw.read(tmp_path / "ranges.gpkg", layer="before")[2]) == 6


def test_the_scenario_of_a_fit_reads_back_from_another_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fixes.csv").touch()
    (out := tmp_path / "out").mkdir()
    ranges = {"relocations": {"file": "fixes.csv", "id": "pack"}, "homing": 0.1234567891}
    ranges |= {"habitat": {"open ground": "x - y"}, "preference": {"open ground": -0.5}}
    scenario = Scenario(domain={"disk": 3}, ranges=ranges)
    with ResultsFolder(out, resume=True) as folder:
        write_fit_scenario(folder, resolved(scenario))
    monkeypatch.chdir(out)
    assert Scenario.read("scenario.toml") == scenario
