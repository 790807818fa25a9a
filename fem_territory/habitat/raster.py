"""Rasters as rates: each pixel is mapped to a rate, and the rates are averaged over each cell."""

from collections.abc import Iterator
from functools import cache
from typing import Any

import numpy as np

from fem_territory.domain.locate import lattice
from fem_territory.domain.mesh import Mesh
from fem_territory.habitat.evaluated import (
    Evaluated,
    can_fence,
    is_covariate,
    leak_note,
    on_cells,
    place,
)
from fem_territory.habitat.grid import Grid, open_grid
from fem_territory.habitat.pixel_fences import pixel_leak
from fem_territory.habitat.thin import FENCE
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError
from fem_territory.scenario.sources import Raster

# A cell is cut into m² equal triangles, each sampled at its centroid. With sides of 2/3 pixel or
# less, a whole pixel cannot fit between the samples.
_CUTS_PER_PIXEL = 1.5
_FEWEST_CUTS, _MOST_CUTS = 4, 1024
_MOST_SAMPLES = 500_000_000
_BATCH = 2**18
_TILE = 512
_CODES_LISTED = 20
_LEAST_GROUND = 0.05  # The share of the open cells that poor ground must have to be searched.


def cell_means(source: Raster, mesh: Mesh, key: str) -> Evaluated:
    """The mean rate over each cell, taken as straight-sided."""
    if mesh.dimension == 1:
        raise InputError(f"{key}: a raster needs a 2D region; use a formula in x on an interval")
    name = source.raster.name
    with open_grid(source, mesh, key) as grid:
        sampler = _Sampler(grid, mesh)
        tallies, codes, lowest = _tally(source, sampler, key)
        total, valid, nodata, off_grid, unmapped = tallies
        notes = grid.band.notes()
        if (off_grid == 1).all():
            xy = grid.coordinates(mesh.points)
            raise InputError(
                f"{key}: {name} misses the region: it covers {_box(grid.bounds)}, and the region "
                f"{_box(xy)}; check the file and its crs"
            )
    areas = {
        "nodata_area": float(nodata @ mesh.cell_areas),
        "off_grid_area": float(off_grid @ mesh.cell_areas),
        "unmapped_area": float(unmapped @ mesh.cell_areas),
    }
    shares = [f"{100 * area / mesh.area:.3g}% of the region" for area in areas.values()]

    if codes:
        listed = ", ".join(f"{code:.10g}" for code in codes[:_CODES_LISTED])
        listed += ", ..." if len(codes) > _CODES_LISTED else ""
        problem = f"{name} has codes that are not in classes ({listed}) on {shares[2]}"
        if source.default is None:
            raise InputError(f"{key}: {problem}; add them, or default = RATE")
        notes.append(f"{key}: {problem}; they get the default, {source.default:g}.")

    causes = " or ".join(sorted(grid.band.causes))
    causes = causes and f" (counting pixels that are {causes})"
    gaps = [f"has no data on {shares[0]}{causes}"] * bool(nodata.any())
    gaps += [f"does not reach {shares[1]}"] * bool(off_grid.any())
    problem = f"{name} {' and '.join(gaps)}"
    if not gaps:
        means = total
    elif not isinstance(source.nodata, str):
        missing = nodata + off_grid
        means = total + missing * np.where(missing > 0, source.nodata, 0.0)
        notes.append(f"{key}: {problem}; the rate there is {source.nodata:g}.")
    elif not valid.any():
        raise InputError(f"{key}: {problem}; check the file, its band and its crs")
    elif source.nodata == "error":
        raise InputError(f'{key}: {problem}; fill it, or set nodata to "nearest" or to a rate')
    else:
        means = _nearest(total, valid, sampler.centroids)
        notes.append(f"{key}: {problem}; the nearest rate is used there.")

    if sampler.thinned:
        notes.append(
            f"{key}: {name} is so fine that its means are from a regular sample of pixels."
        )
    search = cache(lambda: _fence_notes(source, mesh, key, means, lowest))
    facts = {**areas, "unmapped_classes": codes[:_CODES_LISTED]}
    return Evaluated(
        means, tuple(notes), {key: facts}, (search,) * (can_fence(key) and not sampler.torn)
    )


