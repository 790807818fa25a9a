"""The course of one run: its steps, when it is steady, and whether it meets its tolerance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem_territory.analysis.owner import LEAST_SHARE, alive, least_density
from fem_territory.analysis.settled import Verdict, settled
from fem_territory.domain.lineage import Lineage
from fem_territory.domain.state import State
from fem_territory.fem.problem import Problem
from fem_territory.model.scales import scales_of
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import first_few
from fem_territory.scenario import Time
from fem_territory.solvers.stepping import effort
from fem_territory.solvers.stepping.global_error import APART, Audit, Shadow
from fem_territory.solvers.stepping.stepper import VANISHED, Clock, Stepper
from fem_territory.solvers.stepping.tails import Gain, Tails, cut_for
from fem_territory.tasks.events import Events, Ledger, with_newcomers
from fem_territory.tasks.splitting import Splitter, check_limit

type Opening = Callable[[float], Floats]
"""Stands in for `Problem.start`."""

_FIRST_TRY, _LOOSEST, _TIGHTEST = 3.7, 0.03, 3e-9  # The steps' tolerance: over the run's; limits.
_TRUSTED, _AIM = 0.7, 0.4  # Of the tolerance, for the estimate, which can be a little low.
_MOST_REPEATS, _CHEAP_SECONDS, _DEAREST = 3, 5.0, 3.0
_COMEBACK, _IN_SIGHT = 1e3, 1e-12  # A field that was let go is back: its rise; share of its peak.
_STRETCH = 16  # Steps.
_LOCAL = 10.0  # How much faster a rare density may rise than a whole population may change.


@dataclass
class Attempt:
    """How a run is being stepped, and its totals after every step, and again after events.

    Attributes:
        strictness: by how much the steps' tolerance is tighter than at the first try.
        patient: see `Stepper`.
        returned: the fields that have come back since they were let go.
        unchecked: the time up to which an earlier version ran it, with no estimate of its error.
        extended: whether it was resumed with another end or tolerance.
        shares: whether packs may share slots, if the problem lets them.
        ledger: what its events have done.
    """

    times: list[float] = field(default_factory=list)
    totals: list[Floats] = field(default_factory=list)
    repeats: int = 0
    strictness: float = 1.0
    patient: bool = False
    returned: list[int] = field(default_factory=list)
    unchecked: float = 0.0
    extended: bool = False
    shares: bool = True
    ledger: Ledger = field(default_factory=list)


@dataclass(frozen=True, eq=False)
class Saved:
    """A course at a checkpoint, with this rank's rows of the densities and of their shadow."""

    attempt: Attempt
    clock: Clock | None
    audit: Audit | None
    densities: Floats
    shadow: Floats
    gain: Gain | None = None
    lineage: Lineage | None = None


