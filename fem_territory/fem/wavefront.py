"""The order in which the passes of an explicit step visit the nodes, so that they stay in cache.

DOLFINx numbers neighbours close together. So a pass can follow the one before it at a short
distance, and several cross the mesh in one sweep over memory. Nodes near another rank's cannot
keep up, and are done afterwards, with one halo exchange a pass as ever. The results are the same.
"""

import ctypes
from collections.abc import Callable

import numpy as np

from fem_territory.fem.kernel import Kernel, Step
from fem_territory.fem.stencil import Stencil
from fem_territory.runtime.arrays import Floats

_CACHE_BYTES = 4_000_000  # What a core can count on, of the last two levels.
_LEAST_BLOCK, _MOST_PASSES = 128, 16


class Wavefront:
    """Each rank chooses for itself how many passes go together, as the exchanges do not change."""

    def __init__(self, kernel: Kernel, stencil: Stencil) -> None:
        self._kernel, self._fill = kernel, stencil.halo.fill
        size, rows, columns = len(stencil.weights), stencil.rows, stencil.columns
        own = columns < size
        self._block = max(_LEAST_BLOCK, int(np.abs(columns - rows)[own].max(initial=0)))
        fitting = _CACHE_BYTES // (4 * 8 * kernel.width)  # Nodes, with a row in four arrays.
        self._passes = min(_MOST_PASSES, fitting // self._block - 2)
        self._alone = not (stencil.halo.sends or stencil.halo.receives)
        if self._passes < 2 or (size < fitting and not self._alone):
            self._passes, self._block = 1, max(size, 1)

        # The depth of a node is the number of links to the nearest ghost.
        self._depth = np.zeros(stencil.halo.size, np.uint8)
        self._depth[:size] = self._passes
        self._rims = []
        for depth in range(1, 1 if self._alone else self._passes):
            reached = rows[self._depth[columns] < depth]
            self._depth[reached] = np.minimum(self._depth[reached], depth)
            self._rims.append(np.flatnonzero(self._depth[:size] <= depth).astype(np.int32))

    def run(self, step: Step, result: Callable[[int], Floats]) -> None:
        """All stages and the judging pass. The ghosts of the start must be filled."""
        kernel, address = self._kernel, ctypes.addressof(step)
        depth = None if self._alone else self._depth.ctypes.data
        for first in range(0, step.stages + 1, self._passes):
            count = min(self._passes, step.stages + 1 - first)
            if first:
                self._fill(result(first - 1))
            kernel.sweep(kernel.model, address, first, count, self._block, depth)
            for index, rim in zip(range(first + 1, first + count), self._rims, strict=False):
                self._fill(result(index - 1))
                kernel.catch_up(kernel.model, address, index, rim.ctypes.data, len(rim))
