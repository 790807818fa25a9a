import json
import zipfile

import numpy as np
import pyproj
import pytest
import shapely
from gis_files import DRIVERS, write_layer
from support import ROOT

from fem_territory.domain.build import build_mesh
from fem_territory.domain.crowding import stiffness
from fem_territory.domain.plane import from_plane
from fem_territory.domain.quality import quality
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Domain

pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")

PARK = shapely.box(10, 50, 10.3, 50.2)
LAKE = shapely.box(10.1, 50.05, 10.2, 50.1)


def km2(shape):
    """On the ellipsoid, with no projection."""
    dense = shapely.orient_polygons(shape.segmentize(0.01))
    return pyproj.Geod(ellps="WGS84").geometry_area_perimeter(dense)[0] / 1e6


def saved(path, *shapes, crs="EPSG:4326", layer=None):
    return write_layer(path, shapes, crs, layer, name=[f"shape {k}" for k in range(len(shapes))])


def mesh_of(file, **keys):
    return build_mesh(Domain(file=file, **{"mesh_size": 1, **keys}))


@pytest.mark.parametrize(
    ("suffix", "crs"),
    [
        (".geojson", "EPSG:4326"),
        (".kml", "EPSG:4326"),
        (".shp", "EPSG:3857"),
        (".gpkg", "+proj=utm +zone=32 +datum=WGS84 +units=us-ft"),
        (".zip", "EPSG:32632"),
    ],
)
def test_formats_and_coordinate_systems(tmp_path, suffix, crs):
    project = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    shape = shapely.transform((PARK - LAKE).segmentize(0.05), project, interleaved=False)
    file = saved(tmp_path / f"park{suffix.replace('zip', 'shp')}", shape, crs=crs)
    if suffix == ".zip":
        with zipfile.ZipFile(file := tmp_path / "all.zip", "w") as archive:
            for part in tmp_path.glob("park.*"):
                archive.write(part, f"folder/{part.name}")
    mesh = mesh_of(file)
    assert mesh.area == pytest.approx(km2(PARK - LAKE), rel=1e-4)
    assert set(mesh.edges) == {"outer", "holes", "hole_0"}
    lake = mesh.points[mesh.boundary_vertices[mesh.edges["holes"], 0]]
    lon_lat = shapely.points(from_plane(lake, mesh, "EPSG:4326"))
    assert LAKE.boundary.distance(lon_lat).max() < 1e-3


def test_layer_where_subtract_and_subregions(tmp_path):
    file = saved(tmp_path / "all.gpkg", shapely.box(0, 0, 1, 1), PARK, layer="parks")
    saved(file, LAKE, layer="lakes")
    north = saved(tmp_path / "north.geojson", shapely.box(9, 50.1, 11, 51))
    mesh = mesh_of(
        file, layer="parks", where="name = 'shape 1'", subregions={"north": north},
        subtract={"file": file, "layer": "lakes"}, mesh_size=0.5,
    )  # fmt: skip
    assert mesh.area == pytest.approx(km2(PARK - LAKE), rel=1e-4)
    expected = km2(shapely.box(10, 50.1, 10.3, 50.2))
    assert mesh.cell_areas[mesh.subregions["north"]].sum() == pytest.approx(expected, rel=0.02)
    for keys, message in [
        ({}, "domain.layer: .*2 layers; choose from parks, lakes"),
        ({"layer": "park"}, "did you mean 'parks'"),
        ({"layer": "parks", "where": "name = 'shape1'"}, "matches no feature.*'shape 1'"),
        ({"layer": "parks", "where": "name = = 1"}, "is not a condition"),
    ]:
        with pytest.raises(InputError, match=message):
            mesh_of(file, **keys)


@pytest.mark.parametrize("suffix", [".shp", ".gpkg"])
def test_missing_crs_is_asked_for(tmp_path, suffix):
    file = saved(tmp_path / f"park{suffix}", PARK, crs=None)
    with pytest.raises(InputError, match=r"domain\.crs: .*does not state"):
        mesh_of(file)
    assert mesh_of(file, crs=4326).area == pytest.approx(km2(PARK), rel=1e-4)
    plain = mesh_of(file, crs="none", mesh_size=0.02)
    assert (plain.area, plain.crs) == (pytest.approx(0.06, rel=1e-4), None)


@pytest.mark.parametrize(
    "parts",
    [
        [shapely.box(179.8, 60, 180, 60.2), shapely.box(-180, 60, -179.7, 60.2)],
        [shapely.box(179.8, 60, 180.3, 60.2)],
        [shapely.box(179.8, 60, -179.7, 60.2)],
    ],
)
def test_antimeridian_is_no_coast(tmp_path, parts):
    mesh = mesh_of(saved(tmp_path / "isle.geojson", *parts))
    assert mesh.area == pytest.approx(km2(shapely.box(0, 60, 0.5, 60.2)), rel=1e-4)
    assert quality(mesh)["parts"] == 1