class Course:
    """Call `advance` up to the end or until ``stopped``, and all over again while `repeat` says so.

    Every method is collective.
    """

    def __init__(
        self, problem: Problem, settings: Time, saved: Saved, opening: Opening | None = None
    ) -> None:
        self._problem, self._settings, self._opening = problem, settings, opening
        scales = scales_of(problem.coefficients.rates, problem.comm.allgather)
        self._telling = scales.alone
        self.steady_rate = settings.steady_rate
        if not settings._steady_rate_is_given:
            self.steady_rate *= min(filter(None, scales.fastest.tolist()), default=1 / settings.end)
        self._begin(saved)

    @staticmethod
    def fresh(
        problem: Problem,
        settings: Time,
        attempt: Attempt | None = None,
        opening: Opening | None = None,
    ) -> Saved:
        attempt = attempt or Attempt()
        cut = cut_for(settings.tolerance) * attempt.shares
        start = with_newcomers(problem, (opening or problem.start)(cut), cut)
        if not problem.splits:
            return Saved(attempt, None, None, start, start)
        check_limit(problem)
        lineage = Lineage.founded(problem.names, problem.founders)
        return Saved(attempt, None, None, start, start, lineage=lineage)

    def _begin(self, saved: Saved) -> None:
        self.attempt, self.steady, self.lineage = saved.attempt, False, saved.lineage
        self._splitter = saved.lineage and Splitter(self._problem, saved.lineage)
        self.events = Events(self._problem, self.attempt.ledger)
        self._step_from(saved)
        if saved.clock is None:
            self.attempt.times, self.attempt.totals = [0.0], [self.stepper.totals]
            self._split()
        self._intervene()

    def _step_from(self, saved: Saved) -> None:
        self.stepper = Stepper(
            self._problem,
            saved.densities,
            tolerance=self._step_tolerance(self.attempt.strictness),
            method=self._settings.method,
            clock=saved.clock,
            patient=self.attempt.patient,
        )
        self.shadow = Shadow(self.stepper, saved.shadow, saved.audit, many=self._problem.many)
        self.tails = Tails(self._problem, cut_for(self._settings.tolerance), saved.gain)

    def _step_tolerance(self, strictness: float) -> float:
        return min(_FIRST_TRY * self._settings.tolerance, _LOOSEST) / strictness

    def advance(self, until: float) -> None:
        """One step towards a time, or a few if packs split.

        Their history is chaotic. So it is then taken up afresh, just as from a checkpoint, and a
        run that stops here loses not even the round-off.
        """
        self._step(until)
        clock = self.stepper.clock
        if self._splitter:
            while clock.steps % _STRETCH and clock.time < until and not self.stopped:
                self._step(until)
            if clock.time < self._settings.end and not self.stopped:
                self._go_on(self.stepper.densities, self.shadow.densities, self.shadow.audit)

    def _go_on(self, y: Floats, shadow: Floats, audit: Audit) -> None:
        old = self.stepper
        self._step_from(Saved(self.attempt, old.clock, audit, y, shadow, self.tails.gain))
        self.stepper.window = old.window

    def _step(self, until: float) -> None:
        stepper, attempt, until = self.stepper, self.attempt, self.events.stop(until)
        if self._splitter:
            due = self._splitter.next_stop(attempt.times, attempt.totals, self._settings.tolerance)
            until = min(until, due)
        stepper.advance(until)
        self.shadow.follow()
        attempt.times.append(stepper.clock.time)
        attempt.totals.append(stepper.totals)
        clock = stepper.clock
        if (
            back := stepper.size > np.maximum(_COMEBACK * clock.lost, _IN_SIGHT * clock.peak)
        ).any():
            attempt.returned = sorted({*attempt.returned, *np.flatnonzero(back).tolist()})
        may_stop = self._settings.until_steady and self.events.next == math.inf
        self.steady = may_stop and self._is_steady()
        if self._problem.shares and attempt.shares:
            self._make_room()
        if not self.tails.failed:
            self._split()
            self._intervene()

    def _intervene(self) -> None:
        """Apply the events that are due, to the shadow too, and add a row for the same time."""
        stepper, shadow, attempt, clock = (
            self.stepper,
            self.shadow,
            self.attempt,
            self.stepper.clock,
        )
        if not self.events.are_due(clock.time):
            return
        if self._problem.shares and attempt.shares:
            self.tails.add_gain(stepper.densities, clock.time)
            if self.tails.failed:
                return
        shadow.level()
        both = [stepper.densities, *[shadow.densities] * (not shadow.audit.given_up)]
        cut = self.tails.cut * attempt.shares
        both = self.events.apply(clock.time, both, cut, self._least_density())
        clock.step = 0.0  # The last steps tell nothing of those to come.
        self._go_on(both[0], both[-1], shadow.audit)
        restocked = self.stepper.totals > 2 * attempt.totals[-1]
        clock.lost = np.where(restocked, np.inf, clock.lost)  # That is no comeback from a trace.
        attempt.times.append(clock.time)
        attempt.totals.append(self.stepper.totals)
        if self.lineage:
            for column in np.flatnonzero(restocked[1:]).tolist():
                self.lineage.release(column, clock.time)
            self._split()

    def _split(self) -> None:
        if not (self._splitter and self.lineage):
            return
        stepper, attempt, clock = self.stepper, self.attempt, self.stepper.clock
        totals = self.attempt.totals[-1]
        typical = stepper.size[1:] ** 2 / np.maximum(totals[1:], 1e-300)
        self.lineage.mark(alive(totals[1:], typical, self._least_density()), clock.time)
        if self._splitter.is_due(totals, clock.time):
            y, sources = self._splitter.split(
                stepper.densities, clock.time, self.tails.cut * attempt.shares, self.events.awaited
            )
            clock.divide(sources)
            # The shadow would not feel how a small error moves the time of a split.
            self._go_on(y, y, Audit(clock.time, totals, given_up=True))
            attempt.totals[-1], attempt.returned, self.steady = self.stepper.totals, [], False

    @property
    def stopped(self) -> bool:
        """Whether it is steady, or will have to be repeated whatever comes."""
        return self.steady or self.tails.failed

    def _make_room(self) -> None:
        stepper, shadow = self.stepper, self.shadow
        layout = self.tails.review(stepper)
        if self.steady or stepper.clock.time >= self._settings.end:
            self.tails.add_gain(stepper.densities, stepper.clock.time)
        if layout and not self.stopped:
            both = [stepper.densities, *[shadow.densities] * (not shadow.audit.given_up)]
            moved = self._problem.lay_out(layout, *both)
            self._go_on(moved[0], moved[-1], shadow.audit)

    def _is_steady(self) -> bool:
        """The dead may go on dying, but nothing may be on the rise, however rare or local."""
        stepper = self.stepper
        moving = stepper.changes >= self.steady_rate
        if stepper.surge >= _LOCAL * self.steady_rate or (moving & ~stepper.falling).any():
            return False
        return not (moving & self._counted(strictly=True)).any()

    def _least_density(self) -> float:
        highest = max(self.stepper.clock.peak[1:].max(), self.stepper.size[1:].max())
        return least_density(self._telling, highest / math.sqrt(self._problem.area))

    def _counted(self, *, strictly: bool = False) -> np.ndarray:
        """The prey and the living packs. ``strictly`` keeps those a thousand times too rare."""
        stepper, margin = self.stepper, 1e-3 if strictly else 1.0
        peaks = self._problem.peaks(stepper.densities)
        packs = alive(stepper.totals[1:], peaks[1:], self._least_density(), margin)
        return np.append(stepper.size[0] > 1e-8 * margin * stepper.clock.peak[0], packs)

    def state(self) -> State | None:
        """The whole state, on rank 0."""
        stepper = self.stepper
        return self._problem.state(stepper.densities, stepper.clock.time, self._least_density())

    def series(self) -> tuple[Floats, Floats]:
        """The time of every step, and the totals then."""
        rows = self.attempt.totals
        totals = np.zeros((len(rows), len(rows[-1])))
        for padded, row in zip(totals, rows, strict=True):
            padded[: len(row)] = row
        return np.array(self.attempt.times), totals

    def _too_low(self) -> list[int]:
        """The fields that came back from where floating-point numbers end."""
        vanished = self.stepper.clock.lost <= self.stepper.least
        return [field for field in self.attempt.returned if vanished[field]]

    def rising(self) -> np.ndarray:
        """Which packs are on the rise."""
        return (~self.stepper.falling & (self.stepper.changes > 0))[1:]

    def fates(self) -> tuple[np.ndarray, np.ndarray]:
        """Which packs were last seen just before an event, and which were never seen."""
        times, totals = self.series()
        seen = totals[:, 1:] > LEAST_SHARE * totals[:, 1:].max(axis=1, keepdims=True)
        last = len(times) - 1 - seen[::-1].argmax(axis=0)
        return np.append(np.diff(times) == 0, False)[last], ~seen.any(axis=0)

    def repeat(self) -> bool:
        """Go back to the start with shorter steps, if the tolerance needs and allows that."""
        attempt, tolerance = self.attempt, self._settings.tolerance
        if self.tails.failed:
            return self._again(attempt.strictness, patient=attempt.patient, shares=False)
        last, error = self.shadow.errors(self._counted())
        hasty = bool(attempt.returned) and not (attempt.patient or self.shadow.audit.given_up)
        if self._too_low() or not (hasty or error > _TRUSTED * tolerance):
            return False
        # A power of 2, so that round-off, and with it the number of ranks, has no say.
        tighter = 1.0 if hasty else 2.0 ** math.ceil(math.log2(error / (_AIM * tolerance)))
        strictness = attempt.strictness * tighter
        if attempt.unchecked or attempt.repeats >= _MOST_REPEATS:
            return False
        # Whoever extends a run does not expect to pay for its beginning again.
        worth_much = (hasty or last > _TRUSTED * tolerance) and not attempt.extended
        allowed = max(_CHEAP_SECONDS, worth_much * _DEAREST * self._seconds(1.0))
        if self._step_tolerance(strictness) < _TIGHTEST or self._seconds(tighter) > allowed:
            return False
        return self._again(strictness, patient=hasty or attempt.patient, shares=attempt.shares)

    def _again(self, strictness: float, *, patient: bool, shares: bool) -> bool:
        again = Attempt([], [], self.attempt.repeats + 1, strictness, patient, shares=shares)
        saved = self.fresh(self._problem, self._settings, again, self._opening)
        del self.stepper, self.shadow  # Their memory is needed.
        self._begin(saved)
        return True

    def _seconds(self, tighter: float) -> float:
        """The work of the run at a tolerance so many times tighter, by a model and not a clock."""
        space, clock = self._problem.space, self.stepper.clock
        size = space.global_size, self._problem.layout.slots, space.dimension
        work = clock.steps - clock.implicit_steps, clock.stages, clock.implicit_steps
        return effort.run_seconds(*size, *work, tighter)

    def verdict(self) -> Verdict:
        """Whether it has settled. Before the last split, a column may have been another pack's.

        Only what followed the last event counts, and no state lasts while more are to come.
        """
        (times, totals), y = self.series(), self.stepper.densities
        first = int(np.flatnonzero(np.diff(times, prepend=times[0]) == 0)[-1])
        if self.events.next < math.inf or (first and len(times) - first < 3):
            return Verdict(False)
        times, totals, since = times[first:], totals[first:], times[first]
        last = max(self.lineage.births, default=0.0) if self.lineage else 0.0
        if last and np.sum(times >= last) < 3:
            return Verdict(False)
        found = settled(
            self._problem, y, self._counted(), times[times >= last] - since, totals[times >= last]
        )
        # Where packs have split, one that falls is no sign of a count that will.
        return Verdict(found.settled) if self.lineage and self.lineage.births else found

    def conclusion(self) -> tuple[dict[str, Any], list[str]]:
        """What can be said of the finished run: keys for its summary, and notes."""
        last, error = self.shadow.errors(self._counted())
        verdict = self.verdict()
        unknown = self.attempt.returned or self.attempt.unchecked or self.shadow.audit.given_up
        results: dict[str, Any] = {
            "stopped_steady": self.steady,
            "settled": verdict.settled,
            "time_error": None if unknown else error,
        }
        if self.lineage:
            results |= {"splits": len(self.lineage.births), "lineage": self.lineage.rows}
        if self.attempt.ledger:
            results |= {"events": self.attempt.ledger, "events_go_on": self.events.next < math.inf}
        return results, [*self.events.notes(), *self._on_error(last, error), *self._on_end(verdict)]

    def _on_error(self, last: float, error: float) -> list[str]:
        attempt, tolerance, notes = self.attempt, self._settings.tolerance, []
        if attempt.returned:
            names = ("the prey", *self._problem.names)
            lost = self._too_low() or attempt.returned
            depth = "a hundredth" if self._problem.many else "a billionth"
            depth = f"{VANISHED:g}" if self._too_low() else depth
            notes.append(
                f"A population fell below {depth} of its peak, too low to follow, and then came "
                f"back: {first_few([names[k] for k in lost])}. From then on the timing is wrong, "
                "and time.tolerance is not met. No real population would survive such a crash."
            )
        elif error > _TRUSTED * tolerance:
            end, way = (f"{100 * share:.2g}%" for share in (last, error))
            size = f"an estimated {end} at the end" + f", and up to {way} on the way" * (way != end)
            if error >= APART:  # The shadow may then end near the run by chance.
                size = "50% or more at times, and perhaps at the end"
            wanted = self._step_tolerance(attempt.strictness) / _FIRST_TRY * tolerance / error / 2
            remedy = (
                f"To be safely within {100 * tolerance:g}%, try time.tolerance = {wanted:.0e} "
                "from the start."
                if wanted >= 1e-8
                else "Trust only an earlier time.end, or what stays with other tolerances."
            )
            notes.append(
                f"time.tolerance may not be met: the errors of the steps add up or grow in this "
                f"run. Its totals are off by {size}. {remedy}"
            )
        if self.lineage and (births := self.lineage.births):
            notes.append(
                f"Packs split, first at t = {births[0]:.4g}. From then on small errors may grow, "
                "so there is no time_error: take the run as one possible history, and trust its "
                "counts and averages."
            )
        if attempt.unchecked:
            notes.append(
                f"The error up to t = {attempt.unchecked:.6g} is not known, as the checkpoint held "
                "no estimate. Run it from the start for a time_error."
            )
        if (moved := self.stepper.clock.moved.max()) > tolerance:
            notes.append(
                f"Keeping densities non-negative moved {moved:.2g} of a population within the "
                "region, which may have biased the totals. Lower domain.mesh_size to check."
            )
        return notes

    def _on_end(self, verdict: Verdict) -> list[str]:
        notes, time = list(verdict.notes), self.stepper.clock.time
        if self._settings.until_steady and not self.steady:
            cause = ", as its events go on" * (self.events.next < math.inf)
            notes.append(f"The run had not become steady by its end, t = {time:g}{cause}.")
        elif self.steady and not (verdict.settled or notes):
            notes.append(
                f"The run has not settled: it changes by less than {self.steady_rate:.2g} per unit "
                "time, but no steady state lies near. Lower time.steady_rate."
            )
        return notes
