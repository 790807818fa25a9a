"""From the groups' alarms to their densities, and back to new alarms; with the derivatives.

Foreign scent pushes a group home at the speed avoidance · q. Its alarm is x = log(1 + push / c),
with c the usual speed of homing. An alarm gives a drift, the drift a density (`Walk`), and all the
densities new alarms X(x). A steady state has x = X(x).
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import exprel

from fem_territory.fem.links import Links
from fem_territory.model.scent import AVOIDANCE, HOMING, PREFERENCES, Marks
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.parallel import Comm, summed
from fem_territory.solvers.ranges.walk import LEAST, Walk

_SHARPEST = 6.0
"""Avoidance × all scent × the cell's size is eased to stay below this, for all groups alike.

A border much narrower than a cell would stick wherever it first met one. Eased, it keeps the width
of a cell, and finds the place that a sharp one has. The change is of fourth order in the size.
"""


@dataclass(frozen=True, eq=False)
class Ground:
    """What every rank knows of the region.

    Attributes:
        covariates: a row for each.
        parts: for each node, the number of the connected part that it is in.
    """

    points: Floats
    links: Links
    covariates: Floats
    parts: Indices


class Groups:
    """This rank's share of the groups. Arrays have a row for each. Call `destroy` at the end.

    Attributes:
        own: their numbers.
        reach: whether each node is in the same part of the region as the group's start.
        factorisations: how often the matrices of all groups were factorised.
    """

    def __init__(self, comm: Comm, ground: Ground, dens: Floats, starts: Indices) -> None:
        self.comm, self.ground, self.count, self.factorisations = comm, ground, len(dens), 0
        self.own = np.array_split(np.arange(self.count), comm.size)[comm.rank]
        self.distances = np.linalg.norm(ground.points - dens[self.own, None], axis=2)
        self._starts = starts[self.own]
        self.reach = ground.parts == ground.parts[self._starts, None]
        weights, dimension = ground.links.weights, ground.points.shape[1]
        self.cells, self._length = weights ** (1 / dimension), weights.sum() ** (1 / dimension)

    @cached_property
    def walks(self) -> list[Walk]:
        pairs = zip(self._starts, self.reach, strict=True)
        return [Walk(self.ground.links, start, reach) for start, reach in pairs]

    @cached_property
    def approach(self) -> Floats:
        """How much nearer to the den each link leads."""
        return np.ascontiguousarray(-(self.ground.links.rise @ self.distances.T).T)

    def destroy(self) -> None:
        for walk in self.__dict__.pop("walks", ()):
            walk.destroy()

    def speed(self, rates: Floats) -> float:
        """The c by which alarms are measured."""
        return float(rates[HOMING] + 1 / self._length)

    def total(self, rows: Floats) -> Floats:
        """The sum over all groups. Collective."""
        return summed(self.comm, rows.sum(axis=0))

    def size(self, rows: Floats) -> float:
        """The root mean square over all groups. Collective."""
        return float(summed(self.comm, np.vdot(rows, rows)) / self.count / rows.shape[1]) ** 0.5

    def each(self, work: Callable[[int, Walk], Floats]) -> Floats:
        rows = np.empty_like(self.distances)
        for row, walk in enumerate(self.walks):
            rows[row] = work(row, walk)
        return rows

    def alone(self, rates: Floats) -> Floats:
        """The exact densities without avoidance, ∝ exp(−homing |x − den| + Σ b_k z_k)."""
        level = rates[PREFERENCES] @ self.ground.covariates - rates[HOMING] * self.distances
        level = np.where(self.reach, level, -np.inf)
        shape = np.exp(level - level.max(axis=1, keepdims=True)).clip(LEAST) * self.reach
        return shape / (shape @ self.ground.links.weights)[:, None]


class _Pull:
    """The mean of exp x along each link, for an alarm x that is linear there."""

    def __init__(self, links: Links, alarm: Floats) -> None:
        self._links, rise = links, links.rise @ alarm
        self.mean = np.exp(alarm)[links.tails] * exprel(rise)
        level = np.abs(rise) < 1e-4
        steep = np.where(level, 1.0, rise)
        self._ahead = np.where(level, 0.5 + rise / 12, -1 / np.expm1(-steep) - 1 / steep)

    def change(self, alarm: Floats) -> Floats:
        here = alarm[self._links.tails]
        return self.mean * (here + self._ahead * (alarm[self._links.heads] - here))


class Round:
    """X at one alarm. Its derivatives use the walks' factors, so they hold until the next round.

    Attributes:
        eased: the factor on avoidance at each node, which is 1 where the mesh is fine enough.
        error: the size of the residual X(x) − x; infinite if the scent has no solution.
    """

    def __init__(self, groups: Groups, rates: Floats, over_marking: float, alarm: Floats) -> None:
        self._groups, self.rates, self.alarm = groups, rates, alarm
        self._speed, links = groups.speed(rates), groups.ground.links
        self._pulls = [_Pull(links, row) for row in alarm]
        slope = links.rise @ (rates[PREFERENCES] @ groups.ground.covariates)

        def settle(row: int, walk: Walk) -> Floats:
            pull = rates[HOMING] + self._speed * (self._pulls[row].mean - 1)
            return walk.settle(groups.approach[row] * pull + slope)

        groups.factorisations += 1
        self.densities = groups.each(settle)
        self.marks = Marks(self.densities, over_marking, groups.total)
        sharpness = rates[AVOIDANCE] * groups.cells / _SHARPEST
        self.eased = (1 + (sharpness * self.marks.whole) ** 4) ** -0.25
        self._easing = self.marks.foreign * (sharpness * self.eased) ** 4 * self.marks.whole**3
        self.push = rates[AVOIDANCE] * self.eased * self.marks.foreign
        self.residual = np.log1p(self.push / self._speed) - alarm
        self.error = groups.size(self.residual) if self.marks.exist else np.inf

    def moved(self, alarm: Floats) -> Floats:
        """The change of the densities for one of the alarms."""
        approach, pulls, speed = self._groups.approach, self._pulls, self._speed
        return self._groups.each(
            lambda row, walk: walk.response(approach[row] * pulls[row].change(speed * alarm[row]))
        )

    def pushed(self, densities: Floats) -> Floats:
        """The change of the push for one of the densities."""
        foreign, whole = self.marks.change(densities)
        return self.rates[AVOIDANCE] * self.eased * (foreign - self._easing * whole)

    def alarmed(self, push: Floats) -> Floats:
        """The change of X for one of the push."""
        return push / (self._speed + self.push)

    def by_rate(self, rate: int) -> tuple[Floats, Floats, Floats]:
        """The derivatives by a rate at a fixed alarm: of the densities, the push and X."""
        groups = self._groups
        if rate == AVOIDANCE:
            push = self.marks.foreign * self.eased**5
            return np.zeros_like(push), push, self.alarmed(push)
        if rate == HOMING:  # It is also part of c.
            moved = groups.each(
                lambda k, walk: walk.response(groups.approach[k] * self._pulls[k].mean)
            )
        else:
            rise = groups.ground.links.rise @ groups.ground.covariates[rate - PREFERENCES.start]
            moved = groups.each(lambda _, walk: walk.response(rise))
        push = self.pushed(moved)
        return moved, push, self.alarmed(push - (rate == HOMING) * self.push / self._speed)
