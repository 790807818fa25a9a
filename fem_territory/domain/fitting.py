"""Rework the cells near a network of lines, so that their sides follow it.

Vertices are put on the lines, never nearer to each other than about half a side, and those that
were there give way. Each line then becomes a walk along sides: wherever it crosses one, it goes
to the nearer end. That map is continuous, so it may close a gap but cannot open one.
"""

import math
from collections.abc import Iterable
from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree

from fem_territory.domain.network import TOUCHING, Network, crossings, segments
from fem_territory.domain.patch import Patch, cross
from fem_territory.runtime.arrays import Floats, Indices

# In units of the local mesh size.
APART = 0.49  # The least distance between vertices on lines, and from them to another line.
_CLEAR = 0.61  # Other vertices keep this far from a line.
_LONGEST = 1.52


class Fitting:
    """The steps, in the order of `follow`.

    Args:
        borders: the sides on the edge and between subregions, which keep their course.
        sliding: for each vertex that may move along a border, its two neighbours there.
        radius: that of a disk, along whose rim vertices slide.

    Attributes:
        walks: for each piece, its vertices in order.
        strays: for each of these, how far it is from the piece, in sides.
    """

    def __init__(
        self,
        patch: Patch,
        network: Network,
        borders: Indices,
        sliding: dict[int, list[int]],
        radius: float | None,
    ) -> None:
        self.patch, self.network, self.borders = patch, network, borders
        self.sliding, self.radius = sliding, radius
        self.fixed = set(borders.ravel().tolist())
        self.fixed |= {v for v, fan in patch.fans.items() if fan.keys() != set(fan.values())}
        self.walks: list[list[int]] = []
        self.strays: list[list[float]] = []
        self._z = network.xy @ [1, 1j]
        self._blocked = np.zeros(len(network.xy), dtype=bool)
        self._anchors = np.zeros(len(network.xy), dtype=bool)
        self._sites: list[int] = []
        patch.keep(borders.tolist())

    def follow(self) -> None:
        network = self.network
        ends, nodes = network.ends.ravel(), network.nodes.ravel()
        weight = np.bincount(nodes, network.spans.repeat(2)).round(4)[nodes]
        order = np.argsort(-weight, kind="stable")
        degree = np.bincount(nodes)[nodes][order]
        rings = (np.diff(network.nodes) == 0).repeat(2)[order] & (degree == 2)
        junctions, tips = ends[order][(degree > 1) & ~rings], ends[order][degree == 1]
        corners = self._corners()
        self._meet_borders(np.concatenate([tips, junctions, corners]))
        self._claim([*junctions, *map(self._landing, tips), *corners, *ends[order][rings]])
        self._fill()
        self._place()
        self._trace()
        self._tidy()

    def _corners(self) -> Indices:
        """Bends between straight stretches, and sharp ones of a curve; the sharpest first."""
        network, found, turns = self.network, [], []
        size = np.minimum.reduceat(network.size, network.ends[:, 0])
        for tolerance, least in ((1e-3, 0.0), (0.15, 0.6)):
            lines = shapely.simplify(network.lines, tolerance * size, preserve_topology=False)
            xy, piece = shapely.get_coordinates(lines, return_index=True)
            steps = np.diff(xy @ [1, 1j])
            turn = np.abs(np.angle(steps[1:] * steps[:-1].conj()))
            arm = np.minimum(np.abs(steps[1:]), np.abs(steps[:-1])) / size[piece[1:-1]]
            bend = (piece[2:] == piece[:-2]) & (arm > APART) & (turn > least) & (turn * arm > 0.05)
            found.append(network.tree.query(xy[1:-1][bend])[1])
            turns.append(turn[bend].round(4))
        return np.concatenate(found)[np.argsort(-np.concatenate(turns), kind="stable")]

    def _near_borders(self, samples: Indices) -> tuple[Indices, Indices, Floats]:
        """Those of the samples that are too near a border, with its side and their distance."""
        sides = shapely.linestrings(self.patch.points()[self.borders])
        places, size = shapely.points(self.network.xy[samples]), self.network.size[samples]
        own, side = shapely.STRtree(sides).query(places, "dwithin", APART * size)
        return samples[own], side, shapely.distance(places[own], sides[side]) / size[own]

    def _meet_borders(self, samples: Indices) -> None:
        """Slide a vertex of a border to each of these samples that is on it, or nearly."""
        patch, z, network = self.patch, self.patch.z, self.network
        samples, sides, distances = self._near_borders(samples)
        order = np.argsort(distances.round(3), kind="stable")
        first = order[np.sort(np.unique(samples[order], return_index=True)[1])]
        loose, moved = dict(self.sliding), []
        for sample, side in zip(samples[first].tolist(), sides[first].tolist(), strict=True):
            a, b = self.borders[side].tolist()
            target = z[a] + (z[b] - z[a]) * ((self._z[sample] - z[a]) / (z[b] - z[a])).real
            if self._on_rim(a) and self._on_rim(b):
                target = self._onto_rim(target, sample)
            room = APART * network.size[sample]
            for vertex in sorted((a, b), key=lambda v: round(abs(z[v] - target) / room, 4)):
                if vertex in loose:
                    before, after = (z[v] - target for v in loose[vertex])
                    between = (before * after.conjugate()).real < 0
                    free = between and min(abs(before), abs(after)) > room
                    if free and patch.move(vertex, complex(target)):
                        moved += [vertex, *loose.pop(vertex)]
                        patch.settle([vertex])
                        break
        for vertex in 2 * [v for v in moved if v in loose]:
            middle = sum(z[v] for v in loose[vertex]) / 2
            patch.move(vertex, middle * (abs(z[vertex] / middle) if self._on_rim(vertex) else 1))
            patch.settle([vertex])

        vertices = np.unique(self.borders)
        distances, nearest = network.tree.query(patch.points()[vertices])
        near = distances < APART * network.size[nearest]
        for vertex, sample in zip(vertices[near], nearest[near], strict=True):
            self._mark(z[vertex], network.size[sample])
        self._blocked[self._near_borders(np.arange(len(network.xy)))[0]] = True

    def _on_rim(self, vertex: int) -> bool:
        return self.radius is not None and math.isclose(abs(self.patch.z[vertex]), self.radius)

    def _onto_rim(self, point: complex, sample: int) -> complex:
        """Where the line meets the circle, unless it only grazes it."""
        assert self.radius is not None
        first, _ = self.network.ends[self.network.piece[sample]]
        step = self._z[sample] - self._z[sample + (1 if sample == first else -1)]
        along = point * abs(step) / step
        if abs(along.real) < 0.3 * self.radius:
            return point * self.radius / abs(point)
        reach = math.copysign(math.sqrt(self.radius**2 - along.imag**2), along.real)
        return complex(reach, along.imag) * step / abs(step)

    def _landing(self, tip: int) -> int:
        """A free end, or the place on another line that it stops just short of."""
        network = self.network
        near = np.array(network.tree.query_ball_point(network.xy[tip], APART * network.size[tip]))
        near = np.sort(near[network.piece[near] != network.piece[tip]])
        distances = (np.abs(self._z[near] - self._z[tip]) / network.size[tip]).round(5)
        return int(near[distances.argmin()]) if len(near) else tip

    def _mark(self, point: complex, size: float) -> None:
        """Lines that pass near a vertex will go through it, and get no other vertex there."""
        near = self.network.tree.query_ball_point(
            (point.real, point.imag), APART * size, return_sorted=True
        )
        self._blocked[near] = True
        distances = np.abs(self._z[near] - point).tolist()
        start, piece = 0, self.network.piece[near].tolist()
        for k, sample in enumerate(near, 1):
            if k == len(near) or near[k] > sample + 1 or piece[k] != piece[start]:
                self._anchors[near[distances.index(min(distances[start:k]), start)]] = True
                start = k

    def _claim(self, samples: Iterable[int]) -> None:
        for sample in samples:
            if not self._blocked[sample]:
                self._sites.append(sample)
                self._mark(self._z[sample], self.network.size[sample])

    def _fill(self) -> None:
        """Vertices at even steps between those that a piece has already; long pieces first."""
        network = self.network
        for first, last in network.ends[np.argsort(-network.spans, kind="stable")].tolist():
            arc = network.arc[first : last + 1]
            stops = [arc[0], *arc[self._anchors[first : last + 1]], arc[-1]]
            for start, end in pairwise(stops):
                count = math.ceil(end - start - 0.13)
                if count > 1:
                    wanted = start + (end - start) * np.arange(1, count) / count
                    self._claim(first + np.searchsorted(arc, wanted - 0.0413))

    def _place(self) -> None:
        """Put vertices at the sites, and take out the free ones that are in the way."""
        patch, network = self.patch, self.network
        old = np.array(list(patch.fans))
        places = patch.points()[old]
        nearest = old[KDTree(places).query(network.xy[self._sites])[1]]
        for site, vertex in zip(self._sites, nearest.tolist(), strict=True):
            point = complex(self._z[site])
            if vertex not in self.fixed and patch.move(vertex, point):
                patch.settle([vertex])
                self.fixed.add(vertex)
            elif cell := patch.cell_at(point, vertex):
                self.fixed.add(patch.insert(point, cell))
        for vertex in old[self._clearance(places) < _CLEAR].tolist():
            if vertex not in self.fixed:
                patch.remove(vertex)

    def _clearance(self, xy: Floats) -> Floats:
        distances, nearest = self.network.tree.query(xy)
        return distances / self.network.size[nearest]

    def _sides(self) -> Indices:
        fans = self.patch.fans
        return np.array([(a, b) for a in fans for b in fans[a] if a < b or a not in fans[b]])

    def _trace(self) -> None:
        network, points, sides = self.network, self.patch.points(), self._sides()
        own, start = segments(network.xy, network.piece)
        i, j, along, across = crossings(own, points[sides], 1e-3 * TOUCHING * network.size[start])
        order = np.lexsort((j, along, i))
        sample, j, along, across = start[i[order]], j[order], along[order], across[order]
        vertices = sides[j, (across > 0.50001).astype(int)]
        at = self._z[sample] + along * (self._z[sample + 1] - self._z[sample])
        strays = np.abs(points[vertices] @ [1, 1j] - at) / network.size[sample]
        # The ends of a piece go where its nodes go.
        piece = network.piece[sample]
        gaps = np.abs(self._z[network.ends[piece]] - at[:, None]).min(axis=1)
        inner = gaps > 4 * TOUCHING * network.size[sample]
        bounds = np.searchsorted(piece[inner], np.arange(len(network.ends) + 1))
        visits = list(zip(vertices[inner].tolist(), strays[inner].tolist(), strict=True))
        homes = self._homes()
        for nodes, (low, high) in zip(network.nodes.tolist(), pairwise(bounds), strict=True):
            way = visits[low:high]
            for end in (0, -1):
                # A slit in a mesh from Gmsh has a vertex on either bank.
                banks = homes[nodes[end]]
                home = next((v for v in banks if way and self._beside(v, way[end][0])), banks[0])
                way.insert(len(way) if end else 0, (home, 0.0))
            self._walk(way)

    def _beside(self, a: int, b: int) -> bool:
        return a == b or self.patch.joined(a, b)

    def _homes(self) -> list[list[int]]:
        """The vertex for each node: the nearest of its cell, or of the border that it is at."""
        network, z = self.network, self.patch.z
        samples = network.ends.ravel()[np.unique(network.nodes, return_index=True)[1]]
        near, sides, distances = self._near_borders(samples)
        least = np.full(len(network.xy), np.inf)
        np.minimum.at(least, near, distances)
        nearest = distances < least[near] + TOUCHING
        choices: dict[int, list[int]] = {}
        for sample, side in zip(near[nearest].tolist(), sides[nearest], strict=True):
            choices.setdefault(sample, []).extend(self.borders[side].tolist())
        vertices = np.array(list(self.patch.fans))
        closest = vertices[KDTree(self.patch.points()[vertices]).query(network.xy[samples])[1]]
        homes = []
        for sample, vertex in zip(samples.tolist(), closest.tolist(), strict=True):
            point, size = complex(self._z[sample]), network.size[sample]
            found = choices.get(sample) or self.patch.cell_at(point, vertex) or [vertex]
            best = min(found, key=lambda v: (round(abs(z[v] - point) / size, 4), v))
            homes.append([best, *(v for v in found if abs(z[v] - z[best]) < TOUCHING * size)])
        return homes

    def _walk(self, visits: list[tuple[int, float]]) -> None:
        """Join the visits by sides, and leave out detours that the line itself does not make."""
        walk, strays = [visits[0][0]], [0.0]
        for vertex, stray in visits[1:]:
            for step in self._way(walk[-1], vertex):
                while len(walk) > 1 and self._beside(walk[-2], step):
                    if strays[-1] < (APART / 2 if walk[-2] == step else APART):
                        break
                    del walk[-1], strays[-1]
                if step != walk[-1]:
                    walk.append(step)
                    strays.append(math.inf)
            strays[-1] = min(strays[-1], stray)
        self.walks.append(walk)
        self.strays.append(strays)

    def _way(self, start: int, end: int) -> list[int]:
        """The vertices after ``start`` on a way of the fewest sides, which is nearly always one."""
        ways: dict[int, list[int]] = {start: []}
        queue = [start]
        for vertex in queue:
            if self._beside(vertex, end):
                return ways[vertex] + [end] * (vertex != end)
            for other in (v for pair in self.patch.fans[vertex].items() for v in pair):
                if other not in ways:
                    ways[other] = [*ways[vertex], other]
                    queue.append(other)
        return []

    def _tidy(self) -> None:
        """Fill in where cells have grown large, and even out those beside the lines."""
        patch, z = self.patch, self.patch.z
        for walk in self.walks:
            patch.keep(pairwise(walk))
            self.fixed.update(walk)
        sides = self._sides()
        ends = patch.points()[sides]
        distances, nearest = self.network.tree.query(ends.mean(axis=1))
        size = self.network.size[nearest]
        lengths = (np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) / size).round(4)
        long = np.flatnonzero(
            (lengths > _LONGEST) & (distances > _CLEAR * size) & (distances < 1.5 * size)
        )
        for k in long[np.argsort(-lengths[long], kind="stable")]:
            a, b = sides[k].tolist()
            c, d = patch.fans[a].get(b), patch.fans[b].get(a)
            if c is None or d is None or (a, b) in patch.kept:
                continue
            middle = (z[a] + z[b]) / 2
            if min(abs(z[c] - middle), abs(z[d] - middle)) > _CLEAR * size[k]:
                patch.insert(middle, (a, b, c))
        free = np.array([v for v in patch.fans if v not in self.fixed], dtype=int)
        near = free[self._clearance(patch.points()[free]) < 1.7].tolist()
        for _ in range(2):
            for vertex in near:
                at, total, moment = z[vertex], 0.0, 0j
                for a, b in patch.fans[vertex].items():
                    area = cross(z[a] - at, z[b] - at)
                    total, moment = total + area, moment + area * (z[a] + z[b] - 2 * at)
                patch.move(vertex, at + moment / (2 * total))
            patch.settle(near)
