"""What a census averages over time, and whether a series still has a trend."""

import math

import numpy as np

from fem_territory.analysis.owner import living, owner
from fem_territory.analysis.partition import Partition
from fem_territory.domain.state import State
from fem_territory.runtime.arrays import Floats

BORDER_SHARE = 0.8
"""On a border, no pack makes up more than this share of the predators."""

REFUGE_SHARE = 0.75
"""In a refuge, predators are below this share of their mean density, and prey above theirs."""

_EMPTY = 1e-3  # Of the predators' mean density. Far tails that meet below it draw no border.
_UNUSED = 0.01  # Of the density ∫ w² / ∫ w at which a predator typically lives.
_BATCHES, _SIGMAS, _WIDEST = 5, 2.5, 0.1


def places(state: State) -> Floats:
    """Two rows: whether each node is on a border, and whether it is in a prey refuge."""
    alive, densest = np.flatnonzero(living(state)), np.zeros(len(state.nodes))
    for pack in alive.tolist():
        nodes, density = state.entries(pack)
        densest[nodes] = np.maximum(densest[nodes], density)
    means = state.totals / state.nodes.mesh.area
    predators, usual = state.predators, means[1:].sum()
    border = (densest < BORDER_SHARE * predators) & (predators > _EMPTY * usual)
    if len(seams := state.nodes.mesh.seams):  # Across a barrier, rivals meet without mixing.
        corners = state.nodes.cells[seams]
        held = (predators[corners] > _EMPTY * usual).all(axis=1)
        border[corners[held & (np.ptp(owner(state)[corners], axis=1) > 0)]] = True
    refuge = (predators < REFUGE_SHARE * usual) & (state.prey > means[0])
    return np.array([border, refuge], float) * bool(len(alive))


def territory_sizes(state: State) -> Floats:
    """The ground of each living pack. One that is dying among its rivals has none.

    Ground that only far tails reach is nobody's.
    """
    weights, shares = state.nodes.weights, state.predators / (state.predators.max() or 1.0)
    used = shares * (weights @ shares) >= _UNUSED * (weights @ shares**2)
    sizes = np.bincount(Partition(state).labels + 1, weights * used, 1 + len(state.names))
    return sizes[1:][living(state)].astype(float)


def means_between(times: Floats, values: Floats, edges: Floats) -> Floats:
    """The mean over time between each two edges, by the trapezoid rule."""
    sums = np.append(0.0, np.cumsum(np.diff(times) * (values[1:] + values[:-1]) / 2))
    return np.diff(np.interp(edges, times, sums)) / np.diff(edges)


def agree(times: Floats, values: Floats, edges: Floats, slack: float) -> bool:
    """Whether the means between three edges differ by no more than noise, or a share ``slack``.

    The noise is read from the steps between the means of short batches, after taking out the mean
    step, so that a trend does not pass for noise. No noise excuses a gap of a tenth.
    """
    first, second = means_between(times, values, edges)
    batches = means_between(times, values, np.linspace(edges[0], edges[2], 2 * _BATCHES + 1))
    noise = math.sqrt(np.var(np.diff(batches), ddof=1) / _BATCHES)
    level = (first + second) / 2
    return bool(abs(second - first) <= np.clip(_SIGMAS * noise, slack * level, _WIDEST * level))
