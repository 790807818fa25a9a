"""The true values of a field between the nodes, at the places where they may differ most.

Cells are those of ``Nodes.linear_cells`` here, so that a side joins two neighbouring nodes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_territory.domain.mesh import Nodes
from fem_territory.model.formula import Formula
from fem_territory.runtime.arrays import Floats, Indices

CONTRAST = 2.0
"""A feature differs from the ground about it by more than this factor."""

NOISE = 1e-12
"""What lies below this share of the field's highest value may be round-off, and is no feature."""

_DEPTH = {2: 32, 3: 48}  # Halvings of a side, to 2e-10 of it, and of a triangle, to 6e-8.
_PIECES = {2: 6, 3: 16}  # The most that are kept of each.
_SEARCHED_CELLS, _SIFTINGS = 1000, 5
_BLOCK = 2**15
_SAMPLES, _MOST_ON_A_SIDE = 200_000, {1: 2000, 3: 64}  # By the number of sides of a cell.
_STRIDE = (5**0.5 - 1) / 2


@dataclass(frozen=True, eq=False)
class Probes:
    """Points with the field's value at each, the cell that holds it, and its side or −1."""

    points: Floats
    values: Floats
    cells: Indices
    sides: Indices

    @staticmethod
    def joined(parts: list["Probes"]) -> "Probes":
        columns = zip(*(vars(part).values() for part in parts), strict=True)
        return Probes(*map(np.concatenate, columns))


class Net:
    """The sides between neighbouring nodes. Side k of cell c has the number c × per_cell + k."""

    def __init__(self, nodes: Nodes) -> None:
        self.nodes, self.points, self.cells = nodes, nodes.points, nodes.linear_cells
        self.per_cell = 3 if nodes.mesh.dimension == 2 else 1
        self.pieces = len(self.cells) // len(nodes.cells)

    def sides_of(self, cells: Indices) -> Indices:
        return (cells[:, None] * self.per_cell + np.arange(self.per_cell)).ravel()

    def ends(self, sides: Indices) -> Indices:
        """The two nodes of each side, the lower first."""
        cell, k = np.divmod(sides, self.per_cell)
        corners = (k[:, None] + np.arange(2)) % self.cells.shape[1]
        return np.sort(self.cells[cell[:, None], corners], axis=1)

    def keys(self, sides: Indices) -> Indices:
        """Equal where two cells share a side."""
        return self.ends(sides) @ np.array([len(self.points), 1], dtype=np.int64)

    def distinct_sides_of(self, cells: Indices) -> Indices:
        sides = self.sides_of(cells)
        return sides[np.unique(self.keys(sides), return_index=True)[1]]

    @cached_property
    def sizes(self) -> Floats:
        """The longest side of each cell."""
        corners = [self.points[column] for column in self.cells.T]
        steps = (corners[k] - corners[k - 1] for k in range(self.per_cell))
        return np.sqrt(np.max([np.einsum("ij,ij->i", step, step) for step in steps], axis=0))

    def spans(self, values: Floats) -> tuple[Floats, Floats]:
        """The least and the greatest nodal value of each cell."""
        corners = values[self.cells.T]
        return corners.min(axis=0), corners.max(axis=0)

    def along(self, sides: Indices, shares: Floats) -> Floats:
        start, end = self.points[self.ends(sides).T]
        return start + shares[:, None] * (end - start)


