"""The coefficients of the equations on a whole mesh."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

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

    @property
    def notes(self) -> tuple[str, ...]:
        """All that there is to tell the user."""
        return self.applied + found_by(self.searches)


def found_by(searches: tuple[Search, ...]) -> tuple[str, ...]:
    return tuple(note for search in searches for note in search())
