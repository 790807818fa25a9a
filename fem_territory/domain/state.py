"""Densities on a whole mesh at one moment."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array, csc_array, csr_array

from fem_territory.domain.mesh import Nodes
from fem_territory.runtime.arrays import Floats, Indices


class _BuiltWhenRead:
    """Keeps an array as it is given, and fills in a sparse one when it is first read."""

    def __set__(self, state: "State", given: Floats | csc_array) -> None:
        vars(state)["_given"] = given

    def __get__(self, state: "State | None", _: object = None) -> Floats:
        if state is None:
            raise AttributeError("densities")  # So the dataclass finds no default.
        own = vars(state)
        if "_built" not in own:
            own["_built"] = own["_given"].toarray("C") if state.is_sparse else own["_given"]
        return own["_built"]


def _flat(row: Floats | coo_array) -> Floats:
    return row if isinstance(row, np.ndarray) else row.toarray().ravel()


@dataclass(frozen=True, eq=False, repr=False)
class State:
    """Prey and packs at every node, in an order that does not depend on the rank count.

    Attributes:
        densities: of shape (nodes, 1 + packs), with the prey in column 0. It may be given as a
            sparse array, and then takes its full memory only once it, or `packs`, is read.
        names: one for each pack.
        time: None for a steady state.
        least_density: in a run, a living pack exceeds this somewhere. The default is for stored
            states that name none.
        founders: if the packs are not the scenario's own, the one whose rates each has.
    """

    nodes: Nodes
    densities: _BuiltWhenRead = _BuiltWhenRead()
    names: tuple[str, ...]  # type: ignore[misc]
    time: float | None = None
    least_density: float = 1e-8
    founders: Sequence[int] | None = None

    def __repr__(self) -> str:
        return f"State({len(self.nodes)} nodes, {len(self.names)} packs, time={self.time})"

    @property
    def given(self) -> Floats | csc_array:
        """`sparse` or `densities`, whichever costs no more memory."""
        return self.sparse if self.is_sparse else self.densities

    @property
    def is_sparse(self) -> bool:
        return isinstance(vars(self)["_given"], csc_array)

    @cached_property
    def sparse(self) -> csc_array:
        """`densities` as a SciPy array that lists only the nodes at which each field is present."""
        array = csc_array(vars(self)["_given"])
        if not array.has_canonical_format:
            array = array.copy()
            array.sum_duplicates()
        return array

    def entries(self, pack: int) -> tuple[Indices | slice, Floats]:
        """An index of the nodes, in order, outside which a pack is 0; and its densities there."""
        if not self.is_sparse:
            return slice(None), np.ascontiguousarray(self.densities[:, 1 + pack])
        own = slice(*self.sparse.indptr[1 + pack : 3 + pack])
        return self.sparse.indices[own].astype(np.intp), self.sparse.data[own]

    def pack(self, pack: int) -> Floats:
        """``self.packs[:, pack]``."""
        nodes, densities = self.entries(range(len(self.names))[pack])
        whole = np.zeros(len(self.nodes))
        whole[nodes] = densities
        return whole

    def at(self, nodes: Indices, packs: Indices) -> Floats:
        """``self.packs[nodes, packs]``, for packs counted from 0."""
        if not self.is_sparse:
            return self.packs[nodes, packs]
        # SciPy's own look-up reads a whole column for each value.
        wanted = (packs.astype(np.int64) + 1) * len(self.nodes) + nodes
        places = np.searchsorted(self._keys, wanted)
        found, listed = np.zeros(wanted.shape), self._keys[places] == wanted
        found[listed] = self.sparse.data[places[listed]]
        return found

    @cached_property
    def _keys(self) -> Indices:
        """Where each entry lies in `densities`, read by columns, and then the end of that."""
        starts = np.arange(2 + len(self.names), dtype=np.int64) * len(self.nodes)
        keys = np.repeat(starts, np.append(np.diff(self.sparse.indptr), 1))
        keys[:-1] += self.sparse.indices
        return keys

    def rows(self, nodes: Indices) -> csr_array:
        """``self.packs[nodes]``. On a sparse state each call reads all entries."""
        return csr_array(self.sparse[nodes][:, 1:] if self.is_sparse else self.packs[nodes])

    @property
    def points(self) -> Floats:
        """Coordinates of the nodes, of shape (nodes, dimension)."""
        return self.nodes.points

    @cached_property
    def prey(self) -> Floats:
        return self.sparse[:, :1].toarray()[:, 0] if self.is_sparse else self.densities[:, 0]

    @property
    def packs(self) -> Floats:
        return self.densities[:, 1:]

    @cached_property
    def predators(self) -> Floats:
        """The density of all packs together."""
        if not self.is_sparse:
            return self.packs.sum(axis=1)
        return self.sparse @ np.append(0.0, np.ones(len(self.names)))

    @property
    def highest(self) -> Floats:
        """The greatest density of the prey and of each pack."""
        return _flat(self.given.max(axis=0))

    @property
    def lowest(self) -> Floats:
        return _flat(self.given.min(axis=0))

    @property
    def totals(self) -> Floats:
        """The integrals of the prey and of each pack."""
        return np.asarray(self.nodes.weights @ vars(self)["_given"])
