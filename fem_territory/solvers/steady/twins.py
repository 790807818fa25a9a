"""Packs that are images of each other, under a symmetry of the whole problem and its start.

A symmetry is a rotation or reflection about the region's centroid, with a permutation of the packs.
The mesh need not share it. So fields are compared by their moments ∫ f z^a z̄^b, with z = x + iy
from the centroid. Under z → e^{iθ} z these are multiplied by e^{i(a − b)θ}, and under z → z̄
they are conjugated.
"""

import itertools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.sparse.csgraph import connected_components

from fem_territory.domain.mesh import Nodes
from fem_territory.fem.problem import Problem, Whole
from fem_territory.habitat.habitat import Habitat
from fem_territory.model.batches import alike
from fem_territory.model.rates import Rates
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import from_root
from fem_territory.solvers.scales import sizes

_A, _B = np.array([(a, b) for a in range(5) for b in range(a + 1) if a + b <= 4]).T
_EXACT = 1e-9
_ALIKE = 3e-3  # In 2D, where the corners and centres of a symmetric figure have to be rounded.
_ALIKE_ON_A_LINE = 1e-5
_COARSE = 0.3  # Times (cell/radius)² for a smooth field, and cell/radius for one that may jump.


@dataclass(frozen=True)
class Twins:
    """``groups`` of fields. They are ``exact`` if only round-off could part them on this mesh."""

    groups: list[list[int]]
    exact: bool = False


def find_twins(problem: Problem, start: Floats) -> Twins:
    """Collective. The start is gathered only if two packs have the same ∫ w and ∫ w²."""
    marks = np.column_stack([problem.totals(start), sizes(problem, start)])[1:]
    marks = marks[marks[:, 0] > 0]
    if all((np.abs(one - marks) <= 0.03 * marks).all(axis=1).sum() == 1 for one in marks):
        return Twins([])
    whole = problem.gather(start)
    return from_root(
        problem.comm,
        lambda: _Images(problem.space.whole, problem.habitat, whole).twins(),  # type: ignore[arg-type]
    )


