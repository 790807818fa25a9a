"""Giving each pack a slot and a plot, so that packs in one slot are far apart. On rank 0.

Phase-field codes put grains on few fields in the same way (Permann, Tonks, Fromm and Gaston 2016,
Comput. Mater. Sci. 115).
"""

import heapq

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array
from scipy.sparse.csgraph import breadth_first_order

from fem_territory.domain.mesh import Nodes
from fem_territory.domain.seams import twins
from fem_territory.fem.kernel import width_for
from fem_territory.fem.layout import Layout
from fem_territory.runtime.arrays import Indices

FEWEST_SLOTS = 8  # Each number of slots has a kernel to compile.
_MOST_SLOTS = 0.7  # Of the kernel's row for all fields. With more, sharing would not pay.
_ROOM, _LEAST_ROOM = 0.05, 2  # For a pack to spread: of its width, and in cells.
_SWEEPS, _DIRECTIONS = 3, 6


def pays(slots: int, fields: int) -> bool:
    return slots <= _MOST_SLOTS * width_for(fields)


class Plots:
    def __init__(self, nodes: Nodes) -> None:
        cells, size, self._dimension = nodes.cells, len(nodes), nodes.mesh.dimension
        pairs = np.repeat(cells, cells.shape[1]), np.tile(cells, cells.shape[1]).ravel()
        pairs = pairs[0].astype(np.int32), pairs[1].astype(np.int32)
        self._links = coo_array((np.ones(len(pairs[0]), bool), pairs), (size, size)).tocsr()
        if len(nodes.mesh.seams):  # Twins may pool their links.
            sets = csr_array((np.ones(size, bool), (twins(nodes.mesh), np.arange(size))))
            self._links = csr_array(sets.T @ (sets @ self._links @ sets.T) @ sets)
        angles = np.arange(_DIRECTIONS if self._dimension == 2 else 1) * np.pi / _DIRECTIONS
        self._projections = (
            np.c_[np.cos(angles), np.sin(angles)][:, : self._dimension] @ nodes.points.T
        )
        here, there = self._links.nonzero()
        self._sides = here[here < there].astype(np.intp), there[here < there].astype(np.intp)

    def plan(self, present: csc_array, *, always: bool = False) -> Layout:
        """For the whole mesh, given which fields matter at which nodes.

        With ``always`` it has labels even if they save nothing, so that the kernel need not be
        compiled anew for every number of packs.
        """
        fields, packs = present.shape[1], present[:, 1:]
        packs.eliminate_zeros()
        sizes = np.diff(packs.indptr)
        if not (always or pays(int(np.bincount(packs.indices, minlength=1).max()) + 1, fields)):
            return Layout(fields)
        width = np.median(sizes[sizes > 0]) ** (1 / self._dimension) if sizes.any() else 0
        roomy = packs.T
        for _ in range(max(_LEAST_ROOM, round(_ROOM * width))):
            roomy = roomy @ self._links
        near = csr_array(roomy @ roomy.T)
        near.setdiag(False)
        near.eliminate_zeros()
        colours = _coloured(near)
        slots = width_for(max(colours.max() + 2, FEWEST_SLOTS))
        if not (always or pays(slots, fields)):
            return Layout(fields)
        _spread_out(colours, slots - 1, self._closeness(packs, near), np.flatnonzero(sizes))
        holders = np.repeat(np.arange(1, fields, dtype=np.int32), sizes)
        labels, slot = np.zeros((slots, packs.shape[0]), np.int32), 1 + colours[holders - 1]
        labels[slot, packs.indices] = holders
        for row in labels[1:]:
            self._claim(row)
        return self.layout(np.ascontiguousarray(labels.T), fields)

    def _closeness(self, packs: csc_array, near: csr_array) -> csr_array:
        """For packs that are near a third: e to the minus the gap between their convex hulls."""
        one, other = (near @ near).nonzero()
        one, other = one[one != other], other[one != other]
        filled, gaps = np.diff(packs.indptr) > 0, np.full(len(one), -np.inf)
        low, high = np.zeros((2, len(filled)))
        for along in self._projections:
            spans = along[packs.indices], packs.indptr[:-1][filled]
            low[filled], high[filled] = np.minimum.reduceat(*spans), np.maximum.reduceat(*spans)
            gaps = np.maximum(gaps, np.maximum(low[one] - high[other], low[other] - high[one]))
        unit = _ROOM * float(np.median((high - low)[filled])) if filled.any() else 0.0
        weights = np.exp(-np.maximum(gaps, 0.0) / (unit or np.inf))
        return csr_array((weights, (one, other)), near.shape) + 1e100 * near

    def _claim(self, labels: Indices) -> None:
        """Give each node without a label that of the nearest with one, counting cells."""
        size, seeds, links = len(labels), np.flatnonzero(labels).astype(np.int32), self._links
        # The search starts from one more node, which is linked to all that have labels.
        columns = np.append(links.indices, seeds)
        starts = np.append(links.indptr, np.int32(len(columns)))
        graph = csr_array((np.broadcast_to(1.0, len(columns)), columns, starts), (size + 1,) * 2)
        parents = breadth_first_order(graph, size)[1][:size]
        sources = np.where((parents < 0) | (parents == size), np.arange(size), parents)
        while ((further := sources[sources]) != sources).any():
            sources = further
        labels[:] = labels[sources]

    def layout(self, labels: Indices | None, fields: int) -> Layout:
        """With a moat wherever two plots meet, on the side of the later pack."""
        if labels is None:
            return Layout(fields)
        labels = labels.astype(np.int32, copy=False)
        moat, rim, (here, there) = labels == 0, np.zeros(labels.shape, bool), self._sides
        moat[:, 0] = False
        for slot, row in enumerate(np.ascontiguousarray(labels.T[1:]), start=1):
            met = np.flatnonzero(row[here] != row[there])
            closed = np.where(row[here[met]] > row[there[met]], here[met], there[met])
            moat[closed, slot] = rim[self._links[closed].indices, slot] = True
        return Layout(fields, labels, moat, rim & ~moat)


def _coloured(near: csr_array) -> Indices:
    """Few colours, with none alike that are near, by Brélaz's rule (1979, Commun. ACM 22)."""
    rivals = [part.tolist() for part in np.split(near.indices, near.indptr[1:-1])]
    colours, barred = [-1] * len(rivals), [set[int]() for _ in rivals]
    queue = sorted((0, -len(own), pack) for pack, own in enumerate(rivals))
    while queue:
        if colours[pack := heapq.heappop(queue)[2]] < 0:
            colours[pack] = colour = min(set(range(len(barred[pack]) + 1)) - barred[pack])
            for rival in rivals[pack]:
                if colours[rival] < 0 and colour not in barred[rival]:
                    barred[rival].add(colour)
                    heapq.heappush(queue, (-len(barred[rival]), -len(rivals[rival]), rival))
    return np.array(colours)


def _spread_out(colours: Indices, count: int, closeness: csr_array, packs: Indices) -> None:
    """Use all colours to keep like ones apart, so that the plots last."""
    for pack in np.tile(packs, _SWEEPS).tolist():
        row = slice(*closeness.indptr[pack : pack + 2])
        costs = np.bincount(colours[closeness.indices[row]], closeness.data[row], count)
        colours[pack] = costs.argmin()
