"""Shores simplified to the mesh size, with their area and topology kept.

The cost of explicit time steps grows as one over the shortest side or the narrowest strip of land.
So vertices are removed until no side is short, and shores are then eased apart until no land is
narrow. Neither step can carry one shore across another.
"""

import heapq
from collections.abc import Set
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray
from scipy.spatial import KDTree

from fem_territory.domain.outline import polygons_in, rings_of
from fem_territory.domain.sizes import Sizes, size_for, subdivide
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError, counted

# All in units of the local mesh size.
_SHORTEST_SIDE = 0.75
_NARROWEST_LAND = 0.65
_NARROWEST_WATER = 0.1
_SMALLEST_ISLET = 0.5  # In area; a cell is 0.43.
_LONGEST_SPECK = 2
_HAIRLINE = 0.01
_LARGEST_OFFSET = 0.25


@dataclass
class _Rings:
    """Closed rings end to end, with the land on their left. Pinned vertices stay as they are."""

    xy: Floats
    ring: Indices
    pinned: NDArray[np.bool_]
    after: Indices = field(init=False)
    before: Indices = field(init=False)

    def __post_init__(self) -> None:
        last = np.flatnonzero(np.diff(self.ring, append=-1))
        self.after = np.arange(1, len(self.xy) + 1)
        self.after[last] = np.concatenate([[0], last[:-1] + 1])
        self.before = np.argsort(self.after)

    @classmethod
    def subdivided(cls, rings: list[Floats], sizes: Sizes, corners: Set[Any]) -> "_Rings":
        lines, pins = [subdivide(ring, sizes)[:-1] for ring in rings], []
        for ring, line in zip(rings, lines, strict=True):
            # A new vertex is pinned if both ends of its side are.
            given = set(map(tuple, ring.tolist()))
            old = np.array([point in given for point in map(tuple, line.tolist())])
            kept = np.array([point in corners for point in map(tuple, line[old].tolist())])
            side = np.cumsum(old) - 1
            pins.append(kept[side] & (old | np.roll(kept, -1)[side]))
        ring_of = np.repeat(np.arange(len(lines)), [len(line) for line in lines])
        return cls(np.vstack(lines), ring_of, np.concatenate(pins))

    def closed(self) -> list[Floats]:
        lines = np.split(self.xy, np.flatnonzero(np.diff(self.ring)) + 1)
        return [np.vstack([line, line[:1]]) for line in lines]

    def areas(self) -> Floats:
        xy = self.xy - self.xy[0]
        return np.bincount(self.ring, _cross(xy, xy[self.after])) / 2

    def outward(self) -> tuple[Floats, Floats]:
        """Unit normals, zero where pinned, and the area gained by a unit step along each."""
        chord = (self.xy[self.after] - self.xy[self.before]) * ~self.pinned[:, None]
        length = np.linalg.norm(chord, axis=1)
        return chord[:, ::-1] * [1, -1] / np.maximum(length, 1e-300)[:, None], length / 2


def _cross(a: Floats, b: Floats) -> Floats:
    return a[:, 0] * b[:, 1] - a[:, 1] * b[:, 0]


