"""Following the evolution of a start until it is plain which steady state it leads to.

Relaxation and Newton's method find some root, and can jump to one that the evolution never
reaches. So here they only polish: a root counts once the evolution itself has come close to it.
"""

import contextlib
import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from fem_territory.fem.capacity import TooLarge, may_fail
from fem_territory.fem.problem import Problem
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import SolverError
from fem_territory.solvers.scales import residual_norm, scales, telling_densities
from fem_territory.solvers.stability.spectrum import rightmost, verdict
from fem_territory.solvers.steady.approach import NEAR, Path, Window, uniform_state
from fem_territory.solvers.steady.extinction import is_dragged_down, may_rally, returning
from fem_territory.solvers.steady.plane import is_lotka_volterra
from fem_territory.solvers.steady.relaxation import Unconverged
from fem_territory.solvers.steady.room import Place
from fem_territory.solvers.steady.root import NEARBY, Converged, finish

ARRIVED = 0.01
"""The `gap` within which densities have reached a steady state."""

_PROMISING = 0.1  # The `gap` between windows, below which a root is looked for.
_PATIENT_WINDOWS, _ROUGH_WINDOWS = 4, 9
_PASSED = 0.05  # The `gap` within which a symmetric start has passed an unstable state.
_RECURRING, _CRASH = 0.03, 0.95
_MOST_RETURNS = 4  # Of packs from the dead, before they count as ousting each other in turn.


def gap(problem: Problem, y: Floats, state: Floats) -> float:
    """The largest difference in any field, as a share of its own peak in the state.

    A field that is dead or rare there is measured against its `telling_densities` instead.
    """
    unit = np.maximum(problem.peaks(state), telling_densities(problem))
    return float((problem.peaks(y - state) / np.maximum(unit, 1e-300)).max())


def is_unstable(problem: Problem, found: Converged) -> bool:
    return verdict(rightmost(problem, found.root, 1, most=1)) == "unstable"


def states_ahead(problem: Problem, start: Floats) -> Iterator[Converged]:
    """Steady states from ever later points of a rough evolution, which need not lead to them."""
    with may_fail():
        path = Path(problem, start, rough=True)
        for window in itertools.islice(path, _ROUGH_WINDOWS):
            with contextlib.suppress(Unconverged):
                found = finish(problem, window.guess)
                if fields := returning(problem, path.first_peaks, found):
                    path.revive(fields)
                else:
                    yield found


