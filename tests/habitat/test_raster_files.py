"""Formats, the files beside them, and their marks of missing data."""

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
from rasterio import Affine
from rasterio.control import GroundControlPoint
from rasterio.enums import ColorInterp

from fem_territory.domain.rasters.raster_files import staged
from fem_territory.habitat.grid import open_grid
from fem_territory.habitat.raster import cell_means
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Raster

PIXELS = Affine(1, 0, 10, 0, -1, 42)
VALUES = np.array([[10, 20, 30], [40, 50, 60]], "uint8")
GAP = VALUES == 20
HOLED = np.where(GAP, np.nan, VALUES)
VRT = """<VRTDataset rasterXSize="3" rasterYSize="2"><GeoTransform>10,1,0,42,0,-1</GeoTransform>
<Metadata><MDI key="INTERNAL_MASK_FLAGS_1">2</MDI></Metadata><VRTRasterBand dataType="Byte">
<SimpleSource><SourceFilename>{}</SourceFilename></SimpleSource></VRTRasterBand></VRTDataset>"""


@pytest.fixture
def saved(tmp_path):
    def save(*bands, name="grid.tif", edit=lambda file: None, **options):
        stack = np.stack(bands or [VALUES])
        options = {"driver": "GTiff", "transform": PIXELS, "dtype": stack.dtype, **options}
        with rasterio.open(
            tmp_path / name, "w", width=3, height=2, count=len(stack), **options
        ) as f:
            edit(f)
            f.write(stack)
        return tmp_path / name

    return save


@pytest.fixture
def mesh(box):
    return box((10, 40), (13, 42), cuts=6)


@pytest.fixture
def read(mesh):
    """Gives the values near the upper left corner of each pixel, where a shift would show."""

    def at(path, **keys):
        points = np.reshape(np.meshgrid([10.1, 11.1, 12.1], [41.9, 40.9]), (2, -1)).T
        with open_grid(Raster(raster=path, **{"crs": "none", **keys}), mesh, "key") as grid:
            return grid.look_up(*grid.positions(points).T)[0].reshape(2, 3)

    return at


@pytest.fixture
def notes(mesh):
    return lambda path, **keys: " ".join(cell_means(Raster(raster=path, **keys), mesh, "k").notes)


@pytest.mark.parametrize(
    ("driver", "suffix"),
    [
        *[("HFA", "img"), ("ENVI", "dat"), ("EHdr", "bil"), ("RRASTER", "grd"), ("RST", "rst")],
        *[("SAGA", "sdat"), ("GPKG", "gpkg"), ("PNG", "png"), ("BMP", "bmp"), ("GIF", "gif")],
        *[("JP2OpenJPEG", "jp2"), ("GRIB", "grb2"), ("XYZ", "xyz"), ("netCDF", "nc")],
        *[("GSAG", "grd"), ("GSBG", "grd"), ("PCRaster", "map"), ("BT", "bt")],
    ],
)
def test_formats_under_an_odd_name(saved, read, tmp_path, driver, suffix):
    options = {
        "JP2OpenJPEG": {"reversible": True, "quality": 100},
        "GRIB": {"data_encoding": "JPEG2000"},
        "netCDF": {"format": "NC4"},
        "HFA": {"use_spill": True},
        "PNG": {"worldfile": True},
    }.get(driver, {})
    source = saved(VALUES.astype("float32" if driver in ("PCRaster", "BT") else "uint8"), crs=4326)
    rasterio.shutil.copy(source, tmp_path / f"copy.{suffix}", driver=driver, **options)
    folder, stem = tmp_path / "zip:a!b #1", "forêt 50% {\"a\": 'b'}?"
    folder.mkdir()
    for file in tmp_path.glob("copy.*"):
        if file.name != "copy.png.aux.xml":
            file.rename(folder / file.name.replace("copy", stem))
    before = sorted(folder.iterdir())
    np.testing.assert_array_equal(read(folder / f"{stem}.{suffix}"), VALUES)
    assert sorted(folder.iterdir()) == before


@pytest.mark.parametrize("kind", ["uint8", "int16", "float32"])
@pytest.mark.parametrize(("count", "place"), [(2, 1), (2, 0), (3, 2), (5, 4)])
def test_alpha_bands_count_beside_nodata(saved, read, kind, count, place):
    bands, colours = [VALUES.astype(kind)] * count, [ColorInterp.undefined] * count
    bands[place], colours[place] = (100 * ~GAP).astype(kind), ColorInterp.alpha
    path = saved(*bands, nodata=60, edit=lambda file: setattr(file, "colorinterp", colours))
    np.testing.assert_array_equal(
        read(path, band=1 + (place == 0)), np.where(HOLED < 60, HOLED, np.nan)
    )


