"""Adaptive time stepping: the choice of method, of step size, and of when a state is steady."""

import math
from dataclasses import dataclass

import numpy as np

from fem_territory.errors import SolverError
from fem_territory.fem.lumped import LumpedEquations
from fem_territory.fem.problem import Problem
from fem_territory.model import Floats
from fem_territory.parallel import largest
from fem_territory.solvers import effort
from fem_territory.solvers.chebyshev import Chebyshev
from fem_territory.solvers.method import Method, Trial
from fem_territory.solvers.rosenbrock import Rosenbrock

_VANISHED = 1e-200  # A field this small is about to underflow, and is no longer followed.
_BLOWN_UP = 1e80
_DEFEATED = 1e-9  # Share of its own peak, below which a pack that rivals are killing is let go.
_ROUTED = 1e-2  # Likewise, below which its total no longer has a bound of its own.
_SHARE_OF_CHANGE, _SHARE_FOR_TOTALS = 0.05, 0.1
_ROUND_OFF = 1e-11
_LEAST_WORK, _WINDOW, _MOST_WORK = 100, 200_000, 1e11  # In stages; a step counts for at least 100.
_MARGIN = 1.2
_AT_REST, _STEPS_AT_REST = 1e-9, 100


@dataclass
class Clock:
    """All that the stepping remembers besides the densities, for a checkpoint to carry on from.

    Attributes:
        step: the size to try next, or 0 at the start.
        implicit: whether that path is in use.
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
    implicit: bool = False
    implicit_steps: int = 0


class Stepper:
    """Evolves densities with each field's local error held to a share of that field's own norm.

    The allowed share goes as tolerance^(error order / order), which makes the global error
    proportional to the tolerance. The error must also be small beside the step's own change, so
    that a slow approach to a steady state, or departure from one, is followed and not blurred.

    Negative densities, which both methods produce in far tails, are set to 0, and the field is
    then scaled back to the total that it had.

    With ``method="auto"`` it begins on the explicit path, and is on the implicit one while a step
    would take more than ``break_even`` stages.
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
        self._slowest = 1 / max(min(growth, self._starvation), 1e-30)
        space, self._tolerance = problem.space, tolerance
        self.break_even = effort.break_even(
            space.global_size, problem.fields, space.dimension, tolerance
        )
        self._automatic = method == "auto" and space.degree == 1
        if not self._automatic:
            self.clock.implicit = method != "explicit"
        self._take_path(densities)
        self._window = (0, self.clock.time)
        self.rate_of_change = math.inf
        """The largest relative change per unit time of any living field, over the last step."""

    @property
    def densities(self) -> Floats:
        return self.method.densities

    @staticmethod
    def _as_unit(size: Floats) -> Floats:
        return np.maximum(size, _VANISHED)

    def _take_path(self, densities: Floats) -> None:
        equations, tolerance = self._problem.equations, self._tolerance
        self.method: Method
        if isinstance(equations, LumpedEquations) and (self._automatic or not self.clock.implicit):
            self.method = self._explicit = Chebyshev(equations, densities, tolerance)
        if self.clock.implicit:
            self.method = Rosenbrock(equations, densities, tolerance)
        power = self.method.error_order / self.method.order
        self._allowed = self.method.error_constant * (tolerance / 1e-3) ** power

    def _reconsider(self, left: float) -> None:
        """Change to the other path if it would be clearly the cheaper for the next step."""
        clock, stride = self.clock, effort.stride(self._tolerance)
        step = min(clock.step / stride if clock.implicit else clock.step, left)
        load = self._explicit.stages(step) / self.break_even
        if self.rate_of_change * self._time_scale < _AT_REST:
            # Cycles that have faded still limit explicit steps, while implicit ones grow freely.
            load = math.inf if clock.implicit else load * max(1.0, left / step / _STEPS_AT_REST)
        if load < 1 / _MARGIN if clock.implicit else load > _MARGIN:
            clock.implicit = not clock.implicit
            self._take_path(self.densities.copy())
            clock.step = clock.step if clock.implicit else step

    def _error(self, trial: Trial) -> tuple[float, float]:
        """The worst error as a share of what is allowed, and the change of the living fields."""
        size = np.maximum(trial.size, _VANISHED)
        # Following a beaten pack down to underflow would take thousands of steps for nothing.
        beaten = trial.growth < -2 * self._starvation
        beaten[0] = False
        size = np.where(beaten, np.maximum(size, _DEFEATED * self.clock.peak), size)
        followed = trial.size > _VANISHED
        error = (trial.error / size)[followed].max(initial=0.0)
        change = (trial.change / size)[followed].max(initial=0.0)
        allowed = min(self._allowed, max(_SHARE_OF_CHANGE * change, _ROUND_OFF))
        # An error in a total is not smoothed away, and in a cycle it adds up.
        gone = np.minimum(1.0, trial.size / (_ROUTED * self.clock.peak + _VANISHED))
        drift = np.abs(trial.drift) / trial.total * np.where(beaten, gone, 1.0)
        worst = drift[followed & (trial.total > 0)].max(initial=0.0)
        dying = (trial.growth < 0) & (trial.size < _DEFEATED * self.clock.peak)
        change = (trial.change / size)[followed & ~dying].max(initial=0.0)
        return max(error / allowed, worst / (_SHARE_FOR_TOTALS * self._allowed)), change

    def advance(self, until: float) -> None:
        """Take one step towards a time, and land on it exactly if it is near."""
        clock = self.clock
        clock.step = clock.step or min(1e-4 * self._time_scale, until - clock.time)
        if self._automatic:
            self._reconsider(until - clock.time)
        method, growth_limit = self.method, 5.0
        evaluations = method.evaluations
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
        clock.implicit_steps += clock.implicit
        self.rate_of_change = change / step
        self._check_health(step, until, method.evaluations - evaluations)

    def _accept(self, trial: Trial) -> None:
        alive = trial.total > 0
        moved = np.where(alive, np.clip(trial.deficit / trial.total, 0.0, 1.0), 0.0)
        self.method.accept(1 - moved)
        self.totals = trial.total * (1 - moved)
        self._unit = self._as_unit(trial.size)
        clock = self.clock
        clock.peak = np.maximum(clock.peak, trial.size)
        clock.moved = clock.moved + moved * (trial.size > _DEFEATED * clock.peak)

    def _check_health(self, step: float, until: float, evaluations: int) -> None:
        clock = self.clock
        if self._unit.max() > _BLOWN_UP:
            who = ("the prey", *self._problem.names)[int(self._unit.argmax())]
            raise SolverError(
                f"blow-up at t = {clock.time:.6g}: {who} grew without bound; "
                "give the prey a finite capacity, or the packs some crowding"
            )
        # At the pace of the last stretch, the slowest rate or the time so far must be in reach.
        work, since = self._window[0] + max(evaluations, _LEAST_WORK), self._window[1]
        if work >= _WINDOW:
            horizon = max(clock.time, min(self._slowest, until))
            if (clock.time - since) * _MOST_WORK < work * horizon:
                raise self._collapse(step)
            work, since = 0, clock.time
        self._window = (work, since)

    def _collapse(self, step: float) -> SolverError:
        other = "implicit" if self.method.name == "explicit" else "explicit"
        return SolverError(
            f"the time step collapsed to {step:.2g} at t = {self.clock.time:.6g}, as densities of "
            f"up to {self._problem.peaks(self.densities).max():.3g} change too fast to follow; "
            f'check the rates and their units, or try time.method = "{other}"'
        )
