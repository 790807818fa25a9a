"""The measures on computed states, where theory says what they should be."""

import csv
import json
import math

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
import support
from cases import HONEYCOMB, honeycomb
from pyogrio.raw import read

from fem_territory import Scenario, evolve, write_report


def assert_honeycomb(summary):
    middle = summary["packs"][4]
    assert middle["neighbours"] == [1, 2, 3, 5, 6, 7]
    assert not middle["touches_edge"]
    assert middle["territory_area"] == pytest.approx(18 * math.sqrt(3), rel=0.01)
    assert middle["perimeter"] == pytest.approx(12 * math.sqrt(3), rel=0.01)
    assert summary["junction_angles"] == pytest.approx(np.full((8, 3), 120), abs=3)
    assert summary["buffer_zones"]["prey_enrichment"] > 1


def test_the_honeycomb_on_one_rank_and_on_three(tmp_path):
    serial = evolve(honeycomb(0.25), quiet=True).summary
    assert_honeycomb(serial)
    support.cli("run", HONEYCOMB, "--set", "domain.mesh_size=0.25", "--out", tmp_path, ranks=3)
    shared = support.summary(tmp_path)
    assert shared["junction_angles"] == pytest.approx(np.array(serial["junction_angles"]), abs=1e-6)
    for key in ("neighbours", "territory_area", "perimeter", "home_range_95"):
        for one, other in zip(serial["packs"], shared["packs"], strict=True):
            assert one[key] == pytest.approx(other[key], rel=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize(("size", "end"), [(0.125, 20), (0.25, 150), (0.125, 150)])
def test_the_honeycomb_finer_and_settled(size, end):
    assert_honeycomb(evolve(honeycomb(size, time__end=end), quiet=True).summary)


@pytest.mark.slow
def test_overlap_falls_and_the_corrected_pressures_balance(tmp_path):
    """The demo has d = (1, 2), a_12 = 1 and a_21 = 1.2."""
    support.python(support.ROOT / "demos" / "borders.py", "--out", tmp_path)
    with (tmp_path / "borders.csv").open() as file:
        rows = list(csv.DictReader(file))
    found = {key: np.array([float(row[key]) for row in rows]) for key in rows[0]}
    assert np.diff(np.log10(found["overlap"])) == pytest.approx(-1, abs=0.05)
    assert (np.diff(np.abs(found["corrected_ratio"] - 1)) < 0).all()
    assert found["corrected_ratio"][-1] == pytest.approx(1, abs=0.01)
    assert found["printed_ratio"][-1] == pytest.approx(2 / 1.2**2, rel=0.01)
    # What flows into the border is what dies there, which checks the slopes by an integral.
    deaths = found["aggression"][-1] * found["overlap"][-1] * np.array([1, 1.2])
    assert [found["slope_1"][-1], 2 * found["slope_2"][-1]] == pytest.approx(deaths, rel=0.02)
    assert (tmp_path / "borders.png").exists()


def test_islands_on_the_antimeridian_come_back_where_they_were(tmp_path):
    lake = shapely.box(-179.98, 60.03, -179.95, 60.05)
    halves = [shapely.box(179.9, 60, 180, 60.08), shapely.box(-180, 60, -179.9, 60.08) - lake]
    outline = shapely.MultiPolygon([*halves, shapely.box(-179.85, 60, -179.75, 60.05)])
    (tmp_path / "islands.geojson").write_text(shapely.to_geojson(outline))
    homes = [(179.93, 60.04), (-179.92, 60.02), (-179.8, 60.02)]
    domain = {"file": tmp_path / "islands.geojson", "mesh_size": 0.6}
    scenario = Scenario(domain=domain, packs={"lonlat": homes}, time={"end": 0.5})
    summary = evolve(scenario, out=(out := tmp_path / "out"), quiet=True).summary

    features = json.loads((out / "territories.geojson").read_text())["features"]
    shapes = [shapely.geometry.shape(feature["geometry"]) for feature in features]
    assert shapely.contains(shapes, shapely.points(homes)).all()
    assert shapely.union_all(shapes).symmetric_difference(outline).area < 0.005 * outline.area
    meta, _, stored, _ = read(out / "territories.gpkg")
    placed = pyproj.Transformer.from_crs(4326, meta["crs"], always_xy=True).itransform(homes)
    assert shapely.contains(shapely.from_wkb(stored), shapely.points([*placed])).all()
    with rasterio.open(out / "densities.tif") as raster:
        to_raster = pyproj.Transformer.from_crs(4326, raster.crs, always_xy=True)
        *at_home, in_lake = raster.sample(to_raster.itransform([*homes, (-179.965, 60.04)]))
        prey = np.nansum(raster.read(1)) * np.prod(raster.res)
    assert [bands[2:].argmax() for bands in at_home] == [0, 1, 2]
    assert np.isnan(in_lake).all()
    assert prey == pytest.approx(summary["prey"]["total"], rel=0.01)


SQUARE = {"rectangle": [8, 6], "mesh_size": 1}
ODD = {
    "dead": (SQUARE, {"count": 2, "mortality": 2000}, "Every pack has died out"),
    "three nodes": (
        {"polygon": [[0, 0], [1, 0], [0, 1]], "mesh_size": 2},
        {"count": 1},
        "is alive",
    ),
    "tied": (SQUARE, {"count": 3, "spread": math.inf, "aggression": 0.1}, "evenly mixed"),
    "ninety": ({"rectangle": [30, 30], "mesh_size": 0.8}, {"count": 90}, "90 of 90 packs"),
    "curved": (
        {"disk": 4, "mesh_size": 1, "degree": 2},
        {"count": 2, "edge": "absorbing"},
        "2 of 2",
    ),
    "thin": ({"rectangle": [100, 0.2], "mesh_size": 0.5}, {"count": 5}, "5 of 5 packs"),
}


@pytest.mark.parametrize(
    "case",
    [case if case == "three nodes" else pytest.param(case, marks=pytest.mark.slow) for case in ODD],
)
def test_odd_states_finish_and_are_reported(case, tmp_path):
    domain, packs, words = ODD[case]
    scenario = Scenario(domain=domain, packs=packs, time={"end": 0.1}, output={"frames": 1})
    evolve(scenario, out=tmp_path, quiet=True)
    assert words in write_report(tmp_path).read_text(encoding="utf-8")
