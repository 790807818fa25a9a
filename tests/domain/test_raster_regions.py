"""The ground on which a raster has data, as a region."""

import numpy as np
import pytest
import shapely

from fem_territory import Domain, InputError, Layer
from fem_territory.domain.build import build_mesh
from fem_territory.domain.outline import read_outline
from fem_territory.domain.plane import import_rasterio
from fem_territory.domain.rasters import ground

X, Y = np.meshgrid(np.arange(90) + 0.5, np.arange(80) + 0.5)
RADII = np.hypot(X - 45.2, Y - 39.7)


def raster(path, mask, crs="EPSG:32612", pixel=100.0, corner=(497_000, 4_400_000)):
    rasterio = import_rasterio()
    place = rasterio.Affine(pixel, 0, corner[0], 0, -pixel, corner[1])
    size = {"height": mask.shape[0], "width": mask.shape[1], "count": 1, "dtype": "int16"}
    with rasterio.open(path, "w", crs=crs, transform=place, nodata=-1, **size) as file:
        file.write(np.where(mask, 7, -1).astype("int16"), 1)
    return path


def outline(path):
    return shapely.union_all(read_outline(Layer(file=path), "domain", [])[0])


@pytest.mark.parametrize("most_pixels", [2**25, 2000])
def test_a_round_island_has_the_area_and_shore_of_a_circle(tmp_path, monkeypatch, most_pixels):
    monkeypatch.setattr(ground, "_MOST_PIXELS", most_pixels)
    monkeypatch.setattr(ground, "_WINDOW", 1000)
    shape = outline(raster(tmp_path / "dem.tif", (RADII < 35) & (RADII > 12)))
    assert shape.area == pytest.approx(np.pi * (3500**2 - 1200**2), rel=0.01)
    # The pixels' own staircase is 27% too long.
    assert shape.length == pytest.approx(2 * np.pi * (3500 + 1200), rel=0.02)
    assert shape.centroid.coords[0] == pytest.approx((501_520, 4_396_030), abs=70)


def test_cells_finer_than_pixels_follow_no_staircase(tmp_path):
    mesh = build_mesh(Domain(file=raster(tmp_path / "dem.tif", RADII < 9), mesh_size=0.05))
    shore = np.linalg.norm(np.diff(mesh.points[mesh.boundary_vertices], axis=1), axis=2).sum()
    assert shore == pytest.approx(2 * np.pi * 0.9, rel=0.02)


def test_square_corners_and_thin_spits_stay(tmp_path):
    mask = (X < 30) | (Y < 20) | ((Y == 50.5) & (X < 60))
    assert outline(raster(tmp_path / "dem.tif", mask)).area == pytest.approx(1e4 * mask.sum())


def test_a_raster_in_degrees_has_its_area_on_the_globe(tmp_path):
    from pyproj import Geod

    file = raster(tmp_path / "dem.tif", X > 0, "EPSG:4326", 0.01, (10, 61))
    mesh = build_mesh(Domain(file=file, mesh_size=10))
    box = shapely.segmentize(shapely.box(10, 60.2, 10.9, 61), 0.01)
    assert mesh.area == pytest.approx(
        Geod(ellps="WGS84").geometry_area_perimeter(box)[0] / 1e6, 1e-4
    )
    assert "Every pixel of dem.tif has data" in mesh.notes[0]


def test_speckled_ground_is_valid(tmp_path):
    mask = np.random.default_rng(0).random(X.shape) < 0.8
    polygons, _ = read_outline(Layer(file=raster(tmp_path / "a.tif", mask)), "domain", [])
    assert shapely.MultiPolygon(polygons).is_valid
    assert sum(shapely.area(polygons)) == pytest.approx(1e4 * mask.sum(), rel=0.05)


def test_bad_rasters_get_one_line(tmp_path):
    with pytest.raises(InputError, match=r"domain\.file: a\.tif has no pixel with data"):
        build_mesh(Domain(file=raster(tmp_path / "a.tif", X < 0)))
    with pytest.raises(InputError, match=r"domain\.crs: b\.tif does not state"):
        build_mesh(Domain(file=raster(tmp_path / "b.tif", X > 0, None)))
    assert build_mesh(Domain(file=tmp_path / "b.tif", crs="none", mesh_size=3e3)).crs is None
    with pytest.raises(InputError, match=r"domain\.where: does not apply"):
        build_mesh(Domain(file=tmp_path / "b.tif", where="a = 1"))
    (tmp_path / "c.tif").write_text("no raster")
    with pytest.raises(InputError, match=r"domain\.file: cannot read c\.tif"):
        build_mesh(Domain(file=tmp_path / "c.tif"))