class _Images:
    """The moments of all that a symmetry must keep: for the prey in row 0, then for each pack."""

    def __init__(self, nodes: Nodes, habitat: Habitat, start: Whole) -> None:
        mesh, rates, weights = nodes.mesh, habitat.rates, nodes.weights
        z = nodes.points @ np.array([1, 1j])[: mesh.dimension]
        z -= weights @ z / weights.sum()
        radius = np.abs(z).max()
        z /= radius
        self._cell = (mesh.area / len(mesh.cells)) ** (1 / mesh.dimension) / radius
        self._line = mesh.dimension == 1
        self._rivalry, self._present = rates.rivalry, (start != 0).sum(axis=0)[1:] > 0

        inside = self._powers(z, weights)
        cells = self._powers(z[mesh.cells].mean(axis=1), mesh.cell_areas)
        ends = z[mesh.boundary_vertices]
        lengths = np.ones(len(ends)) if self._line else np.abs(ends[:, 1] - ends[:, 0])
        shore = self._powers(ends.mean(axis=1), lengths)
        self._nodes = self._powers(z, np.ones(len(z))).sum(axis=0)
        self._region = np.array([inside.sum(axis=0), shore.sum(axis=0)])
        self._starts = (start.T @ inside), weights @ start / weights.sum()

        def spread(d: float | Floats) -> Floats:
            return d.mean(axis=1) if isinstance(d, np.ndarray) else np.array([d])

        lethal = np.isinf(habitat.leak)
        shared = [(column, shore) for column in (*lethal.T, *np.where(lethal, 0, habitat.leak).T)]
        shared += [(rates.capacity[:, 0] == 0, inside)]
        if crossings := habitat.crossings:
            places = np.append(z[mesh.cells[crossings.cells]].mean(axis=1), 0)
            # A point at the centre, so that barriers that are all alike still have a shape.
            along = self._powers(places, np.append(crossings.lengths, crossings.lengths.sum()))
            for column in crossings.permeability.T:
                ranks = 1 + np.unique(column, return_inverse=True)[1]
                shared += [(np.append(ranks * np.isfinite(column), 0), along)]
        self._shared = np.array([self._described(*item) for item in shared])
        motion = [
            self._each(sources, lambda one: self._described(spread(one), cells))
            for sources in (habitat.diffusion[:1], habitat.diffusion[1:], *habitat.taxis.values())
        ]
        firsts, kinds = alike(rates)
        terms = np.array([self._terms(rates.of_packs([pack]), inside) for pack in firsts])
        moving = np.stack([np.broadcast_to(one, (rates.packs, one.shape[1])) for one in motion], 1)
        self._own = np.concatenate([terms[kinds], moving], axis=1)

    def _terms(self, rates: Rates, powers: np.ndarray) -> list[np.ndarray]:
        parts = (
            (np.isfinite(one), np.where(np.isfinite(one), one, 0.0)) for one in rates.coefficients
        )
        return [self._described(part[:, 0], powers) for pair in parts for part in pair]

    @staticmethod
    def _each(sources: Sequence[Any], describe: Callable[[Any], np.ndarray]) -> np.ndarray:
        found = {key: describe(one) for key, one in {id(one): one for one in sources}.items()}
        return np.array([found[id(one)] for one in sources])

    @staticmethod
    def _powers(z: np.ndarray, weights: Floats) -> np.ndarray:
        return (weights / weights.sum())[:, None] * z[:, None] ** _A * z.conj()[:, None] ** _B

    @staticmethod
    def _described(values: np.ndarray, powers: np.ndarray) -> np.ndarray:
        """The moments of a rate less its mean, then that mean, then the size of its variation.

        A rate is judged against its own variation, so that the faintest gradient counts.
        """
        if np.ptp(values := values.astype(float)) == 0:
            return np.array([*np.zeros(len(_A), complex), values[0], 0.0])
        weights = powers[:, 0].real
        mean = weights @ values
        return np.array([*((values - mean) @ powers), mean, weights @ np.abs(values - mean)])

    def _maps(self) -> Iterator[tuple[complex, bool]]:
        """Each e^{iθ}, and whether z̄ comes first, that could take one pack to another."""
        yield 1, False
        if self._line:
            yield -1, False
            return
        moments, totals = self._starts
        places = moments[1:, 1][self._present] / totals[1:][self._present]
        # Any symmetry takes the outermost pack to one that is as far out.
        far = places[np.abs(places).argmax()]
        for place in places[np.abs(places) > max(0.95 * abs(far), _ALIKE)]:
            for flip in (False, True):
                turn = place / (far.conjugate() if flip else far)
                yield turn / abs(turn), flip

    def twins(self) -> Twins:
        count = len(self._own)
        linked, exact = np.eye(count, dtype=bool), True
        for turn, flip in self._maps():
            for order, error in self._orders(turn, flip):
                moved = (order != np.arange(count)) & self._present
                exact &= error <= _EXACT or linked[moved, order[moved]].all()
                linked[moved, order[moved]] = True
        labels = connected_components(linked, directed=False)[1]
        groups = [(1 + np.flatnonzero(labels == label)).tolist() for label in np.unique(labels)]
        return Twins([group for group in groups if len(group) > 1], bool(exact))

    def _orders(self, turn: complex, flip: bool) -> Iterator[tuple[np.ndarray, float]]:
        """Permutations of the packs that make a symmetry with this map, each with its error."""

        def image(moments: np.ndarray) -> np.ndarray:
            return (moments.conj() if flip else moments) * turn ** (_A - _B)

        def unlike(one: np.ndarray, other: np.ndarray) -> Floats:
            """The worst mismatch among rates, each as a share of its variation."""
            shape = np.abs(image(one[..., :-2]) - other[..., :-2]).max(axis=-1)
            level = np.abs(one[..., -2] - other[..., -2])
            error = np.maximum(np.maximum(shape, level) - 1e-12 * np.abs(one[..., -2]), 0.0)
            return (error / np.maximum(one[..., -1].real, 1e-300 + 1e-12 * error)).max(axis=-1)

        mesh_error = np.abs(image(self._nodes) - self._nodes).max()
        # A mesh that shares the symmetry is no excuse for any difference.
        cell = 0.0 if mesh_error <= _EXACT else self._cell
        smooth = (_ALIKE_ON_A_LINE if self._line else _ALIKE) + _COARSE * cell**2
        sharp = _EXACT + _COARSE * cell
        moments, totals = self._starts
        images = image(moments)

        def mismatch(field: int) -> Floats:
            sizes = np.maximum(np.maximum(totals[field], totals), 1e-300)
            return np.abs(images[field] - moments).max(axis=1) / sizes

        region = max(np.abs(image(self._region) - self._region).max(), mismatch(0)[0])
        shared = float(unlike(self._shared, self._shared))
        if region > smooth or shared > sharp:
            return
        errors = np.array([mismatch(field)[1:] for field in range(1, len(totals))])
        fits = errors <= smooth
        for pack, row in enumerate(fits):
            own = unlike(self._own[pack], self._own[row])
            errors[pack, row] = np.maximum(errors[pack, row], own)
            row[row.copy()] = own <= sharp
        errors = np.maximum(errors, max(mesh_error, region, shared))
        packs = np.arange(len(fits))
        orders: Iterable[np.ndarray] = [linear_sum_assignment(np.where(fits, errors, 1e9))[1]]
        if turn == 1 and not flip:  # Packs that start in the same place.
            pairs = np.argwhere(np.triu(fits & self._present, 1))
            swaps = (np.select([packs == a, packs == b], [b, a], packs) for a, b in pairs)
            orders = itertools.chain(orders, swaps)
        for order in orders:
            if fits[packs, order].all() and self._keeps_rivalry(order):
                yield order, float(errors[packs, order].max())

    def _keeps_rivalry(self, order: np.ndarray) -> bool:
        rivalry = self._rivalry
        if not isinstance(rivalry, np.ndarray):
            return True
        return np.allclose(rivalry[np.ix_(order, order)], rivalry, _EXACT, 0.0)
