"""The steady state of all groups, and its derivatives by the rates.

Newton's method solves x = X(x) for the alarms, with GMRES, and so needs only the factors of each
group on its own. Under MPI the ranks share out the groups, and exchange only sums over them.
"""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from fem_territory.model.scent import AVOIDANCE, HOMING, PREFERENCES, Marks
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import SolverError
from fem_territory.runtime.parallel import summed
from fem_territory.solvers.linear import Shell, destroying
from fem_territory.solvers.ranges.alarm import Groups, Round
from fem_territory.solvers.ranges.walk import LEAST

_TOLERANCE, _TANGENT = 1e-9, 1e-6
_NOISE = 1e-6  # A residual that stalls below this is rounding.
_NEAR, _FAR = 25, 400  # Newton steps, from a guess and from none.
_KRYLOV_STEPS, _RESTART = 400, 80
_LOUDEST = 100.0
_SHORTEST_STRIDE = 0.003
_WALL = 2.0
"""Over-marking has run away once it multiplies scent by this much more at one node than the next.

Beyond the last true solution, the marks gather on a line, which a mesh shows one cell wide.
"""


class NoState(SolverError):
    """No steady state was found at these rates."""


class Runaway(NoState):
    """There is none, as over-marking is too strong."""


@dataclass(frozen=True, eq=False)
class Steady:
    """A solution. Arrays have a row for each of this rank's groups."""

    rates: Floats
    densities: Floats
    push: Floats


