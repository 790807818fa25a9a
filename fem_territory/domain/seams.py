"""Slitting a mesh along its barriers, so that densities may jump there.

A vertex on a barrier becomes one twin for each sector about it, moved a hair into that sector. Thin
cells fill the slit, so the mesh stays a conforming one of the same region, for all that draws,
measures or searches it. A cell along a barrier starts with the two twins that face each other.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fem_territory.domain.mesh import Mesh
from fem_territory.runtime.arrays import Floats, Indices

_HAIR = 1e-4  # Of the lowest height among the cells at a vertex.
_STRAIGHT = 2.6  # Radians. In a wider sector, a twin that slid along the edge would open no slit.


def joined(size: int, pairs: Indices) -> Indices:
    """A label for each of so many things, which is the same for those that pairs link."""
    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), (size, size))
    return connected_components(graph, directed=False)[1]


def sides_of(cells: Indices) -> Indices:
    """Pairs of nodes, which link all those of each cell."""
    return np.column_stack([cells.ravel(), np.roll(cells, 1, axis=1).ravel()])


def twins(mesh: Mesh) -> Indices:
    """For each vertex, a label that it shares with its twins."""
    return joined(len(mesh.points), mesh.cells[np.hstack([[], *mesh.barriers]).astype(int), :2])


def lines(mesh: Mesh) -> list[Floats]:
    """For each barrier, the ends of its sides; on an interval, its one point."""
    if mesh.dimension == 1:
        return [mesh.points[mesh.cells[own]].mean(axis=1, keepdims=True) for own in mesh.barriers]
    labels = twins(mesh)
    places = np.column_stack([np.bincount(labels, x) / np.bincount(labels) for x in mesh.points.T])
    return [
        places[np.unique(np.sort(labels[mesh.cells[own, 1:]]), axis=0)] for own in mesh.barriers
    ]


def slit(mesh: Mesh, sides: Sequence[Indices]) -> Mesh:
    """``sides`` has the vertices of each barrier's sides, which must lie inside the mesh."""
    cut, numbers = np.unique(np.sort(np.vstack(sides)), axis=0, return_inverse=True)
    opened = _open_interval if mesh.dimension == 1 else _open_plane
    points, cells, thin, beside, along = opened(mesh, cut)
    seams = len(cells) + np.arange(len(thin))
    barriers = []
    for own in np.split(numbers, np.cumsum([len(own) for own in sides])[:-1]):
        carried = along[own].ravel()
        barriers.append(seams[carried[carried >= 0]])
    subregions = {
        name: np.append(own, seams[np.isin(beside, own)]) for name, own in mesh.subregions.items()
    }
    found = replace(mesh, points=points, cells=np.vstack([cells, thin]), subregions=subregions)
    # The old rows of the boundary keep their places. Each new one joins a neighbour's parts.
    ends, count = found.boundary_vertices, len(mesh.boundary)
    edges = {
        name: np.append(rows, count + np.flatnonzero(np.isin(ends[count:, 0], ends[rows])))
        for name, rows in mesh.edges.items()
    }
    return replace(found, edges=edges, seams=seams, barriers=tuple(barriers))


type _Opened = tuple[Floats, Indices, Indices, Indices, Indices]
"""The points, the old cells and the thin ones; an old cell beside each of those; and for each cut
side, the thin cells along it, or −1."""


def _open_interval(mesh: Mesh, cut: Indices) -> _Opened:
    """The points stay in order."""
    vertices, hair = cut[:, 0], _HAIR * mesh.cell_areas.min()
    copies = 1 + np.isin(np.arange(len(mesh.points)), vertices)
    last, points = np.cumsum(copies) - 1, np.repeat(mesh.points, copies, axis=0)
    first = last + 1 - copies
    thin = np.column_stack([first[vertices], last[vertices]])
    points[thin, 0] += [-hair, hair]
    cells = np.column_stack([last[mesh.cells[:, 0]], first[mesh.cells[:, 1]]])
    beside = (mesh.cells[:, 0] == cut).argmax(axis=1)
    return points, cells, thin, beside, np.arange(len(cut))[:, None]


