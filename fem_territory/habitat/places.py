"""Whether points lie within the region, and how far outside it."""

import numpy as np
from numpy.typing import NDArray

from fem_territory.domain.mesh import Mesh
from fem_territory.runtime.arrays import Floats


def inside(points: Floats, mesh: Mesh) -> NDArray[np.bool_]:
    """Whether a ray from each point crosses the boundary of a 2D region an odd number of times."""
    order = np.argsort(points[:, 1])
    x, y = points[order].T
    ends = mesh.points[mesh.boundary_vertices]
    spans = np.searchsorted(y, np.sort(ends[:, :, 1], axis=1))
    odd = np.zeros(len(points), dtype=bool)
    for facet in np.flatnonzero(spans[:, 0] < spans[:, 1]):
        (a, b), level = ends[facet], slice(*spans[facet])
        odd[level] ^= x[level] < a[0] + (y[level] - a[1]) * (b[0] - a[0]) / (b[1] - a[1])
    return odd[np.argsort(order)]


def distance_outside(points: Floats, mesh: Mesh) -> Floats:
    """How far each point lies from the region, and 0 for one inside."""
    if mesh.dimension == 1:
        low, high = np.sort(np.sort(mesh.points[mesh.cells, 0], axis=1), axis=0).T
        near = (np.searchsorted(low, points) + np.array([-1, 0])).clip(0, len(low) - 1)
        return np.maximum(low[near] - points, points - high[near]).min(axis=1).clip(0)
    a, b = mesh.points[mesh.boundary_vertices].transpose(1, 0, 2)
    side = b - a
    distances = np.zeros(len(points))
    for index in np.flatnonzero(~inside(points, mesh)):
        to = points[index] - a
        along = np.clip((to * side).sum(axis=1) / (side**2).sum(axis=1), 0, 1)
        distances[index] = np.linalg.norm(to - along[:, None] * side, axis=1).min()
    return distances
