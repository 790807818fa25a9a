import numpy as np
import pyogrio
import pyproj
import pytest
import rasterio
import rasterio.features
import shapely
from rasterio import Affine

from fem_territory.domain.build import build_mesh
from fem_territory.domain.mesh import Nodes
from fem_territory.habitat import grid, raster
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Domain

UNIT = Affine(1, 0, 0, 0, -1, 10)
STRIPES = np.tile([11, 11, 11, 11, 42, 42, 42, 95, 95, 95], (10, 1)).astype("uint8")


@pytest.fixture
def saved(tmp_path):
    def save(values, transform=UNIT, name="grid.tif", mask=None, scales=None, **options):
        height, width = values.shape
        with rasterio.open(
            tmp_path / name,
            "w",
            **{"height": height, "width": width, "count": 1, "dtype": values.dtype},
            transform=transform,
            **options,
        ) as file:
            file.write(values, 1)
            if mask is not None:
                file.write_mask(mask)
            if scales is not None:
                file.scales = scales
        return tmp_path / name

    return save


@pytest.fixture
def means(habitat):
    def find(mesh, path, **keys):
        found = habitat(mesh, {"diffusion": {"raster": path, **keys}})
        return found.diffusion[0][:, 0], found

    return find


def centroids(mesh):
    return mesh.points[mesh.cells].mean(axis=1).T


@pytest.mark.parametrize("name", ["grid.tif", "grid.asc"])
def test_classes_are_mapped_before_they_are_averaged(means, box, saved, name):
    path, classes = saved(STRIPES, name=name), {11: 0, 42: 100, 95: 1}
    mesh = box(cuts=10)
    x, _ = centroids(mesh)
    values, found = means(mesh, path, classes=classes)
    np.testing.assert_array_equal(values, np.select([x < 4, x < 7], [0, 100], 1))
    assert found.notes == ()
    # The mean code of a large cell is no class. Samples lie 2/3 pixel apart or less, which puts
    # each of the two jumps of about 100 within 2/9 pixel, of the 10 across, of its place.
    coarse = means(box(cuts=1), path, classes=classes)[0].mean()
    assert coarse == pytest.approx(30.3, abs=(100 + 99) * 2 / 9 / 10)


def test_cell_means_match_exact_overlaps(means, box, saved):
    values = np.random.default_rng(0).integers(0, 2, (50, 50)).astype("uint8")
    path, mesh = saved(values, Affine(0.2, 0, 0, 0, -0.2, 10)), box((0.3, 0.1), (9.7, 9.4), cuts=7)
    row, column = np.nonzero(values)
    ones = shapely.union_all(
        shapely.box(column / 5, (49 - row) / 5, (column + 1) / 5, 10 - row / 5)
    )
    exact = shapely.area(shapely.intersection(shapely.polygons(mesh.points[mesh.cells]), ones))
    found = means(mesh, path, classes={0: 0, 1: 1})[0]
    assert abs(found - exact / mesh.cell_areas).max() < 0.05
    assert found @ mesh.cell_areas == pytest.approx(exact.sum(), rel=0.005)


def test_unmapped_classes(means, box, saved):
    path = saved(STRIPES)
    with pytest.raises(InputError, match=r"prey.diffusion: .*\(11, 95\) on 70% of"):
        means(box(), path, classes={42: 1})
    values, found = means(box(), path, classes={42: 1}, default=2)
    assert values.mean() == pytest.approx(1.7)
    assert found.facts["prey.diffusion"]["unmapped_area"] == pytest.approx(70)
    assert found.facts["prey.diffusion"]["unmapped_classes"] == [11, 95]


def test_mappings(means, habitat, box, saved):
    path = saved(STRIPES)
    assert set(means(box(), path, scale=2, offset=-22)[0]) == {0, 62, 168}
    assert set(means(box(), path, table=[[32, 1], [52, 3]])[0]) == {1, 2, 3}
    with pytest.raises(InputError, match=r"value 11 in grid.tif gives the rate -1 near x = "):
        means(box(cuts=1), path, offset=-12)
    endless = {"raster": path, "classes": {11: 0, 42: 1, 95: np.inf}}
    assert habitat(box(), {"capacity": endless}).rates.capacity[[0, 10, 20], 0].tolist() == [
        0,
        1,
        np.inf,
    ]
    with pytest.raises(InputError, match=r"prey.growth: is inf"):
        habitat(box(), {"growth": endless})
    assert set(means(box(), saved(STRIPES, scales=[0.5]))[0]) == {5.5, 21, 47.5}


