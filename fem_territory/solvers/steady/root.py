"""A root of R(y) = 0 from a guess, by Newton's method."""

from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from fem_territory.fem.problem import Problem
from fem_territory.runtime.arrays import Floats
from fem_territory.solvers.linear import destroying
from fem_territory.solvers.scales import (
    allowed_undershoot,
    cycle_time,
    distance,
    residual_norm,
    round_off,
    typical_rate,
)
from fem_territory.solvers.steady.correction import Correction, Factorised, Iterated, correction_for
from fem_territory.solvers.steady.relaxation import LEAST_SHIFT, Unconverged, relax, without_dead

TOLERANCE = 1e-10
"""On `residual_norm`. A mesh so fine that round-off exceeds it is solved to round-off."""

NEARBY = 0.2
"""The `distance` within which Newton's method is trusted not to change branch."""

_MOST_ITERATIONS = 25


@dataclass(frozen=True, eq=False)
class Converged:
    """A steady state.

    Attributes:
        densities: never negative, and exactly 0 for a dead pack.
        residual: the `residual_norm` of ``root``.
        iterations: the number of linear systems solved.
        root: the solution of the discrete equations. It differs from ``densities`` only where the
            elements have no maximum principle (P2), by slight negative ripples in steep tails.
        notes: what the user should know of how it relates to the start.
        approached: a start with no symmetry came near it, and would stay only if it is stable.
    """

    densities: Floats
    residual: float
    iterations: int
    root: Floats
    notes: tuple[str, ...] = ()
    approached: bool = False


def newton(problem: Problem, guess: Floats, *, reach: float = np.inf) -> Converged:
    """The steady state near a good guess. Fields that are 0 in the guess stay so.

    Raises:
        SolverError: if the iteration does not converge, strays from the guess by more than the
            share ``reach`` of the peak densities, or ends at negative densities.
    """
    y, iterations = without_dead(problem, guess), 0
    # Where r and l are far apart, the slower population hardly shows in the residual.
    apart = typical_rate(problem) * cycle_time(problem)
    tolerance = max(TOLERANCE / apart, round_off(problem, y))
    # Norms are relative to the first iterate, so a field that shrinks much needs another round.
    for _ in range(3):
        if not (converged := residual_norm(problem, y) <= tolerance):
            y, taken, converged = _iterate(problem, y, tolerance / 2, reach)
            y, iterations = without_dead(problem, y), iterations + taken
        if not converged:
            break
    with np.errstate(all="ignore"):
        residual = residual_norm(problem, y)
    if not residual <= tolerance:
        raise Unconverged(
            f"Newton's method stopped at a residual of {residual:.2g}; start nearer to the state",
            residual,
        )
    densities, undershoot = np.maximum(y, 0.0), allowed_undershoot(problem)
    if (problem.peaks(densities - y) > max(undershoot, 1e-7) * problem.peaks(y)).any():
        raise Unconverged(
            f"Newton's method reached a residual of {residual:.2g}, but at negative densities; "
            "start nearer to the state, or lower domain.mesh_size",
            residual,
        )
    if not undershoot and (cleaned := residual_norm(problem, densities)) <= 10 * tolerance:
        y, residual = densities, cleaned
    return Converged(densities, residual, iterations, y)


def _iterate(
    problem: Problem, guess: Floats, tolerance: float, reach: float
) -> tuple[Floats, int, bool]:
    """The last iterate, the number of iterations, and whether they converged."""
    system = correction_for(problem, guess)
    y, iterations, reason = _snes(problem, system, guess, tolerance, reach)
    if reason == PETSc.SNES.ConvergedReason.DIVERGED_LINEAR_SOLVE and isinstance(system, Iterated):
        y, more, reason = _snes(problem, Factorised(problem, y), y, tolerance, reach)
        iterations += more
    return y, iterations, reason > 0


def _snes(
    problem: Problem, system: Correction, guess: Floats, tolerance: float, reach: float
) -> tuple[Floats, int, int]:
    equations, reasons = problem.equations, PETSc.SNES.ConvergedReason
    alive, shift = (
        problem.layout.each(problem.peaks(guess) > 0),
        LEAST_SHIFT * typical_rate(problem),
    )
    if (moat := problem.layout.moat) is not None:
        alive &= ~moat
    x, f, snes = equations.vector(guess), equations.vector(), PETSc.SNES().create(problem.comm)
    system.weigh(guess)

    def densities(x: PETSc.Vec) -> Floats:
        return np.where(alive, equations.array(x), 0.0)

    def function(_: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
        f.array[:] = -(system.rows * equations.residual(densities(x))).ravel()

    def jacobian(snes: PETSc.SNES, x: PETSc.Vec, *_: PETSc.Mat) -> None:
        norm = snes.getFunctionNorm()
        # An iterative solve need be no more exact than the quadratic term, or than the goal.
        system.linearise(densities(x), shift, min(0.01, max(norm, 0.3 * tolerance / norm)))
        system.prepare()

    def test(_: PETSc.SNES, iteration: int, norms: tuple[float, float, float]) -> int:
        if not distance(problem, guess, densities(x)) <= min(reach, 1e6):
            return reasons.DIVERGED_DTOL
        if norms[2] <= tolerance:
            return reasons.CONVERGED_FNORM_ABS
        return reasons.ITERATING if iteration < _MOST_ITERATIONS else reasons.DIVERGED_MAX_IT

    with destroying(snes, system, x, f), np.errstate(all="ignore"):
        snes.setKSP(system.solver)
        snes.setFunction(function, f)
        snes.setJacobian(jacobian, system.matrix)
        snes.setConvergenceTest(test)
        snes.getLineSearch().setType("basic")
        snes.solve(None, x)
        return densities(x), snes.getIterationNumber(), snes.getConvergedReason()


def finish(problem: Problem, guess: Floats, reach: float = np.inf) -> Converged:
    """A steady state from a fair guess: `relax`, which ``reach`` limits, then Newton's method."""
    y, steps = relax(problem, guess, 1e-3, reach)
    try:
        found = newton(problem, y, reach=min(reach, NEARBY))
    except Unconverged:
        # A small residual may hide a border that has far to drift.
        y, more = relax(problem, y, TOLERANCE, reach)
        found, steps = newton(problem, y, reach=NEARBY), steps + more
    return replace(found, iterations=found.iterations + steps)
