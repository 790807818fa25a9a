"""Take out the few vertices that would set the cost of explicit time steps.

That cost follows the largest ratio of a vertex's stiffness to its lumped mass, which is 4/h² on
equilateral cells of side h. Gmsh leaves several times that where its fronts meet.
"""

import numpy as np

from fem_territory.domain.delaunay import ROUND_OFF, cotangents, make_delaunay, twins
from fem_territory.domain.mesh import Mesh, Nodes, signed_area
from fem_territory.domain.sizes import Sizes
from fem_territory.runtime.arrays import Floats, Indices

_STIFFEST = 7.5  # In units of 1/h².
_ROUNDS = 8
_SMOOTHED_ROUNDS = 3


def stiffness(mesh: Mesh) -> Floats:
    """The diagonal of the lumped P1 Laplacian, whose spectral radius is 1 to 2 times its peak."""
    cot = cotangents(mesh)
    diagonal = np.bincount(mesh.cells.ravel(), (cot.sum(axis=1, keepdims=True) - cot).ravel()) / 2
    return diagonal / Nodes(mesh).weights


def cost_notes(mesh: Mesh, size: float) -> list[str]:
    """A warning if corners that had to stay make explicit steps several times dearer."""
    ratio = stiffness(mesh) * min(size**2, mesh.area / 4) / _STIFFEST
    if ratio.max() < 25:
        return []
    x, y = mesh.points[ratio.argmax()]
    return [
        f"A sharp corner or narrow gap near ({x:.5g}, {y:.5g}) needs tiny cells, which make "
        f"explicit steps about {np.sqrt(ratio.max()):.0f} times dearer; blunt it if you can."
    ]


def uncrowded(
    points: Floats, cells: Indices, face: Indices, sizes: Sizes
) -> tuple[Floats, Indices, Indices]:
    """Remove inner vertices that are stiff, or that face a border at an obtuse angle.

    Borders, which are the boundary and where the label ``face`` changes, stay as they are.
    """
    for turn in range(_ROUNDS):
        points, cells = make_delaunay(points, cells, face, split=False)
        mesh = Mesh(points, cells)
        twin = twins(mesh).reshape(-1, 3)
        border = (twin < 0) | (face[twin // 3] != face[:, None])
        fixed = np.zeros(len(points), dtype=bool)
        fixed[cells[np.roll(border, 1, axis=1) | np.roll(border, 2, axis=1)]] = True
        excess = stiffness(mesh) * sizes(points) ** 2 - _STIFFEST
        excess[cells[border & (cotangents(mesh) < -ROUND_OFF)]] = np.inf
        crowded = np.flatnonzero((excess > 0) & ~fixed)
        if len(crowded) == 0:
            break
        crowded = crowded[np.argsort(-excess[crowded], kind="stable")]
        kept, around = _collapse(points, cells, crowded)
        cells, face = cells[kept], face[kept]
        if turn < _SMOOTHED_ROUNDS:
            points, cells = make_delaunay(points, cells, face, split=False)
            _smooth(points, cells, around[~fixed[around]])
        used, cells = np.unique(cells, return_inverse=True)
        points, cells = points[used], cells.reshape(-1, 3)
    return points, cells, face


def _stars(cells: Indices, vertices: Indices) -> list[Indices]:
    """The cells around each vertex."""
    order = np.argsort(cells.ravel(), kind="stable")
    starts, ends = np.searchsorted(cells.ravel()[order], [vertices, vertices + 1])
    return [order[start:end] // 3 for start, end in zip(starts, ends, strict=True)]


def _collapse(points: Floats, cells: Indices, vertices: Indices) -> tuple[Indices, Indices]:
    """Merge vertices into a neighbour each, in place. Gives the cells left, and the neighbours."""
    kept, touched = np.ones(len(cells), dtype=bool), np.zeros(len(points), dtype=bool)
    for vertex, star in zip(vertices, _stars(cells, vertices), strict=True):
        if touched[vertex]:
            continue
        old = cells[star]
        neighbours = np.setdiff1d(old, vertex)
        least = 1e-3 * signed_area(*points[old.T]).sum()
        for neighbour in neighbours:
            new, stay = np.where(old == vertex, neighbour, old), (old != neighbour).all(axis=1)
            if signed_area(*points[new[stay].T]).min() > least:
                cells[star], kept[star], touched[neighbours] = new, stay, True
                break
    return np.flatnonzero(kept), np.flatnonzero(touched)


def _smooth(points: Floats, cells: Indices, vertices: Indices) -> None:
    """Move vertices to the centroid of the cells around them, unless that flattens one."""
    for vertex, star in zip(vertices, _stars(cells, vertices), strict=True):
        before, corners = points[vertex].copy(), points[cells[star].T]
        areas = signed_area(*corners)
        points[vertex] = areas @ corners.mean(axis=0) / areas.sum()
        if signed_area(*points[cells[star].T]).min() < areas.min() / 2:
            points[vertex] = before
