"""Quadratic elements hold no fence.

Their mass matrix couples the nodes of a cell even where nothing diffuses. The trace of a population
that passes is harmless where it lives already, and founds a new one where it does not.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy.sparse import coo_array, csc_array
from scipy.sparse.csgraph import connected_components

from fem_territory.domain.mesh import Nodes
from fem_territory.habitat.evaluated import place
from fem_territory.habitat.tiles import Densities
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.scenario.sections import FEW_PACKS


def seepage_notes(
    nodes: Nodes, diffusion: Sequence[float | Floats], densities: Densities
) -> tuple[str, ...]:
    """A warning if only zero diffusion keeps a population off ground where it starts absent."""
    distinct = {id(values): values for values in diffusion}
    if all(np.all(values) for values in distinct.values()):
        return ()
    present, islands = csc_array(densities > 0), _parts(nodes.cells, len(nodes))

    @lru_cache(maxsize=FEW_PACKS)
    def pens(key: int) -> tuple[Indices, Indices]:
        """The pen of each node, and the number of pens on each island."""
        live = np.broadcast_to(distinct[key], nodes.cells.shape).any(axis=1)
        pen = _parts(nodes.cells[live], len(nodes))
        return pen, np.bincount(islands[np.unique(pen, return_index=True)[1]])

    for field, values in enumerate(diffusion):
        if isinstance(values, float) and values:
            continue
        pen, counts = pens(id(values))
        sources = present.indices[present.indptr[field] : present.indptr[field + 1]]
        if len(np.unique(pen[sources])) < counts[np.unique(islands[sources])].sum():
            places = nodes.points[np.isin(islands, islands[sources]) & ~np.isin(pen, pen[sources])]
            return (
                f"{'packs' if field else 'prey'}.diffusion: with domain.degree = 2, animals leak "
                "into and across ground of zero diffusion, however thin or wide, and so reach "
                f"{place(places[len(places) // 2])}. Use degree = 1, or cut the barrier out.",
            )
    return ()


def _parts(cells: Indices, size: int) -> Indices:
    """A label for each node, alike for those that these cells join."""
    ends = cells.ravel(), np.roll(cells, 1, axis=1).ravel()
    links = coo_array((np.ones(cells.size, dtype=bool), ends), shape=(size, size))
    return connected_components(links, directed=False)[1]
