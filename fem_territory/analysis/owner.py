"""Which packs are alive, and which of them is the densest at each node."""

import numpy as np
from numpy.typing import NDArray

from fem_territory.domain.state import State
from fem_territory.runtime.arrays import Floats, Indices

LEAST_SHARE = 1e-6
"""A living pack's total exceeds this share of the largest pack's."""

_NEGLIGIBLE = 1e-8

TIE = 1e-9
"""Densities that differ by a smaller share are equal, so that round-off draws no borders."""


def least_density(telling: Floats, highest: float) -> float:
    """The density at which even the last pack of a run counts as dead.

    It is negligible beside the ``highest`` that any pack has had, and beside those at which packs
    would tell on their prey or on themselves, as r/p and l/a: ``telling`` is `Scales.alone`.
    """
    return _NEGLIGIBLE * float(telling.min(where=telling > 0, initial=highest))


def alive(totals: Floats, peaks: Floats, least: float, margin: float = 1.0) -> NDArray[np.bool_]:
    """Whether each pack passes `LEAST_SHARE` and a `least_density`, both times the margin."""
    return (totals > margin * LEAST_SHARE * totals.max()) & (peaks > margin * least)


def living(state: State) -> NDArray[np.bool_]:
    """Whether each pack is alive. The dead of a steady state are exactly 0."""
    least = 0.0 if state.time is None else state.least_density
    return alive(state.totals[1:], state.highest[1:], least)


def owner(state: State) -> Indices:
    """The densest living pack at each node; −1 where none is present or the densest are tied."""
    found = np.full(len(state.nodes), -1, dtype=np.int32)
    most = np.zeros(len(found))
    for pack in np.flatnonzero(living(state)).tolist():
        nodes, density = state.entries(pack)
        leader, best = found[nodes], most[nodes]
        leader[density >= best * (1 - TIE)] = -1
        leader[density * (1 - TIE) > best] = pack
        found[nodes], most[nodes] = leader, np.maximum(best, density)
    return found
