"""A start that lists each pack only where it is present, built one pack at a time."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array

from fem_territory.habitat.tiles import Rows
from fem_territory.runtime import limits
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError

type Shares = Callable[[int, Floats], tuple[Rows, Floats]]
"""Some nodes, and a pack's share at each. A tile may be left out if no share in it exceeds the
value given for that tile."""

type Initial = Callable[[int], tuple[float | Floats, float]]
"""What multiplies a pack's shares, and its highest value."""

_CORE = 0.01


def check_entries(entries: int, packs: int, nodes: int) -> None:
    if entries > limits.UNKNOWNS:
        raise InputError(
            f"packs: {packs:,} packs on {nodes:,} nodes overlap in over {limits.UNKNOWNS:,} "
            "unknowns; start each in a smaller range (packs.spread), or raise domain.mesh_size"
        )


def sparse_start(
    prey: Floats, count: int, shares: Shares, initial: Initial, tiles: list[Indices], cut: float
) -> csc_array:
    """Keeps w_i(x) if it exceeds ``cut`` times the lesser of Σ_j w_j(x) and the peak of w_i.

    The cores of the packs give lower bounds on both, and those tell how far to follow each tail.
    """
    nodes = np.arange(len(prey), dtype=np.int32)

    def column(pack: int, factor: float | Floats, least: Floats) -> tuple[Indices, Floats]:
        rows, values = shares(pack, least)
        return nodes[rows], values * (factor[rows] if isinstance(factor, np.ndarray) else factor)

    totals, tops, entries = np.zeros(len(nodes)), np.zeros(count), len(nodes)
    for pack in range(count):
        rows, values = column(pack, initial(pack)[0], np.full(len(tiles), _CORE))
        totals[rows] += values
        tops[pack] = values.max(initial=0.0)
        entries += int(np.count_nonzero(values > cut * tops[pack]))
        check_entries(entries, count, len(nodes))

    def present(rows: Indices, values: Floats, totals: Floats) -> tuple[Indices, Floats]:
        kept = values > cut * np.minimum(totals[rows], values.max(initial=0.0))
        return rows[kept], values[kept]

    lowest = np.array([totals[tile].min() for tile in tiles])
    found, exact, entries = [], np.zeros(len(nodes)), len(nodes)
    for pack in range(count):
        factor, most = initial(pack)
        least = cut * np.minimum(lowest, tops[pack]) / most if most else np.ones(len(tiles))
        rows, values = present(*column(pack, factor, least), totals)
        exact[rows] += values
        found.append((rows, values))
        check_entries(entries := entries + len(rows), count, len(nodes))
    for pack, one in enumerate(found):
        found[pack] = present(*one, exact)
    indices, data = zip((nodes[prey > 0], prey[prey > 0]), *found, strict=True)
    starts = np.cumsum([0, *map(len, indices)], dtype=np.int32)
    start = csc_array(
        (np.concatenate(data), np.concatenate(indices), starts), shape=(len(nodes), 1 + count)
    )
    start.sort_indices()
    return start
