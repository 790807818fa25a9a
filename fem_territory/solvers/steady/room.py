"""Room for packs that share slots: on the way to a steady state, and at that state."""

from dataclasses import replace

import numpy as np

from fem_territory.fem.layout import matters, together
from fem_territory.fem.problem import Problem
from fem_territory.runtime.arrays import Floats
from fem_territory.solvers.scales import distance, sizes, typical_rate
from fem_territory.solvers.stability.hidden import seepage
from fem_territory.solvers.steady.relaxation import Unconverged
from fem_territory.solvers.steady.root import NEARBY, TOLERANCE, Converged, finish

_MOST_LAYOUTS, _MOST_SHIFT = 12, 0.01


class Cramped(Exception):
    """What sharing cuts off may matter, so the work must be done with a field for each pack."""


class Place:
    """The layout that a problem has now, for arrays that are to outlast it."""

    def __init__(self, problem: Problem) -> None:
        self._problem, self._layout, self._labels = problem, problem.layout, problem.labels

    @property
    def is_current(self) -> bool:
        return self._problem.layout.labels is self._layout.labels

    def restore(self) -> None:
        if not self.is_current:
            self._problem.restore(self._labels)
            self._layout = self._problem.layout

    def moved(self, y: Floats) -> Floats:
        """Densities from this layout in the problem's present one."""
        return y if self.is_current else self._problem.layout.filled(self._layout.sparse(y))


def uncut(problem: Problem, found: Converged) -> Converged:
    """The state in plots so wide that it is as steady without their moats, as its residual says.

    Raises:
        Cramped: if it owed its shape to them.
    """
    for _ in range(_MOST_LAYOUTS):
        if not problem.layout.shared:
            return found
        y, rate, moat = found.root, typical_rate(problem), seepage(problem, found.root)
        lost = float((moat / np.maximum(sizes(problem, y), 1e-300)).max()) / rate
        if lost <= TOLERANCE:
            return replace(found, residual=float(np.hypot(found.residual, lost)))
        cut = TOLERANCE * rate / problem.equations.stencil.radius  # type: ignore[attr-defined]
        wanted = matters(y, together(y)[:, None], problem.layout.each(problem.peaks(y)), cut)
        (guess,) = problem.lay_out(problem.planned(wanted), y)
        try:
            wider = finish(problem, guess, NEARBY)
        except Unconverged:
            break
        if distance(problem, guess, wider.root) > _MOST_SHIFT:
            break
        steps = found.iterations + wider.iterations
        found = replace(wider, iterations=steps, notes=found.notes, approached=found.approached)
    raise Cramped
