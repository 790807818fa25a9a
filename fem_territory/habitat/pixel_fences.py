"""Fences in a raster that the means over cells wipe out.

Real rasters are full of specks, which the means treat fairly. So a fence counts only if, pixel by
pixel, it parts two sizeable pieces of ground right across a window of many cells.
"""

from collections.abc import Callable

import numpy as np
import shapely
from scipy import ndimage

from fem_territory.domain.mesh import Mesh
from fem_territory.domain.outline import enclosed_by
from fem_territory.habitat.grid import WINDOW_PIXELS, Grid
from fem_territory.model import Floats, Indices

_MARGIN_CELLS, _MARGIN_PIXELS = 8, 32  # A window reaches this far beyond the cells that it tests.
_LEAST_CELLS, _LEAST_PIXELS = 6, 25  # The area of a sizeable piece, in squared sides and in pixels.
# In a window of more pieces, specks may line up by chance. Each side must then hold a share of the
# window, and the leaks must line a share of the way across the cells tested.
_FEW_PIECES, _LEAST_SHARE, _LEAST_LENGTH = 12, 0.2, 0.75


def pixel_leak(
    grid: Grid, mesh: Mesh, closed: Callable[[Floats], np.ndarray], live: np.ndarray
) -> Floats | None:
    """A vertex at which ``live`` cells join ground that ``closed`` pixel values part."""
    from rasterio import Affine, features

    places = grid.positions(mesh.points)
    cells = mesh.cells[live]
    if not len(cells):
        return None
    sides = np.linalg.norm(places[cells] - places[np.roll(cells, 1, axis=1)], axis=2).max(axis=1)
    side = float(np.median(sides))
    margin = int(np.clip(_MARGIN_CELLS * side, _MARGIN_PIXELS, WINDOW_PIXELS**0.5 / 4))
    least = max(min(_LEAST_CELLS * side**2, margin**2 / 4), _LEAST_PIXELS)
    region = enclosed_by(places[mesh.boundary_vertices])

    pixels = np.floor(places).astype(np.int64)
    core, first, last = 2 * margin, pixels.min(axis=0), pixels.max(axis=0) + 1
    # A tile tests the vertices within it, with all the cells at each.
    hubs, rows = cells.ravel(), np.repeat(np.arange(len(cells)), 3)
    tiles = (pixels[hubs] - first) // core
    numbers = tiles @ [1, tiles[:, 0].max() + 1]
    order = np.argsort(numbers, kind="stable")
    for group in np.split(order, np.flatnonzero(np.diff(numbers[order])) + 1):
        corner = first + tiles[group[0]] * core
        low, high = np.maximum(corner - margin, first), np.minimum(corner + core + margin, last)
        columns, lines = np.meshgrid(*map(np.arange, low, high))
        shut = closed(
            grid.look_up(columns.ravel().astype(float), lines.ravel().astype(float))[0]
        ).reshape(lines.shape)
        if not shut.any():
            continue
        part = shapely.intersection(region, shapely.box(*low, *high))
        if part.area == 0:
            continue
        inside = features.geometry_mask([part], shut.shape, Affine.translation(*low), invert=True)
        # Numbered by the pieces of the region too, as only a fence should count as parting them.
        land, (ground, pieces) = ndimage.label(inside)[0], ndimage.label(inside & ~shut)
        speckled = pieces + ndimage.label(inside & shut, np.ones((3, 3)))[1] > _FEW_PIECES
        sizeable = max(least, _LEAST_SHARE * inside.sum() * speckled)
        ground *= (np.bincount(ground.ravel()) >= sizeable)[ground]
        corners = pixels[cells[rows[group]]] - low
        within = ((corners >= 0) & (corners < high - low)).all(axis=2)
        column, row = corners[within].T
        hub = np.broadcast_to(hubs[group, None], within.shape)[within]
        leaking = _joining(hub, land[row, column], ground[row, column])
        if len(leaking) > speckled * _LEAST_LENGTH * np.sqrt(len(np.unique(hub))):
            return mesh.points[leaking[len(leaking) // 2]]
    return None


def _joining(hubs: Indices, land: Indices, ground: Indices) -> Indices:
    """The hubs that meet two pieces of open ground on one piece of land."""
    met = np.unique(np.column_stack([hubs, land, ground])[ground > 0], axis=0)
    return met[1:, 0][(met[1:, :2] == met[:-1, :2]).all(axis=1)]
