import numpy as np
import pyproj
import pytest

from fem_territory.domain.rasters.ascii_grid import tidy_copy
from fem_territory.habitat.grid import open_grid
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Raster

GRID = """\
ncols 3
nrows 2
xllcorner -0.5
yllcorner 1000.25
cellsize 2.5
NODATA_value -9999
-9999 2.25 1200.5
5 -9999 7.125
"""
GRASS = """\
north: 1005.25
south: 1000.25
east: 7
west: -0.5
rows: 2
cols: 3
* 2.25 1200.5
5 * 7.125
"""


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "grid.asc"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def read(path, mesh):
    with open_grid(Raster(raster=path), mesh, "key") as grid:
        rows, columns = np.mgrid[:2, :3].reshape(2, -1) + 0.5
        return grid.bounds.tolist(), grid.look_up(columns, rows)[0]


@pytest.mark.parametrize(
    "content",
    [
        GRID,
        *(GRID.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be")),
        *(GRID.replace("\n", end) for end in ("\r\n", "\r", "\n\n", "\n ", " \n")),
        *(GRID.replace(" ", space) for space in ("\t", "\xa0")),
        *(GRID.replace("-9999 ", f"{word} ") for word in ("NA", "nan", "null", "*")),
        *(GRID.replace("-9999", word) for word in ("-Inf", "inf", "-1.#IND", "-3.4e+38")),
        GRASS,
        GRASS.replace("cols: 3", "cols: 3\nnull: *\ntype: float"),
        GRID.replace("-9999", "NA"),
        GRID.replace(".", ","),
        GRID.replace("-", "−"),
        GRID.upper().strip(),
        ("Forêt, 2020\n\n" + GRID).encode("cp1252"),
    ],
    ids=lambda content: "",
)
def test_a_grid_is_the_same_however_it_was_saved(saved, box, content):
    bounds, values = read(saved(content), box())
    assert bounds == [[-0.5, 1000.25], [7, 1005.25]]
    np.testing.assert_array_equal(values, [np.nan, 2.25, 1200.5, 5, np.nan, 7.125])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("7.125", "forest", "line 8: 'forest' is not a number"),
        ("7.125", "7.1.25", "line 8: '7.1.25' is not a number"),
        ("1200.5", "1,200.5", "line 7: '1,200.5' is not a number"),
        ("1200.5", "1,200", "line 7: numbers have both points and commas"),
        ("-0.5", "west", "line 3: 'west' is not a number"),
        ("-0.5", "NA", "line 3: xllcorner needs one number"),
        ("2.25 ", "", "5 values for 2 rows of 3"),
        ("2.25", "2 25", "7 values for 2 rows of 3"),
        (" ", ";", "line 1: .*part values with spaces"),
    ],
)
def test_what_gdal_would_misread_is_refused(saved, box, old, new, message):
    with pytest.raises(InputError, match=f"^key.raster: grid.asc.*{message}"):
        read(saved(GRID.replace(old, new)), box())


def test_a_clean_grid_is_not_copied(saved):
    path = saved(GRID + "\n")
    assert not tidy_copy(path, path.with_name("copy.asc"), "key")


def test_a_tidied_grid_keeps_its_coordinate_system(saved, box):
    path = saved(GRID.encode("utf-16"))
    path.with_suffix(".prj").write_text(pyproj.CRS(32612).to_wkt("WKT1_ESRI"))
    with pytest.raises(InputError, match="UTM zone 12N, but the region is not on a map"):
        read(path, box())


def test_a_multiplier_is_never_ignored(saved, box):
    plain = read(saved(GRASS), box())
    content = GRASS.replace("cols: 3\n", "cols: 3\nmultiplier: {}\n")
    np.testing.assert_equal(read(saved(content.format("1.0")), box()), plain)
    with pytest.raises(InputError, match="line 7: a multiplier is not applied"):
        read(saved(content.format(10)), box())
