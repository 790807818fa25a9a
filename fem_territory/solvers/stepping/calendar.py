"""How far a step may reach when rates change with time.

A step sees the rates at a few times only, and a short season could fall between them. Interval
arithmetic bounds a formula over all of a stretch of time. So steps end exactly at each switch, and
are shortened until the rates stay close to the parabola through their values at the start, the
middle and the end.
"""

from typing import Any

import numpy as np

from fem_territory.fem.problem import Problem
from fem_territory.fem.seasons import MOMENT, within
from fem_territory.model.formula import TESTS, Formula
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import largest, summed

_JUMPS = {*TESTS, np.floor, np.ceil, np.sign, np.floor_divide, np.mod}
_PIECES, _MOST_SEARCHES = 32, 200
_FEWEST_PIECES, _MOST_VALUES = 4, 200_000
_FAINT = 1e-6  # Share of its greatest value, below which the shape of a rate does not matter.
_SHORTEST = 1e3 * MOMENT


def _switches(formula: Formula) -> list[Formula]:
    """The parts that depend on t alone and are constant between jumps."""
    found = []

    def joined(function: Any, *operands: Formula) -> Formula:
        steps = tuple(step for operand in operands for step in operand.steps)
        whole = Formula((*steps, (function, len(operands))))
        if function in _JUMPS and whole.names == {"t"}:
            found.append(Formula((*steps, (np.floor_divide, 2))) if function is np.mod else whole)
        return whole

    formula.run({name: Formula((name,)) for name in formula.names}, lambda x: Formula((x,)), joined)
    return found


class Calendar:
    """Every method is collective. ``pace`` is that at which the densities answer to a rate."""

    def __init__(self, problem: Problem, pace: float) -> None:
        equations, settings = problem.equations, problem.scenario.time
        self._comm, self._nodes = problem.comm, problem.space.global_size
        self._formulas = list(dict.fromkeys(one.formula for one in equations.coefficients.seasons))
        self._switches = list(dict.fromkeys(s for one in self._formulas for s in _switches(one)))
        points = equations.coefficients.points
        self._places = {axis: column[:, None] for axis, column in zip("xy", points.T, strict=False)}
        self._shares = equations.volumes / summed(self._comm, equations.volumes.sum())
        end = settings.end if settings else 1 / pace
        self._pace, self._faint = max(pace, 1 / end), []
        for formula in self._formulas:
            size = np.abs(self._limits(formula, np.linspace(0, end, self._pieces(formula) + 1)))
            highest = largest(self._comm, size.max(where=np.isfinite(size), initial=1e-290))
            self._faint.append(_FAINT * float(highest))

    def _pieces(self, formula: Formula) -> int:
        return _PIECES if formula.names == {"t"} else _FEWEST_PIECES

    def _limits(self, formula: Formula, times: Floats) -> tuple[Floats, ...]:
        ranges = {axis: (column, column) for axis, column in self._places.items()}
        return tuple(np.atleast_2d(*formula.limits({**ranges, "t": (times[:-1], times[1:])})))

    def next_switch(self, time: float, until: float) -> float:
        """The first time between these at which a rate jumps, or else ``until``."""
        near = MOMENT * until / 2
        waiting = (
            [(time + near, until - near)] if self._switches and until - time > 4 * near else []
        )
        for _ in range(_MOST_SEARCHES):  # Terms that cancel could keep a search going for ever.
            if not waiting:
                break
            start, end = waiting.pop()
            if end - start < near / _PIECES:
                return end
            times = np.linspace(start, end, _PIECES + 1)
            unsure = np.any([np.not_equal(*self._limits(one, times)) for one in self._switches], 0)
            waiting += [(times[k], times[k + 1]) for k in np.flatnonzero(unsure)[::-1].tolist()]
        return until

    def is_seen(self, time: float, step: float, allowed: float) -> bool:
        """Whether what a step would miss of the rates changes a density by no more than a share."""
        if step <= _SHORTEST * time:
            return True
        start, end = within(time, step, 0.0), within(time, step, 1.0)
        for formula, faint in zip(self._formulas, self._faint, strict=True):
            pieces, last = self._pieces(formula), np.inf
            rows = 1 if formula.names == {"t"} else self._nodes
            while True:
                times = np.linspace(start, end, pieces + 1)
                missed = self._missed(formula, times, faint) * step * self._pace
                if missed <= allowed:
                    break
                # Bounds are too wide where t stands twice, but less so on shorter pieces.
                pieces *= 8
                if not missed <= last / 4 or pieces * rows > _MOST_VALUES:
                    return False
                last = missed
        return True

    def _missed(self, formula: Formula, times: Floats, faint: float) -> float:
        """By what share of itself a rate may leave the parabola, on average over time and space."""
        seen = np.atleast_2d(formula.run({**self._places, "t": times[:: len(times) // 2]}))
        s = np.linspace(0, 1, len(times))
        parabola = seen @ [(1 - s) * (1 - 2 * s), 4 * s * (1 - s), s * (2 * s - 1)]
        low, high = self._limits(formula, times)
        ends = parabola[:, :-1], parabola[:, 1:]
        size = np.maximum(np.abs(seen).max(axis=1, keepdims=True), faint)
        # A dip counts by its own depth, as the prey feels 1/K.
        below = (np.minimum(*ends) - low) / np.where(low > faint, np.minimum(low, size), size)
        excess = np.maximum(np.maximum((high - np.maximum(*ends)) / size, below), 0.0)
        # K may be infinite throughout.
        excess = np.where((low == high) & (low == seen[:, :1]), 0.0, excess).mean(axis=1)
        if formula.names == {"t"}:
            return float(excess[0])
        return float(summed(self._comm, self._shares @ excess))
