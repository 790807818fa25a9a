"""Keeping watch on the tails that are cut off when packs share slots.

A pack is left out only where it is below `cut` of all packs there, and of its own greatest density.
So a tail that leads the way into empty ground is kept, however faint. What is left out cannot come
to matter unless a trace of some pack gains on the packs that are there. That gain is added up at
each node, as a logarithm.
"""

import math
from dataclasses import dataclass

import numpy as np

from fem_territory.fem.layout import FAINTEST, Layout, matters, together
from fem_territory.fem.problem import Problem
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import largest
from fem_territory.solvers.newcomers import best_growth
from fem_territory.solvers.stepping.stepper import Stepper

_LEEWAY = 1e4  # By which a share of `cut` may be magnified.
_SLACK = 10.0  # Of that, what is allowed at a rim, so that a new layout is not at once too tight.
_LOOK, _CLOSER_LOOK = 16, 4  # Steps between estimates of the gain; and once there is some.
_RETRY = 128  # Steps between tries at sharing again.


def cut_for(tolerance: float) -> float:
    return min(tolerance, 1e-3) / _LEEWAY / 10


@dataclass
class Gain:
    """The logarithm at each of this rank's nodes, up to a time."""

    logs: Floats
    time: float = 0.0


class Tails:
    """Call `review` after each step. Every method is collective.

    Attributes:
        failed: whether what was cut off may have come to matter. The work must then be done again
            with a field for each pack.
    """

    def __init__(self, problem: Problem, cut: float, gain: Gain | None = None) -> None:
        self._problem, self.cut, self.failed = problem, cut, False
        self.gain = gain or Gain(np.zeros(problem.space.size))
        self._watched: Layout | None = None

    def review(self, stepper: Stepper) -> Layout | None:
        """The layout to go on with, if it must change."""
        problem, y, clock = self._problem, stepper.densities, stepper.clock
        closely = clock.steps % _CLOSER_LOOK == 0 and largest(problem.comm, self.gain.logs.any())
        # A season may be one step long, and a trace that is cut off does not shorten the steps.
        if closely or clock.steps % _LOOK == 0 or problem.coefficients.seasons:
            self.add_gain(y, clock.time)
        highest = self._highest(stepper)
        if self.outgrown(y, highest) if problem.layout.shared else clock.steps % _RETRY == 0:
            own = problem.layout.each(highest)
            layout = problem.planned(matters(y, together(y)[:, None], own, self.cut))
            return layout if layout.shared or problem.layout.shared else None
        return None

    def _highest(self, stepper: Stepper) -> Floats:
        """∫ w² / ∫ w is a typical density. Among many packs, that of their best days counts."""
        norm = stepper.clock.peak if self._problem.many else stepper.size
        return stepper.size / np.maximum(stepper.totals, 1e-300) * norm

    def outgrown(self, y: Floats, highest: Floats) -> bool:
        """Whether some pack matters at the rim of its plot. ``highest`` is by field."""
        if (layout := self._problem.layout) is not self._watched:
            assert layout.rim is not None and layout.labels is not None
            self._watched, self._rim = layout, np.flatnonzero(layout.rim)
            self._owners, self._nodes = layout.labels.take(self._rim), self._rim // layout.slots
            # Any one pack is a lower bound on all, and the densest clears most of the rim.
            self._densest = self._nodes * layout.slots + 1 + y[self._nodes, 1:].argmax(axis=1)
        there, cut = y.take(self._rim), _SLACK * self.cut
        near = np.flatnonzero(
            there > cut * np.minimum(y.take(self._densest), highest[self._owners])
        )
        there, own = there[near], highest[self._owners[near]]
        warm = matters(there, together(y[self._nodes[near]]), own, cut)
        top = self.cut * _LEEWAY * own[warm]
        found = largest(self._problem.comm, [warm.any(), (there[warm] > top).any()])
        self.failed |= bool(found[1])
        return bool(found[0])

    def add_gain(self, y: Floats, time: float) -> None:
        """Carry `gain` on to a time, at the pace that it has then."""
        problem, gain = self._problem, self.gain
        if problem.layout.shared or largest(problem.comm, gain.logs.any()):
            problem.equations.at(gain.time, time - gain.time, 0.5)
            gain.logs = np.maximum(gain.logs + (time - gain.time) * self._pace(y), 0.0)
            self.failed |= bool(
                largest(problem.comm, (gain.logs > math.log(_LEEWAY / _SLACK)).any())
            )
        gain.time = time

    def _pace(self, y: Floats) -> Floats:
        """The growth per head of the fittest trace, less that of the densest pack.

        A trace gains nothing by dying more slowly where inflow keeps up the others. If packs move
        differently, all of its growth counts: it may outrun the others into empty ground, or stay
        on good ground that they stray from.
        """
        problem, equations = self._problem, self._problem.equations
        rates, packs = equations.coefficients.rates, y[:, 1:]
        total, densest = together(y), packs.argmax(axis=1)[:, None]
        w = np.take_along_axis(packs, densest, 1)
        rivals = (
            rates.rivalry * (total[:, None] - w)
            if np.ndim(rates.rivalry) == 0
            else np.take_along_axis(rates.rivals(packs), densest, 1)
        )
        own = rates.of_one_pack(densest).evaluate("pack_growth", u=y[:, :1], w=w, rivals=rivals)[0]
        level = own[:, 0] if problem.coefficients.packs_move_alike else np.minimum(own[:, 0], 0.0)
        best = best_growth(problem, y, level)
        if largest(problem.comm, ((pace := best - level) > 0).any()):
            rise = together(equations.residual(y)) / equations.weights / np.maximum(total, FAINTEST)
            pace = best - np.maximum(level, np.minimum(rise, 0.0))
        return np.where(total > FAINTEST, np.nan_to_num(pace, nan=1e100, neginf=-1e100), 0.0)
