"""Whether rivals are strong, which the bounds on packs and territories assume.

The bounds are limits as β → ∞, where no pack lives on another's ground. Let pack j be settled
alone, with the density w_j among prey u_j. A few of pack i then decline there at the rate

    δ_ij = −pack_growth_i(u_j, 0, a_ij w_j).

For equal packs with the paper's terms this is (β a_ij − a_ii) w: unless it is positive, any number
of them can mix evenly. Pack j is a strong rival of i if δ_ij is also fast on i's own clock: above
its death rate without food, or above its best growth if that is less.
"""

from collections import Counter

import numpy as np

from fem_territory.model.balances import balance_near, balances
from fem_territory.model.ceilings import Best, cases, few_places
from fem_territory.model.rates import Rates
from fem_territory.runtime.arrays import Floats, Indices

_WORK = 20_000_000  # Places times pairs of packs. Beyond it, places are sampled.
_NEWTON, _SEARCHES = 1000, 8  # The work of one state alone, in pairs; full searches for one.
_RICHEST = 1e40  # For K = ∞, so that prey which escapes a crowded pack has a balance too.


def rivalry_of(rates: Rates, victims: Indices, rivals: Indices | int) -> Floats:
    """a_ij, which is 0 within a pack."""
    if isinstance(rates.rivalry, np.ndarray):
        return rates.rivalry[victims, rivals]
    return rates.rivalry * (victims != rivals)


def weak_rivals(rates: Rates, best: Best) -> tuple[Indices, Indices]:
    """For each pack, the first rival that fails, somewhere, to keep it off its ground; or −1.

    Then the first of which this cannot be told, since it has no state alone. Packs that starve are
    left out. A lone pack is set against another like itself.
    """
    count = rates.packs
    rates = rates.changed({"capacity": np.minimum(rates.capacity.max(keepdims=True), _RICHEST)})
    spread = max(_WORK // (count * max(count, _NEWTON)), 1)
    rates = rates.at_places(np.unique(few_places(rates, spread)))
    packs = np.arange(count)

    def growth(u: Floats | float, w: Floats | float = 0.0, rivals: Floats | float = 0.0) -> Floats:
        return rates.evaluate("pack_growth", u=u, w=w, rivals=rivals)[0]

    lives = best.growth > 0
    fastest = np.where(lives, growth(*best.state), 0.0)
    prey, settled = _alone(rates, fastest)
    clock = np.minimum(-growth(0.0), fastest).clip(0)
    crowding = growth(prey) - growth(prey, settled)
    weak, untested = np.full((2, count), -1)
    for j in np.flatnonzero(lives & ~settled.any(axis=0))[:2][::-1].tolist():
        untested[lives & ((packs != j) | (count == 1))] = j
    # Under one rivalry, two packs of each kind tell all.
    kinds = np.vstack([prey, settled, crowding, np.ndim(rates.rivalry) * packs]).T
    seen: Counter[bytes] = Counter()
    for j in np.flatnonzero(settled.any(axis=0)).tolist():
        seen[kind := kinds[j].tobytes()] += 1
        if seen[kind] > 2:
            continue
        u, w, rivalry = prey[:, [j]], settled[:, [j]], rivalry_of(rates, packs, j)
        if count == 1:
            rivalry = np.full(1, 1.0 if np.ndim(rates.rivalry) else rates.rivalry)
        decline = -growth(u, rivals=rivalry * w)
        # At the fringe of its range a pack is too sparse to hold off anyone, and holds no ground.
        at_home = w >= w[w > 0].mean() / 2
        fails = at_home & (decline <= clock) | (w > 0) & (decline + growth(u) <= crowding[:, [j]])
        weak[(fails & (fastest > 0)).any(axis=0) & (weak < 0) & ((packs != j) | (count == 1))] = j
    return weak, untested


def _alone(rates: Rates, fastest: Floats) -> tuple[Floats, Floats]:
    """u_j and w_j at each place, in the balance with the least prey; 0 where none is found.

    The balances of a few places and packs are the guesses for all.
    """
    prey, settled, untried = np.zeros(fastest.shape), np.zeros(fastest.shape), fastest > 0
    for _ in range(_SEARCHES):
        if not (lacking := untried & (settled == 0)).any():
            break
        case = np.unravel_index(np.where(lacking, fastest, 0.0).argmax(), fastest.shape)
        untried[case] = False
        for guess in balances(cases(rates, *case)):
            u, w = balance_near(rates, *(np.full(fastest.shape, one) for one in guess))
            new = (settled == 0) & (fastest > 0)
            prey[new], settled[new] = u[new], w[new]
    return prey, settled
