"""Whether a steady state is right to lack a field that the evolution has left rare."""

import numpy as np

from fem_territory.fem.problem import Problem
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import largest
from fem_territory.solvers.newcomers import growth_of, rivalry_to
from fem_territory.solvers.scales import own_rates
from fem_territory.solvers.stability.hidden import hidden_growth
from fem_territory.solvers.stability.invasion import can_return
from fem_territory.solvers.steady.root import Converged

_SLIGHT = 1e-4  # Share of a field's `own_rates`.


def _lost(problem: Problem, peaks: Floats, found: Converged) -> list[int]:
    return np.flatnonzero((peaks > 0) & (problem.peaks(found.densities) == 0)).tolist()


def _growth(problem: Problem, y: Floats) -> Floats:
    """Per head at each node, and −∞ where a field is held at 0."""
    coefficients = problem.equations.coefficients
    growth = coefficients.rates.per_capita(y)
    return growth if coefficients.held is None else np.where(coefficients.held, -np.inf, growth)


def _growth_at(problem: Problem, y: Floats, field: int, density: float) -> Floats:
    """`_growth` of one field, if it had this density everywhere."""
    if field == 0:
        return _growth(problem, np.column_stack([np.full(len(y), density), y[:, 1:]]))[:, 0]
    growth = growth_of(problem, y, field - 1, rivalry_to(problem, field - 1), density)
    held = problem.coefficients.held
    return growth if held is None else np.where(held[:, 1], -np.inf, growth)


def wronged(problem: Problem, start: Floats, found: Converged) -> list[int]:
    """The fields of the start that a state lacks, although they would grow back."""
    return returning(problem, problem.peaks(start), found)


def returning(problem: Problem, peaks: Floats, found: Converged) -> list[int]:
    """`wronged`, from the peaks of the start."""
    lost = _lost(problem, peaks, found)
    if problem.layout.shared and any(lost) and hidden_growth(problem, found.root, 0.0) <= 0:
        lost = [0] if 0 in lost else []  # One bound serves all packs.
    return [k for k in lost if can_return(problem, found.root, k)]


def may_rally(problem: Problem, y: Floats, found: Converged) -> bool:
    """Whether y has enough of a field that the state lacks for it to gain by its own numbers.

    With an Allee effect it may then be above its threshold, however rare it looks.
    """
    peaks, slight, gains = problem.peaks(y), _SLIGHT * own_rates(problem), []
    for k in _lost(problem, peaks, found):
        growth, without = (_growth_at(problem, found.root, k, level) for level in (peaks[k], 0.0))
        gains.append(((growth > 0) & (growth > without + slight[k])).any())
    return bool(largest(problem.comm, any(gains)))


def is_dragged_down(problem: Problem, y: Floats, found: Converged) -> bool:
    """Whether the prey falls everywhere, and no slower than packs that are dying out with it.

    With a ratio-dependent response, packs do not lose their hold on the prey by becoming rare.
    """
    present = problem.peaks(y)[1:] > 0
    if problem.peaks(found.densities).any() or not present.any():
        return False

    growth = _growth(problem, y)
    tops = largest(problem.comm, problem.layout.maxima(growth, -np.inf))
    return bool(tops[0] < min(0.0, tops[1:][present].max() + _SLIGHT * own_rates(problem)[0]))
