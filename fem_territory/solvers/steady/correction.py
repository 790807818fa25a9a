"""The linear system (shift M − J) δ = R of one Newton or pseudo-time step."""

import math
from abc import ABC, abstractmethod

import numpy as np
from petsc4py import PETSc

from fem_territory.fem.problem import Problem
from fem_territory.runtime.arrays import Floats
from fem_territory.solvers.linear import Shell, applied, destroying, direct_solver, shell_matrix
from fem_territory.solvers.scales import couplings, sizes, typical_rate
from fem_territory.solvers.tangent import Tangent, polynomials_pay

_CUT = 1.0  # In units of the local frequency.
_DAMPING = 2.0  # The preconditioner cuts the error in fast modes by cosh of this.
_RESTART, _MOST_ITERATIONS = 100, 300


class Correction(ABC):
    """Rows are weighted so that the 2-norm of a residual is about its `residual_norm`.

    Attributes:
        rows: those weights, as of the last `weigh`.
    """

    matrix: PETSc.Mat
    solver: PETSc.KSP
    rows: Floats

    def __init__(self, problem: Problem) -> None:
        self._problem = problem

    def weigh(self, y: Floats) -> None:
        problem = self._problem
        size = sizes(problem, y)
        # Heavy rows make a dead pack's step exactly what its own equations say, which is 0.
        size = np.where(size > 0, size, 1e-30 * (size.max() or 1.0))
        unit = problem.layout.each(size * typical_rate(problem))
        self.rows = 1 / (np.sqrt(problem.equations.volumes)[:, None] * unit)

    @abstractmethod
    def linearise(self, y: Floats, shift: float, tolerance: float) -> None:
        """Set the matrix. ``tolerance`` is the share of the residual that a solve may leave."""

    def prepare(self) -> None:  # noqa: B027
        """Factorise now, for a caller within PETSc, which would not say if memory were short."""

    def solve(self, residual: Floats) -> Floats | None:
        """δ, or None if the solver failed."""
        step = applied(self._problem.equations, self.solver.solve, self.rows * residual)
        return step if self.solver.getConvergedReason() > 0 else None

    def destroy(self) -> None:
        self.solver.destroy()
        self.matrix.destroy()


class Factorised(Correction):
    def __init__(self, problem: Problem, y: Floats) -> None:
        super().__init__(problem)
        self.matrix = problem.equations.jacobian(y).copy()
        self.solver = direct_solver(self.matrix)

    def linearise(self, y: Floats, shift: float, tolerance: float) -> None:
        equations = self._problem.equations
        equations.jacobian(y).copy(self.matrix, PETSc.Mat.Structure.SAME)
        self.matrix.axpy(-shift, equations.mass, PETSc.Mat.Structure.SUBSET)
        with destroying(rows := equations.vector(-self.rows)):
            self.matrix.diagonalScale(rows)

    def prepare(self) -> None:
        applied(self._problem.equations, self.solver.solve, np.zeros(self.rows.shape))


class Iterated(Correction):
    """GMRES, preconditioned by a Chebyshev polynomial in the exact Jacobian."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.matrix = shell_matrix(problem.equations, self._times)
        self.solver = solver = PETSc.KSP().create(problem.comm)
        solver.setOperators(self.matrix)
        solver.setType("gmres")
        solver.setGMRESRestart(_RESTART)
        solver.setPCSide(PETSc.PC.Side.RIGHT)
        solver.getPC().setType("python")
        solver.getPC().setPythonContext(Shell(problem.equations.slots, self._precondition))

    def linearise(self, y: Floats, shift: float, tolerance: float) -> None:
        local = couplings(self._problem, y)
        self._tangent, self._shift = Tangent(self._problem, local, _CUT * local.frequency), shift
        self._degree = math.ceil(_DAMPING / self._tangent.angle(shift))
        self._weights = self.rows * self._problem.equations.volumes[:, None]
        self.solver.setTolerances(rtol=tolerance, atol=0.0, max_it=_MOST_ITERATIONS)

    def _times(self, step: Floats) -> Floats:
        return self._weights * (self._shift * step - self._tangent.times(step))

    def _precondition(self, residual: Floats) -> Floats:
        return self._tangent.inverse(residual / self._weights, self._shift, self._degree)


def correction_for(problem: Problem, y: Floats) -> Correction:
    """The kind that should be the quicker near y."""
    if polynomials_pay(problem, couplings(problem, y)):
        return Iterated(problem)
    return Factorised(problem, y)
