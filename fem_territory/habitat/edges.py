"""The leak rate κ on each facet of the boundary."""

from collections.abc import Mapping

import numpy as np

from fem_territory.domain.mesh import Mesh
from fem_territory.habitat.fields import paint
from fem_territory.runtime.arrays import Floats
from fem_territory.scenario.sources import Edge


def leak(edge: Edge, mesh: Mesh, key: str) -> Floats:
    """κ on each row of ``mesh.boundary``. Parts that are not named get "default", or reflect."""
    if not isinstance(edge, Mapping):
        return np.full(len(mesh.boundary), edge)
    ends = mesh.points[mesh.boundary_vertices]
    if mesh.dimension == 1:
        lengths = np.ones(len(ends))
    else:
        lengths = np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1)
    parts = {"default": np.empty(0, dtype=int), **mesh.edges}
    rates = paint(edge, parts, lengths, key, "edge")
    return np.where(np.isnan(rates), edge.get("default", 0.0), rates)
