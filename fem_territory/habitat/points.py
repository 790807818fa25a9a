"""Dens and collar fixes as rows with a place each, whether they come in a table or in a layer."""

from collections import Counter
from collections.abc import Callable, Iterable, Sequence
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
from fem_territory.domain.layers import Features, read_features
from fem_territory.domain.mesh import Mesh
from fem_territory.domain.plane import LON_LAT, from_plane, to_plane
from fem_territory.domain.zones import Region
from fem_territory.files.table import TextTable
from fem_territory.files.where import rows_where
from fem_territory.habitat.places import inside
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError, counted
from fem_territory.scenario.sources import Layer, Relocations


class Points(NamedTuple):
    """The place of each row of a table, in ``crs``: None for the coordinates of the region.

    A fix that lacks a place has NaN, and one whose place cannot be read has ∞. ``whole`` has the
    same columns, and also the rows that do not meet ``where``.
    """

    table: TextTable
    xy: Floats
    crs: str | None
    whole: TextTable


def read_points(
    source: Layer,
    fields: Iterable[str],
    mesh: Mesh | None,
    key: str,
    notes: list[str],
    times: Callable[[str, bool], bool] | None = None,
) -> Points:
    """Of the attributes of a layer, only ``fields`` are read, and those that ``times`` picks."""
    # Collars give their tables any ending.
    if source.file.suffix.lower() not in SUFFIXES and isinstance(source, Relocations):
        return _from_table(source, mesh, key, notes)
    check_kind(source, key)
    if is_table(source, key):
        return _from_table(source, mesh, key, notes)
    if mesh and mesh.dimension == 1:
        raise InputError(f"{key}: a layer needs a 2D region; list the centres, as [[x], ...]")
    for option in ("x", "y", "encoding"):
        if getattr(source, option, None) is not None:
            raise InputError(f"{key}.{option}: is for tables; leave it out for a layer of points")
    features = read_features(source, key, notes, fields, points=True, also=times)
    every = features
    if times and source.where is not None:
        unchosen = source.model_copy(update={"where": None})
        every = read_features(unchosen, key, [], fields, points=True, also=times)
    # KML gives every feature an id and a name, filled or not. Unread fields serve as suggestions.
    read = features.attributes
    header = [name for name in features.fields if name not in read or any(read[name])]

    def table_of(layer: Features) -> TextTable:
        blank = [""] * len(layer.geometries)
        rows = list(zip(*(layer.attributes.get(one, blank) for one in header), blank, strict=True))
        return TextTable(source.file, (*header, ""), rows, range(1, len(rows) + 1), unit="feature")

    table = table_of(features)
    labels = table.find_all(*fields)
    table, xy = _vertices(table, labels, features.geometries, source, key, notes)
    return Points(table, xy, features.crs, table if every is features else table_of(every))


def _from_table(source: Layer, mesh: Mesh | None, key: str, notes: list[str]) -> Points:
    """Columns headed as longitude and latitude are in WGS 84 unless ``crs`` says otherwise."""
    fixes, crs = isinstance(source, Relocations), source.crs
    x, y, encoding = (getattr(source, option, None) for option in ("x", "y", "encoding"))
    table = whole = open_table(source, key, notes, encoding, x, y)
    if source.where is not None:
        table = rows_where(whole, source.where, f"{key}.where")
    on_map = mesh is None or mesh.crs is not None
    degrees_first = on_map if crs is None else is_geographic(crs, key)
    columns = find_columns(table, degrees_first, key, mesh.dimension if mesh else 2, x, y)
    crs = crs or (LON_LAT if columns.degrees else None)
    if columns.wkt:
        shapes = read_shapes(table, columns.indices[0], lenient=fixes)
        table, xy = _vertices(table, range(table.width), shapes, source, key, notes)
    else:
        region = _region(mesh, key) if mesh else None
        xy, crs = read_coordinates(
            table, columns, crs, key, notes, missing=fixes, lenient=fixes, region=region
        )
    if crs is None and mesh and mesh.crs is not None:
        raise InputError(
            f"{key}.crs: {source.file.name} does not state its coordinate system; give it, as "
            'crs = "EPSG:4326" for lon/lat, or crs = "none" for the coordinates of the region'
        )
    return Points(table, xy, crs, whole)


def _region(mesh: Mesh, key: str) -> Region | None:
    def holds(xy: Floats, crs: str) -> int:
        placed = to_plane(xy, crs, mesh, key, strict=False)
        return int(inside(placed[np.isfinite(placed).all(axis=1)], mesh).sum())

    return Region(from_plane(mesh.points[:1], mesh, LON_LAT)[0, 1], holds) if mesh.crs else None


def _has_only_pins(table: TextTable, labels: Sequence[int], shapes: np.ndarray) -> bool:
    """Whether the points, if any, are mere marks beside tracks: few, and each named apart."""
    import shapely

    dimensions, sizes = shapely.get_dimensions(shapes), shapely.get_num_coordinates(shapes)
    if not (points := sizes[dimensions == 0].sum()):
        return True
    lines = (dimensions == 1).sum()
    if points >= min(sizes[dimensions == 1].sum() / 2, 10 * lines):
        return False
    # Each track may have its "Start".
    pins = table.take(np.flatnonzero(dimensions == 0)).rows
    alike = Counter(tuple(row[k] for k in labels) for row in pins)
    return bool(max(alike.values()) <= lines)


def _vertices(
    table: TextTable,
    labels: Sequence[int],
    shapes: np.ndarray,
    source: Layer,
    key: str,
    notes: list[str],
) -> tuple[TextTable, Floats]:
    """A row for each point of each shape. Lines may be tracks of fixes."""
    import shapely

    name, fixes = source.file.name, isinstance(source, Relocations)
    dimensions = shapely.get_dimensions(shapes)
    tracks = fixes and _has_only_pins(table, labels, shapes)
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
    return table.take(kept[index]), xy
