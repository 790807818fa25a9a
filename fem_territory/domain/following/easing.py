"""Mend the cells beside the lines, which would otherwise set the cost of explicit steps.

That cost follows the largest ratio of stiffness to lumped mass. Once the mesh is slit along the
lines, each sector about a vertex has such a ratio of its own.
"""

from collections import deque
from itertools import pairwise

import numpy as np

from fem_territory.domain.following.network import APART, CLEAR, Network
from fem_territory.domain.following.patch import Patch, Side, cross
from fem_territory.domain.following.walks import Walk

_LONGEST = 1.52  # In units of the local size h.
_HARMLESS = 13.1  # In units of 1/h². Equilateral cells have 4.
_DEARER = 2.3  # Than the stiffest vertex without barriers.


def ease(patch: Patch, network: Network, walks: list[Walk], stiffest: float) -> list[Walk]:
    """The walks after it. ``stiffest`` is the largest ratio in the mesh without barriers."""
    _fill_in(patch, network)
    vertices = np.array(list(patch.fans))
    clearance, size = network.clearance(patch.points()[vertices])
    near = clearance < 1.7
    sizes = dict(zip(vertices[near].tolist(), size[near].tolist(), strict=True))
    _smooth(patch, [v for v in sizes if v not in patch.fixed])
    for walk in walks:
        for a, b in pairwise(walk.vertices):
            _back_off(patch, a, b)
            _back_off(patch, b, a)
    limits = {v: max(_DEARER * stiffest, _HARMLESS / size**2) for v, size in sizes.items()}
    merged = _soften(patch, sizes, limits)
    eased = [Walk([], []) for _ in walks]
    for walk, new in zip(walks, eased, strict=True):
        for vertex, stray in zip(*walk, strict=True):
            home = vertex
            while home in merged:
                home = merged[home]
            moved = home != vertex and abs(patch.z[home] - patch.z[vertex]) / sizes[vertex]
            for corner in (
                _cut_corner(patch, new.vertices[-1], home, limits) if new.vertices else ()
            ):
                new.visit(corner, APART)
            new.visit(home, stray + moved)
        new.strays[0] = new.strays[-1] = 0.0
    return eased


def _fill_in(patch: Patch, network: Network) -> None:
    """Halve the sides that grew long when vertices gave way."""
    z, sides = patch.z, patch.sides()
    ends = patch.points()[sides]
    clearance, size = network.clearance(ends.mean(axis=1))
    lengths = (np.linalg.norm(ends[:, 1] - ends[:, 0], axis=1) / size).round(4)
    long = np.flatnonzero((lengths > _LONGEST) & (clearance > CLEAR) & (clearance < 1.5))
    for k in long[np.argsort(-lengths[long], kind="stable")]:
        a, b = sides[k].tolist()
        c, d = patch.fans[a].get(b), patch.fans[b].get(a)
        if c is not None and d is not None and (a, b) not in patch.kept:
            middle = (z[a] + z[b]) / 2
            if min(abs(z[c] - middle), abs(z[d] - middle)) > CLEAR * size[k]:
                patch.insert(middle, (a, b, c))


def _smooth(patch: Patch, vertices: list[int]) -> None:
    """Move each to the mean of the circumcentres about it, weighted by area (Chen and Xu's ODT)."""
    z = patch.z
    for _ in range(2):
        for vertex in vertices:
            at, total, moment = z[vertex], 0.0, 0j
            for a, b in patch.fans[vertex].items():
                p, q = z[a] - at, z[b] - at
                total += cross(p, q)
                moment += 0.5j * (abs(q) ** 2 * p - abs(p) ** 2 * q)
            patch.move(vertex, at + moment / total)
        patch.settle(vertices)


def _back_off(patch: Patch, a: int, b: int) -> None:
    """Move a free vertex that faces a side at an obtuse angle out of the circle on that side."""
    apex, z = patch.fans[a].get(b), patch.z
    if apex is not None and apex not in patch.fixed and patch.cotangent(apex, a, b) < 0:
        middle = (z[a] + z[b]) / 2
        away = (z[apex] - middle) / abs(z[apex] - middle)
        patch.move(apex, middle + 0.52 * abs(z[b] - z[a]) * away)
        patch.settle([apex])