@pytest.mark.parametrize("internal", [True, False])
def test_masks_count_beside_nodata(saved, read, internal):
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal):
        path = saved(nodata=60, edit=lambda file: file.write_mask(~GAP))
    np.testing.assert_array_equal(read(path), np.where(HOLED < 60, HOLED, np.nan))


def test_nodata_of_one_band_beside_the_file(saved, read):
    path = saved(VALUES, VALUES)
    path.with_name("grid.tif.aux.xml").write_bytes(
        b'<?xml version="1.0"?>'
        b'<PAMDataset><Metadata domain="OVERVIEWS"><MDI key="OVERVIEW_FILE">old.ovr</MDI>'
        b'</Metadata><PAMRasterBand band="2"><Description>For\xeat</Description>'
        b"<NoDataValue>20</NoDataValue></PAMRasterBand></PAMDataset>"
    )
    with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"):
        np.testing.assert_array_equal([read(path), read(path, band=2)], [VALUES, HOLED])


def test_transparent_colours(saved, read):
    colours = {i: (i, i, i, 255 * (i not in (0, 20))) for i in range(61)}
    path = saved(name="grid.png", driver="PNG", edit=lambda file: file.write_colormap(1, colours))
    np.testing.assert_array_equal(read(path), HOLED)


@pytest.mark.parametrize(
    ("fill", "nodata", "cause"),
    [
        *[(-np.inf, None, "infinite"), (np.inf, -9999, "infinite"), (9.97e36, None, "beyond")],
        *[(-3.4028235e38, -3.4e38, ""), (-9999.9, -9999.9, "region;")],
    ],
)
def test_fill_values(saved, read, notes, fill, nodata, cause):
    path = saved(np.where(GAP, fill, HOLED).astype("float32"), nodata=nodata)
    np.testing.assert_array_equal(read(path), HOLED)
    note = notes(path, table=[[0, 0], [60, 1]])
    assert "no data on 16.7%" in note and cause in note


def test_a_likely_fill_value_is_named(saved, notes):
    table = [[0, 0], [60, 1]]
    assert "pixels of -9999" in notes(saved(np.where(GAP, -9999, HOLED)), table=table)
    assert "pixels of 255" in notes(saved(np.where(GAP, 255, VALUES)))
    assert not notes(saved(np.where(GAP, 255, 4 * VALUES)))
    assert not notes(saved(255 * GAP.astype("uint8")))


def test_other_bands_and_pages_are_named(saved, read, notes):
    picture = saved(VALUES, VALUES, VALUES)
    assert "3 bands, and only the first, its red, is used" in notes(picture)
    assert not notes(picture, band=1)
    with pytest.raises(InputError, match="has no variables"):
        read(picture, variable="deer")
    saved(name="pages.tif")
    pages = saved(2 * VALUES, name="pages.tif", append_subdataset=True)
    assert "has 2 pages" in notes(pages) and not notes(pages, variable="1")
    np.testing.assert_array_equal([read(pages), read(pages, variable="2")], [VALUES, 2 * VALUES])


def test_tables_of_a_geopackage(saved, read):
    for factor, table in enumerate(["deer", "snow"], start=1):
        options = {"raster_table": table, "append_subdataset": factor > 1, "crs": 4326}
        path = saved(factor * VALUES.astype("float32"), name="a.gpkg", driver="GPKG", **options)
    np.testing.assert_array_equal(read(path, variable="snow"), 2 * VALUES)
    with pytest.raises(InputError, match="holds deer, snow; choose"):
        read(path)


def test_georeference(saved, read):
    points = saved(crs=4326, edit=lambda file: file.update_tags(AREA_OR_POINT="Point"))
    np.testing.assert_array_equal(read(points), VALUES)
    corners = [GroundControlPoint(r, c, 10 + c, 42 - r) for r, c in [(0, 0), (0, 3), (2, 0)]]
    with pytest.raises(InputError, match="control points"):
        read(saved(transform=None, gcps=corners, crs=4326))


@pytest.mark.parametrize(("driver", "name"), [("GTiff", "grid.tif"), ("EHdr", "grid.bil")])
def test_a_coordinate_system_named_in_a_code_page(saved, read, tmp_path, driver, name):
    wkt = pyproj.CRS("+proj=laea +datum=WGS84").to_wkt("WKT1_GDAL").replace("unknown", "RXseau", 1)
    path = saved(name=name, driver=driver, crs=wkt)
    for file in tmp_path.iterdir():
        file.write_bytes(file.read_bytes().replace(b"RXseau", b"R\xe9seau"))
    np.testing.assert_array_equal(read(path), VALUES)
    with pytest.raises(InputError, match=r"is in R.seau, but the region is not on a map"):
        read(path, crs=None)