def pixel_rates(source: Raster, mesh: Mesh, points: Floats, key: str) -> Floats:
    """The rate of the pixel at each point of a mesh; NaN where the nearest would stand in."""
    with open_grid(source, mesh, key) as grid:
        values = grid.look_up(*grid.positions(points).T)[0]
        rates = _rates(source, values, grid.band.packing)[0]
    return np.where(
        np.isnan(values), np.nan if isinstance(source.nodata, str) else source.nodata, rates
    )


def _fence_notes(
    source: Raster, mesh: Mesh, key: str, means: Floats, lowest: float
) -> tuple[str, ...]:
    usual = means[(means > 0) & np.isfinite(means)]
    least = _LEAST_GROUND * len(usual)
    while len(usual) > least:
        closed_at = FENCE * np.median(usual)
        if notes := _leak_notes(source, mesh, key, means, lowest, closed_at):
            return notes
        # Ground that is poor beside the rest may have fences of its own.
        usual = usual[usual <= closed_at]
    return ()


def _leak_notes(
    source: Raster, mesh: Mesh, key: str, means: Floats, lowest: float, closed_at: float
) -> tuple[str, ...]:
    unknown = np.inf if isinstance(source.nodata, str) else source.nodata
    if min(lowest, unknown) > closed_at:
        return ()
    with open_grid(source, mesh, key) as grid:

        def closed(values: Floats) -> Any:
            rates = _rates(source, values, grid.band.packing)[0]
            return np.where(np.isnan(values), unknown, rates) <= closed_at

        # A cell is closed only if its mean is near the rate of the fence itself.
        live = on_cells(key, means, mesh) > min(closed_at, 10 * min(lowest, unknown))
        point = pixel_leak(grid, mesh, closed, live)
    return () if point is None else (leak_note(key, point, mesh),)


