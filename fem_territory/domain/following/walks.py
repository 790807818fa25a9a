"""Turn each line into a walk along sides: wherever it crosses one, it goes to the nearer end.

That map is continuous, so it may close a gap but cannot open one.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from fem_territory.domain.following.network import APART, TOUCHING, Network, crossings, segments
from fem_territory.domain.following.patch import Patch
from fem_territory.runtime.arrays import Indices


class Walk(NamedTuple):
    """The vertices of a piece in order, and how many sides each is off it; 0 at the ends."""

    vertices: list[int]
    strays: list[float]

    def visit(self, vertex: int, stray: float) -> None:
        if self.vertices[-1:] == [vertex]:
            self.strays[-1] = min(self.strays[-1], stray)
        else:
            self.vertices.append(vertex)
            self.strays.append(stray)


def trace(patch: Patch, network: Network, borders: Indices) -> list[Walk]:
    """A walk for each piece, whose sides the patch then keeps."""
    points, sides, z = patch.points(), patch.sides(), network.xy @ [1, 1j]
    own, start = segments(network.xy, network.piece)
    i, j, along, across = crossings(own, points[sides], 1e-3 * TOUCHING * network.size[start])
    order = np.lexsort((j, along, i))
    sample, j, along, across = start[i[order]], j[order], along[order], across[order]
    vertices = sides[j, (across > 0.50001).astype(int)]
    at, size = z[sample] + along * (z[sample + 1] - z[sample]), network.size[sample]
    strays = np.abs(points[vertices] @ [1, 1j] - at) / size
    # The ends of a piece go where its nodes go.
    piece = network.piece[sample]
    inner = np.abs(z[network.ends[piece]] - at[:, None]).min(axis=1) > 4 * TOUCHING * size
    bounds = np.searchsorted(piece[inner], np.arange(len(network.ends) + 1))
    visits = list(zip(vertices[inner].tolist(), strays[inner].tolist(), strict=True))
    homes, walks = _homes(patch, network, borders), []
    for nodes, (low, high) in zip(network.nodes.tolist(), pairwise(bounds), strict=True):
        way = visits[low:high]
        # A slit in a mesh from Gmsh has a vertex on either bank.
        first, last = (
            next((v for v in homes[node] if way and patch.beside(v, way[end][0])), homes[node][0])
            for node, end in zip(nodes, (0, -1), strict=True)
        )
        walks.append(_joined(patch, first, [*way, (last, 0.0)]))
        patch.keep(pairwise(walks[-1].vertices))
    return walks


def _homes(patch: Patch, network: Network, borders: Indices) -> list[list[int]]:
    """The vertex for each node: the nearest of its cell, or of the border that it is at."""
    z, points = patch.z, patch.points()
    samples = network.ends.ravel()[np.unique(network.nodes, return_index=True)[1]]
    near, sides, distances = network.near(points[borders], samples)
    least = np.full(len(network.xy), np.inf)
    np.minimum.at(least, near, distances)
    nearest = distances < least[near] + TOUCHING
    choices: dict[int, list[int]] = {}
    for sample, side in zip(near[nearest].tolist(), sides[nearest], strict=True):
        choices.setdefault(sample, []).extend(borders[side].tolist())
    vertices = np.array(list(patch.fans))
    closest = vertices[KDTree(points[vertices]).query(network.xy[samples])[1]]
    homes = []
    for sample, vertex in zip(samples.tolist(), closest.tolist(), strict=True):
        point, size = complex(*network.xy[sample]), float(network.size[sample])
        found = choices.get(sample) or patch.cell_at(point, vertex) or [vertex]
        _, best = min((round(abs(z[v] - point) / size, 4), v) for v in found)
        homes.append([best, *(v for v in found if abs(z[v] - z[best]) < TOUCHING * size)])
    return homes


def _joined(patch: Patch, first: int, visits: list[tuple[int, float]]) -> Walk:
    """Join the visits by sides, and leave out detours that the line itself does not make."""
    vertices, strays = walk = Walk([first], [0.0])
    for vertex, stray in visits:
        for step in _way(patch, vertices[-1], vertex):
            while len(vertices) > 1 and patch.beside(vertices[-2], step):
                if strays[-1] < (APART / 2 if vertices[-2] == step else APART):
                    break
                del vertices[-1], strays[-1]
            walk.visit(step, math.inf)
        strays[-1] = min(strays[-1], stray)
    return walk


def _way(patch: Patch, start: int, end: int) -> list[int]:
    """The vertices after ``start`` on a way of the fewest sides, which is nearly always one."""
    ways: dict[int, list[int]] = {start: []}
    queue = [start]
    for vertex in queue:
        if patch.beside(vertex, end):
            return ways[vertex] + [end] * (vertex != end)
        for other in (v for pair in patch.fans[vertex].items() for v in pair):
            if other not in ways:
                ways[other] = [*ways[vertex], other]
                queue.append(other)
    return []