def of_formula(formula: Formula, values: Floats, net: Net) -> Probes:
    """Dips and peaks on sides and within cells, found by branch and bound.

    Interval arithmetic rules out nearly every cell at once. The rest are halved again and again,
    and only the pieces that could still hold a feature are kept.
    """
    least, most = net.spans(values)
    faint = NOISE * values[np.isfinite(values)].max(initial=0.0)
    low, high = formula.bounds(net.points.min(axis=0)[None], net.points.max(axis=0)[None])
    if high[0] <= CONTRAST * low[0]:
        low, high = least, most
    else:
        blocks = np.array_split(net.cells, 1 + len(net.cells) // _BLOCK)
        low, high = np.hstack([_bounds(formula, net.points[block.T]) for block in blocks])
    found = []
    for sign, suspect in (
        (-1, np.maximum(low, 0) < most / CONTRAST),
        (1, high > np.maximum(CONTRAST * most, faint)),
    ):
        cells = np.flatnonzero(suspect)
        sides = net.distinct_sides_of(cells)
        kinds = [(net.ends(sides), sides // net.per_cell, sides)]
        if net.per_cell > 1:
            kinds.append((net.cells[cells], cells, np.full(len(cells), -1)))
        for corners, owners, numbers in kinds:
            seen = values[corners]
            best = seen.min(axis=1) if sign < 0 else seen.max(axis=1).clip(faint / CONTRAST)
            hit, points, extremes = _search(formula, net.points[corners.T], best, sign)
            found.append(Probes(points, extremes, owners[hit], numbers[hit]))
    return Probes.joined(found)


def _bounds(formula: Formula, corners: Floats) -> Floats:
    return np.array(formula.bounds(corners.min(axis=0), corners.max(axis=0)))


def _search(
    formula: Formula, pieces: Floats, best: Floats, sign: int
) -> tuple[Indices, Floats, Floats]:
    """The sides or triangles with a value beyond ``best``, its place, and that value.

    ``pieces`` has the shape (corners, pieces, dimension). ``sign`` is 1 for peaks and −1 for dips.
    """
    corners, owner = len(pieces), np.arange(len(best))
    best, places = best.copy(), np.full(pieces.shape[1:], np.nan)
    # Off the middle, so as to meet no round number at which a formula is singular.
    weights = _STRIDE ** np.arange(corners) / (_STRIDE ** np.arange(corners)).sum()
    for depth in range(_DEPTH[corners]):
        if not len(owner):
            break
        reach = _bounds(formula, pieces)[int(sign > 0)].clip(0)
        kept = np.flatnonzero(sign * reach > sign * best[owner] * CONTRAST**sign)
        if corners == 3 and depth == _SIFTINGS:
            # A strip makes many suspects, and is found on their sides anyway.
            left = np.unique(owner[kept])
            kept = kept[np.isin(owner[kept], left[:: 1 + len(left) // _SEARCHED_CELLS])]
        kept = kept[np.lexsort((-sign * reach[kept], owner[kept]))]
        rank = np.arange(len(kept)) - np.searchsorted(owner[kept], owner[kept])
        kept = kept[rank < _PIECES[corners]]
        pieces, owner = pieces[:, kept], owner[kept]

        points = np.tensordot(weights, pieces, 1)
        values = formula(points).clip(0)
        better = np.flatnonzero(sign * values > sign * best[owner])
        better = better[np.argsort(sign * values[better], kind="stable")]
        best[owner[better]], places[owner[better]] = values[better], points[better]

        # The side from the first corner is cut. A triangle's new corner comes last, so that its
        # shape cannot degenerate.
        first, second, *third = pieces
        middle = (first + second) / 2
        halves = [*third, first, middle], [second, *third, middle]
        pieces, owner = np.concatenate(halves, axis=1), np.tile(owner, 2)
    hit = np.flatnonzero(~np.isnan(places[:, 0]))
    return hit, places[hit], best[hit]


def of_function(function: Callable[[Floats], Floats], values: Floats, net: Net) -> Probes | None:
    """Samples on every side and within every cell, staggered so that a long strip meets some.

    None if the values do not depend on the place alone, as with noise.
    """
    every = np.arange(len(net.cells))
    if (thinning := len(every) * net.per_cell // _SAMPLES) > 1:
        sides = net.sides_of(every[::thinning])
    else:
        sides = net.distinct_sides_of(every)
    count = int(np.clip(_SAMPLES // len(sides), 1, _MOST_ON_A_SIDE[net.per_cell]))
    shares = (np.arange(count) + (_STRIDE * np.arange(1, len(sides) + 1)[:, None]) % 1) / count
    sides = np.repeat(sides, count)
    points, cells = net.along(sides, shares.ravel()), sides // net.per_cell
    if net.per_cell > 1:
        # Each sample again, drawn towards the middle of its cell.
        middles = net.points[net.cells[cells].T].mean(axis=0)
        share = np.sqrt((2**0.5 * np.arange(1, len(cells) + 1)[:, None]) % 1)
        points = np.vstack([points, middles + share * (points - middles)])
        cells, sides = np.tile(cells, 2), np.concatenate([sides, np.full(len(sides), -1)])
    again = slice(None, None, 1 + len(values) // 100)
    found, repeated = np.split(function(np.vstack([points, net.points[again]])), [len(points)])
    if not np.allclose(repeated, values[again], rtol=0.1, atol=0):
        return None
    return Probes(points, found.clip(0), cells, sides)