def test_losses_are_reported(tmp_path):
    land = shapely.box(0, 0, 20, 20) - shapely.box(5, 5, 5.1, 5.1) | shapely.box(0, 20, 0.001, 24)
    islets = shapely.box(22, 0, 22.2, 0.2), shapely.box(22, 5, 24, 7)
    mesh = mesh_of(saved(tmp_path / "a.gpkg", land, *islets, crs=None), crs="none")
    assert mesh.area == pytest.approx(404.004, rel=1e-5)
    assert (quality(mesh)["parts"], quality(mesh)["holes"]) == (2, 0)
    facts = [mesh.facts[key] for key in ("islets_dropped", "area_lost", "area_filled")]
    assert facts == pytest.approx([1, 0.04, 0.01])
    for words in ("Dropped 1 islet", "Filled 1 hole", "Removed slivers"):
        assert words in " ".join(mesh.notes)


def test_narrow_neck_stays_open(tmp_path):
    land = shapely.box(0, 0, 20, 20) | shapely.box(20, 9, 25, 9.1) | shapely.box(25, 0, 45, 20)
    mesh = mesh_of(saved(tmp_path / "a.gpkg", land, crs=None), crs="none")
    assert mesh.area == pytest.approx(800.5, rel=1e-4)
    assert quality(mesh)["parts"] == 1
    assert quality(mesh)["smallest_size"] > 0.4
    assert "Widened" in " ".join(mesh.notes)


def test_damaged_feature_is_not_lost_in_silence(tmp_path):
    damaged = {"type": "Polygon", "coordinates": [[[0, None], [1, 0], [1, 1], [0, 0]]]}
    features = [
        {"type": "Feature", "properties": {"name": "Ge\u0301ne\u0301ral"}, "geometry": shape}
        for shape in (shapely.geometry.mapping(PARK), damaged)
    ]
    text = json.dumps({"type": "FeatureCollection", "features": features}, ensure_ascii=False)
    (tmp_path / "a.geojson").write_text(text, encoding="utf-8")
    assert "Left out 1 of the features" in mesh_of(tmp_path / "a.geojson").notes[0]
    assert "Left out 1" in mesh_of(tmp_path / "a.geojson", where="name != 'x'").notes[0]
    mesh = mesh_of(tmp_path / "a.geojson", where="name = 'Général'")
    assert mesh.area == pytest.approx(km2(PARK), rel=1e-4)


def test_heights_winding_and_repeats(tmp_path):
    ring = [[10, 50, 7], [10, 50.2, 8], [10, 50.2, 8], [10.3, 50.2, 9], [10.3, 50, 7], [10, 50, 7]]
    file = tmp_path / "park.json"
    file.write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}), encoding="utf-16")
    mesh = mesh_of(file)
    assert mesh.area == pytest.approx(km2(PARK), rel=1e-4)
    assert "1 repeated point" in mesh.notes[0]


@pytest.mark.parametrize(
    ("text", "area"),
    [
        ("0 0\n10.5 0\n10.5 10\n0 10\n", 105),
        ("\ufeffMy park\r\nY;X\r\n0;0\r\n0;10,5\r\n\r\n10;10,5\r\n10;0\r\n", 105),
        ("x,y\n0,0\n9,0\n9,9\n0,9\n0,0\n2,2\n6,2\n6,6\n2,2\n", 73),
        ("x,y,ring\n0,0,a\n9,0,a\n9,9,a\n0,9,a\n2,2,b\n6,2,b\n6,6,b\n", 73),
    ],
)
def test_tables_of_vertices(tmp_path, text, area):
    (tmp_path / "park.csv").write_bytes(text.encode())
    assert mesh_of(tmp_path / "park.csv", crs="none").area == pytest.approx(area, rel=1e-4)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.geojson", '{"type": "Polygon", "coordinates": [[[0, 0], [1', "cannot read"),
        ("a.geojson", '{"type": "Point", "coordinates": [0, 0]}', "only points"),
        ("a.geojson", '{"type": "FeatureCollection", "features": []}', "no shapes"),
        ("a.csv", "x,y\n0,0\n1,1\n", "under three"),
        ("a.csv", "x,y\n0,0\n1,one\n2,0\n3,3\n", "line 3"),
        ("a.csv", "x,y\n0,0\n1,1\n2,0\n", "domain.crs"),
        ("a.pdf", "", r"not of a known kind.*\.csv.*\.msh"),
        ("a.csv", "x,y\n0,0\n1,\n2,0\n3,3\n", "line 3: a coordinate is missing"),
        *((f"a{suffix}", "junk", "domain.file") for suffix in (*DRIVERS, ".zip", ".kmz")),
    ],
)
def test_bad_files_get_one_line(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message) as caught:
        mesh_of(tmp_path / name)
    assert "\n" not in str(caught.value)