def _open_plane(mesh: Mesh, cut: Indices) -> _Opened:
    """Corner c of the mesh is a vertex of cell c // 3, and starts the side to the next corner."""
    size, tails = len(mesh.points), mesh.cells.ravel().astype(np.int64)
    corners = np.arange(len(tails)).reshape(-1, 3)
    ahead, behind = (np.roll(corners, step, axis=1).ravel() for step in (-1, 1))
    keys = tails * size + tails[ahead]
    order = np.argsort(keys)

    def side_from(tail: Indices, head: Indices) -> Indices:
        wanted = tail.astype(np.int64) * size + head
        found = order[np.searchsorted(keys, wanted, sorter=order).clip(max=len(keys) - 1)]
        return np.where(keys[found] == wanted, found, -1)

    left, right = side_from(*cut.T), side_from(*cut.T[::-1])
    assert min(left.min(initial=0), right.min(initial=0)) >= 0
    across, on_cut = side_from(tails[ahead], tails), np.isin(tails, cut)
    shut = across < 0
    shut[left] = shut[right] = True
    open_ = np.flatnonzero(on_cut & ~shut)
    sector = joined(len(tails), np.column_stack([open_, ahead[across[open_]]]))

    z = (mesh.points @ [1, 1j])[tails]
    spokes = z[ahead] - z
    widths = np.bincount(sector, np.angle((z[behind] - z) / spokes))
    heights = 2 * mesh.cell_areas / np.abs(spokes).reshape(-1, 3).max(axis=1)
    hair = np.full(size, np.inf)
    np.minimum.at(hair, tails, _HAIR * np.repeat(heights, 3))

    # The first corner of each sector, anticlockwise about its vertex.
    firsts = np.flatnonzero(on_cut & shut)
    firsts = firsts[np.bincount(tails[firsts])[tails[firsts]] > 1]
    firsts = firsts[np.lexsort((np.angle(spokes[firsts]), tails[firsts]))]
    vertices, width = tails[firsts], widths[sector[firsts]]
    ends_on_edge = np.isin(sector[firsts], sector[across[behind] < 0])
    share = np.select([width > _STRAIGHT, across[firsts] < 0, ends_on_edge], [0.5, 0.0, 1.0], 0.5)
    places = z[firsts] + hair[vertices] * np.exp(1j * (np.angle(spokes[firsts]) + share * width))

    leads = np.diff(vertices, prepend=-1) != 0
    numbers = np.where(leads, vertices, size + np.cumsum(~leads) - 1)
    points = np.vstack([mesh.points, np.empty((int((~leads).sum()), 2))])
    points[numbers] = np.column_stack([places.real, places.imag])
    of_sector = np.full(len(widths), -1)
    of_sector[sector[firsts]] = numbers
    new = np.where(of_sector[sector] < 0, tails, of_sector[sector])

    a, b, c, d = new[ahead[right]], new[right], new[ahead[left]], new[left]
    thin = np.vstack([np.column_stack([b, c, a]), np.column_stack([d, a, c])])
    kept = thin[:, 0] != thin[:, 1]  # A free tip has no twin.
    along = np.where(kept, np.cumsum(kept) - 1, -1).reshape(2, -1).T
    # Three twins or more lie on a circle, which a fan fills.
    lead = np.maximum.accumulate(np.where(leads, np.arange(len(leads)), 0))
    later = np.flatnonzero(np.arange(len(leads)) > lead + 1)
    fans = numbers[np.column_stack([lead[later], later - 1, later])]
    beside = np.concatenate([np.append(right, left)[kept], firsts[later]]) // 3
    return points, new.reshape(-1, 3), np.vstack([thin[kept], fans]), beside, along
