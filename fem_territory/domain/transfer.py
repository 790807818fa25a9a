"""Carrying densities from one mesh of a region to another."""

import numpy as np
from scipy.sparse import csr_array, diags_array
from scipy.spatial import KDTree

from fem_territory.domain.locate import interpolation
from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.domain.seams import joined, sides_of
from fem_territory.runtime.arrays import Floats


def transfer(old: Nodes, new: Nodes) -> csr_array:
    """The matrix of linear interpolation in the old cell that holds each new node, or nearly."""
    points = _off_the_seams(new) if len(old.mesh.seams) else new.points
    if old.mesh.dimension == 2:
        found = interpolation(Mesh(old.points, old.linear_cells), points)
        both = len(old.mesh.seams) and len(new.mesh.seams)
        return _kept_apart(found, old.mesh, new.mesh) if both else found
    x, cells = old.points[:, 0], old.linear_cells
    cells = np.take_along_axis(cells, x[cells].argsort(axis=1), axis=1)
    cells = cells[x[cells[:, 0]].argsort()]
    cells = cells[np.maximum(np.searchsorted(x[cells[:, 0]], points[:, 0], "right") - 1, 0)]
    left, right = x[cells].T
    share = np.clip((points[:, 0] - left) / (right - left), 0.0, 1.0)
    content = np.column_stack([1 - share, share]).ravel(), cells.ravel()
    return csr_array((*content, 2 * np.arange(len(points) + 1)), shape=(len(points), len(old)))


def _kept_apart(matrix: csr_array, old: Mesh, new: Mesh) -> csr_array:
    """Two meshes may draw a winding barrier a cell apart. What it encloses stays enclosed.

    A node between the two drawings takes the nearest old node on its own side.
    """
    before, after = (joined(len(m.points), sides_of(m.cells[m.ground])) for m in (old, new))
    entries = matrix.tocoo()
    meant = csr_array((entries.data, (after[entries.row], before[entries.col]))).argmax(axis=1)
    astray = np.unique(entries.row[before[entries.col] != meant[after[entries.row]]])
    reach = 1.5 * max(np.ptp(m.points[m.cells[m.seams]], axis=1).max() for m in (old, new))
    banks = KDTree(new.points[np.unique(new.cells[new.seams])])
    astray = astray[banks.query(new.points[astray])[0] < reach]
    sources = np.full(len(after), -1)
    for part in np.unique(meant[after[astray]]):
        rows, nodes = astray[meant[after[astray]] == part], np.flatnonzero(before == part)
        distances, nearest = KDTree(old.points[nodes]).query(new.points[rows])
        sources[rows] = np.where(distances < reach, nodes[nearest], -1)
    rows = np.flatnonzero(sources >= 0)
    moved = csr_array((np.ones(len(rows)), (rows, sources[rows])), matrix.shape)
    return csr_array(diags_array(1.0 * (sources < 0)) @ matrix + moved)


def _off_the_seams(nodes: Nodes) -> Floats:
    """The nodes, with those of a barrier moved to the middle of their cells on their own bank.

    Two meshes draw one barrier a little differently, and nothing may cross it on that account.
    """
    mesh, points = nodes.mesh, nodes.points.copy()
    cells = nodes.cells[mesh.ground]
    middles = np.repeat(points[cells].mean(axis=1), cells.shape[1], axis=0)
    sums, counts = np.zeros_like(points), np.bincount(cells.ravel(), minlength=len(points))
    np.add.at(sums, cells.ravel(), middles)
    banks = np.intersect1d(nodes.cells[mesh.seams], cells)
    points[banks] = sums[banks] / counts[banks, None]
    return points
