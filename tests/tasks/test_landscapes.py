"""From an ecologist's files to territories on a map."""

import json

import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import shapely
import support

from fem_territory import (
    Scenario,
    Solution,
    continue_branch,
    evolve,
    laplace_spectrum,
    steady_state,
)

ISLAND = support.ROOT / "fem_territory" / "examples" / "island.toml"
DEMO = support.ROOT / "demos" / "landscape.py"


def shapes_in(path, crs):
    meta, _, wkb, _ = pyogrio.raw.read(path)
    move = pyproj.Transformer.from_crs(meta["crs"], crs, always_xy=True)
    return shapely.transform(shapely.from_wkb(wkb), move.transform, interleaved=False)


@pytest.mark.parametrize(
    ("outline", "raster", "mapping", "utm", "area"),
    [
        (
            "zion.gpkg",
            "zion_nlcd2011.tif",
            {"classes": {11: 0, 31: 0, 41: 60, 42: 40, 43: 60, 52: 10}, "default": 20},
            "EPSG:32612",
            601.804,
        ),
        (
            "isle_royale_islands.shp",
            "isle_royale_dem_60m.tif",
            {"table": [[183, 60], [420, 10]]},
            "EPSG:32616",
            632.154,
        ),
    ],
    ids=["zion", "isle_royale"],
)
def test_territories_fill_the_outline(landscapes, tmp_path, outline, raster, mapping, utm, area):
    outline, size = landscapes / "outlines" / outline, 0.4
    changes = {
        "domain.file": outline,
        "domain.mesh_size": size,
        "prey.capacity": {"raster": landscapes / "rasters" / raster, **mapping},
        "time.end": 30,
        "output.frames": 1,
    }
    summary = evolve(Scenario.read(ISLAND, changes), out=tmp_path, quiet=True).summary
    assert (summary["method"], summary["living_packs"]) == ("explicit", 6)
    assert summary["area"] == pytest.approx(area, rel=0.005)
    counted = summary["habitat"]["prey.capacity"]
    if "classes" in mapping:
        assert counted["unmapped_classes"] == [21, 22, 23, 71, 81, 90, 95]
        assert counted["unmapped_area"] > 0 == counted["nodata_area"]
    else:
        assert counted["nodata_area"] > 0 == counted["unmapped_area"]

    original = shapely.union_all(shapes_in(outline, utm))
    allowed = original.buffer(1000 * size)
    for name in ("territories.gpkg", "territories.geojson"):
        territories = shapes_in(tmp_path / name, utm)
        assert len(territories) == 6 and allowed.contains(territories).all()
        assert shapely.union_all(territories).intersection(original).area > 0.98 * original.area
        expected = [1e6 * pack["territory_area"] for pack in summary["packs"]]
        assert shapely.area(territories) == pytest.approx(expected, rel=0.005)

    with rasterio.open(tmp_path / "densities.tif") as file:
        prey = file.read(1, masked=True)
        xy = file.xy(*np.nonzero(~prey.mask))
        move = pyproj.Transformer.from_crs(file.crs.to_wkt(), utm, always_xy=True)
    assert shapely.contains_xy(allowed, *move.transform(*xy)).all()
    assert prey.mean() * summary["area"] == pytest.approx(summary["prey"]["total"], rel=0.005)


@pytest.mark.slow
def test_the_packs_of_the_example_island_persist():
    summary = evolve(ISLAND, quiet=True).summary
    assert summary["living_packs"] == 6
    assert min(pack["territory_area"] for pack in summary["packs"]) > 40
    assert not any("coarse" in note for note in summary["notes"])


EVERYTHING = """\
[domain]
rectangle = [12, 6]
holes = [[[5, 2], [7, 2], [7, 4], [5, 4]]]
subregions = {scree = [[9, 0], [12, 0], [12, 6], [9, 6]]}
mesh_size = 0.4

[prey]
capacity = {raster = "cover.asc", classes = {1 = 0, 2 = 20}, default = 10, nodata = 5}
diffusion = {subregions = {scree = 0.2}, default = 1}
initial = "1 + x/12"
edge = {holes = "absorbing"}

[packs]
relocations = "fixes.csv"
mortality = ["1 + y/10", 1]
edge = {top = 0.3, right = "absorbing"}

[time]
end = 2
tolerance = 1e-5

[output]
frames = 1
"""


