"""Which variable of a NetCDF file is meant, and where its values lie.

GDAL takes the last dimension for x whatever it is, evens out uneven latitudes, and may take km for
metres. So values are placed by the file's own coordinates.
"""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fem_territory.domain.rasters.libgdal import netcdf_contents
from fem_territory.domain.rasters.raster_faults import CUT_SHORT
from fem_territory.domain.rasters.raster_files import open_dataset
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.checks import shown
from fem_territory.runtime.errors import InputError, first_few, suggestion
from fem_territory.scenario.sources import Raster

_NAMES = {
    "X": ("x", "lon", "long", "longitude", "rlon", "easting"),
    "Y": ("y", "lat", "latitude", "rlat", "northing"),
}
_LINKS = ("bounds", "climatology", "coordinates")


@dataclass(frozen=True)
class Axes:
    """The edges of the pixels in x and in y, in the order in which they are stored."""

    edges: tuple[Floats, Floats]
    x_is_row: bool
    lon_lat: bool
    unit: str

    def positions(self, xy: Floats) -> Floats:
        """Columns and rows. Beyond the grid they go on in steps of the outermost pixel."""
        found = []
        for edges, values in zip(self.edges, xy.T, strict=True):
            sign = np.sign(edges[1] - edges[0])
            index = np.searchsorted(sign * edges[1:-1], sign * values)
            found.append(index + (values - edges[index]) / np.diff(edges)[index])
        return np.column_stack(found[::-1] if self.x_is_row else found)


def choose(names: list[str], source: Raster, key: str) -> str:
    """The grid that the key ``variable`` names, which it need not if there is only one."""
    file = source.raster.name
    if source.variable in names or (source.variable is None and len(names) == 1):
        return source.variable or names[0]
    if source.variable is not None:
        raise InputError(
            f"{key}.variable: {file} has no grid {shown(source.variable)}; "
            f"{suggestion(source.variable, names)}"
        )
    if not names:
        raise InputError(f"{key}.raster: {file} holds no grid; export one as a GeoTIFF")
    raise InputError(
        f"{key}.variable: {file} holds {first_few(names)}; choose one, as variable = {names[0]!r}"
    )


def open_variable(path: Path, source: Raster, key: str) -> tuple[Any, Axes | None, bool]:
    """The chosen variable, its axes unless GDAL must place it, and if its range is in floats."""
    import rasterio

    contents = netcdf_contents(path)
    arrays = dict(_arrays(contents))
    # The library makes up zeros for the missing end of a file in the older, uncompressed formats.
    older = "NETCDF4" not in contents.get("structural_info", {}).get("NC_FORMAT", "NETCDF4")
    if older and path.stat().st_size < sum(map(_least_bytes, arrays.values())):
        raise rasterio.errors.RasterioIOError(CUT_SHORT)
    name = choose(_grids(arrays), source, key)
    dimensions = _dimensions(arrays[name])
    coordinates = _coordinates(name, arrays)
    kinds = [_kind(coordinate, arrays) for coordinate in coordinates]
    floats = _has_range_in_floats(path, name, arrays[name])
    what = f"{key}.raster: {name} in {source.raster.name}"
    if not {"X", "Y"} <= set(kinds):
        return _open(path, name), None, floats
    if set(kinds[-2:]) != {"X", "Y"}:
        raise InputError(
            f"{what} has the dimensions ({', '.join(dimensions)}); "
            "save it with those of the map last, as (time, lat, lon)"
        )
    x, y = (coordinates[kinds.index(kind)] for kind in "XY")
    unit = str(arrays[x].get("unit", "")).lower()
    across, up = _middles(path, x), _middles(path, y)
    # Some programs call every x a longitude, in metres too.
    angles = bool((np.abs(across) <= 360).all())
    lon_lat = angles and bool(re.fullmatch(r"degrees?[_ ]?e(ast)?", unit))
    if lon_lat or (angles and "lon" in x.lower()):
        across = np.unwrap(across, period=360)
    edges = _edges(across, x, what), _edges(up, y, what)
    axes = Axes(edges, kinds[-1] == "Y", lon_lat, unit)
    with rasterio.Env(GDAL_NETCDF_BOTTOMUP="NO"):
        dataset = _open(path, name)
    return dataset, axes, floats


