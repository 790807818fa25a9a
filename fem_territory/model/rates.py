"""The terms of a model with values for their rates, and so the reactions in NumPy.

Densities are arrays of shape (places, 1 + n), with the prey in column 0.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from fem_territory.model.equations import PACK_RATES
from fem_territory.model.intervals import Range
from fem_territory.model.programs import program
from fem_territory.model.terms import Terms, Variant, terms_of
from fem_territory.runtime.arrays import Floats, Indices


def mixed(rows: Floats, matrix: Floats) -> Floats:
    """Each place's row times a matrix, or times its own in a stack of them."""
    return rows @ matrix if matrix.ndim == 2 else np.einsum("pi,pij->pj", rows, matrix)


class Slopes(NamedTuple):
    """The Jacobian of the reaction at each place, in O(n) numbers.

    Attributes:
        own: the diagonal.
        eaten: minus the prey's row, the prey that one more of each pack would eat.
        fed: the prey's column, what each pack gains from one more prey.
        threat: the entry for packs i and j is −threat_i a_ij.
    """

    own: Floats
    eaten: Floats
    fed: Floats
    threat: Floats


@dataclass(frozen=True, eq=False)
class Rates:
    """Each array has one row, or one row per place if it varies in space.

    It has one column, or n if it differs between packs. ``rivalry`` is a number, or an n × n matrix
    with a zero diagonal. K may be ∞; where K = 0 the prey is held at 0, the limit of small K.

    Attributes:
        arrays: by name, the rates, and then the constants and `Terms.fields` with one column each.
        floored: whether a term needs the variant of that name at some place of the whole region.
        packs: n. By default it is the most columns that any rate has.
        zones: if given, ``rivalry`` is a stack of matrices, and this is the one at each place.
    """

    arrays: Mapping[str, Floats]
    rivalry: float | Floats
    terms: Terms = field(default_factory=terms_of)
    floored: bool = False
    packs: int = 0
    zones: Indices | None = None

    def __post_init__(self) -> None:
        if not self.packs:
            object.__setattr__(self, "packs", max(self.arrays[key].shape[1] for key in PACK_RATES))

    @property
    def capacity(self) -> Floats:
        return self.arrays["capacity"]

    def changed(self, arrays: Mapping[str, Floats]) -> Self:
        return replace(self, arrays={**self.arrays, **arrays})

    def at_places(self, rows: Any) -> Self:
        own = {name: one[rows] for name, one in self.arrays.items() if len(one) != 1}
        return replace(self.changed(own), zones=None if self.zones is None else self.zones[rows])

    def of_packs(self, packs: Sequence[int]) -> Self:
        """With these packs alone. One that is listed twice is its own rival, by a_ij if uniform."""
        rivalry = self.rivalry
        if isinstance(rivalry, np.ndarray):
            rivalry = rivalry[np.ix_(packs, packs)] if len(packs) > 1 else 1.0
        own = {name: one[:, list(packs)] for name, one in self.arrays.items() if one.shape[1] > 1}
        return replace(self.changed(own), rivalry=rivalry, packs=len(packs))

    def _picked(self, packs: Callable[[], Indices]) -> Self:
        own = {name: one for name, one in self.arrays.items() if one.shape[1] > 1}
        return self.changed({key: np.take_along_axis(one, packs(), 1) for key, one in own.items()})

    def in_zones(self, zones: Indices, packs: Indices) -> Self:
        """With other packs at each place: the row of ``packs`` that its zone names."""
        found = replace(self._picked(lambda: packs[zones]), packs=packs.shape[1])
        if isinstance(self.rivalry, np.ndarray):
            return replace(
                found, rivalry=self.rivalry[packs[..., None], packs[:, None]], zones=zones
            )
        return found

    def of_one_pack(self, packs: Indices) -> Self:
        """With one pack at each place, named in a column."""
        return replace(self._picked(lambda: packs), packs=1, rivalry=1.0, zones=None)

    @property
    def are_alike(self) -> bool:
        """Whether all packs have the same rates, but for the rivalry."""
        return all(one.shape[1] == 1 for one in self.arrays.values())

    @cached_property
    def rivalry_matrix(self) -> Floats:
        """a_ij with a zero diagonal. With `zones`, there is one for each place; see `mixed`."""
        if self.zones is not None:
            return np.asarray(self.rivalry)[self.zones]
        return self.rivalry * (1 - np.eye(self.packs))

    @cached_property
    def coefficients(self) -> list[Floats]:
        """The values of `Terms.coefficients`, with one row or one column where that is enough."""
        barren = self.capacity == 0

        def values(capacity: float) -> list[Floats]:
            arrays = {**self.arrays, "capacity": np.where(barren, capacity, self.capacity)}
            return [np.atleast_2d(formula.run(arrays)) for _, formula in self.terms.coefficients]

        found = values(np.inf)
        if barren.any():  # No prey lives there, so any finite value will do.
            pairs = zip(found, values(1.0), self.terms.coefficients, strict=True)
            return [
                np.where(barren & ~np.isfinite(one), other, one) if "capacity" in f.names else one
                for one, other, (_, f) in pairs
            ]
        return found

    @property
    def needs_floor(self) -> bool:
        lone = (self.coefficients[alone] for alone, _ in self.terms.denominators)
        return self.terms.partial or not all(one.all() for one in lone)

    @cached_property
    def variant(self) -> Variant:
        values = self.coefficients
        plain = self.terms.has_plain_variant and all(
            (values[alone] == 1).all() and not any(values[k].any() for k in others)
            for alone, others in self.terms.denominators
        )
        return "floored" if self.floored else "plain" if plain else "full"

    def evaluate(self, *names: str, u: Any, w: Any = 0.0, rivals: Any = 0.0) -> list[Floats]:
        """Each `Terms.symbolic` at these densities, in the shape to which they all broadcast.

        That has n columns, except for the prey's growth. The results must not be written to.
        """
        results = program(self.terms, names, self.variant).run([u, w, rivals, *self.coefficients])
        shapes = [(len(one), 1) for one in self.coefficients]
        prey = np.broadcast_shapes((1, 1), np.shape(u), *shapes)
        packs = np.broadcast_shapes(prey, (1, self.packs), np.shape(w), np.shape(rivals))
        return [
            np.broadcast_to(result, prey if name.startswith("prey") else packs)
            for name, result in zip(names, results, strict=True)
        ]

    def highest(self, name: str, *, u: Floats, rivals: Range) -> Floats:
        """A bound on a term at w = 0, over all packs and a range of rivals, in one column."""
        if self.are_alike and rivals[0] is rivals[1]:
            return self.evaluate(name, u=u, rivals=rivals[0])[0][:, :1]
        each = {key: (one.min(1)[:, None], one.max(1)[:, None]) for key, one in self.arrays.items()}
        own = {key for key, one in self.arrays.items() if one.shape[1] > 1}
        first = self.of_packs([0])  # The coefficients of all packs may take places × packs.
        ends = [
            formula.limits(each) if own & formula.names else (values, values)
            for (_, formula), values in zip(
                self.terms.coefficients, first.coefficients, strict=True
            )
        ]
        steps = program(self.terms, (name,), "floored" if self.floored else "full")
        return np.broadcast_to(steps.bounds([(u, u), (0.0, 0.0), rivals, *ends])[0][1], u.shape)

    def rivals(self, packs: Floats) -> Floats:
        """Σ_{j≠i} a_ij w_j."""
        if isinstance(self.rivalry, np.ndarray):
            return mixed(packs, self.rivalry_matrix.mT)
        return self.rivalry * (packs.sum(axis=1, keepdims=True) - packs)

    def at_state(self, densities: Floats, *names: str) -> list[Floats]:
        u, w = densities[:, :1], densities[:, 1:]
        return self.evaluate(*names, u=u, w=w, rivals=self.rivals(w))

    def per_capita(self, densities: Floats) -> Floats:
        """The growth rates g, such that the reaction is g times the densities."""
        u, w = densities[:, :1], densities[:, 1:]
        prey, response, packs = self.at_state(densities, "prey_growth", "response", "pack_growth")
        attack = response / np.where(u == 0, 1.0, u)
        if not u.all():
            attack = np.where(u == 0, self.at_state(densities, "response/u")[0], attack)
        return np.hstack([prey - (attack * w).sum(axis=1, keepdims=True), packs])

    def slopes(self, densities: Floats) -> Slopes:
        u, w = densities[:, :1], densities[:, 1:]
        g, g_u, f, f_u, f_w, f_r, h, h_u, h_w, h_r = self.at_state(densities, *SLOPES)
        prey = g + u * g_u - (f_u * w).sum(axis=1, keepdims=True)
        eaten = f + w * f_w
        if f_r.any():
            eaten += mixed(w * f_r, self.rivalry_matrix)
        return Slopes(np.hstack([prey, h + w * h_w]), eaten, w * h_u, -w * h_r)

    def jacobian(self, densities: Floats) -> Floats:
        """The derivative of the reaction at each place, of shape (places, 1 + n, 1 + n)."""
        own, eaten, fed, threat = self.slopes(densities)
        fields = np.arange(1 + self.packs)
        blocks = np.empty((len(own), len(fields), len(fields)))
        blocks[:, 0, 1:], blocks[:, 1:, 0] = -eaten, fed
        blocks[:, 1:, 1:] = -threat[:, :, None] * self.rivalry_matrix
        blocks[:, fields, fields] = own
        return blocks


SLOPES = (
    *("prey_growth", "prey_growth/u"),
    *("response", "response/u", "response/w", "response/rivals"),
    *("pack_growth", "pack_growth/u", "pack_growth/w", "pack_growth/rivals"),
)
