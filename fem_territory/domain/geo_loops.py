"""Faults in the Curve Loops of a .geo file, on which Gmsh would hang or say nothing."""

from typing import Any

import numpy as np
import shapely

from fem_territory.domain.groups import numbered
from fem_territory.runtime.errors import InputError

_SUSPECTS = 20
_SAMPLES = 20_011  # A prime, so that no sample falls on a crossing by symmetry.


def check_crossings(gmsh: Any, name: str) -> None:
    """Refuse a surface whose curves cross. They must be meshed already."""
    tags, xyz, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
    order = np.argsort(tags)
    for _, surface in gmsh.model.getEntities(2):
        if not (sides := _sides(gmsh, surface)):
            continue
        curves = np.repeat(list(sides), [len(nodes) for nodes in sides.values()])
        nodes = np.vstack(list(sides.values()))
        lines = shapely.linestrings(
            xyz.reshape(-1, 3)[order[tags.searchsorted(nodes, sorter=order)]]
        )
        a, b = shapely.STRtree(lines).query(lines, "intersects")
        apart = (nodes[a, :, None] != nodes[b, None, :]).all(axis=(1, 2))
        # Chords may cross where their curves only come close.
        for pair in np.unique(np.sort(curves[[a, b]].T[apart]), axis=0)[:_SUSPECTS].tolist():
            if place := _crossing(gmsh, {*pair}):
                raise InputError(
                    f"domain.file: the edge of surface {surface} in {name} crosses itself, on "
                    f"{numbered('curve', sorted({*pair}))} near {place}; check the order of its "
                    "points, and that its holes lie inside it"
                )


def has_stray_loop(gmsh: Any, surface: int) -> bool:
    """Whether a meshed surface has loops that lie apart, of which Gmsh fills any one."""
    blocks = gmsh.model.mesh.getElements(2, surface)[2]
    used = {node for block in blocks for node in block.tolist()}
    return bool(used) and any(used.isdisjoint(ends.flat) for ends in _sides(gmsh, surface).values())


def _sides(gmsh: Any, surface: int) -> dict[int, Any]:
    """The pairs of nodes along each curve of a surface's edge."""
    curves = sorted(np.abs(gmsh.model.getAdjacencies(2, surface)[1]).tolist())
    nodes = {curve: gmsh.model.mesh.getElementsByType(1, curve)[1] for curve in curves}
    return {curve: found.reshape(-1, 2) for curve, found in nodes.items() if len(found)}


def _crossing(gmsh: Any, curves: set[int]) -> str | None:
    pieces = []
    for curve in curves:
        low, high = np.ravel(gmsh.model.getParametrizationBounds(1, curve))
        # Without the ends, where curves meet only to within rounding.
        along = np.linspace(low, high, _SAMPLES + 1)[1:-1]
        z = gmsh.model.getValue(1, curve, along).reshape(-1, 3)[:, :2] @ [1, 1j]
        pieces.append(np.column_stack([z[:-1], z[1:]]))
    z = np.vstack(pieces)
    lines = shapely.linestrings(z.real, z.imag)
    pairs = shapely.STRtree(lines).query(lines)
    pairs = pairs[:, pairs[0] + 1 < pairs[1]]
    a, b = pairs[:, shapely.crosses(*lines[pairs])]
    steps = z[:, 1] - z[:, 0]
    # Curves that only touch are parallel there.
    found = z[a[np.abs(np.sin(np.angle(steps[a] / steps[b]))) > 1e-3], 0]
    return f"({found[0].real:.6g}, {found[0].imag:.6g})" if len(found) else None
