"""Swap the cells near barriers for ones that follow them, and keep all that the mesh names."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from fem_territory.domain.crowding import stiffness
from fem_territory.domain.delaunay import twins
from fem_territory.domain.following.easing import ease
from fem_territory.domain.following.landfall import landfalls
from fem_territory.domain.following.lines import read_lines
from fem_territory.domain.following.losses import Losses
from fem_territory.domain.following.network import TOUCHING, Size, network_of
from fem_territory.domain.following.patch import Patch
from fem_territory.domain.following.sites import place_sites
from fem_territory.domain.following.walks import Walk, trace
from fem_territory.domain.mesh import FACET_VERTICES, Mesh
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.scenario.barriers import Barrier
from fem_territory.scenario.domain import Domain

_BAND = 2.6  # Cells change within this many sides of a line.
_KEPT = 0.9  # Of a barrier's length. With less, there is a note.
_BENT = 0.02  # Radians. An edge that turns less is straight, as one is that was projected.


def follow_lines(
    mesh: Mesh, domain: Domain, barriers: Sequence[Barrier]
) -> tuple[Mesh, list[Indices]]:
    notes = list(mesh.notes)
    read = [read_lines(b, domain, mesh, f"barriers.{k}", notes) for k, b in enumerate(barriers)]
    lines = np.concatenate([own for own, _ in read])
    owner = np.repeat(np.arange(len(read)), [len(own) for own, _ in read])
    size, band = _size(mesh), _band(mesh, lines)
    if not band.any():
        raise read[0][1]
    cells = shapely.STRtree(shapely.polygons(mesh.points[mesh.cells[band]]))

    def holders(xy: Floats) -> Indices:
        """The cell of the band in which each point lies, or −1."""
        found = np.full(len(xy), -1)
        own, cell = cells.query(shapely.points(xy), "dwithin", 0.1 * TOUCHING * size(xy))
        found[own] = np.flatnonzero(band)[cell]
        return found

    borders, sliding = _borders(mesh, band, domain.disk)
    shore = shapely.multilinestrings(mesh.points[mesh.boundary_vertices])
    shapely.prepare(shore)
    links, linked, short = landfalls(lines, mesh, shore, domain, size)
    network = network_of(
        np.concatenate([lines, links]),
        np.concatenate([owner, owner[linked]]),
        mesh.points[borders],
        lambda xy: holders(xy) >= 0,
        size,
    )
    for k, (_, miss) in enumerate(read):
        if k not in network.barrier:
            raise miss
    patch = Patch(mesh.points, mesh.cells[band], borders)
    place_sites(patch, network, borders, sliding, domain.disk)
    walks = ease(patch, network, trace(patch, network, borders), float(stiffness(mesh).max()))

    points, new = patch.points(), patch.cells()
    parents = np.concatenate([np.flatnonzero(~band), holders(points[new].mean(axis=1))])
    whole = Mesh(points, np.vstack([mesh.cells[~band], new]))
    sides = _inner_sides(whole, walks, network.barrier, len(barriers))
    lengths = np.bincount(network.barrier, shapely.length(network.lines)).tolist()
    meshed = [float(np.linalg.norm(np.diff(points[own], axis=1), axis=2).sum()) for own in sides]
    facts = {**mesh.facts, "barrier_lengths": lengths, "meshed_barrier_lengths": meshed}
    is_mesh = domain.file is not None and domain.file.suffix.lower() == ".msh"
    remedy = "give a finer mesh" if is_mesh else "lower mesh_size, or refine there"
    losses = Losses(whole, network, walks, sides, shore, np.unique(borders))
    notes += losses.notes(short[holders(short) < 0], remedy)
    notes += [
        f"barriers.{k}: its bends are finer than the cells, which keep {kept / true:.0%} of its "
        f"length; if that matters, {remedy}."
        for k, (true, kept) in enumerate(zip(lengths, meshed, strict=True))
        if 0 < kept < _KEPT * true and not any(f"barriers.{k}" in note for note in notes)
    ]
    used, renumbered = np.unique(whole.cells, return_inverse=True)
    fitted = replace(
        mesh,
        points=points[used],
        cells=renumbered.reshape(-1, 3),
        edges=_edges(mesh, whole),
        subregions=_subregions(mesh, whole, parents, int((~band).sum())),
        notes=tuple(notes),
        facts=facts,
    )
    return fitted, [np.searchsorted(used, own) for own in sides]


def _size(mesh: Mesh) -> Size:
    """The side of equilateral cells as large as those about a place."""
    corners, count = mesh.cells.ravel(), np.bincount(mesh.cells.ravel())
    areas = np.bincount(corners, mesh.cell_areas.repeat(3)) / count
    areas = np.bincount(corners, areas[mesh.cells].mean(axis=1).repeat(3)) / count
    sizes, tree = np.sqrt(4 / np.sqrt(3) * areas), KDTree(mesh.points, balanced_tree=False)
    # Round-off must not choose between two vertices that are equally near.
    aside = sizes.min() * np.array([1e-3, 6.18e-4])
    return lambda xy: sizes[tree.query(xy + aside)[1]]


def _band(mesh: Mesh, lines: Any) -> Any:
    """Which cells are near the lines."""
    z = (mesh.points @ [1, 1j])[mesh.cells]
    reach = np.zeros(len(mesh.points))
    np.maximum.at(reach, mesh.cells.ravel(), np.abs(z - np.roll(z, 1, axis=1)).ravel())
    rough = shapely.simplify(lines, 0.1 * reach.min(), preserve_topology=False)
    found = shapely.STRtree(rough).query(shapely.points(mesh.points), "dwithin", _BAND * reach)[0]
    return np.isin(mesh.cells, found).any(axis=1)


def _borders(mesh: Mesh, band: Any, radius: float | None) -> tuple[Indices, dict[int, list[int]]]:
    """The sides of the band on the edge or a subregion's border, and the vertices that may slide.

    One may if the border runs straight through it, or round a disk, and has one name on both hands.
    """
    twin = twins(mesh)
    ends = mesh.cells[:, FACET_VERTICES[2]].reshape(-1, 2)
    once = (twin < np.arange(len(twin))) & (band.repeat(3) | (band[twin // 3] & (twin >= 0)))
    marks = [twin < 0]
    for rows in mesh.edges.values():
        marks.append(np.isin(np.arange(len(twin)), mesh.boundary[rows] @ [3, 1]))
    for name, cells in mesh.subregions.items():
        within = np.isin(np.arange(len(mesh.cells)), cells)
        marks.append(once & (twin >= 0) & (within.repeat(3) != within[twin // 3]))
        if name in mesh.shapes:  # Where the cells do not follow its outline, they are free.
            a, b = mesh.points[ends[marks[-1]].T]
            places = shapely.points([a, (a + b) / 2, b])
            outline, slack = mesh.shapes[name].boundary, TOUCHING * np.linalg.norm(b - a, axis=1)
            shapely.prepare(outline)
            marks[-1][marks[-1]] = shapely.dwithin(outline, places, slack).all(axis=0)
    facets = np.flatnonzero(once & np.any(marks, axis=0))
    kinds = np.array(marks)[:, facets].T.tolist()
    around: dict[int, list[tuple[int, list[bool]]]] = {}
    for (a, b), kind in zip(ends[facets].tolist(), kinds, strict=True):
        around.setdefault(a, []).append((b, kind))
        around.setdefault(b, []).append((a, kind))
    z, sliding = mesh.points @ [1, 1j], {}
    outside = np.bincount(mesh.cells[~band].ravel(), minlength=len(z)) > 0
    for vertex, ((a, kind), *rest) in around.items():
        if len(rest) == 1 and rest[0][1] == kind and not outside[vertex]:
            b = rest[0][0]
            straight = abs(np.angle((z[b] - z[vertex]) / (z[vertex] - z[a]))) < (
                _BENT if kind[0] else 1e-7
            )
            if straight or (radius and np.allclose(np.abs(z[[a, vertex, b]]) / radius, 1, 1e-9, 0)):
                sliding[vertex] = [a, b]
    return ends[facets], sliding


def _keys(pairs: Indices) -> Indices:
    return pairs.min(axis=1).astype(np.int64) * 2**32 + pairs.max(axis=1)


def _inner_sides(mesh: Mesh, walks: list[Walk], barrier: Indices, count: int) -> list[Indices]:
    """Those of each barrier, but for any with two free ends: nothing can jump across that."""
    sides = np.array(
        [side for walk in walks for side in pairwise(walk.vertices)], dtype=int
    ).reshape(-1, 2)
    owner = barrier.repeat([len(walk.vertices) - 1 for walk in walks])
    every = np.vstack([np.unique(np.sort(sides), axis=0), mesh.boundary_vertices])
    kept = (np.bincount(every.ravel())[sides] > 1).any(axis=1)
    kept &= ~np.isin(_keys(sides), _keys(mesh.boundary_vertices))
    return [sides[kept & (owner == k)] for k in range(count)]


def _edges(old: Mesh, new: Mesh) -> dict[str, Indices]:
    """The sides on the edge are the same pairs of vertices, in another order."""
    before, after = _keys(old.boundary_vertices), _keys(new.boundary_vertices)
    return {name: np.flatnonzero(np.isin(after, before[rows])) for name, rows in old.edges.items()}


def _subregions(old: Mesh, new: Mesh, parents: Indices, unchanged: int) -> dict[str, Indices]:
    subregions: dict[str, Indices] = {}
    centroids = new.points[new.cells[unchanged:]].mean(axis=1)
    for name, cells in old.subregions.items():
        within = np.isin(parents, cells)
        if name in old.shapes:
            inside = shapely.intersects_xy(old.shapes[name], centroids)
            if inside.any() or within[:unchanged].any():
                within[unchanged:] = inside
        subregions[name] = np.flatnonzero(within)
    return subregions
