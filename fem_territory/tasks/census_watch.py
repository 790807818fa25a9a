"""Watching one start of a census: its averages over blocks of time, and when it has settled."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_territory.analysis.census import agree, means_between, places, territory_sizes
from fem_territory.analysis.owner import alive
from fem_territory.domain.state import State
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError
from fem_territory.tasks.course import Course

# In the census's unit of time: the first blocks, the shortest that count, and the default end.
BLOCK, SHORTEST, LONGEST = 200.0, 50.0, 4500.0
_GROWTH, _SAMPLES = 1.5, 100
_DROPPED = 0.2  # The least share of the time that comes before what is averaged.
_COUNT_SLACK, _PREDATOR_SLACK = 0.05, 0.005
_FEWEST_RENEWALS, _RENEWED = 3, 0.25  # To judge by statistics: in all, and for each pack.


@dataclass(frozen=True, eq=False)
class Tally:
    """What one start found. All but the series are of the time from ``since`` to the end.

    Attributes:
        times, counts: the number of living packs at the start, the end and each change.
        sizes: the mean number of packs, and the mean sums of their sizes and of the squares.
        places: for each node, the share of time on a border, and that in a refuge.
    """

    settled: bool
    since: float
    count: float
    low: int
    high: int
    births: int
    deaths: int
    predators: float
    times: Floats
    counts: Floats
    sizes: Floats
    places: Floats


class Watch:
    """The `Observer` of a run on one rank. It judges the last two blocks at the end of each."""

    def __init__(self, unit: float, end: float) -> None:
        self._unit, self._end = unit, end

    def begin(self, course: Course, checkpoint: dict[str, Any] | None) -> None:
        self._course, self._edges, self._sampled, self._settled = course, [0.0], 0.0, False
        # For two blocks: the time, the three `Tally.sizes`, then the `places`, all times the time.
        self._sums = np.zeros((2, 4 + 2 * len(self._state().nodes)))
        self._living = 0
        if checkpoint is not None:
            if "census" not in checkpoint:
                raise InputError("another command has carried this start on; delete its folder")
            self._edges, self._sampled, self._settled, self._living = checkpoint["census"]
            self._sums = checkpoint["census_sums"]
        self._plan()

    def kept(self) -> dict[str, Any]:
        progress = self._edges, self._sampled, self._settled, self._living
        return {"census": progress, "census_sums": self._sums}

    @property
    def time(self) -> float:
        return self._course.stepper.clock.time

    def _state(self) -> State:
        state = self._course.state()
        assert state is not None
        return state

    def _plan(self) -> None:
        """The end of the next block. The last takes in what would be too short for another."""
        last = self._edges[-1]
        until = max(_GROWTH * last, last + min(BLOCK * self._unit, self._end / 3))
        fits = self.time < until and until + (until - last) / 2 < self._end
        self.until = until if fits else self._end
        self.done = self._settled or last >= self._end

    def look(self) -> None:
        last, closes = self._edges[-1], self.time >= self.until
        if closes or self.time >= self._sampled + (self.until - last) / _SAMPLES:
            if self._sampled == last:
                self._sums = np.array([self._sums[1], 0 * self._sums[1]])
            self._sample()
        if closes:
            self._edges.append(self.time)
            # The blocks of a short run that was extended do not leave the start behind.
            late = len(self._edges) > 3 and self._edges[-3] >= _DROPPED * self.time
            self._settled = late and self._has_felt_events() and self._has_settled()
            self._plan()

    def _sample(self) -> None:
        state = self._state()
        sizes = territory_sizes(state)
        if not self._splits and len(sizes) != self._living:
            self._sums[:] = 0.0  # Packs only die or are released, so what came before is past.
        found = np.append([1, len(sizes), sizes.sum(), sizes @ sizes], places(state))
        self._sums[1] += (self.time - self._sampled) * found
        self._sampled, self._living = self.time, len(sizes)

    @property
    def _splits(self) -> bool:
        return bool(self._course.lineage and self._course.lineage.births)

    def _series(self) -> tuple[Floats, Floats, Floats]:
        """The times of the steps, the counts and the predators."""
        (times, totals), lineage = self._course.series(), self._course.lineage
        if lineage:
            counts = lineage.counts(times)
        else:
            state = self._state()
            least = state.least_density * state.nodes.mesh.area
            counts = np.array([alive(row, row, least).sum() for row in totals[:, 1:]])
        return times, counts.astype(float), totals[:, 1:].sum(axis=1)

    def _events(self, since: float) -> tuple[int, int]:
        """Births and deaths."""
        lives = self._course.lineage.lives if self._course.lineage else []
        deaths = sum(life.death is not None and life.death > since for life in lives)
        return sum(life.birth > since for life in lives), deaths

    def _has_felt_events(self) -> bool:
        """Whether each was over before the last two blocks, or comes in both and for ever."""
        since, shortest = self._edges[-3], np.diff(self._edges[-3:]).min()
        return all(
            event._last < since
            or (event._last == np.inf and event.time < since and (event.every or 0) <= shortest)
            for event in self._course.events.listed
        )

    def _has_settled(self) -> bool:
        """Once splits have made up for deaths, statistics tell. Until then, a count that stands
        still may yet fall, so the state must be steady.
        """
        (times, counts, predators), edges = self._series(), np.array(self._edges[-3:])
        recent = counts[times >= edges[0]]
        level = bool(np.diff(edges).min() >= SHORTEST * self._unit) and agree(
            times, predators, edges, _PREDATOR_SLACK
        )
        falls = times[1:][np.diff(counts) < 0]
        renewals = min(self._events(falls[0])) if len(falls) else 0
        if renewals >= max(_FEWEST_RENEWALS, _RENEWED * recent.mean()):
            return level and agree(times, counts, edges, _COUNT_SLACK)
        if np.ptp(recent) and (self._splits or self.time < self._end):
            return False
        return not recent.any() or (level and recent[-1] == 1) or self._course.verdict().settled

    def tally(self) -> Tally:
        (times, counts, predators), sums = self._series(), self._sums.sum(axis=0)
        since = self._edges[-3:][0] if self._splits else max(self.time - sums[0], 0.0)
        window = np.array([since, self.time])
        seen = counts[times >= since] if self._splits else counts[-1:]
        changes = np.unique([0, *np.flatnonzero(np.diff(counts)) + 1, len(times) - 1])
        return Tally(
            self._settled,
            since,
            float(means_between(times, counts, window)[0] if np.ptp(seen) else seen[0]),
            int(seen.min()),
            int(seen.max()),
            *(self._events(since) if self._splits else (0, 0)),
            float(means_between(times, predators, window)[0]),
            times[changes],
            counts[changes],
            sums[1:4] / sums[0],
            (sums[4:] / sums[0]).reshape(2, -1),
        )