def test_every_pixel_counts(box):
    class Tilted:
        def positions(self, points):
            return points @ np.array([[9.0, 4.0], [-4.0, 9.0]]) + 100

    samples = np.hstack([xy for *_, xy in raster._Sampler(Tilted(), box(cuts=7)).batches()])
    corners = shapely.Polygon(Tilted().positions(np.array([[0, 0], [10, 0], [10, 10], [0, 10]])))
    i, j = np.mgrid[:300, :300].reshape(2, -1)
    whole = shapely.contains_xy(corners.buffer(-0.71), i + 0.5, j + 0.5)
    assert set(zip(i[whole], j[whole], strict=True)) <= set(zip(*samples.astype(int), strict=True))


@pytest.mark.parametrize("how", ["nodata", "nan", "mask"])
def test_gaps_follow_the_rule(means, box, saved, how):
    values = STRIPES.astype("float32")
    values[:, :2] = np.nan if how == "nan" else -9999
    options = {"nodata": {"nodata": -9999}, "nan": {}, "mask": {"mask": values > 0}}[how]
    path, mesh = saved(values[:, :8], **options), box()
    x, _ = centroids(mesh)
    nearest, found = means(mesh, path)
    np.testing.assert_array_equal(nearest, np.select([x < 4, x < 7], [11, 42], 95))
    facts = found.facts["prey.diffusion"]
    assert (facts["nodata_area"], facts["off_grid_area"]) == pytest.approx((20, 20))
    assert "no data on 20% of the region and does not reach 20%" in found.notes[0]
    filled, _ = means(mesh, path, nodata=5)
    np.testing.assert_array_equal(filled, np.where(abs(x - 5) > 3, 5, nearest))
    with pytest.raises(InputError, match="no data on 20%"):
        means(mesh, path, nodata="error")


@pytest.mark.parametrize(
    ("crs", "west"), [("EPSG:4326", -180), ("EPSG:4326", 0), ("EPSG:3857", -180)]
)
def test_a_world_map_across_the_antimeridian(means, box, saved, crs, west):
    """The east is 3 and the west 1, and the meridian halves a column of cells."""
    unit = 1 if crs == "EPSG:4326" else 6378137 * np.pi / 180
    east = (west + np.arange(360) + 0.5) % 360 > 180
    values = np.tile(np.where(east, 3.0, 1.0), (180, 1))
    path = saved(values, Affine(unit, 0, west * unit, 0, -unit, 90 * unit), crs=crs)
    mesh = box((-50, -50), (50, 50), cuts=5, origin=(180, 50))
    x, _ = centroids(mesh)
    found, _ = means(mesh, path, nodata="error")
    np.testing.assert_array_equal(found[abs(x) > 10], 2 + np.sign(x[abs(x) > 10]))
    assert found.mean() == pytest.approx(2)


def test_a_rotated_grid_in_feet(means, box, saved):
    mesh = box((-1, -1), (1, 1), cuts=8, origin=(-74.15, 40.58))
    to_feet = pyproj.Transformer.from_crs(mesh.crs, 2263)
    x0, y0 = to_feet.transform(0, 0)
    column, row = np.meshgrid(*[np.arange(400) + 0.5] * 2)
    east = 24 * (column - 200) + 18 * (row - 200)
    path = saved(1e4 + east, Affine(24, 18, x0 - 8400, 18, -24, y0 + 1200))
    with pytest.raises(InputError, match=r"prey.diffusion.crs: .*does not state"):
        means(mesh, path)
    expected = 1e4 + to_feet.transform(*centroids(mesh))[0] - x0
    np.testing.assert_allclose(means(mesh, path, crs=2263)[0], expected, atol=1)
    with pytest.raises(InputError, match="misses the region"):
        means(mesh, path, crs=32618, nodata=1)


