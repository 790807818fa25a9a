"""The true values of a field given by subregions, whose shapes the cells may not follow."""

from collections.abc import Mapping

import numpy as np
import shapely
from scipy.spatial import KDTree

from fem_territory.domain.sizes import points_along
from fem_territory.habitat.probes import Net, Probes
from fem_territory.runtime.arrays import Floats, Indices

_HAIR = 1e-7  # Of a side. A gap or an overlap of subregions that is finer is round-off.
_TURNS = 1 + 2 * np.pi / 3 * np.arange(3)
_NUDGES = _HAIR * np.column_stack([np.cos(_TURNS), np.sin(_TURNS)])[:, None]
_INWARD = 1e-4, 0.3  # The least and the most of the way from the shore to the middle of a cell.


def of_subregions(
    rates: Mapping[str, float], default: float | None, by_cell: Floats, net: Net
) -> tuple[Floats, Probes]:
    """The values at the nodes, and in each piece into which the subregions' borders cut a side.

    Every cell is also probed at its middle, and every polygon somewhere. A point on a border takes
    the higher value, so that only what lies within a fence is closed.
    """
    mesh, width = net.nodes.mesh, net.cells.shape[1]
    by_piece, middles = np.repeat(by_cell, net.pieces), net.points[net.cells.T].mean(axis=0)
    whole = Probes(middles, by_piece, np.arange(len(middles)), np.full(len(middles), -1))
    at_nodes = np.zeros(len(net.points))
    np.maximum.at(at_nodes, net.cells.ravel(), np.repeat(by_piece, width))
    polygons = shapely.get_parts(
        [mesh.shapes[name] for name in rates if name in mesh.shapes] or None
    )
    borders, cells = _borders(polygons, middles, net)
    if not len(cells):
        return at_nodes, whole

    def value(points: Floats, cells: Indices) -> Floats:
        near = points + net.sizes[cells, None] * _NUDGES
        found = np.full(near.shape[:2], np.nan if default is None else default)
        for name in sorted(rates, key=lambda name: (-mesh.subregion_area(name), name)):
            if name in mesh.shapes:
                found[shapely.intersects_xy(mesh.shapes[name], near[..., 0], near[..., 1])] = rates[
                    name
                ]
            else:
                found[:, np.isin(cells // net.pieces, mesh.subregions[name])] = rates[name]
        found = np.fmax.reduce(found)
        return np.where(np.isnan(found), by_piece[cells], found)

    def placed(nodes: Indices, cells: Indices) -> Floats:
        """Rows of nodes, drawn inland if all are on the shore, where a subregion may just end."""
        share = np.clip(3 * mesh.facts.get("shore_moved", 0.0) / net.sizes[cells], *_INWARD)
        share *= np.isin(nodes, net.nodes.boundary_nodes).all(axis=1)
        return net.points[nodes] + share[:, None, None] * (middles[cells, None] - net.points[nodes])

    corners, of_corners = net.cells[cells].ravel(), np.repeat(cells, width)
    at_nodes[corners] = 0.0
    np.maximum.at(at_nodes, corners, value(placed(corners[:, None], of_corners)[:, 0], of_corners))

    sides = net.distinct_sides_of(cells)
    rows, on_sides = _pieces(placed(net.ends(sides), sides // net.per_cell), borders)
    inner = shapely.point_on_surface(polygons)
    triangles = shapely.STRtree(shapely.polygons(net.points[net.cells[cells]]))
    held, holder = triangles.query(inner, "intersects")
    points = np.vstack([on_sides, shapely.get_coordinates(inner[held])])
    owners = np.concatenate([sides[rows] // net.per_cell, cells[holder]])
    sides = np.concatenate([sides[rows], np.full(len(held), -1)])
    return at_nodes, Probes.joined([whole, Probes(points, value(points, owners), owners, sides)])


def _borders(polygons: np.ndarray, middles: Floats, net: Net) -> tuple[Floats, Indices]:
    """The segments of the polygons' rings that are near the mesh, and the cells near those."""
    if not len(polygons):
        return np.empty((0, 2, 2)), np.empty(0, dtype=int)
    longest = net.sizes.max()
    box = shapely.box(*net.points.min(axis=0) - longest, *net.points.max(axis=0) + longest)
    lines = shapely.get_parts(shapely.intersection(shapely.get_rings(polygons), box))
    xy, line = shapely.get_coordinates(lines, return_index=True)
    borders = np.stack([xy[:-1], xy[1:]], axis=1)[np.diff(line) == 0]
    marks = KDTree(points_along(borders, longest))
    return borders, np.flatnonzero(
        np.isfinite(marks.query(middles, distance_upper_bound=2 * longest)[0])
    )


def _pieces(ends: Floats, borders: Floats) -> tuple[Indices, Floats]:
    """For each piece into which borders cut some sides, its side and its middle."""
    tree = shapely.STRtree(shapely.linestrings(borders))
    side, border = tree.query(shapely.linestrings(ends), "intersects")
    (a, b), (c, d) = (ends[side] @ [1, 1j]).T, (borders[border] @ [1, 1j]).T
    with np.errstate(all="ignore"):
        cuts = np.nan_to_num(((c - a) / (d - c)).imag / ((b - a) / (d - c)).imag).clip(0, 1)
    each = np.arange(len(ends))
    side = np.concatenate([side, each, each])
    cuts = np.concatenate([cuts, np.zeros(len(each)), np.ones(len(each))])
    order = np.lexsort((cuts, side))
    side, cuts = side[order], cuts[order]
    piece = np.diff(cuts) > 0
    side, shares = side[1:][piece], (cuts[:-1] + cuts[1:])[piece, None] / 2
    return side, ends[side, 0] + shares * (ends[side, 1] - ends[side, 0])
