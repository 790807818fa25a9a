"""The part of a habitat that one rank needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fem_territory.domain.mesh import Nodes
from fem_territory.fem.layout import Layout
from fem_territory.fem.space import Space
from fem_territory.habitat.crossings import Crossings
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
        held: which densities are held at 0, by an absorbing edge, K = 0 or a moat; None if none
            is. Until they are `laid_out`, one column serves all packs.
        taxis, seasons: as in `Habitat`.
        points, corners: the places of the nodes, and of those of each cell, if seasons need them.
        shared: the `layout` and `pack_rates`, if packs share slots. ``rates`` and ``held`` then
            have a column for each slot, while diffusion and taxis still list the fields.
        crossings, ground: with barriers, all of their crossings, and which of this rank's cells
            are no seams.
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
    shared: tuple[Layout, Rates] | None = None
    crossings: Crossings | None = None
    ground: NDArray[np.bool_] | None = None

    @property
    def layout(self) -> Layout:
        return self.shared[0] if self.shared else Layout(len(self.diffusion))

    @property
    def pack_rates(self) -> Rates:
        """With a column for each pack."""
        return self.shared[1] if self.shared else self.rates

    def laid_out(self, layout: Layout) -> Self:
        """For the equations, from those of `share_out`."""
        held = layout.moat
        if self.held is not None:
            edges = self.held[:, np.minimum(np.arange(layout.slots), 1)]
            held = edges if held is None else edges | held
        shared = (layout, self.rates) if layout.shared else None
        return replace(self, held=held, shared=shared).with_rates(self.rates)

    def with_rates(self, pack_rates: Rates) -> Self:
        zones, table = self.layout.zones
        if zones is None:
            return replace(self, rates=pack_rates)
        # A slot of no pack holds 0, for which any pack's rates will do.
        rates = pack_rates.in_zones(zones, np.maximum(table[:, 1:] - 1, 0))
        return replace(self, rates=rates, shared=(self.layout, pack_rates))

    @property
    def packs_move_alike(self) -> bool:
        """The same on every rank, as equal fields are one array."""
        taxis = (each for kind, each in self.taxis.items() if kind != "predator_taxis")
        return all(are_one(each) for each in (self.diffusion[1:], *taxis))

    @property
    def motion_has_seasons(self) -> bool:
        return any(season.name in ("diffusion", *self.taxis) for season in self.seasons)


def are_one(sources: Sequence[float | Floats]) -> bool:
    return len({(id(one),) if isinstance(one, np.ndarray) else one for one in sources}) == 1


def held_at_zero(nodes: Nodes, habitat: Habitat) -> NDArray[np.bool_] | None:
    absorbing, barren = np.isinf(habitat.leak), habitat.rates.capacity[:, 0] == 0
    if not absorbing.any() and not barren.any():
        return None
    held = np.zeros((len(nodes), 2), bool)
    held[:, 0] = barren
    held[nodes.boundary_nodes[absorbing[:, 0]], 0] = True
    held[nodes.boundary_nodes[absorbing[:, 1]], 1] = True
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
        if habitat.crossings:
            found = replace(found, crossings=habitat.crossings, ground=whole.mesh.ground[cells])
        if found.motion_has_seasons:
            found = replace(found, corners=whole.points[whole.cells[cells]])
        return replace(found, points=whole.points[nodes]) if found.seasons else found

    return space.deal(part)
