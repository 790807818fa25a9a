"""The elements of Gmsh's current model, as a mesh of triangles."""

from dataclasses import replace
from typing import Any

import numpy as np

from fem_territory.domain.cover import check_cover
from fem_territory.domain.delaunay import make_delaunay
from fem_territory.domain.groups import Names, named_parts
from fem_territory.domain.mesh import FACET_VERTICES, Mesh, signed_area
from fem_territory.domain.outline import counted
from fem_territory.domain.topology import loop_names
from fem_territory.runtime import limits
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError

# Gmsh's element types, each with its number of nodes.
_TRIANGLES = {2: 3, 9: 6}
_QUADRILATERALS = {3: 4, 16: 8, 10: 9}
# The two halves of a quadrilateral about each diagonal, with its centre as node 8.
_HALVES = np.array(
    [[[0, 1, 2, 4, 5, 8], [0, 2, 3, 8, 6, 7]], [[0, 1, 3, 4, 8, 7], [1, 2, 3, 5, 6, 8]]]
)


def model_mesh(
    gmsh: Any,
    name: str,
    surfaces: list[int],
    notes: list[str],
    *,
    names: Names | None = None,
    flip: bool = False,
) -> Mesh:
    """The mesh of some surfaces, with ``midpoints`` if it is of second order.

    With ``flip``, sides within a surface are flipped where that makes them Delaunay.
    """
    tags, xyz, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(tags)
    tags, xyz = tags[order], xyz.reshape(-1, 3)[order]
    if not (np.abs(xyz) <= limits.MAGNITUDE).all():
        raise _fault(name, "has coordinates that are not finite; save it again from Gmsh")
    blocks, owners = [], []
    quadrilaterals, second_order = 0, False
    for surface in surfaces:
        for kind, _, nodes in zip(*gmsh.model.mesh.getElements(2, surface), strict=True):
            width = (_TRIANGLES | _QUADRILATERALS).get(kind)
            if width is None:
                element = gmsh.model.mesh.getElementProperties(kind)[0]
                raise _fault(name, f"has elements of type {element}; save it at order 1 or 2")
            rows = np.searchsorted(tags, nodes).reshape(-1, width)
            second_order |= width > 4
            quadrilaterals += len(rows) * (kind in _QUADRILATERALS)
            blocks.append(_triangles(xyz[:, :2], rows, kind in _QUADRILATERALS))
            owners.append(np.full(len(blocks[-1][0]), surface))
    if not blocks:
        raise _fault(
            name, "has no triangles or quadrilaterals; add a Physical Surface, and mesh it in 2D"
        )
    if quadrilaterals:
        notes.append(f"Split {counted(quadrilaterals, 'quadrilateral')} into two triangles each.")
    cells, middles = (np.concatenate(arrays) for arrays in zip(*blocks, strict=True))
    # Format 2.2 lists an element once for each physical group that it is in.
    _, first, same = np.unique(
        np.sort(cells, axis=1), axis=0, return_index=True, return_inverse=True
    )
    once = np.sort(first)
    kept = np.searchsorted(once, first)[same.ravel()]
    owner = np.concatenate(owners)
    starts = np.flatnonzero(np.diff(owner, prepend=owner[0] - 1))
    of_surface = dict(zip(owner[starts].tolist(), np.split(kept, starts[1:]), strict=True))
    used, cells = np.unique(cells[once], return_inverse=True)
    tags, xyz = tags[used], xyz[used]
    if np.ptp(xyz[:, 2]) > 1e-6 * np.ptp(xyz[:, :2], axis=0).max():
        raise _fault(name, "is a surface in 3D; give a flat one in the x-y plane")
    mesh = Mesh(xyz[:, :2].copy(), cells.reshape(-1, 3), middles[once] if second_order else None)
    mesh = anticlockwise(mesh)
    check_cover(mesh, name, notes)
    if flip:
        mesh = _flipped(mesh, owner[once])
    edges, subregions = named_parts(gmsh, mesh, tags, of_surface, names, name, notes)
    loops = loop_names(mesh)
    for edge, rows in edges.items():
        if edge in loops and not np.array_equal(rows, np.sort(loops[edge])):
            notes.append(
                f"The physical curve {edge!r} of {name} replaces the built-in edge of that name, "
                "which has other sides; rename it to keep both."
            )
    edges = loops | edges
    return replace(mesh, edges=edges, subregions=subregions, notes=tuple(dict.fromkeys(notes)))


def _fault(name: str, problem: str) -> InputError:
    return InputError(f"domain.file: {name} {problem}")


def _triangles(xy: Floats, rows: Indices, quadrilateral: bool) -> tuple[Indices, Floats]:
    """The vertices of triangles, and the middle of the side that faces each."""
    count = 4 if quadrilateral else 3
    places = xy[rows]
    corners = places[:, :count]
    if rows.shape[1] == count:
        places = np.hstack([corners, (corners + np.roll(corners, -1, axis=1)) / 2])
    if not quadrilateral:
        return rows[:, :3], places[:, [4, 5, 3]]
    # The Delaunay diagonal joins the corners whose angles add up to more.
    z = corners @ [1, 1j]
    turns = (np.roll(z, 1, axis=1) - z) * (np.roll(z, -1, axis=1) - z).conj()
    sense = np.sign(((z[:, 2] - z[:, 0]).conj() * (z[:, 3] - z[:, 1])).imag)
    angles = (np.angle(turns) * sense[:, None]) % (2 * np.pi)
    diagonal = (angles[:, 1] + angles[:, 3] > np.pi + 1e-9).astype(int)
    each = np.arange(len(rows))
    # On the chord, moved as far as the curved sides move the centre of the quadrilateral.
    bulge = places[:, 4:8].sum(axis=1) / 2 - corners.sum(axis=1) / 2
    centre = (corners[each, diagonal] + corners[each, diagonal + 2]) / 2 + bulge
    places = np.hstack([places[:, :8], centre[:, None]])
    halves, each = _HALVES[diagonal].reshape(-1, 6), np.repeat(each, 2)[:, None]
    return rows[each, halves[:, :3]], places[each, halves[:, [4, 5, 3]]]


def anticlockwise(mesh: Mesh) -> Mesh:
    turned = signed_area(*mesh.points[mesh.cells.T]) < 0
    order = np.arange(len(turned))[:, None], np.where(turned[:, None], [0, 2, 1], [0, 1, 2])
    midpoints = None if mesh.midpoints is None else mesh.midpoints[order]
    return Mesh(mesh.points, mesh.cells[order], midpoints)


def _flipped(mesh: Mesh, surface: Indices) -> Mesh:
    """Sides on a curve are never flipped, so they keep their midpoints."""
    flipped = Mesh(*make_delaunay(mesh.points, mesh.cells, surface, split=False))
    if mesh.midpoints is None:
        return flipped
    old, first = np.unique(mesh.facet_keys(), return_index=True)
    new = flipped.facet_keys()
    kept = np.isin(new, old)
    midpoints = flipped.points[flipped.cells[:, FACET_VERTICES[2]]].mean(axis=2)
    midpoints[kept] = mesh.midpoints.reshape(-1, 2)[first[np.searchsorted(old, new[kept])]]
    return replace(flipped, midpoints=midpoints)
