"""Outlines as valid polygons in the plane of the mesh, with every repair reported."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
import shapely

from fem_territory.domain.coordinates import (
    check_kind,
    find_columns,
    is_geographic,
    is_table,
    open_table,
    read_coordinates,
    read_shapes,
    shapes_column,
)
from fem_territory.domain.layers import check_vertices, declared_crs, read_features
from fem_territory.domain.mesh import Mesh
from fem_territory.domain.plane import LON_LAT, local_plane, parse_crs, plane_for, transform
from fem_territory.domain.rasters import ground
from fem_territory.domain.rings import (
    is_valid,
    line_rings,
    nested,
    refuse_tangles,
    table_lines,
    table_rings,
)
from fem_territory.files.where import rows_where
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError, counted
from fem_territory.scenario.domain import GMSH_FILES, Domain
from fem_territory.scenario.sources import Layer

_SEAM = 1e-3  # Published cuts miss the antimeridian by up to this many degrees.
_AREA_ERROR = 0.25


def polygons_in(geometry: Any) -> list[Any]:
    return [part for part in _simple_parts(geometry) if part.geom_type == "Polygon"]


def _simple_parts(geometry: Any) -> Any:
    parts = shapely.get_parts(geometry)
    while (shapely.get_type_id(parts) > shapely.GeometryType.POLYGON).any():
        parts = shapely.get_parts(parts)
    return parts[~shapely.is_empty(parts)]


def rings_of(region: Any) -> list[Floats]:
    """The closed rings of a region, each polygon's shell before its holes."""
    return [shapely.get_coordinates(ring) for ring in shapely.get_rings(polygons_in(region))]


def enclosed_by(sides: Floats) -> Any:
    """The region within the sides on the edge of a mesh, of shape (sides, 2, 2)."""
    return shapely.build_area(shapely.union_all(shapely.linestrings(sides)))


def read_parts(
    layer: Layer, key: str, notes: list[str], *, closed: bool = True
) -> tuple[Any, str | None]:
    """The single shapes of a layer, and their system. Rows of vertices are rings if ``closed``."""
    rasters = ground.SUFFIXES[:5] if closed else ()
    check_kind(layer, key, *(GMSH_FILES if key == "domain" else ()), *rasters)
    if is_table(layer, key):
        shapes, crs = _from_table(layer, key, notes, closed)
    else:
        shapes, _, _, crs = read_features(layer, key, notes)
    return _simple_parts(shapes), crs


def read_outline(layer: Layer, key: str, notes: list[str]) -> tuple[list[Any], str | None]:
    """The polygons of a layer as they are stored, and their coordinate system."""
    name = layer.file.name
    if layer.file.suffix.lower() in ground.SUFFIXES:
        return ground.read_ground(layer, key, notes)
    parts, crs = read_parts(layer, key, notes)
    polygons, unused = polygons_in(parts), shapely.get_dimensions(parts) < 2
    if not polygons:
        unused = shapely.get_dimensions(parts) == 0
        polygons = nested(line_rings(parts[~unused], name, key, notes), name, key)
    if unused.any():
        notes.append(f"Left out {unused.sum():,} points or lines of {name}.")
    return polygons, crs


def _from_table(layer: Layer, key: str, notes: list[str], closed: bool) -> tuple[Any, str | None]:
    name, crs = layer.file.name, layer.crs
    shapes: Any
    try:
        table = open_table(layer, key, notes)
        if layer.where is not None:
            table = rows_where(table, layer.where, f"{key}.where")
        # Beside shapes, a pair of coordinates is their middle or the place of their label.
        columns = shapes_column(table) or find_columns(
            table, is_geographic(crs, key), f"{key}.file"
        )
        if columns.wkt:
            shapes = read_shapes(table, columns.indices[0])
            check_vertices(shapely.get_coordinates(shapes), name, key)
        else:
            xy, crs = read_coordinates(table, columns, crs, key, notes, missing=True)
            check_vertices(xy[~np.isnan(xy).any(axis=1)], name, key)
            if closed:
                shapes = nested(table_rings(table, xy, key, notes), name, key)
            else:
                shapes = table_lines(table, xy, key)
    except InputError as error:
        named = str(error).startswith(key)
        raise InputError(str(error) if named else f"{key}.file: {error}") from None
    return shapes, declared_crs(layer, crs, key)


