"""Polygons from loose rings: the rows of a table of vertices, or lines that meet end to end."""

from typing import Any

import numpy as np
import shapely

from fem_territory.files.table import TextTable
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError, counted

_RING_LABELS = ("part", "ring", "polygon", "group", "L1", "L2")
# These may as well name a vertex, or a stretch of the border.
_OTHER_LABELS = (
    *("L3", "piece", "id", "fid", "name", "island", "shape id", "part id", "ring id", "hole"),
    *("orig fid", "vertex part", "vertex part ring"),
)
_FEW_SIDES, _SAMPLED_SIDES = 30, 100
_GAP = 0.01
"""The widest gap between two lines that is closed, as a share of the shorter one."""


def _breaks(
    table: TextTable, xy: Floats, key: str, labels: tuple[str, ...]
) -> tuple[np.ndarray, np.ndarray, list[np.ndarray]]:
    """The rows with a vertex, those after which a line surely ends, and hints at other ends."""
    name, placed = table.path.name, ~np.isnan(xy).all(axis=1)
    if (half := np.isnan(xy).any(axis=1) & placed).any():
        line = table.lines[int(half.argmax())]
        raise InputError(f"{key}.file: {name}, line {line}: a coordinate is missing; add it")
    rows = np.flatnonzero(placed)

    def changes(labels: tuple[str, ...]) -> list[np.ndarray]:
        cells = (np.array([row[k] for row in table.rows])[rows] for k in table.find_all(*labels))
        return [own[1:] != own[:-1] for own in cells]

    sure = np.any([np.diff(rows) > 1, *changes(_RING_LABELS)], axis=0)
    gaps = np.diff(np.array(table.lines)[rows])
    # In a double-spaced file, only a wider gap means anything.
    return rows, sure, [gaps > gaps.min(initial=2), *changes(labels)]


def table_lines(table: TextTable, xy: Floats, key: str) -> list[Any]:
    """Rows of vertices in order, cut into lines. A label of single vertices is no cut."""
    rows, cuts, hints = _breaks(table, xy, key, (*_OTHER_LABELS, "line", "line id"))
    for hint in hints:
        if 2 * hint.sum() < len(rows):
            cuts = cuts | hint
    pieces = np.split(xy[rows], np.flatnonzero(cuts) + 1)
    return [shapely.LineString(one) if len(one) > 1 else shapely.MultiPoint(one) for one in pieces]


def table_rings(table: TextTable, xy: Floats, key: str, notes: list[str]) -> list[Floats]:
    """Rows of vertices in order, cut into rings.

    A ring surely ends at a row of NaN, where its label changes, and where it returns to its start.
    A blank row or another label may end it too: see `_parted`.
    """
    name = table.path.name
    rows, sure, hints = _breaks(table, xy, key, _OTHER_LABELS)
    sparse = (one for one in hints if 3 * one.sum() < len(rows))
    hinted = np.any([np.zeros_like(sure), *sparse], axis=0)

    rings = []
    ended: list[int] = []
    passed: list[int] = []
    for own in np.split(np.arange(len(rows)), np.flatnonzero(sure) + 1):
        for ring in (own[stretch] for stretch in _until_return(xy[rows[own]])):
            cuts = np.flatnonzero(hinted[ring[:-1]]) + 1
            pieces = np.split(xy[rows[ring]], cuts)
            lines = [table.lines[row] for row in rows[ring[cuts]]]
            if len(pieces) > 1 and (parted := _parted(pieces)) is not None:
                (ended if parted else passed).extend(lines)
                if parted:
                    rings += [piece[part] for piece in pieces for part in _until_return(piece)]
                    continue
            rings.append(np.vstack(pieces))
    if ended:
        notes.append(
            f"Began {counted(len(ended), 'new ring')} in {name} after a blank row or at a new "
            f"label, the first at line {ended[0]}."
        )
    if passed:
        notes.append(
            f"Took {name} as one ring across the blank row or new label at line {passed[0]}; "
            "to end a ring there, repeat its first vertex."
        )
    rings = [ring[np.concatenate([[True], np.diff(ring, axis=0).any(axis=1)])] for ring in rings]
    if min(map(len, rings), default=0) < 3:
        raise InputError(
            f"{key}.file: {name} has a ring of under three vertices; "
            "list the vertices of each ring together and in order"
        )
    return rings


def _until_return(xy: Floats) -> list[slice]:
    """The stretches that each end where they first come back to their start."""
    points, stretches, start, away = xy.tolist(), [], 0, False
    for index, point in enumerate(points):
        if point != points[start]:
            away = True
        elif away and points[index + 1 : index + 2] != [point]:
            stretches.append(slice(start, index + 1))
            start, away = index + 1, False
    return stretches + [slice(start, len(points))] * (start < len(points))


def _parted(pieces: list[Floats]) -> bool | None:
    """Whether pieces are rings of their own, or stretches of one. None if that is beyond doubt.

    Either reading adds one side for each piece. That with the shorter ones wins, unless the one
    ring would cross itself.
    """
    starts, ends = (np.array([piece[end] for piece in pieces]) for end in (0, -1))
    if (starts[0] == ends[-1]).all() or sum(len(piece) > 2 for piece in pieces) < 2:
        return None
    if min(map(len, pieces)) < 3:
        return False
    closing = np.linalg.norm(ends - starts, axis=1).sum()
    joining = np.linalg.norm(ends - np.roll(starts, -1, axis=0), axis=1).sum()
    return bool(closing < joining or not shapely.LinearRing(np.vstack(pieces)).is_simple)


