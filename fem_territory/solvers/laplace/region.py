"""A mesh made fit for elements of high order: its corners, its doubts, and its refinement.

At a corner of inner angle ω an eigenfunction of wavenumber k goes as (kr)^α with α = π/ω. Unless α
is whole, cells of size h and degree p there add about (kh/p²)^(2α) to area × eigenvalue, however
fine the mesh is elsewhere. Halving the cells at the corner again and again removes that error.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fem_territory.domain.delaunay import twins
from fem_territory.domain.mesh import FACET_VERTICES, Mesh, Nodes
from fem_territory.runtime.arrays import Floats, Indices

_CELLS_PER_HALVING = 20  # About what one halving at one corner adds.
_SMALLEST_CELL = 1e-9  # At unit area. The shapes of smaller cells are spoilt by round-off.


@dataclass(frozen=True, eq=False)
class Region:
    """A mesh of unit area about the origin, which stands for ``origin + length * mesh.points``.

    Attributes:
        doubt: for each cell, how far its sides on the edge may lie from the true edge.
        filled: the number of holes too small to mesh, and their share of the area.
    """

    mesh: Mesh
    doubt: Floats
    origin: Floats
    length: float
    filled: tuple[int, float]

    @classmethod
    def of(cls, built: Mesh, scale: float = 1.0, *, arcs: bool = True) -> Self:
        """From a mesh as built. With ``arcs``, its curved sides stand for arcs of circles."""
        origin = built.points.mean(axis=0)
        midpoints = None if built.midpoints is None else built.midpoints - origin
        mesh = Mesh(built.points - origin, built.cells, midpoints)
        # A redrawn shore is typically far nearer the outline than its farthest point is.
        moved = min(built.facts.get("shore_moved", 0.0), built.facts.get("mesh_size", np.inf) / 4)
        doubt = np.full(len(mesh.cells), moved + np.spacing(np.abs(built.points).max()))
        if mesh.dimension == 2:
            mesh = _longest_side_first(_unpinched(mesh))
        if mesh.midpoints is not None:
            doubt += _doubt_of_curves(mesh)
            mesh = _with_areas_of_arcs(mesh) if arcs else mesh
        length = mesh.area ** (1 / mesh.dimension)
        filled = built.facts.get("holes_filled", 0), built.facts.get("area_filled", 0) / mesh.area
        return cls(mesh.scaled(1 / length), doubt / length, scale * origin, scale * length, filled)

    @property
    def area(self) -> float:
        return self.length**self.mesh.dimension

    @property
    def placed(self) -> Mesh:
        """The mesh in the region's own coordinates."""
        mesh = self.mesh.scaled(self.length)
        midpoints = None if mesh.midpoints is None else mesh.midpoints + self.origin
        return Mesh(mesh.points + self.origin, mesh.cells, midpoints)

    @property
    def parts(self) -> int:
        cells = self.mesh.cells
        return int(_groups(len(self.mesh.points), cells, np.roll(cells, 1, axis=1)).max()) + 1

    @cached_property
    def sizes(self) -> Floats:
        """The longest side of each cell."""
        mesh = self.mesh
        return mesh.cell_areas if mesh.dimension == 1 else _side_lengths(mesh).max(axis=1)

    @property
    def doubtful_area(self) -> float:
        """The share of the area that may lie on the wrong side of the edge."""
        cell = self.mesh.boundary[:, 0]
        return float(self.doubt[cell] @ self.sizes[cell] ** (self.mesh.dimension - 1))

    def corner_errors(self, wavenumber: float, degree: int) -> tuple[Indices, Floats, Floats]:
        """The vertices on the edge, about what each adds to an eigenvalue, and its order 2α."""
        mesh = self.mesh
        if mesh.dimension == 1:
            return np.empty(0, int), np.empty(0), np.empty(0)
        vertices, sizes = np.unique(mesh.boundary_vertices), np.zeros(len(mesh.points))
        np.maximum.at(sizes, mesh.cells, self.sizes[:, None])
        alpha = np.pi / _inner_angles(mesh)[vertices]
        reach = np.minimum(wavenumber * sizes[vertices] / degree**2, 0.5)
        return vertices, np.sin(np.pi * alpha) ** 2 * reach ** (2 * alpha), 2 * alpha

    def graded(self, wavenumber: float, degree: int, tolerance: float, most_cells: float) -> Self:
        """Refined until no corner adds over ``tolerance``, or as near as ``most_cells`` more do."""
        vertices, errors, orders = self.corner_errors(wavenumber, degree)
        while True:
            halvings = np.ceil(np.log2(np.maximum(errors / tolerance, 1)) / orders)
            if _CELLS_PER_HALVING * halvings.sum() <= most_cells:
                break
            tolerance *= 2
        region = self
        for done in range(int(halvings.max(initial=0))):
            at_corner = np.isin(region.mesh.cells, vertices[halvings > done]).any(axis=1)
            region = region.halved(at_corner & (region.sizes > _SMALLEST_CELL))
        return region

    def halved(self, chosen: NDArray[np.bool_] | None = None) -> Self:
        """With every side of the chosen triangles cut in two, or of all cells. Vertices stay."""
        mesh = self.mesh
        nodes = Nodes(mesh, 2)
        if mesh.dimension == 1:
            halves = Mesh(nodes.points, nodes.linear_cells)
            return replace(self, mesh=halves, doubt=np.repeat(self.doubt, 2))
        cut = np.zeros(len(nodes), bool)
        cut[nodes.cells[slice(None) if chosen is None else chosen, 3:]] = True
        # Newest-vertex bisection: a cell is cut on side 0 first, so its shape never degenerates.
        sides = nodes.cells[:, 3:]
        while (needed := cut[sides].any(axis=1) & ~cut[sides[:, 0]]).any():
            cut[sides[needed, 0]] = True
        cells, middles = mesh.cells, np.where(cut[sides], sides, -1)
        midpoints, doubt = nodes.points[sides], self.doubt
        while (split := middles[:, 0] >= 0).any():
            halves_of = _bisected(nodes.points, cells[split], middles[split], midpoints[split])
            cells, middles, midpoints = (
                np.concatenate([whole[~split], *pair])
                for whole, pair in zip((cells, middles, midpoints), halves_of, strict=True)
            )
            doubt = np.concatenate([doubt[~split], doubt[split], doubt[split]])
        used, cells = np.unique(cells, return_inverse=True)
        finer = Mesh(nodes.points[used], cells, None if mesh.midpoints is None else midpoints)
        return replace(self, mesh=finer, doubt=doubt)


