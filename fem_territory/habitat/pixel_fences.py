"""Fences in a raster that the means over cells wipe out.

Real rasters are full of specks, which the means treat fairly. So a fence counts only if, pixel by
pixel, it parts two sizeable pieces of ground right across a window of many cells, or if it forces
a long detour at many vertices along it.
"""

from collections.abc import Callable

import numpy as np
import shapely
from scipy import ndimage

from fem_territory.domain.mesh import Mesh
from fem_territory.domain.outline import enclosed_by
from fem_territory.habitat.grid import WINDOW_PIXELS, Grid
from fem_territory.runtime.arrays import Floats, Indices

_MARGIN_CELLS, _MARGIN_PIXELS = 8, 32  # A window reaches this far beyond the cells that it tests.
_LEAST_CELLS, _LEAST_PIXELS = 6, 25  # The area of a sizeable piece, in squared sides and in pixels.
# In a window of more pieces, specks may line up by chance. Each side must then hold a share of the
# window, and the leaks must line a share of the way across the cells tested.
_FEW_PIECES, _LEAST_SHARE, _LEAST_LENGTH = 12, 0.2, 0.75
_LEAST_DETOURED = 0.75  # Of that length, since the leaks next to a gap force no detour.
_MOST_TRIED = 32  # Vertices of a window at which a detour is sought.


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
        columns, levels = np.meshgrid(*map(np.arange, low, high))
        shut = closed(
            grid.look_up(columns.ravel().astype(float), levels.ravel().astype(float))[0]
        ).reshape(levels.shape)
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
        enough = speckled * _LEAST_LENGTH * np.sqrt(len(np.unique(hub)))
        if len(leaking) <= enough:
            lines = _lines(inside & shut, margin // 2, max(side, 2) if speckled else np.inf)
            starts, ends = pixels[hub] - low, np.column_stack([column, row])
            leaking = _detoured(
                inside, lines, hub, starts, ends, margin // 2, _LEAST_DETOURED * enough
            )
        if len(leaking):
            return mesh.points[leaking[len(leaking) // 2]]
    return None


def _lines(shut: np.ndarray, length: int, width: float) -> Indices:
    """Numbers for the barriers of at least this length and at most this mean width, or else 0."""
    barriers = ndimage.label(shut, np.ones((3, 3)))[0]
    spans = np.array([0, *(max(barriers[box].shape) for box in ndimage.find_objects(barriers))])
    kept = (spans >= length) & (np.bincount(barriers.ravel()) / width <= spans)
    return barriers * kept[barriers]


def _detoured(
    inside: np.ndarray,
    barriers: Indices,
    hubs: Indices,
    starts: Indices,
    ends: Indices,
    reach: int,
    enough: float,
) -> Indices:
    """Hubs that join ground across one barrier, with no way round it within ``reach`` pixels.

    Each hub is listed once for each of its neighbours, with the pixels of both. None is returned
    unless more than ``enough`` lie along the same barrier.
    """
    if not barriers.any():
        return hubs[:0]
    shares = np.linspace(0, 1, 2 * abs(ends - starts).max() + 2)[:, None, None]
    column, row = np.rint(starts + shares * (ends - starts)).astype(int).T
    crossed = barriers[row, column]
    for number in np.unique(crossed[crossed > 0]):
        beside = np.unique(hubs[(crossed == number).any(axis=1)])
        if len(beside) <= enough:
            continue
        tried = beside[:: 1 + len(beside) // _MOST_TRIED]
        leaking: list[int] = []
        for hub in tried:
            centre = starts[hubs == hub][0]
            low, high = np.maximum(centre - reach, 0), centre + reach + 1
            near = np.s_[low[1] : high[1], low[0] : high[0]]
            land = ndimage.label(inside[near])[0]
            ground = ndimage.label(inside[near] & (barriers[near] != number))[0]
            ground *= (np.bincount(ground.ravel()) >= _LEAST_SHARE * inside[near].sum())[ground]
            own = (hubs == hub) & (abs(ends - centre) <= reach).all(axis=1)
            at = tuple((ends[own] - low).T[::-1])
            leaking.extend(_joining(hubs[own], land[at], ground[at])[:1])
        if len(leaking) * len(beside) > enough * len(tried):
            return np.array(leaking)
    return hubs[:0]


def _joining(hubs: Indices, land: Indices, ground: Indices) -> Indices:
    """The hubs that meet two pieces of open ground on one piece of land."""
    met = np.unique(np.column_stack([hubs, land, ground])[ground > 0], axis=0)
    return met[1:, 0][(met[1:, :2] == met[:-1, :2]).all(axis=1)]