class _Sampler:
    """Points spread evenly over each cell, as positions on the grid."""

    def __init__(self, grid: Grid, mesh: Mesh) -> None:
        self.grid, self.mesh = grid, mesh
        self.centroids = mesh.points[mesh.cells].mean(axis=1)
        self._corners = grid.positions(mesh.points)[mesh.cells]
        self._middles = grid.positions(self.centroids)
        sides = np.linalg.norm(self._corners - np.roll(self._corners, 1, axis=1), axis=2)
        longest = sides.max(axis=1)
        # Within a cell the projection is as good as linear, except at a seam or a pole.
        bend = np.linalg.norm(self._corners.mean(axis=1) - self._middles, axis=1)
        self._bent = bend > 1e-3 * longest
        torn = bend > 0.1 * longest
        self.torn = bool(torn.any())
        if self.torn and not torn.all():
            longest[torn] = longest[~torn].max()
        wanted = _CUTS_PER_PIXEL * longest
        cuts = np.minimum(wanted, _MOST_CUTS)
        cuts *= min(1.0, np.sqrt(_MOST_SAMPLES / max(1.0, (cuts**2).sum())))
        self.thinned = bool((cuts < wanted).any())
        self._cuts = np.ceil(np.maximum(cuts, _FEWEST_CUTS)).astype(int)

    def batches(self) -> Iterator[tuple[Indices, Indices, Floats]]:
        """Neighbouring cells, the number of samples in each, and the samples as (2, samples)."""
        order = np.lexsort((self._middles[:, 0], self._middles[:, 1] // _TILE))
        batch = np.cumsum(self._cuts[order] ** 2) // _BATCH
        for cells in np.split(order, np.flatnonzero(np.diff(batch)) + 1):
            kinds = 2 * self._cuts[cells] + self._bent[cells]
            groups = [cells[kinds == kind] for kind in np.unique(kinds)]
            grouped = np.concatenate(groups)
            yield grouped, self._cuts[grouped] ** 2, np.hstack(list(map(self._samples, groups)))

    def _samples(self, cells: Indices) -> Floats:
        weights = lattice(int(self._cuts[cells[0]]))
        if not self._bent[cells[0]]:
            return (self._corners[cells].transpose(2, 0, 1) @ weights.T).reshape(2, -1)
        points = weights @ self.mesh.points[self.mesh.cells[cells]]
        return self.grid.positions(points.reshape(-1, 2)).T


def _tally(source: Raster, sampler: _Sampler, key: str) -> tuple[Floats, list[float], float]:
    """Five means for each cell, the first few codes that have no class, and the lowest rate.

    The means are of the rate (0 where there is none), and of the indicators of having a rate, of
    nodata, of being off the grid and of being unmapped.
    """
    tallies = np.zeros((5, len(sampler.mesh.cells)))
    codes, lowest = np.empty(0), np.inf
    for cells, counts, positions in sampler.batches():
        values, off_grid = sampler.grid.look_up(*positions)
        valid = ~np.isnan(values)
        rates, unmapped = _rates(source, values, sampler.grid.band.packing)
        lowest = rates.min(where=valid, initial=lowest)
        rates[~valid] = 0.0
        unmapped &= valid
        starts = np.cumsum(counts) - counts
        # A mean could hide a negative pixel, which is most often an undeclared nodata value.
        if not (rates >= 0).all() and not is_covariate(key):
            sample = int(np.argmin(rates >= 0))
            cell = cells[np.searchsorted(starts, sample, side="right") - 1]
            raise InputError(
                f"{key}: the value {values[sample]:g} in {source.raster.name} gives the rate "
                f"{rates[sample]:g} near {place(sampler.centroids[cell])}; map it to 0 or more "
                "with table, or mark it as nodata in the file"
            )
        codes = np.union1d(codes, values[unmapped])[: _CODES_LISTED + 1]
        for row, summed in enumerate((rates, valid, ~valid & ~off_grid, off_grid, unmapped)):
            if summed.any():
                tallies[row, cells] = np.add.reduceat(summed, starts, dtype=float) / counts
    return tallies, [int(code) if code.is_integer() else code for code in codes.tolist()], lowest


def _rates(source: Raster, values: Floats, packing: tuple[float, float]) -> tuple[Floats, Any]:
    """The rate for each value, and which values have no class."""
    if source.classes is not None:
        # The last entry, which equals nothing, catches the values above all codes.
        pairs = sorted((float(code), rate) for code, rate in source.classes.items())
        codes, rates = np.array([*pairs, (np.nan, 0.0)]).T
        index = np.searchsorted(codes, values)
        unmapped = codes[index] != values
        return np.where(unmapped, source.default or 0.0, rates[index]), unmapped
    with np.errstate(invalid="ignore", over="ignore"):
        values = packing[0] * values + packing[1]
        if source.table is None:
            rates = source.offset + source.scale * values
        else:
            rates = np.interp(values, *np.array(source.table).T)
    return rates, np.zeros(len(values), dtype=bool)


def _nearest(total: Floats, valid: Floats, centroids: Floats) -> Floats:
    """A cell with some data takes their mean, and one with none that of the nearest such cell."""
    known = valid > 0
    means = total / np.where(known, valid, 1.0)
    if not known.all():
        from scipy.spatial import KDTree

        means[~known] = means[known][KDTree(centroids[known]).query(centroids[~known])[1]]
    return means


def _box(xy: Floats) -> str:
    low, high = xy.min(axis=0), xy.max(axis=0)
    return f"({low[0]:.7g}, {low[1]:.7g}) to ({high[0]:.7g}, {high[1]:.7g})"
