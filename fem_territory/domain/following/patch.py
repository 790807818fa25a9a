"""A part of a triangulation that is changed one vertex at a time, and kept Delaunay."""

from collections import deque
from collections.abc import Iterable

import numpy as np

from fem_territory.runtime.arrays import Floats, Indices

type Side = tuple[int, int]

_ROUND_OFF = 1e-8


def cross(a: complex, b: complex) -> float:
    return a.real * b.imag - a.imag * b.real


class Patch:
    """Triangles on points x + iy. Its own rim and the ``kept`` sides are never flipped.

    Attributes:
        fans: ``fans[a][b]`` is c for each anticlockwise cell (a, b, c).
        fixed: the vertices that are not free to move or go: on the rim, a border or a line.
        lasting: those on the rim or a border.
    """

    def __init__(self, points: Floats, cells: Indices, borders: Indices) -> None:
        self.z: list[complex] = (points @ [1, 1j]).tolist()
        self.fans: dict[int, dict[int, int]] = {v: {} for v in np.unique(cells).tolist()}
        self.kept: set[Side] = set()
        for cell in cells.tolist():
            self._add(*cell)
        self.fixed = {v for v, fan in self.fans.items() if fan.keys() != set(fan.values())}
        self.keep(borders.tolist())
        self.lasting = frozenset(self.fixed)

    def points(self) -> Floats:
        return np.array(self.z).view(np.float64).reshape(-1, 2)

    def cells(self) -> Indices:
        fans = self.fans.items()
        return np.array([(a, b, c) for a, fan in fans for b, c in fan.items() if b > a < c])

    def keep(self, sides: Iterable[Side]) -> None:
        for a, b in sides:
            self.kept.update(((a, b), (b, a)))
            self.fixed.update((a, b))

    def sides(self) -> Indices:
        fans = self.fans
        return np.array([(a, b) for a in fans for b in fans[a] if a < b or a not in fans[b]])

    def beside(self, a: int, b: int) -> bool:
        return a == b or b in self.fans[a] or a in self.fans[b]

    def cotangent(self, apex: int, a: int, b: int) -> float:
        turn = (self.z[b] - self.z[apex]) / (self.z[a] - self.z[apex])
        return turn.real / (turn.imag if turn.imag > 0 else 1e-300)

    def _add(self, a: int, b: int, c: int) -> None:
        self.fans[a][b], self.fans[b][c], self.fans[c][a] = c, a, b

    def _drop(self, a: int, b: int, c: int) -> None:
        del self.fans[a][b], self.fans[b][c], self.fans[c][a]

    def _flip(self, sides: list[Side]) -> None:
        """Lawson's flips, from these sides outwards."""
        while sides:
            a, b = sides.pop()
            c, d = self.fans[a].get(b), self.fans[b].get(a)
            if c is None or d is None or (a, b) in self.kept:
                continue
            if self.cotangent(c, a, b) + self.cotangent(d, b, a) < -_ROUND_OFF:
                del self.fans[a][b], self.fans[b][a]
                self._add(c, a, d)
                self._add(c, d, b)
                sides += (a, d), (d, b), (b, c), (c, a)

    def settle(self, vertices: list[int]) -> None:
        """Make the cells about these vertices Delaunay again."""
        sides = (
            side for v in vertices for a, b in self.fans[v].items() for side in ((a, b), (v, a))
        )
        self._flip(list(dict.fromkeys((a, b) if a < b else (b, a) for a, b in sides)))

    def move(self, vertex: int, to: complex) -> bool:
        """Unless that would flatten a cell. `settle` should follow."""
        z, at = self.z, self.z[vertex]
        for a, b in self.fans[vertex].items():
            side = z[b] - z[a]
            if cross(side, to - z[a]) < 0.05 * cross(side, at - z[a]):
                return False
        z[vertex] = to
        return True

    def cell_at(self, point: complex, near: int) -> tuple[int, int, int] | None:
        """The cell that holds a point, sought outwards from a vertex."""
        z, queue, seen = self.z, deque([near]), {near}
        while queue:
            a = queue.popleft()
            for b, c in self.fans[a].items():
                p, q, r = z[a] - point, z[b] - point, z[c] - point
                areas = cross(p, q), cross(q, r), cross(r, p)
                if min(areas) >= -_ROUND_OFF * sum(areas):
                    return a, b, c
                queue += (v for v in (b, c) if v not in seen)
                seen.update((b, c))
        return None

    def insert(self, point: complex, cell: tuple[int, int, int]) -> int:
        """A new vertex in a cell, or on one of its sides that may be flipped."""
        new, (a, b, c) = len(self.z), cell
        self.z.append(point)
        self.fans[new] = {}
        sides = [(a, b), (b, c), (c, a)]
        for side in sides:
            self._add(*side, new)
        self._flip(sorted(sides, key=lambda side: -self.cotangent(new, *side)))
        return new

    def remove(self, vertex: int) -> None:
        """Take out an inner vertex, and fill the gap ear by ear."""
        fan, z = self.fans[vertex], self.z
        ring = [min(fan)]
        while fan[ring[-1]] != ring[0]:
            ring.append(fan[ring[-1]])
        for a, b in list(fan.items()):
            self._drop(vertex, a, b)
        del self.fans[vertex]
        sides = list(zip(ring, ring[1:] + ring[:1], strict=True))

        def is_ear(a: int, b: int, c: int) -> bool:
            slack = _ROUND_OFF * abs(z[c] - z[a]) ** 2
            return cross(z[b] - z[a], z[c] - z[a]) > slack and not any(
                min(cross(z[q] - z[p], z[v] - z[p]) for p, q in ((a, b), (b, c), (c, a))) > -slack
                for v in ring
                if v not in (a, b, c)
            )

        while len(ring) > 3:
            corners = ((ring[k - 2], ring[k - 1], ring[k]) for k in range(len(ring)))
            a, b, c = next(corner for corner in corners if is_ear(*corner))
            self._add(a, b, c)
            sides.append((a, c))
            ring.remove(b)
        self._add(*ring)
        self._flip(sides)

    def collapse(self, vertex: int, onto: int) -> bool:
        """Merge an inner vertex into a neighbour, unless that turns a cell over."""
        fan, z = dict(self.fans[vertex]), self.z
        left = [(a, b) for a, b in fan.items() if onto not in (a, b)]
        if any(cross(z[b] - z[a], z[onto] - z[a]) < 1e-3 * abs(z[b] - z[a]) ** 2 for a, b in left):
            return False
        for a, b in fan.items():
            self._drop(vertex, a, b)
        del self.fans[vertex]
        for a, b in left:
            self._add(onto, a, b)
        self.keep([(onto, a) for a in fan if a != onto and (vertex, a) in self.kept])
        self.settle([onto])
        return True
