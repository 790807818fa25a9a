"""How large the cells are at each place, and how many nodes that makes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from fem_territory.runtime import limits
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError, suggestion
from fem_territory.scenario.domain import Domain

DEFAULT_NODES = 10_000
GRADING = 0.25
"""The growth of the size with distance from a refinement."""
_DENSITY = 2 / math.sqrt(3)  # Vertices in an area h² of equilateral cells.


@dataclass(frozen=True, eq=False)
class Spot:
    """Cells of ``size`` within ``radius`` of some points."""

    points: Floats
    size: float
    radius: float = 0.0

    @cached_property
    def _tree(self) -> Any:
        from scipy.spatial import KDTree

        return KDTree(self.points)

    def __call__(self, xy: Any) -> Floats:
        return self.size + GRADING * np.maximum(self._tree.query(xy)[0] - self.radius, 0)

    def at(self, x: float, y: float) -> float:
        """Gmsh asks for one place at a time, and a tree is slow to answer that."""
        if len(self.points) > 1:
            return float(self((x, y)))
        ((a, b),) = self.points.tolist()
        distance = math.sqrt((x - a) * (x - a) + (y - b) * (y - b))
        return self.size + GRADING * max(distance - self.radius, 0)


@dataclass(frozen=True)
class Sizes:
    """The length of a cell's side, as a function of position."""

    coarsest: float
    spots: tuple[Spot, ...] = ()

    @property
    def finest(self) -> float:
        return min([self.coarsest, *(spot.size for spot in self.spots)])

    def __call__(self, xy: Floats) -> Floats:
        sizes = np.full(len(xy), self.coarsest)
        for spot in self.spots:
            sizes = np.minimum(sizes, spot(xy))
        return sizes

    def at(self, x: float, y: float) -> float:
        return min([self.coarsest, *(spot.at(x, y) for spot in self.spots)])


def vertex_count(area: float, perimeter: float, size: float) -> float:
    return _DENSITY * area / size**2 + perimeter / (2 * size)


def size_for(area: float, perimeter: float, vertices: float = DEFAULT_NODES) -> float:
    """The inverse of `vertex_count`, to three digits."""
    root = math.sqrt(perimeter**2 / 4 + 4 * _DENSITY * area * vertices)
    return float(f"{(perimeter / 2 + root) / (2 * vertices):.3g}")


def check_nodes(nodes: float, key: str, remedy: str) -> None:
    if nodes > limits.NODES:
        raise InputError(
            f"{key}: would make about {nodes:.2g} nodes, over the limit of {limits.NODES:,}; "
            + remedy
        )


def choose_sizes(
    domain: Domain,
    area: float,
    perimeter: float,
    edges: Callable[[], dict[str, Floats]],
    distance: Callable[[Sequence[float]], float],
    own_vertices: float | None = None,
) -> Sizes:
    """The sizes that a domain asks for, refused by estimate if they would make too many nodes.

    Args:
        edges: gives each named edge as segments, of shape (segments, 2, 2).
        distance: gives that of a point from the region.
        own_vertices: the count under the sizes of a .geo file, where those apply.
    """
    sensible = size_for(area, perimeter)
    unit = " (in km)" if domain.file is not None or domain.crs is not None else ""
    size = domain.mesh_size or sensible
    vertices = vertex_count(area, perimeter, size) if own_vertices is None else own_vertices
    check_nodes(
        vertices * domain.degree**2,
        "domain.mesh_size" if own_vertices is None else "domain.file",
        f"mesh_size = {sensible:g} makes about {DEFAULT_NODES:,}"
        + ("; on a map, lengths are in km" if unit else ""),
    )
    spots = []
    for index, refinement in enumerate(domain.refine):
        key, fine, radius = f"domain.refine.{index}", refinement.mesh_size, refinement.radius
        if refinement.centre is not None:
            if (away := distance(refinement.centre)) > radius + size:
                raise InputError(
                    f"{key}.centre: lies {away:.3g} outside the region; "
                    "give a point in the coordinates of the mesh, as its picture shows them"
                )
            segments = np.array([[refinement.centre] * 2])
            length, covered = 2 * math.pi * radius, math.pi * radius**2
        else:
            named, name = edges(), str(refinement.edge)
            if name not in named:
                raise InputError(f"{key}.edge: there is no {name!r}; {suggestion(name, named)}")
            segments = named[name]
            length = float(np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1).sum())
            covered = length * radius
        extra = _DENSITY * min(area / fine**2, covered / fine**2 + length / (GRADING * fine))
        vertices += extra
        check_nodes(
            vertices * domain.degree**2,
            f"{key}.mesh_size",
            f"try {sensible / 4:.2g}, or a smaller radius",
        )
        if fine < 1e-6 * perimeter:
            raise InputError(
                f"{key}.mesh_size: is too small a share of the region for Gmsh's arithmetic; "
                f"give at least {2e-6 * perimeter:.1g}"
            )
        spots.append(Spot(points_along(segments, fine), fine, radius))
    return Sizes(size if own_vertices is None else math.inf, tuple(spots))


def points_along(segments: Floats, spacing: float) -> Floats:
    """The ends of segments, and points between them no more than ``spacing`` apart."""
    start, step = segments[:, 0], segments[:, 1] - segments[:, 0]
    counts = np.ceil(np.linalg.norm(step, axis=1) / spacing).astype(int)
    owner, share = _shares(counts)
    return np.vstack([start[owner] + share[:, None] * step[owner], segments[:, 1]])


def _shares(counts: Any) -> tuple[Any, Floats]:
    """For segments cut into ``counts`` pieces: the segment of each piece, and where it starts."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]) / counts[owner]


def subdivide(line: Floats, sizes: Sizes) -> Floats:
    """A polyline with its vertices kept, and each side cut evenly into pieces of the local size."""
    step = np.diff(line, axis=0)
    lengths = np.linalg.norm(step, axis=1)
    corners = np.concatenate([[0], np.cumsum(lengths)])
    arc = corners
    while True:
        local = sizes(np.column_stack([np.interp(arc, corners, column) for column in line.T]))
        coarse = np.diff(arc) > np.minimum(local[:-1], local[1:]) / 2
        if not sizes.spots or not coarse.any():
            break
        arc = np.sort(np.concatenate([arc, (arc[:-1] + arc[1:])[coarse] / 2]))
    cells = np.concatenate([[0], np.cumsum(2 * np.diff(arc) / (local[:-1] + local[1:]))])
    at_corners = np.interp(corners, arc, cells)
    wanted = np.diff(at_corners)
    # A side that is a whole number of cells, but for rounding, gets just that number.
    counts = np.ceil(wanted * (1 - 1e-7)).astype(int)
    counts[(wanted < 1.4) & (lengths > 0)] = 1
    owner, share = _shares(counts)
    if sizes.spots:
        along = np.interp(at_corners[owner] + share * wanted[owner], cells, arc)
        share = np.where(share > 0, (along - corners[owner]) / lengths[owner], 0)
    return np.vstack([line[owner] + share[:, None] * step[owner], line[-1:]])
