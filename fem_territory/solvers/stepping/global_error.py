"""The error of a whole run in its totals, by Richardson's estimate.

No control of single steps can see what the model does with their errors: a cycle adds them up,
and a front or an unstable state magnifies them. So a shadow of the run takes one step for every m
of the run's own. For a method of order p its error is m^p times as large, and the two differ by
m^p − 1 times the run's error. That is 8 on the explicit path (m = 3), and 7 on the implicit
(m = 2). The run never depends on its shadow.
"""

from dataclasses import dataclass

import numpy as np

from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import SolverError
from fem_territory.solvers.stepping.stepper import Stepper

APART = 0.5
"""A gap beyond this no longer grows in proportion to the error."""

_STRIDE = {"explicit": 3, "implicit": 2}
_GAP_OVER_ERROR = 7
_LOW = 1e-2  # Share of its greatest total, against which a lower one is measured on the way.
_MEAN_PACKS = 5


@dataclass
class Audit:
    """All that the estimate remembers besides the shadow's densities.

    Attributes:
        time, behind: where the shadow is, and by how many of the run's steps it lags.
        highest: the greatest total of each field.
        widest: the greatest relative gap between the two so far, and 1 at most.
        given_up: whether the run goes on alone, with no estimate.
    """

    time: float
    highest: Floats
    behind: int = 0
    widest: float = 0.0
    given_up: bool = False


class Shadow:
    """Follows a stepper. Call `follow` after each of its steps.

    Among ``many`` packs one is always collapsing, a moment early or late. So there the sum of all
    packs is measured against itself, and each against no less than `_MEAN_PACKS` mean packs.
    """

    def __init__(
        self, leader: Stepper, densities: Floats, audit: Audit | None = None, *, many: bool = False
    ) -> None:
        self._leader, self._many = leader, many
        self.audit = audit or Audit(leader.clock.time, leader.totals)
        self._stepper = leader if self.audit.given_up else leader.shadow(densities, self.audit.time)

    @property
    def densities(self) -> Floats:
        return self._stepper.densities

    def follow(self) -> None:
        audit, leader = self.audit, self._leader
        if audit.given_up:
            return
        audit.highest, audit.behind = np.maximum(audit.highest, leader.totals), audit.behind + 1
        if self._stepper.method.name != leader.method.name:
            self._stepper = leader.shadow(self.densities, audit.time)
        if audit.behind >= _STRIDE[leader.method.name]:
            self._catch_up()

    def level(self) -> None:
        """Bring it to the run's own time, as for an event that both must feel."""
        if not self.audit.given_up:
            self._catch_up()

    def _catch_up(self) -> None:
        audit, leader = self.audit, self._leader
        audit.time, audit.behind = leader.clock.time, 0
        try:
            self._stepper.catch_up(audit.time)
        except SolverError:
            audit.widest, self._stepper = 1.0, leader.shadow(leader.densities, audit.time)
        # A collapse that comes a moment late is no great error, unless all packs share it.
        least = np.minimum(
            audit.highest, [0.0, *[leader.totals[1:].max()] * len(leader.totals[1:])]
        )
        audit.widest = max(audit.widest, self._gap(np.maximum(least, _LOW * audit.highest)))

    def _gap(self, least: Floats) -> float:
        totals, gaps = self._leader.totals, self._stepper.totals - self._leader.totals
        measure = np.maximum(np.maximum(totals, least), 1e-300)
        if self._many:
            packs, counted = totals[1:], np.isfinite(least[1:])
            mean = packs.sum() / max(1, int(np.sum(packs > _LOW * packs.max())))
            measure[1:] = np.maximum(measure[1:], _MEAN_PACKS * mean)
            floor = least[1:][counted].max(initial=1e-300) if counted.any() else np.inf
            gaps, measure = (
                np.append(gaps, gaps[1:].sum()),
                np.append(measure, max(packs.sum(), floor)),
            )
        return min(1.0, float((np.abs(gaps) / measure).max()))

    def errors(self, counted: np.ndarray) -> tuple[float, float]:
        """The relative error of the ``counted`` fields now, and the largest error of all so far.

        Once the run and its shadow have lost each other, it is their whole gap.
        """
        if self.audit.given_up:
            return 0.0, 0.0
        self._catch_up()
        last = self._gap(np.where(counted, 0.0, np.inf))
        return _error(last), _error(max(last, self.audit.widest))


def _error(gap: float) -> float:
    return gap / _GAP_OVER_ERROR if gap < APART else gap
