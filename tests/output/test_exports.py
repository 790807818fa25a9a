import csv
import json

import numpy as np
import pyproj
import pytest
import rasterio
import shapely
from analysis.synthetic import bumps, interval, square, state_of, territories_of
from pyogrio.raw import read

from fem_territory.analysis.partition import inner_point
from fem_territory.files.folder import ResultsFolder
from fem_territory.output.exports import write_exports

NAMES = ("=1+1", '<b>"Lamar", Ø</b>', "gone")
PACKS = [*bumps([(-2, 1), (2, 0)]), lambda x, y: 0.0]


def plane(lon, lat):
    return pyproj.CRS(f"+proj=laea +lat_0={lat} +lon_0={lon} +datum=WGS84 +units=km").to_wkt()


def export(path, mesh, packs=PACKS):
    state = state_of(mesh, packs, lambda x, y=0: 20 + x + 2 * y, names=NAMES[: len(packs)])
    found = territories_of(state)
    rows = found.summary()["packs"]
    rows[0].update(faber_krahn_ratio=1.25, minimal_area=np.inf)
    with ResultsFolder(path) as folder:
        write_exports(folder, state, found, rows)
    return found


def table(path):
    with (path / "territories.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def features(path):
    found = json.loads((path / "territories.geojson").read_text(encoding="utf-8"))["features"]
    return [(item["properties"], shapely.geometry.shape(item["geometry"])) for item in found]


def test_plain_plane(tmp_path):
    found = export(tmp_path, square(20))
    assert {path.name for path in tmp_path.glob("[!.]*")} == {
        "territories.csv",
        "territories.geojson",
    }
    rows = table(tmp_path)
    assert [row["name"] for row in rows] == ["'=1+1", *NAMES[1:]]
    assert [row["neighbours"] for row in rows] == ["1", "0", ""]
    assert [row["neighbour_names"] for row in rows] == [NAMES[1], "'=1+1", ""]
    assert list(rows[0])[-1] == "neighbour_names"
    assert [one["neighbour_names"] for one, _ in features(tmp_path)] == [NAMES[1], NAMES[0]]
    assert [row["faber_krahn_ratio"] for row in rows] == ["1.25", "", ""]
    for (properties, shape), pack in zip(features(tmp_path), found.packs[:2], strict=True):
        assert properties["name"] == pack.name
        assert shape.equals(pack.polygon)


def test_interval(tmp_path):
    export(tmp_path, interval(), [lambda x: 6 - x, lambda x: 4 + x])
    assert [float(row["territory_length"]) for row in table(tmp_path)] == pytest.approx([6, 4])


@pytest.mark.parametrize(
    ("lon", "lat", "parts"), [(-110.5, 44.6, 2), (179.99, 71, 5), (-180, -17, 5), (0, 89.99, None)]
)
def test_geojson_follows_rfc_7946(tmp_path, lon, lat, parts):
    """The antimeridian cuts both territories, and with the hole it cuts the eastern in three."""
    mesh = square(20, jitter=0, keep=lambda x, y: np.hypot(x, y + 3) > 1, crs=plane(lon, lat))
    found = export(tmp_path, mesh)
    back = pyproj.Transformer.from_crs("EPSG:4326", mesh.crs, always_xy=True)
    shapes = [shape for _, shape in features(tmp_path)]
    assert parts in (None, shapely.get_num_geometries(shapes).sum())
    for shape, pack in zip(shapes, found.packs[:2], strict=True):
        assert shape.is_valid
        assert shapely.box(-180, -90, 180, 90).covers(shape)
        assert all(part.exterior.is_ccw for part in shapely.get_parts(shape))
        area, _ = pyproj.Geod(ellps="WGS84").geometry_area_perimeter(shape)
        assert area / 1e6 == pytest.approx(pack.territory_area, rel=1e-4)
        place = back.transform(*inner_point(pack.polygon), direction="INVERSE")
        assert shape.contains(shapely.Point(place))


def test_geopackage_and_geotiff_are_in_the_right_place(tmp_path):
    mesh = square(20, jitter=0, keep=lambda x, y: (x < 3) | (y < 3), crs=plane(-110.5, 44.6))
    found = export(tmp_path, mesh)
    to_plane = pyproj.Transformer.from_crs("EPSG:4326", mesh.crs, always_xy=True)
    from_mesh = pyproj.Transformer.from_crs(mesh.crs, "EPSG:4326", always_xy=True)

    meta, _, shapes, columns = read(tmp_path / "territories.gpkg", layer="territories")
    columns = dict(zip(meta["fields"], columns, strict=True))
    assert columns["name"].tolist() == list(NAMES[:2])
    assert columns["faber_krahn_ratio"] == pytest.approx([1.25, np.nan], nan_ok=True)
    to_lon_lat = pyproj.Transformer.from_crs(meta["crs"], "EPSG:4326", always_xy=True)
    for row, shape in enumerate(shapely.from_wkb(shapes)):
        place = to_lon_lat.transform(*shape.centroid.coords[0])
        assert place == pytest.approx((columns["centroid_lon"][row], columns["centroid_lat"][row]))
        # No round trip, on which older PROJ is off by half a millimetre.
        assert place == pytest.approx(from_mesh.transform(*found.packs[row].centroid), abs=1e-10)

    with rasterio.open(tmp_path / "densities.tif") as raster:
        assert raster.descriptions == ("prey", "predators", *NAMES)
        to_lon_lat = pyproj.Transformer.from_crs(raster.crs, "EPSG:4326", always_xy=True)
        bands = raster.read(masked=True)
        rows, cols = np.indices(raster.shape).reshape(2, -1)
        x, y = to_plane.transform(*to_lon_lat.transform(*raster.xy(rows, cols)))
        pixel = raster.res[0] * raster.res[1]
    prey = bands[0].ravel()
    assert (prey.mask == ((x > 3) & (y > 3))).all()
    assert np.abs(prey - (20 + x + 2 * y)).max() < 1e-5
    assert bands[2].sum() * pixel == pytest.approx(found.packs[0].total, rel=1e-3)


def test_no_territories_still_gives_files_that_open(tmp_path):
    export(tmp_path, square(10, crs=plane(10, 50)), [lambda x, y: 1.0] * 2)
    assert features(tmp_path) == []
    assert len(read(tmp_path / "territories.gpkg")[2]) == 0
