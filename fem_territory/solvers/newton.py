"""Steady states R(y) = 0: Newton's method, and the way to its basin from a rough start."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from fem_territory.errors import SolverError
from fem_territory.fem.problem import Problem
from fem_territory.model import Floats
from fem_territory.parallel import largest, summed
from fem_territory.solvers.linear import direct_solver
from fem_territory.solvers.stepping import Stepper


@dataclass(frozen=True, eq=False)
class Converged:
    """A steady state, its `residual_norm`, and the number of linear solves that it took."""

    densities: Floats
    residual: float
    iterations: int


def typical_rate(problem: Problem) -> float:
    """The fastest rate of prey growth or of starvation, which is the unit of residuals."""
    rates = problem.equations.coefficients.rates
    rate = max(rates.growth.max(initial=0.0), rates.mortality.max(initial=0.0))
    return float(largest(problem.comm, rate)) or 1.0


def residual_norm(problem: Problem, y: Floats) -> float:
    """The largest ‖y_k'‖ / ‖y_k‖ of any field, in units of `typical_rate`."""
    volumes = problem.equations.volumes
    change = problem.equations.residual(y) / volumes[:, None]
    top, bottom = summed(problem.comm, [volumes @ change**2, volumes @ y**2])
    return float(np.sqrt(top / np.maximum(bottom, 1e-300)).max()) / typical_rate(problem)


def newton(problem: Problem, guess: Floats) -> Converged:
    """The steady state near a good guess."""
    equations = problem.equations
    x, f = equations.vector(guess), equations.vector()
    matrix = equations.jacobian(guess)
    snes, solver = PETSc.SNES().create(problem.comm), direct_solver(matrix)

    def function(_: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        f.array[:] = equations.residual(equations.array(x)).ravel()

    def jacobian(_: PETSc.SNES, x: PETSc.Vec, *__: PETSc.Mat) -> None:
        equations.jacobian(equations.array(x))

    snes.setKSP(solver)
    snes.setFunction(function, f)
    snes.setJacobian(jacobian, matrix)
    snes.setTolerances(rtol=0.0, atol=0.0, stol=1e-9, max_it=15)
    snes.solve(None, x)
    y, iterations = np.maximum(equations.array(x), 0.0), snes.getIterationNumber()
    for item in (snes, solver, x, f):
        item.destroy()
    if not (residual := residual_norm(problem, y)) < 1e-8:
        raise SolverError(
            f"Newton's method stopped at a residual of {residual:.2g}; start nearer to the state"
        )
    return Converged(y, residual, iterations)


def settle(problem: Problem, start: Floats) -> Converged:
    """The steady state, stable or not, that a start leads to."""
    stepper, until = Stepper(problem, start), 10 / typical_rate(problem)
    for remaining in range(6, -1, -1):
        while stepper.clock.time < until:
            stepper.advance(until)
        try:
            return newton(problem, stepper.densities.copy())
        except SolverError:
            if not remaining:
                raise
        until *= 2
    raise AssertionError
