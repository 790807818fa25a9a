"""Whether the cells of a mesh from Gmsh have area, lie side by side, and are joined."""

import numpy as np
import shapely

from fem_territory.domain.mesh import Mesh, signed_area
from fem_territory.domain.topology import boundary_loops, boundary_sides, winding_numbers
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError

_TOUCHING = 1e-3  # A gap, as a share of the sides along it.
_SAMPLE = 300


def check_cover(mesh: Mesh, name: str, notes: list[str]) -> None:
    corners = mesh.points[mesh.cells]
    centres = corners.mean(axis=1)
    areas = np.minimum(mesh.cell_areas, signed_area(*corners.swapaxes(0, 1)))
    flat = areas <= 1e-12 * np.ptp(corners, axis=1).max(axis=1) ** 2
    if flat.any():
        raise InputError(
            f"domain.file: {name} has a cell without area {_near(centres[flat])}; mesh it again"
        )
    sides = mesh.cells * len(mesh.points) + np.roll(mesh.cells, -1, axis=1)
    _, first, counts = np.unique(sides, return_index=True, return_counts=True)
    overlaps = first[counts > 1] // 3
    if not len(overlaps):
        contacts = _contacts(mesh)
        # Where one part covers another, their edges cross, or one lies wholly within the other.
        parts = np.array([loop[0] for loop in boundary_loops(mesh)[0]], dtype=int)
        suspects = parts, contacts, np.arange(len(mesh.boundary))
        rows = np.concatenate([rows[:: 1 + len(rows) // _SAMPLE] for rows in suspects])
        sample = np.unique(mesh.boundary[rows, 0])
        overlaps = sample[winding_numbers(mesh, centres[sample]) > 1]
    if len(overlaps):
        raise InputError(
            f"domain.file: {name} has cells that overlap {_near(centres[overlaps])}; "
            "join its surfaces with BooleanFragments, or cut one from the other"
        )
    if len(contacts):
        places = mesh.points[mesh.boundary_vertices[contacts]].mean(axis=1)
        middle = np.argsort(np.linalg.norm(places - places.mean(axis=0), axis=1))
        notes.append(
            f"{name} has cells that touch, or barely overlap, but are not joined, as "
            f"{_near(places[middle])}, so nothing crosses there; if no fence is meant, join its "
            "surfaces with BooleanFragments or Coherence, and leave no hanging nodes."
        )


def _near(places: Floats) -> str:
    return "near ({:.6g}, {:.6g})".format(*places[0])


def _contacts(mesh: Mesh) -> Indices:
    """The rows of `Mesh.boundary` that meet another anywhere but at a vertex that they share.

    Two sets of nodes along one curve need not touch, but then their sides cross.
    """
    sides = boundary_sides(mesh)
    lines, starts = (
        shapely.linestrings(mesh.points[sides]),
        shapely.points(mesh.points[sides[:, 0]]),
    )
    reach = _TOUCHING * shapely.length(lines)
    tree = shapely.STRtree(lines)
    a, b = tree.query(starts, "dwithin", reach)
    touch = (sides[a, :1] != sides[b]).all(axis=1)
    touch &= shapely.distance(starts[a], lines[b]) <= reach[b]
    return np.unique(np.concatenate([a[touch], b[touch], tree.query(lines, "crosses")[0]]))
