"""The discrete eigenproblem A u = λ M u, with A = ∫ ∇u·∇v and M = ∫ u v.

By Sylvester's law of inertia, A − σM = L D Lᵀ has as many negative pivots as there are eigenvalues
below σ. One factorisation thus counts them, and shows whether an iteration has missed any.
"""

import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from fem_territory.runtime.parallel import summed  # isort: split

import dolfinx.fem.petsc
import ufl
from dolfinx import fem
from petsc4py import PETSc
from slepc4py import SLEPc

from fem_territory.fem.capacity import check_entries, coupled_pairs
from fem_territory.fem.space import Space
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import SolverError
from fem_territory.solvers.linear import destroying, with_room

_SHIFT = -1.0  # Below the spectrum, whose scale is 10 at unit area.
_TOLERANCE = 1e-9  # On residuals, of which an eigenvalue's error is about the square.
_RESTARTS = 12
_FACTORISATION = {
    "ksp_type": "preonly",
    "pc_type": "cholesky",
    "pc_factor_mat_solver_type": "mumps",
    "mat_mumps_icntl_7": "0",  # Minimum degree: in 2D, finer orderings cost more than they save.
    "mat_mumps_icntl_13": "1",  # With 24, for the inertia.
    "mat_mumps_icntl_24": "1",
}


def unknowns(dimension: int, cells: int, degree: int) -> float:
    """About how many there are on a mesh."""
    return cells * degree**dimension / dimension


class Elements:
    """Lagrange elements of any degree on the mesh of a `Space`."""

    def __init__(self, space: Space, degree: int) -> None:
        self.space = space
        self.functions = fem.functionspace(space.mesh, ("Lagrange", degree))
        check_entries(space.comm, coupled_pairs(self.functions), "raise it")
        self.rule = {"quadrature_degree": 2 * degree + 2 * space.curved}
        u, v = ufl.TrialFunction(self.functions), ufl.TestFunction(self.functions)
        self._weights = fem.Constant(space.mesh, np.zeros(2))
        integrand = self._weights[0] * ufl.inner(ufl.grad(u), ufl.grad(v))
        integrand += self._weights[1] * u * v
        self._form = space.compile(integrand * ufl.dx(metadata=self.rule))

    @property
    def size(self) -> int:
        return int(self.functions.dofmap.index_map.size_global)

    def matrix(self, stiffness: float, mass: float) -> PETSc.Mat:
        """A combination of A and M, for the caller to destroy."""
        self._weights.value[:] = stiffness, mass
        matrix = dolfinx.fem.petsc.assemble_matrix(self._form)
        matrix.assemble()
        matrix.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return matrix

    def owned(self, *, with_edge: bool) -> Indices:
        """This rank's unknowns."""
        every = np.arange(self.functions.dofmap.index_map.size_local)
        if with_edge:
            return every
        topology = self.space.mesh.topology
        topology.create_connectivity(topology.dim - 1, topology.dim)
        facets = dolfinx.mesh.exterior_facet_indices(topology)
        edge = fem.locate_dofs_topological(self.functions, topology.dim - 1, facets)
        return np.setdiff1d(every, edge)


@contextlib.contextmanager
def _using[T: PETSc.Object](item: T) -> Iterator[T]:
    """Destroy it here, since the garbage collectors of the ranks do not act together."""
    with destroying(item):
        yield item


def _with_mumps[T](work: Callable[[str], T]) -> T:
    """Give ``work`` a prefix that selects `_FACTORISATION`. Slicing makes solvers from options."""
    options, prefix = PETSc.Options(), "territory_laplace_"

    def attempt(margin: int) -> T:
        chosen = _FACTORISATION | {"mat_mumps_icntl_14": margin}
        for key, value in chosen.items():
            options[f"{prefix}st_{key}"] = value
        try:
            return work(prefix)
        finally:
            for key in chosen:
                del options[f"{prefix}st_{key}"]

    try:
        return with_room(attempt)
    except PETSc.Error as error:
        raise SolverError(
            f"PETSc failed on the eigenvalues (error {error.ierr}), perhaps for lack of memory; "
            "try a larger domain.mesh_size or a smaller --count"
        ) from error


def negative_eigenvalues(matrix: PETSc.Mat) -> int:
    """The number that a symmetric matrix has. The matrix is destroyed."""

    def count(prefix: str) -> int:
        with _using(PETSc.KSP().create(matrix.comm)) as solver:
            solver.setOptionsPrefix(f"{prefix}st_")
            solver.setOperators(matrix)
            solver.setFromOptions()
            solver.setErrorIfNotConverged(True)
            solver.setUp()
            return int(solver.getPC().getFactorMatrix().getInertia()[0])

    with destroying(matrix):
        return _with_mumps(count)


