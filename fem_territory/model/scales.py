"""The rates and densities that are typical of any terms, found by probing them over many decades.

For the paper's terms they are r and l, and K, l/p, r/p, l/a and l/β.
"""

from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from fem_territory.model.batches import alike, narrow
from fem_territory.model.rates import Rates
from fem_territory.runtime.arrays import Floats

type _Probe = Callable[[Floats], Floats]
"""From densities of shape (rungs, 1, columns) to values of shape (rungs, places, columns)."""

_DECADES = np.arange(-40.0, 40.5, 0.5)[:, None, None]
_ZOOM, _ZOOMS = np.linspace(-1.0, 1.0, 33)[:, None, None], 4
_RARE, _RARER = 1e-30, 1e-40
_NOISE = 1e-7  # The share of a rate below which a change in it has too few digits.


class Scales:
    """Make one with `scales_of`. Arrays hold the prey and then each pack.

    Attributes:
        rates: at the few places that stand for all.
    """

    def __init__(self, rates: Rates) -> None:
        self.rates = rates
        firsts, self._kinds = alike(rates)
        self._probed = rates.of_packs(firsts)
        self._firsts = np.add(firsts, 1)

    @cached_property
    def paces(self) -> Floats:
        """The prey's best growth per head, and each pack's lowest death rate without food.

        The prey's rate of decline when rare counts if that is greater, and a pack's growth without
        food if it has any. A lethal place sets no scale. A pace may be 0.
        """
        prey, packs = self._when_rare
        best, bounded = _peak(lambda u: self._term("prey_growth", u=u))
        growth = max(abs(prey.max()), best.item() if bounded.item() else 0.0)
        return np.array([growth, *np.abs(packs.max(axis=0))[self._kinds]])

    @cached_property
    def fastest(self) -> Floats:
        """As `paces`, but where they are highest: r and each pack's highest l."""
        prey, packs = (np.abs(one).max(axis=0) for one in self._when_rare)
        return np.maximum(self.paces, np.append(prey, packs[self._kinds]))

    @property
    def typical_rate(self) -> float:
        """The faster of prey growth and starvation."""
        return float(max(self.paces[0], self.paces[1:].min())) or 1.0

    @property
    def own_rates(self) -> Floats:
        """The `paces`, with the typical rate for any that is 0."""
        return np.where(self.paces > 0, self.paces, self.typical_rate)

    @cached_property
    def ceiling(self) -> float:
        """About the highest density at which the prey grows, as K. It may be 0 or ∞."""
        fertile = self.rates.capacity > 0
        top, bounded = _peak(lambda u: u * ((self._term("prey_growth", u=u) > 0) & fertile))
        return top.item() if bounded.item() else np.inf

    @cached_property
    def telling(self) -> Floats:
        """The density at which each field changes some growth per head by its owner's pace.

        It is 0 for a field whose effect sets no scale.
        """
        u, w, own = self._prey, self._alone, self.own_rates[self._firsts]
        harm = _effect(lambda rivals: self._term("pack_growth", u=u, w=w, rivals=rivals) / own)
        on_rivals = _worst_on_others(harm[self._kinds], self.rates.rivalry)
        return np.append(u, _inverse(_inverse(self.alone) + on_rivals))

    @cached_property
    def alone(self) -> Floats:
        """For each pack, its `telling` density if it had no rivals."""
        return self._alone[self._kinds]

    @cached_property
    def _alone(self) -> Floats:
        u, own = self._prey, self.own_rates

        def eaten(w: Floats) -> Floats:
            attack = self._term("response", u=u, w=w) * _inverse(u)
            if self.rates.variant != "floored":
                attack = np.maximum(attack, self._term("response/u", u=0.0, w=w))
            return attack * w / own[0]

        crowding = _effect(lambda w: self._term("pack_growth", u=u, w=w) / own[self._firsts])
        return _inverse(_effect(eaten) + crowding)

    @cached_property
    def _prey(self) -> float:
        own = self.own_rates
        crowding = _effect(lambda u: self._term("prey_growth", u=u) / own[0]).item()
        food = _effect(lambda u: self._term("pack_growth", u=u) / own[self._firsts]).max()
        return float(_inverse(max(crowding, _inverse(self.ceiling)) + food))

    def _term(self, name: str, **densities: Any) -> Floats:
        """With a column for each kind of pack."""
        return self._probed.evaluate(name, **densities)[0]

    @cached_property
    def _when_rare(self) -> tuple[Floats, Floats]:
        """At each place, the growth per head of rare prey, and that of rare packs without food."""
        if self.rates.variant != "floored":
            prey, packs = self._probed.evaluate("prey_growth", "pack_growth", u=0.0)
            return np.nan_to_num(prey, posinf=0, neginf=0), np.nan_to_num(packs, posinf=0, neginf=0)
        # Where there is no limit, as for log(K/u) or w/u, the rate is that of a change by e.
        rare = np.array([_RARE, _RARER])[:, None, None]
        prey = _limit(
            self._term("prey_growth", u=rare), -rare * self._term("prey_growth/u", u=rare)
        )
        packs = _limit(
            self._term("pack_growth", u=rare**1.5, w=rare),
            self._term("pack_growth", u=rare),
            rare * self._term("pack_growth/w", u=rare, w=rare),
        )
        return prey, packs


