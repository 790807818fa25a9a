"""Put vertices on the lines, about a side apart, and clear away those that were there."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely
from scipy.spatial import KDTree

from fem_territory.domain.following.network import APART, CLEAR, TOUCHING, Network
from fem_territory.domain.following.patch import Patch, cross
from fem_territory.runtime.arrays import Indices


def place_sites(
    patch: Patch,
    network: Network,
    borders: Indices,
    sliding: dict[int, list[int]],
    radius: float | None,
) -> None:
    """Where there is no room for all, borders come first, then junctions, ends and corners.

    Args:
        borders: the sides on the edge and between subregions, which keep their course.
        sliding: for each vertex that may move along a border, its two neighbours there.
        radius: that of a disk, along whose rim vertices slide.
    """
    _Sites(patch, network, borders, sliding, radius).place()


@dataclass
class _Sites:
    patch: Patch
    network: Network
    borders: Indices
    sliding: dict[int, list[int]]
    radius: float | None

    def __post_init__(self) -> None:
        self._z = self.network.xy @ [1, 1j]
        self._blocked = np.zeros(len(self._z), dtype=bool)
        self._anchors = np.zeros(len(self._z), dtype=bool)
        self._sites: list[int] = []

    def place(self) -> None:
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
        self._insert()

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

    def _meet_borders(self, samples: Indices) -> None:
        """Slide a vertex of a border to each of these samples that is on it, or nearly."""
        patch, z, network = self.patch, self.patch.z, self.network
        samples, sides, distances = network.near(patch.points()[self.borders], samples)
        order = np.argsort(distances.round(3), kind="stable")
        chosen = distances[order] < TOUCHING  # A slit in a mesh from Gmsh has two banks.
        chosen[np.unique(samples[order], return_index=True)[1]] = True
        first = order[chosen]
        loose, moved = dict(self.sliding), []
        for sample, side, distance in zip(
            samples[first].tolist(), sides[first].tolist(), distances[first], strict=True
        ):
            point, room = complex(self._z[sample]), APART * network.size[sample]
            ends = self.borders[side].tolist()
            for vertex in sorted(ends, key=lambda v: round(abs(z[v] - point) / room, 4)):
                if vertex not in loose:
                    continue
                target = self._on_track(vertex, point)
                if distance < 3 * TOUCHING:
                    target = self._along_line(vertex, sample, target)
                before, after = (z[v] - target for v in loose[vertex])
                between = (before * after.conjugate()).real < 0
                # A neighbour that can slide too will make way.
                roomy = all(abs(z[v] - target) > room / (1 + (v in loose)) for v in loose[vertex])
                if between and roomy and patch.move(vertex, target):
                    moved += [vertex, *loose.pop(vertex)]
                    patch.settle([vertex])
                    break
        for vertex in 2 * [v for v in moved if v in loose]:
            patch.move(vertex, self._on_track(vertex, sum(z[v] for v in loose[vertex]) / 2))
            patch.settle([vertex])

        vertices = np.unique(self.borders)
        distances, nearest = network.tree.query(patch.points()[vertices])
        near = distances < APART * network.size[nearest]
        for vertex, sample in zip(vertices[near], nearest[near], strict=True):
            self._mark(z[vertex], network.size[sample])
        if len(vertices):
            xy = patch.points()[self.borders]
            reach = np.linalg.norm(xy[:, 1] - xy[:, 0], axis=1).max() + network.size
            close = np.flatnonzero(KDTree(xy.mean(axis=1)).query(network.xy)[0] < reach)
            self._blocked[network.near(xy, close)[0]] = True

    def _on_track(self, vertex: int, point: complex) -> complex:
        """The nearest place to which a vertex may slide: on the circle, or with the area kept."""
        at, (a, b) = self.patch.z[vertex], (self.patch.z[v] for v in self.sliding[vertex])
        if self.radius and all(math.isclose(abs(z), self.radius) for z in (a, at, b)):
            return point * self.radius / abs(point)
        return at + (b - a) * ((point - at) / (b - a)).real

    def _along_line(self, vertex: int, sample: int, target: complex) -> complex:
        """Where a line meets the track near ``target``, unless it only grazes it (Newton)."""
        first, _ = self.network.ends[self.network.piece[sample]]
        point, (a, b) = complex(self._z[sample]), self.sliding[vertex]
        step = complex(self._z[sample + (1 if sample == first else -1)]) - point
        chord = self.patch.z[b] - self.patch.z[a]
        if abs(cross(chord, step)) > 0.3 * abs(chord * step):
            for _ in range(12):
                shift = cross(step, point - target) / cross(step, chord)
                target = self._on_track(vertex, target + shift * chord)
        return target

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

    def _insert(self) -> None:
        """Put vertices at the sites, and take out the free ones that are in the way."""
        patch, network = self.patch, self.network
        old = np.array(list(patch.fans))
        places = patch.points()[old]
        nearest = old[KDTree(places).query(network.xy[self._sites])[1]]
        for site, vertex in zip(self._sites, nearest.tolist(), strict=True):
            point = complex(self._z[site])
            if vertex not in patch.fixed and patch.move(vertex, point):
                patch.settle([vertex])
                patch.fixed.add(vertex)
            elif cell := patch.cell_at(point, vertex):
                patch.fixed.add(patch.insert(point, cell))
        for vertex in old[network.clearance(places)[0] < CLEAR].tolist():
            if vertex not in patch.fixed:
                patch.remove(vertex)