def _stiffest_sector(patch: Patch, vertex: int) -> tuple[float, list[Side]]:
    """Its ratio, Σ (side² / 4 area) / Σ (area / 3), and the far sides of its cells."""
    fan, z, at = patch.fans[vertex], patch.z, patch.z[vertex]
    worst: tuple[float, list[Side]] = 0.0, []
    for first in [a for a in fan if (vertex, a) in patch.kept] or list(fan)[:1]:
        sides: list[Side] = []
        a, stiffness, mass = first, 0.0, 0.0
        while a in fan and not (sides and (a == first or (vertex, a) in patch.kept)):
            b = fan[a]
            twice = cross(z[a] - at, z[b] - at)
            stiffness, mass = stiffness + abs(z[b] - z[a]) ** 2 / (2 * twice), mass + twice / 6
            sides.append((a, b))
            a = b
        if stiffness / mass > 1.000001 * worst[0]:
            worst = stiffness / mass, sides
    return worst


def _soften(patch: Patch, sizes: dict[int, float], limits: dict[int, float]) -> dict[int, int]:
    """Mend stiff sectors, and give for each vertex that left a line the one that it merged into."""
    merged: dict[int, int] = {}
    queue, opened = deque(sizes), set()
    while queue:
        vertex = queue.popleft()
        if vertex not in patch.fans:
            continue
        ratio, sides = _stiffest_sector(patch, vertex)
        if ratio < limits[vertex]:
            continue
        around = dict.fromkeys([vertex, *(v for side in sides for v in side)])
        nearby = [v for one in around for v in (one, *patch.fans[one]) if v in sizes]
        if vertex not in opened and _open_corner(patch, vertex, sides):
            opened.add(vertex)
            queue += nearby
            continue
        for _, gone, onto in sorted(_merges(patch, vertex, sides, sizes)):
            if patch.collapse(gone, onto):
                merged[gone] = onto
                queue += nearby
                break
    return merged


def _cut_corner(patch: Patch, a: int, b: int, limits: dict[int, float]) -> list[int]:
    """A corner of the edge that this side would leave alone in one stiff cell: go round by it."""
    corners = [v for v in (patch.fans[a].get(b), patch.fans[b].get(a)) if v in limits]
    lone = [v for v in corners if v is not None and len(patch.fans[v]) == 1]
    return [v for v in lone if _stiffest_sector(patch, v)[0] > limits[v]][:1]


def _open_corner(patch: Patch, vertex: int, sides: list[Side]) -> bool:
    """A blunt corner that holds one flat cell gets two, if the vertex beyond it can come near."""
    (a, b), z = sides[0], patch.z
    beyond = patch.fans[b].get(a)
    if len(sides) > 1 or beyond is None or beyond in patch.fixed or (a, b) in patch.kept:
        return False
    p, q = z[a] - z[vertex], z[b] - z[vertex]
    diameter = 1j * (abs(q) ** 2 * p - abs(p) ** 2 * q) / cross(p, q)
    if patch.cotangent(vertex, a, b) > 0 or not patch.move(beyond, z[vertex] + 0.95 * diameter):
        return False
    patch.settle([beyond])
    return True


def _merges(
    patch: Patch, vertex: int, sides: list[Side], sizes: dict[int, float]
) -> list[tuple[float, int, int]]:
    """The ways to shrink a short side of a sector, each with how far that would move a line."""
    z, size, found = patch.z, sizes[vertex], []
    others = list(dict.fromkeys(v for side in sides for v in side))
    shortest = min(abs(z[v] - z[vertex]) for v in others)
    for other in others:
        length = abs(z[other] - z[vertex])
        for gone, onto in ((other, vertex), (vertex, other)):
            if gone in patch.lasting or gone not in sizes or length > min(size, 1.4 * shortest):
                continue
            along = [v for v in patch.fans[gone] if (gone, v) in patch.kept]
            shift = length if along else 0.0
            if len(along) == 2 and onto in along:
                chord = z[along[1]] - z[along[0]]
                shift = abs(cross(chord, z[gone] - z[onto]) / chord)
            found.append((round((shift + 0.1 * length) / size, 4), gone, onto))
    return found