def simplify(
    region: Any, sizes: Sizes, corners: Set[Any], notes: list[str], facts: dict[str, Any]
) -> Any:
    """A region whose sides are those of the cells along its shore. ``corners`` do not move."""
    too_coarse = InputError(
        f"domain.mesh_size: {sizes.coarsest:g} is too coarse for a region of this area "
        f"({region.area:.4g}) and width; try {size_for(region.area, region.length):g}"
    )
    kept, islets, ponds = _without_specks(region, sizes, corners, _SMALLEST_ISLET)
    lean, hairline = kept, _HAIRLINE * sizes.finest
    if not corners and (simpler := kept.simplify(hairline)).is_valid:
        lean = simpler
    if not corners or not lean.boundary.is_simple:
        # This also parts shores that touch at a point. The area is given back below.
        lean = lean.buffer(-hairline, join_style="mitre")
    # Crumbs of piers and spits are no islets, and their area is given back too.
    lean, _, _ = _without_specks(lean, sizes, corners, _SMALLEST_ISLET / 2)
    if lean.is_empty:
        raise too_coarse

    lean = shapely.orient_polygons(lean)
    rings = _Rings.subdivided(rings_of(lean), sizes, corners)
    areas = rings.areas()
    pins = set(map(tuple, rings.xy[rings.pinned].tolist()))
    jammed, widened = np.zeros(len(rings.xy), dtype=bool), rings.xy[:0]
    for _ in range(5):
        rings = _Rings.subdivided(_thinned(rings, sizes, jammed).closed(), sizes, pins)
        narrow, jammed = _ease(rings, sizes, areas, kept.area)
        widened = max(widened, narrow, key=len)
        if not jammed.any() and abs(rings.areas().sum() / kept.area - 1) < 1e-4:
            break
    closed = iter(rings.closed())
    result = shapely.MultiPolygon(
        [(next(closed), [next(closed) for _ in part.interiors]) for part in lean.geoms]
    )
    if not result.is_valid or abs(result.area / kept.area - 1) > 0.1:
        raise too_coarse

    facts.update(
        islets_dropped=len(islets),
        area_lost=float(shapely.area(islets).sum()),
        holes_filled=len(ponds),
        area_filled=float(shapely.area(ponds).sum()),
    )
    for verb, noun, specks in (("Dropped", "islet", islets), ("Filled", "hole", ponds)):
        if specks:
            area = shapely.area(specks).sum()
            notes.append(
                f"{verb} {counted(len(specks), noun)} below the mesh size, of area "
                f"{area:.3g} ({100 * area / region.area:.2g}% of the region)."
            )
    notes += _slit_notes(ponds, sizes)
    if len(widened):
        notes.append(
            f"Widened the land to {_NARROWEST_LAND:g} mesh sizes at "
            f"{counted(len(widened), 'shore node')}, such as {_at(widened[0])}; refine there if "
            "narrow necks matter."
        )
    elif (neck := _neck(lean, result, sizes)) is not None:
        notes.append(f"Widened a narrow neck at {_at(neck)}; refine there if it matters.")
    _report_changes(kept, result, sizes, notes, facts)
    return result


def _at(point: Any) -> str:
    return "({:.5g}, {:.5g})".format(*point)


def _slit_notes(ponds: list[Any], sizes: Sizes) -> list[str]:
    """A hole of little area may still be a long barrier."""
    lengths = 2 * shapely.minimum_bounding_radius(ponds)
    if not ponds or lengths.max() < _LONGEST_SPECK * sizes.coarsest:
        return []
    slit = ponds[lengths.argmax()]
    return [
        f"A thin hole {lengths.max():.3g} long at {_at(slit.point_on_surface().coords[0])} was "
        "filled, so animals cross it. If it is a barrier, widen it, or lower domain.mesh_size "
        f"below {np.sqrt(slit.area / _SMALLEST_ISLET):.2g}."
    ]


def _neck(original: Any, result: Any, sizes: Sizes) -> Any:
    """A place where a narrow neck, the only link between two pieces of land, is now far wider."""
    half = _NARROWEST_LAND / 4 * sizes.finest
    before, after = (
        np.array([part for part in polygons_in(land.buffer(-half)) if part.area > sizes.finest**2])
        for land in (original.simplify(half / 4), result)
    )
    if len(before) < 2 or not len(after):
        return None
    piece, whole = shapely.STRtree(after).query(shapely.point_on_surface(before), "within")
    for joined in (before[piece[whole == k]] for k in np.flatnonzero(np.bincount(whole) > 1)):
        return shapely.shortest_line(joined[0], shapely.multipolygons(joined[1:])).centroid.coords[
            0
        ]
    return None


def _without_specks(
    region: Any, sizes: Sizes, corners: Set[Any], least: float
) -> tuple[Any, list[Any], list[Any]]:
    """The region without parts and holes under ``least`` squared sizes, and those as polygons."""

    def survives(ring: Any, specks: list[Any]) -> bool:
        xy, area = shapely.get_coordinates(ring), shapely.Polygon(ring).area
        if area >= least * sizes(xy).min() ** 2 or tuple(xy[0]) in corners:
            return True
        specks.append(shapely.Polygon(ring))
        return False

    islets: list[Any] = []
    ponds: list[Any] = []
    parts = [
        (part.exterior, [hole for hole in part.interiors if survives(hole, ponds)])
        for part in polygons_in(region)
        if survives(part.exterior, islets)
    ]
    return shapely.MultiPolygon(parts), islets, ponds


