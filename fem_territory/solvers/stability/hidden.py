"""What shared slots hide from a spectrum: each pack outside its plot, and the dead.

There a pack is too rare to affect any other. So it only moves and multiplies, and each of those
eigenvalues lies left of the top one of a trace that has the best growth per head of any pack.
"""

import functools
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from fem_territory.fem.lumped import LumpedEquations
from fem_territory.fem.problem import Problem
from fem_territory.runtime.arrays import Floats
from fem_territory.solvers.newcomers import best_growth
from fem_territory.solvers.scales import motions, sizes, typical_rate
from fem_territory.solvers.stability.invasion import trace_rate
from fem_territory.solvers.stability.spectrum import Spectrum
from fem_territory.solvers.stand_ins import copies

_WORST = 1e-6  # Of `typical_rate`, for the misfit that moats cause in a mode.


def hidden_growth(
    problem: Problem, y: Floats, floor: float, within: NDArray[np.bool_] | None = None
) -> float:
    """An upper bound on those eigenvalues, which may be a loose one if it is below the floor."""
    if not problem.layout.shared:
        return -np.inf
    growth = best_growth(problem, y, floor)
    whole = problem.coefficients
    if whole.taxis:
        pairs = [copies(whole, pack, 2) for pack in sorted(set(motions(problem)))]
    else:  # Diffusion only lowers the top eigenvalue.
        least = functools.reduce(np.minimum, {id(d): d for d in whole.diffusion[1:]}.values())
        pairs = [replace(copies(whole, 0, 2), diffusion=(whole.diffusion[0], least, least))]
    return max(trace_rate(problem, y, pair, growth, within, floor) for pair in pairs)


def with_hidden(problem: Problem, y: Floats, spectrum: Spectrum) -> tuple[Spectrum, float | None]:
    """With an accuracy that covers the moats; and a bound on missing eigenvalues, if any may be.

    If those might be unstable, the accuracy is so wide that the state does not pass for stable.
    """
    if not problem.layout.shared:
        return spectrum, None
    growth, misfits = spectrum.values.real, []
    for mode in np.abs(spectrum.modes):
        lost, size = np.linalg.norm([seepage(problem, mode), sizes(problem, mode)], axis=1)
        misfits.append(float(lost / size))
    accuracy = spectrum.accuracy + misfits[0]
    # With this margin, a mode fades towards its moat nearly as fast as the state does.
    edge = 2 * min(growth[-1], 0.0) - accuracy
    if (hidden := hidden_growth(problem, y, edge)) > -accuracy and growth[0] < 0:
        accuracy = max(accuracy, -growth[0])
    sure = hidden <= edge and max(misfits) <= _WORST * typical_rate(problem)
    return replace(spectrum, accuracy=accuracy), None if sure else max(hidden, growth[-1])


def seepage(problem: Problem, values: Floats) -> Floats:
    """A bound on the norm of what each field would carry into its moat in unit time."""
    assert isinstance(problem.equations, LumpedEquations) and problem.layout.rim is not None
    return problem.equations.stencil.radius * sizes(problem, values * problem.layout.rim)
