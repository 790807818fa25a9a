"""Cutting the mesh along the borders between the densest packs.

Each node takes the label of its owner. On a side whose ends differ, the border passes where the
two owners' densities, linear along the side, are equal. It runs straight through a cell with two
labels, and in a cell with three to the point where all three densities are equal. Cells that
share a side share that crossing exactly, so the territories fit together without gaps.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from fem_territory.analysis.owner import TIE, living, owner
from fem_territory.domain.mesh import FACET_VERTICES
from fem_territory.domain.state import State
from fem_territory.runtime.arrays import Floats, Indices

NOBODY = -1
_CLEARANCE = 1e-7  # Of a side. Borders keep off the nodes, so that rings never touch themselves.


@dataclass(frozen=True, eq=False)
class Pieces:
    """Straight pieces of border in 2D, or points in 1D.

    Attributes:
        ends: of shape (pieces, dimension, dimension).
        labels: the two sides of each piece, the lower first.
        cells: the row of ``linear_cells`` that each lies in.
    """

    ends: Floats
    labels: Indices
    cells: Indices


class Partition:
    """The region, divided among the living packs and `NOBODY`."""

    def __init__(self, state: State) -> None:
        self.state = state
        self.cells = state.nodes.linear_cells
        self.dimension = state.nodes.mesh.dimension
        self.alive = living(state)
        self.labels = self._settle_ties(owner(state))
        first, *others = (self.labels[column] for column in self.cells.T)
        self._cut = np.flatnonzero(np.any([first != other for other in others], axis=0))

    def _settle_ties(self, owners: Indices) -> Indices:
        """Give a tied or empty node to a pack that is level there and owns a node next to it.

        Thus a territory reaches a border that runs through nodes, or an absorbing edge.
        """
        labels = owners.copy()
        open_corners = (owners == NOBODY)[self.cells]
        cells = self.cells[open_corners.any(axis=1) & ~open_corners.all(axis=1)]
        corners = cells.shape[1]
        node, pack = np.repeat(cells, corners, axis=1), owners[np.tile(cells, corners)]
        asking = (owners[node] == NOBODY) & (pack != NOBODY)
        node, pack = node[asking], pack[asking]
        level = self.state.at(node, pack).clip(0) >= self._best_other(node, pack) * (1 - TIE)
        np.maximum.at(labels, node[level], pack[level])
        return labels

    def _best_other(self, node: Indices, pack: Indices) -> Floats:
        """The highest density of any other living pack, and at least 0."""
        best = np.zeros(len(node))
        if len(node):
            there = self.state.rows(node).tocoo()
            other = self.alive[there.col] & (there.col != pack[there.row])
            np.maximum.at(best, there.row[other], there.data[other])
        return best

    def _lead(self, node: Indices, pack: Indices, rival: Indices) -> Floats:
        """How far a pack is ahead of a rival; `NOBODY` stands for the best of all the others."""
        own, other = self.state.at(node, pack), self.state.at(node, rival.clip(0))
        free = np.flatnonzero(rival == NOBODY)
        other[free] = self._best_other(node[free], pack[free])
        return np.where(np.abs(own - other) > TIE * np.maximum(own, other), own - other, 0)

    def _crossings(self, sides: Indices) -> Floats:
        """Where the label changes along each side, whichever way round the side is given."""
        swap = self.labels[sides[:, 0]] < self.labels[sides[:, 1]]
        start, end = np.where(swap[:, None], sides[:, ::-1], sides).T
        pack, rival = self.labels[start], self.labels[end]
        ahead = self._lead(start, pack, rival).clip(0)
        behind = (-self._lead(end, pack, rival)).clip(0)
        share = np.where(rival == NOBODY, 0.0, 0.5)
        np.divide(ahead, ahead + behind, out=share, where=ahead + behind > 0)
        share = share.clip(_CLEARANCE, 1 - _CLEARANCE)[:, None]
        points = self.state.points
        return points[start] + share * (points[end] - points[start])

    @cached_property
    def junctions(self) -> Pieces:
        """The points where three labels meet, with ``ends`` of shape (junctions, 2)."""
        labels = np.sort(self.labels[self.cells[self._cut]], axis=1)
        triple = (np.diff(labels, axis=1) > 0).sum(axis=1) == 2
        cells, labels = self._cut[triple], labels[triple]
        if not len(cells):
            return Pieces(np.empty((0, 2)), np.empty((0, 3), int), cells)
        corners = self.cells[cells]
        densities = self.state.at(corners[:, None, :], labels[:, :, None].clip(0))
        densities /= np.abs(densities).max(axis=(1, 2), keepdims=True).clip(1e-300)
        # Barycentric coordinates that annul both differences of densities.
        shares = np.cross(densities[:, 0] - densities[:, 1], densities[:, 0] - densities[:, 2])
        total = shares.sum(axis=1, keepdims=True)
        solved = (np.abs(total) > 1e-30) & (labels[:, :1] != NOBODY)
        shares = np.where(solved, shares / np.where(solved, total, 1), 1).clip(0)
        shares = (shares / shares.sum(axis=1, keepdims=True)).clip(_CLEARANCE)
        shares /= shares.sum(axis=1, keepdims=True)
        points = self.state.points[corners]
        inside = points[:, 0] + np.einsum("jk,jkx->jx", shares, points - points[:, :1])
        return Pieces(inside, labels, cells)

    @cached_property
    def pieces(self) -> Pieces:
        """Every piece of border."""
        if self.dimension == 1:
            sides = self.cells[self._cut]
            return Pieces(self._crossings(sides)[:, None], np.sort(self.labels[sides]), self._cut)
        sides = self.cells[self._cut][:, FACET_VERTICES[2]]
        row, side = np.nonzero(self.labels[sides[..., 0]] != self.labels[sides[..., 1]])
        sides, cells = sides[row, side], self._cut[row]
        crossings, labels = self._crossings(sides), np.sort(self.labels[sides])
        triple = np.isin(cells, self.junctions.cells)
        spokes = np.stack([np.repeat(self.junctions.ends, 3, axis=0), crossings[triple]], axis=1)
        return Pieces(
            np.concatenate([crossings[~triple].reshape(-1, 2, 2), spokes]),
            np.concatenate([labels[~triple][::2], labels[triple]]),
            np.concatenate([cells[~triple][::2], cells[triple]]),
        )

    @cached_property
    def pairs(self) -> dict[tuple[int, int], Indices]:
        """The rows of `pieces` between each two packs that touch."""
        labels = self.pieces.labels
        found, group, counts = np.unique(labels, axis=0, return_inverse=True, return_counts=True)
        groups = np.split(np.argsort(group, kind="stable"), np.cumsum(counts)[:-1])
        return {
            (a, b): rows for (a, b), rows in zip(found.tolist(), groups, strict=False) if a >= 0
        }

    def lines(self, pair: tuple[int, int]) -> tuple[Floats, ...]:
        """The border between two packs as unbroken lines; in 1D, as lines of one point."""
        ends = self.pieces.ends[self.pairs[pair]]
        if self.dimension == 1:
            return tuple(ends)
        return tuple(map(shapely.get_coordinates, shapely.get_parts(_merged(ends))))

    def all_lines(self) -> list[Floats]:
        """Every border between two packs."""
        return [line for pair in self.pairs for line in self.lines(pair)]

    def cell_sizes(self, cells: Indices) -> Floats:
        """The mean length of the sides of some rows of ``linear_cells``."""
        corners = self.state.points[self.cells[cells]]
        return np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).mean(axis=1)

    def divided(self, sides: Indices) -> tuple[Floats, Indices]:
        """The ends and the labels of some sides, after cutting those that a border crosses."""
        ends, labels = self.state.points[sides], self.labels[sides]
        cut = labels[:, 0] != labels[:, 1]
        rest = ends[cut]
        ends[cut, 1] = rest[:, 0] = self._crossings(sides[cut])
        return np.concatenate([ends, rest]), np.concatenate([labels[:, 0], labels[cut, 1]])

    def polygons(self) -> list[shapely.Geometry]:
        """Each pack's territory in 2D, as a polygon or multipolygon, which may be empty."""
        sides = self.state.nodes.boundary_nodes
        if self.state.nodes.degree == 2:
            sides = np.concatenate([sides[:, [0, 2]], sides[:, [2, 1]]])
        shore, owners = self.divided(sides)
        ends = np.concatenate([np.repeat(self.pieces.ends, 2, axis=0), shore])
        labels = np.append(self.pieces.labels, owners)
        order = np.argsort(labels, kind="stable")
        starts = np.searchsorted(labels[order], np.arange(len(self.alive)))
        return [_polygon(ends[rows]) for rows in np.split(order, starts)[1:]]


def _polygon(ends: Floats) -> shapely.Geometry:
    if not len(ends):
        return shapely.Polygon()
    # The union mends what rounding or a slit in the mesh has made coincide.
    shape = shapely.build_area(shapely.union_all(_merged(ends)))
    return shapely.Polygon() if shape.is_empty else shapely.orient_polygons(shape)


def inner_point(shape: shapely.Geometry) -> tuple[float, float]:
    """A point well inside the largest part of a territory, as its centroid need not be."""
    largest = max(shapely.get_parts(shape), key=lambda part: part.area)
    centre = largest.centroid
    if not largest.contains(centre.buffer(np.sqrt(largest.area) / 8)):
        radius = shapely.maximum_inscribed_circle(largest, np.sqrt(largest.area) / 30)
        centre = shapely.get_point(radius, 0)
    return centre.x, centre.y


def _merged(ends: Floats) -> shapely.Geometry:
    return shapely.line_merge(shapely.multilinestrings(shapely.linestrings(ends)))