def test_only_small_windows_of_a_huge_raster_are_read(means, box, tmp_path, monkeypatch):
    path, size = tmp_path / "huge.tif", 200_000  # 40 GB, were it not sparse.
    options = {"tiled": True, "blockxsize": 1024, "blockysize": 1024, "sparse_ok": True}
    pixels = Affine(0.02, 0, 0, 0, -0.02, 10)
    with rasterio.open(path, "w", "GTiff", size, size, 1, None, pixels, "uint8", **options) as file:
        file.write(np.kron(STRIPES, np.ones((50, 50), "uint8")), 1, window=((0, 500), (0, 500)))
    windows, read = [], rasterio.DatasetReader.read

    def spy(self, band, window, masked):
        windows.append(window)
        return read(self, band, window=window, masked=masked)

    monkeypatch.setattr(rasterio.DatasetReader, "read", spy)
    monkeypatch.setattr(grid, "WINDOW_PIXELS", 50_000)
    assert means(box(), path)[0].mean() == pytest.approx(STRIPES.mean())
    assert np.max(windows) == 500 and np.diff(windows).prod(axis=1).max() <= 50_000
    monkeypatch.setattr(raster, "_MOST_SAMPLES", 50_000)
    values, found = means(box(), path)
    assert values.mean() == pytest.approx(STRIPES.mean()) and "regular sample" in found.notes[0]


def test_refusals(means, box, line, saved, tmp_path):
    with pytest.raises(InputError, match="needs a 2D region"):
        means(line, saved(STRIPES))
    with pytest.raises(InputError, match=r"band: .* has 1 band"):
        means(box(), saved(STRIPES), band=2)
    with pytest.raises(InputError, match="not on a map"):
        means(box(), saved(STRIPES, crs="EPSG:32612"))
    with pytest.raises(InputError, match="no data on 100%"):
        means(box(), saved(0 * STRIPES, nodata=0))
    cut = saved(np.ones((100, 100)))
    cut.write_bytes(cut.read_bytes()[:1000])
    (tmp_path / "notes.tif").write_text("not a raster")
    for path in (cut, tmp_path / "notes.tif"):
        with pytest.raises(InputError, match="raster: cannot read"):
            means(box(), path)


def pixels_inside(outline, path):
    """The values whose pixel centres lie within an outline, by GDAL's own rasteriser."""
    meta, _, wkb, _ = pyogrio.raw.read(outline)
    with rasterio.open(path) as file:
        move = pyproj.Transformer.from_crs(meta["crs"], file.crs.to_wkt(), always_xy=True)
        shapes = shapely.transform(shapely.from_wkb(wkb), move.transform, interleaved=False)
        return file.read(1)[~rasterio.features.geometry_mask(shapes, file.shape, file.transform)]


def test_land_cover_of_zion(habitat, landscapes):
    outline, path = landscapes / "outlines/zion.gpkg", landscapes / "rasters/zion_nlcd2011.tif"
    codes = pixels_inside(outline, path)
    mesh = build_mesh(Domain(file=outline, mesh_size=0.5))
    found = habitat(mesh, {"growth": {"raster": path, "classes": {42: 1}, "default": 0}})
    evergreen = Nodes(mesh).weights @ found.rates.arrays["growth"][:, 0] / mesh.area
    assert len(codes) == 605_466
    assert evergreen == pytest.approx((codes == 42).mean(), rel=0.005)
    assert found.facts["prey.growth"]["unmapped_classes"] == sorted({*codes.tolist()} - {42})
    assert found.facts["prey.growth"]["nodata_area"] == 0


def test_elevation_of_isle_royale(habitat, landscapes):
    outline = landscapes / "outlines/isle_royale_islands.shp"
    path = landscapes / "rasters/isle_royale_dem_60m.tif"
    heights = pixels_inside(outline, path)
    mesh = build_mesh(Domain(file=outline, mesh_size=0.5))
    found = habitat(mesh, {"capacity": {"raster": path, "offset": -182}})
    above_lake = Nodes(mesh).weights @ found.rates.capacity[:, 0] / mesh.area
    assert above_lake == pytest.approx(np.nanmean(heights) - 182, rel=0.005)
    assert 0 < found.facts["prey.capacity"]["nodata_area"] < 0.005 * mesh.area
    assert found.facts["prey.capacity"]["off_grid_area"] == 0
