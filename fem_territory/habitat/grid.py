"""One band of a raster file, looked up at points of the region a window at a time."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fem_territory.domain.mesh import Mesh
from fem_territory.domain.plane import LON_LAT, is_none, parse_crs, plane_for, transform
from fem_territory.domain.rasters.band import Band
from fem_territory.domain.rasters.netcdf import Axes
from fem_territory.domain.rasters.opening import open_band, stated_crs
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
        crs = source.crs or (dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None)
        if crs is None and mesh.crs is not None:
            crs = LON_LAT if axes and axes.lon_lat else stated_crs(dataset)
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


@contextmanager
def open_grid(source: Raster, mesh: Mesh, key: str) -> Iterator[Grid]:
    with open_band(source, key) as (dataset, axes, band):
        yield Grid(dataset, axes, band, source, mesh, key)