def _thinned(rings: _Rings, sizes: Sizes, jammed: NDArray[np.bool_]) -> _Rings:
    """Remove jammed vertices and the ends of short sides, those that stand out least first.

    Removing a vertex sweeps the triangle with its two neighbours, which changes the topology only
    if another vertex lies in it (de Berg, van Kreveld and Schirra, 1998).
    """
    z = (rings.xy @ [1, 1j]).tolist()
    shortest = (np.where(jammed, 1.5, 0.95 * _SHORTEST_SIDE) * sizes(rings.xy)).tolist()
    after, before = rings.after.tolist(), rings.before.tolist()
    alive = np.ones(len(z), dtype=bool)
    left = np.bincount(rings.ring)
    tree = KDTree(rings.xy)

    def cost(i: int) -> float | None:
        a, b, c = z[before[i]], z[i], z[after[i]]
        nearest = min(abs(a - b), abs(c - b))
        if rings.pinned[i] or left[rings.ring[i]] <= 3 or nearest >= shortest[i]:
            return None
        along = min(max(((b - a) / (c - a)).real, 0), 1)
        # The second term thins a smooth shore evenly.
        return abs(a + along * (c - a) - b) + 0.05 * abs(c - a)

    def is_free(i: int) -> bool:
        own = (before[i], i, after[i])
        a, b, c = (z[k] for k in own)
        near = np.array(tree.query_ball_point(rings.xy[i], 1.01 * max(abs(a - b), abs(c - b))))
        for k in near[alive[near]].tolist():
            if k not in own:
                turns = [((z[k] - p) / (q - p)).imag for p, q in ((a, b), (b, c), (c, a))]
                between = -1e-6 < ((z[k] - a) / (c - a)).real < 1 + 1e-6
                if abs(turns[2]) < 1e-6:
                    if between:
                        return False
                elif min(turns) >= 0 or max(turns) <= 0:
                    return False
        return True

    count = 0
    while count != (count := int(alive.sum())):  # A removal may free a vertex that was blocked.
        queue = [(c, i) for i in np.flatnonzero(alive).tolist() if (c := cost(i)) is not None]
        heapq.heapify(queue)
        while queue:
            queued, i = heapq.heappop(queue)
            if alive[i] and queued == cost(i) and is_free(i):
                alive[i] = False
                left[rings.ring[i]] -= 1
                after[before[i]], before[after[i]] = after[i], before[i]
                for k in (before[i], after[i]):
                    if (c := cost(k)) is not None:
                        heapq.heappush(queue, (c, k))
    return _Rings(rings.xy[alive], rings.ring[alive], rings.pinned[alive])


def _ease(
    rings: _Rings, sizes: Sizes, areas: Floats, total: float
) -> tuple[Floats, NDArray[np.bool_]]:
    """Push close shores apart, and offset the rest to give back the area.

    Gives the narrow places, and the vertices that found no room, as in a row of piers.
    A vertex moves by under half its distance from any side, and likewise the ends of that side,
    so the two cannot meet. Each ring first gets its own area back, and then the region its total.
    """
    size = sizes(rings.xy)
    offset = np.zeros(len(size))
    for sweep in range(50):
        push, room, shortfall, on_land = _repulsion(rings, size)
        if sweep == 0:
            narrow = rings.xy[np.unique(on_land)]
        normal, gain = rings.outward()
        present = rings.areas()
        if sweep < 3:
            rate = np.maximum(np.bincount(rings.ring, gain * size), 1e-300)
            shift = ((areas - present) / rate)[rings.ring]
        else:
            shift = np.full(len(size), (total - present.sum()) / max(float(gain @ size), 1e-300))
        shift = np.clip(offset + shift, -_LARGEST_OFFSET, _LARGEST_OFFSET) - offset
        if sweep > 3 and shortfall.max() < 0.03 and np.abs(shift).max() < 1e-5:
            break
        move = push + (shift * size)[:, None] * normal
        allowed = np.minimum(1, room / np.maximum(np.linalg.norm(move, axis=1), 1e-300))
        rings.xy += allowed[:, None] * move
        offset += allowed * shift
    return narrow, (shortfall > 0.15) & ~rings.pinned