def repaired(polygons: Iterable[Any], name: str, key: str, notes: list[str]) -> Any:
    """The union of polygons, whatever their winding, repeated points and self-intersections."""
    given = np.array(list(polygons), dtype=object)
    xy, ring = shapely.get_coordinates(shapely.get_rings(given), return_index=True)
    if repeats := int((~np.diff(xy, axis=0).any(axis=1) & (np.diff(ring) == 0)).sum()):
        notes.append(f"Removed {counted(repeats, 'repeated point')} from {name}.")
    sound = is_valid(given)
    if not sound and (invalid := ~shapely.is_valid(given)).any():
        refuse_tangles(shapely.get_rings(given[invalid]), name, key)
        reason = shapely.is_valid_reason(given[invalid][0]).lower().replace("[", " at ").strip("]")
        notes.append(f"Repaired {counted(invalid.sum(), 'invalid polygon')} in {name} ({reason}).")
        given[invalid] = shapely.make_valid(
            given[invalid], method="structure", keep_collapsed=False
        )
    parts = polygons_in(given)
    if not any(part.area > 1e-10 * part.length**2 for part in parts):
        raise InputError(f"{key}: {name} encloses no area; give vertices that are not in one line")
    if not sound and len(parts) > 1 and not is_valid(parts):
        before, parts = parts, polygons_in(shapely.union_all(parts))
        notes.append(
            f"Merged the {len(before):,} polygons of {name}, some of which adjoin or overlap, "
            f"into {counted(len(parts), 'part')}."
        )
        if key == "domain" and shapely.STRtree(before).query(before, "contains_properly").size:
            notes[-1] += " One that lay within another is no hole; for a lake, use subtract."
    return shapely.remove_repeated_points(shapely.MultiPolygon(parts))


def plane_of(polygons: list[Any], crs: str, key: str, notes: list[str]) -> str:
    """The local plane of an outline, with a note if that stretches lengths by over 1%."""
    xy = shapely.get_coordinates(polygons)
    plane = local_plane(xy, crs, f"{key}.crs")
    reach = np.linalg.norm(transform(xy, crs, plane, f"{key}.crs"), axis=1).max()
    stretch = 1 / np.sqrt(max(1 - (reach / (2 * 6371)) ** 2, 1e-6)) - 1
    if stretch > 0.01:
        notes.append(f"The region is so wide that its plane is off by {stretch:.0%} in length.")
    return plane


def in_plane(
    polygons: list[Any], crs: str | None, plane: str | None, name: str, key: str, notes: list[str]
) -> Any:
    """One valid region in the plane. Sides are straight in the coordinates that they came in."""
    if crs is None:
        return repaired(polygons, name, key, notes)
    crs_key = f"{key}.crs"
    plane = plane_for(crs, plane, crs_key)
    lon = transform(shapely.get_coordinates(polygons), crs, LON_LAT, crs_key)[:, 0]
    geographic = parse_crs(crs, crs_key).is_geographic
    if geographic:
        lon = shapely.get_coordinates(polygons)[:, 0]
    cut = lon.max() > 180 - _SEAM and lon.min() < _SEAM - 180 and np.ptp(lon % 360) < 180
    if cut and not geographic:
        polygons = _projected(polygons, crs, LON_LAT, crs_key)
        crs, geographic = LON_LAT, True
    if geographic and np.ptp(lon) > 180:
        polygons = _unwrapped(polygons, lon, name, key)
        if cut:
            notes.append(f"Joined {name} across the antimeridian.")
    polygons = _projected(polygons_in(repaired(polygons, name, key, notes)), crs, plane, crs_key)
    # Shores that touched may now cross by a rounding error.
    return repaired(polygons, name, key, [])


def _projected(polygons: list[Any], source: str, target: str, key: str) -> list[Any]:
    """Long sides are cut first, since they bend."""
    system = parse_crs(source, key)
    piece = (3e-3 if system.is_geographic else 2e4) / system.axis_info[0].unit_conversion_factor
    rings, owner = shapely.get_rings(polygons, return_index=True)
    cut = shapely.polygons(shapely.segmentize(rings, piece / 4), indices=owner)
    return list(shapely.transform(cut, lambda xy: transform(xy, source, target, key)))


