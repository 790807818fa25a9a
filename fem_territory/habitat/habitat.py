"""The coefficients of the equations on a whole mesh."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from fem_territory.habitat.crossings import Crossings
from fem_territory.model.formula import Formula
from fem_territory.model.rates import Rates
from fem_territory.runtime.arrays import Floats

type Search = Callable[[], tuple[str, ...]]
"""Gives notes on what is too narrow for the mesh. It does its work once, when first asked."""


class Season(NamedTuple):
    """A formula in t, for some columns of one of the `Rates.arrays`, or some fields of "diffusion"
    or of a kind of taxis.
    """

    key: str
    name: str
    columns: range
    formula: Formula


@dataclass(frozen=True, eq=False)
class Habitat:
    """A scenario's rates and edges as arrays over `Nodes`.

    Attributes:
        rates: the reaction rates, by node where they vary.
        diffusion: for the prey and then each pack, a number, or values in the shape of
            ``Nodes.cells``. These may jump between cells. Packs that share a field share the array.
        leak: κ on each row of ``Mesh.boundary``, in two columns: prey, packs. ∞ is absorbing.
        names: one for each pack.
        applied: rules that were applied, in sentences for the user.
        facts: the same as numbers, for the summary.
        taxis: by key, for the kinds that are not 0 everywhere, a field like those of ``diffusion``
            for the prey, or for each pack.
        seasons: the formulas that change with t. All other attributes hold their values at t = 0.
        searches: put off until `notes` is read, which a continuation does only at its ends.
        crossings: those of the barriers, if there are any.
    """

    rates: Rates
    diffusion: tuple[float | Floats, ...]
    leak: Floats
    names: tuple[str, ...]
    applied: tuple[str, ...] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
    searches: tuple[Search, ...] = ()
    taxis: Mapping[str, tuple[float | Floats, ...]] = field(default_factory=dict)
    seasons: tuple[Season, ...] = ()
    crossings: Crossings | None = None

    @property
    def notes(self) -> tuple[str, ...]:
        """All that there is to tell the user."""
        return self.applied + found_by(self.searches)

    def descended(self, founders: Mapping[str, int]) -> Self:
        """With packs of these names, each like one of the present packs.

        Two of one founder harm each other as much as the others harm it on average.
        """
        packs, count = list(founders.values()), len(self.names)
        rates = self.rates.of_packs(packs)
        if isinstance(rates.rivalry, np.ndarray):
            kin = np.equal.outer(packs, packs) & ~np.eye(len(packs), dtype=bool)
            usual = np.sum(self.rates.rivalry, axis=1) / (count - 1) if count > 1 else np.ones(1)
            rates = replace(rates, rivalry=np.where(kin, usual[packs, None], rates.rivalry))

        def inherited(season: Season) -> list[Season]:
            first = int(season.name == "diffusion")
            if not season.key.startswith("packs."):
                return [season]
            if len(season.columns) == count:
                return [season._replace(columns=range(first, first + len(packs)))]
            heirs = (k for k, pack in enumerate(packs, first) if first + pack in season.columns)
            return [season._replace(columns=range(k, k + 1)) for k in heirs]

        return replace(
            self,
            rates=rates,
            diffusion=(self.diffusion[0], *(self.diffusion[1 + pack] for pack in packs)),
            names=tuple(founders),
            taxis={
                kind: each if kind == "predator_taxis" else tuple(each[pack] for pack in packs)
                for kind, each in self.taxis.items()
            },
            seasons=tuple(one for season in self.seasons for one in inherited(season)),
        )


def found_by(searches: tuple[Search, ...]) -> tuple[str, ...]:
    return tuple(note for search in searches for note in search())
