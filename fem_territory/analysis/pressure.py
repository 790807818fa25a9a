"""The balance of pressure across borders.

Rivalry cancels from a_ji d_i w_i − a_ij d_j w_j, which therefore stays smooth as β → ∞, and so

    a_ji d_i |∂w_i/∂n| = a_ij d_j |∂w_j/∂n|

on the border, with β_i a_ij for a_ij. That needs a growth per head that is linear in the rivals,
with a slope −β_i that does not depend on w. At finite β the packs mix in a layer, within which
neither has its limiting slope. Each slope is thus taken where it is steepest, between the border
and the pack's first crest along the normal.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from fem_territory.analysis.bounds import SEASONAL
from fem_territory.analysis.junctions import along, arc_lengths
from fem_territory.analysis.partition import Partition
from fem_territory.analysis.resolution import diffusion_in
from fem_territory.analysis.rivalry import rivalry_of
from fem_territory.habitat.habitat import Habitat
from fem_territory.model.ceilings import cases
from fem_territory.model.structure import densities_in
from fem_territory.runtime.arrays import Floats, Indices

_STATIONS = np.linspace(0.25, 0.75, 7)  # Along a border, clear of the junctions at its ends.
_STEPS = 48
_BATCH = 100  # Borders.

type Stretches = tuple[tuple[int, int], tuple[Floats, ...], float]
"""Two packs, the lines of their border, and the size of the cells there."""


def pressure_notes(habitat: Habitat) -> list[str]:
    """Why there is no balance of pressure, if there is none."""
    if habitat.seasons:
        return [SEASONAL]
    if "rival_taxis" in habitat.taxis:
        return ["There is no pressure ratio, since packs.rival_taxis also moves the borders."]
    if densities_in(habitat.rates, "pack_growth/rivals") - {"u"}:
        return [
            "There is no pressure ratio, since the harm in model.pack_growth is not a multiple of "
            "rivals alone."
        ]
    return []


class PressureGauge:
    """Reads slopes and pressures off transects across borders."""

    def __init__(self, partition: Partition, habitat: Habitat) -> None:
        self._partition, self._habitat = partition, habitat
        self._state, self._balanced = partition.state, not pressure_notes(habitat)

    @cached_property
    def _centres(self) -> KDTree:
        cells = self._partition.cells
        centres = sum(self._state.points[column] for column in cells.T) / cells.shape[1]
        # No transect is to read the slope within a barrier.
        centres[self._state.nodes.mesh.seams] += 10 * np.ptp(self._state.points, axis=0)
        return KDTree(centres, leafsize=64, balanced_tree=False, compact_nodes=False)

    def read(self, borders: Sequence[Stretches], reach: Floats) -> list[list[float]]:
        """Both packs' slopes, and the first's pressure over the second's, on their longest lines.

        ``reach`` is how far to look into each territory.
        """
        batches = (borders[first : first + _BATCH] for first in range(0, len(borders), _BATCH))
        return [row for batch in batches for row in self._read(batch, reach).tolist()]

    def _read(self, borders: Sequence[Stretches], reach: Floats) -> Floats:
        pairs, lines, sizes = zip(*borders, strict=True)
        stations = [_stations(max(some, key=lambda line: arc_lengths(line)[-1])) for some in lines]
        points, normals = map(np.concatenate, zip(*stations, strict=True))
        each = len(points) // len(borders)
        (i, j), size = np.repeat(pairs, each, axis=0).T, np.repeat(sizes, each)
        cells = self._centres.query(points)[1]
        uphill = np.sign(((self._gradients(cells, i) - self._gradients(cells, j)) * normals).sum(1))
        normals = normals * uphill[:, None]
        slope_i, flux_i = self._steepest(i, points, normals, size, reach[i])
        slope_j, flux_j = self._steepest(j, points, -normals, size, reach[j])
        found = slope_i, slope_j, self._harm(j, i, cells) * flux_i, self._harm(i, j, cells) * flux_j
        *slopes, own, other = np.reshape(found, (4, -1, each)).mean(axis=2)
        known = self._balanced & (own > 0) & (other > 0)
        return np.column_stack([*slopes, own / np.where(known, other, np.nan)])

    def _harm(self, victims: Indices, rivals: Indices, cells: Indices) -> Floats:
        """β_i a_ij in some cells."""
        rates, corners = self._habitat.rates, self._partition.cells[cells]
        there = cases(rates, corners, victims[:, None])
        (slope,) = there.evaluate("pack_growth/rivals", u=self._state.prey[corners.ravel(), None])
        return -slope.reshape(corners.shape).mean(axis=1) * rivalry_of(rates, victims, rivals)

    def _gradients(self, cells: Indices, packs: Indices) -> Floats:
        corners = self._partition.cells[cells]
        points, values = self._state.points[corners], self._state.at(corners, packs[..., None])
        rise = values[..., 1:] - values[..., :1]
        return np.linalg.solve(points[..., 1:, :] - points[..., :1, :], rise[..., None])[..., 0]

    def _steepest(
        self, packs: Indices, points: Floats, normals: Floats, size: Floats, reach: Floats
    ) -> tuple[Floats, Floats]:
        """|∂w/∂n| and d |∂w/∂n| on each transect, where the latter is greatest."""
        partition = self._partition
        distances = np.geomspace(size / 4, np.maximum(reach, size), _STEPS, axis=1)
        cells = self._centres.query(points[:, None] + distances[..., None] * normals[:, None])[1]
        # The first steps are far shorter than a cell.
        entered = np.diff(cells, axis=1, prepend=-1) != 0
        row, new, same = np.nonzero(entered)[0], cells[entered], np.cumsum(entered) - 1
        slopes = (self._gradients(new, packs[row]) * normals[row]).sum(axis=1)
        at_home = (partition.labels[partition.cells[new]] == packs[row, None]).any(axis=1)
        onward = ((slopes > 0) & at_home)[same].reshape(cells.shape) | (size[:, None] > distances)
        slopes = slopes.clip(0)[same].reshape(cells.shape)
        slopes *= np.logical_and.accumulate(onward, axis=1)
        pieces = len(partition.cells) // len(self._state.nodes.cells)
        diffusion = diffusion_in(self._habitat, cells // pieces, packs[:, None])
        fluxes = diffusion * slopes
        return slopes[np.arange(len(points)), fluxes.argmax(axis=1)], fluxes.max(axis=1)


def _stations(line: Floats) -> tuple[Floats, Floats]:
    """Points on a border, and its unit normals there."""
    if line.shape[1] == 1:
        return line, np.ones((1, 1))
    shares = np.concatenate([_STATIONS, _STATIONS + 0.05, _STATIONS - 0.05])
    points, ahead, behind = np.split(along(line, shares * arc_lengths(line)[-1]), 3)
    chords = ahead - behind
    return points, chords[:, ::-1] * [1, -1] / np.linalg.norm(chords, axis=1, keepdims=True)
