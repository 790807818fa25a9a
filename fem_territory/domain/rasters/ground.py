"""The ground on which a raster has data, as polygons."""

import math
from typing import Any

import numpy as np
import shapely

from fem_territory.domain.layers import check_vertices, declared_crs
from fem_territory.domain.plane import LON_LAT, parse_crs
from fem_territory.domain.rasters.band import Band
from fem_territory.domain.rasters.opening import open_band, stated_crs
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError
from fem_territory.scenario.sources import Layer, Raster

SUFFIXES = (
    *(".tif", ".tiff", ".asc", ".img", ".nc", ".nc4", ".grd", ".gri", ".jp2", ".png", ".bil"),
    *(".bsq", ".bip", ".flt", ".adf", ".rst", ".sdat", ".hgt", ".dem"),
)
_MOST_PIXELS, _WINDOW = 2**25, 2**22
_CORNER = 3  # Two sides of so many pixels meet in a corner, and not in a step.


def read_ground(layer: Layer, key: str, notes: list[str]) -> tuple[list[Any], str | None]:
    """Polygons in the raster's own coordinates, and their coordinate system."""
    name = layer.file.name
    if layer.where is not None:
        raise InputError(f"{key}.where: does not apply to a raster; mark the rest as nodata")
    source = Raster(raster=layer.file, variable=layer.layer, band=1)
    try:
        with open_band(source, key) as (dataset, axes, band):
            step = math.ceil(math.sqrt(math.prod(dataset.shape) / _MOST_PIXELS))
            shape, affine = dataset.shape, dataset.transform
            mask = _has_data(band, shape, step)
            stated = stated_crs(dataset) or (LON_LAT if axes and axes.lon_lat else None)
            notes += band.notes()
    except InputError as error:
        text = str(error).replace(f"{key}.raster", f"{key}.file")
        raise InputError(
            text.replace("variable = ", "layer = ").replace(".variable", ".layer")
        ) from None
    if not mask.any():
        raise InputError(f"{key}.file: {name} has no pixel with data; check its nodata value")
    if mask.all():
        notes.append(f"Every pixel of {name} has data, so all of its rectangle is taken.")
    crs = declared_crs(layer, stated, key)

    def placed(positions: Floats) -> Floats:
        columns, rows = np.minimum(step * positions, shape[::-1]).T
        if axes is None:
            return np.column_stack([columns, rows, 0 * rows + 1]) @ np.reshape(affine[:6], (2, 3)).T
        along = zip((rows, columns) if axes.x_is_row else (columns, rows), axes.edges, strict=True)
        xy = np.column_stack([np.interp(at, range(len(edges)), edges) for at, edges in along])
        if crs and (axes.unit == "km" or axes.unit.startswith("kilomet")):
            xy *= 1000 / parse_crs(crs, f"{key}.crs").axis_info[0].unit_conversion_factor
        return xy

    polygons = shapely.transform(_traced(mask), placed)
    check_vertices(shapely.get_coordinates(polygons), name, key)
    return list(polygons), crs


def _has_data(band: Band, shape: tuple[int, int], step: int) -> np.ndarray:
    """For each square of ``step`` pixels, whether its middle has data."""
    rows, columns = (np.minimum(np.arange(0, n, step) + step // 2, n - 1) for n in shape)
    parts = []
    for some in np.array_split(rows, min(len(rows), math.ceil(math.prod(shape) / _WINDOW))):
        index = (some[:, None] - some[0]) * shape[1] + columns
        values = band.read(((some[0], some[-1] + 1), (0, shape[1])), index.ravel())
        parts.append(~np.isnan(values).reshape(index.shape))
    return np.vstack(parts)


def _traced(mask: np.ndarray) -> np.ndarray:
    """The true pixels as polygons in (column, row), without the steps of their shores."""
    from rasterio.features import shapes

    polygons = []
    for outline, _ in shapes(mask.astype(np.uint8), mask):
        shell, *holes = (_without_steps(np.array(ring)) for ring in outline["coordinates"])
        polygons.append(shapely.Polygon(shell, holes))
    # Shores that touched at a pixel's corner may now cross.
    sound = shapely.make_valid(polygons, method="structure", keep_collapsed=False)
    parts = shapely.get_parts(sound)
    return (
        parts
        if shapely.MultiPolygon(parts).is_valid
        else shapely.get_parts(shapely.union_all(parts))
    )


def _without_steps(ring: Floats) -> Floats:
    """The middles of the sides. Along a staircase they lie on its line, and keep its area."""
    corners, sides = ring[:-1], np.diff(ring, axis=0)
    if len(sides) == 4:
        return ring
    lengths = np.abs(sides).sum(axis=1)
    before = np.roll(lengths, 1)
    heading = sides @ [1, 1j]
    turns = np.sign((heading / np.roll(heading, 1)).imag)
    kept = np.minimum(lengths, before) >= _CORNER
    # The tip of a thin spit or inlet, which would otherwise lose a quarter of its area.
    tip = (turns == np.roll(turns, -1)) & (np.minimum(before, np.roll(lengths, -1)) >= _CORNER)
    kept |= tip | np.roll(tip, 1)
    points = np.stack([corners, corners + sides / 2], axis=1)
    return points[np.column_stack([kept, ~(kept & np.roll(kept, -1))])]
