"""Quadratic elements hold no fence.

Their mass matrix couples the nodes of a cell even where nothing diffuses. The trace of a population
that passes is harmless where it lives already, and founds a new one where it does not.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from fem_territory.domain.mesh import Nodes
from fem_territory.habitat.evaluated import place
from fem_territory.runtime.arrays import Floats, Indices


def seepage_notes(
    nodes: Nodes, diffusion: Sequence[float | Floats], densities: Floats
) -> tuple[str, ...]:
    """A warning if only zero diffusion keeps a population off ground where it starts absent."""
    for field, (values, start) in enumerate(zip(diffusion, densities.T, strict=True)):
        live = np.broadcast_to(values, nodes.cells.shape).any(axis=1)
        if live.all() or start.all():
            continue
        barred = _reached(nodes.cells, start > 0) & ~_reached(nodes.cells[live], start > 0)
        if len(places := nodes.points[barred]):
            return (
                f"{'packs' if field else 'prey'}.diffusion: with domain.degree = 2, animals leak "
                "into and across ground of zero diffusion, however thin or wide, and so reach "
                f"{place(places[len(places) // 2])}. Use degree = 1, or cut the barrier out.",
            )
    return ()


def _reached(cells: Indices, sources: np.ndarray) -> np.ndarray:
    """The nodes that these cells join to a source."""
    ends = cells.ravel(), np.roll(cells, 1, axis=1).ravel()
    links = coo_array((np.ones(cells.size, dtype=bool), ends), shape=(len(sources),) * 2)
    part = connected_components(links, directed=False)[1]
    return np.isin(part, part[sources])