def _bisected(
    points: Floats, cells: Indices, middles: Indices, midpoints: Floats
) -> list[list[np.ndarray]]:
    """Cut cells (a, b, c) into (m, a, b) and (m, c, a), along the parent's quadratic map.

    ``middles`` holds the new vertex on each side that is to be cut, and −1 on the others.
    """
    (a, b, c), (m, on_ca, on_ab), (bc, ca, ab) = cells.T, middles.T, midpoints.swapaxes(0, 1)
    am = bc / 4 + (ca + ab) / 2 - (points[b] + points[c]) / 8
    bm = (3 * points[b] + 6 * bc - points[c]) / 8
    cm = (3 * points[c] + 6 * bc - points[b]) / 8
    uncut = np.full(len(m), -1)
    halves = (
        [(m, a, b), (m, c, a)],
        [(on_ab, uncut, uncut), (on_ca, uncut, uncut)],
        [(ab, bm, am), (ca, am, cm)],
    )
    return [[np.stack(half, axis=1) for half in pair] for pair in halves]


def _groups(count: int, first: Indices, second: Indices) -> Indices:
    """A label for each of ``count`` things, the same for those that are linked."""
    links = coo_array((np.ones(first.size), (first.ravel(), second.ravel())), (count, count))
    return connected_components(links, directed=False)[1]


