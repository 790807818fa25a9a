"""Whether a run has reached the state that will last, and if not, whether its count is in doubt."""

import math
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from fem_territory.fem.layout import together
from fem_territory.fem.problem import Problem
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import SolverError, first_few
from fem_territory.runtime.parallel import largest
from fem_territory.solvers.scales import cycle_time, typical_rate
from fem_territory.solvers.stability.hidden import hidden_growth
from fem_territory.solvers.stability.spectrum import rightmost, verdict
from fem_territory.solvers.steady.root import newton

NEAR = 0.01
"""The share of its peak by which a settled density may differ from the steady one."""

_LEAST_FALL = 1e-3  # In the logarithm, over an eighth of the run.


@dataclass(frozen=True)
class Verdict:
    settled: bool
    notes: tuple[str, ...] = ()


def settled(
    problem: Problem, densities: Floats, counted: np.ndarray, times: Floats, totals: Floats
) -> Verdict:
    """Whether the ``counted`` fields are `NEAR` a steady state that is not unstable.

    No trend in the totals would do: a slow collapse can hide beneath a fading cycle, and an
    unstable state can look steady for as long as one likes. So the totals only tell whether the
    search is worth making. With seasons no state is steady, and a fall may be that of one winter.
    """
    if problem.equations.coefficients.seasons:
        return Verdict(False)
    if _is_quiet(problem, times, totals[:, counted]):
        growth = _growth_nearby(problem, densities, counted)
        if growth and not counted.all():  # A pack too rare to count may be at rest all the same.
            everyone = _growth_nearby(problem, densities, np.ones_like(counted))
            growth = 0.0 if everyone == 0 else growth
        if growth == 0:
            return Verdict(True)
        if growth is not None:
            note = (
                f"The run has not settled: it lingers at an unstable state, which any disturbance "
                f"leaves at a rate of {growth:.2g}. Raise time.end, or start it less evenly."
            )
            return Verdict(False, (note,))
    if falling := list(compress(problem.names, _declining(times, totals[:, 1:]) & counted[1:])):
        note = (
            f"The count of packs has not settled: {len(falling)} of the {counted[1:].sum()} alive "
            f"{'are' if len(falling) > 1 else 'is'} still falling, and may die out "
            f"({first_few(falling)}). Raise time.end to see."
        )
        return Verdict(False, (note,))
    return Verdict(False)


def _is_quiet(problem: Problem, times: Floats, totals: Floats) -> bool:
    """Whether the totals kept within `NEAR` over the last cycle, or would have at their pace."""
    window = min(2 * math.pi * cycle_time(problem), times[-1] / 4)
    share = min(1.0, window * typical_rate(problem) / (2 * math.pi))
    first = min(int(np.searchsorted(times, times[-1] - window)), len(times) - 2)
    return bool((np.ptp(totals[first:], axis=0) <= share * NEAR * totals[-1]).all())


def _growth_nearby(problem: Problem, densities: Floats, counted: np.ndarray) -> float | None:
    """The fastest growth of a disturbance of the steady state nearby; None if there is none.

    Also None if a pack might grow outside its plot.

    A population that is wholly absent from some ground cannot be disturbed there.
    """
    equations = problem.equations
    usual, absent = equations.coefficients, densities == 0
    if largest(problem.comm, absent.any()):
        equations.update(replace(usual, held=absent))
    try:
        root = newton(problem, densities * problem.layout.each(counted), reach=NEAR).root
        if (counted & (problem.totals(root) < problem.totals(densities) / 2)).any():
            return None
        if hidden_growth(problem, root, 0.0, together(densities) > 0) > 0:
            return None
        spectrum = rightmost(problem, root, 1, most=1)
    except SolverError:
        return None
    finally:
        equations.update(usual)
    return float(spectrum.values[0].real) if verdict(spectrum) == "unstable" else 0.0


def _declining(times: Floats, packs: Floats) -> np.ndarray:
    """Which packs fell throughout the last half of the run, at a pace that would halve them.

    A pack's share of all packs is judged, so that a cycle which they ride together is no decline.
    Its total is judged too, once that is below a tenth of what it started with.
    """
    edges = times[-1] * np.linspace(0.5, 1, 5)
    packs = np.maximum(packs, 1e-300)
    found = []
    for series in (packs / packs.sum(axis=1, keepdims=True), packs):
        moments = np.linspace(edges[:-1], edges[1:], 64)
        means = np.array([np.interp(moments, times, one).mean(axis=0) for one in np.log(series).T])
        falls = -np.diff(means, axis=1)
        last, before = falls[:, -1], falls[:, -2]
        # Falls that shrink by the ratio q have last q/(1 − q) to go.
        lasting = last**2 > math.log(2) * (before - last)
        found.append((falls > 0).all(axis=1) & (last > _LEAST_FALL) & lasting)
    return found[0] | (found[1] & (packs[-1] < packs[0] / 10))