def line_rings(lines: Any, name: str, key: str, notes: list[str]) -> list[Floats]:
    """The closed lines, and the rings that the open ones form where they meet or nearly meet."""
    closed = shapely.is_closed(lines) & (shapely.get_num_coordinates(lines) > 3)
    rings, loose = list(lines[closed]), lines[~closed & (shapely.length(lines) > 0)]
    done = [f"took {counted(len(rings), 'closed line')} as rings"] if rings else []
    unused = np.array([])
    if len(loose):
        # Noding a tangle of n sides takes n² steps.
        refuse_tangles(loose, name, key)
        chains = shapely.get_parts(shapely.line_merge(shapely.union_all(loose)))
        bridges = _bridges(chains)
        faces, *rest = shapely.polygonize_full(
            shapely.get_parts(shapely.union_all([*chains, *bridges]))
        )
        joined = shapely.get_exterior_ring(shapely.get_parts(faces))
        unused = shapely.get_parts(shapely.line_merge(shapely.union_all(rest)))
        rings += list(joined)
        if len(joined):
            done.append(f"joined open lines into {counted(len(joined), 'ring')}")
            if len(bridges):
                done.append(f"closed {counted(len(bridges), 'small gap')} between their ends")
    end = ""
    if len(unused):
        x, y = max(unused, key=shapely.length).coords[0]
        end = f"; the longest has an end at ({x:.8g}, {y:.8g})"
    if not rings:
        raise InputError(
            f"{key}.file: {name} has only points or lines that enclose nothing{end}; "
            "close the gaps, or give a layer of polygons"
        )
    notes.append(f"{name} has no polygons; {', '.join(done)}.")
    if len(unused):
        share = shapely.length(unused).sum() / shapely.length(lines).sum()
        notes.append(
            f"Left out {counted(len(unused), 'open line')} of {name}, {share:.1%} of the length "
            f"of all, since no ring is formed{end}."
        )
    return [shapely.get_coordinates(ring) for ring in rings]


def _bridges(chains: Any) -> Any:
    """Short sides between free ends that are each other's nearest."""
    from scipy.spatial import KDTree

    ends = shapely.get_coordinates(shapely.get_point(chains[:, None], [0, -1]).ravel())
    _, first, counts = np.unique(ends, axis=0, return_index=True, return_counts=True)
    free = first[counts == 1]
    if len(free) < 2:
        return []
    ends, lengths = ends[free], shapely.length(chains)[free // 2]
    gap, other = (column[:, 1] for column in KDTree(ends).query(ends, 2))
    own = np.arange(len(free))
    near = (
        (other[other] == own) & (own < other) & (gap <= _GAP * np.minimum(lengths, lengths[other]))
    )
    return shapely.linestrings(np.stack([ends[near], ends[other[near]]], axis=1))


def refuse_tangles(lines: Any, name: str, key: str) -> None:
    """A line of which most sides cross others is no outline, and its repair could take hours."""
    lines = lines[shapely.get_num_coordinates(lines) > _FEW_SIDES]
    for xy in map(shapely.get_coordinates, lines[~shapely.is_simple(lines)]):
        sides = shapely.linestrings(np.stack([xy[:-1], xy[1:]], axis=1))
        tree, sample = shapely.STRtree(sides), sides[:: 1 + len(sides) // _SAMPLED_SIDES]
        if sum(len(tree.query(side, "crosses")) > 0 for side in sample) > len(sample) / 2:
            raise InputError(
                f"{key}: {name} is a tangle, in which most sides cross others; list the vertices "
                "in their order along the edge (collar fixes go in packs.relocations)"
            )


def nested(rings: list[Floats], name: str, key: str) -> list[Any]:
    """Polygons from loose rings: one within an odd number of others is a hole."""
    shells = np.array([shapely.Polygon(ring) for ring in rings])
    refuse_tangles(shapely.get_rings(shells), name, key)
    filled = shapely.make_valid(shells)
    outer, inner = shapely.STRtree(filled).query(filled, "contains")
    # A ring that is given twice counts once.
    areas = shapely.area(filled)
    same = areas[inner] >= areas[outer] * (1 - 1e-12)
    repeated = np.isin(np.arange(len(rings)), inner[same & (inner > outer)])
    proper = ~same & ~repeated[inner] & ~repeated[outer]
    inner, outer = inner[proper], outer[proper]
    depth = np.bincount(inner, minlength=len(rings))
    holes: dict[Any, list[Floats]] = {k: [] for k in np.flatnonzero((depth % 2 == 0) & ~repeated)}
    for hole, shell in zip(inner, outer, strict=True):
        if shell in holes and depth[hole] == depth[shell] + 1:
            holes[shell].append(rings[hole])
    return [shapely.Polygon(rings[shell], within) for shell, within in holes.items()]


def is_valid(polygons: Any) -> bool:
    """Whether polygons make a valid region together.

    GEOS takes holes × vertices steps to tell. Where no ring touches itself or another, it is enough
    to count the rings about one point of each.
    """
    rings, owner = shapely.get_rings(polygons, return_index=True)
    if not len(rings) or not shapely.multilinestrings(rings).is_simple:
        return bool(shapely.multipolygons(polygons).is_valid)
    filled = shapely.polygons(rings)
    outer, inner = shapely.STRtree(shapely.get_point(rings, 0)).query(filled, "contains")
    shell = np.searchsorted(owner, owner)
    depth, hole = np.bincount(inner, minlength=len(rings)), shell != np.arange(len(rings))
    return bool(
        (shapely.area(filled) > 0).all()
        and (depth[shell] % 2 == 0).all()
        and (depth == depth[shell] + hole).all()
        and (outer == shell[inner]).sum() == hole.sum()
    )
