"""Laying two meshes over each other: whether they are of one region, and fields between them."""

from dataclasses import replace

import numpy as np
import shapely

from fem_territory.domain.locate import interpolation
from fem_territory.domain.mesh import Mesh, Nodes, signed_area
from fem_territory.domain.plane import transform
from fem_territory.domain.topology import boundary_sides
from fem_territory.runtime.arrays import Floats

_ROUND_OFF = 1e-6
_SAME_AREA = 0.005  # Of two outlines as they were read, before any meshing.
_REDRAWN = 0.1  # The mean distance of a redrawn shore from the true one, in its own sides.


def in_plane(nodes: Nodes, crs: str | None) -> Nodes:
    """The same nodes in another plane. That of a region follows its outline's least change."""
    mesh = nodes.mesh
    if crs is None or mesh.crs is None or mesh.crs == crs:
        return nodes
    points, midpoints = (
        None if xy is None else transform(xy, mesh.crs, crs, "crs", strict=False).reshape(xy.shape)
        for xy in (mesh.points, mesh.midpoints)
    )
    assert points is not None
    return Nodes(replace(mesh, points=points, midpoints=midpoints, crs=crs), nodes.degree)


def outline(nodes: Nodes) -> shapely.Geometry:
    """The region as a polygon. An interval is a strip of width 1, so that lengths are areas."""
    if nodes.mesh.dimension == 1:
        return shapely.box(nodes.points.min(), 0, nodes.points.max(), 1)
    ends = nodes.boundary_nodes
    sides = nodes.points[ends if nodes.degree == 1 else ends[:, [0, 2, 1]]]
    return shapely.build_area(shapely.union_all(shapely.linestrings(sides)))


def same_mesh(first: Nodes, second: Nodes) -> bool:
    if first.points.shape != second.points.shape or not np.array_equal(first.cells, second.cells):
        return False
    return bool(np.abs(first.points - second.points).max() <= 1e-9 * np.ptp(first.points, 0).max())


def other_region(first: Nodes, second: Nodes, scales: tuple[float, float]) -> str | None:
    """How the regions of two meshes in one plane differ, if by more than meshing explains.

    ``scales`` are the factors by which the meshes were stretched once they were built.
    """
    a, b = first.mesh, second.mesh
    if a.dimension != b.dimension:
        return "one is an interval, and the other is not"
    if (a.crs is None) != (b.crs is None):
        return "one is on a map, and the other is not"
    if same_mesh(first, second):
        return None
    if a.dimension == 1:
        ends = np.array([[mesh.points.min(), mesh.points.max()] for mesh in (a, b)])
        if np.abs(ends[0] - ends[1]).max() <= _ROUND_OFF * a.area:
            return None
        return "one runs from {:.7g} to {:.7g}, the other from {:.7g} to {:.7g}".format(*ends.flat)
    if not np.isfinite(a.points).all() or not np.isfinite(b.points).all():
        return "they lie on opposite sides of the Earth"
    read = [
        mesh.facts.get("outline_area", 0) * k**2 for mesh, k in zip((a, b), scales, strict=True)
    ]
    if all(read) and abs(read[0] / read[1] - 1) > _SAME_AREA:
        return "their areas are {:.4g} and {:.4g}".format(*read)
    (leeway, side), (more, other) = _leeway(a, scales[0]), _leeway(b, scales[1])
    one, two = outline(first), outline(second)
    apart = shapely.symmetric_difference(one, two)
    thin = apart.area <= leeway + more + _ROUND_OFF * a.area
    if thin and apart.buffer(-max(side, other), quad_segs=2).is_empty:
        return None
    return f"{100 * apart.area / one.union(two).area:.3g}% of their ground lies in one alone"


def _leeway(mesh: Mesh, scale: float) -> tuple[float, float]:
    """The area by which a mesh may miss its region, and the longest side on its edge.

    Chords miss a curve by less than the triangles that each two of them span.
    """
    start, end = boundary_sides(mesh).T
    following = np.zeros(len(mesh.points), int)
    following[start] = end
    ears = np.abs(signed_area(*mesh.points[[start, end, following[end]]]))
    sides = np.linalg.norm(mesh.points[end] - mesh.points[start], axis=1)
    area = float(ears.sum()) / 2
    if "shore_moved" in mesh.facts:
        specks = mesh.facts.get("area_lost", 0) + mesh.facts.get("area_filled", 0)
        area += _REDRAWN * float(sides @ sides) + specks * scale**2
    return area, float(sides.max())


def carried(values: Floats, source: Nodes, target: Nodes) -> Floats:
    """Columns of values at other nodes, each from the cell that holds it, however thin."""
    if source.mesh.dimension == 2:
        return interpolation(Mesh(source.points, source.linear_cells), target.points) @ values
    order = np.argsort(x := source.points[:, 0])
    return np.column_stack([np.interp(target.points[:, 0], x[order], v) for v in values[order].T])
