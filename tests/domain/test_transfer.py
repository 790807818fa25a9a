"""Densities that jump at a barrier keep to their own bank on another mesh."""

import numpy as np
import pytest

from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.domain.transfer import transfer


def fenced(cells, fence, dimension):
    """The unit interval, or a strip along it, with a hair-thin column of cells at the fence."""
    hair = 1e-4 / cells
    x = np.append(np.linspace(0, fence - hair, cells), np.linspace(fence + hair, 1, cells))
    left, size = np.arange(len(x) - 1), len(x)
    if dimension == 1:
        return Nodes(Mesh(x[:, None], np.c_[left, left + 1], seams=np.array([cells - 1])))
    points = np.c_[np.tile(x, 2), np.repeat([0, 0.1], size)]
    triangles = np.r_[left[:, None] + [0, 1, size], left[:, None] + [1, size + 1, size]]
    return Nodes(Mesh(points, triangles, seams=np.array([cells - 1, cells + size - 2])))


@pytest.mark.parametrize("dimension", [1, 2])
@pytest.mark.parametrize(("before", "after", "fence"), [(4, 15, 0.5), (15, 4, 0.5), (6, 7, 0.51)])
def test_nothing_crosses_a_barrier(dimension, before, after, fence):
    old, new = fenced(before, 0.5, dimension), fenced(after, fence, dimension)
    moved = transfer(old, new) @ (old.points[:, 0] < 0.5).astype(float)
    np.testing.assert_allclose(moved, new.points[:, 0] < fence, atol=1e-12)
