"""Cutting a density in two, across its long axis."""

import numpy as np
from scipy.optimize import brentq
from scipy.sparse import coo_array, diags_array
from scipy.sparse.linalg import splu

from fem_territory.domain.mesh import Nodes
from fem_territory.runtime.arrays import Floats, Indices

_CHANCE = 0.02  # Of the variance, which is added along a random direction.
_SHIFT, _ROUNDS = 0.1, 8
_FAINT = 1e-14


class Halves:
    """The long axis is followed round bays and holes.

    It starts as the coordinate φ along the principal axis of inertia of w. Inverse iteration then
    bends φ towards the slowest mode of −∇·(w ∇φ) = λ w φ, which runs from one end of the territory
    to the other within it. The cut is the level of φ that halves the total.
    """

    def __init__(self, nodes: Nodes) -> None:
        cells, size, self._points = nodes.linear_cells, len(nodes), nodes.points
        sides = self._points[cells[:, 1:]] - self._points[cells[:, :1]]
        areas, ends = np.abs(np.linalg.det(sides)), np.roll(cells, 1, axis=1)
        self._volumes = np.bincount(
            cells.ravel(), np.repeat(areas / cells.shape[1], cells.shape[1])
        )
        squares = ((self._points[cells] - self._points[ends]) ** 2).sum(axis=2)
        weights = areas[:, None] / squares / (1 + 0.5 * (cells.shape[1] == 3)) / 2
        weights[nodes.mesh.seams] = np.median(weights)
        links = coo_array((weights.ravel(), (cells.ravel(), ends.ravel())), (size, size))
        self._links = (links + links.T).tocsr()  # The stiffness matrix, on equilateral cells.

    def share(self, rows: Indices, w: Floats, random: np.random.Generator) -> Floats:
        """The part of a density, given at these nodes, that goes to one half.

        Chance decides the axis of a round territory, and which half that is.
        """
        w = np.maximum(w / w.max(), _FAINT)
        mass, links = self._volumes[rows] * w, self._links[rows][:, rows].tocoo()
        mass, total = mass / mass.sum(), mass.sum()
        x = self._points[rows] - mass @ self._points[rows]
        inertia, chance = (mass * x.T) @ x, random.standard_normal(x.shape[1])
        chance /= np.linalg.norm(chance)
        spreads, axes = np.linalg.eigh(
            inertia + _CHANCE * inertia.trace() * np.outer(chance, chance)
        )
        if not spreads[-1] > 0:  # It lies on one node.
            return np.full(len(w), 0.5)
        along = x @ (np.copysign(1, axes[:, -1] @ chance) * axes[:, -1] + _CHANCE * chance)
        links.data *= np.sqrt(w[links.row] * w[links.col]) / total
        diagonal = links.sum(axis=1) + _SHIFT / spreads[-1] * mass
        matrix = (diags_array(diagonal) - links).tocsc()
        solve = splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve
        for _ in range(_ROUNDS):
            along = solve(mass * (along - mass @ along)) * _SHIFT / spreads[-1]
        along -= np.quantile(along, 0.5, weights=mass, method="inverted_cdf")
        # The cut is blurred over a cell, so that the halves do not depend on the way the nodes lie.
        crossed = (along[links.row] <= 0) & (along[links.col] >= 0)
        rises = (along[links.col] - along[links.row])[crossed]
        width = np.average(rises, weights=links.data[crossed]) if rises.any() else 1e-300
        level = brentq(lambda at: mass @ _ramp(along - at * width, width) - 0.5, -1, 1)
        return _ramp(along - level * width, width)


def _ramp(height: Floats, width: float) -> Floats:
    return np.clip(height, -width, width) / (2 * width) + 0.5