def test_own_island_and_sizes_in_the_wrong_unit():
    file = ROOT / "meshes" / "island.geojson"
    mesh = mesh_of(file, mesh_size=0.5)
    assert mesh.area == pytest.approx(km2(shapely.from_geojson(file.read_text())), rel=1e-4)
    assert quality(mesh)["holes"] == 1
    with pytest.raises(InputError, match=r"5\.8e\+08 nodes.*mesh_size = 0\.243.*km"):
        mesh_of(file, mesh_size=0.001)
    with pytest.raises(InputError, match=r"500 is too coarse.*try 0\.243"):
        mesh_of(file, mesh_size=500)


@pytest.mark.parametrize(
    ("name", "area", "size", "parts", "holes"),
    [
        pytest.param("craters_of_the_moon.geojson", 1878.770, 0.34, 2, 2, marks=pytest.mark.slow),
        ("grand_canyon_invalid.geojson", 4869.438, 0.56, 1, 0),
        pytest.param("isle_royale_islands.shp", 632.154, 0.195, 5, 0, marks=pytest.mark.slow),
        pytest.param(
            "isle_royale_park_webmercator.shp", 2232.900, 0.365, 1, 0, marks=pytest.mark.slow
        ),
        ("staten_island_feet.shp", 150.857, 0.096, 4, 0),
        pytest.param("us_virgin_islands.kml", 1898.094, 0.34, 2, 0, marks=pytest.mark.slow),
        ("wrangel_island.geojson", 7489.933, 0.67, 1, 0),
        pytest.param("yellowstone.geojson", 8857.467, 0.725, 1, 0, marks=pytest.mark.slow),
        pytest.param("zion.gpkg", 601.804, 0.19, 1, 0, marks=pytest.mark.slow),
    ],
)
def test_real_outlines(landscapes, name, area, size, parts, holes):
    mesh = mesh_of(landscapes / "outlines" / name, mesh_size=size)
    figures = quality(mesh)
    assert len(mesh.points) == pytest.approx(20_000, rel=0.05)
    assert mesh.area == pytest.approx(area, rel=0.005)
    assert (figures["parts"], figures["holes"], figures["non_delaunay_share"]) == (parts, holes, 0)
    # Explicit stages go as the root of the stiffness: under twice those of a disk, which has 7.5.
    assert stiffness(mesh).max() * size**2 < 4 * 7.5


@pytest.mark.parametrize("suffix", [".csv", ".geojson"])
def test_vertices_out_of_order_are_refused(suffix, tmp_path):
    xy, file = np.random.default_rng(0).uniform(10, 11, (60, 2)), tmp_path / f"fixes{suffix}"
    if suffix == ".csv":
        np.savetxt(file, xy, delimiter=",", header="lon,lat", comments="")
    else:
        saved(file, shapely.Polygon(xy))
    with pytest.raises(InputError, match="is a tangle"):
        mesh_of(file, crs="EPSG:4326")


def test_degrees_that_would_pass_for_km_get_a_note(tmp_path):
    park = saved(tmp_path / "park.geojson", shapely.box(10, 10, 11, 11))
    hole = [[10.1, 10.1], [10.9, 10.1], [10.5, 10.9]]
    refine = [{"centre": centre, "mesh_size": 5} for centre in ([10.5, 10.5], [-20, 3])]
    notes = mesh_of(park, mesh_size=10, holes=[hole], refine=refine).notes
    keys = [note.split(":")[0] for note in notes if "looks like lon/lat" in note]
    assert keys == ["domain.refine.0.centre", "domain.holes.0"]


@pytest.mark.parametrize(
    ("shape", "words"),
    [
        (
            shapely.box(0, 0, 10, 4) - shapely.box(5, 0.5, 5.01, 3.5),
            "thin hole 3 long at (5.005, 2)",
        ),
        (
            shapely.box(0, 0, 4, 4) | shapely.box(4.2, 0, 10, 4) | shapely.box(3, 2, 7, 2.1),
            "narrow neck at (4.1, 2.05)",
        ),
    ],
)
def test_a_slit_that_is_filled_and_a_neck_that_is_widened_are_named(tmp_path, shape, words):
    (tmp_path / "land.geojson").write_text(shapely.to_geojson(shape))
    mesh = build_mesh(Domain(file=tmp_path / "land.geojson", crs="none", mesh_size=0.5))
    assert words in " ".join(mesh.notes)
