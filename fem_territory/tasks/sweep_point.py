"""One point of a sweep, solved by one rank alone."""

import contextlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from fem_territory.analysis.gain import single_pack_total
from fem_territory.analysis.owner import living
from fem_territory.analysis.resolution import resolution_notes
from fem_territory.domain.state import State
from fem_territory.errors import InputError, SolverError
from fem_territory.fem.problem import Problem
from fem_territory.model import Floats
from fem_territory.parallel import SELF
from fem_territory.scenario import Scenario
from fem_territory.solvers.approach import is_uniform
from fem_territory.solvers.newton import Converged, newton, settle
from fem_territory.solvers.stability import rightmost, verdict
from fem_territory.solvers.stepping import Stepper

type Row = dict[str, Any]
type Warm = tuple[float, Floats]
"""A neighbour's value of the last key, and its densities."""

MEASURES = ("gain", "prey_total", "predators_total", "living_packs", "overlap")
STEADY_MEASURES = ("stability", "growth_rate", "frequency", "residual")

_REACH, _LEAST_STEP = 0.3, 1 / 16
_START_KEYS = (
    *("prey.initial", "packs.initial", "packs.centres", "packs.lonlat"),
    *("packs.relocations", "packs.spread", "packs.seed"),
)


def rebuilds(key: str) -> bool:
    """Whether a change to the key makes another mesh, or another number of packs."""
    return key == "packs.count" or (key.startswith("domain.") and key != "domain.scale")


def keeps_state(key: str) -> bool:
    """Whether a state at one value of the key is a fair start for the next."""
    return not rebuilds(key) and not key.startswith(_START_KEYS)


class PointSolver:
    """Solves changed scenarios one after another, on one mesh for as long as that stays."""

    def __init__(self, scenario: Scenario, *, steady: bool) -> None:
        self._scenario, self._steady = scenario, steady
        self.problem = Problem(scenario, SELF)
        self._built: Mapping[str, float] = {}

    def solve(self, changes: Mapping[str, float], warm: Warm | None) -> tuple[Row, State | None]:
        """The point's row and state. A failure is recorded in the row, and gives no state."""
        try:
            self._move_to(changes)
            start = self.problem.start()
            if not self._steady:
                return self._evolve(start)
            if warm is not None:
                with contextlib.suppress(SolverError):
                    if found := self._follow(changes, warm, start):
                        return self._measure_steady(found, "neighbour")
                self._move_to(changes)
            return self._measure_steady(settle(self.problem, start), "scenario")
        except (InputError, SolverError) as error:
            return {"status": "failed", "message": str(error)}, None

    def _follow(self, changes: Mapping[str, float], warm: Warm, start: Floats) -> Converged | None:
        """The neighbour's state, carried here by Newton's method in steps along its branch."""
        (key, last), (first, whole) = list(changes.items())[-1], warm
        y, done, step = self.problem.scatter(whole), 0.0, 1.0
        if not self._is_like(y, start):
            return None
        while step >= _LEAST_STEP:
            share = min(1.0, done + step)
            value = (
                first * (last / first) ** share
                if first * last > 0
                else first + share * (last - first)
            )
            self._move_to(changes if share == 1 else {**changes, key: value})
            try:
                found = newton(self.problem, y, reach=_REACH)
            except SolverError:
                step /= 2
                continue
            if not self._is_like(found.densities, start):
                step /= 2
            elif share == 1:
                return found
            else:
                y, done = found.root, share
        return None

    def _move_to(self, changes: Mapping[str, float]) -> None:
        scenario = self._scenario.replace(changes)
        built = {key: value for key, value in changes.items() if rebuilds(key)}
        if built == self._built:
            self.problem.update(scenario)
        else:
            self.problem, self._built = Problem(scenario, SELF), built

    def _is_like(self, near: Floats, start: Floats) -> bool:
        """A dead pack or a uniform state is believed only if the scenario's start leads to it."""
        problem = self.problem
        lost = (problem.peaks(near) == 0) & (problem.peaks(start) > 0)
        return not lost.any() and is_uniform(problem, near) == is_uniform(problem, start)

    def _measure(self, densities: Floats, own: Row) -> tuple[Row, State]:
        problem = self.problem
        state = problem.state(densities, own.pop("time", None))
        assert state is not None and problem.habitat is not None
        totals, alone, weights = state.totals, single_pack_total(problem), state.nodes.weights
        together = weights @ state.packs.sum(axis=1) ** 2
        apart = weights @ (state.packs**2).sum(axis=1)
        return {
            "status": "done",
            "gain": totals[1:].sum() / alone if alone else None,
            "prey_total": totals[0],
            "predators_total": totals[1:].sum(),
            "living_packs": int(living(state).sum()),
            "overlap": 1 - apart / together if together > 0 else None,
            **own,
            "message": " ".join(resolution_notes(state, problem.habitat)),
        }, state

    def _measure_steady(self, found: Converged, origin: str) -> tuple[Row, State]:
        spectrum = rightmost(self.problem, found.root, 1, most=1)
        first = spectrum.values[0] if len(spectrum.values) else np.nan
        values = verdict(spectrum), first.real, abs(first.imag), found.residual
        own = dict(zip(STEADY_MEASURES, values, strict=True))
        return self._measure(found.densities, {**own, "start": origin})

    def _evolve(self, start: Floats) -> tuple[Row, State]:
        time = self.problem.scenario.time
        assert time is not None
        stepper = Stepper(self.problem, start, tolerance=time.tolerance, method=time.method)
        while stepper.clock.time < time.end:
            stepper.advance(time.end)
            if time.until_steady and stepper.rate_of_change < time.steady_rate:
                break
        return self._measure(stepper.densities, {"time": stepper.clock.time, "start": "scenario"})
