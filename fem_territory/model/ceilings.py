"""The most prey that can last, and the fastest that a pack can grow, for any terms.

Both are found by sampling the terms over all magnitudes, and refining the best sample. The search
covers a few places, and what it finds is then tried at all. That is exact for monotone terms.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fem_territory.model.batches import by_pack
from fem_territory.model.equations import PAPER
from fem_territory.model.rates import Rates
from fem_territory.runtime.arrays import Floats, Indices

ENDLESS = 1e70
"""Stands for ∞. It holds any ratio of two rates that a scenario may have."""

_FINE = np.append(0.0, np.geomspace(1 / ENDLESS, ENDLESS, 16 * 140 + 1))
_COARSE = np.append(0.0, _FINE[1::64])
_VAST = 1e45  # A term that still rises beyond this density, or below its inverse, has no bound.
_AT_ONCE, _SPREAD, _ROUND_OFF = 64, 8, 1e-12


class Best(NamedTuple):
    """For each pack, its fastest growth per head and the u, w and rivals that give it.

    The growth is ∞ if unlimited prey makes it so, and NaN if it has no bound for another reason.
    """

    growth: Floats
    state: Floats


def cases(rates: Rates, places: Any, packs: Any) -> Rates:
    """One pack, whose rows are the given pairs of a place and a pack."""
    places, packs = (one.ravel() for one in np.broadcast_arrays(places, packs))
    return rates.of_packs([0]).changed(
        {
            name: one[places % len(one), packs % one.shape[1]][:, None]
            for name, one in rates.arrays.items()
        }
    )


def few_places(rates: Rates, spread: int = _SPREAD) -> Indices:
    """In a column for each pack: the places of the extremes of its rates, and some in between."""
    varying = [one for one in rates.arrays.values() if len(one) > 1]
    size = max(map(len, varying), default=1)
    rows = [pick(one, axis=0)[None] for one in varying for pick in (np.argmin, np.argmax)]
    rows.append(np.arange(0, size, 1 + size // spread)[:, None])
    return np.vstack([np.broadcast_to(some, (len(some), rates.packs)) for some in rows])


def prey_ceiling(rates: Rates) -> float:
    """The density above which the prey grows nowhere, as the largest K. It may be 0 or ∞.

    Prey spreads from rich ground to poor, so a local ceiling would bound nothing.
    """
    rates = rates.of_packs([0])
    ceiling = _ceiling(cases(rates, few_places(rates)[:, 0], 0))
    for _ in range(_SPREAD):
        (growth,) = rates.evaluate("prey_growth", u=ceiling * (1 + _ROUND_OFF))
        rising = np.flatnonzero((growth > 0) & (rates.capacity > 0))
        if np.isinf(ceiling) or not len(rising):
            return ceiling
        rising = rising[np.argsort(-growth[rising, 0])]
        ceiling = max(ceiling, _ceiling(cases(rates, rising[:: 1 + len(rising) // _AT_ONCE], 0)))
    return np.inf


def _ceiling(few: Rates) -> float:
    if not (fertile := np.flatnonzero(few.capacity > 0)).size:
        return 0.0
    few, grid = few.at_places(fertile), _FINE[1:]
    growth, slope = few.evaluate("prey_growth", "prey_growth/u", u=grid[:, None, None])

    def last(name: str, low: Floats, high: Floats, places: Indices) -> Floats:
        """Where a term stops being positive."""
        there = few.at_places(places)
        for _ in range(52 * bool(len(places))):
            middle = (low + high) / 2
            below = there.evaluate(name, u=middle[:, None])[0][:, 0] > 0
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return low

    falls, places, _ = np.nonzero((growth[:-1] > 0) & ~(growth[1:] > 0))
    found = [last("prey_growth", grid[falls], grid[falls + 1], places)]
    # With a threshold close to the capacity, all growth may lie between two samples.
    humps, places, _ = np.nonzero((slope[:-1] > 0) & (slope[1:] <= 0) & (growth[1:] <= 0))
    tops = last("prey_growth/u", grid[humps], grid[humps + 1], places)
    kept = few.at_places(places).evaluate("prey_growth", u=tops[:, None])[0][:, 0] > 0
    found.append(last("prey_growth", tops[kept], grid[humps + 1][kept], places[kept]))
    ceiling = float(f"{np.concatenate(found).max(initial=0.0):.14g}")
    # Prey that nowhere declines may stay at whatever it starts with.
    bounded = ceiling < _VAST and (growth[grid > ceiling] < 0).any() and not (growth[-1] > 0).any()
    return ceiling if bounded else np.inf


def best_growth(rates: Rates, ceiling: float) -> Best:
    """The greatest growth per head at any place, any w and rivals, and up to so much prey."""
    fed = ceiling < np.inf and (_greatest(rates, "response", -1, ceiling, ENDLESS).growth > 0).any()
    top = ENDLESS if fed else min(ceiling, ENDLESS)  # Prey that packs feed may pass its ceiling.
    growth, state = _greatest(rates, "pack_growth", 1, 0.0, top)
    deaths = -by_pack(rates, lambda some: some.evaluate("pack_growth", u=0.0)[0].max(axis=0))
    growth = np.where(np.abs(growth) <= _ROUND_OFF * deaths, 0.0, growth)
    unknown = np.isinf(growth) & ((ceiling < np.inf) | state[1:].any(axis=0))
    return Best(np.where(unknown, np.nan, growth), state)


def starving(rates: Rates) -> NDArray[np.bool_]:
    """Whether each pack can grow nowhere, whatever the state that lasts."""
    ceiling = prey_ceiling(rates)

    def grows(some: Rates) -> NDArray[np.bool_]:
        return (some.evaluate("pack_growth", u=min(ceiling, ENDLESS))[0] > 0).any(axis=0)

    # A few places mostly settle it.
    if any(
        by_pack(one, grows).all() for one in (rates.at_places(np.unique(few_places(rates))), rates)
    ):
        return np.zeros(rates.packs, bool)
    return best_growth(rates, ceiling).growth <= 0


def _greatest(rates: Rates, term: str, sign: int, least: float, most: float) -> Best:
    """Of a term times a sign, with u from ``least`` to ``most``; ∞ if it has no bound."""
    best = by_pack(rates, lambda some: _search(some, term, sign, least, most))
    return Best(best[0], best[1:])


def _search(rates: Rates, term: str, sign: int, least: float, most: float) -> Floats:
    places, packs = few_places(rates), np.arange(rates.packs)
    state = np.tile([[most], [0.0], [0.0]], rates.packs)
    found: dict[bytes, Floats] = {}
    # In the paper's terms a pack does best with the most prey, and alone; and it feeds no prey.
    known = all(rates.terms.texts[name] == PAPER[name] for name in ("response", term))
    for _ in range(2):
        places = np.vstack([places, _signed(rates, term, sign)(*state).argmax(axis=0)])
        few = cases(rates, places, packs)
        marks = [row.tobytes() for row in np.hstack(list(few.arrays.values()))]
        new = list({mark: row for row, mark in enumerate(marks) if mark not in found}.values())
        for first in range(0, len(new), _AT_ONCE):
            rows = new[first : first + _AT_ONCE]
            value = _signed(few.at_places(rows), term, sign)
            climbed = _climb(value, len(rows), least, most, search=not known)
            found |= {marks[row]: one for row, one in zip(rows, climbed.T, strict=True)}
        each = np.reshape([found[mark] for mark in marks], (*places.shape, 4))
        best = each[each[..., 0].argmax(axis=0), packs].T
        state = best[1:]
    return best


def _signed(rates: Rates, term: str, sign: int) -> Callable[..., Floats]:
    def value(u: Floats, w: Floats, rivals: Floats) -> Floats:
        return np.fmax(sign * rates.evaluate(term, u=u, w=w, rivals=rivals)[0], -np.inf)

    return value


def _climb(
    value: Callable[..., Floats], count: int, least: float, most: float, *, search: bool
) -> Floats:
    """The greatest value of each of ``count`` rows, and then its three densities.

    Without ``search`` those are ``most``, 0 and 0.
    """
    state = np.tile([[[most]], [[0.0]], [[0.0]]], (1, count, 1))
    best, rows = value(*state), np.arange(count)

    def sample(*lines: Floats) -> None:
        """Move to the best combination of these, of shape (samples, rows, 1), if it is better."""
        u, w, rivals = lines = (
            lines[0].clip(least, most),
            *(z.clip(0, ENDLESS) for z in lines[1:]),
        )
        values = value(u[:, None, None], w[:, None], rivals)
        flat = values.reshape(-1, count)
        picks = flat.argmax(axis=0)
        better = flat[picks, rows] > best[:, 0]
        best[better, 0] = flat[picks, rows][better]
        indices = np.unravel_index(picks, values.shape[:3])
        for density, line, index in zip(state, lines, indices, strict=True):
            density[better] = line[index, rows % line.shape[1]][better]

    for moved in (0, None, 0, 1, 2, 0) * search:
        if moved is None:
            sample(*[_COARSE[:, None, None]] * 3)
        else:
            sample(*(_FINE[:, None, None] if k == moved else state[[k]] for k in range(3)))
    for width in 0.6 ** np.arange(36 * search):
        factors = 10 ** (width * np.linspace(-1, 1, 5))[:, None, None]
        sample(*(one * factors if one.any() else one[None] for one in state))
    near, far = (value(*state.clip(1 / end, end)) for end in (_VAST, ENDLESS))
    rising = (best > 0) & (near < (1 - 1e-6) * far)
    return np.array([np.where(rising, np.inf, best), *state])[..., 0]
