"""The whole mesh as plain arrays, and the nodes of Lagrange elements on it."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from fem_territory.runtime.arrays import Floats, Indices

# Facet k of a triangle is opposite vertex k, and that of an interval is vertex k, as in Basix.
FACET_VERTICES = {1: np.array([[0], [1]]), 2: np.array([[1, 2], [0, 2], [0, 1]])}
_LINEAR_PIECES = {
    1: np.array([[0, 2], [2, 1]]),
    2: np.array([[0, 5, 4], [1, 3, 5], [2, 4, 3], [3, 4, 5]]),
}


@dataclass(frozen=True, eq=False)
class Mesh:
    """Intervals or triangles. Every point is a vertex of some cell.

    Attributes:
        points: vertices, of shape (vertices, dimension).
        cells: vertex indices, of shape (cells, dimension + 1); triangles run anticlockwise.
        midpoints: on a curved mesh, the middle of each facet, of shape (cells, 3, 2).
        edges: named parts of the boundary, each as rows of `boundary`. Parts may overlap.
        subregions: named sets of cells.
        shapes: the true outlines of subregions, as shapely geometries, where these are known.
        crs: the coordinate system of ``points`` as WKT, a plane in km; None if there is none.
        source_crs: that of the file which the region came from.
        notes: repairs and losses, in sentences for the user.
        facts: the same as numbers, for the summary.
        seams: the hair-thin cells that lie in barriers, where densities may jump.
        barriers: for each barrier, those of the ``seams`` that run along it.
    """

    points: Floats
    cells: Indices
    midpoints: Floats | None = None
    edges: Mapping[str, Indices] = field(default_factory=dict)
    subregions: Mapping[str, Indices] = field(default_factory=dict)
    crs: str | None = None
    source_crs: str | None = None
    notes: tuple[str, ...] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
    shapes: Mapping[str, Any] = field(default_factory=dict)
    seams: Indices = field(default_factory=lambda: np.zeros(0, np.int64))
    barriers: tuple[Indices, ...] = ()

    @property
    def dimension(self) -> int:
        return self.points.shape[1]

    @cached_property
    def cell_areas(self) -> Floats:
        """Lengths in 1D. A curved side adds its parabolic segment: 4/3 of the triangle in it."""
        corners = [self.points[column] for column in self.cells.T]
        if self.dimension == 1:
            return np.abs(corners[1] - corners[0])[:, 0]
        areas = signed_area(*corners)
        if self.midpoints is not None:
            for k in range(3):
                side = corners[(k + 1) % 3], self.midpoints[:, k], corners[(k + 2) % 3]
                areas += 4 / 3 * signed_area(*side)
        return areas

    @cached_property
    def area(self) -> float:
        return float(self.cell_areas.sum())

    @cached_property
    def ground(self) -> np.ndarray:
        """Whether each cell is a true one, and no seam."""
        return ~np.isin(np.arange(len(self.cells)), self.seams)

    def subregion_area(self, name: str) -> float:
        return float(self.cell_areas[self.subregions[name]].sum())

    def facet_keys(self) -> Indices:
        """One integer for each facet of each cell, equal where two cells share the facet."""
        ends = self.cells[:, FACET_VERTICES[self.dimension]]
        return ends.min(axis=2).astype(np.int64) * len(self.points) + ends.max(axis=2)

    @cached_property
    def boundary(self) -> Indices:
        """The facets on the edge of the region, as sorted rows of (cell, facet within the cell)."""
        keys = self.facet_keys()
        _, first, counts = np.unique(keys, return_index=True, return_counts=True)
        return np.column_stack(np.divmod(np.sort(first[counts == 1]), keys.shape[1]))

    @cached_property
    def boundary_vertices(self) -> Indices:
        """The vertices of each row of `boundary`."""
        cell, facet = self.boundary.T
        return self.cells[cell[:, None], FACET_VERTICES[self.dimension][facet]]

    def scaled(self, factor: float) -> "Mesh":
        """Stretched about the origin, after which it is no longer a place on Earth."""
        if factor == 1:
            return self
        midpoints = None if self.midpoints is None else factor * self.midpoints
        return replace(
            self,
            points=factor * self.points,
            midpoints=midpoints,
            crs=None,
            source_crs=None,
            shapes={},
        )


def signed_area(a: Floats, b: Floats, c: Floats) -> Floats:
    """Areas of triangles with corners a, b, c, positive where these run anticlockwise."""
    ab, ac = b - a, c - a
    return (ab[..., 0] * ac[..., 1] - ab[..., 1] * ac[..., 0]) / 2


@dataclass(frozen=True, eq=False)
class Nodes:
    """The nodes of P1 or P2 elements, numbered by the mesh alone and so alike on any rank count.

    The vertices come first, in the mesh's order, then for P2 the middles of the sides.
    """

    mesh: Mesh
    degree: int = 1

    @cached_property
    def cells(self) -> Indices:
        """The nodes of each cell in Basix order: the vertices, then the middle opposite each."""
        mesh = self.mesh
        if self.degree == 1:
            return mesh.cells
        if mesh.dimension == 1:
            middles = np.arange(len(mesh.cells))[:, None]
        else:
            middles = np.unique(mesh.facet_keys(), return_inverse=True)[1].reshape(-1, 3)
        return np.hstack([mesh.cells, len(mesh.points) + middles])

    @cached_property
    def points(self) -> Floats:
        mesh = self.mesh
        if self.degree == 1:
            return mesh.points
        points = self.from_vertices(mesh.points)
        if mesh.midpoints is not None:
            points[self.cells[:, 3:]] = mesh.midpoints
        return points

    def __len__(self) -> int:
        return len(self.points)

    def from_vertices(self, values: Floats) -> Floats:
        """Extend values at the vertices linearly to all nodes."""
        mesh = self.mesh
        if self.degree == 1:
            return values
        extended = np.empty((self.cells.max() + 1, *values.shape[1:]))
        extended[: len(values)] = values
        sides = FACET_VERTICES[2] if mesh.dimension == 2 else np.array([[0, 1]])
        extended[self.cells[:, mesh.dimension + 1 :]] = values[mesh.cells[:, sides]].mean(axis=2)
        return extended

    @cached_property
    def linear_cells(self) -> Indices:
        """Straight cells through all nodes, for drawing and geometry: a P2 triangle makes four."""
        if self.degree == 1:
            return self.cells
        dimension = self.mesh.dimension
        return self.cells[:, _LINEAR_PIECES[dimension]].reshape(-1, dimension + 1)

    @cached_property
    def boundary_nodes(self) -> Indices:
        """The nodes on each row of `Mesh.boundary`."""
        mesh = self.mesh
        if self.degree == 1 or mesh.dimension == 1:
            return mesh.boundary_vertices
        cell, facet = mesh.boundary.T
        return np.column_stack([mesh.boundary_vertices, self.cells[cell, 3 + facet]])

    @cached_property
    def weights(self) -> Floats:
        """∫ φ for each node (exact on straight cells), so that totals are weights @ values."""
        share = {
            (1, 1): [1 / 2] * 2,
            (1, 2): [1 / 6, 1 / 6, 2 / 3],
            (2, 1): [1 / 3] * 3,
            (2, 2): [0.0] * 3 + [1 / 3] * 3,
        }[self.mesh.dimension, self.degree]
        parts = np.outer(self.mesh.cell_areas, share)
        return np.bincount(self.cells.ravel(), parts.ravel(), len(self)).astype(np.float64)

    def scaled(self, factor: float) -> "Nodes":
        return self if factor == 1 else Nodes(self.mesh.scaled(factor), self.degree)