class Arrival:
    """The search along one `Path`. It can be stopped and taken up again."""

    def __init__(self, problem: Problem, path: Path) -> None:
        self._problem, self._path = problem, path
        self._ahead: Converged | None = None
        self._next_try, self._place = 0, Place(problem)
        self._stable: Converged | None = None
        self._centre: Converged | None = None
        self._returns: list[list[int]] = []
        self._breakdown: SolverError | None = None
        taxis = problem.equations.coefficients.taxis
        self._fades = is_lotka_volterra(scales(problem)) and not taxis

    def follow(self, stop: Callable[[Window], bool] = lambda _: False) -> Converged | None:
        """The state that the path reaches, or the unstable one at the centre of its cycle.

        None if the path ends first, or once ``stop`` holds.
        """
        self._path.resume()
        while self._breakdown is None and len(self._returns) <= _MOST_RETURNS:
            try:
                now = next(self._path, None)
            except TooLarge:
                raise
            except SolverError as error:
                self._breakdown, now = error, None
            if now is None or stop(now):
                break
            if now.index == 0:
                continue
            if not self._place.is_current:
                self._ahead = self._stable = self._centre = None
                self._place = now.place
            before = self._path.windows[0]
            if found := self._reached(before, now) or self._circled(before, now):
                if may_rally(self._problem, now.last, found):
                    continue
                if not (fields := returning(self._problem, self._path.first_peaks, found)):
                    return found
                if fields == [0] and is_dragged_down(self._problem, now.last, found):
                    note = (
                        "The packs eat up the prey however few both are, so all die out. "
                        "Prey on its own would grow back."
                    )
                    return replace(found, notes=(note,))
                self._path.revive(fields)
                self._returns += [fields] * (fields not in self._returns[-1:])
        return None

    def _reached(self, before: Window, now: Window) -> Converged | None:
        problem = self._problem
        falling = NEAR < now.residual < before.residual / 3
        if now.cheap and now.index < _PATIENT_WINDOWS and falling:
            return None
        moved = min(gap(problem, before.last, now.last), gap(problem, before.mean, now.mean))
        if moved > _PROMISING and now.residual > NEAR:
            return None
        found = self._ahead
        if found is None or self._gaps(now, found).min() >= self._gaps(before, found).min():
            if now.index < self._next_try:
                return None
            try:
                found = self._ahead = finish(problem, now.guess, NEARBY)
            except Unconverged:
                # A failure is dear, and the next window of a slow drift is seldom much better.
                self._ahead, self._next_try = None, now.index + (1 if now.cheap else 2)
                return None
        (last, mean), (earlier, earlier_mean) = self._gaps(now, found), self._gaps(before, found)
        # The stepper cuts off the ripples of P2 elements, so it never quite gets there.
        close = ARRIVED + 3 * gap(problem, found.root, found.densities)
        if last <= close and last <= max(earlier, close / 10):
            return found
        if self._path.twins and min(last, mean, earlier, earlier_mean) <= _PASSED:
            # A start on a lattice has its symmetry only roughly, for the edges spoil it.
            if found is not self._stable and is_unstable(problem, found):
                note = "The start comes near this state, but need not stay. See with 'run'."
                return replace(found, notes=(note,))
            self._stable = found
        # With linear terms, a cycle may take thousands of turns to fade about its mean.
        fading = self._fades or now.swing <= max(0.7 * before.swing, _PROMISING)
        return found if not now.calm and fading and max(mean, earlier_mean) <= close else None

    def _gaps(self, window: Window, found: Converged) -> Floats:
        return np.array(
            [gap(self._problem, y, found.densities) for y in (window.last, window.mean)]
        )

    def _circled(self, before: Window, now: Window) -> Converged | None:
        problem = self._problem
        lasting = abs(now.swing - before.swing) < 0.1 * now.swing
        if now.calm or now.index < _PATIENT_WINDOWS or not lasting:
            return None
        totals, rare = problem.totals(now.mean), 1e-6 * telling_densities(problem) * problem.area
        shifted = (np.abs(totals - problem.totals(before.mean)) > _RECURRING * totals + rare).any()
        # Booms and crashes may never repeat, but with one pack left no fate is still open.
        if shifted and not (before.swing > _CRASH and np.sum(totals[1:] > rare[1:]) == 1):
            return None
        with contextlib.suppress(Unconverged):
            known, found = self._centre, finish(problem, now.mean)
            self._centre = found
            new = known is None or gap(problem, known.densities, found.densities) > ARRIVED
            same = ((problem.peaks(found.densities) > 0) == (totals > rare)).all()
            if new and same and is_unstable(problem, found):
                note = (
                    f"The start does not settle: it was still cycling at t = {now.time:.3g}. "
                    "This is the state at the centre of that cycle."
                )
                return replace(found, notes=(note,))
        return None

    def last_resort(self, *known: Converged) -> Converged:
        """Some steady state, with a note that the path was not seen to reach it.

        Packs that oust each other in turn, or cycles that grow for ever, may still have a centre.
        Any that are ``known`` must be in the layout of the start.

        Raises:
            Unconverged: with the last residual, if there is none.
        """
        problem, start, windows = self._problem, self._path.start, self._path.windows
        when = f" by t = {windows[-1].time:.3g}" if windows else ""
        note = (
            f"The start had not settled{when}, so this state was found by relaxation, and the "
            "start may not lead to it. See with 'run' where it does lead."
        )
        origin = self._path.origin
        origin.restore()
        if known:
            return replace(known[0], notes=(note,))
        residual = residual_norm(problem, start)
        late = [(window.place, window.guess) for window in reversed(windows)]
        for place, guess in (*late, (origin, start), (origin, uniform_state(problem, start))):
            place.restore()
            try:
                if guess is not None:
                    found = finish(problem, guess)
                    if not returning(problem, self._path.first_peaks, found):
                        return replace(found, notes=(note,))
            except Unconverged as failure:
                residual = failure.residual
        if found_ahead := next(states_ahead(problem, start), None):
            return replace(found_ahead, notes=(note,))
        remedy = self._breakdown or (
            "see with 'run' whether the packs ever settle, start nearer to a state with --from, "
            "or lower domain.mesh_size"
        )
        raise Unconverged(
            f"no steady state was found, and the last residual was {residual:.2g}; {remedy}",
            residual,
        )
