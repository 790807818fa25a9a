"""Adaptive time stepping: the choice of method and of step size."""

import copy
import math
from dataclasses import dataclass, field
from typing import Self

import numpy as np

from fem_territory.fem.lumped import LumpedEquations
from fem_territory.fem.problem import Problem
from fem_territory.model.equations import PAPER
from fem_territory.model.rates import Rates
from fem_territory.model.scales import scales_of
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError, SolverError
from fem_territory.runtime.parallel import largest
from fem_territory.solvers.scales import allowed_undershoot
from fem_territory.solvers.stepping import effort
from fem_territory.solvers.stepping.calendar import Calendar
from fem_territory.solvers.stepping.chebyshev import Chebyshev
from fem_territory.solvers.stepping.method import Method, Trial
from fem_territory.solvers.stepping.rosenbrock import Rosenbrock

VANISHED = 1e-200
"""The share of its own peak at which a falling field is held, short of underflow."""

_DEFEATED = 1e-9  # Share of its own peak, below which a pack that rivals are killing is let go.
_ROUTED = 1e-2  # Likewise, below which its total no longer has a bound of its own.
_TINY, _BLOWN_UP = 1e-250, 1e80  # Not of the model, but of floating-point numbers.
_SHARE_OF_CHANGE, _SHARE_FOR_TOTALS = 0.05, 0.1
_ROUND_OFF = 1e-11
_MOST_MOVED = 0.1  # Of a total in one step, where the elements themselves make negative densities.
_LEAST_WORK, _WINDOW, _MOST_WORK = 100, 200_000, 1e11  # In stages; a step counts for at least 100.
_EVEN_PIECES, _LEAST_UNSEEN = 10, 1e-8
_RUNAWAY = 1e6  # Growth per head, times the time so far, of a field that is blowing up.
_MARGIN, _HEADWAY, _HASTE = 1.2, 1.2, 10
_AT_REST, _STEPS_AT_REST = 1e-9, 100
_SLACK = 100.0  # The local error of a shadow's step over what is allowed; 27 is to be expected.
_SHADOW_SHARE = 0.3  # Its bound beside the change. Longer explicit steps would wind a cycle up.


@dataclass
class Clock:
    """All that the stepping remembers besides the densities, for a checkpoint to carry on from.

    Attributes:
        step: the size to try next, or 0 at the start.
        implicit: whether that path is in use.
        peak: the greatest norm that each field has had.
        moved: for each field, the sum over steps of the share that had to be moved to fill
            negative densities.
        lost: the least norm at which each field was let go, or ∞.
        stages: the number of explicit ones.
    """

    peak: Floats
    moved: Floats
    time: float = 0.0
    step: float = 0.0
    steps: int = 0
    rejected: int = 0
    implicit: bool = False
    implicit_steps: int = 0
    lost: Floats = field(default_factory=lambda: np.array([np.inf]))
    stages: int = 0

    def divide(self, sources: Indices) -> None:
        """Go on with fields that are parts of these."""
        parts = np.bincount(sources)[sources]
        lost = np.broadcast_to(self.lost, self.peak.shape)[sources]
        self.peak = self.peak[sources] / np.sqrt(parts)
        self.lost = np.where(parts > 1, np.inf, lost)
        self.moved = np.where(parts > 1, 0.0, self.moved[sources])