def _has_range_in_floats(path: Path, name: str, array: dict[str, Any]) -> bool:
    # Only the detailed listing gives the types of attributes.
    if ranges := [label for label in array.get("attributes", {}) if label.startswith("valid_")]:
        listing = netcdf_contents(path, "-detailed", "-limit", "1", "-array", f"/{name}")
        details = listing.get("attributes", {})
        return any("Float" in str(details.get(label, {}).get("datatype")) for label in ranges)
    return False


def _open(path: Path, name: str) -> Any:
    name = f"/{name}" if "/" in name else name
    # Left to GDAL, bytes outside their valid_range would become 0.
    return open_dataset(f'NETCDF:"{path}":"{name}"', ("netCDF",), HONOUR_VALID_RANGE="NO")


def _arrays(group: dict[str, Any], prefix: str = "") -> Iterator[tuple[str, dict[str, Any]]]:
    for name, array in group.get("arrays", {}).items():
        yield prefix + name, array
    for name, inner in group.get("groups", {}).items():
        yield from _arrays(inner, f"{prefix}{name}/")


def _least_bytes(array: dict[str, Any]) -> int:
    bits = re.search(r"\d+", str(array["datatype"]))
    return int(math.prod(array.get("dimension_size", []))) * (int(bits[0]) // 8 if bits else 1)


def _dimensions(array: dict[str, Any]) -> list[str]:
    listed = array.get("dimensions", [])
    return [(d if isinstance(d, str) else d["full_name"]).removeprefix("/") for d in listed]


def _coordinates(name: str, arrays: dict[str, Any]) -> list[str]:
    """For each dimension of a variable, that which holds its coordinates. Most share its name."""
    linked = str(arrays[name].get("attributes", {}).get("coordinates", "")).split()
    along = {_dimensions(arrays[other])[0]: other for other in linked if _kind(other, arrays)}
    return [d if _kind(d, arrays) else along.get(d, d) for d in _dimensions(arrays[name])]


def _kind(coordinate: str, arrays: dict[str, Any]) -> str | None:
    """X or Y, for a variable that holds the coordinates along one dimension of the map."""
    array = arrays.get(coordinate, {})
    if len(_dimensions(array)) != 1:
        return None
    attributes = array.get("attributes", {})
    label = f"{attributes.get('standard_name')} {array.get('unit')}".lower()
    for kind, words in ("X", ("longitude", "_x_", "east")), ("Y", ("latitude", "_y_", "north")):
        if attributes.get("axis") == kind or any(word in label for word in words):
            return kind
    name = coordinate.rpartition("/")[2].lower()
    return next((kind for kind, names in _NAMES.items() if name in names), None)


def _grids(arrays: dict[str, Any]) -> list[str]:
    """The variables that hold data: not text, and not the coordinates or bounds of others."""
    linked = {
        word
        for array in arrays.values()
        for link in _LINKS
        for word in str(array.get("attributes", {}).get(link, "")).split()
    }
    grids = [
        name
        for name, array in arrays.items()
        if len(_dimensions(array)) > 1
        and array["datatype"] != "String"
        and name.rpartition("/")[2] not in {*linked, *_NAMES["X"], *_NAMES["Y"]}
    ]
    maps = [n for n in grids if {"X", "Y"} <= {_kind(c, arrays) for c in _coordinates(n, arrays)}]
    return sorted(maps or grids)


def _middles(path: Path, name: str) -> Floats:
    with _open(path, name) as dataset:
        return dataset.read(1).ravel().astype(float) * dataset.scales[0] + dataset.offsets[0]


def _edges(middles: Floats, name: str, what: str) -> Floats:
    steps = np.diff(middles)
    if not (len(steps) and np.isfinite(steps).all() and ((steps > 0).all() or (steps < 0).all())):
        raise InputError(
            f"{what} needs two or more values of {name}, all rising or all falling; "
            "sort it, or export it as a GeoTIFF"
        )
    return np.r_[middles[0] - steps[0] / 2, middles[1:] - steps / 2, middles[-1] + steps[-1] / 2]
