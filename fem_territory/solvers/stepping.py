"""Adaptive time stepping: the choice of method, of step size, and of when a state is steady."""

import math
from dataclasses import dataclass

import numpy as np

from fem_territory.errors import SolverError
from fem_territory.fem.lumped import LumpedEquations
from fem_territory.fem.problem import Problem
from fem_territory.model import Floats
from fem_territory.parallel import largest
from fem_territory.solvers.chebyshev import Chebyshev
from fem_territory.solvers.method import Method, Trial
from fem_territory.solvers.rosenbrock import Rosenbrock

_VANISHED = 1e-200  # A field this small is about to underflow, and is no longer followed.
_BLOWN_UP = 1e80
_DEFEATED = 1e-9  # Share of its own peak, below which a pack that rivals are killing is let go.
_SHARE_OF_CHANGE = 0.05
_ROUND_OFF = 1e-11
_WINDOW, _MOST_STEPS = 2000, 1e9


@dataclass
class Clock:
    """All that the stepping remembers besides the densities, for a checkpoint to carry on from.

    Attributes:
        step: the size to try next, or 0 at the start.
        peak: the greatest norm that each field has had.
        moved: for each field, the sum over steps of the share that had to be moved to fill
            negative densities.
    """

    peak: Floats
    moved: Floats
    time: float = 0.0
    step: float = 0.0
    steps: int = 0
    rejected: int = 0


class Stepper:
    """Evolves densities with each field's local error held to a share of that field's own norm.

    The allowed share goes as tolerance^(error order / order), which makes the global error
    proportional to the tolerance. The error must also be small beside the step's own change, so
    that a slow approach to a steady state, or departure from one, is followed and not blurred.

    Negative densities, which both methods produce in far tails, are set to 0, and the field is
    then scaled back to the total that it had.
    """

    def __init__(
        self,
        problem: Problem,
        densities: Floats,
        *,
        tolerance: float = 1e-3,
        method: str = "auto",
        clock: Clock | None = None,
    ) -> None:
        self._problem = problem
        self.clock = clock or Clock(np.zeros(problem.fields), np.zeros(problem.fields))
        self.totals = problem.totals(densities)
        self._unit = self._as_unit(problem.peaks(densities) * math.sqrt(problem.area))
        rates = problem.equations.coefficients.rates
        slow = [rates.growth.max(initial=0.0), rates.mortality.max(initial=0.0)]
        growth, self._starvation = largest(problem.comm, slow)
        self._time_scale = 1 / max(growth, self._starvation, 1e-30)
        self.method, self.reason = self._choose(densities, tolerance, method)
        power = self.method.error_order / self.method.order
        self._allowed = self.method.error_constant * (tolerance / 1e-3) ** power
        self._window = (self.clock.steps, self.clock.time)
        self.rate_of_change = math.inf
        """The largest relative change per unit time of any field, over the last step."""

    @property
    def densities(self) -> Floats:
        return self.method.densities

    @staticmethod
    def _as_unit(size: Floats) -> Floats:
        return np.maximum(size, _VANISHED)

    def _choose(self, densities: Floats, tolerance: float, method: str) -> tuple[Method, str]:
        equations, space = self._problem.equations, self._problem.space
        if not isinstance(equations, LumpedEquations):
            return Rosenbrock(equations, densities), "P2 elements need it"
        if method == "implicit":
            return Rosenbrock(equations, densities), "as asked"
        explicit = Chebyshev(equations, densities, tolerance)
        if method == "explicit":
            return explicit, "as asked"
        stages = explicit.stages(0.1 * self._time_scale)
        even = break_even(space.global_size, equations.fields, space.dimension)
        reason = f"about {stages} explicit stages a step, and an implicit step costs about {even}"
        return (explicit if stages <= even else Rosenbrock(equations, densities)), reason

    def _error(self, trial: Trial) -> tuple[float, float]:
        """The worst error as a share of what is allowed, and the largest relative change."""
        size = np.maximum(trial.size, _VANISHED)
        # Following a beaten pack down to underflow would take thousands of steps for nothing.
        beaten = trial.growth < -2 * self._starvation
        beaten[0] = False
        size = np.where(beaten, np.maximum(size, _DEFEATED * self.clock.peak), size)
        followed = trial.size > _VANISHED
        error = (trial.error / size)[followed].max(initial=0.0)
        change = (trial.change / size)[followed].max(initial=0.0)
        allowed = min(self._allowed, max(_SHARE_OF_CHANGE * change, _ROUND_OFF))
        return error / allowed, change

    def advance(self, until: float) -> None:
        """Take one step towards a time, and land on it exactly if it is near."""
        clock, method = self.clock, self.method
        clock.step = clock.step or min(1e-4 * self._time_scale, until - clock.time)
        growth_limit = 5.0
        with np.errstate(all="ignore"):  # A step that overflows is rejected like any other.
            while True:
                wanted, left = min(clock.step, method.longest_step()), until - clock.time
                pieces = max(1.0, float(np.ceil(left / wanted - 0.05)))
                step = left / pieces if pieces < 10 else wanted
                if not clock.time + step > clock.time or step < 1e-100:
                    raise self._collapse(step)
                trial = method.attempt(step, self._unit)
                error, change = self._error(trial) if trial else (math.inf, 0.0)
                factor = 0.85 * max(error, 1e-9) ** (-1 / method.error_order)
                if trial and error <= 1:
                    break
                clock.step, growth_limit = step * max(factor, 0.1), 1.0
                clock.rejected += 1
            self._accept(trial)
        clock.time = until if pieces == 1 else clock.time + step
        clock.step = min(step * factor, growth_limit * wanted)
        clock.steps += 1
        self.rate_of_change = change / step
        self._check_health(step)

    def _accept(self, trial: Trial) -> None:
        alive = trial.total > 0
        moved = np.where(alive, np.clip(trial.deficit / trial.total, 0.0, 1.0), 0.0)
        self.method.accept(1 - moved)
        self.totals = trial.total * (1 - moved)
        self._unit = self._as_unit(trial.size)
        clock = self.clock
        clock.peak = np.maximum(clock.peak, trial.size)
        clock.moved = clock.moved + moved * (trial.size > _DEFEATED * clock.peak)

    def _check_health(self, step: float) -> None:
        clock = self.clock
        if self._unit.max() > _BLOWN_UP:
            who = ("the prey", *self._problem.names)[int(self._unit.argmax())]
            raise SolverError(
                f"blow-up at t = {clock.time:.6g}: {who} grew without bound; "
                "give the prey a finite capacity, or the packs some crowding"
            )
        if clock.steps - self._window[0] >= _WINDOW:
            if (clock.time - self._window[1]) * _MOST_STEPS < _WINDOW * clock.time:
                raise self._collapse(step)
            self._window = (clock.steps, clock.time)

    def _collapse(self, step: float) -> SolverError:
        other = "implicit" if self.method.name == "explicit" else "explicit"
        return SolverError(
            f"the time step collapsed to {step:.2g} at t = {self.clock.time:.6g}, as densities of "
            f"up to {self._problem.peaks(self.densities).max():.3g} change too fast to follow; "
            f'check the rates and their units, or try time.method = "{other}"'
        )


def break_even(nodes: int, fields: int, dimension: int) -> int:
    """The number of explicit stages that cost as much as an implicit step. See the benchmarks."""
    return 1000
