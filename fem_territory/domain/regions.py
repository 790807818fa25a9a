"""Meshes of regions bounded by polygons: rectangles, disks, typed polygons and outlines."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import shapely

from fem_territory.domain.crowding import cost_notes
from fem_territory.domain.mesh import FACET_VERTICES, Mesh
from fem_territory.domain.outline import (
    extent,
    in_plane,
    layer_in_plane,
    plane_of,
    polygons_in,
    read_outline,
    repaired,
    rings_of,
    subregion_shapes,
    with_subregions,
)
from fem_territory.domain.plane import degrees_notes, is_none, transform
from fem_territory.domain.shore import simplify
from fem_territory.domain.sizes import Sizes, choose_sizes, subdivide, vertex_count
from fem_territory.domain.topology import loop_names
from fem_territory.domain.triangulate import triangulate
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError
from fem_territory.scenario.domain import Domain
from fem_territory.scenario.sources import Layer

_LARGEST_DIRECT = 200_000
_MOST_NAMED_SIDES = 100
_MOST_CORNERS = 24


@dataclass
class _Drawing:
    """A region in the plane of its mesh.

    Attributes:
        typed: the closed rings that the scenario spells out, whose corners should stay.
        sides: segments of shape (segments, 2, 2) that give their name to the edge along them.
    """

    region: Any
    key: str
    typed: list[Floats] = field(default_factory=list)
    sides: dict[str, Floats] = field(default_factory=dict)
    crs: str | None = None
    source_crs: str | None = None

    def edges(self) -> dict[str, Floats]:
        """Every named edge, as the mesh will name it."""
        parts = polygons_in(self.region)
        holes = [hole for part in parts for hole in part.interiors]
        holes.sort(key=lambda hole: -shapely.Polygon(hole).area)
        edges = {"outer": np.vstack([_segments(part.exterior.coords) for part in parts])}
        if holes:
            edges["holes"] = np.vstack([_segments(hole.coords) for hole in holes])
        if "hole_0" not in self.sides:
            edges |= {f"hole_{k}": _segments(hole.coords) for k, hole in enumerate(holes)}
        return edges | self.sides


def _segments(line: Any) -> Floats:
    xy = np.asarray(line)
    return np.stack([xy[:-1], xy[1:]], axis=1)


def _closed(ring: Any) -> Floats:
    return shapely.get_coordinates(shapely.Polygon(ring))


def _drawn(domain: Domain, notes: list[str]) -> _Drawing:
    drawing = _outline(domain, notes) if domain.file else _shape(domain, notes)
    _cut_out(drawing, domain, notes)
    return drawing


def true_region(domain: Domain) -> Any:
    """The region in the plane of its mesh, before its shores are simplified."""
    return _drawn(domain, []).region


def mesh_region(domain: Domain, curved: bool) -> Mesh:
    notes: list[str] = []
    drawing = _drawn(domain, notes)
    region = drawing.region
    sizes = choose_sizes(
        domain,
        region.area,
        region.length,
        drawing.edges,
        lambda point: region.distance(shapely.Point(point)),
    )
    facts = {"mesh_size": sizes.coarsest, "outline_area": region.area}
    if domain.disk is not None:
        drawing = _disk(domain.disk, sizes)
        _cut_out(drawing, domain, [])
        rim, region = drawing.typed[0], drawing.region
    areas = subregion_shapes(domain, drawing.crs, notes)

    exact = [rim] if domain.disk is not None else []
    exact += [ring for ring in drawing.typed if not _is_dense(ring, sizes)]
    corners = {point for ring in exact for point in map(tuple, ring.tolist())}
    if corners.issuperset(map(tuple, shapely.get_coordinates(region).tolist())):
        typed = [areas[name] for name, area in domain.subregions.items() if isinstance(area, tuple)]
        halvings = 0 if domain.disk is not None else _halvings([region, *typed], sizes)
        sizes = replace(sizes, coarsest=sizes.coarsest * 2**halvings)
        faces = _conforming_faces(region, typed, sizes)
    else:
        region = simplify(region, sizes, corners, notes, facts)
        faces, halvings = [rings_of(part) for part in region.geoms], 0

    mesh = triangulate(faces, sizes, drawing.key, halvings)
    edges = _edge_names(mesh, drawing)
    notes += cost_notes(mesh, sizes.finest / 2**halvings)
    if domain.disk is not None:
        mesh = _rounded(mesh, domain.disk, rim, curved)
    mesh = replace(mesh, crs=drawing.crs, source_crs=drawing.source_crs)
    for key, xy in _typed_in_plane(domain).items():
        notes += degrees_notes(np.array(xy), mesh, key, "read km off the picture of the mesh")
    return with_subregions(replace(mesh, edges=edges, notes=tuple(notes), facts=facts), areas)


def _typed_in_plane(domain: Domain) -> dict[str, Any]:
    """The points that the scenario gives in the coordinates of the mesh, by key."""
    found: dict[str, Any] = {
        f"domain.refine.{k}.centre": [spot.centre]
        for k, spot in enumerate(domain.refine)
        if spot.centre is not None
    }
    if domain.polygon is None:
        found |= {f"domain.holes.{k}": hole for k, hole in enumerate(domain.holes)}
        for name, area in domain.subregions.items():
            if isinstance(area, tuple):
                found[f"domain.subregions.{name}"] = area
    return found


def _outline(domain: Domain, notes: list[str]) -> _Drawing:
    assert domain.file is not None
    layer = Layer(file=domain.file, layer=domain.layer, where=domain.where, crs=domain.crs)
    polygons, crs = read_outline(layer, "domain", notes)
    plane = None if crs is None else plane_of(polygons, crs, "domain", notes)
    region = in_plane(polygons, crs, plane, layer.file.name, "domain", notes)
    return _Drawing(region, "domain.file", crs=plane, source_crs=crs)


def _shape(domain: Domain, notes: list[str]) -> _Drawing:
    on_map = not is_none(domain.crs)
    if on_map and domain.polygon is None:
        raise InputError("domain.crs: places a polygon or a file on the map; leave it out here")
    if domain.disk is not None:
        # Enough to choose the sizes by; the rim is then drawn again to suit them.
        return _disk(domain.disk, Sizes(domain.disk / 200))
    if domain.rectangle is not None:
        width, height = domain.rectangle
        key, ring = "domain.rectangle", _closed([(0, 0), (width, 0), (width, height), (0, height)])
        names = ["bottom", "right", "top", "left"]
    else:
        key, ring = "domain.polygon", _closed(domain.polygon)
        names = [f"side_{k}" for k in range(len(ring) - 1)]
    polygons, plane = [shapely.Polygon(ring)], None
    if on_map:
        plane = plane_of(polygons, str(domain.crs), "domain", notes)
        region = in_plane(polygons, domain.crs, plane, "the polygon", "domain", notes)
    else:
        region = repaired(polygons, "the polygon", key, notes)
    drawing = _Drawing(region, key, crs=plane, source_crs=domain.crs if on_map else None)
    drawing.typed = [] if on_map else [ring]
    if len(names) <= _MOST_NAMED_SIDES:
        # A side typed in lon/lat bends.
        drawing.sides = {
            name: _segments(_placed(np.linspace(start, end, 33 if on_map else 2), drawing))
            for name, (start, end) in zip(names, _segments(ring), strict=True)
            if (start != end).any()
        }
    return drawing


def _placed(xy: Floats, drawing: _Drawing) -> Floats:
    """The vertices of a typed polygon, or of its holes, in the plane."""
    if drawing.key != "domain.polygon" or drawing.crs is None:
        return xy
    return transform(xy, str(drawing.source_crs), drawing.crs, "domain.crs")


def _disk(radius: float, sizes: Sizes) -> _Drawing:
    turn = np.linspace(0, 2 * math.pi, 1 + max(4096, 4 * math.ceil(radius / sizes.coarsest)))
    if sizes.spots:
        dense = subdivide(radius * np.column_stack([np.cos(turn), np.sin(turn)]), sizes)
        turn = np.unwrap(np.arctan2(dense[:, 1], dense[:, 0]))
    local = np.minimum(sizes(radius * np.column_stack([np.cos(turn), np.sin(turn)])), radius / 2)
    cells = np.concatenate([[0], np.cumsum(2 * radius * np.diff(turn) / (local[:-1] + local[1:]))])
    turn = np.interp(np.linspace(0, cells[-1], math.ceil(cells[-1]), endpoint=False), cells, turn)
    rim = _closed(radius * np.column_stack([np.cos(turn), np.sin(turn)]))
    return _Drawing(shapely.MultiPolygon([shapely.Polygon(rim)]), "domain.disk", [rim])


def _cut_out(drawing: _Drawing, domain: Domain, notes: list[str]) -> None:
    """Take the holes and the subtracted layer out of the region."""
    cuts = {}
    for index, hole in enumerate(domain.holes):
        key, ring = f"domain.holes.{index}", _placed(_closed(hole), drawing)
        cuts[key] = repaired([shapely.Polygon(ring)], f"hole {index}", key, notes)
        drawing.typed.append(ring)
        drawing.sides[f"hole_{index}"] = _segments(ring)
    if domain.subtract is not None:
        key = "domain.subtract"
        cuts[key] = layer_in_plane(domain.subtract, drawing.crs, key, notes, domain.crs)
    whole = drawing.region
    for key, cut in cuts.items():
        if whole.intersection(cut).area == 0:
            raise InputError(f"{key}: lies outside the region, {extent(whole)}; move or drop it")
        if key != "domain.subtract" and not drawing.region.contains_properly(cut):
            notes.append(f"{key} meets another edge, so it is cut out as a bay or a joint hole.")
        drawing.region = shapely.MultiPolygon(polygons_in(drawing.region.difference(cut)))
        if drawing.region.area < 1e-9 * whole.area:
            raise InputError(f"{key}: covers the whole region; leave some of it")


def _is_dense(ring: Floats, sizes: Sizes) -> bool:
    """Whether a typed ring is a digitised curve, rather than corners that are each meant."""
    detail = shapely.minimum_clearance(shapely.LineString(ring)) / sizes(ring).min()
    return bool(detail < (0.5 if len(ring) - 1 > _MOST_CORNERS else 1e-3))


def _halvings(shapes: list[Any], sizes: Sizes) -> int:
    """A huge even mesh is made coarse and then cut finer, in a fraction of the time and memory."""
    vertices = vertex_count(shapes[0].area, shapes[0].length, sizes.coarsest)
    if sizes.spots or vertices <= _LARGEST_DIRECT:
        return 0
    detail = shapely.minimum_clearance(shapely.union_all(shapely.boundary(shapes)))
    wanted = math.ceil(math.log(vertices / _LARGEST_DIRECT, 4))
    return max(0, min(wanted, math.floor(math.log2(detail / (4 * sizes.coarsest)))))


def _conforming_faces(region: Any, subregions: list[Any], sizes: Sizes) -> list[list[Floats]]:
    """The region cut along each subregion that leaves no gap too narrow for a cell."""
    faces = [rings_of(part) for part in region.geoms]
    lines = None
    # Noded, so that rings which touch at a point share it.
    current = shapely.union_all([region.boundary]) if subregions else None
    for subregion in subregions:
        trial = shapely.union(current, subregion.boundary.intersection(region))
        least = min(sizes.finest / 2, 0.999 * shapely.minimum_clearance(current))
        if shapely.minimum_clearance(trial) >= least:
            lines = current = trial
    if lines is None:
        return [[subdivide(ring, sizes) for ring in face] for face in faces]
    cut = [
        shapely.LineString(subdivide(shapely.get_coordinates(line), sizes))
        for line in shapely.get_parts(lines)
        if line.length > 0
    ]
    pieces = shapely.polygonize(cut).geoms
    return [rings_of(piece) for piece in pieces if region.contains(piece.point_on_surface())]


def _edge_names(mesh: Mesh, drawing: _Drawing) -> dict[str, Indices]:
    """A facet takes the name of the side that it lies along, if it is nearest to one."""
    edges = loop_names(mesh)
    if not drawing.sides:
        return edges
    if "hole_0" in drawing.sides:
        edges = {name: rows for name, rows in edges.items() if not name.startswith("hole_")}
    middles = shapely.points(mesh.points[mesh.boundary_vertices].mean(axis=1))

    def nearest(segments: list[Floats]) -> Any:
        tree = shapely.STRtree(shapely.linestrings(np.vstack(segments)))
        return tree.query_nearest(middles, return_distance=True, all_matches=False)

    (_, side), distance = nearest(list(drawing.sides.values()))
    _, to_shore = nearest([_segments(ring) for ring in rings_of(drawing.region)])
    lengths = np.linalg.norm(np.diff(mesh.points[mesh.boundary_vertices], axis=1)[:, 0], axis=1)
    names = np.repeat(list(drawing.sides), [len(part) for part in drawing.sides.values()])
    slack = (0.25 if drawing.crs else 0.01) * lengths
    rows: dict[str, list[int]] = {name: [] for name in drawing.sides}
    for row in np.flatnonzero(distance <= to_shore + slack).tolist():
        rows[names[side[row]]].append(row)
    return edges | {name: np.array(found) for name, found in rows.items() if found}


def _rounded(mesh: Mesh, radius: float, rim: Floats, curved: bool) -> Mesh:
    """Move what lies on the polygon ``rim`` out to its circle."""
    ends = mesh.boundary_vertices
    line = shapely.LineString(rim)
    shapely.prepare(line)
    on_rim = shapely.dwithin(line, shapely.points(mesh.points[ends].mean(axis=1)), 1e-9 * radius)

    def on_circle(xy: Floats) -> Floats:
        return xy * (radius / np.linalg.norm(xy, axis=-1, keepdims=True))

    points, midpoints = mesh.points.copy(), None
    points[ends[on_rim]] = on_circle(points[ends[on_rim]])
    if curved:
        midpoints = points[mesh.cells[:, FACET_VERTICES[2]]].mean(axis=2)
        facets = tuple(mesh.boundary[on_rim].T)
        midpoints[facets] = on_circle(midpoints[facets])
    return Mesh(points, mesh.cells, midpoints)
