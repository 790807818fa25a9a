"""One band of a raster file, looked up at points of the region a window at a time."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from fem_territory.domain.mesh import Mesh
from fem_territory.domain.plane import LON_LAT, is_none, parse_crs, plane_for, transform
from fem_territory.habitat import point_grid
from fem_territory.habitat.band import Band
from fem_territory.habitat.netcdf import Axes, choose, open_variable
from fem_territory.habitat.raster_files import open_dataset, staged
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError
from fem_territory.scenario.sources import Raster

WINDOW_PIXELS = 2**22


class Grid:
    """Positions on it are (column, row), with pixel (i, j) covering [i, i + 1) × [j, j + 1)."""

    def __init__(
        self, dataset: Any, axes: Axes | None, band: Band, source: Raster, mesh: Mesh, key: str
    ) -> None:
        self._dataset, self._axes, self._key = dataset, axes, key
        self.band = band
        name = source.raster.name
        if axes is None and (dataset.transform.is_identity or dataset.transform.is_degenerate):
            if dataset.gcps[0] or dataset.tags(ns="RPC") or dataset.tags(ns="GEOLOCATION"):
                raise InputError(
                    f"{key}.raster: {name} is placed by control points, and not on a regular "
                    "grid; warp it to a GeoTIFF, as with gdalwarp"
                )
            raise InputError(
                f"{key}.raster: {name} does not say where its pixels lie; export it as a GeoTIFF"
            )
        crs = source.crs or (dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None)
        if crs is None and mesh.crs is not None:
            crs = LON_LAT if axes and axes.lon_lat else _in_prj(dataset)
            if crs is None:
                raise InputError(
                    f"{key}.crs: {name} does not state its coordinate system; give it, as "
                    'crs = "EPSG:4326" for lon/lat'
                )
        self._systems: tuple[str, str] | None = None
        self._turn, self._stretch = 0.0, 1.0
        if crs is not None and not is_none(crs):
            system = parse_crs(crs, f"{key}.crs")
            self._systems = plane_for(crs, mesh.crs, key), crs
            unit = system.axis_info[0].unit_conversion_factor
            stated = "" if axes is None else axes.unit
            in_feet = bool(re.search(r"f[oe]+t|\bft", stated)) and unit == 1
            no_angles = system.is_geographic and stated and np.abs(self.bounds).max() > 720
            if source.crs is None and (in_feet or no_angles):
                raise InputError(
                    f"{key}.crs: the grid_mapping of {name} is not understood, for coordinates "
                    f"in {stated}; give its coordinate system, as a code or a PROJ string"
                )
            if system.is_geographic:
                self._turn = 2 * np.pi / unit
            elif stated == "km" or stated.startswith("kilomet"):
                self._stretch = unit / 1000

    @property
    def bounds(self) -> Floats:
        """The corners in the raster's own coordinates, lower and upper."""
        if self._axes is not None:
            return np.sort([edges[[0, -1]] for edges in self._axes.edges]).T
        return np.sort(np.reshape(self._dataset.bounds, (2, 2)), axis=0)

    def coordinates(self, points: Floats) -> Floats:
        """Points of the region in the raster's own coordinates."""
        if self._systems is None:
            return points
        xy = transform(points, *self._systems, self._key) * self._stretch
        if self._turn:
            # Longitudes may run from 0 to 360, or on past the antimeridian.
            middle = self.bounds[:, 0].mean()
            xy[:, 0] -= self._turn * np.round((xy[:, 0] - middle) / self._turn)
        return xy

    def positions(self, points: Floats) -> Floats:
        if self._axes is not None:
            return self._axes.positions(self.coordinates(points))
        inverse = np.reshape(tuple(~self._dataset.transform), (3, 3))
        return self.coordinates(points) @ inverse[:2, :2].T + inverse[:2, 2]

    def look_up(self, columns: Floats, rows: Floats) -> tuple[Floats, Any]:
        """The values at these positions, NaN where there is none, and which are off the grid."""
        height, width = self._dataset.shape
        on = (columns >= 0) & (columns < width) & (rows >= 0) & (rows < height)
        values = np.full(len(rows), np.nan)
        if on.any():
            values[on] = self._read(columns[on].astype(np.int64), rows[on].astype(np.int64))
        return values, ~on

    def _read(self, columns: Indices, rows: Indices) -> Floats:
        left, right, top, bottom = columns.min(), columns.max() + 1, rows.min(), rows.max() + 1
        width, height = right - left, bottom - top
        if width * height > WINDOW_PIXELS:
            first = columns < left + width // 2 if width > height else rows < top + height // 2
            values = np.empty(len(rows))
            for half in (first, ~first):
                values[half] = self._read(columns[half], rows[half])
            return values
        index = (rows - top) * width + (columns - left)
        return self.band.read(((top, bottom), (left, right)), index)


def _in_prj(dataset: Any) -> str | None:
    """GDAL reads a .prj only for some formats, and only in the older WKT."""
    files = (
        file for name in dataset.files[:1] for file in Path(name).parent.glob("*.[pP][rR][jJ]")
    )
    return next((file.read_text("utf-8").strip("\ufeff \r\n") for file in files), None) or None


@contextmanager
def open_grid(source: Raster, mesh: Mesh, key: str) -> Iterator[Grid]:
    with staged(source.raster, f"{key}.raster") as path:
        axes, unpacked_range, notes = None, False, []
        if point_grid.is_table(path):
            notes = point_grid.restage(path, source, key)
            dataset = open_dataset(path)
        else:
            with open_dataset(path) as whole:
                driver, parts = whole.driver, whole.tags(ns="SUBDATASETS")
            if driver == "netCDF":
                dataset, axes, unpacked_range = open_variable(path, source, key)
            else:
                dataset = _chosen(path, driver, parts, source, key)
        with dataset:
            band = Band(dataset, source, key, notes, unpacked_range)
            yield Grid(dataset, axes, band, source, mesh, key)


def _chosen(path: Path, driver: str, parts: dict[str, str], source: Raster, key: str) -> Any:
    """The file, or that one of its grids which is meant."""
    names = [name for label, name in parts.items() if label.endswith("_NAME")]
    if driver == "GPKG" and (names or source.variable):
        tables = [name.removeprefix(f"GPKG:{path}:") for name in names]
        table = choose(tables or [str(source.variable)], source, key)
        return open_dataset(path, (driver,), TABLE=table)
    if source.variable is None:
        return open_dataset(path)
    if driver == "GTiff" and names:
        pages = {name.split(":")[1]: name for name in names}
        return open_dataset(pages[choose(list(pages), source, key)], (driver,))
    raise InputError(
        f"{key}.variable: {source.raster.name} has no variables; leave it out, and choose by band"
    )