def test_every_kind_of_input_on_one_rank_and_two(tmp_path):
    path = tmp_path / "everything.toml"
    path.write_text(EVERYTHING, encoding="utf-16")
    header = "ncols 4\nnrows 1\nxllcorner 0\nyllcorner 0\ndx 3\ndy 6\nNODATA_value -1\n"
    (tmp_path / "cover.asc").write_text(header + "1 2 3 -1\n", encoding="utf-8-sig")
    fixes = "Spring\nID;X;Y\nLöwe;3,5;1\nLöwe;4;4,5\nF53;8,5;2\nF53;10;4\nF53;6;3\n"
    (tmp_path / "fixes.csv").write_text(fixes, encoding="cp1252")
    alone = evolve(path, quiet=True)
    support.cli("run", path, "--out", tmp_path / "two", ranks=2)
    shared = Solution.load(tmp_path / "two")

    state, summary = shared.state, shared.summary
    np.testing.assert_allclose(state.densities, alone.state.densities, atol=1e-4)
    assert summary["ranks"] == 2 and state.names == ("F53", "Löwe")
    counted = summary["habitat"]["prey.capacity"]
    assert [counted["unmapped_area"], counted["nodata_area"]] == pytest.approx([16, 18], rel=0.005)
    assert summary["start"]["packs.relocations"]["outside"] == 1
    x, y = state.points.T
    lake = np.maximum(abs(x - 6), abs(y - 3)) < 1 + 1e-9
    assert not state.prey[lake | (x < 2.5)].any() and state.prey[~lake & (x > 3)].all()
    np.testing.assert_array_equal(state.packs.all(axis=1), x < 12 - 1e-9)


def test_a_raster_serves_steady_continue_and_spectrum(tmp_path):
    path = tmp_path / "cover.asc"
    path.write_text("ncols 4\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 2\n1 2 2 3\n")
    scenario = Scenario(
        domain={"rectangle": [8, 2], "mesh_size": 0.5},
        prey={"capacity": {"raster": path, "classes": {1: 0, 2: 20, 3: 10}}, "diffusion": "1+x/8"},
        packs={"count": 1, "edge": {"right": 0.1}},
        time={"end": 300},
    )
    steady = steady_state(scenario, quiet=True)
    settled = evolve(scenario, quiet=True).state.densities
    assert steady.summary["stable"] and steady.state.prey.min() == 0
    np.testing.assert_allclose(steady.state.densities, settled, atol=1e-3)
    diagram = continue_branch(scenario, "prey.capacity.classes.3", 11, depth=0, quiet=True)
    assert diagram.summary["branches"][0]["last_value"] == 11
    bounds = laplace_spectrum(scenario, count=2, quiet=True).summary["bounds"]
    assert bounds["level"] == pytest.approx(20 - 1)


@pytest.mark.slow
def test_a_bad_raster_stops_two_ranks_with_one_line_and_no_folder(tmp_path):
    (tmp_path / "cover.asc").write_text("ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 9\n1")
    path = tmp_path / "bad.toml"
    path.write_text(
        'domain.rectangle = [2, 2]\ndomain.mesh_size = 1\nprey.growth.raster = "cover.asc"\n'
        "packs.count = 1\ntime.end = 1"
    )
    done = support.cli("run", path, "--out", tmp_path / "out", ranks=2, status=2)
    assert done.stderr.count("prey.growth.raster: cover.asc has 1 values") == 1
    assert "Traceback" not in done.stderr and not (tmp_path / "out").exists()


@pytest.mark.slow
def test_the_demo_on_two_ranks(tmp_path):
    done = support.python(DEMO, "--out", tmp_path, "--years", 2, ranks=2)
    assert done.stdout.count("6 of 6 packs are alive") == 1
    assert support.summary(tmp_path)["area"] == pytest.approx(500, rel=0.005)
    assert len(json.loads((tmp_path / "territories.geojson").read_text())["features"]) == 6


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        *("craters_of_the_moon.geojson", "grand_canyon_invalid.geojson", "isle_royale_islands.shp"),
        *("isle_royale_park_webmercator.shp", "staten_island_feet.shp", "us_virgin_islands.kml"),
        *("wrangel_island.geojson", "yellowstone.geojson", "zion.gpkg"),
    ],
)
def test_the_demo_forms_territories_on_every_outline(landscapes, tmp_path, name):
    support.python(DEMO, landscapes / "outlines" / name, "--out", tmp_path)
    summary = support.summary(tmp_path)
    assert summary["living_packs"] >= 4
    assert summary["buffer_zones"]["prey_enrichment"] > 1.2
    assert not any("coarse" in note for note in summary["notes"])
