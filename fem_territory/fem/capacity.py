"""Problems that are too large to solve, and the sizes of matrices before they are made."""

import contextlib
import math
from collections.abc import Iterator

import numpy as np
from dolfinx import fem
from petsc4py import PETSc

from fem_territory.runtime import limits
from fem_territory.runtime.errors import InputError, SolverError
from fem_territory.runtime.parallel import Comm, largest, summed


class TooLarge(SolverError):
    """Raised on all ranks alike. No shorter step or other guess would help."""


class _TooManyEntries(InputError, TooLarge):
    pass


@contextlib.contextmanager
def may_fail() -> Iterator[None]:
    """Suppress the failure of a solver, unless the problem is too large for it."""
    try:
        yield
    except TooLarge:
        raise
    except SolverError:
        pass


def coupled_pairs(functions: fem.FunctionSpace) -> int:
    """The ordered pairs of nodes that share one of this rank's cells: the entries of a matrix.

    In 2D, Euler's formula gives the inner edges. Each hole makes the count a little too high.
    """
    topology, dofmap = functions.mesh.topology, functions.dofmap
    cells, each = topology.index_map(topology.dim).size_local, dofmap.list.shape[1]
    pairs = dofmap.index_map.size_local + cells * each * (each - 1)
    if topology.dim == 2:
        vertices, degree = topology.index_map(0), functions.ufl_element().degree
        inner_edges = 2 * cells + 1 - vertices.size_local - vertices.num_ghosts
        pairs -= inner_edges * (degree + 1) * degree
    return int(pairs)


def check_unknowns(nodes: int, slots: int, fields: int) -> None:
    if nodes * slots > limits.UNKNOWNS:
        raise _TooManyEntries(
            f"packs: {fields - 1:,} packs need {slots - 1:,} fields here, which on {nodes:,} nodes "
            f"make over {limits.UNKNOWNS:,} unknowns; raise domain.mesh_size, or take fewer packs"
        )


def check_entries(comm: Comm, entries: int, remedy: str) -> None:
    """Refuse a matrix of which some rank would hold more than PETSc can count. Collective."""
    if np.dtype(PETSc.IntType).itemsize == 4 and largest(comm, entries) > limits.ENTRIES:
        total = float(summed(comm, entries))
        ranks = max(math.ceil(1.1 * total / limits.ENTRIES), comm.size + 1)
        raise _TooManyEntries(
            f"domain.mesh_size: makes a matrix of {total:.3g} entries, and PETSc can index only "
            f"{limits.ENTRIES:.3g} on each rank; {remedy}, or use {ranks} ranks or more"
        )
