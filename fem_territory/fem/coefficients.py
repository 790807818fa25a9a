"""The part of a habitat that one rank needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fem_territory.domain.mesh import Nodes
from fem_territory.fem.space import Space
from fem_territory.habitat.habitat import Habitat
from fem_territory.model.rates import Rates
from fem_territory.runtime.arrays import Floats, Indices


@dataclass(frozen=True, eq=False)
class Coefficients:
    """Rates on this rank's nodes, diffusion on its cells, and its share of the edge.

    Attributes:
        varying: the names of the rates that vary in space.
        leaks: for each kind of leaky edge in the whole region, κ for (prey, packs) and this
            rank's facets of that kind as rows of (cell, facet within the cell).
        held: which densities are held at 0, by an absorbing edge or K = 0; None if none is.
        taxis, seasons: as in `Habitat`.
    """

    rates: Rates
    varying: frozenset[str]
    diffusion: tuple[float | Floats, ...]
    leaks: tuple[tuple[Floats, Indices], ...]
    held: NDArray[np.bool_] | None
    taxis: Mapping[str, tuple[float | Floats, ...]] = field(default_factory=dict)
    seasons: tuple[Any, ...] = ()


def held_at_zero(nodes: Nodes, habitat: Habitat) -> NDArray[np.bool_] | None:
    absorbing, barren = np.isinf(habitat.leak), habitat.rates.capacity[:, 0] == 0
    if not absorbing.any() and not barren.any():
        return None
    held = np.zeros((len(nodes), 1 + habitat.rates.packs), bool)
    held[:, 0] = barren
    held[nodes.boundary_nodes[absorbing[:, 0]], 0] = True
    held[nodes.boundary_nodes[absorbing[:, 1]], 1:] = True
    return held


def share_out(space: Space, habitat: Habitat | None) -> Coefficients:
    """Give each rank its part of the habitat that rank 0 holds."""
    if habitat is None:
        return space.deal(lambda *_: None)  # type: ignore[return-value]
    whole, rates = space.whole, habitat.rates
    held = held_at_zero(whole, habitat)
    varying = frozenset(name for name, values in rates.arrays.items() if len(values) > 1)
    leak = np.where(np.isinf(habitat.leak), 0.0, habitat.leak)
    kinds = np.unique(leak[leak.any(axis=1)], axis=0) if leak.any() else ()

    def part(nodes: Indices, cells: Indices) -> Coefficients:
        cut = {id(d): d[cells] if isinstance(d, np.ndarray) else d for d in habitat.diffusion}
        leaks = []
        for kind in kinds:
            facets = whole.mesh.boundary[(leak == kind).all(axis=1)]
            local = np.full(len(whole.cells), -1)
            local[cells] = np.arange(len(cells))
            facets[:, 0] = local[facets[:, 0]]
            leaks.append((kind, facets[facets[:, 0] >= 0].astype(np.int32)))
        return Coefficients(
            rates.at_places(nodes),
            varying,
            tuple(cut[id(d)] for d in habitat.diffusion),
            tuple(leaks),
            None if held is None else held[nodes],
        )

    return space.deal(part)
