"""A mesh and its Lagrange space, spread over the ranks, and the way back to the whole."""

from collections.abc import Callable
from typing import Any

import basix.ufl
import dolfinx
import numpy as np
import ufl
from dolfinx import fem, la

from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.fem.compiler import compile_form
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.parallel import Comm, unbounded

_FEWEST_CELLS = 50  # Per rank. Graph partitioners fail on less.


def distribute(comm: Comm, mesh: Mesh | None) -> dolfinx.mesh.Mesh:
    """The DOLFINx mesh of a `Mesh` that rank 0 holds. Cells keep their order of vertices."""
    dimension, order, count = comm.bcast(
        mesh and (mesh.dimension, 1 if mesh.midpoints is None else 2, len(mesh.cells))
    )
    shape = "interval" if dimension == 1 else "triangle"
    element = basix.ufl.element("Lagrange", shape, order, shape=(dimension,))
    cells, points = np.empty((0, element.dim // dimension), np.int64), np.empty((0, dimension))
    if mesh is not None:
        geometry = Nodes(mesh, order)
        cells, points = geometry.cells.astype(np.int64), np.ascontiguousarray(geometry.points)
    partitioner = None
    if comm.size > 1 and count < _FEWEST_CELLS * comm.size:
        owners = (np.arange(len(cells)) * comm.size // count).astype(np.int32)[:, None]

        def partitioner(*_: Any) -> Any:
            return dolfinx.graph.adjacencylist(owners)._cpp_object

    return dolfinx.mesh.create_mesh(comm, cells, ufl.Mesh(element), points, partitioner)


def assemble_owned(form: fem.Form) -> Floats:
    """The rows of a linear form that this rank owns."""
    vector = fem.assemble_vector(form)
    vector.scatter_reverse(la.InsertMode.add)
    return vector.array[: vector.index_map.size_local * vector.block_size]


class Space:
    """Scalar P1 or P2 elements. Arrays on a rank hold one row for each node that it owns.

    Attributes:
        nodes: the whole mesh as built, before any scaling, on rank 0; None elsewhere.
        size, global_size: the numbers of nodes owned, and in all.
    """

    def __init__(self, comm: Comm, nodes: Nodes | None) -> None:
        self.comm, self.nodes = comm, nodes
        self._post = unbounded(comm)
        self.degree: int = comm.bcast(None if nodes is None else nodes.degree)
        self.mesh = distribute(comm, None if nodes is None else nodes.mesh)
        self.dimension: int = self.mesh.topology.dim
        self.curved: bool = comm.bcast(nodes is not None and nodes.mesh.midpoints is not None)
        self.scalar = fem.functionspace(self.mesh, ("Lagrange", self.degree))
        index_map = self.scalar.dofmap.index_map
        self.size: int = index_map.size_local
        self.global_size: int = index_map.size_global
        self.scale = 1.0
        self._unscaled: Floats | None = None

        self._cells = comm.gather(np.array(self.mesh.topology.original_cell_index)) or []
        numbers = np.empty(self.size + index_map.num_ghosts, np.int64)
        numbers[self.scalar.dofmap.list] = self._deal(
            lambda rank: self.whole.cells[self._cells[rank]]
        )
        self.numbers: Indices = numbers[: self.size]
        """The place of each owned node in `nodes`."""
        self._owned = comm.gather(self.numbers) or []

    @property
    def whole(self) -> Nodes:
        """`nodes`, for code that runs on rank 0 alone."""
        assert self.nodes is not None
        return self.nodes

    def _deal[T](self, part: Callable[[int], T]) -> T:
        if self.comm.rank > 0:
            return self._post.recv(source=0)
        for rank in range(1, self.comm.size):
            self._post.send(part(rank), dest=rank)
        return part(0)

    def deal[T](self, part: Callable[[Indices, Indices], T]) -> T:
        """Give each rank what ``part(its nodes, its cells)`` returns on rank 0."""
        return self._deal(lambda rank: part(self._owned[rank], self._cells[rank]))

    def scatter(self, values: Any) -> Floats:
        """This rank's rows of an array over all nodes, which rank 0 holds."""
        return self.deal(lambda nodes, _: values[nodes])

    def gather(self, values: Floats) -> Floats | None:
        """The array over all nodes, on rank 0."""
        if self.comm.rank > 0:
            self._post.send(np.ascontiguousarray(values), dest=0)
            return None
        whole = np.empty((self.global_size, *values.shape[1:]), values.dtype)
        for rank, nodes in enumerate(self._owned):
            whole[nodes] = self._post.recv(source=rank) if rank else values
        return whole

    def rescale(self, scale: float) -> None:
        """Stretch the mesh as built about the origin."""
        if scale != self.scale:
            if self._unscaled is None:
                self._unscaled = self.mesh.geometry.x.copy()
            self.mesh.geometry.x[:] = scale * self._unscaled
            self.scale = scale

    def compile(self, form: ufl.Form) -> fem.Form:
        return compile_form(self.comm, form)

    def cellwise(self) -> fem.Function:
        """A function that may jump between cells, for `fill_cellwise`."""
        return fem.Function(fem.functionspace(self.mesh, ("DG", self.degree)))


def fill_cellwise(function: fem.Function, values: float | Floats) -> None:
    """Set a function from its values at the nodes of each cell."""
    function.x.array[function.function_space.dofmap.list] = values


def fill(function: fem.Function, owned: Floats) -> None:
    """Set a function from its values at the owned nodes."""
    function.x.array[: owned.size] = owned.ravel()
    function.x.scatter_forward()
