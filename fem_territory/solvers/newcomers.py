"""How a pack would fare where it is absent, which says whether it is right to leave it out."""

import numpy as np

from fem_territory.fem.layout import together
from fem_territory.fem.problem import Problem
from fem_territory.model.rates import Rates
from fem_territory.runtime.arrays import Floats, Indices

_BLOCK = 500_000  # Entries of an array of nodes × packs.


def best_growth(problem: Problem, y: Floats, floor: float | Floats) -> Floats:
    """At each node, the highest growth per head that a trace of any pack would have.

    Where that is below the floor, an upper bound may be given. It is −∞ where packs are held at 0.
    """
    rates, u, packs = problem.equations.coefficients.pack_rates, y[:, :1], y[:, 1:]
    labels = np.broadcast_to(
        np.maximum(problem.layout.each(np.arange(-1, rates.packs)), 0), y.shape
    )
    if isinstance(rates.rivalry, np.ndarray):
        others = np.ma.masked_array(rates.rivalry, np.eye(rates.packs, dtype=bool))
        ends = (end(axis=0).filled(0.0)[labels[:, 1:]] for end in (others.min, others.max))
        low, high = ((end * packs).sum(axis=1, keepdims=True) for end in ends)
    else:
        low = high = rates.rivalry * together(y)[:, None]
    best = rates.highest("pack_growth", u=u, rivals=(low, high))[:, 0].copy()
    if (held := problem.coefficients.held) is not None:
        best[held[:, 1]] = -np.inf
    if low is not high or not rates.are_alike:
        doubtful = np.flatnonzero(best > floor)
        for rows in np.array_split(doubtful, 1 + len(doubtful) * rates.packs // _BLOCK):
            rivals = high[rows] if low is high else _rivals(rates, labels[rows], y[rows])
            found = rates.at_places(rows).evaluate("pack_growth", u=u[rows], rivals=rivals)[0]
            best[rows] = found.max(axis=1)
    return best


def _rivals(rates: Rates, labels: Indices, y: Floats) -> Floats:
    """Σ_j a_ij w_j for every pack i, over the packs j in the slots."""
    harm = rates.rivalry_matrix.T
    return sum(
        (harm[labels[:, slot]] * y[:, [slot]] for slot in range(1, y.shape[1])), np.zeros((1, 1))
    )
