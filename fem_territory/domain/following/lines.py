"""The lines of a barrier, typed or from a file, in the plane of the mesh."""

from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from fem_territory.domain.mesh import Mesh
from fem_territory.domain.outline import extent, read_parts, typed_crs
from fem_territory.domain.plane import LON_LAT, degrees_notes, is_none, parse_crs, to_plane
from fem_territory.domain.rings import refuse_tangles
from fem_territory.domain.seams import joined
from fem_territory.runtime.errors import InputError
from fem_territory.scenario.barriers import Barrier
from fem_territory.scenario.domain import Domain
from fem_territory.scenario.sources import Layer

_STRAIGHT = 200  # Metres. So short a side bends by a millimetre on its way to the plane.
_SAME = 1e-6  # Of a line's length.
_EARTH = 6.371e6


def read_lines(
    barrier: Barrier, domain: Domain, mesh: Mesh, key: str, notes: list[str]
) -> tuple[Any, InputError]:
    """The lines near the mesh, cut where they meet and joined where only two ends do.

    What is drawn twice is there once. The error is for the case that none is in the region.
    """
    if barrier.file is None:
        crs = barrier.crs or typed_crs(domain, mesh.crs)
        lines = np.array([shapely.LineString(barrier.line)])
    else:
        layer = Layer(file=barrier.file, layer=barrier.layer, where=barrier.where, crs=barrier.crs)
        lines, crs = _from_file(layer, key, notes)
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    miss = _miss(shapely.get_coordinates(lines), crs, mesh, shapely.box(*low, *high), key)
    if crs is None and barrier.file is None:
        notes += degrees_notes(np.array(barrier.line), mesh, key, f'if so, give crs = "{LON_LAT}"')
    margin = 0.1 * (high - low).max()
    window = (*(low - margin), *(high + margin))
    if barrier.file is not None:
        refuse_tangles(lines, barrier.file.name, key)
    if len(lines) > 1:
        lines = _with_shared_vertices(lines)
    if is_none(crs):
        lines = shapely.union_all(lines[shapely.intersects(lines, shapely.box(*window))])
    else:
        lines = _projected(lines, str(crs), mesh, window, f"{key}.crs")
    lines = shapely.get_parts(shapely.line_merge(shapely.clip_by_rect(lines, *window)))
    if not len(lines):
        raise miss
    return lines, miss


def _with_shared_vertices(lines: Any) -> Any:
    """A stretch that is drawn twice gets the same vertices, which round-off would else part."""
    xy, slack = shapely.get_coordinates(lines), _SAME * np.median(shapely.length(lines))
    same = joined(len(xy), KDTree(xy).query_pairs(slack, output_type="ndarray"))
    places = xy[np.unique(same, return_index=True)[1]]
    lines = shapely.set_coordinates(lines.copy(), places[same])
    line, place = shapely.STRtree(shapely.points(places)).query(lines, "dwithin", slack)
    near = shapely.multipoints(places[place], indices=line, out=np.full(len(lines), None))
    more = shapely.get_num_geometries(near) > shapely.get_num_points(lines) - shapely.is_closed(
        lines
    )
    lines[more] = shapely.snap(lines[more], near[more], slack)
    return lines


def _from_file(layer: Layer, key: str, notes: list[str]) -> tuple[Any, str | None]:
    parts, crs = read_parts(layer, key, notes, closed=False)
    dimensions = shapely.get_dimensions(parts)
    rings = shapely.get_parts(shapely.boundary(parts[dimensions == 2]))
    lines = np.concatenate([parts[dimensions == 1], rings])
    if not shapely.length(lines).any():
        raise InputError(
            f"{key}.file: {layer.file.name} has only points; give a file of lines or polygons"
        )
    if points := int((dimensions == 0).sum()):
        notes.append(f"{key}: left out {points:,} of the shapes of {layer.file.name}: points.")
    return lines, crs


def _projected(lines: Any, crs: str, mesh: Mesh, window: tuple[float, ...], key: str) -> Any:
    """The union of those that may reach the window. Sides are straight in their own coordinates."""

    def placed(shapes: Any) -> Any:
        return shapely.transform(shapes, lambda xy: to_plane(xy, crs, mesh, key))

    system = parse_crs(crs, key)
    unit, rough = system.axis_info[0].unit_conversion_factor, placed(lines)
    lines = lines[shapely.dwithin(rough, shapely.box(*window), shapely.length(rough) / 4)]
    if system.is_geographic:
        for k in np.flatnonzero(np.ptp(shapely.bounds(lines)[:, ::2], axis=1) * unit > np.pi):
            lon, lat = shapely.get_coordinates(lines[k]).T  # It crosses the antimeridian.
            lines[k] = shapely.linestrings(np.unwrap(lon, period=2 * np.pi / unit), lat)
        unit *= _EARTH
    return placed(shapely.segmentize(shapely.union_all(lines), _STRAIGHT / unit))


def _miss(xy: Any, crs: str | None, mesh: Mesh, box: Any, key: str) -> InputError:
    remedy = "move it, or leave it out"
    if not is_none(crs):
        name = parse_crs(str(crs), f"{key}.crs").name
        remedy = f"it was read in {name}, with longitude or easting first; check that, or give crs"
        return InputError(f"{key}: misses the region; {remedy}")
    if mesh.crs is not None and (np.abs(xy) <= [360, 90]).all():
        remedy = f'that is in km, so if the line is in lon/lat, give crs = "{LON_LAT}"'
    elif mesh.crs is not None and np.abs(xy).max() > 1e4:
        remedy = 'that is in km, so if the line is in metres, give its crs, as "EPSG:32612"'
    return InputError(f"{key}: misses the region, {extent(box)}; {remedy}")
