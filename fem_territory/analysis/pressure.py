"""The balance of pressure across borders.

Rivalry cancels from a_ji d_i w_i − a_ij d_j w_j, which therefore stays smooth as β → ∞, and so

    a_ji d_i |∂w_i/∂n| = a_ij d_j |∂w_j/∂n|

on the border, with β_i a_ij for a_ij. That needs a growth per head that is linear in the rivals,
with a slope −β_i that does not depend on w. At finite β the packs mix in a layer, within which
neither has its limiting slope. Each slope is thus taken where it is steepest, between the border
and the pack's first crest along the normal.
"""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from fem_territory.analysis.bounds import SEASONAL
from fem_territory.analysis.junctions import along, arc_lengths
from fem_territory.analysis.partition import Partition
from fem_territory.habitat.habitat import Habitat
from fem_territory.model.ceilings import cases
from fem_territory.model.structure import densities_in
from fem_territory.runtime.arrays import Floats, Indices

_STATIONS = np.linspace(0.25, 0.75, 7)  # Along a border, clear of the junctions at its ends.
_STEPS = 48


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
        return KDTree(centres, leafsize=64, balanced_tree=False, compact_nodes=False)

    def read(
        self, pair: tuple[int, int], lines: tuple[Floats, ...], size: float, reach: Floats
    ) -> tuple[tuple[float, float], float]:
        """Both packs' slopes, and the first's pressure over the second's, on their longest border.

        ``size`` is that of the cells there, and ``reach`` how far to look into each territory.
        """
        i, j = pair
        points, normals = _stations(max(lines, key=lambda line: arc_lengths(line)[-1]))
        cells = self._centres.query(points)[1]
        uphill = np.sign(((self._gradients(cells, i) - self._gradients(cells, j)) * normals).sum(1))
        normals = normals * uphill[:, None]
        slope_i, flux_i = self._steepest(i, points, normals, size, reach[i])
        slope_j, flux_j = self._steepest(j, points, -normals, size, reach[j])
        own = (self._harm(j, i, cells) * flux_i).sum()
        other = (self._harm(i, j, cells) * flux_j).sum()
        ratio = own / other if self._balanced and own > 0 and other > 0 else np.nan
        return (float(slope_i.mean()), float(slope_j.mean())), float(ratio)

    def _harm(self, victim: int, rival: int, cells: Indices) -> Floats:
        """β_i a_ij in some cells."""
        rates, corners = self._habitat.rates, self._partition.cells[cells]
        there = cases(rates, corners, victim)
        (slope,) = there.evaluate("pack_growth/rivals", u=self._state.prey[corners.ravel(), None])
        local = -slope.reshape(corners.shape).mean(axis=1)
        return local * rates.rivalry_matrix[victim, rival]

    def _gradients(self, cells: Indices, pack: int) -> Floats:
        corners = self._partition.cells[cells]
        points, values = self._state.points[corners], self._state.packs[corners, pack]
        rise = values[..., 1:] - values[..., :1]
        return np.linalg.solve(points[..., 1:, :] - points[..., :1, :], rise[..., None])[..., 0]

    def _steepest(
        self, pack: int, points: Floats, normals: Floats, size: float, reach: float
    ) -> tuple[Floats, Floats]:
        """|∂w/∂n| and d |∂w/∂n| on each transect, where the latter is greatest."""
        distances = np.geomspace(size / 4, max(reach, size), _STEPS)[:, None]
        cells = self._centres.query(points[:, None] + distances * normals[:, None])[1]
        slopes = (self._gradients(cells, pack) * normals[:, None]).sum(axis=2)
        at_home = (self._partition.labels[self._partition.cells[cells]] == pack).any(axis=2)
        onward = ((slopes > 0) & at_home) | (size > distances.T)
        slopes = slopes.clip(0) * np.logical_and.accumulate(onward, axis=1)
        diffusion = self._habitat.diffusion[1 + pack]
        if isinstance(diffusion, np.ndarray):
            pieces = len(self._partition.cells) // len(diffusion)
            diffusion = diffusion[cells // pieces].mean(axis=2)
        fluxes = diffusion * slopes
        return slopes[np.arange(len(points)), fluxes.argmax(axis=1)], fluxes.max(axis=1)


def _stations(line: Floats) -> tuple[Floats, Floats]:
    """Points on a border, and its unit normals there."""
    if line.shape[1] == 1:
        return line, np.ones((1, 1))
    length = arc_lengths(line)[-1]
    chords = along(line, (_STATIONS + 0.05) * length) - along(line, (_STATIONS - 0.05) * length)
    normals = chords[:, ::-1] * [1, -1] / np.linalg.norm(chords, axis=1, keepdims=True)
    return along(line, _STATIONS * length), normals