def _repulsion(rings: _Rings, size: Floats) -> tuple[Floats, Floats, Floats, Indices]:
    """The push on each vertex, how far it may move, the room that it lacks, and the narrow land."""
    xy, after, before = rings.xy, rings.after, rings.before
    sides = shapely.STRtree(shapely.linestrings(np.stack([xy, xy[after]], axis=1)))
    vertex, start = sides.query(shapely.points(xy), "dwithin", size)
    apart = (vertex != start) & (vertex != after[start])
    vertex, start = vertex[apart], start[apart]
    end = after[start]
    side, reach = xy[end] - xy[start], xy[vertex] - xy[start]
    along = np.clip((side * reach).sum(axis=1) / (side**2).sum(axis=1), 0, 1)
    gap = reach - along[:, None] * side
    distance = np.maximum(np.linalg.norm(gap, axis=1), 1e-300)

    # The gap is land if it leaves both the side and the vertex on their left.
    incoming, outgoing = xy[vertex] - xy[before[vertex]], xy[after[vertex]] - xy[vertex]
    lefts = _cross(gap, incoming) > 0, _cross(gap, outgoing) > 0
    inward = np.where(_cross(incoming, outgoing) > 0, lefts[0] & lefts[1], lefts[0] | lefts[1])
    neighbours = ((start == after[vertex]) & (along == 0)) | (
        (end == before[vertex]) & (along == 1)
    )
    land = inward & (_cross(side, reach) > 0) & ~neighbours
    # Nearer than half its length, a vertex would face a side at an obtuse angle.
    width = np.clip(0.55 * np.linalg.norm(side, axis=1) / size[vertex], _NARROWEST_LAND, 1)
    wanted = np.select([neighbours, land], [_SHORTEST_SIDE, width], _NARROWEST_WATER)
    shortfall = np.maximum(wanted - distance / size[vertex], 0)
    shortfall[rings.pinned[vertex] & rings.pinned[start] & rings.pinned[end]] = 0

    force = (shortfall * size[vertex] / distance / 2)[:, None] * gap
    push, weight, room = np.zeros_like(xy), np.zeros(len(xy)), 0.2 * size
    for index, share in ((vertex, np.ones_like(along)), (start, along - 1), (end, -along)):
        np.add.at(push, index, share[:, None] * force)
        np.add.at(weight, index, np.abs(share) * (shortfall > 0))
        np.minimum.at(room, index, 0.4 * distance)
    push *= (~rings.pinned / np.maximum(weight / 2, 1))[:, None]
    lacking = np.zeros(len(xy))
    np.maximum.at(lacking, vertex, shortfall)
    return push, room, lacking, vertex[land & (shortfall > _NARROWEST_LAND / 2)]


def _report_changes(
    original: Any, result: Any, sizes: Sizes, notes: list[str], facts: dict[str, Any]
) -> None:
    xy = shapely.get_coordinates(original)
    shore = [np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings_of(result)]
    _, moved = shapely.STRtree(shapely.linestrings(np.vstack(shore))).query_nearest(
        shapely.points(xy), return_distance=True, all_matches=False
    )
    facts["shore_moved"] = float(moved.max())
    # Sides that were only cut into cells have not been redrawn.
    if moved.max() > 0.05 * sizes.coarsest or len(xy) > sum(map(len, shore)):
        notes.append(
            f"Redrew the shore with {sum(map(len, shore)):,} vertices, "
            f"moving it by up to {moved.max():.2g}."
        )
    if (moved > sizes.coarsest).any():
        notes.append(
            f"Removed slivers far narrower than a cell, such as at {_at(xy[moved.argmax()])}."
        )
    shapes = [
        f"{counted(len(region.geoms), 'part')} and "
        + counted(shapely.get_num_interior_rings(region.geoms).sum(), "hole")
        for region in (original, result)
    ]
    if shapes[0] != shapes[1]:
        notes.append(
            f"Cut necks under {2 * _HAIRLINE:g} mesh sizes wide, so {shapes[0]} became "
            f"{shapes[1]}. Lower domain.mesh_size to keep such narrow land."
        )
    if abs(change := result.area / original.area - 1) > 0.005:
        notes.append(f"That changed the area by {change:+.1%}; a smaller mesh_size keeps it.")
