"""Which packs are alive, and which of them is the densest at each node."""

import numpy as np
from numpy.typing import NDArray

from fem_territory.domain.state import State
from fem_territory.model import Indices

LEAST_SHARE = 1e-6
"""A living pack's total exceeds this share of the largest pack's."""

LEAST_DENSITY = 1e-8
"""In a run, a living pack exceeds this density somewhere, so that the last pack can die too.

A steady state needs no such floor, whatever its units: its dead packs are exactly 0.
"""

TIE = 1e-9
"""Densities that differ by a smaller share are equal, so that round-off draws no borders."""


def living(state: State) -> NDArray[np.bool_]:
    """Whether each pack is alive, by `LEAST_SHARE` and `LEAST_DENSITY`."""
    totals, floor = state.totals[1:], 0.0 if state.time is None else LEAST_DENSITY
    return (totals > LEAST_SHARE * totals.max()) & (state.packs.max(axis=0) > floor)


def owner(state: State) -> Indices:
    """The densest living pack at each node; −1 where none is present or the densest are tied."""
    found = np.full(len(state.densities), -1, dtype=np.int32)
    most = np.zeros(len(found))
    for pack in np.flatnonzero(living(state)):
        density = np.ascontiguousarray(state.packs[:, pack])
        found[density >= most * (1 - TIE)] = -1
        found[density * (1 - TIE) > most] = pack
        np.maximum(most, density, out=most)
    return found
