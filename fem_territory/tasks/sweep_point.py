"""One point of a sweep, solved by one rank alone."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from fem_territory.analysis.gain import single_pack_total
from fem_territory.analysis.owner import living
from fem_territory.analysis.resolution import resolution_notes
from fem_territory.analysis.space_use import overlap
from fem_territory.domain.state import State
from fem_territory.fem.problem import Problem
from fem_territory.habitat.drift import drift_notes, posedness_notes
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError, SolverError
from fem_territory.runtime.parallel import SELF
from fem_territory.scenario import Scenario
from fem_territory.solvers.continuation.parameter import in_equations
from fem_territory.solvers.stability.spectrum import rightmost, verdict
from fem_territory.solvers.steady.arrival import ARRIVED, gap
from fem_territory.solvers.steady.extinction import wronged
from fem_territory.solvers.steady.newton import Converged, newton, settle
from fem_territory.tasks.course import Course
from fem_territory.tasks.describe import deaths, overgrown
from fem_territory.tasks.steady import cautions

type Row = dict[str, Any]
type Warm = tuple[float, Floats]
"""A neighbour's value of the last key, and its densities."""

MEASURES = ("gain", "prey_total", "predators_total", "living_packs", "overlap")
STEADY_MEASURES = ("stability", "growth_rate", "frequency", "residual")
RUN_MEASURES = ("settled", "time_error")

_BRANCHES = {
    "new": "The branch of the point before does not lead to this state, so a change of stability "
    "between the two need not be a bifurcation. Follow a branch with 'continue'.",
    "other": "The scenario's start gave no steady state. This one was followed from the point "
    "before, and may lie on another branch than the start leads to.",
}
_REACH, _LEAST_STEP, _MOST_TRIES = 0.3, 2.0**-14, 100  # A sparse pack needs short steps at first.
_START_KEYS = ("packs.centres", "packs.lonlat", "packs.relocations", "packs.spread", "packs.seed")


def rebuilds(key: str) -> bool:
    """Whether a change to the key makes another mesh, or another number of packs."""
    return key == "packs.count" or (
        key.startswith(("domain.", "barriers")) and key != "domain.scale"
    )


def keeps_state(scenario: Scenario, key: str) -> bool:
    """Whether a state at one value of the key is a fair start for the next."""
    return not rebuilds(key) and not key.startswith(_START_KEYS) and in_equations(scenario, key)


