"""Where each population lies in the solvers' arrays."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from fem_territory.runtime.arrays import Floats, Indices

FAINTEST = 1e-280
"""Not of the model, but of floating-point numbers, whose digits fail soon after."""


def together(y: Floats) -> Floats:
    """The sum of all packs at each node."""
    return y[:, 1:] @ np.ones(y.shape[1] - 1)  # Several times as quick as a sum along rows.


def matters(w: Floats, everyone: Floats, highest: Floats, cut: float) -> NDArray[np.bool_]:
    """Whether a density exceeds that share of all packs there, or of the pack's own highest."""
    return (w > cut * np.minimum(everyone, highest)) & (w > FAINTEST)


@dataclass(frozen=True, eq=False)
class Layout:
    """Densities are arrays of shape (owned nodes, `slots`), with the prey in slot 0.

    Either each of the ``fields``, the prey and the packs, has a slot of its own; or distant packs
    share one. A pack then keeps to one slot and to its own plot of nodes, and is 0 elsewhere. So
    the equations are those with a field for each pack, with each held at 0 outside its plot.

    The methods concern this rank's rows alone.

    Attributes:
        labels: the field in each slot at each node, or 0 for no pack. None if none is shared.
        moat: the densities that are held at 0, to part the plots of one slot. Also any of no pack.
        rim: those beside a moat.
    """

    fields: int
    labels: Indices | None = None
    moat: NDArray[np.bool_] | None = None
    rim: NDArray[np.bool_] | None = None

    @property
    def shared(self) -> bool:
        return self.labels is not None

    @property
    def slots(self) -> int:
        return self.fields if self.labels is None else self.labels.shape[1]

    def each(self, of_fields: Any) -> Any:
        """One value for each field, in a shape that broadcasts with the densities."""
        return np.asarray(of_fields) if self.labels is None else np.take(of_fields, self.labels)

    def sums(self, values: Floats, weights: Floats | None = None) -> Floats:
        """Of each field over the nodes. Values must be 0 in the moat."""
        if self.labels is None:
            return values.sum(axis=0) if weights is None else weights @ values
        values = values if weights is None else weights[:, None] * values
        return np.bincount(self.labels.ravel(), values.ravel(), self.fields).astype(np.float64)

    def maxima(self, values: Floats, initial: float = 0.0) -> Floats:
        """Of each field over the nodes. Values must not exceed ``initial`` in the moat."""
        if self.labels is None:
            return values.max(axis=0, initial=initial)
        found = np.full(self.fields, initial)
        np.maximum.at(found, self.labels.ravel(), values.ravel())
        return found

    def place(self, field: int, nodes: int) -> NDArray[np.bool_]:
        """Which densities are one field's."""
        if self.labels is None or self.moat is None:
            return np.broadcast_to(np.arange(self.fields) == field, (nodes, self.fields))
        return (self.labels == field) & ~self.moat

    def sparse(self, values: np.ndarray) -> csr_array:
        """With a column for each field. Values must be 0 in the moat."""
        if self.labels is None:
            return csr_array(values)
        starts = np.arange(0, values.size + 1, self.slots, dtype=np.int32)
        parts = values.flatten(), self.labels.flatten(), starts
        found = csr_array(parts, (len(values), self.fields))
        found.eliminate_zeros()
        return found

    def filled(self, densities: csr_array) -> Floats:
        """The inverse of `sparse`. What lies outside a pack's plot is left out."""
        if self.labels is None or self.moat is None:
            return densities.toarray()
        slots, table = np.zeros(self.fields, np.intp), self.zones[1]
        slots[table], slots[0] = np.arange(self.slots), 0
        firsts = np.arange(0, self.labels.size, self.slots)
        places = np.repeat(firsts, np.diff(densities.indptr)) + slots[densities.indices]
        kept = self.labels.ravel()[places] == densities.indices
        found = np.zeros(self.labels.shape)
        found.ravel()[places[kept]] = densities.data[kept]
        found[self.moat] = 0.0
        return found

    def at_nodes(self, rows: Indices) -> "Layout":
        parts = (one if one is None else one[rows] for one in (self.labels, self.moat, self.rim))
        return Layout(self.fields, *parts)  # type: ignore[arg-type]

    @cached_property
    def zones(self) -> tuple[Indices | None, Indices]:
        """Each node's row in a table of the distinct rows of `labels`, and that table."""
        if self.labels is None:
            return None, np.arange(self.fields)[None]
        # Sorting whole rows would take far longer, and 64 bits do not collide.
        marks = self.labels @ np.random.default_rng(0).integers(-(2**63), 2**63, self.slots)
        _, firsts, zones = np.unique(marks, return_index=True, return_inverse=True)
        order = np.argsort(firsts)  # That in which the kernel meets them.
        return np.argsort(order)[zones].astype(np.int32), self.labels[firsts[order]]
