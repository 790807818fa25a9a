"""What barriers do to the links of the P1 operators. No cell of a seam carries any flux.

Twins exchange k × length × their difference. For k = ∞ that link would be infinitely stiff. So such
twins pool their links instead: a coupling K between two sets of them becomes p_i p_j K between all
their members, with p each one's share of its set's mass. That is symmetric, keeps the signs and the
spectral radius, and leaves twins a difference of second order.
"""

import numpy as np
from scipy.sparse import csr_array

from fem_territory.domain.seams import joined
from fem_territory.fem.space import Space
from fem_territory.habitat.crossings import Crossings
from fem_territory.runtime.arrays import Floats, Indices


class Bridges:
    """A wider pattern of links, for the prey (kind 0) and the packs (kind 1). Collective.

    It is given the mesh's own links from this rank's nodes, with columns in global numbers.
    Couplings are not yet divided by the mass.

    Attributes:
        rows, columns: the links of the wider pattern, likewise.
    """

    def __init__(
        self, space: Space, rows: Indices, columns: Indices, weights: Floats, crossings: Crossings
    ) -> None:
        self._space, comm, size = space, space.comm, space.global_size
        first = space.scalar.dofmap.index_map.local_range[0]
        twins = np.argsort(np.concatenate(comm.allgather(space.numbers)))[crossings.twins]
        masses = np.concatenate(comm.allgather(weights))
        rows, columns = rows.astype(np.int64), columns.astype(np.int64)
        own, pooled = rows * size + columns, []
        for open_ in np.isinf(crossings.permeability).T:
            sets = joined(size, twins[open_])
            members = csr_array((masses / np.bincount(sets, masses)[sets], (sets, np.arange(size))))
            tied = np.diff(members.indptr)[sets] > 1
            moved = np.flatnonzero(tied[first + rows] | tied[columns])
            tails, heads = np.hstack(comm.allgather([first + rows[moved], columns[moved]]))
            here = members[sets[tails]][:, first : first + space.size].tocoo()
            there = members[sets[heads[here.row]]].tocoo()
            keys = here.col[there.row].astype(np.int64) * size + there.col
            shares, sources = here.data[there.row] * there.data, here.row[there.row]
            apart = sets[tails[sources]] != sets[heads[sources]]
            pooled.append((moved, keys[apart], sources[apart], shares[apart]))

        links = np.unique(np.concatenate([own, *(keys for _, keys, *_ in pooled)]))
        self.rows, self.columns = np.divmod(links, size)
        self._places = np.searchsorted(links, own)
        self._pooled = [
            (moved, np.searchsorted(links, keys), *rest) for moved, keys, *rest in pooled
        ]
        tails, heads = np.vstack([twins, twins[:, ::-1]]).T - np.array([[first], [0]])
        mine = np.flatnonzero((tails >= 0) & (tails < space.size))
        self._across = np.searchsorted(links, tails[mine] * size + heads[mine]), mine % len(twins)

    def placed(self, coupling: Floats, kind: int | None) -> Floats:
        """The mesh's couplings in the wider pattern; pooled for a kind, if one is given."""
        found = np.zeros(len(self.rows))
        found[self._places] = coupling
        if kind is not None:
            moved, places, sources, shares = self._pooled[kind]
            found[self._places[moved]] = 0.0
            everyone = np.concatenate(self._space.comm.allgather(coupling[moved]))
            found += np.bincount(places, shares * everyone[sources], len(found))
        return found

    def across(self, crossings: Crossings) -> Floats:
        """The couplings between twins, with a column for each kind."""
        (places, rows), space = self._across, self._space
        finite = np.nan_to_num(crossings.permeability[rows], posinf=0.0)
        lengths = crossings.lengths[rows] * space.scale ** (space.dimension - 1)
        return np.column_stack([np.bincount(places, k * lengths, len(self.rows)) for k in finite.T])
