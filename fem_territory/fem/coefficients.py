"""The part of a habitat that one rank needs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from fem_territory.domain.mesh import Nodes
from fem_territory.fem.space import Space
from fem_territory.habitat.habitat import Habitat, Season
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
        points, corners: the places of the nodes, and of those of each cell, if seasons need them.
    """

    rates: Rates
    varying: frozenset[str]
    diffusion: tuple[float | Floats, ...]
    leaks: tuple[tuple[Floats, Indices], ...]
    held: NDArray[np.bool_] | None
    taxis: Mapping[str, tuple[float | Floats, ...]] = field(default_factory=dict)
    seasons: tuple[Season, ...] = ()
    points: Floats = field(default_factory=lambda: np.zeros((0, 1)))
    corners: Floats = field(default_factory=lambda: np.zeros((0, 0, 1)))

    @property
    def motion_has_seasons(self) -> bool:
        return any(season.name in ("diffusion", *self.taxis) for season in self.seasons)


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
        motion = (one for each in (habitat.diffusion, *habitat.taxis.values()) for one in each)
        whole_fields = {id(one): one for one in motion}
        cut = {key: d[cells] if isinstance(d, np.ndarray) else d for key, d in whole_fields.items()}
        leaks = []
        for kind in kinds:
            facets = whole.mesh.boundary[(leak == kind).all(axis=1)]
            local = np.full(len(whole.cells), -1)
            local[cells] = np.arange(len(cells))
            facets[:, 0] = local[facets[:, 0]]
            leaks.append((kind, facets[facets[:, 0] >= 0].astype(np.int32)))
        found = Coefficients(
            rates.at_places(nodes),
            varying,
            tuple(cut[id(d)] for d in habitat.diffusion),
            tuple(leaks),
            None if held is None else held[nodes],
            {kind: tuple(cut[id(one)] for one in each) for kind, each in habitat.taxis.items()},
            habitat.seasons,
        )
        if found.motion_has_seasons:
            found = replace(found, corners=whole.points[whole.cells[cells]])
        return replace(found, points=whole.points[nodes]) if found.seasons else found

    return space.deal(part)
