"""Colours by which the eye can follow each pack through a film, while others come and go."""

import numpy as np
from matplotlib.colors import ListedColormap, to_rgba_array
from scipy.sparse import csc_array, diags_array

from fem_territory.analysis.owner import owner
from fem_territory.analysis.partition import Partition
from fem_territory.domain.state import State
from fem_territory.output.colouring import PALE, colouring
from fem_territory.runtime.arrays import Floats

SHADES = ListedColormap(np.outer(0.3 + 0.7 * np.linspace(0, 1, 256) ** 0.7, [1, 1, 1]))
"""Brightness by density. Never black, so that a boom leaves other frames their colours."""

_EMPTY = 1e-2  # Of the owner's greatest density.


def settled_ground(state: State) -> Partition:
    """The territories, less the empty ground ahead of a front, which faint tails would own."""
    held = state.predators > _EMPTY * state.highest[1 + owner(state).clip(0)]
    kept = csc_array(diags_array(held.astype(float)) @ state.sparse)
    return Partition(State(state.nodes, kept, state.names, state.time, state.least_density))


class Tints:
    """Give it the frames in order. A pack keeps its colour until it meets another of the same."""

    def __init__(self) -> None:
        self._last: dict[str, int] = {}

    def of(self, partition: Partition) -> Floats:
        """Red, green and blue at each node; white where there is no owner."""
        names = partition.state.names
        kept = {k: self._last[name] for k, name in enumerate(names) if name in self._last}
        colours = colouring(len(names), partition.pairs, len(PALE), kept)
        self._last = dict(zip(names, colours, strict=True))
        palette = to_rgba_array([*(PALE[colour % len(PALE)] for colour in colours), "white"])
        return palette[partition.labels, :3]
