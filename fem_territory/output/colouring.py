"""Colours for any number of packs, such that neighbours differ."""

from collections.abc import Iterable, Mapping
from itertools import chain, count

PALE = ("#77aadd", "#ee8866", "#eedd88", "#ffaabb", "#99ddff", "#44bb99", "#bbcc33", "#c9b3e6")
"""Pale enough to write on (after Paul Tol's light scheme)."""


def colouring(
    packs: int,
    pairs: Iterable[tuple[int, int]],
    colours: int,
    kept: Mapping[int, int] | None = None,
) -> list[int]:
    """A number for each pack, unlike its neighbours', and below ``colours`` if one is free.

    A pack keeps its number in ``kept``, or else its turn in the cycle, where it can. So colours
    change little in a film.
    """
    neighbours: list[list[int]] = [[] for _ in range(packs)]
    for i, j in pairs:
        neighbours[i].append(j)
        neighbours[j].append(i)
    found, kept = [-1] * packs, kept or {}
    order = sorted(range(packs), key=lambda pack: -len(neighbours[pack]))
    for pack in order:
        if pack in kept and all(found[other] != kept[pack] for other in neighbours[pack]):
            found[pack] = kept[pack]
    for pack in (pack for pack in order if found[pack] < 0):
        taken = {found[other] for other in neighbours[pack]}
        choices = chain(((pack + turn) % colours for turn in range(colours)), count(colours))
        found[pack] = next(choice for choice in choices if choice not in taken)
    return found