class Equilibrium:
    """All methods are collective."""

    def __init__(self, groups: Groups, over_marking: float) -> None:
        self.groups, self.over_marking = groups, over_marking
        self._last: Round | None = None

    def _apart(self, rates: Floats) -> bool:
        return not rates[AVOIDANCE] or self.groups.count == 1

    def solve(self, rates: Floats, push: Floats | None = None) -> Steady:
        """The state at these rates, from a guess of the push if there is one.

        Raises:
            NoState: with the remedy.
        """
        none = np.zeros_like(self.groups.distances)
        if self._apart(rates):
            return Steady(rates, self.groups.alone(rates), none)
        found = None if push is None else self._settle(rates, self.over_marking, push, _NEAR)
        if found is None or self._is_walled(found):
            if (found := self._settle(rates, 0.0, none, _FAR)) is None:
                raise NoState(
                    f"ranges.avoidance: found no steady state at {rates[AVOIDANCE]:.4g}; lower it, "
                    "or domain.mesh_size"
                )
            found = self._over_marked(found)
        return Steady(rates, found.densities, found.push)

    def _over_marked(self, found: Round) -> Round:
        """Raise over-marking in strides. The groups draw apart, which makes room for more of it."""
        reached, share = 0.0, 0.9
        while reached < self.over_marking:
            stride = share * (self._ceiling(found.densities, 2 * self.over_marking) - reached)
            level = min(reached + stride, self.over_marking)
            if share < 0.1 or (level < self.over_marking and stride < _SHORTEST_STRIDE * reached):
                raise self._runaway(level)
            further = self._settle(found.rates, level, found.push, _NEAR)
            if further is None or self._is_walled(further):
                share *= (level - reached) / stride / 2
            else:
                found, reached = further, level
        return found

    def _is_walled(self, found: Round) -> bool:
        if not self.over_marking:
            return False
        present = self.groups.total(found.densities) + LEAST
        multiplied = np.log((found.marks.whole + LEAST) / present)
        return bool(np.abs(self.groups.ground.links.rise @ multiplied).max() > np.log(_WALL))

    def _ceiling(self, densities: Floats, most: float) -> float:
        """The greatest over-marking, up to ``most``, at which these densities have a scent."""
        for factor in (0.1, 0.9, 0.99, 0.999):
            while not Marks(densities, most * factor, self.groups.total).exist:
                most *= factor
        return most * factor

    def _runaway(self, most: float) -> Runaway:
        remedy = "lower it" + ", or try a finer mesh" * (most > self.over_marking / 2)
        return Runaway(
            f"ranges.over_marking: is {self.over_marking:g}, but no steady state was found above "
            f"about {most:.2g}, where marks begin to call forth ever more marks; {remedy}"
        )

    def has_scent(self, steady: Steady) -> bool:
        """Without avoidance, the densities exist even if the scent does not."""
        return Marks(steady.densities, self.over_marking, self.groups.total).exist

    def marks(self, steady: Steady) -> Marks:
        found = Marks(steady.densities, self.over_marking, self.groups.total)
        if not found.exist:
            raise self._runaway(self._ceiling(steady.densities, self.over_marking))
        return found

    def _round(self, rates: Floats, over_marking: float, alarm: Floats) -> Round:
        self._last = Round(self.groups, rates, over_marking, alarm.clip(0, _LOUDEST))
        return self._last

    def _alarm(self, rates: Floats, push: Floats) -> Floats:
        return np.log1p(push.clip(0) / self.groups.speed(rates))

    def _settle(self, rates: Floats, over_marking: float, push: Floats, most: int) -> Round | None:
        """Newton's method. Where that overshoots, it takes implicit steps of x′ = X(x) − x."""
        at = self._round(rates, over_marking, self._alarm(rates, push))
        damping, before = 0.0, np.inf
        for _ in range(most if np.isfinite(at.error) else 0):
            if at.error < _TOLERANCE or before / 2 < at.error < _NOISE:
                return at
            accuracy = max(min(0.03, at.error), 0.1 * _TOLERANCE / at.error)
            step = self._linear(at, at.residual, accuracy, damping)[0]
            further = self._round(rates, over_marking, at.alarm + step)
            miss = self.groups.size(further.residual - damping * step) / at.error
            if further.marks.exist and (miss <= 1 or further.error < _NOISE):
                before = np.inf if damping > 1e-2 else at.error
                at, damping = further, damping / (4 if miss < 0.25 else 1.5 if miss < 0.5 else 1)
            else:
                at, damping = self._round(rates, over_marking, at.alarm), max(4 * damping, 0.25)
        return None

    def _linear(
        self, at: Round, right: Floats, accuracy: float, damping: float = 0.0
    ) -> tuple[Floats, bool]:
        """The solution of (1 + damping − X′) step = right, and whether it reached the accuracy."""
        comm, size = self.groups.comm, right.shape[1]
        shell = Shell(size, lambda x: (1 + damping) * x - at.alarmed(at.pushed(at.moved(x))))
        matrix = PETSc.Mat().createPython([(right.size, self.groups.count * size)] * 2, shell, comm)
        matrix.setUp()
        solver, (step, known) = PETSc.KSP().create(comm), matrix.createVecs()
        with destroying(solver, matrix, step, known):
            solver.setOperators(matrix)
            solver.getPC().setType("none")
            solver.setGMRESRestart(_RESTART)
            solver.setTolerances(rtol=accuracy, atol=0, max_it=_KRYLOV_STEPS)
            known.array[:] = right.ravel()
            solver.solve(known, step)
            return step.array.reshape(right.shape).copy(), solver.is_converged

    def _factorised(self, steady: Steady) -> Round:
        if self._last is None or self._last.rates is not steady.rates:
            self.marks(steady)
            return self._round(
                steady.rates, self.over_marking, self._alarm(steady.rates, steady.push)
            )
        return self._last

    def slopes(self, steady: Steady, rate: int) -> tuple[Floats, Floats]:
        """The derivatives by a rate, from the tangent equations.

        They are of log u, but for a constant in each group; and of the push.
        """
        groups, none = self.groups, np.zeros_like(steady.push)
        if self._apart(steady.rates) and rate != AVOIDANCE:
            if rate == HOMING:
                return -groups.distances, none
            return none + groups.ground.covariates[rate - PREFERENCES.start], none
        at = self._factorised(steady)
        moved, push, alarm = at.by_rate(rate)
        if steady.rates[AVOIDANCE]:
            alarm, converged = self._linear(at, alarm, _TANGENT)
            if not converged:
                raise NoState(
                    f"ranges.avoidance: at {steady.rates[AVOIDANCE]:.4g} the borders are too sharp "
                    "for the mesh to follow their changes; lower domain.mesh_size"
                )
        more = at.moved(alarm)
        above = at.densities > 1e10 * LEAST * at.densities.max(axis=1, keepdims=True)
        return np.divide(moved + more, at.densities, out=none, where=above), push + at.pushed(more)

    def blurred(self, steady: Steady) -> float:
        """The share by which the mesh eases avoidance, where groups meet."""
        if self._apart(steady.rates):
            return 0.0
        at, groups = self._factorised(steady), self.groups
        meeting = groups.total(at.densities * at.marks.foreign) * groups.ground.links.weights
        return float(meeting @ (1 - at.eased) / (meeting.sum() + LEAST))

    def cut_off(self, steady: Steady) -> Floats:
        """For each group, the share of its use that lies beyond barriers all but never crossed.

        Such shares hang on rates below rounding, so they are not to be trusted.
        """
        groups, shares = self.groups, np.zeros(self.groups.count)
        if not self._apart(steady.rates):
            self._factorised(steady)
            shares[groups.own] = [walk.unsettled for walk in groups.walks]
            calm = steady.rates * (np.arange(len(steady.rates)) != AVOIDANCE)
            missed = self._round(calm, 0.0, 0 * steady.push).densities - groups.alone(calm)
            shares[groups.own] += np.abs(missed) @ groups.ground.links.weights
        return summed(groups.comm, shares) / 2
