"""Make a triangulation Delaunay, so that the P1 Laplacian keeps densities positive.

The entry of the stiffness matrix for a side is −½ Σ cot θ over the angles θ that face it. It has
the right sign if two such angles add up to at most 180°, or on the boundary if one is at most 90°.
"""

import numpy as np

from fem_territory.domain.mesh import Mesh
from fem_territory.runtime.arrays import Floats, Indices

ROUND_OFF = 1e-7


def cotangents(mesh: Mesh) -> Floats:
    """The cotangent of the angle at each corner of each cell, facing the facet of that index."""
    z = (mesh.points @ [1, 1j])[mesh.cells]
    turn = (np.roll(z, -2, axis=1) - z) / (np.roll(z, -1, axis=1) - z)
    return turn.real / turn.imag


def twins(mesh: Mesh) -> Indices:
    """For facet k of cell c, at 3c + k, the index of the same facet in the next cell, or −1."""
    keys = mesh.facet_keys().ravel()
    order = np.argsort(keys, kind="stable")
    shared = np.flatnonzero(np.diff(keys[order]) == 0)
    twin = np.full(len(keys), -1)
    twin[order[shared]], twin[order[shared + 1]] = order[shared + 1], order[shared]
    return twin


def make_delaunay(
    points: Floats, cells: Indices, face: Indices, *, split: bool = True
) -> tuple[Floats, Indices]:
    """Flip inner sides, and split those on a border at the foot of the obtuse corner facing them.

    ``face`` labels the cells; the borders between labels stay, like the boundary. Without
    ``split`` there are only flips.
    """
    cells = cells.copy()
    for _ in range(50):
        mesh = Mesh(points, cells)
        cot, twin = cotangents(mesh).ravel(), twins(mesh)
        weight = cot + np.where(twin < 0, 0, cot[twin])
        bad = np.flatnonzero((weight < -ROUND_OFF) & (cot < 0))
        if not split:
            bad = bad[(twin[bad] >= 0) & (face[bad // 3] == face[twin[bad] // 3])]
        if len(bad) == 0:
            break
        taken: set[int] = set()
        new_points: list[Floats] = []
        new_cells, parents = [], []
        for facet, other in zip(bad.tolist(), twin[bad].tolist(), strict=True):
            cell, next_cell = facet // 3, other // 3
            pair = {cell, next_cell} - {-1}
            if taken & pair:
                continue
            taken |= pair
            apex, a, b = np.roll(cells[cell], -(facet % 3))
            far = cells[next_cell, other % 3]
            if other >= 0 and face[cell] == face[next_cell]:
                cells[cell], cells[next_cell] = (apex, a, far), (apex, far, b)
                continue
            foot, side = len(points) + len(new_points), points[b] - points[a]
            new_points.append(
                points[a] + side * ((points[apex] - points[a]) @ side / (side @ side))
            )
            cells[cell] = apex, a, foot
            new_cells.append((apex, foot, b))
            parents.append(cell)
            if other >= 0:
                cells[next_cell] = far, b, foot
                new_cells.append((far, foot, a))
                parents.append(next_cell)
        if new_points:
            points, cells = np.vstack([points, new_points]), np.vstack([cells, new_cells])
            face = np.concatenate([face, face[parents]])
    return points, cells
