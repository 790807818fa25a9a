"""Steady states R(y) = 0: Newton's method, and the way to its basin from a rough start."""

import contextlib
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from fem_territory.errors import InputError, SolverError
from fem_territory.fem.problem import Problem
from fem_territory.model import Floats
from fem_territory.parallel import on_root, summed
from fem_territory.solvers.approach import along_path, is_uniform, quietened, uniform_state
from fem_territory.solvers.correction import Correction, Factorised, Iterated, correction_for
from fem_territory.solvers.invasion import can_return
from fem_territory.solvers.linear import destroying
from fem_territory.solvers.relaxation import (
    LEAST_SHIFT,
    Unconverged,
    allowed_undershoot,
    relax,
    without_dead,
)
from fem_territory.solvers.scales import (
    cycle_time,
    distance,
    residual_norm,
    round_off,
    typical_rate,
)

__all__ = ["Converged", "newton", "residual_norm", "settle", "typical_rate"]

TOLERANCE = 1e-10
"""On `residual_norm`. A mesh so fine that round-off exceeds it is solved to round-off."""

_MOST_ITERATIONS = 25
_NEARBY = 0.2  # The `distance` within which Newton's method is trusted not to change branch.
_REVIVALS = 3


@dataclass(frozen=True, eq=False)
class Converged:
    """A steady state.

    Attributes:
        densities: never negative, and exactly 0 for a dead pack.
        residual: the `residual_norm` of ``root``.
        iterations: the number of linear systems solved.
        root: the solution of the discrete equations. It differs from ``densities`` only where the
            elements have no maximum principle (P2), by slight negative ripples in steep tails.
    """

    densities: Floats
    residual: float
    iterations: int
    root: Floats


def newton(problem: Problem, guess: Floats, *, reach: float = np.inf) -> Converged:
    """The steady state near a good guess. Fields that are 0 in the guess stay so.

    Raises:
        SolverError: if the iteration does not converge, strays from the guess by more than the
            share ``reach`` of the peak densities, or ends at negative densities.
    """
    peaks = problem.peaks(guess)
    y, iterations = without_dead(problem, guess, peaks), 0
    # Where r and l are far apart, the slower population hardly shows in the residual.
    apart = typical_rate(problem) * cycle_time(problem)
    tolerance = max(TOLERANCE / apart, round_off(problem, y))
    # Norms are relative to the first iterate, so a field that shrinks much needs another round.
    for _ in range(3):
        if not (converged := residual_norm(problem, y) <= tolerance):
            y, taken, converged = _iterate(problem, y, tolerance / 2, reach)
            y, iterations = without_dead(problem, y, peaks), iterations + taken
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
    alive, shift = problem.peaks(guess) > 0, LEAST_SHIFT * typical_rate(problem)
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


def settle(problem: Problem, start: Floats) -> Converged:
    """The steady state, stable or not, that a start leads to.

    A start that is nearly steady gives the state beside it, a uniform start the uniform state, and
    a symmetric start a symmetric state. Otherwise the start is evolved in time until `relax` and
    Newton's method can finish. A pack is left dead only if it could not grow back.

    Raises:
        SolverError: with the last residual, if no steady state is found.
    """
    present = problem.peaks(start) > 0

    def wronged(found: Converged) -> list[int]:
        lost = np.flatnonzero(present & (problem.peaks(found.densities) == 0)).tolist()
        return [field for field in lost if can_return(problem, found.root, field)]

    try:
        found = _shortcut(problem, start) or _by_evolving(problem, start)
        for remaining in range(_REVIVALS, -1, -1):
            if not (fields := wronged(found)):
                return found
            if remaining:
                now = found.densities.copy()
                now[:, fields] = 1e-3 * start[:, fields]
                found = _by_evolving(problem, now)
        failure = Unconverged(
            f"no steady state was found: the last reached (residual {found.residual:.2g}) lacks a "
            "pack that would grow back; look for cycles with 'run', or start nearer with --from"
        )
    except Unconverged as error:
        failure = error
    # Packs that oust each other in turn, or cycles that grow for ever, may still have a centre.
    for guess in (start, uniform_state(problem, start)):
        with contextlib.suppress(Unconverged):
            if guess is not None and not wronged(found := finish(problem, guess)):
                return found
    raise failure


def _shortcut(problem: Problem, start: Floats) -> Converged | None:
    """The steady state, if it can be had without evolving the start."""
    guess = uniform_state(problem, start) if is_uniform(problem, start) else None
    guess = start if guess is None else guess
    # Totals do not feel the kinks that interpolation from another mesh leaves.
    drift = np.abs(summed(problem.comm, problem.equations.residual(guess).sum(axis=0)))
    if (drift <= _NEARBY * typical_rate(problem) * problem.totals(guess)).all():
        with contextlib.suppress(Unconverged):
            return newton(problem, quietened(problem, guess, _NEARBY), reach=_NEARBY)
    if problem.space.degree == 2:
        # A coarse mesh may fail to hold a rate or a state that the finer one does.
        with contextlib.suppress(Unconverged, InputError):
            return finish(problem, _on_vertices(problem, start))
    return None


def _on_vertices(problem: Problem, start: Floats) -> Floats:
    """The steady state with P1 elements on the same mesh, where stepping is far cheaper."""
    nodes, whole = problem.space.nodes, problem.space.gather(start)
    mesh = None if nodes is None else replace(nodes.mesh, midpoints=None)
    linear = Problem(problem.scenario.replace({"domain.degree": 1}), problem.comm, mesh)
    # Vertices come first among the nodes, so P1 reads its own rows of the P2 array.
    rough = linear.space.gather(settle(linear, linear.scatter(whole)).densities)
    return problem.scatter(on_root(problem.comm, lambda: problem.space.whole.from_vertices(rough)))  # type: ignore[arg-type]


def _by_evolving(problem: Problem, start: Floats) -> Converged:
    residual = residual_norm(problem, start)
    remedy = (
        "see with 'run' whether the packs ever settle, start nearer to a state with --from, "
        "or lower domain.mesh_size"
    )
    try:
        for guess in along_path(problem, start):
            try:
                return finish(problem, guess)
            except Unconverged as failure:
                residual = failure.residual
    except SolverError as breakdown:
        remedy = str(breakdown)
    raise Unconverged(
        f"no steady state was found, and the last residual was {residual:.2g}; {remedy}", residual
    )


def finish(problem: Problem, guess: Floats) -> Converged:
    """The steady state from a fair guess: `relax`, then Newton's method."""
    y, steps = relax(problem, guess, 1e-3)
    try:
        found = newton(problem, y, reach=_NEARBY)
    except Unconverged:
        # A small residual may hide a border that has far to drift.
        y, more = relax(problem, y, TOLERANCE)
        found, steps = newton(problem, y, reach=_NEARBY), steps + more
    return replace(found, iterations=found.iterations + steps)
