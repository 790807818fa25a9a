"""Packs that split in two when their total passes ``packs.split_at``."""

import math
from functools import cached_property

import numpy as np
from scipy.sparse import csc_array

from fem_territory.domain.halves import Halves
from fem_territory.domain.lineage import Lineage
from fem_territory.fem.problem import Problem, Whole
from fem_territory.model.balances import balances
from fem_territory.model.scales import scales_of
from fem_territory.runtime import limits
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError
from fem_territory.runtime.parallel import on_root
from fem_territory.solvers.scales import kinds, mean_rates, own_rates

_GONE = 1e-9  # Of the largest pack's total, below which a dead pack gives up its column.
_TRACE = 1e-5  # Of the parent, which each half keeps in the other's ground, as room for a tail.
_PAUSE, _LONGEST_PAUSE = 0.01, 2.0  # In lifetimes of a predator: for each pack, and at most.
_FEWEST_NODES = 3  # Across a pack.


def lifetime(problem: Problem) -> float:
    """1/l, of the scenario's packs that starve the soonest."""
    habitat = problem.founding
    return problem.comm.bcast(habitat and 1 / float(scales_of(habitat.rates).own_rates[1:].max()))


def check_limit(problem: Problem) -> None:
    """Refuse a limit that would make more packs than can be followed, or none that hold ground.

    A pack's ground is judged by the density at which it would live alone, under the mean rates.
    """
    assert problem.scenario.packs is not None
    limit, rates, space = problem.scenario.packs.split_at, mean_rates(problem), problem.space
    needs = []
    for pack in sorted(set(kinds(problem))):
        density = max((w for _, w in balances(rates.of_packs([pack]))), default=0.0)
        _check_count(problem, density * problem.area / limit, "would make over")
        moves = problem.comm.bcast(problem.habitat and np.mean(problem.habitat.diffusion[1 + pack]))
        radius = math.sqrt(moves / own_rates(problem)[1 + pack])
        needs.append(2 * density * (math.pi * radius**2 if space.dimension == 2 else radius))
        if limit >= needs[-1]:
            return
    raise InputError(
        f"packs.split_at: is {limit:g}, so a half would hold less ground than a predator roams in "
        f"its life, and would starve among its rivals; give well over {min(needs):.2g}, as "
        f"{10 * min(needs):.2g}"
    )


def _check_count(problem: Problem, count: float, verb: str) -> None:
    most = min(limits.PACKS, problem.space.global_size // _FEWEST_NODES**problem.space.dimension)
    if count > most:
        finer = ", or lower domain.mesh_size" if count <= limits.PACKS else ""
        room = "all that this mesh can hold" if most < limits.PACKS else "the limit"
        raise InputError(
            f"packs.split_at: {verb} {count:,.0f} packs, and {most:,} is {room}; raise it{finer}"
        )


class Splitter:
    """Every method is collective. The lineage is the same on all ranks."""

    def __init__(self, problem: Problem, lineage: Lineage) -> None:
        assert problem.scenario.packs is not None
        self._problem, self._lineage = problem, lineage
        self._limit, self._seed = problem.scenario.packs.split_at, problem.scenario.packs.seed
        self._lifetime = lifetime(problem)
        self._earliest = self._rested()

    def _rested(self) -> float:
        """Each split lays out all plots anew. So among many packs, several wait for one."""
        if not (births := self._lineage.births):
            return 0.0
        pause = min(_PAUSE * int(self._lineage.counts(np.array(births[-1]))), _LONGEST_PAUSE)
        return births[-1] + pause * self._lifetime

    def next_stop(self, times: list[float], totals: list[Floats], tolerance: float) -> float:
        """When a pack will have just passed the limit, at the pace of the last step."""
        if len(times) < 2 or times[-1] in (times[-2], self._lineage.lives[-1].birth):
            return math.inf
        now, rise = totals[-1][1:], (totals[-1] - totals[-2])[1:]
        short = np.maximum(self._limit * (1 + tolerance) - now, 0.0)
        steps = (short[rise > 0] / rise[rise > 0]).min(initial=np.inf)
        stop = max(times[-1] + float(steps) * (times[-1] - times[-2]), self._earliest)
        return stop if stop > times[-1] else math.inf

    def is_due(self, totals: Floats, time: float) -> bool:
        return time >= self._earliest and bool(totals[1:].max() > self._limit)

    def split(
        self, y: Floats, time: float, cut: float, awaited: set[str]
    ) -> tuple[Floats, Indices]:
        """The densities once no pack is above the limit, and the field that each came from.

        Packs that are ``awaited`` keep their columns, though they be dead.
        """
        problem, lineage = self._problem, self._lineage
        totals, whole = problem.totals(y), problem.gather(y)
        largest = totals[1:].max()
        dead = [one for one in lineage.holders if one.death is not None and one.name not in awaited]
        free = [one.column for one in dead if totals[1 + one.column] < _GONE * largest]
        halvings = np.ceil(np.log2(np.maximum(totals[1:] / self._limit, 1.0)))
        _check_count(problem, np.sum(2**halvings) - len(free), f"by t = {time:.3g}, makes")
        born, sources, pairs = self._born(), list(range(problem.fields)), list[tuple[int, int]]()
        sizes, gone, due = totals[1:].tolist(), list(free), np.flatnonzero(halvings).tolist()
        for parent in due:
            column = free.pop(0) if free else len(sizes)
            lineage.bear(parent, column, time, born + len(pairs))
            pairs.append((parent, column))
            sizes[parent] /= 2
            sizes[column : column + 1] = [sizes[parent]]
            sources[1 + column : 2 + column] = [sources[1 + parent]]
            due += [parent, column] * (sizes[parent] > self._limit)
        halved = on_root(problem.comm, lambda: self._halved(whole, gone, pairs, born))
        problem.regroup(lineage.founders)
        self._earliest = self._rested()
        return problem.adopt(halved, cut), np.array(sources)

    def _born(self) -> int:
        """Releases do not count, so that they change no other pack's name or chance."""
        new = {event.target for event in self._problem.scenario.events if event.like}
        lives = self._lineage.lives
        return sum(bool(one.parent) or not (one.birth or one.name in new) for one in lives)

    @cached_property
    def _halves(self) -> Halves:
        return Halves(self._problem.space.whole)

    def _halved(
        self, whole: Whole | None, gone: list[int], pairs: list[tuple[int, int]], born: int
    ) -> csc_array:
        found = csc_array(whole)
        rows, values = (np.split(part, found.indptr[1:-1]) for part in (found.indices, found.data))
        for column in gone:
            rows[1 + column], values[1 + column] = rows[0][:0], values[0][:0]
        for number, (parent, column) in enumerate(pairs, born):
            where, w = rows[1 + parent], values[1 + parent]
            share = self._halves.share(where, w, np.random.default_rng([self._seed, number]))
            half = w * np.clip(share, _TRACE, 1 - _TRACE)
            values[1 + parent] = w - half
            rows[1 + column : 2 + column], values[1 + column : 2 + column] = [where], [half]
        starts = np.cumsum([0, *map(len, rows)])
        parts = np.concatenate(values), np.concatenate(rows), starts
        return csc_array(parts, (found.shape[0], len(rows)))
