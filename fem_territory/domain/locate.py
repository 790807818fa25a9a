"""Linear interpolation from the vertices of a mesh of triangles to any points in it."""

from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from fem_territory.domain.mesh import Mesh, signed_area
from fem_territory.runtime.arrays import Floats, Indices

_BATCH = 1_000_000


def located(mesh: Mesh, points: Floats) -> tuple[Indices, Floats]:
    """The cell of each point, and its barycentric coordinates. One just outside is moved in."""
    corners = mesh.points[mesh.cells]
    tree = KDTree(corners.mean(axis=1))
    cells, shares = np.zeros(len(points), int), np.full((len(points), 3), -np.inf)
    for count in np.minimum([1, 6, 48, 2000], len(corners)):
        lost = np.flatnonzero(shares.min(axis=1) < -1e-9)
        for rows in np.array_split(lost, 1 + len(lost) * count // _BATCH):
            near = tree.query(points[rows], range(1, count + 1))[1]
            (a, b, c), at = np.moveaxis(corners[near], 2, 0), points[rows, None]
            found = np.stack(
                [signed_area(at, b, c), signed_area(a, at, c), signed_area(a, b, at)], 2
            )
            found /= found.sum(axis=2, keepdims=True)
            best = np.arange(len(rows)), found.min(axis=2).argmax(axis=1)
            cells[rows], shares[rows] = near[best], found[best]
    shares = shares.clip(0)
    return cells, shares / shares.sum(axis=1, keepdims=True)


def interpolation(mesh: Mesh, points: Floats) -> sparse.csr_array:
    """A row for each point."""
    cells, shares = located(mesh, points)
    content = shares.ravel(), mesh.cells[cells].ravel(), 3 * np.arange(len(points) + 1)
    return sparse.csr_array(content, shape=(len(points), len(mesh.points)))


@lru_cache(maxsize=8)
def lattice(cuts: int) -> Floats:
    """The barycentric coordinates of the centroids of the cuts² equal parts of a triangle."""
    upright = np.column_stack(np.tril_indices(cuts)) + np.array([2 / 3, 1 / 3])
    inverted = np.column_stack(np.tril_indices(cuts, -1)) + np.array([1 / 3, 2 / 3])
    a, b = np.vstack([upright, inverted]).T / cuts
    return np.column_stack([1 - a, a - b, b])


def side_middles(mesh: Mesh) -> tuple[sparse.csr_array, Floats]:
    """Interpolation to the middle of each side, and weights there that integrate quadratics."""
    keys, side = np.unique(mesh.facet_keys(), return_inverse=True)
    ends = np.column_stack(np.divmod(keys, len(mesh.points))).ravel()
    content = np.full(len(ends), 0.5), ends, 2 * np.arange(len(keys) + 1)
    weights = np.bincount(side.ravel(), np.repeat(mesh.cell_areas / 3, 3))
    return sparse.csr_array(content, shape=(len(keys), len(mesh.points))), weights * 1.0
