"""One band of a raster file, looked up at points of the region a window at a time."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from fem_territory.domain.mesh import Mesh
from fem_territory.domain.plane import is_none, parse_crs, plane_for, transform
from fem_territory.errors import InputError
from fem_territory.habitat.ascii_grid import checked
from fem_territory.model import Floats, Indices
from fem_territory.scenario.sources import Raster

WINDOW_PIXELS = 2**22
_CACHE_BYTES = 2**27


class Grid:
    """Positions on it are (column, row), with pixel (i, j) covering [i, i + 1) × [j, j + 1)."""

    def __init__(self, dataset: Any, source: Raster, mesh: Mesh, key: str) -> None:
        self._dataset, self._band, self._key = dataset, source.band, key
        name = source.raster.name
        if source.band > dataset.count:
            raise InputError(f"{key}.band: {name} has {dataset.count} band(s); choose one of them")
        if "complex" in dataset.dtypes[source.band - 1]:
            raise InputError(f"{key}.raster: {name} holds complex numbers; export real ones")
        if dataset.transform.is_identity or dataset.transform.is_degenerate:
            raise InputError(
                f"{key}.raster: {name} does not say where its pixels lie; export it as a GeoTIFF"
            )
        crs = source.crs or (dataset.crs.to_wkt(version="WKT2_2019") if dataset.crs else None)
        if crs is None and mesh.crs is not None:
            raise InputError(
                f"{key}.crs: {name} does not state its coordinate system; give it, as "
                'crs = "EPSG:4326" for lon/lat'
            )
        self._systems: tuple[str, str] | None = None
        self._turn = 0.0
        if crs is not None and not is_none(crs):
            system = parse_crs(crs, f"{key}.crs")
            self._systems = plane_for(crs, mesh.crs, key), crs
            if system.is_geographic:
                self._turn = 2 * np.pi / system.axis_info[0].unit_conversion_factor

    @property
    def packing(self) -> tuple[float, float]:
        """The scale and offset with which the file says that its values are stored."""
        return self._dataset.scales[self._band - 1], self._dataset.offsets[self._band - 1]

    @property
    def bounds(self) -> Floats:
        """The corners in the raster's own coordinates, lower and upper."""
        return np.sort(np.reshape(self._dataset.bounds, (2, 2)), axis=0)

    def coordinates(self, points: Floats) -> Floats:
        """Points of the region in the raster's own coordinates."""
        if self._systems is None:
            return points
        xy = transform(points, *self._systems, self._key)
        if self._turn:
            # Longitudes may run from 0 to 360, or on past the antimeridian.
            middle = self.bounds[:, 0].mean()
            xy[:, 0] -= self._turn * np.round((xy[:, 0] - middle) / self._turn)
        return xy

    def positions(self, points: Floats) -> Floats:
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
        window = self._dataset.read(self._band, window=((top, bottom), (left, right)), masked=True)
        index = (rows - top) * width + (columns - left)
        values = window.data.take(index).astype(float)
        values[np.ma.getmaskarray(window).take(index)] = np.nan
        return values


@contextmanager
def open_grid(source: Raster, mesh: Mesh, key: str) -> Iterator[Grid]:
    import rasterio

    # GDAL would round an ASCII grid to single precision, and cache 5% of the memory.
    options = rasterio.Env(AAIGRID_DATATYPE="Float64", GDAL_CACHEMAX=_CACHE_BYTES)
    try:
        with (
            warnings.catch_warnings(
                action="ignore", category=rasterio.errors.NotGeoreferencedWarning
            ),
            options,
            checked(source.raster, f"{key}.raster") as path,
            rasterio.open(path) as dataset,
        ):
            yield Grid(dataset, source, mesh, key)
    except (rasterio.errors.RasterioError, rasterio.errors.CRSError) as error:
        cause = " ".join(str(error.__cause__ or error).split())[:160]
        raise InputError(
            f"{key}.raster: cannot read {source.raster.name} ({cause}); "
            "export it again as a GeoTIFF or an ASCII grid"
        ) from None