def _unwrapped(polygons: list[Any], lon: Floats, name: str, key: str) -> list[Any]:
    """The same polygons in whichever of 0° to 360° and −180° to 180° does not cut them."""
    west = min((-180, 0), key=lambda start: float(np.ptp((lon - start) % 360)))
    if np.ptp((lon - west) % 360) > 240:
        raise InputError(
            f"{key}: {name} goes round a pole or most of the globe; pick a smaller part with "
            'where, save it in a polar projection, or give crs = "none" if it is not lon/lat'
        )

    def unwrap(xy: Floats) -> Floats:
        x = (xy[:, 0] - west) % 360 + west
        return np.column_stack([np.where(np.abs(x - 180) < _SEAM, 180, x), xy[:, 1]])

    return list(shapely.transform(polygons, unwrap))


def layer_in_plane(
    layer: Layer, plane: str | None, key: str, notes: list[str], bare: str | None = None
) -> Any:
    """``bare`` is the coordinate system of shapely's geometries, which state none."""
    polygons, crs = read_outline(layer, key, notes)
    if crs is None and layer.crs is None and plane is not None:
        crs = bare
    if crs is not None and plane is not None:
        polygons = _on_this_side(polygons, crs, plane, f"{key}.crs")
        if not polygons:
            raise InputError(f"{key}: lies on the far side of the globe; check its crs")
    return in_plane(polygons, crs, plane, layer.file.name, key, notes)


def _on_this_side(polygons: list[Any], crs: str, plane: str, key: str) -> list[Any]:
    """Those within 120° of the plane's origin. One about its antipode would turn inside out."""
    xy, owner = shapely.get_coordinates(polygons, return_index=True)
    lon, lat = np.radians(transform(xy, crs, LON_LAT, key)).T
    lon_0, lat_0 = np.radians(transform(np.zeros(2), plane, LON_LAT, key))[0]
    cosine = np.sin(lat) * np.sin(lat_0) + np.cos(lat) * np.cos(lat_0) * np.cos(lon - lon_0)
    return [polygons[k] for k in np.unique(owner[cosine > -0.5])]


def extent(region: Any) -> str:
    return "which spans x = {0:.5g} to {2:.5g} and y = {1:.5g} to {3:.5g}".format(*region.bounds)


def typed_crs(domain: Domain, plane: str | None) -> str | None:
    """Typed shapes are in the coordinates of a typed polygon, and else in those of the mesh."""
    return domain.crs if domain.polygon is not None and plane is not None else None


def subregion_shapes(domain: Domain, plane: str | None, notes: list[str]) -> dict[str, Any]:
    shapes = {}
    for name, area in domain.subregions.items():
        key = f"domain.subregions.{name}"
        if isinstance(area, Layer):
            shapes[name] = layer_in_plane(area, plane, key, notes, domain.crs)
        else:
            crs = typed_crs(domain, plane)
            shapes[name] = in_plane([shapely.Polygon(area)], crs, plane, name, key, notes)
    return shapes


def with_subregions(mesh: Mesh, shapes: dict[str, Any]) -> Mesh:
    """Give each shape the cells whose centroids lie in it, with a note if their area is far off."""
    if not shapes:
        return mesh
    subregions, notes = dict(mesh.subregions), list(mesh.notes)
    centroids = mesh.points[mesh.cells].mean(axis=1)
    region = enclosed_by(mesh.points[mesh.boundary_vertices])
    for name, shape in shapes.items():
        key, part = f"domain.subregions.{name}", shape.intersection(region)
        shapely.prepare(shape)
        cells = subregions[name] = np.flatnonzero(shapely.intersects_xy(shape, centroids))
        if part.area == 0 and len(cells) == 0:
            raise InputError(f"{key}: holds no cell of the region, {extent(region)}; move it")
        area = mesh.cell_areas[cells].sum()
        if part.area == 0 or abs(area / part.area - 1) <= _AREA_ERROR:
            continue
        x, y = max(polygons_in(part), key=shapely.area).point_on_surface().coords[0]
        problem = f"{key}: is too narrow for the mesh near x = {x:.6g}, y = {y:.6g}"
        remedy = f"refine the mesh there to {part.area / part.length:.2g} or less, or widen it"
        if len(cells) == 0:
            raise InputError(f"{problem}, and holds no cell; {remedy}")
        notes.append(f"{problem}: its cells cover {area / part.area:.0%} of its area; {remedy}.")
    return replace(mesh, subregions=subregions, shapes=shapes, notes=tuple(notes))
