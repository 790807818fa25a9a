"""Pseudo-transient continuation: implicit Euler steps that lengthen into Newton steps.

Long implicit steps damp cycles, and slow instabilities too, so the state that is reached need
not be stable (Kelley and Keyes 1998, SIAM J. Numer. Anal. 35). The length of a step is set by how
far it moves the densities and not by the residual, which rises while a border drifts.
"""

import numpy as np

from fem_territory.fem.problem import Problem
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import SolverError
from fem_territory.runtime.parallel import summed
from fem_territory.solvers.scales import (
    allowed_undershoot,
    couplings,
    distance,
    peers,
    relative_rate,
    round_off,
    sizes,
    telling_densities,
    typical_rate,
)
from fem_territory.solvers.steady.correction import Factorised, Iterated, correction_for

LEAST_SHIFT = 1e-9
"""In units of `typical_rate`. It keeps the matrix regular where steady states form a continuum."""

_DEAD = 1e-9  # Share of its `telling_densities`, below which a field is taken for dead.
_AIM, _MOST_CHANGE = 0.15, 0.35
_STEEPEST_FALL = 0.01
_CYCLE = 0.5
_MOST_STEPS = 80


class Unconverged(SolverError):
    """No steady state was reached. ``residual`` is the last `residual_norm`."""

    def __init__(self, message: str, residual: float = float("nan")) -> None:
        super().__init__(message)
        self.residual = residual


def without_dead(problem: Problem, y: Floats) -> Floats:
    """y with 0 for each field that is too rare to matter. It may be one that would grow back."""
    least = np.maximum(_DEAD * telling_densities(problem), 1e-200)
    return np.where(problem.layout.each(problem.peaks(y) > least), y, 0.0)


def relax(
    problem: Problem, guess: Floats, tolerance: float, reach: float = np.inf
) -> tuple[Floats, int]:
    """Densities with a `residual_norm` below the tolerance, and the number of steps tried.

    It gives up once it is further from the guess than the `distance` ``reach``.
    """
    equations, rate = problem.equations, typical_rate(problem)
    highest, undershoot = problem.peaks(guess), allowed_undershoot(problem)
    y = without_dead(problem, guess)
    tolerance = max(tolerance, round_off(problem, y))
    residual = equations.residual(y)
    norm = relative_rate(problem, residual, y)
    if norm <= tolerance:
        return y, 0
    # Steps shorter than a cycle would only go round it, so there the step is cut instead.
    usual = _CYCLE * couplings(problem, y).frequency
    shift, system = min(rate * norm, usual), correction_for(problem, y)
    try:
        for steps in range(1, _MOST_STEPS + 1):
            system.weigh(y)
            system.linearise(y, max(shift, LEAST_SHIFT * rate), 0.02)
            step = system.solve(residual)
            if step is None and isinstance(system, Iterated):
                system.destroy()
                system = Factorised(problem, y)
                continue
            change = np.inf if step is None else _change(problem, y, step, residual, highest)
            if step is None or not change <= (1e3 if shift >= usual else _MOST_CHANGE):
                shift = max(4 * shift, min(0.1 * rate * norm, usual))
                continue
            y = moved(problem, y, step / max(1.0, change / _MOST_CHANGE), undershoot)
            highest = np.maximum(highest, problem.peaks(y))
            y = without_dead(problem, y)
            residual = equations.residual(y)
            norm = relative_rate(problem, residual, y)
            if distance(problem, guess, y) > reach:
                break
            if norm <= tolerance:
                return y, steps
            shift = min(shift * max(change / _AIM, 0.02), max(usual, 0.7 * shift))
    finally:
        system.destroy()
    raise Unconverged(f"pseudo-time stepping stopped at a residual of {norm:.2g}", norm)


def _change(problem: Problem, y: Floats, step: Floats, residual: Floats, highest: Floats) -> float:
    """The size of a step, relative to each field; ∞ if it would wipe out one that is growing."""
    totals, peaks = problem.totals(y), problem.peaks(y)
    growing = summed(problem.comm, problem.layout.sums(residual)) > 0
    if (growing & (problem.totals(step) < -0.9 * totals)).any():
        return np.inf
    alive = peaks > 0
    # A rare pack hardly affects the rest, so it may change by a large factor.
    weight = np.minimum(1.0, peaks[alive] / (0.05 * peers(highest)[alive]))
    overall = sizes(problem, step)[alive] / sizes(problem, y)[alive]
    anywhere = problem.peaks(step)[alive] / peaks[alive]
    return float((weight * np.maximum(overall, anywhere / 4)).max(initial=0.0))


def moved(problem: Problem, y: Floats, step: Floats, undershoot: float) -> Floats:
    """y + step, kept positive. A field that would vanish shrinks instead, and may yet recover."""
    layout = problem.layout
    floor = -undershoot * layout.each(problem.peaks(y)) if undershoot else _STEEPEST_FALL * y
    vanishing = problem.totals(y + step) <= _STEEPEST_FALL * problem.totals(y)
    shrunk = layout.each(vanishing | (problem.peaks(y) == 0))
    if layout.moat is not None:
        shrunk |= layout.moat
    return np.where(shrunk, _STEEPEST_FALL * y, np.maximum(y + step, floor))
