"""Files are written by SciPy, so that GDAL is not held against itself."""

import numpy as np
import pyproj
import pytest
from scipy.io import netcdf_file

from fem_territory.habitat.grid import open_grid
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Raster

EAST, NORTH = {"units": "degrees_east"}, {"units": "degrees_north"}
LON, LAT = [10.0, 11, 12], [40.0, 41, 42]
MAP = ("lat", "lon")
VALUES = np.arange(9.0).reshape(3, 3)


@pytest.fixture
def saved(tmp_path):
    def save(name="survey.nc", **variables):
        variables = {"lon": (["lon"], LON, EAST), "lat": (["lat"], LAT, NORTH), **variables}
        with netcdf_file(tmp_path / name, "w") as file:
            for label, (dimensions, values, attributes) in variables.items():
                for dimension, size in zip(dimensions, np.shape(values), strict=True):
                    if dimension not in file.dimensions:
                        file.createDimension(dimension, size)
                variable = file.createVariable(label, np.asarray(values).dtype, dimensions)
                variable[...] = values
                for attribute, value in attributes.items():
                    setattr(
                        variable, attribute, np.float64(value) if type(value) is float else value
                    )
        return tmp_path / name

    return save


@pytest.fixture
def read(box):
    """Gives the values at the crossings of some x and y, in rows of equal y, and the notes."""

    def at(path, x=LON, y=LAT, system=4326, **keys):
        to_lon_lat = pyproj.Transformer.from_crs(system, 4326, always_xy=True)
        mesh = box(cuts=1, origin=to_lon_lat.transform(x[1], y[1]))
        move = pyproj.Transformer.from_crs(system, mesh.crs, always_xy=True)
        points = np.column_stack(move.transform(*np.reshape(np.meshgrid(x, y), (2, -1))))
        with open_grid(Raster(raster=path, **keys), mesh, "key") as grid:
            values = grid.look_up(*grid.positions(points).T)[0]
            scale, offset = grid.band.packing
            return (scale * values + offset).reshape(len(y), len(x)), grid.band.notes()

    return at


def test_a_variable_is_chosen_by_name(saved, read):
    extras = {
        "lat": (["lat"], LAT, {**NORTH, "bounds": "limits"}),
        "limits": (["lat", "side"], np.ones((3, 2)), {}),
        "lon_bnds": (["lon", "side"], np.ones((3, 2)), {}),
        "deer: all": (MAP, VALUES, {"long_name": b"densit\xe9", "standard_name": b"\xb5"}),
    }
    values, notes = read(saved('a "b": c!#?.nc', **extras))
    assert (values == VALUES).all() and not notes
    path = saved(**extras, snow=(MAP, 2 * VALUES, {}))
    assert (read(path, variable="snow")[0] == 2 * VALUES).all()
    with pytest.raises(InputError, match=r"^key.variable: survey.nc holds deer: all, snow; choose"):
        read(path)
    with pytest.raises(InputError, match="no grid 'Snow'; did you mean 'snow'"):
        read(path, variable="Snow")


@pytest.mark.parametrize("x_first", [False, True])
@pytest.mark.parametrize(
    ("x", "y"),
    [
        (LON, LAT),
        (LON[::-1], LAT[::-1]),
        ([200.0, 201, 202], LAT),
        ([359.0, 0, 1], LAT),
        ([179.0, -180, -179], LAT),
        ([10.0, 10.1, 15], [40.0, 40.005, 40.05]),
    ],
)
def test_values_lie_at_their_coordinates(saved, read, x, y, x_first):
    deer = (MAP[::-1], VALUES.T, {}) if x_first else (MAP, VALUES, {})
    path = saved(lon=(["lon"], x, EAST), lat=(["lat"], y, NORTH), deer=deer)
    np.testing.assert_array_equal(read(path, x, y)[0], VALUES)


def test_uneven_pixels_meet_halfway(saved, read):
    path = saved(lon=(["lon"], [10.0, 11, 15], EAST), deer=(MAP, VALUES, {}))
    found = read(path, [9.49, 9.51, 12.99, 13.01, 16.99, 17.01])[0][0]
    np.testing.assert_array_equal(found, [np.nan, 0, 1, 2, 2, np.nan])


@pytest.mark.parametrize("stated", ["by wkt", "by parameters", "by key"])
def test_coordinates_in_km(saved, read, stated):
    x, y = np.array([400.0, 401, 402]), np.array([4000.0, 4001, 4002])
    mapping = pyproj.CRS(32612).to_cf("WKT1_GDAL")
    if stated == "by parameters":
        del mapping["crs_wkt"]
    path = saved(
        x=(["x"], x, {"units": "km", "standard_name": "projection_x_coordinate"}),
        y=(["y"], y, {"units": "km", "standard_name": "projection_y_coordinate"}),
        utm=([], np.int32(0), mapping),
        deer=(["y", "x"], VALUES, {} if stated == "by key" else {"grid_mapping": "utm"}),
    )
    keys = {"crs": 32612} if stated == "by key" else {}
    np.testing.assert_array_equal(read(path, 1000 * x, 1000 * y, 32612, **keys)[0], VALUES)


