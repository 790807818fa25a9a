"""Filling the ghost rows of an array from their owners."""

import numpy as np
from mpi4py import MPI

from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.parallel import Comm, wait


class Halo:
    """Ghost rows follow the owned rows, grouped by owner, so that messages land in place.

    DOLFINx's own scatter spins in a blocking call, which is ruinous with more ranks than cores.

    Attributes:
        columns: the row here of each of the global indices that are ``wanted``.
        global_rows: the global index of each row here.
    """

    def __init__(self, comm: Comm, owned: int, wanted: Indices, width: int) -> None:
        self._comm, firsts = comm, np.cumsum([0, *comm.allgather(owned)])
        first = firsts[comm.rank]
        self.columns = (wanted - first).astype(np.int32)
        foreign = (wanted < first) | (wanted >= first + owned)
        ghosts, places = np.unique(wanted[foreign], return_inverse=True)
        self.columns[foreign] = owned + places
        self.size = owned + len(ghosts)
        self.global_rows = np.concatenate([first + np.arange(owned), ghosts])

        bounds = np.searchsorted(ghosts, firsts)
        self.receives = [
            (rank, slice(owned + bounds[rank], owned + bounds[rank + 1]))
            for rank in np.flatnonzero(np.diff(bounds)).tolist()
        ]
        asked = comm.alltoall(np.split(ghosts, bounds[1:-1]))
        self._outgoing = np.concatenate(asked) - first
        self._buffer = np.empty((len(self._outgoing), width))
        ends = np.cumsum([0, *map(len, asked)])
        self.sends = [
            (rank, self._buffer[ends[rank] : ends[rank + 1]])
            for rank in np.flatnonzero(np.diff(ends)).tolist()
        ]

    def fill(self, array: Floats) -> None:
        if not (self.sends or self.receives):
            return
        comm = self._comm
        requests: list[MPI.Request] = [
            comm.Irecv(array[rows], rank, tag=1) for rank, rows in self.receives
        ]
        array.take(self._outgoing, axis=0, out=self._buffer, mode="clip")
        requests += [comm.Isend(part, rank, tag=1) for rank, part in self.sends]
        wait(requests)
