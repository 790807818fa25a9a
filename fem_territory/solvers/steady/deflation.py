"""Distinct steady states at fixed parameters, by deflation.

Newton's method is applied to m(y) R(y), with m = Π_j (1 + ‖y − y_j‖⁻²), which has the roots of R
but for the known y_j (Farrell, Birkisson and Funke 2015, SIAM J. Sci. Comput. 37). Its step is
the plain step δ divided by 1 − ∇(ln m) · δ, so it costs no more.
"""

import itertools
from collections import deque
from collections.abc import Iterator

import numpy as np

from fem_territory.fem.capacity import may_fail
from fem_territory.fem.problem import Problem
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import summed
from fem_territory.solvers.linear import destroying
from fem_territory.solvers.scales import (
    allowed_undershoot,
    distance,
    kinds,
    peers,
    relative_rate,
    sizes,
    typical_rate,
)
from fem_territory.solvers.stability.spectrum import Spectrum, rightmost
from fem_territory.solvers.steady.approach import uniform_state
from fem_territory.solvers.steady.arrival import states_ahead
from fem_territory.solvers.steady.correction import correction_for
from fem_territory.solvers.steady.newton import Converged, newton, settle
from fem_territory.solvers.steady.relaxation import LEAST_SHIFT, moved, without_dead

_MOST_ITERATIONS, _LONGEST_STEP, _NEAR = 40, 0.5, 1e-5
_GUESSES = 30  # For each state asked for.
_MODES = 6
_ALIKE = 2e-3


def deflated_newton(problem: Problem, guess: Floats, known: list[Floats]) -> Converged | None:
    """A steady state that is none of the known ones, or None."""
    equations, y = problem.equations, guess
    unit = np.maximum(peers(sizes(problem, guess)), 1e-150)
    metric, undershoot = np.outer(equations.volumes, unit**-2), allowed_undershoot(problem)
    with destroying(system := correction_for(problem, y)), np.errstate(all="ignore"):
        for _ in range(_MOST_ITERATIONS):
            residual = equations.residual(y)
            if relative_rate(problem, residual, y) < _NEAR:
                break
            system.weigh(y)
            system.linearise(y, LEAST_SHIFT * typical_rate(problem), 1e-3)
            if (step := system.solve(residual)) is None:
                return None
            products = [[np.sum(metric * (y - z) * v) for v in (y - z, step)] for z in known]
            squares, along = summed(problem.comm, products).reshape(-1, 2).T
            step /= 1 + np.sum(2 * along / (squares * (1 + squares)))
            if not np.isfinite(length := distance(problem, y, y + step)):
                return None
            y = moved(problem, y, step / max(1.0, length / _LONGEST_STEP), undershoot)
            y = without_dead(problem, y)
        else:
            return None
    with may_fail():
        found = newton(problem, y, reach=_LONGEST_STEP)
        if all(distance(problem, found.root, z) > _ALIKE for z in known):
            return found
    return None


def distinct_states(
    problem: Problem, start: Floats, most: int, count: int = _MODES, unstable: int | None = None
) -> Iterator[tuple[Converged, Spectrum]]:
    """Steady states as they are found, first that of `settle`. Some may never be found.

    States that differ only by a relabelling of packs or a symmetry of the region count as one,
    and later states without any pack do not count. ``count`` and ``unstable`` go to `rightmost`.
    """
    known: list[Floats] = []
    marks: list[Floats] = []
    guesses, fewer_packs = deque([start]), deque[Floats]()
    if (uniform := uniform_state(problem, start)) is not None:
        guesses.append(uniform)

    def candidates() -> Iterator[Converged | None]:
        yield settle(problem, start)
        while guesses or fewer_packs:
            guess = (guesses or fewer_packs).popleft()
            yield (found := deflated_newton(problem, guess, known))
            if found is not None:
                guesses.append(guess)
                continue
            # Newton's method has no taste for stable states, which evolution has.
            yield next(states_ahead(problem, guess), None)

    for found in itertools.islice(candidates(), _GUESSES * most):
        if found is None or any(distance(problem, found.root, z) <= _ALIKE for z in known):
            continue
        known.append(found.root)
        mark = _marks(problem, found.densities)
        if marks and not mark[:, 1:].any():
            continue
        if any(np.allclose(mark, other, rtol=_ALIKE, atol=0.0) for other in marks):
            continue
        marks.append(mark)
        spectrum = rightmost(problem, found.root, count, most=unstable)
        yield found, spectrum
        if len(marks) == most:
            return
        guesses.extend(_nudged(problem, found.densities, spectrum))
        living = np.flatnonzero(problem.peaks(found.densities)[1:]) + 1
        for field in living if len(living) > 1 else ():
            fewer_packs.append(found.densities * (np.arange(problem.fields) != field))


def _marks(problem: Problem, y: Floats) -> Floats:
    """The totals and norms of the prey and the packs. Packs of one kind are in order of size."""
    kind = np.array(kinds(problem, alone=False))
    harm = (1 + kind[:, None]) * problem.equations.coefficients.rates.rivalry_matrix
    traits = np.column_stack([kind, np.sort(harm), np.sort(harm.T)])
    marks = np.array([problem.totals(y), sizes(problem, y)])
    for trait in np.unique(traits, axis=0):
        alike = 1 + np.flatnonzero((traits == trait).all(axis=1))
        marks[:, alike] = np.sort(marks[:, alike])
    return marks


def _nudged(problem: Problem, y: Floats, spectrum: Spectrum) -> Iterator[Floats]:
    """The state pushed far each way along its real modes, along which other states branch off."""
    for mode in spectrum.modes[spectrum.values.imag == 0][:_MODES].real:
        peaks, moves = problem.peaks(y), problem.peaks(mode)
        # Round-off in a mode must not bring a dead pack back to life.
        push = np.where((peaks > 0) | (moves > 1e-6), mode, 0.0) / distance(problem, y, y + mode)
        for sign in (1, -1):
            yield np.maximum(y + sign * push, 0.01 * y)
