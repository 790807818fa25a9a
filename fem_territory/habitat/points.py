"""Dens and collar fixes as rows with a place each, whether they come in a table or in a layer."""

from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from fem_territory.domain.coordinates import (
    check_kind,
    find_columns,
    is_geographic,
    is_table,
    open_table,
    read_coordinates,
    read_shapes,
)
from fem_territory.domain.datasets import SUFFIXES
from fem_territory.domain.layers import read_features
from fem_territory.domain.mesh import Mesh
from fem_territory.domain.plane import LON_LAT, from_plane, to_plane
from fem_territory.domain.zones import Region
from fem_territory.files.table import TextTable
from fem_territory.habitat.places import inside
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError, counted
from fem_territory.scenario.sources import Layer, Relocations


class Points(NamedTuple):
    """The place of each row of a table, in ``crs``: None for the coordinates of the region.

    A fix that lacks a place has NaN, and one whose place cannot be read has ∞.
    """

    table: TextTable
    xy: Floats
    crs: str | None


def read_points(
    source: Layer, fields: Iterable[str], mesh: Mesh, key: str, notes: list[str]
) -> Points:
    """Of the attributes of a layer, only ``fields`` are read."""
    # Collars give their tables any ending.
    if source.file.suffix.lower() not in SUFFIXES and isinstance(source, Relocations):
        return _from_table(source, mesh, key, notes)
    check_kind(source, key)
    if is_table(source, key):
        return _from_table(source, mesh, key, notes)
    if mesh.dimension == 1:
        raise InputError(f"{key}: a layer needs a 2D region; list the centres, as [[x], ...]")
    for option in ("x", "y", "encoding"):
        if getattr(source, option, None) is not None:
            raise InputError(f"{key}.{option}: is for tables; leave it out for a layer of points")
    features = read_features(source, key, notes, fields, points=True)
    # KML gives every feature an id and a name, filled or not. Unread fields serve as suggestions.
    read = features.attributes
    header = [name for name in features.fields if name not in read or any(read[name])]
    blank = [""] * len(features.geometries)
    rows = list(zip(*(read.get(name, blank) for name in header), blank, strict=True))
    table = TextTable(source.file, (*header, ""), rows, range(1, len(rows) + 1), unit="feature")
    return _vertices(table, features.geometries, features.crs, source, key, notes)


def _from_table(source: Layer, mesh: Mesh, key: str, notes: list[str]) -> Points:
    """Columns headed as longitude and latitude are in WGS 84 unless ``crs`` says otherwise."""
    fixes, crs = isinstance(source, Relocations), source.crs
    x, y, encoding = (getattr(source, option, None) for option in ("x", "y", "encoding"))
    table = open_table(source, key, notes, encoding, x, y)
    degrees_first = mesh.crs is not None if crs is None else is_geographic(crs, key)
    columns = find_columns(table, degrees_first, key, mesh.dimension, x, y)
    crs = crs or (LON_LAT if columns.degrees else None)
    if columns.wkt:
        shapes = read_shapes(table, columns.indices[0], lenient=fixes)
        points = _vertices(table, shapes, crs, source, key, notes)
    else:
        region = _region(mesh, key)
        xy, crs = read_coordinates(
            table, columns, crs, key, notes, missing=fixes, lenient=fixes, region=region
        )
        points = Points(table, xy, crs)
    if points.crs is None and mesh.crs is not None:
        raise InputError(
            f"{key}.crs: {source.file.name} does not state its coordinate system; give it, as "
            'crs = "EPSG:4326" for lon/lat, or crs = "none" for the coordinates of the region'
        )
    return points


def _region(mesh: Mesh, key: str) -> Region | None:
    def holds(xy: Floats, crs: str) -> int:
        placed = to_plane(xy, crs, mesh, key, strict=False)
        return int(inside(placed[np.isfinite(placed).all(axis=1)], mesh).sum())

    return Region(from_plane(mesh.points[:1], mesh, LON_LAT)[0, 1], holds) if mesh.crs else None


def _has_only_pins(table: TextTable, shapes: np.ndarray) -> bool:
    """Whether the points, if any, are mere marks beside tracks: few, and each named apart."""
    import shapely

    dimensions, sizes = shapely.get_dimensions(shapes), shapely.get_num_coordinates(shapes)
    if not (points := sizes[dimensions == 0].sum()):
        return True
    lines = (dimensions == 1).sum()
    if points >= min(sizes[dimensions == 1].sum() / 2, 10 * lines):
        return False
    # Each track may have its "Start".
    alike = Counter(map(tuple, table.take(np.flatnonzero(dimensions == 0)).rows))
    return bool(max(alike.values()) <= lines)


def _vertices(
    table: TextTable, shapes: np.ndarray, crs: str | None, source: Layer, key: str, notes: list[str]
) -> Points:
    """A row for each point of each shape. Lines may be tracks of fixes."""
    import shapely

    name, fixes = source.file.name, isinstance(source, Relocations)
    dimensions = shapely.get_dimensions(shapes)
    tracks = fixes and _has_only_pins(table, shapes)
    others = (dimensions != tracks) & (dimensions >= 0)
    if others.any() and not (fixes and (dimensions == tracks).any()):
        raise InputError(
            f"{key}: {name} has lines or polygons; pick its points with layer or where"
        )
    if others.any():
        kinds = "points or polygons" if tracks else "lines or polygons"
        notes.append(f"{key}: left out {others.sum():,} {kinds} of {name}.")
    if tracks and (lines := int((dimensions == 1).sum())):
        notes.append(f"{key}: took the vertices of {counted(lines, 'line')} in {name} as fixes.")
    kept = np.flatnonzero(~others)
    unplaced = shapely.is_missing(shapes[kept]) | shapely.is_empty(shapes[kept])
    placed = np.where(unplaced, shapely.points(0, 0), shapes[kept])
    xy, index = shapely.get_coordinates(placed, return_index=True)
    xy[unplaced[index]] = np.nan
    if not fixes and not np.isfinite(xy).all():
        raise InputError(f"{key}: {name} has a point with no coordinates; remove it")
    return Points(table.take(kept[index]), xy, crs)
