"""Lines that come near the edge, where that of the mesh is not quite the true one."""

from typing import Any

import numpy as np
import shapely

from fem_territory.domain.following.network import TOUCHING, Size
from fem_territory.domain.mesh import Mesh
from fem_territory.domain.regions import true_region
from fem_territory.domain.topology import boundary_sides
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.scenario.domain import GMSH_FILES, Domain

_REACH = 2  # In sides.


def landfalls(
    lines: Any, mesh: Mesh, shore: Any, domain: Domain, size: Size
) -> tuple[Any, Indices, Floats]:
    """Ways to the mesh's ``shore`` from lines that reach only the true edge, and the line of each.

    Last come the free ends near the shore that stop short of the true edge.
    """
    xy, line = shapely.get_coordinates(lines, return_index=True)
    places, local = shapely.points(xy), size(xy)
    first, last = np.diff(line, prepend=-1) != 0, np.diff(line, append=-1) != 0
    near = shapely.dwithin(shore, places, _REACH * local)
    tips = np.flatnonzero(near & (first | last) & ~shapely.is_closed(lines)[line])
    if not near.any():
        return lines[:0], tips, xy[tips]
    if domain.file is not None and domain.file.suffix.lower() in GMSH_FILES:
        tips = tips[_within_bulge(mesh, places[tips])]
        parts, owner, short = places[tips], line[tips], tips[:0]
    else:
        region, slack = true_region(domain), TOUCHING * local
        rings = shapely.get_rings(shapely.get_parts(region))
        meshed = shapely.dwithin(shore, rings, 0.3 * size(_middles(rings)))
        edge = shapely.multilinestrings(rings[meshed])
        shapely.prepare([region, edge])
        on = near & shapely.dwithin(edge, places, slack)
        on &= first | last | ~(np.roll(on, 1) & np.roll(on, -1))
        leaving = np.intersect1d(line[near], np.flatnonzero(shapely.intersects(edge, lines)))
        outside, owner = shapely.get_parts(
            shapely.difference(lines[leaving], region), return_index=True
        )
        kept = shapely.dwithin(edge, outside, slack.min())
        kept[kept] = ~shapely.dwithin(edge, shapely.points(_middles(outside[kept])), slack.min())
        parts = np.concatenate([places[on], outside[kept]])
        owner = np.concatenate([line[on], leaving[owner[kept]]])
        met = np.bincount(shapely.STRtree(lines).query(places[tips], "dwithin", slack[tips])[0])
        short = tips[(met == 1) & ~on[tips] & shapely.contains(region, places[tips])]
    links = shapely.shortest_line(shore, parts)
    lengths = shapely.length(links) / size(shapely.get_coordinates(links)[::2])
    wanted = (lengths > TOUCHING) & (lengths < _REACH)
    return links[wanted], owner[wanted], xy[short]


def _middles(lines: Any) -> Floats:
    return shapely.get_coordinates(shapely.line_interpolate_point(lines, 0.5, normalized=True))


def _within_bulge(mesh: Mesh, places: Any) -> Any:
    """Whether each is as near to a side of the edge as the curve may be that the side cuts off."""
    sides = boundary_sides(mesh)
    steps = np.diff((mesh.points @ [1, 1j])[sides])[:, 0]
    leaving, arriving = np.ones((2, len(mesh.points)), dtype=complex)
    leaving[sides[:, 0]] = arriving[sides[:, 1]] = steps
    bulge = np.abs(steps) * np.abs(np.angle(leaving / arriving))[sides].min(axis=1) / 6
    tree = shapely.STRtree(shapely.linestrings(mesh.points[sides]))
    (_, side), distance = tree.query_nearest(places, return_distance=True, all_matches=False)
    return distance < bulge[side]
