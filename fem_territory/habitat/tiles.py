"""Small, compact parts of a mesh. Each holds few packs, however many there are in all."""

from collections.abc import Iterator

import numpy as np
from scipy.sparse import csc_array

from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.scenario.sections import FEW_PACKS

type Densities = Floats | csc_array
"""Of shape (nodes, 1 + packs), with the prey in column 0."""

type Rows = Indices | slice


def tiles(points: Floats, most: int) -> list[Indices]:
    """The leaves of a k-d tree, each with the indices of up to ``most`` points."""

    def split(rows: Indices, axes: Floats) -> list[Indices]:
        if len(rows) <= most:
            return [rows]
        order = np.argpartition(axes[np.ptp(axes, axis=1).argmax()], len(rows) // 2)
        halves = np.split(order, [len(rows) // 2])
        return [leaf for half in halves for leaf in split(rows[half], axes.take(half, axis=1))]

    return split(np.arange(len(points)), points.T.copy())


def peaks(densities: Densities) -> Floats:
    found = densities.max(axis=0)
    return found if isinstance(found, np.ndarray) else found.toarray().ravel()


def blocks(
    densities: Densities, points: Floats, corners: Indices, most: int
) -> Iterator[tuple[Rows, Indices, Floats]]:
    """Some rows of ``corners``, the fields there, and those at each corner in a dense array.

    The prey and the first pack are always among the fields. A dense array comes in one block.
    """
    if isinstance(densities, csc_array) and densities.shape[1] <= 1 + FEW_PACKS:
        densities = densities.toarray("C")
    if isinstance(densities, np.ndarray):
        yield slice(None), np.arange(densities.shape[1]), densities[corners]
        return
    by_node = densities.tocsr()
    for rows in tiles(points[corners[:, 0]], most):
        part = by_node[corners[rows].ravel()]
        present = np.zeros(part.shape[1], bool)
        present[:2] = present[part.indices] = True
        fields = np.flatnonzero(present)
        yield rows, fields, part[:, fields].toarray().reshape(len(rows), -1, len(fields))