def _worst_on_others(harm: Floats, rivalry: float | Floats) -> Floats:
    """For each j, the greatest harm_i a_ij."""
    if isinstance(rivalry, np.ndarray):
        return (harm[:, None] * rivalry).max(axis=0)
    second, first = np.sort(np.append(harm, 0.0))[-2:]
    return rivalry * np.where(harm == first, second, first)


def _inverse(value: Any) -> Any:
    return 1 / np.where(value > 0, value, np.inf)


def _limit(*pairs: Floats) -> Floats:
    """The first that stays bounded from `_RARE` to `_RARER`; or else 0."""
    found = np.zeros(())
    for rare, rarer in reversed(pairs):
        limit = np.where(np.abs(rarer) < 1e-3 * np.abs(rare), 0.0, rarer)
        found = np.where(np.isfinite(rarer) & (np.abs(rarer) <= 1.001 * np.abs(rare)), limit, found)
    return found


def _peak(probe: _Probe) -> tuple[Floats, np.ndarray]:
    """The highest value of each column, and whether it stops rising at both ends of the decades."""

    def values(decades: Floats) -> Floats:
        with np.errstate(all="ignore"):
            found = probe(10.0**decades)
        return np.where(np.isnan(found), -np.inf, found).max(axis=1, keepdims=True)

    found, decades, width = values(_DECADES), _DECADES, 0.5
    inner = found[4:-4].max(axis=0)
    bounded = np.isfinite(inner) & (found.max(axis=0) <= inner + 1e-3 * np.abs(inner))
    for _ in range(_ZOOMS):
        best = found.argmax(axis=0, keepdims=True)
        decades = np.take_along_axis(np.broadcast_to(decades, found.shape), best, 0) + width * _ZOOM
        found, width = values(decades), width / 16
    return found.max(axis=0)[0], bounded[0]


def _effect(rate: _Probe) -> Floats:
    """The steepest change per density, from a density of 0 up to where the rate has changed by 1.

    A rate with no slope at 0 gives 1 over the density at which it has changed by 1, or else 0.
    """
    with np.errstate(all="ignore"):
        base = rate(np.zeros((1, 1, 1)))

    def slope(least: Any) -> tuple[Floats, np.ndarray]:
        def secant(density: Floats) -> Floats:
            change = np.abs(rate(density) - base)
            return np.where(change >= least, np.minimum(change, 1.0), 0.0) / density

        return _peak(secant)

    noise = _NOISE * np.maximum(np.abs(base), 1.0)
    steepest, bounded = slope(noise)
    if (smooth := bounded & (steepest <= 2 * slope(1e3 * noise)[0])).all():
        return steepest
    reached, bounded = slope(1.0)
    return np.where(smooth, steepest, np.where(bounded, reached, 0.0))


def _extremes(rates: Rates) -> dict[str, Floats]:
    """The arrays at the places where some coefficient is highest or lowest."""
    size = np.broadcast_shapes(*((len(one),) for one in rates.arrays.values()))[0]
    rows = sorted({row for some in narrow(rates) for row in _extreme_rows(some)} or range(size)[:1])
    return {
        name: np.broadcast_to(one, (size, one.shape[1]))[rows] for name, one in rates.arrays.items()
    }


def _extreme_rows(rates: Rates) -> Iterator[int]:
    tables = (*rates.coefficients, rates.capacity)
    columns = [column for one in tables if len(one) > 1 for column in one.T.copy()]
    # Ties are broken by the values, so that the order of the places has no say.
    rank = sum(np.log(np.abs(one) + 1e-300) / (k + np.pi) for k, one in enumerate(columns))
    for column in columns:
        for end in (column.min(), column.max()):
            tied = np.flatnonzero(column == end)
            yield tied[np.asarray(rank)[tied].argmax()] if len(tied) else 0


_known: WeakKeyDictionary[Rates, Scales] = WeakKeyDictionary()


def scales_of(rates: Rates, gather: Callable[[Any], list[Any]] = lambda own: [own]) -> Scales:
    """Worked out once for each `Rates`. For one rank's rows, ``gather`` is ``comm.allgather``."""
    if rates not in _known:
        parts = gather(_extremes(rates))
        few = rates.changed({name: np.vstack([one[name] for one in parts]) for name in parts[0]})
        _known[rates] = Scales(few.changed(_extremes(few)))
    return _known[rates]