@dataclass(frozen=True, eq=False)
class Pairs:
    """Eigenvalues in ascending order, with bounds on their round-off and M-normal eigenvectors.

    The rows of ``vectors`` hold the unknowns that this rank owns.
    """

    values: Floats
    round_off: Floats
    vectors: Floats


def lowest(elements: Elements, count: int, *, dirichlet: bool) -> Pairs:
    """The lowest eigenvalues, none missed however often it is repeated."""
    kept = elements.owned(with_edge=not dirichlet)
    first = elements.functions.dofmap.index_map.local_range[0]
    rows = PETSc.IS().createGeneral((first + kept).astype(PETSc.IntType), elements.space.comm)

    def restricted(stiffness: float, mass: float) -> PETSc.Mat:
        with _using(elements.matrix(stiffness, mass)) as whole:
            part = whole.createSubMatrix(rows, rows)
        part.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return part

    with _using(rows), _using(restricted(1, 0)) as stiffness, _using(restricted(0, 1)) as mass:
        values, found = _Pencil(stiffness, mass).lowest(count)
        with _using(stiffness.getDiagonal()) as diagonal:
            energy = summed(elements.space.comm, found**2 @ diagonal.array)
    vectors = np.zeros((count, len(elements.owned(with_edge=True))))
    vectors[:, kept] = found
    return Pairs(values, 8 * np.finfo(float).eps * energy, vectors)


@dataclass(frozen=True)
class _Pencil:
    stiffness: PETSc.Mat
    mass: PETSc.Mat

    def lowest(self, count: int) -> tuple[Floats, Floats]:
        values, vectors = _with_mumps(lambda prefix: self._solve(prefix, count))
        if len(values) >= count:
            level = values[count - 1] - 1e-7 * (1 + values[count - 1])
            if self._below(level) == np.sum(values < level):
                return values[:count], vectors[:count]
        # Lanczos is slow on a cluster, as in a thin strip, and can miss copies of an eigenvalue.
        interval = self._bracket(count)
        values, vectors = _with_mumps(lambda prefix: self._solve(prefix, count, interval))
        if len(values) < count:
            raise SolverError("the eigenvalues did not converge; try another domain.mesh_size")
        return values[:count], vectors[:count]

    def _below(self, level: float) -> int:
        shifted = self.stiffness.copy()
        shifted.axpy(-level, self.mass, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        shifted.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        return negative_eigenvalues(shifted)

    def _bracket(self, count: int) -> tuple[float, float]:
        """An interval with the lowest ``count`` eigenvalues, and few more."""
        start, short, end = _SHIFT, _SHIFT, 20.0 * count
        while (held := self._below(end)) < count:
            start, short, end = end if held == 0 else start, end, 4 * end
        while held > 2 * count + 10 and end - short > 1e-6 * (1 + abs(end)):
            middle = (short + end) / 2
            if (there := self._below(middle)) >= count:
                end, held = middle, there
            else:
                start, short = middle if there == 0 else start, middle
        return start, end

    def _solve(
        self, prefix: str, count: int, interval: tuple[float, float] | None = None
    ) -> tuple[Floats, ...]:
        """What converges nearest the shift; or all in an interval, by spectrum slicing."""
        with _using(SLEPc.EPS().create(self.mass.comm)) as solver:
            solver.setOptionsPrefix(prefix)
            solver.setOperators(self.stiffness, self.mass)
            solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
            solver.getST().setType("sinvert")
            solver.getST().setMatStructure(PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
            if interval is None:
                solver.setTarget(_SHIFT)
                # A few more give round-off the time to bring out the copies of the last.
                solver.setDimensions(count + 2, 2 * count + 20)
                solver.setTolerances(_TOLERANCE, _RESTARTS)
            else:
                solver.setInterval(*interval)
                solver.setWhichEigenpairs(SLEPc.EPS.Which.ALL)
                solver.setTolerances(_TOLERANCE)
            solver.setPurify(False)  # M is definite.
            solver.setFromOptions()
            solver.solve()
            found = solver.getConverged() if solver.getConvergedReason() > 0 else 0
            values = np.array([solver.getEigenvalue(k).real for k in range(found)])
            order = np.argsort(values, kind="stable")[:count]
            with _using(self.mass.createVecRight()) as vector:
                vectors = np.empty((len(order), vector.getLocalSize()))
                for row, k in zip(vectors, order, strict=True):
                    solver.getEigenvector(k, vector)
                    row[:] = vector.array_r
        return values[order], vectors