def test_metres_that_are_called_longitude(saved, read):
    x, y = [4e5, 4.01e5, 4.02e5], [4e6, 4.001e6, 4.002e6]
    path = saved(lon=(["lon"], x, EAST), lat=(["lat"], y, NORTH), deer=(MAP, VALUES, {}))
    np.testing.assert_array_equal(read(path, x, y, 32612, crs=32612)[0], VALUES)
    with pytest.raises(InputError, match="does not state its coordinate system"):
        read(path, x, y, 32612)


def test_time_steps_are_bands(saved, read):
    steps = np.stack([VALUES, 2 * VALUES])
    path = saved(deer=(["time", *MAP], steps, {}))
    values, (note,) = read(path)
    assert (values == VALUES).all() and "2 bands or time steps" in note
    values, notes = read(path, band=2)
    assert (values == 2 * VALUES).all() and not notes
    with pytest.raises(InputError, match=r"dimensions \(lon, lat, time\)"):
        read(saved(deer=(["lon", "lat", "time"], steps.T, {})))


def test_what_is_no_grid_is_refused(saved, read):
    with pytest.raises(InputError, match="lat, all rising or all falling"):
        read(saved(lat=(["lat"], [40.0, 42, 41], NORTH), deer=(MAP, VALUES, {})))
    swath = {"lon": ("ji", VALUES, EAST), "lat": ("ji", VALUES.T, NORTH)}
    with pytest.raises(InputError, match="not on a regular grid"):
        read(saved(**swath, deer=("ji", VALUES, {"coordinates": "lon lat"})))


def test_a_download_that_broke_off_is_refused(saved, read):
    path = saved(deer=(["time", *MAP], np.ones((50, 3, 3)), {}))
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="shorter than its header says"):
        read(path, band=50)


def test_values_that_were_never_written(saved, read):
    values = np.tile(np.int16([-32767, 1, 5]), (3, 1))
    path = saved(deer=(MAP, values, {"missing_value": np.int16(5)}))
    np.testing.assert_array_equal(read(path)[0][0], [np.nan, 1, np.nan])


N = np.nan


@pytest.mark.parametrize(
    ("kind", "attributes", "expected"),
    [
        ("i2", {"_FillValue": np.int16(-1), "missing_value": np.int16([1, 7])}, [N, N, 5]),
        ("i2", {"valid_min": np.int16(0)}, [N, 1, 5]),
        ("f4", {"valid_max": np.float32(1)}, [-1, 1, N]),
        ("i1", {"valid_range": np.int8([1, 3])}, [N, 1, N]),
        ("i2", {"scale_factor": 0.5, "add_offset": 9.0, "_FillValue": np.int16(5)}, [8.5, 9.5, N]),
        ("i2", {"scale_factor": 0.5, "valid_range": np.float32([0.5, 2.5])}, [N, 0.5, 2.5]),
        ("i2", {"scale_factor": 0.5, "valid_range": np.float32([0, 3])}, [N, 0.5, 2.5]),
        ("i2", {"scale_factor": 0.5, "valid_range": np.int16([0, 3])}, [N, 0.5, N]),
        ("f8", {"missing_value": "5.f"}, [-1, 1, N]),
        ("i1", {"_Unsigned": "true", "valid_range": np.int8([0, -6])}, [N, 1, 5]),
        ("i2", {"_Unsigned": "true", "valid_range": np.int16([0, -6])}, [N, 1, 5]),
        ("i1", {"_Unsigned": "true"}, [255, 1, 5]),
        ("i4", {"_Unsigned": "true", "valid_range": np.int32([2, -1])}, [2**32 - 1, N, 5]),
    ],
)
def test_marks_and_packing(saved, read, kind, attributes, expected):
    path = saved(deer=(MAP, np.tile([-1, 1, 5], (3, 1)).astype(kind), attributes))
    np.testing.assert_array_equal(read(path)[0][0], expected)


def test_a_mark_in_single_precision_on_doubles(saved, read):
    values = np.tile([float(np.float32(1e20)), 1, 5], (3, 1))
    path = saved(deer=(MAP, values, {"missing_value": np.float32(1e20)}))
    np.testing.assert_array_equal(read(path)[0][0], [N, 1, 5])


def test_coordinates_need_not_be_named_as_their_dimensions(saved, read):
    path = saved(
        lon=(["column"], LON, EAST),
        lat=(["row"], LAT, NORTH),
        deer=(["row", "column"], VALUES, {"coordinates": "lat lon"}),
    )
    assert (read(path)[0] == VALUES).all()


@pytest.mark.parametrize(
    ("system", "unit"), [("+proj=sinu +R=6371007.181", "m"), ("EPSG:3739", "US_survey_foot")]
)
def test_a_mapping_that_gdal_misreads_asks_for_the_crs(saved, read, system, unit):
    mapping = pyproj.CRS(system).to_cf()
    del mapping["crs_wkt"]
    x, y = [2.5e6, 2.51e6, 2.52e6], [7e5, 7.1e5, 7.2e5]
    path = saved(
        x=(["x"], x, {"units": unit, "standard_name": "projection_x_coordinate"}),
        y=(["y"], y, {"units": unit, "standard_name": "projection_y_coordinate"}),
        crs=([], np.int32(0), mapping),
        deer=(["y", "x"], VALUES, {"grid_mapping": "crs"}),
    )
    with pytest.raises(InputError, match=r"^key.crs: the grid_mapping of survey.nc is not"):
        read(path, x, y, system)
    assert (read(path, x, y, system, crs=system)[0] == VALUES).all()
