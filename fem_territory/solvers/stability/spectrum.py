"""The rightmost eigenvalues of J v = λ M v, and what they say of a steady state.

SLEPc's Krylov-Schur method finds the dominant invariant subspace of a filter (see `filters`).
A Krylov space holds one copy of a multiple eigenvalue, and equal packs make those the rule. So
the search starts again from a new vector, with all that it has found deflated, until it finds
nothing more above the filter's floor. The eigenvalues then come from J and M on that subspace.
"""

import contextlib
from dataclasses import dataclass

import numpy as np
import scipy.sparse
from petsc4py import PETSc
from slepc4py import SLEPc

from fem_territory.fem.problem import Problem
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import SolverError
from fem_territory.runtime.parallel import from_root, summed
from fem_territory.solvers.linear import destroying, shell_matrix
from fem_territory.solvers.scales import couplings, round_off, typical_rate
from fem_territory.solvers.stability.filters import Complexes, Filter, Polynomial, Resolvent
from fem_territory.solvers.stability.invasion import can_return, with_traces
from fem_territory.solvers.stability.waves import reach
from fem_territory.solvers.tangent import polynomials_pay

_ALWAYS_DENSE, _MOST_DENSE = 150, 2500  # Unknowns.
_WINDOW = 32  # Krylov vectors.
_ACCURACY, _WORST = 1e-8, 1e-4  # In units of `typical_rate`.
_TIE = 1 + 1e-7


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The right end of the spectrum.

    Attributes:
        values: rightmost first, each as often as its multiplicity; of a pair, +Im comes first.
        modes: complex, of shape (values, owned nodes, 1 + n). The largest entry of each is 1.
        accuracy: real parts smaller than this have no certain sign. It covers the error of the
            solvers on this mesh, and not that of the mesh.
    """

    values: Complexes
    modes: Complexes
    accuracy: float


def verdict(spectrum: Spectrum) -> str:
    """One of "stable", "unstable" and "marginal"."""
    growth = spectrum.values.real.max(initial=-np.inf)
    if abs(growth) <= spectrum.accuracy:
        return "marginal"
    return "stable" if growth < 0 else "unstable"


def rightmost(problem: Problem, y: Floats, count: int = 6, *, most: int | None = None) -> Spectrum:
    """The first ``count`` eigenvalues, and all others with a positive real part (up to ``most``).

    A complex pair is never parted. Densities that are held at 0 have no eigenvalues.
    """
    # A trace of packs could hide that prey would return.
    if problem.equations.coefficients.rates.floored and not can_return(problem, y, 0):
        y = with_traces(problem, y)
    search = _Search(problem, y, count, most)
    if search.unknowns <= _ALWAYS_DENSE:
        return search.dense()
    local = couplings(problem, y)
    if polynomials_pay(problem, local):
        with contextlib.suppress(SolverError):
            search.exhaust(polynomial := Polynomial(problem, local, count))
            return search.spectrum(polynomial)
        search = _Search(problem, y, count, most)
    try:
        with destroying(resolvent := Resolvent(problem, y, reach(problem, y, local))):
            for shift in resolvent.descend():
                if search.edge(search.values) < shift:
                    search.exhaust(resolvent)
            return search.spectrum(resolvent)
    except SolverError:
        if search.unknowns > _MOST_DENSE:
            raise
    return search.dense()


def _failure() -> SolverError:
    return SolverError(
        "the state is steady, but its eigenvalues did not converge; ask for fewer with "
        "--eigenvalues, or try another domain.mesh_size"
    )


class _Search:
    """An orthonormal basis of an invariant subspace, and the eigenvalues on it."""

    def __init__(self, problem: Problem, y: Floats, count: int, most: int | None) -> None:
        self._problem, self._y, self._comm = problem, y, problem.comm
        self._count, self._most = count, None if most is None else max(most, count)
        held = problem.equations.coefficients.held
        self._free = np.ones(y.shape, bool) if held is None else ~held
        self._rate = typical_rate(problem)
        self._accuracy = self._rate * max(_ACCURACY, round_off(problem, y))
        self._random = np.random.default_rng(self._comm.rank)
        self._basis = np.empty((0, y.size))
        self.unknowns = int(summed(self._comm, self._free.sum()))
        self.values: Complexes = np.empty(0, complex)

    def _wanted(self, values: Complexes) -> int:
        return max(self._count, min(int(np.sum(values.real > 0)), self._most or len(values)))

    def edge(self, values: Complexes) -> float:
        """The real part down to which all eigenvalues are needed, given that these exist."""
        wanted = self._wanted(values)
        if wanted > len(values):
            return -np.inf
        last = float(np.sort(values.real)[-wanted])
        return last if wanted == self._most else min(last, 0.0)

    def exhaust(self, f: Filter) -> None:
        """Add every eigenvalue that is above the filter's floor."""
        while True:
            if len(self._basis) + 2 * _WINDOW > self.unknowns:
                raise _failure()
            images, vectors, complete = self._krylov(f)
            if not (complete or len(images)):
                raise _failure()
            if len(images):
                floor = f.floor(self.edge(self.values))
                if complete and np.abs(images).max() <= _TIE * floor:
                    return
                self._basis = np.vstack([self._basis, vectors])
                self.values, self._combinations = self._project(f)
                if complete and self._most == 1:  # More copies would change nothing.
                    return
            elif complete:
                return

    def _krylov(self, f: Filter) -> tuple[Complexes, Floats, bool]:
        """Dominant eigenvalues of f outside the basis, their subspace, and whether that is all."""
        equations, reasons = self._problem.equations, SLEPc.EPS.ConvergedReason
        complete, steps = False, 0

        def apply(v: Floats) -> Floats:
            nonlocal steps
            steps += 1
            return f(v)

        def watch(_: SLEPc.EPS, __: int, done: int, images: list, errors: list) -> None:
            nonlocal complete
            found = np.array(images[:done], complex)
            floor = f.floor(self.edge(np.concatenate([self.values, f.eigenvalues(found)])))
            if done and np.abs(found).min() <= _TIE * floor:
                complete = True
            elif floor > 0 and done < len(images):
                # An eigenvalue above the floor would by now have outgrown the next Ritz value.
                gap = 1 - abs(images[done]) / floor
                complete |= errors[done] < 1e-3 * gap or steps * gap > 15

        def stop(_: SLEPc.EPS, restarts: int, limit: int, done: int, __: int) -> int:
            if complete or done >= _WINDOW // 2 or restarts >= limit:
                return reasons.CONVERGED_USER
            return reasons.CONVERGED_ITERATING

        matrix, solver = shell_matrix(equations, apply), SLEPc.EPS().create(self._comm)
        start = equations.vector(self._random.standard_normal(self._y.shape) * self._free)
        known = [equations.vector(row) for row in self._basis]
        with destroying(solver, matrix, start, *known):
            solver.setOperators(matrix)
            solver.setProblemType(SLEPc.EPS.ProblemType.NHEP)
            solver.setDimensions(_WINDOW // 2, _WINDOW)
            solver.setKrylovSchurRestart(0.7)
            solver.setTolerances(f.tolerance, f.most_restarts)
            solver.setInitialSpace(start)
            solver.setDeflationSpace(known)
            solver.setMonitor(watch)
            solver.setStoppingTest(stop)
            solver.solve()
            found = range(solver.getConverged())
            images = np.array([solver.getEigenvalue(k) for k in found], complex)
            vectors = solver.getInvariantSubspace() if found else []
            with destroying(*vectors):
                return images, np.array([vector.array_r.copy() for vector in vectors]), complete

    def _project(self, f: Filter) -> tuple[Complexes, Complexes]:
        """The eigenvalues of J and M on the basis, and their eigenvectors in terms of it."""
        shape, basis = self._y.shape, self._basis
        small = [
            summed(self._comm, [basis @ times(row.reshape(shape)).ravel() for row in basis]).T
            for times in (f.stiffness, f.mass)
        ]
        return from_root(self._comm, lambda: _eigen(*small))

    def _chosen(self, values: Complexes, vectors: Complexes) -> tuple[Complexes, Complexes]:
        """The wanted eigenpairs, in order. A pair that only round-off has split becomes real."""
        split = (values.imag != 0) & (np.abs(values.imag) < self._accuracy)
        vectors = np.where(split, np.where(values.imag > 0, vectors.real, vectors.imag), vectors)
        values = np.where(split, values.real, values)
        order = np.argsort(-values.real, kind="stable")  # LAPACK lists each pair as +Im, −Im.
        wanted = min(self._wanted(values), len(values))
        order = order[: wanted + (wanted > 0 and values[order[wanted - 1]].imag > 0)]
        return values[order], vectors[:, order]

    def spectrum(self, f: Filter) -> Spectrum:
        """The wanted eigenpairs, checked against J and M themselves."""
        values, combinations = self._chosen(self.values, self._combinations)
        flat = combinations.real.T @ self._basis + 1j * (combinations.imag.T @ self._basis)
        modes = self._normalised(flat)
        volumes, errors = self._problem.equations.volumes[:, None], []
        for value, mode in zip(values, modes, strict=True):
            pushed, weighed = (g(mode.real) + 1j * g(mode.imag) for g in (f.stiffness, f.mass))
            parts = [
                np.sum(np.abs(part) ** 2 / volumes) for part in (pushed - value * weighed, weighed)
            ]
            misfit, size = np.sqrt(summed(self._comm, parts))
            errors.append(misfit / size)
        if not (errors <= _WORST * (self._rate + np.abs(values)) + 100 * self._accuracy).all():
            raise _failure()
        return Spectrum(values, modes, max(self._accuracy, float(errors[0])))

    def _normalised(self, flat: Complexes) -> Complexes:
        own = [row[np.abs(row).argmax()] if len(row) else 0.0 for row in flat]
        tops = np.array(self._comm.allgather(own), complex).reshape(self._comm.size, len(flat))
        top = tops[np.abs(tops).argmax(axis=0), np.arange(len(flat))]
        return (flat / top[:, None]).reshape(len(flat), *self._y.shape)

    def dense(self) -> Spectrum:
        """By LAPACK, for a mesh with too few unknowns to leave room for a Krylov space."""
        equations, comm = self._problem.equations, self._comm
        free = np.concatenate(comm.allgather(self._free.ravel()))
        jacobian = equations.jacobian(self._y)
        parts = [comm.gather(_own_rows(matrix)) for matrix in (jacobian, equations.mass)]

        def solve() -> tuple[Complexes, Complexes]:
            whole = (scipy.sparse.vstack(rows).tocsr()[free][:, free].toarray() for rows in parts)
            return self._chosen(*_eigen(*whole))

        values, vectors = from_root(comm, solve)
        flat = np.zeros((len(values), len(free)), complex)
        flat[:, free] = vectors.T
        modes = self._normalised(flat[:, slice(*jacobian.getOwnershipRange())])
        return Spectrum(values, modes, self._accuracy)


def _own_rows(matrix: PETSc.Mat) -> scipy.sparse.csr_array:
    starts, columns, values = matrix.getValuesCSR()
    return scipy.sparse.csr_array((values, columns, starts), (len(starts) - 1, matrix.size[1]))


def _eigen(stiffness: Floats, mass: Floats) -> tuple[Complexes, Complexes]:
    values, vectors = np.linalg.eig(np.linalg.solve(mass, stiffness))
    return values.astype(complex), vectors.astype(complex)
