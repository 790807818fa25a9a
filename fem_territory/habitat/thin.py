"""Features of a field that are too thin for the mesh. Each test compares like with like, so none
has a unit.

- A lost feature is a dip or a peak of which no whole cell nearby holds a quarter.
- A leak is a node through which the mesh joins ground that a fence truly parts.
- A shut gate is a way through a fence that the mesh closes.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from fem_territory.habitat.probes import CONTRAST, NOISE, Net, Probes
from fem_territory.runtime.arrays import Floats, Indices

FENCE = 0.05
"""In a fence the rate is at most this share of that about it."""

_RINGS = 3  # Of cells about a place, which count as nearby.
_HELD = 0.25
_FAINT = 0.01  # Of the highest value. Where no ground is level, lower peaks are mere tails.
_DETOUR = 8  # Sides. Ground that is joined by a path this short is not fenced off.
_MARGIN = 3  # Ground is open beyond doubt at this many times the rate that closes it.
_MOST_HUBS = 5000
_HUGE = 1e200  # Stands for K = ∞.


class Closeup:
    """The cells in which a field changes steeply, and those about them, numbered afresh.

    Args:
        values: the true field at the nodes.
    """

    def __init__(self, net: Net, values: Floats, probes: Probes) -> None:
        values, found = values.clip(max=_HUGE), probes.values.clip(max=_HUGE)
        least, most = net.spans(values)
        np.fmin.at(least, probes.cells, found)
        np.fmax.at(most, probes.cells, found)
        self._steep = most > CONTRAST * least
        near = self._steep
        self._rings, self._detour = (net.nodes.degree * steps for steps in (_RINGS, _DETOUR))
        for _ in range(self._detour if near.any() else 0):
            touched = np.zeros(len(values), dtype=bool)
            touched[net.cells[near]] = True
            near = touched[net.cells.T].any(axis=0)
        self._net, self._probes, self._found = net, probes, found
        self._rows = np.flatnonzero(np.repeat(near.reshape(-1, net.pieces).any(axis=1), net.pieces))
        self._nodes, cells = np.unique(net.cells[self._rows], return_inverse=True)
        self._cells = cells.reshape(-1, net.cells.shape[1])
        self._values, self._highest = values[self._nodes], values[values < _HUGE].max(initial=0.0)

    def __len__(self) -> int:
        return len(self._rows)

    def _about_nodes(self, by_cell: Floats) -> Floats:
        """The greatest value among the cells at each node."""
        found = np.full(len(self._nodes), -np.inf)
        for column in self._cells.T:
            np.maximum.at(found, column, by_cell)
        return found

    def _nearby(self, by_cell: Floats) -> Floats:
        """The greatest value within `_RINGS` of each cell."""
        for _ in range(self._rings):
            by_cell = self._about_nodes(by_cell)[self._cells.T].max(axis=0)
        return by_cell

    def _witnesses(self, with_nodes: bool) -> tuple[Floats, Floats, Indices]:
        """The places, values and cells of the probes in steep cells, and of their nodes."""
        probes, steep = self._probes, np.flatnonzero(self._steep[self._rows] & with_nodes)
        kept, corners = self._steep[probes.cells], self._cells[steep].ravel()
        return (
            np.vstack([probes.points[kept], self._net.points[self._nodes[corners]]]),
            np.concatenate([self._found[kept], self._values[corners]]),
            np.concatenate(
                [
                    np.searchsorted(self._rows, probes.cells[kept]),
                    np.repeat(steep, self._cells.shape[1]),
                ]
            ),
        )

    def lost(self, by_cell: Floats | None = None) -> Floats | None:
        """The place of a lost feature. The mesh has the nodal values, or else those ``by_cell``."""
        return _one_of(np.vstack([self._lost(sign, by_cell) for sign in (-1, 1)]))

    def _lost(self, sign: int, by_cell: Floats | None) -> Floats:
        """Places in lost peaks of ``sign`` times the field."""
        corners = sign * self._values[self._cells.T]
        if by_cell is not None:
            corners = sign * by_cell.clip(max=_HUGE)[None, self._rows // self._net.pieces]
        least, most = corners.min(axis=0), corners.max(axis=0)
        held = self._nearby(least)
        # A feature rises from the nearest level ground, and failing that from the lowest.
        foot, top = -self._about_nodes(-least), self._about_nodes(most)
        level = np.maximum(abs(foot), abs(top)) <= CONTRAST * np.minimum(abs(foot), abs(top))
        level &= np.bincount(self._cells.ravel()) >= self._cells.shape[1]  # Not in a corner.
        plain = np.where(level, foot, -np.inf)[self._cells.T].max(axis=0)
        plain = self._nearby(plain)
        ground = np.maximum(plain, -self._nearby(-least))

        points, values, cells = self._witnesses(by_cell is None)
        height, held, ground = sign * values, held[cells], ground[cells]
        lost = (height > held * CONTRAST**sign) & (held - ground < _HELD * (height - ground))
        size, faint = (values, _FAINT) if sign > 0 else (-ground, _FAINT**2)
        lost &= size > np.where(np.isfinite(plain[cells]), NOISE, faint) * self._highest
        return points[lost]

    def levelled(self, nodal: Floats) -> Floats | None:
        """The place of a deep dip that no value in ``nodal`` nearby comes close to."""
        lowest = -self._nearby(-nodal[self._nodes][self._cells.T].min(axis=0))
        points, values, cells = self._witnesses(False)
        lost = values < FENCE * lowest[cells]
        return _one_of(points[lost])

    def leak(self, on_mesh: Floats, lethal: bool) -> Floats | None:
        """A place where a fence leaks. ``on_mesh`` is the rate in each cell of the mesh itself.

        Animals pass between all the nodes of a cell that is not closed, and so between all such
        cells at one node, a hub. The fence leaks if two open nodes of these cells have no short
        path between them along sides that are truly open.

        A rate may also fall gently into a fence, so that the nodes beside it are low themselves.
        Such nodes let diffusion through, while in a ``lethal`` field they do the fence's work.
        """
        about = self._nearby(self._values[self._cells.T].max(axis=0))
        for share in (FENCE, 0) if lethal else (FENCE, FENCE**2, NOISE):
            leaks = self._leaks(on_mesh, share * about, (FENCE if lethal else share) * about)
            if len(leaks):
                return _one_of(leaks)
        return None

    def _leaks(self, on_mesh: Floats, closed_at: Floats, held_at: Floats) -> Floats:
        """By cell, the rates up to which ground is truly closed, and closed on the mesh."""
        net, count = self._net, len(self._nodes)
        is_open, wide_open = self._values > np.outer([1, _MARGIN], self._about_nodes(closed_at))
        sides = net.sides_of(self._rows)
        ends = np.searchsorted(self._nodes, net.ends(sides))

        probed = np.flatnonzero((self._probes.sides >= 0) & self._steep[self._probes.cells])
        of_probes = self._probes.sides[probed]
        weaker = self._values[np.searchsorted(self._nodes, net.ends(of_probes))].min(axis=1)
        cut = np.isin(net.keys(sides), net.keys(of_probes[self._found[probed] <= FENCE * weaker]))
        passable = is_open[ends].all(axis=1) & ~cut
        if passable.all():
            return net.points[:0]
        paths = _links(ends[passable], count)

        rows = self._rows[:: net.pieces] // net.pieces
        elements = np.searchsorted(self._nodes, net.nodes.cells[rows])
        live = on_mesh[rows] > held_at[:: net.pieces]
        hubs = np.unique(
            elements[live & ~passable.reshape(-1, net.per_cell * net.pieces).all(axis=1)]
        )
        members = sparse.csr_array(_links(elements[live], count)[hubs] * wide_open)
        members.eliminate_zeros()
        # Paths among the members themselves clear nearly every hub.
        doubtful = np.flatnonzero(_parted(members, paths, self._detour, members))
        doubtful = doubtful[:: 1 + len(doubtful) // _MOST_HUBS]
        leaking = hubs[doubtful[_parted(members[doubtful], paths, self._detour)]]
        return net.points[self._nodes[leaking]]

    def gate(self, on_mesh: Floats) -> Floats | None:
        """A place where the mesh shuts the only way through a fence, as it has no node there."""
        net, probes, count = self._net, self._probes, len(self._nodes)
        closed_at = FENCE * self._nearby(self._values[self._cells.T].max(axis=0))
        probed = np.flatnonzero((probes.sides >= 0) & self._steep[probes.cells])
        ends = self._values[np.searchsorted(self._nodes, net.ends(probes.sides[probed]))]
        probed = probed[ends.max(axis=1) < FENCE * self._found[probed]]
        if not len(probed):
            return None
        # The graph has the nodes, then the cells, then the sides with an opening.
        keys, first = np.unique(net.keys(probes.sides[probed]), return_index=True)
        live = np.flatnonzero(on_mesh[self._rows // net.pieces] > closed_at)
        of_cells = net.keys(net.sides_of(self._rows))
        pierced = np.flatnonzero(np.isin(of_cells, keys))
        start = count + len(self._rows)
        meshed = np.column_stack(
            [self._cells[live].ravel(), count + np.repeat(live, self._cells.shape[1])]
        )
        openings = np.column_stack(
            [count + pierced // net.per_cell, start + np.searchsorted(keys, of_cells[pierced])]
        )
        before, after = (
            connected_components(_links(links, start + len(keys)), directed=False)[1]
            for links in (meshed, np.vstack([meshed, openings]))
        )
        joins = np.bincount(
            np.unique([after[count + live], before[count + live]], axis=1)[0], minlength=len(after)
        )
        return _one_of(probes.points[probed[first]][joins[after[start:]] > 1])


def _links(groups: Indices, count: int) -> sparse.csr_array:
    """Which nodes share a row of ``groups``. Each is linked to itself too."""
    size = groups.shape[1]
    pairs = np.repeat(groups, size, axis=1).ravel(), np.tile(groups, size).ravel()
    links = sparse.csr_array((np.ones(len(pairs[0]), dtype=bool), pairs), shape=(count, count))
    return links + sparse.eye_array(count, dtype=bool, format="csr")


def _parted(members: Any, paths: Any, steps: int, within: Any = None) -> NDArray[np.bool_]:
    """For each row, whether some member is over so many steps from the first."""
    counts = np.diff(members.indptr)
    rows = np.flatnonzero(counts)
    first = np.ones(len(rows), dtype=bool), (rows, members.indices[members.indptr[rows]])
    reached = sparse.csr_array(first, shape=members.shape)
    for _ in range(steps):
        reached = reached @ paths if within is None else (reached @ paths) * within
    return (reached * members).sum(axis=1) < counts


def _one_of(points: Floats) -> Floats | None:
    return points[len(points) // 2] if len(points) else None
