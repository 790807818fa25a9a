"""Whether a steady state is right to lack a field that the evolution has left rare."""

import numpy as np

from fem_territory.fem.problem import Problem
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import largest
from fem_territory.solvers.scales import own_rates
from fem_territory.solvers.stability.invasion import can_return
from fem_territory.solvers.steady.root import Converged

_SLIGHT = 1e-4  # Share of a field's `own_rates`.


def _lost(problem: Problem, y: Floats, found: Converged) -> list[int]:
    lost = (problem.peaks(y) > 0) & (problem.peaks(found.densities) == 0)
    return np.flatnonzero(lost).tolist()


def _growth(problem: Problem, y: Floats) -> Floats:
    """Per head at each node, and −∞ where a field is held at 0."""
    coefficients = problem.equations.coefficients
    growth = coefficients.rates.per_capita(y)
    return growth if coefficients.held is None else np.where(coefficients.held, -np.inf, growth)


def wronged(problem: Problem, start: Floats, found: Converged) -> list[int]:
    """The fields of the start that a state lacks, although they would grow back."""
    return [k for k in _lost(problem, start, found) if can_return(problem, found.root, k)]


def may_rally(problem: Problem, y: Floats, found: Converged) -> bool:
    """Whether y has enough of a field that the state lacks for it to gain by its own numbers.

    With an Allee effect it may then be above its threshold, however rare it looks.
    """
    if not (lost := _lost(problem, y, found)):
        return False
    without, peaks, slight = _growth(problem, found.root), problem.peaks(y), own_rates(problem)
    gains = []
    for k in lost:
        more = found.root.copy()
        more[:, k] = peaks[k]
        growth = _growth(problem, more)[:, k]
        gains.append(((growth > 0) & (growth > without[:, k] + _SLIGHT * slight[k])).any())
    return bool(largest(problem.comm, any(gains)))


def is_dragged_down(problem: Problem, y: Floats, found: Converged) -> bool:
    """Whether the prey falls everywhere, and no slower than packs that are dying out with it.

    With a ratio-dependent response, packs do not lose their hold on the prey by becoming rare.
    """
    present = problem.peaks(y)[1:] > 0
    if problem.peaks(found.densities).any() or not present.any():
        return False

    growth = _growth(problem, y)
    tops = largest(problem.comm, growth.max(axis=0, initial=-np.inf))
    return bool(tops[0] < min(0.0, tops[1:][present].max() + _SLIGHT * own_rates(problem)[0]))