@pytest.mark.parametrize("name", ["link.vrt", "link.tif", "link.asc", "link.nc"])
def test_a_file_that_points_at_another_is_refused(saved, read, tmp_path, name):
    (tmp_path / name).write_text(VRT.format(saved()))
    with pytest.raises(InputError, match=rf"cannot read {name} \(it is not in a format that"):
        read(tmp_path / name)


def test_pointers_beside_or_inside_a_raster_are_not_followed(saved, read, tmp_path):
    path, pointer = saved(), VRT.format(other := saved(0 * VALUES, name="other.tif"))
    for name in ("grid.tif.ovr", "grid.aux"):
        (tmp_path / name).write_text(pointer)
    with staged(path, "key") as shown:
        assert list(shown.parent.iterdir()) == [shown]
    (tmp_path / "grid.tif.msk").write_text(pointer)
    with pytest.raises(InputError, match=r"mask grid.tif.msk is not a TIFF"):
        read(path)
    tagged = saved(name="a.tif", edit=lambda f: f.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=other))
    grib = tmp_path / "a.grb2"
    rasterio.shutil.copy(saved(name="b.tif", crs=4326), grib, "GRIB", data_encoding="JPEG2000")
    grib.write_bytes(grib.read_bytes().replace(b"\xff\x4f\xff\x51", b"<VRT"))
    for path in (tagged, grib):
        with pytest.raises(InputError, match="may point at other files"):
            read(path)


def test_a_folder_or_a_header_is_refused(saved, read, tmp_path):
    with pytest.raises(InputError, match="only describes a raster"):
        read(saved(name="a.bil", driver="EHdr", crs=4326).with_suffix(".prj"))
    with pytest.raises(InputError, match="is a folder; export"), staged(tmp_path, "key"):
        pass


@pytest.mark.parametrize(("driver", "name"), [("ENVI", "a.dat"), ("RRASTER", "a.grd")])
def test_a_file_that_was_cut_short_is_refused(saved, read, driver, name):
    path = saved(name=name, driver=driver)
    path.with_name(name.replace("grd", "gri")).write_bytes(VALUES.tobytes()[:-1])
    with pytest.raises(InputError, match="shorter than its header says"):
        read(path)


def test_gaps_in_a_list_of_points_are_never_zero(read, tmp_path):
    path = tmp_path / "points.csv"
    rows = "x,y,z\n10.5,41.5,0\n{}12.5,41.5,30\n10.5,40.5,40\n11.5,40.5,50\n12.5,40.5,60\n"
    path.write_text(rows.format("11.5,41.5,nan\n"), "utf-16", newline="\r")
    np.testing.assert_array_equal(read(path), [[0, np.nan, 30], [40, 50, 60]])
    for gap, message in ("11.5,41.5,NA\n", "line 3 has text"), ("", "lacks some points"):
        path.write_text(rows.format(gap))
        np.testing.assert_array_equal(read(path), [[0, np.nan, 30], [40, 50, 60]])
        with pytest.raises(InputError, match=message):
            read(path.rename(tmp_path / "points.other"))


def test_marks_that_a_conversion_left_as_tags(saved, read, notes):
    def tagged(kind="uint8", **tags):
        return saved(VALUES.astype(kind), edit=lambda file: file.update_tags(**tags))

    np.testing.assert_array_equal(read(tagged(_FillValue="20")), HOLED)
    assert np.isnan(read(tagged(valid_range="0, 45"))).tolist() == (VALUES > 45).tolist()
    assert "in its tags. They are used as data" in notes(tagged("float32", valid_range="0, 45"))
    assert "scale_factor = 0.01, which is not applied" in notes(tagged(scale_factor="0.01"))
    assert not notes(tagged(scale_factor="0.01"), scale=0.01)
    assert not notes(tagged(scale_factor="1", add_offset="0", valid_range="0, 99"))
    path = saved(name="a.dat", driver="ENVI")
    with path.with_suffix(".hdr").open("a") as header:
        header.write("reflectance scale factor = 100\n")
    assert "reflectance_scale_factor = 100" in notes(path, crs="none")


def test_a_fourth_band_of_bytes_is_named_where_it_hides_pixels(saved, notes):
    path = saved(VALUES, VALUES, VALUES, VALUES * ~GAP)
    assert "16.7% of the region (counting pixels that are transparent in band 4)" in notes(path)


@pytest.mark.parametrize("version", ["WKT1_ESRI", "WKT2_2019"])
def test_a_prj_beside_a_tiff(saved, box, version):
    path = saved()
    path.with_suffix(".prj").write_text(pyproj.CRS(4326).to_wkt(version))
    means = cell_means(Raster(raster=path), box(cuts=1, origin=(11.5, 40.5)), "key").values
    assert means == pytest.approx(50)
