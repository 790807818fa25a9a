"""Work on many packs without an array of places × packs: on one of each kind, a few at a time."""

from collections.abc import Callable, Iterator
from hashlib import blake2b

import numpy as np

from fem_territory.model.rates import Rates
from fem_territory.runtime.arrays import Indices

_AT_ONCE, _FEWEST = 1_000_000, 20


def alike(rates: Rates) -> tuple[list[int], Indices]:
    """The first pack with each set of rates, and for every pack the index of its own among them."""
    own = [one.T for one in rates.arrays.values() if one.shape[1] > 1]
    tables = [_labels(one) for one in own] or [[0] * rates.packs]
    _, firsts, kinds = np.unique(tables, axis=1, return_index=True, return_inverse=True)
    return firsts.tolist(), kinds.ravel()


def _labels(rows: np.ndarray) -> list[int]:
    seen: dict[bytes, int] = {}
    return [seen.setdefault(blake2b(row.tobytes()).digest(), k) for k, row in enumerate(rows)]


def _batches(rates: Rates, packs: list[int]) -> Iterator[Rates]:
    size = _size(rates)
    return (rates.of_packs(packs[k : k + size]) for k in range(0, len(packs), size))


def _size(rates: Rates) -> int:
    return max(_FEWEST, _AT_ONCE // max(1, *map(len, rates.arrays.values())))


def by_pack(rates: Rates, find: Callable[[Rates], np.ndarray]) -> np.ndarray:
    """``find(rates)``, whose last axis is of packs.

    It may not read the prey's growth, and no pack's part may depend on another.
    """
    if rates.packs <= _FEWEST:
        return find(rates)
    terms = rates.terms
    used = {name for _, formula in terms.coefficients[terms.of_prey :] for name in formula.names}
    rates = rates.changed({name: one[:1] for name, one in rates.arrays.items() if name not in used})
    firsts, kinds = alike(rates)
    return np.concatenate([find(some) for some in _batches(rates, firsts)], axis=-1)[..., kinds]


def narrow(rates: Rates) -> Iterator[Rates]:
    """The rates of a few packs at a time if a coefficient is large, or else of all at once.

    It is large if it joins a rate that varies in space with one that differs by pack.
    """
    tall = {name for name, one in rates.arrays.items() if len(one) > 1}
    wide = {name for name, one in rates.arrays.items() if one.shape[1] > 1}
    large = any(tall & one.names and wide & one.names for _, one in rates.terms.coefficients)
    if large and rates.packs > _size(rates):
        return _batches(rates, alike(rates)[0])
    return iter([rates])
