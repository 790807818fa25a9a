"""Colours for any number of packs, such that neighbours differ."""

from collections.abc import Iterable
from itertools import chain, count


def colouring(packs: int, pairs: Iterable[tuple[int, int]], colours: int) -> list[int]:
    """A number for each pack, unlike its neighbours', and below ``colours`` if one is free.

    A pack keeps its turn in the cycle where it can, so that colours change little in a film.
    """
    neighbours: list[list[int]] = [[] for _ in range(packs)]
    for i, j in pairs:
        neighbours[i].append(j)
        neighbours[j].append(i)
    found = [-1] * packs
    for pack in sorted(range(packs), key=lambda pack: -len(neighbours[pack])):
        taken = {found[other] for other in neighbours[pack]}
        choices = chain(((pack + turn) % colours for turn in range(colours)), count(colours))
        found[pack] = next(choice for choice in choices if choice not in taken)
    return found
