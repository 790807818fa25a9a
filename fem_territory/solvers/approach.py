"""Guesses at a steady state: the uniform state, and points on the path in time from a start."""

from collections.abc import Iterator

import numpy as np

from fem_territory.fem.problem import Problem
from fem_territory.model import Floats
from fem_territory.parallel import largest
from fem_territory.solvers.relaxation import without_dead
from fem_territory.solvers.scales import (
    couplings,
    cycle_time,
    distance,
    mean_rates,
    residual_norm,
    sizes,
    typical_rate,
)
from fem_territory.solvers.stepping import Stepper
from fem_territory.solvers.tangent import polynomials_pay

_FIRST, _WINDOWS = 10.0, 9  # The first window, in units of `cycle_time`. Each doubles the time.
_PATIENT_WINDOWS, _NEAR, _FAR = 4, 1e-4, 1e-2
_TOLERANCE = 1e-2
_ALIKE, _PARTED = 3e-3, 0.05
_EVENING = 0.5  # The time between corrections to twins, times `typical_rate`.


def is_uniform(problem: Problem, y: Floats) -> bool:
    """Whether each field is the same wherever it is not held at 0."""
    held, peaks = problem.equations.coefficients.held, problem.peaks(y)
    gap = peaks - y if held is None else np.where(held, 0.0, peaks - y)
    return bool((largest(problem.comm, gap.max(axis=0, initial=0.0)) <= 1e-9 * peaks).all())


def uniform_state(problem: Problem, y: Floats) -> Floats | None:
    """The fields that are present in y, in balance under the mean rates; None if they cannot be."""
    rates, z = mean_rates(problem), problem.peaks(y)[None]
    alive = z[0] > 0
    with np.errstate(all="ignore"):
        for _ in range(60):
            growth = rates.per_capita(z)[0]
            # The Jacobian of g y is diag(g) + diag(y) ∂g/∂y.
            slope = (rates.jacobian(z)[0] - np.diag(growth))[np.ix_(alive, alive)] / z[
                0, alive, None
            ]
            if not (alive.any() and np.isfinite(slope).all()):
                return None
            if np.abs(growth[alive]).max() < 1e-12 * typical_rate(problem):
                held = problem.equations.coefficients.held
                return np.broadcast_to(z, y.shape) * (1.0 if held is None else ~held)
            step = np.linalg.lstsq(slope, -growth[alive], rcond=1e-12)[0]
            z[0, alive] = np.maximum(z[0, alive] + step, z[0, alive] / 3)
    return None


def quietened(problem: Problem, y: Floats, reach: float) -> Floats:
    """A nearly steady y, evolved for as long as that cuts its residual more cheaply than Newton."""
    best, least = y, residual_norm(problem, y)
    if least <= _NEAR or not polynomials_pay(problem, couplings(problem, y)):
        return y
    stepper = Stepper(problem, y, tolerance=_TOLERANCE, method="explicit")
    while least > _NEAR:
        end = stepper.clock.time + _FIRST * cycle_time(problem)
        while stepper.clock.time < end:
            stepper.advance(end)
        later = stepper.densities.copy()
        norm = residual_norm(problem, later)
        if not (norm < 0.7 * least and distance(problem, y, later) < reach):
            break
        best, least = later, norm
    return best


def _twins(problem: Problem, y: Floats) -> list[list[int]]:
    """Groups of packs that start as images of each other, judged by ∫ w and ∫ w²."""
    marks = np.column_stack([problem.totals(y), sizes(problem, y)])
    groups: list[list[int]] = []
    for field in (np.flatnonzero(marks[1:, 0] > 0) + 1).tolist():
        for group in groups:
            if np.allclose(marks[field], marks[group[0]], rtol=_ALIKE, atol=0.0):
                group.append(field)
                break
        else:
            groups.append([field])
    return [group for group in groups if len(group) > 1]


def along_path(problem: Problem, start: Floats) -> Iterator[Floats]:
    """Ever later guesses from the evolution in time. Each is the best since the last.

    A guess is the state at the end of a window, or its mean over the window, which lies near the
    centre of a cycle. Cheap stepping goes on without a guess while it converges well by itself,
    or while the packs' fate is still open.

    No mesh is quite symmetric, and that would let one of two equal packs win. So twins are scaled
    back to equal totals every so often, unless they part too fast to be twins.
    """
    stepper, twins = Stepper(problem, start, tolerance=_TOLERANCE), _twins(problem, start)
    clock, rate = stepper.clock, typical_rate(problem)
    best, least = start, np.inf
    for window in range(_WINDOWS):
        end, mean = _FIRST * 2**window * cycle_time(problem), np.zeros_like(start)
        while clock.time < end:
            pause = min(end, clock.time + _EVENING / rate) if twins else end
            while (before := clock.time) < pause:
                stepper.advance(pause)
                mean += 2 * max(0.0, clock.time - max(before, end / 2)) / end * stepper.densities
            totals, factor = stepper.totals, np.ones(problem.fields)
            twins = [group for group in twins if np.ptp(totals[group]) < _PARTED * totals[group[0]]]
            for group in twins:
                factor[group] = totals[group].mean() / totals[group]
            if np.abs(factor - 1).max() > 1e-10:
                evened = factor * stepper.densities
                stepper = Stepper(problem, evened, tolerance=_TOLERANCE, clock=clock)
        earlier = least
        for densities in (stepper.densities, mean):
            guess = without_dead(problem, densities, problem.peaks(start))
            if (norm := residual_norm(problem, guess)) <= least:
                best, least = guess, norm
        cheap = stepper.method.name == "explicit" and window < _PATIENT_WINDOWS
        if cheap and least > _FAR and not twins:
            least = np.inf
        elif not (cheap and _NEAR < least < earlier / 3):
            yield best
            # Where no symmetric state was found, the packs must be left to their fate.
            least, twins = np.inf, twins if window < 2 else []
