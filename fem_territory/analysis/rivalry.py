"""Whether rivals are strong, which the bounds on packs and territories assume.

The bounds are limits as β → ∞, where no pack lives on another's ground. Let pack j be settled
alone, with the density w_j among prey u_j. A few of pack i then decline there at the rate

    δ_ij = β_i a_ij w_j − (f_i(u_j) − l_i).

For equal packs this is (β a_ij − a_ii) w: unless it is positive, any number of them can mix
evenly. Pack j is a strong rival of i if δ_ij is also fast on i's own clock: above its mortality
l_i, or above its best growth f_i(K) − l_i if that is less.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fem_territory.model.rates import Rates
from fem_territory.runtime.arrays import Floats

_WORK = 20_000_000  # Places times pairs of packs. Beyond it, places are sampled.
_HALVINGS = 64
_PREY_RANGE = 1e-70, 1e70  # Holds any ratio of two rates that a scenario may have.


def weak_rivals(rates: Rates) -> NDArray[np.bool_]:
    """Entry (i, j) is whether pack j fails, somewhere, to keep pack i off its ground.

    Packs that starve are left out. A lone pack is set against another like itself.
    """
    rates = _at_some_places(rates)
    count, best = rates.packs, rates.best_growth()
    rivalry = rates.rivalry_matrix
    if count == 1:
        rivalry = np.full((1, 1), 1.0 if np.ndim(rates.rivalry) else rates.rivalry)
    prey, settled = _alone(rates)
    clock = np.minimum(rates.mortality, best)
    weak = np.zeros((count, count), dtype=bool)
    for j in np.flatnonzero(settled.any(axis=0)):
        u, w = prey[:, [j]], settled[:, [j]]
        harm = rates.aggression * rivalry[:, j]
        decline = harm * w - (rates.attack(u) * u - rates.mortality)
        # At the fringe of its range a pack is too sparse to hold off anyone, and holds no ground.
        at_home = w >= w[w > 0].mean() / 2
        fails = at_home & (decline <= clock) | (w > 0) & (harm <= rates.crowding[:, [j]])
        weak[:, j] = (fails & (best > 0)).any(axis=0)
    return weak if count == 1 else weak & ~np.eye(count, dtype=bool)


def _at_some_places(rates: Rates) -> Rates:
    """With the largest K, at as many places as `_WORK` allows and those of each rate's extremes."""
    rates = replace(rates, capacity=rates.capacity.max(keepdims=True))
    arrays = rates.arrays
    if not (varying := {name: array for name, array in arrays.items() if len(array) > 1}):
        return rates
    places = max(map(len, varying.values()))
    stride = 1 + places * rates.packs * max(rates.packs, _HALVINGS) // _WORK
    extremes = [
        pick(array, axis=0) for array in varying.values() for pick in (np.argmin, np.argmax)
    ]
    rows = np.unique(np.concatenate([np.arange(0, places, stride), *extremes]))
    return rates.at_places(rows)


def _alone(rates: Rates) -> tuple[Floats, Floats]:
    """u_j and w_j, for each place and pack, by bisection of log u. w is 0 where a pack starves."""

    def fed(u: Floats) -> Floats:
        """The density of the pack that holds the prey at u."""
        return (rates.growth - rates.prey_crowding * u) / rates.attack(u)

    def surplus(u: Floats) -> Floats:
        return rates.attack(u) * u - rates.mortality

    low, high = np.full((1, 1), _PREY_RANGE[0]), np.minimum(rates.capacity, _PREY_RANGE[1])
    with np.errstate(all="ignore"):
        for _ in range(_HALVINGS):
            middle = np.sqrt(low * high)
            above = surplus(middle) > rates.crowding * fed(middle)
            low, high = np.where(above, low, middle), np.where(above, middle, high)
        # Prey with K = ∞ may escape a crowded pack, which then has all that it can eat.
        density = np.where(high == _PREY_RANGE[1], surplus(high) / rates.crowding, fed(low))
    return high, np.where((rates.best_growth() > 0) & (density > 0), density, 0.0)
