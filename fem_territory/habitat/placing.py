"""The starting densities, from centres, from fixes or as they are given."""

from dataclasses import replace

import numpy as np

from fem_territory.domain.mesh import Nodes
from fem_territory.habitat.centres import TiledShares, lost_starts, share_out
from fem_territory.habitat.evaluated import Evaluated, place
from fem_territory.habitat.roster import Roster
from fem_territory.habitat.sparse_start import Initial, Shares, sparse_start
from fem_territory.habitat.tiles import Densities, tiles
from fem_territory.runtime.arrays import Floats

_TILE = 512


def place_packs(
    nodes: Nodes, roster: Roster, spread: float, prey: float | Floats, initial: Initial, cut: float
) -> Evaluated:
    """Its values are the `Densities`, which are sparse if ``cut`` is above 0."""
    count, centres = len(roster.names), roster.centres
    placed = Evaluated([(slice(None), np.ones(len(nodes)))] * count, roster.notes)
    if roster.fixes is not None:
        placed = roster.fixes.share_out(nodes, everywhere=not cut)
    densities: Densities
    if cut:
        parts = tiles(nodes.points, _TILE)
        shares: Shares = lambda pack, _: placed.values[pack]  # noqa: E731
        if centres is not None:
            shares = TiledShares(nodes.points, centres, spread, parts, cut)
            peaks = shares.peaks
        densities = sparse_start(np.full(len(nodes), prey), count, shares, initial, parts, cut)
    else:
        densities = np.empty((len(nodes), 1 + count))
        densities[:, 0] = prey
        if centres is None:
            for pack, (_, values) in enumerate(placed.values):
                densities[:, 1 + pack] = values
        else:
            share_out(nodes.points, centres, spread, densities[:, 1:])
            peaks = densities[:, 1:].max(axis=0)
        for pack in range(count):
            densities[:, 1 + pack] *= initial(pack)[0]
    notes = placed.notes
    if centres is not None and (lost := lost_starts(centres, spread, peaks, nodes.mesh)):
        notes += (
            f"packs.spread: the start of {roster.names[lost[0]]} about {place(centres[lost[0]])} "
            "is too narrow for the mesh; raise spread, or lower domain.mesh_size.",
        )
    return replace(placed, values=densities, notes=notes)
