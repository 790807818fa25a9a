"""Guesses at a steady state: the uniform state, and points on the path in time from a start."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from fem_territory.fem.problem import Problem
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import largest
from fem_territory.solvers.scales import (
    couplings,
    cycle_time,
    distance,
    mean_rates,
    own_rates,
    residual_norm,
    telling_densities,
)
from fem_territory.solvers.stability.hidden import hidden_growth
from fem_territory.solvers.steady.relaxation import without_dead
from fem_territory.solvers.steady.room import Cramped, Place
from fem_territory.solvers.stepping.stepper import Stepper
from fem_territory.solvers.stepping.tails import Tails, cut_for
from fem_territory.solvers.tangent import polynomials_pay

NEAR = 1e-4
"""The `residual_norm` below which Newton's method is the cheaper way on."""

_FIRST, _WINDOWS = 10.0, 36  # The first window, in units of `cycle_time`. Each doubles the time.
_DRIFT_STEPS = 20  # About how many implicit steps a window of slow drift takes.
_MOST_WORK, _IMPLICIT_WORK = 30_000, 5  # In explicit steps.
_TOLERANCE, _ROUGH = 1e-3, 1e-2
_FEW_UNKNOWNS = 5000
CUT = cut_for(_TOLERANCE)
_DWINDLED = 0.3  # Of a pack's first share of all predators.
_UNEVEN = 1e-3  # The difference in their totals at which twins are evened out.
_RARE = 1e-6  # Share of its `telling_densities`.
_LOST = 1e-150  # Likewise. The stepper does not follow a field much below this.


def is_uniform(problem: Problem, y: Floats) -> bool:
    """Whether each field is the same wherever it is not held at 0."""
    held, peaks = problem.equations.coefficients.held, problem.peaks(y)
    gap = problem.layout.each(peaks) - y
    gap = gap if held is None else np.where(held, 0.0, gap)
    return bool((largest(problem.comm, problem.layout.maxima(gap)) <= 1e-9 * peaks).all())


def uniform_state(problem: Problem, y: Floats) -> Floats | None:
    """The fields that are present in y, in balance under the mean rates; None if they cannot be."""
    if problem.layout.shared:
        return None
    rates, z, own = mean_rates(problem), problem.peaks(y)[None], own_rates(problem)
    alive, telling = z[0] > 0, telling_densities(problem)
    with np.errstate(all="ignore"):
        for _ in range(60):
            growth = rates.per_capita(z)[0]
            # The Jacobian of g y is diag(g) + diag(y) ∂g/∂y.
            slope = (rates.jacobian(z)[0] - np.diag(growth))[np.ix_(alive, alive)] / z[
                0, alive, None
            ]
            if not (alive.any() and np.isfinite(slope).all()):
                return None
            if np.abs(growth / own)[alive].max() < 1e-12:
                held = problem.equations.coefficients.held
                return np.broadcast_to(z, y.shape) * (1.0 if held is None else ~held)
            # In each field's own units, or a slow or sparse one would fall under the cut-off.
            unit = np.where(telling > 0, telling, z[0])[alive]
            scaled = slope * unit / own[alive, None]
            step = unit * np.linalg.lstsq(scaled, -(growth / own)[alive], rcond=1e-12)[0]
            z[0, alive] = np.maximum(z[0, alive] + step, z[0, alive] / 3)
    return None


def quietened(problem: Problem, y: Floats, reach: float) -> Floats:
    """A nearly steady y, evolved for as long as that cuts its residual more cheaply than Newton."""
    best, least = y, residual_norm(problem, y)
    if least <= NEAR or not polynomials_pay(problem, couplings(problem, y)):
        return y
    stepper = Stepper(problem, y, tolerance=_ROUGH, method="explicit")
    while least > NEAR:
        end = stepper.clock.time + _FIRST * cycle_time(problem)
        while stepper.clock.time < end:
            stepper.advance(end)
        later = stepper.densities.copy()
        norm = residual_norm(problem, later)
        if not (norm < 0.7 * least and distance(problem, y, later) < reach):
            break
        best, least = later, norm
    return best