def _unpinched(mesh: Mesh) -> Mesh:
    """Give pieces that touch at a point a vertex each, since nothing diffuses through a point."""
    if len(np.unique(mesh.boundary_vertices)) == len(mesh.boundary):
        return mesh
    twin = twins(mesh)
    side = np.flatnonzero(twin >= 0)
    start, same = side // 3 * 3 + (side + 1) % 3, twin[side] // 3 * 3 + (twin[side] + 2) % 3
    cells = _groups(mesh.cells.size, start, same).reshape(-1, 3)
    points = np.empty((cells.max() + 1, 2))
    points[cells] = mesh.points[mesh.cells]
    return Mesh(points, cells, mesh.midpoints)


def _side_lengths(mesh: Mesh) -> Floats:
    ends = mesh.points[mesh.cells[:, FACET_VERTICES[2]]]
    return np.linalg.norm(ends[:, :, 1] - ends[:, :, 0], axis=2)


def _longest_side_first(mesh: Mesh) -> Mesh:
    turned = (_side_lengths(mesh).argmax(axis=1)[:, None] + np.arange(3)) % 3
    order = np.arange(len(turned))[:, None], turned
    midpoints = None if mesh.midpoints is None else mesh.midpoints[order]
    return Mesh(mesh.points, mesh.cells[order], midpoints)


def _inner_angles(mesh: Mesh) -> Floats:
    """The angle that the cells fill about each vertex, between the tangents of curved sides."""
    z = (mesh.points @ [1, 1j])[mesh.cells]
    ahead, behind = np.roll(z, -1, axis=1) - z, np.roll(z, 1, axis=1) - z
    if mesh.midpoints is not None:
        middles = mesh.midpoints @ [1, 1j]
        ahead = 4 * (np.roll(middles, 1, axis=1) - z) - ahead
        behind = 4 * (np.roll(middles, -1, axis=1) - z) - behind
    return np.bincount(mesh.cells.ravel(), np.angle(behind / ahead).ravel()).astype(np.float64)


def _bulges(mesh: Mesh) -> tuple[Floats, Floats, Floats]:
    """Of each side on the edge: its length, its unit normal, and its midpoint's offset along it."""
    assert mesh.midpoints is not None
    start, end = mesh.points[mesh.boundary_vertices.T]
    lengths = np.linalg.norm(end - start, axis=1)
    normals = (end - start)[:, ::-1] * [1, -1] / lengths[:, None]
    offsets = mesh.midpoints[tuple(mesh.boundary.T)] - (start + end) / 2
    return lengths, normals, (offsets * normals).sum(axis=1)


def _doubt_of_curves(mesh: Mesh) -> Floats:
    """Parabolas of length h that meet at a kink φ miss a smooth curve by about hφ/60 on average.

    A kink at one end alone is a true corner. The parabolas follow no curve worse than its chords.
    """
    lengths, _, bulges = _bulges(mesh)
    kinks = np.abs(_inner_angles(mesh) - np.pi)[mesh.boundary_vertices].min(axis=1)
    doubt = np.zeros(len(mesh.cells))
    np.maximum.at(doubt, mesh.boundary[:, 0], np.minimum(lengths * kinks / 20, np.abs(bulges)))
    return doubt


def _with_areas_of_arcs(mesh: Mesh) -> Mesh:
    """Raise each parabola on the edge to hold the area of the arc through its three nodes.

    On a circle, this takes the error of the eigenvalues from order h⁴ to h⁶.
    """
    assert mesh.midpoints is not None
    lengths, normals, bulges = _bulges(mesh)
    squared = np.minimum((2 * bulges / lengths) ** 2, 0.25)
    gain = squared / 5 - squared**2 / 35 + squared**3 / 105
    midpoints = mesh.midpoints.copy()
    midpoints[tuple(mesh.boundary.T)] += (gain * bulges)[:, None] * normals
    return Mesh(mesh.points, mesh.cells, midpoints)
