"""Notes on fixes that are kept, but may mislead: repeats, and groups that never met in time."""

from collections.abc import Mapping

import numpy as np

from fem_territory.files.dates import DAY, as_text
from fem_territory.habitat.relocations import Track
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import first_few

_SITE = 6
"""An animal that is this often at one place has a den or a trap there, and not a copied row."""


def period_notes(packs: Mapping[str, list[Track]], dated: bool, key: str) -> list[str]:
    """A note if most fixes of one group are from outside the period of another."""
    times = [[one.times for one in tracks if one.times is not None] for tracks in packs.values()]
    if not all(times):
        return []
    every = [np.sort(np.concatenate(own)) for own in times]
    first, last = np.array([own[[0, -1]] for own in every]).T
    apart, pair, least = np.zeros(len(every), dtype=bool), (0, 0), (np.inf, np.inf)
    for k, own in enumerate(every):
        during = own.searchsorted(last, "right") - own.searchsorted(first)
        if (others := during + 1 < len(own) / 2).any():
            apart |= others
            apart[k], other = True, int(during.argmin())
            if (share := (during[other] / len(own), -len(own))) < least:
                pair, least = (k, other), share
    if not apart.any():
        return []
    names, spelt = list(packs), as_text if dated else "{:g}".format
    order = sorted(np.flatnonzero(apart), key=lambda k: (k not in pair, first[k]))
    periods = first_few([f"{names[k]} {spelt(first[k])} to {spelt(last[k])}" for k in order])
    return [
        f"{key}: groups were tracked in different periods, above all {names[pair[0]]} and "
        f"{names[pair[1]]}, yet the model takes them as neighbours at one time: {periods}. "
        f"Choose one period with {'start and end' if dated else 'where'}."
    ]


def repeats(
    xy: Floats, times: Floats | None, animal: Indices, names: list[str], key: str
) -> tuple[dict[str, int], list[str]]:
    """Fixes that an animal has twice, and those that it shares with one earlier in ``names``.

    Rounded coordinates coincide by chance, and then as often differ by one step. So only an excess
    of the first over the second counts.
    """
    (xs, x), (ys, y) = (np.unique(axis, return_inverse=True) for axis in xy.T)
    place, steps = x * (len(ys) + 1) + y, (1, len(ys) + 1)
    distinct = len(np.unique(place))
    between: dict[tuple[int, int], int] = {}
    within, copied = np.zeros(len(names), int), np.zeros(len(xy), dtype=bool)
    if distinct < len(xy):
        slack = 0 if min(len(xs), len(ys)) > max(0.99 * distinct, _SITE) else 3
        marks = [(place, slack, float(_SITE))]
        if times is not None:
            moment = np.unique(times, return_inverse=True)[1]
            exact = (times % DAY).any()
            marks.append((moment * (len(xs) + 1) * steps[1] + place, 0 if exact else slack, np.inf))
        for mark, slack, most in marks:
            within, pairs = _coinciding(mark, steps, animal, len(names), slack, most)
            for a, b in pairs:
                rows = animal == b
                rows[rows] = np.isin(mark[rows], mark[animal == a])
                between[a, b] = max(int(rows.sum()), between.get((a, b), 0))
                copied |= rows
    notes = []
    if within.any():
        whose = first_few([f"{within[k]:,} of {names[k]}" for k in np.flatnonzero(within)])
        what = "place" if times is None else "place and time"
        notes.append(
            f"{key}: fixes are repeated within an animal, with the same {what} ({whose}). They are "
            "kept, and so weigh double; delete the duplicate rows."
        )
    if between:
        ranked = sorted(between.items(), key=lambda item: -item[1])
        whose = first_few([f"{n:,} of {names[b]} repeat {names[a]}" for (a, b), n in ranked])
        notes.append(
            f"{key}: fixes are repeated between animals, at the very same places ({whose}). They "
            "are kept, and make the ranges overlap; delete the copies, or leave one animal out "
            "with where."
        )
    return {"repeated": int(within.sum()), "copied": int(copied.sum())}, notes


def _coinciding(
    mark: Indices, steps: tuple[int, int], animal: Indices, count: int, slack: int, most: float
) -> tuple[Indices, list[tuple[int, int]]]:
    """The repeats of each animal, and the pairs of animals that share marks, beyond chance."""
    from scipy import sparse

    marks, index = np.unique(mark, return_inverse=True)
    held = sparse.csr_array((np.ones(len(mark)), (animal, index)), shape=(count, len(marks)))
    near = sparse.csr_array((count, count))
    for step in steps:
        beside = marks.searchsorted(marks + step).clip(max=len(marks) - 1)
        found = np.flatnonzero(marks[beside] == marks + step)
        near += held[:, found] @ held[:, beside[found]].T
    held.data[held.data >= most] = 0
    held.eliminate_zeros()
    near, same, sizes = (near + near.T) / 4, (held @ held.T).tocoo(), held.sum(axis=1).astype(int)
    if not same.nnz:
        return sizes, []
    a, b = same.coords
    # An animal meets each of its own fixes once, and each pair of them twice.
    pairs = np.where(a == b, (same.data - sizes[a]) / 2, same.data)
    chance = np.ravel(near[a, b]) / np.where(a == b, 2, 1)
    real = pairs > 2 * chance + 4 * np.sqrt(chance) + slack
    own = np.isin(np.arange(count), a[real & (a == b)])
    shared = real & (a < b)
    return own * (sizes - np.diff(held.indptr)), list(zip(a[shared], b[shared], strict=True))
