"""Carrying densities from one mesh of a region to another."""

import numpy as np
from scipy.sparse import csr_array

from fem_territory.domain.locate import interpolation
from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.runtime.arrays import Floats


def transfer(old: Nodes, new: Nodes) -> csr_array:
    """The matrix of linear interpolation in the old cell that holds each new node, or nearly."""
    points = _off_the_seams(new) if len(old.mesh.seams) else new.points
    if old.mesh.dimension == 2:
        return interpolation(Mesh(old.points, old.linear_cells), points)
    x, cells = old.points[:, 0], old.linear_cells
    cells = np.take_along_axis(cells, x[cells].argsort(axis=1), axis=1)
    cells = cells[x[cells[:, 0]].argsort()]
    cells = cells[np.maximum(np.searchsorted(x[cells[:, 0]], points[:, 0], "right") - 1, 0)]
    left, right = x[cells].T
    share = np.clip((points[:, 0] - left) / (right - left), 0.0, 1.0)
    content = np.column_stack([1 - share, share]).ravel(), cells.ravel()
    return csr_array((*content, 2 * np.arange(len(points) + 1)), shape=(len(points), len(old)))


def _off_the_seams(nodes: Nodes) -> Floats:
    """The nodes, with those of a barrier moved to the middle of their cells on their own bank.

    Two meshes draw one barrier a little differently, and nothing may cross it on that account.
    """
    mesh, points = nodes.mesh, nodes.points.copy()
    cells = np.delete(nodes.cells, mesh.seams, axis=0)
    middles = np.repeat(points[cells].mean(axis=1), cells.shape[1], axis=0)
    sums, counts = np.zeros_like(points), np.bincount(cells.ravel(), minlength=len(points))
    np.add.at(sums, cells.ravel(), middles)
    banks = np.intersect1d(nodes.cells[mesh.seams], cells)
    points[banks] = sums[banks] / counts[banks, None]
    return points
