"""How the packs use space: home ranges, overlap, and the buffer zones that they leave to prey."""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csc_array, csr_array

from fem_territory.analysis.partition import NOBODY, Partition
from fem_territory.domain.mesh import signed_area
from fem_territory.domain.seams import joined, sides_of
from fem_territory.domain.state import State
from fem_territory.runtime.arrays import Floats, Indices

BUFFER_LEVEL = 0.5
"""In a buffer zone, each pack is below this share of its mean density on its own territory."""

_BATCH = 50_000


@dataclass(frozen=True)
class BufferZones:
    """The ground along borders that predators shun.

    Attributes:
        area: a length in 1D.
        share: of the whole region.
        prey_enrichment: mean prey density there over that elsewhere; NaN if there are no zones.
    """

    area: float
    share: float
    prey_enrichment: float


def home_ranges(state: State, pack: int, shares: tuple[float, ...]) -> list[float]:
    """The smallest areas that hold some shares of a pack's total."""
    nodes, density = state.entries(pack)
    weights, density = state.nodes.weights[nodes], density.clip(0)
    # Far tails hold nothing, and leaving them out spares most of the sorting.
    nodes = np.flatnonzero(density > 1e-6 * (weights @ density) / state.nodes.mesh.area)
    nodes = nodes[np.argsort(-density[nodes])]
    weights = weights[nodes]
    held = np.concatenate([[0], np.cumsum(weights * density[nodes])])
    areas = np.concatenate([[0], np.cumsum(weights)])
    return np.interp(np.array(shares) * held[-1], held, areas).tolist()


def overlap(state: State, unit: float = 1.0) -> csr_array:
    """∫ w_i w_j, by the same nodal quadrature as the totals, with densities in some unit."""
    matrix, roots = csr_array((len(state.names),) * 2), np.sqrt(state.nodes.weights) / unit
    if state.is_sparse:
        whole = state.sparse
        weighted = csc_array(
            (whole.data * roots[whole.indices], whole.indices, whole.indptr), whole.shape
        )
        return csr_array(weighted.T @ weighted)[1:, 1:]
    for start in range(0, len(state.nodes), _BATCH):
        rows = slice(start, start + _BATCH)
        weighted = state.packs[rows] * roots[rows, None]
        matrix += csr_array(weighted.T @ weighted)
    return matrix


def buffer_zones(partition: Partition) -> BufferZones:
    """The connected stretches below `BUFFER_LEVEL` that a border between two packs runs through."""
    if not partition.pairs:
        return BufferZones(0.0, 0.0, np.nan)
    state = partition.state
    excess = _relative_density(partition) - BUFFER_LEVEL
    cells = partition.cells[(excess < 0)[partition.cells].any(axis=1)]
    contested = partition.pieces.cells[partition.pieces.labels[:, 0] != NOBODY]
    zones = _connected(excess < 0, cells, partition.cells[contested])
    cells = cells[zones[cells].any(axis=1)]
    weights = weights_below_zero(state.points[cells], excess[cells])
    area, prey = float(weights.sum()), np.vdot(weights, state.prey[cells])
    whole = state.nodes.mesh.area
    other_area, other_prey = whole - area, state.nodes.weights @ state.prey - prey
    comparable = area > 0 and other_area > 0 and other_prey > 0
    enrichment = (prey / area) / (other_prey / other_area) if comparable else np.nan
    return BufferZones(area, area / whole, float(enrichment))


def _relative_density(partition: Partition) -> Floats:
    """The largest of w_i / (the mean of w_i on territory i), at each node."""
    state, labels = partition.state, partition.labels
    owned = np.flatnonzero(labels != NOBODY)
    weights, packs = state.nodes.weights[owned], labels[owned]
    totals = np.bincount(packs, weights * state.at(owned, packs))
    areas = np.bincount(packs, weights)
    relative = np.zeros(len(labels))
    for pack in np.flatnonzero(totals > 0).tolist():
        nodes, density = state.entries(pack)
        relative[nodes] = np.maximum(relative[nodes], density / (totals[pack] / areas[pack]))
    return relative


def _connected(chosen: np.ndarray, cells: Indices, seeds: Indices) -> np.ndarray:
    """The chosen nodes that are joined to a seed through others, along the sides of ``cells``."""
    sides = sides_of(cells)
    part = joined(len(chosen), sides[chosen[sides].all(axis=1)])
    return chosen & np.isin(part, part[seeds])


def weights_below_zero(points: Floats, level: Floats) -> Floats:
    """∫ φ where level < 0, exactly, for each corner of cells with some corner below zero."""
    if points.shape[2] == 1:
        areas = np.abs(points[:, 1, 0] - points[:, 0, 0])
    else:
        areas = np.abs(signed_area(points[:, 0], points[:, 1], points[:, 2]))
    below = level < 0
    cut = ~below.all(axis=1)
    # The zero line cuts off the corner that is alone on its side: count it, or all but it.
    alone_below = below[cut].sum(axis=1, keepdims=True) == 1
    alone = below[cut] == alone_below
    tip_level = level[cut][alone][:, None]
    shares = tip_level / np.where(alone, 1, tip_level - level[cut])
    shares[alone] = 1
    tips = shares + alone * (1 - shares).sum(axis=1, keepdims=True)
    tips *= shares.prod(axis=1, keepdims=True)
    weights = np.ones(level.shape)
    weights[cut] = np.where(alone_below, tips, 1 - tips)
    return weights * areas[:, None] / level.shape[1]