@dataclass(frozen=True, eq=False)
class Window:
    """The evolution from half of a time up to that time.

    Attributes:
        last, mean: the densities at its end, and their mean, which lies near the centre of a cycle.
        guess, residual: the steadier of those two, and its `residual_norm`.
        swing: the widest range of any field's total, as a share of its highest.
        calm: whether the totals only drift, and do not go up and down.
        uneven: the largest share by which the totals of twins have differed.
        cheap: whether the steps were explicit.
        place: the layout of the densities.
    """

    index: int
    time: float
    last: Floats
    mean: Floats
    guess: Floats
    residual: float
    swing: float
    calm: bool
    uneven: float
    cheap: bool
    place: Place

    def moved(self, problem: Problem) -> "Window":
        """In the problem's present layout."""
        last, mean, guess = map(self.place.moved, (self.last, self.mean, self.guess))
        return replace(self, last=last, mean=mean, guess=guess, place=Place(problem))


class Path(Iterator[Window]):
    """The evolution of a start, in windows of doubling length, up to a limit on the work.

    No mesh is quite symmetric, and that would let one of two equal packs win. So with ``hold``,
    each group of ``twins`` is scaled back to equal totals whenever they begin to differ.

    On a large mesh the steps are rough for as long as every pack holds its own. Once one dwindles,
    or the prey fails, small errors may decide who survives, so it begins again with finer steps.

    Packs that share slots are laid out anew as they move or die. Call `resume` if anything else
    may have changed the layout. `Cramped` is raised if what is cut off comes to matter.

    Attributes:
        windows: the last two.
        origin, first_peaks: the layout of the start, and the peak of each field in it.
    """

    def __init__(
        self,
        problem: Problem,
        start: Floats,
        twins: Sequence[list[int]] = (),
        *,
        hold: bool = False,
        rough: bool = False,
    ) -> None:
        self.start, self._hold, self.windows = start, hold, list[Window]()
        self._problem, self.twins = problem, twins
        self.origin, self._place = Place(problem), Place(problem)
        self.first_peaks, self._first_totals = problem.peaks(start), problem.totals(start)
        self._tails = Tails(problem, CUT)
        unknowns = problem.space.global_size * problem.fields
        self._provisional = not rough and unknowns > _FEW_UNKNOWNS
        self._tolerance = _ROUGH if rough or self._provisional else _TOLERANCE
        self._method = "auto"
        self._telling = telling_densities(problem)
        self._rare = np.maximum(_RARE * self._telling * problem.area, 1e-300)
        self._stepper = Stepper(problem, start, tolerance=self._tolerance)
        self._work = self._steps = 0

    @property
    def _dearer(self) -> int:
        problem = self._problem
        return _IMPLICIT_WORK + problem.space.global_size * problem.equations.slots // 100

    def resume(self) -> None:
        if not self._place.is_current:
            self._place.restore()
            self._restart(self._stepper.densities.copy())

    def _make_room(self, mean: Floats) -> Floats:
        """Change the layout if it is time to, and give the mean in it."""
        problem, tails, y = self._problem, self._tails, self._stepper.densities
        layout = tails.review(self._stepper)
        if tails.failed:
            # Node by node the fittest trace may gain for ever, while it loses on the whole.
            if layout or not problem.layout.shared or hidden_growth(problem, y, 0.0) > 0:
                raise Cramped
            tails.failed, tails.gain.logs[:] = False, 0.0
        if layout:
            y, mean = problem.lay_out(layout, y, mean)
            self._place = Place(problem)
            self._restart(y)
        return mean

    def _restart(self, densities: Floats) -> None:
        options = {"tolerance": self._tolerance, "method": self._method}
        self._stepper = Stepper(self._problem, densities, clock=self._stepper.clock, **options)  # type: ignore[arg-type]

    def revive(self, fields: list[int]) -> None:
        """Put back a trace of any of these fields that has been lost to underflow."""
        now = self._stepper.densities.copy()
        peaks = self._problem.peaks(now)
        if lost := [field for field in fields if peaks[field] <= _LOST * self._telling[field]]:
            if self._problem.shares and any(lost):
                raise Cramped
            shapes = self.start[:, lost] / self.first_peaks[lost]
            now[:, lost] = _RARE * self._telling[lost] * shapes
            self._restart(now)

    def _even_out(self) -> tuple[Floats, float]:
        """The totals, made equal for twins that are held, and the share by which twins differ."""
        totals, factor = self._stepper.totals, np.ones(self._problem.fields)
        for group in self.twins:
            if (totals[group] > self._rare[group]).all():
                factor[group] = totals[group].mean() / totals[group]
        if (uneven := float(np.ptp(factor))) > _UNEVEN and self._hold:
            self._restart(self._problem.layout.each(factor) * self._stepper.densities)
        return factor * totals if self._hold else totals, uneven

    def _let_go(self, earlier: Floats) -> None:
        """In a slow drift, following a starving pack down to underflow would take all the steps."""
        totals = self._stepper.totals
        gone = (totals > 0) & (totals < np.minimum(earlier, _RARE**2 * self._rare))
        gone[0] = False
        if gone.any():
            self._restart(np.where(self._problem.layout.each(gone), 0.0, self._stepper.densities))

    def _has_dwindled(self) -> bool:
        first, now = self._first_totals, self._stepper.totals
        ousted = now[1:] * first[1:].sum() < _DWINDLED * first[1:] * now[1:].sum()
        return bool(ousted.any() or now[0] < self._rare[0] < first[0])

    def _choose_method(self) -> None:
        """Cycles that have faded still limit explicit steps, which a slow drift cannot afford."""
        last = self.windows[-1]
        dear = last.index > 1 and last.swing < 0.3 and self._steps > _DRIFT_STEPS * self._dearer
        slow = last.calm and (dear or self._method == "implicit")
        method = "implicit" if slow and np.isfinite(self._stepper.break_even) else "auto"
        if method != self._method:
            self._method = method
            self._restart(self._stepper.densities.copy())

    def __next__(self) -> Window:
        problem, index = self._problem, self.windows[-1].index + 1 if self.windows else 0
        if index == _WINDOWS or self._work >= _MOST_WORK:
            raise StopIteration
        if self.windows:
            self._choose_method()
        # A drift may go on for ever, and so is charged in full for its steps.
        implicit_work = self._dearer if self._method == "implicit" else _IMPLICIT_WORK
        self._steps = 0
        end = _FIRST * 2**index * cycle_time(problem)
        mean, weights, uneven, totals = np.zeros(self._stepper.densities.shape), 0.0, 0.0, []
        while (before := self._stepper.clock.time) < end:
            if self._work >= _MOST_WORK:
                raise StopIteration
            earlier = self._stepper.totals
            self._stepper.advance(end)
            if self._method == "implicit":
                self._let_go(earlier)
            cheap = self._stepper.method.name == "explicit"
            self._steps += 1
            self._work += 1 if cheap else implicit_work
            present, differing = self._even_out()
            uneven = max(uneven, differing)
            if (time := self._stepper.clock.time) > end / 2:
                # Hann's weights, under which an unfinished turn of a cycle hardly counts.
                phases = 4 * np.pi * np.array([max(before, end / 2), time]) / end
                weight = float(np.diff(phases - np.sin(phases))[0])
                mean += weight * self._stepper.densities
                weights += weight
                totals.append(present)
            if problem.shares:
                mean = self._make_room(mean)
        if self._provisional and self._has_dwindled():
            self._provisional, self._tolerance, self._method = False, _TOLERANCE, "auto"
            self.origin.restore()
            self._place, self._tails = Place(problem), Tails(problem, CUT)
            self._stepper, self.windows = Stepper(problem, self.start, tolerance=_TOLERANCE), []
            return next(self)
        last, mean = self._stepper.densities.copy(), mean / weights
        shares = np.array(totals) / np.maximum(np.max(totals, axis=0), self._rare / _UNEVEN)
        turns = np.abs(np.diff(shares, axis=0)).sum(axis=0) - 2 * np.ptp(shares, axis=0)
        guesses = [without_dead(problem, densities) for densities in (last, mean)]
        norms = [residual_norm(problem, guess) for guess in guesses]
        window = Window(
            *(index, end, last, mean, guesses[int(np.argmin(norms))], min(norms)),
            *(float(np.ptp(shares, axis=0).max()), bool(turns.max() < _UNEVEN), uneven, cheap),
            Place(problem),
        )
        kept = [one.moved(problem) for one in self.windows[-1:]]
        self.windows = [*kept, window]
        return window