class PointSolver:
    """Solves changed scenarios one after another, on one mesh for as long as that stays."""

    def __init__(self, scenario: Scenario, *, steady: bool) -> None:
        self._scenario, self._steady = scenario, steady
        self.problem = self._problem_for(scenario)
        self._mesh_notes = self.problem.space.whole.mesh.notes
        self._built: Mapping[str, float] = {}

    def _problem_for(self, scenario: Scenario) -> Problem:
        return Problem(scenario, SELF, share=not self._steady, evolving=not self._steady)

    def solve(self, changes: Mapping[str, float], warm: Warm | None) -> tuple[Row, State | None]:
        """The point's row and state. A failure is recorded in the row, and gives no state.

        Besides its columns, the row has ``notes``, the list of all that there is to say here.
        """
        try:
            followed = None if warm is None else self._follow(changes, warm)
            self._move_to(changes)
            if not self._steady:
                return self._evolve()
            return self._settle(self.problem.start(), followed, has_neighbour=warm is not None)
        except (InputError, SolverError) as error:
            return {"status": "failed", "message": str(error), "notes": []}, None

    def _settle(
        self, start: Floats, followed: Converged | None, *, has_neighbour: bool
    ) -> tuple[Row, State]:
        """The state of ``steady``, or else the one that was ``followed`` from the neighbour."""
        problem = self.problem
        try:
            found = settle(problem, start)
        except SolverError:
            if followed is None or wronged(problem, start, followed):
                raise
            return self._measure_steady(followed, "neighbour", "other")
        if followed and gap(problem, followed.root, found.root) <= ARRIVED:
            return self._measure_steady(found, "neighbour", "same")
        return self._measure_steady(found, "scenario", "new" if has_neighbour else "")

    def _follow(self, changes: Mapping[str, float], warm: Warm) -> Converged | None:
        """The neighbour's state, carried here by Newton's method in steps along its branch."""
        (key, last), (first, whole) = list(changes.items())[-1], warm
        y, done, step = whole, 0.0, 1.0
        for _ in range(_MOST_TRIES):
            # Steps shrink at a fold too, but only once they have got somewhere.
            if step < max(_LEAST_STEP, done / 32):
                break
            share = min(1.0, done + step)
            value = (
                first * (last / first) ** share
                if first * last > 0
                else first + share * (last - first)
            )
            try:
                self._move_to(changes if share == 1 else {**changes, key: value})
                guess = self.problem.scatter(y)
                found = newton(self.problem, guess, reach=_REACH)
            except (InputError, SolverError):
                step /= 2
                continue
            if (found.densities.any(axis=0) != guess.any(axis=0)).any():
                step /= 2
            elif share == 1:
                return found
            else:
                y, done = self.problem.space.gather(found.root), share  # type: ignore[assignment]
                step *= 1.5
        return None

    def _move_to(self, changes: Mapping[str, float]) -> None:
        scenario = self._scenario.replace(changes)
        built = {key: value for key, value in changes.items() if rebuilds(key)}
        if built == self._built:
            self.problem.update(scenario)
        else:
            self.problem, self._built = self._problem_for(scenario), built
        problem = self.problem
        assert problem.habitat is not None
        problem.notes = [*problem.space.whole.mesh.notes, *problem.habitat.notes]

    def _measure(self, densities: Floats, own: Row, run: Course | None = None) -> tuple[Row, State]:
        """``own`` has the solver's columns, and may have ``notes``."""
        problem = self.problem
        state = run.state() if run else problem.state(densities)
        assert state is not None and problem.habitat is not None
        totals, weights, alive = state.totals, state.nodes.weights, living(state)
        alone = None if run and run.events.go_on else single_pack_total(problem, densities)
        unit = state.highest[1:].max() or 1.0
        together, apart = weights @ (state.predators / unit) ** 2, overlap(state, unit).trace()
        notes = [*problem.notes, *own.pop("notes", ()), *resolution_notes(state, problem.habitat)]
        for check in (posedness_notes, drift_notes):
            found = check(state.nodes, problem.habitat, state.given)
            notes += [note for note in found if note not in notes]
        notes += deaths(state.names, alive) if self._steady else []
        notes += overgrown(problem.scenario, state.names, totals) if self._steady else []
        return {
            "status": "done",
            "gain": totals[1:].sum() / alone if alone else None,
            "prey_total": totals[0],
            "predators_total": totals[1:].sum(),
            "living_packs": int(alive.sum()),
            "overlap": 1 - apart / together if together > 0 else None,
            **own,
            "message": " ".join(note for note in notes if note not in self._mesh_notes),
            "notes": notes,
        }, state

    def _measure_steady(self, found: Converged, origin: str, branch: str) -> tuple[Row, State]:
        spectrum = rightmost(self.problem, found.root, 1, most=1)
        first = spectrum.values[0] if len(spectrum.values) else np.nan
        values = verdict(spectrum), first.real, abs(first.imag), found.residual
        own = dict(zip(STEADY_MEASURES, values, strict=True))
        notes = cautions(self.problem, found, spectrum)
        notes += [_BRANCHES[branch]] if branch in _BRANCHES else []
        own |= {"start": origin, "branch": branch, "notes": notes}
        return self._measure(found.densities, own)

    def _evolve(self) -> tuple[Row, State]:
        time = self.problem.scenario.time
        assert time is not None
        course = Course(self.problem, time, Course.fresh(self.problem, time))
        while True:
            while course.stepper.clock.time < time.end and not course.stopped:
                course.advance(time.end)
            if not course.repeat():
                break
        found, notes = course.conclusion()
        own = {key: found[key] for key in RUN_MEASURES} | {"start": "scenario", "notes": notes}
        return self._measure(course.stepper.densities, own, course)
