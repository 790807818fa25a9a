"""How a pack would fare where it is absent, which says whether it is right to leave it out."""

from typing import Any

import numpy as np

from fem_territory.fem.layout import together
from fem_territory.fem.problem import Problem
from fem_territory.runtime.arrays import Floats

_BLOCK = 500_000  # Entries of an array of nodes × packs.


def rivalry_to(problem: Problem, pack: int) -> Floats:
    """The a_ij by which one pack i suffers from each field j."""
    rivalry = problem.coefficients.rates.rivalry
    row = np.zeros(problem.fields)
    row[1:] = rivalry[pack] if isinstance(rivalry, np.ndarray) else rivalry
    row[1 + pack] = 0.0
    return row


def growth_of(problem: Problem, y: Floats, pack: int, rivalry: Floats, w: Any = 0.0) -> Floats:
    """At each node, the growth per head of a pack at the density w, given its `rivalry_to`."""
    rivals = (y * problem.layout.each(rivalry)).sum(axis=1, keepdims=True)
    rates = problem.coefficients.rates.of_packs([pack])
    return rates.evaluate("pack_growth", u=y[:, :1], w=w, rivals=rivals)[0][:, 0]


def best_growth(problem: Problem, y: Floats, floor: float | Floats) -> Floats:
    """At each node, the highest growth per head that a trace of any pack would have.

    Where that is below the floor, an upper bound may be given. It is −∞ where packs are held at 0.
    A pack is no trace where it lives, so there it is taken to be its own rival.
    """
    rates, u, packs = problem.equations.coefficients.pack_rates, y[:, :1], y[:, 1:]
    harm = None
    if isinstance(rates.rivalry, np.ndarray):
        owners = np.broadcast_to(problem.layout.each(np.arange(-1, rates.packs)), y.shape)[:, 1:]
        harm = rates.rivalry.T.copy()
        np.fill_diagonal(harm, harm.max())
        ends = (harm.min(axis=1)[owners], harm.max())
        low, high = ((end * packs).sum(axis=1, keepdims=True) for end in ends)
    else:
        low = high = rates.rivalry * together(y)[:, None]
    best = rates.highest("pack_growth", u=u, rivals=(low, high))[:, 0].copy()
    if (held := problem.coefficients.held) is not None:
        best[held[:, 1]] = -np.inf
    if harm is not None or not rates.are_alike:
        doubtful = np.flatnonzero(best > floor)
        for rows in np.array_split(doubtful, 1 + len(doubtful) * rates.packs // _BLOCK):
            rivals = high[rows]
            if harm is not None:
                rivals = problem.layout.at_nodes(rows).sparse(y[rows])[:, 1:] @ harm
            found = rates.at_places(rows).evaluate("pack_growth", u=u[rows], rivals=rivals)[0]
            best[rows] = found.max(axis=1)
    return best
