"""The coefficients of the equations on a whole mesh."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from fem_territory.model import Floats, Rates


@dataclass(frozen=True, eq=False)
class Habitat:
    """A scenario's rates and edges as arrays over `Nodes`.

    Attributes:
        rates: the reaction rates, by node where they vary.
        diffusion: for the prey and then each pack, a number, or values in the shape of
            ``Nodes.cells``. These may jump between cells. Packs that share a field share the array.
        leak: κ on each row of ``Mesh.boundary``, in two columns: prey, packs. ∞ is absorbing.
        names: one for each pack.
        notes: rules that were applied, in sentences for the user.
        facts: the same as numbers, for the summary.
    """

    rates: Rates
    diffusion: tuple[float | Floats, ...]
    leak: Floats
    names: tuple[str, ...]
    notes: tuple[str, ...] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