class Stepper:
    """Evolves densities with each field's local error held to a share of that field's own norm.

    The allowed share goes as tolerance^(error order / order), which makes the global error
    proportional to the tolerance. The error must also be small beside the step's own change, so
    that a slow approach to a steady state, or departure from one, is followed and not blurred.
    No norm shows the faint tail that leads an invasion, or prey that crashes in one place. So their
    exp(±σt) is held to the same share, through (σ step)³/15.

    Negative densities, which both methods produce in far tails, are set to 0, and the field is
    then scaled back to the total that it had. What that moves counts as an error in the total.

    With ``method="auto"`` it begins on the explicit path, and is on the implicit one while a step
    would take more than ``break_even`` stages. With ``patient``, no beaten pack is let go.

    Attributes:
        size: the L² norm of each field.
        changes: the relative change of each field per unit time over the last step; 0 for one
            that has vanished.
        falling, surge: whether each field's norm now falls, and the `Trial.surge` of that step.
        window: the work since the pace was last judged, and the time then.
    """

    def __init__(
        self,
        problem: Problem,
        densities: Floats,
        *,
        tolerance: float = 1e-3,
        method: str = "auto",
        clock: Clock | None = None,
        patient: bool = False,
    ) -> None:
        self._problem, self._patient = problem, patient
        self.clock = clock or Clock(np.zeros(problem.fields), np.zeros(problem.fields))
        self._measure(densities)
        equations = problem.equations
        if method == "explicit" and not equations.can_be_explicit:
            raise InputError(
                'time.method: "explicit" takes neither taxis nor diffusion that changes with t; '
                'use "auto"'
            )
        equations.at(0.0)  # So that the scales do not depend on where a run was resumed.
        self._ripples = allowed_undershoot(problem) > 0
        fastest = scales_of(equations.coefficients.pack_rates, problem.comm.allgather).fastest
        growth, self._starvation = fastest[0], fastest[1:].max()
        self._time_scale = 1 / max(growth, self._starvation, 1e-30)
        self._slowest = 1 / max(min(growth, self._starvation), 1e-30)
        space, self._tolerance = problem.space, tolerance
        self.break_even = effort.break_even(
            space.global_size, equations.slots, space.dimension, tolerance
        )
        seasons = equations.coefficients.seasons
        self._calendar = Calendar(problem, 1 / self._time_scale) if seasons else None
        self._automatic = method == "auto" and equations.can_be_explicit
        if not self._automatic:
            self.clock.implicit = method != "explicit"
        self._take_path(densities)
        self.window = (0, self.clock.time)

    @property
    def densities(self) -> Floats:
        return self.method.densities

    def _measure(self, densities: Floats) -> None:
        problem = self._problem
        self.totals = problem.totals(densities)
        self.size = problem.peaks(densities) * math.sqrt(problem.area)
        self.changes, self.surge = np.full(problem.fields, math.inf), 0.0
        self.falling = np.zeros(problem.fields, bool)

    def _take_path(self, densities: Floats) -> None:
        equations, tolerance = self._problem.equations, self._tolerance
        self.method: Method
        if isinstance(equations, LumpedEquations) and (self._automatic or not self.clock.implicit):
            self.method = self._explicit = Chebyshev(equations, densities, tolerance)
        if self.clock.implicit:
            self.method = Rosenbrock(equations, densities, tolerance)
        strictness, order = tolerance / 1e-3, self.method.order
        self._allowed = self.method.error_constant * strictness ** (self.method.error_order / order)
        self._share = min(_SHARE_OF_CHANGE, 0.022 * (strictness / 3.7) ** (2 / order))

    def shadow(self, densities: Floats, time: float) -> Self:
        """A stepper for `catch_up` on the present path, which shares the work space."""
        other = copy.copy(self)
        other.clock, other._automatic = copy.copy(self.clock), False
        other.clock.time, other.window = time, (0, time)
        other._allowed *= _SLACK
        other._share = min(_SLACK * self._share, _SHADOW_SHARE)
        other.method = self.method.beside(densities)
        other._measure(densities)
        return other

    def catch_up(self, time: float) -> None:
        """Reach a time in one step, unless that proves far too long."""
        self.clock.step = time - self.clock.time
        while self.clock.time < time:
            self.advance(time)

    def _reconsider(self, left: float) -> None:
        """Change to the other path if it would be clearly the cheaper for the next step."""
        clock, stride = self.clock, effort.stride(self._tolerance)
        step = min(clock.step / stride if clock.implicit else clock.step, left)
        load = self._explicit.stages(step) / self.break_even
        dying = self.falling & (self.size < _DEFEATED * clock.peak)
        if self.changes[~dying].max(initial=self.surge) * self._time_scale < _AT_REST:
            # Cycles that have faded still limit explicit steps, while implicit ones grow freely.
            load = math.inf if clock.implicit else load * max(1.0, left / step / _STEPS_AT_REST)
        if load < 1 / _MARGIN if clock.implicit else load > _MARGIN:
            clock.implicit = not clock.implicit
            self._take_path(self.densities.copy())
            clock.step = clock.step if clock.implicit else step

    @property
    def least(self) -> Floats:
        """The norm at which each field has vanished."""
        return np.maximum(VANISHED * self.clock.peak, _TINY)

    def _beaten(self, trial: Trial) -> np.ndarray:
        """Which packs their rivals are killing."""
        # Following a beaten pack down to underflow would take thousands of steps for nothing.
        beaten = trial.growth < (-math.inf if self._patient else -2 * self._starvation)
        beaten[0] = False
        return beaten

    def _error(self, trial: Trial, step: float) -> float:
        """The worst error as a share of what is allowed."""
        peak, beaten = self.clock.peak, self._beaten(trial)
        followed = trial.size > self.least
        defeated, routed = _DEFEATED * peak, _ROUTED * peak
        if self._problem.many:  # Among hundreds of packs, one is always dying.
            defeated = routed = np.minimum(peak, trial.size[1:].max())
        size = np.where(beaten, np.maximum(trial.size, defeated), trial.size)
        error = (trial.error / size)[followed].max(initial=0.0)
        change = (trial.change / size)[followed].max(initial=0.0)
        allowed = min(self._allowed, max(self._share * change, _ROUND_OFF))
        # An error in a total is not smoothed away, and in a cycle it adds up.
        gone = np.where(beaten, np.minimum(1.0, trial.size / (routed + _TINY)), 1.0)
        shares = np.array([np.abs(trial.drift), trial.deficit]) / trial.total * gone
        drift, moved = shares[:, followed & (trial.total > 0)].max(axis=1, initial=0.0)
        # The estimate cannot see what became of densities that were set to 0.
        most = _SHARE_FOR_TOTALS * self._allowed
        moved /= _MOST_MOVED if self._ripples else min(most, _MOST_MOVED)
        tails = (trial.surge * step) ** 3 / 15 / self._allowed
        return max(error / allowed, drift / most, moved, tails)

    def _plan(self, wanted: float, until: float) -> tuple[float, float, float]:
        """The step that the seasons allow, one that divides what is left evenly, and its end."""
        time, calendar = self.clock.time, self._calendar
        if calendar and (ahead := min(until, time + 2 * _EVEN_PIECES * wanted)) > time:
            switch = calendar.next_switch(time, ahead)
            until = switch if switch < ahead else until
        allowed = max(_SHARE_FOR_TOTALS * self._allowed, _LEAST_UNSEEN)
        while True:
            pieces = max(1.0, float(np.ceil((until - time) / wanted - 0.05)))
            step = (until - time) / pieces if pieces < _EVEN_PIECES else wanted
            if not calendar or step < 1e-100 or calendar.is_seen(time, step, allowed):
                return wanted, step, until if pieces == 1 else time + step
            wanted = step / 2

    def advance(self, until: float) -> None:
        """Take one step towards a time, and land on it exactly if it is near."""
        clock = self.clock
        clock.step = clock.step or min(1e-4 * self._time_scale, until - clock.time)
        if self._automatic:
            self._reconsider(until - clock.time)
        method, growth_limit = self.method, 5.0
        evaluations = method.evaluations
        unit = np.maximum(np.where(self.size > 0, self.size, self.size.max()), _TINY)
        with np.errstate(all="ignore"):  # A step that overflows is rejected like any other.
            while True:
                wanted, step, end = self._plan(min(clock.step, method.longest_step()), until)
                if not clock.time + step > clock.time or step < 1e-100:
                    raise self._collapse(step)
                trial = method.attempt(step, unit, clock.time)
                error = self._error(trial, step) if trial else math.inf
                factor = 0.85 * max(error, 1e-9) ** (-1 / method.error_order)
                if trial and error <= 1:
                    break
                clock.step, growth_limit = step * max(factor, 0.1), 1.0
                clock.rejected += 1
            self._accept(trial, step)
        clock.time = end
        clock.step = min(step * factor, growth_limit * wanted)
        clock.steps += 1
        clock.implicit_steps += clock.implicit
        clock.stages += 0 if clock.implicit else method.evaluations - evaluations
        self._check_health(step, until, method.evaluations - evaluations)

    def _accept(self, trial: Trial, step: float) -> None:
        clock, least, beaten = self.clock, self.least, self._beaten(trial)
        present = (trial.total > 0) & (trial.size > 0)
        moved = np.where(present, np.clip(trial.deficit / trial.total, 0.0, 0.99), 0.0)
        # A trace is kept of a field that vanishes, to show whether it would come back.
        vanished = present & (trial.size <= least)
        factor = np.where(vanished, least / trial.size, 1 - moved)
        size = np.where(vanished, least, trial.size)
        if self._problem.many:  # A long step hardly damps a routed pack, which would linger.
            routed = beaten & ~vanished & present & (trial.size <= _ROUTED * clock.peak)
            due = np.maximum(self.size * np.exp(trial.growth * step), least)
            fall = np.where(routed, np.minimum(due / trial.size, 1.0), 1.0)
            factor, size = factor * fall, size * fall
        self.method.accept(factor)
        self.totals, self.size = trial.total * factor, size
        self.changes = np.where(trial.size > least, trial.change / trial.size / step, 0.0)
        self.falling, self.surge = trial.growth < 0, trial.surge
        clock.peak = np.maximum(clock.peak, trial.size)
        faint = trial.size <= _DEFEATED * clock.peak
        if self._problem.many:
            faint |= beaten & (trial.size <= _ROUTED * clock.peak)
            moved = np.where(beaten, moved * trial.size / np.maximum(clock.peak, _TINY), moved)
        clock.moved = clock.moved + moved * ~faint
        clock.lost = np.minimum(
            clock.lost, np.where(vanished | (beaten & faint), self.size, np.inf)
        )

    def _check_health(self, step: float, until: float, evaluations: int) -> None:
        clock = self.clock
        if self.size.max() > _BLOWN_UP:
            raise self._blow_up(int(self.size.argmax()))
        # At the pace of the last stretch, the slowest rate or the time so far must be in reach,
        # unless the time grows by a factor, as it does after a very stiff start.
        work, since = self.window[0] + max(evaluations, _LEAST_WORK), self.window[1]
        # A state that slides along a jump in a term creeps on for ever.
        haste = _HASTE if self._problem.equations.coefficients.rates.terms.jumping else 1
        if work * haste >= _WINDOW:
            horizon = max(clock.time, min(self._slowest, until))
            reach = (clock.time - since) * _MOST_WORK / haste**3
            if clock.time < _HEADWAY * since and reach < work * horizon:
                raise self._collapse(step)
            work, since = 0, clock.time
        self.window = (work, since)

    def _blow_up(self, field: int) -> SolverError:
        problem = self._problem
        term = "pack_growth" if field else "prey_growth"
        remedy = "give the prey a finite capacity, or the packs some crowding"
        if problem.equations.coefficients.rates.terms.texts != PAPER:
            remedy = f"make model.{term} fall below 0 at high densities"
        who = ("the prey", *problem.names)[field]
        return SolverError(
            f"blow-up at t = {self.clock.time:.6g}: {who} grew without bound; {remedy}"
        )

    def _collapse(self, step: float) -> SolverError:
        problem, clock = self._problem, self.clock
        rates, y = problem.equations.coefficients.rates, self.densities
        with np.errstate(all="ignore"):
            nudged = [rates.per_capita(y * factor) for factor in (1 - 1e-6, 1, 1 + 1e-6)]
        rise = largest(problem.comm, problem.layout.maxima(np.nan_to_num(nudged[1] * (y > 0))))
        if rise.max() * clock.time > _RUNAWAY and not self.falling[rise.argmax()]:
            return self._blow_up(int(rise.argmax()))
        peaks = problem.peaks(y)
        if largest(problem.comm, not np.isfinite(nudged).all()):
            return SolverError(
                f"a term of [model] has no value beyond t = {clock.time:.6g}, where u is up to "
                f"{peaks[0]:.3g} and w up to {peaks[1:].max():.3g}; look for a root or log of a "
                "negative, or a division by 0"
            )
        collapsed = f"the time step collapsed to {step:.2g} at t = {clock.time:.6g}"
        if rates.terms.jumping:
            return SolverError(
                f"{collapsed}, probably as a density is caught on a jump in {rates.terms.jumping}; "
                "smooth it, as (1 + tanh(20 * (u - 3))) / 2 for u > 3"
            )
        if largest(problem.comm, _is_steep_at_zero(rates, y, problem.layout.each(peaks))):
            return SolverError(
                f"{collapsed}, probably as a term of [model] is infinitely steep at a density of "
                "0; give it a slope there, as u / sqrt(u + 0.001) for sqrt(u)"
            )
        other = "implicit" if self.method.name == "explicit" else "explicit"
        tried = f', or try time.method = "{other}"' * problem.equations.can_be_explicit
        return SolverError(
            f"{collapsed}, as densities of up to {peaks.max():.3g} change too fast to follow; "
            f"check the rates and their units{tried}"
        )


def _is_steep_at_zero(rates: Rates, y: Floats, peaks: Floats) -> bool:
    """Whether some growth per head has no bound as the prey, or the packs, fall to 0."""
    one_kind = np.arange(y.shape[1]) == 0
    for rare in (one_kind, ~one_kind):
        low, lower = (
            np.abs(rates.per_capita(np.broadcast_to(np.where(rare, density, peaks), y.shape)))
            for density in (1e-40, 1e-60)
        )
        if (lower > 10 * low + 1e-30).any():
            return True
    return False
