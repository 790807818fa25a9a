"""The models of a fit side by side, on fixes that none has seen."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from fem_territory.analysis import baselines
from fem_territory.analysis.autocorrelation import Clock
from fem_territory.habitat.dens import Setting
from fem_territory.habitat.relocations import Track
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import SolverError
from fem_territory.solvers.ranges.alarm import Ground
from fem_territory.solvers.ranges.estimate import Scale, Search
from fem_territory.solvers.ranges.likelihood import Likelihood, Point, Sample
from fem_territory.tasks import fit_words
from fem_territory.tasks.job import Job
from fem_territory.tasks.ranges import equilibrium_of

USUAL = {"bivariate normal": baselines.normal, "kernel density": baselines.kernel}


def _earlier(track: Track) -> np.ndarray:
    """The first half of the fixes. Rows that are sorted by place tell nothing of time."""
    rows, steps = np.arange(len(track.places)), np.diff(track.places, axis=0)
    if track.times is None and (np.abs(np.sign(steps).mean(axis=0)) > 0.8).any():
        return rows % 2 == 0
    return rows < len(rows) // 2


class HeldOut:
    """Each model is fitted to the earlier half of each track, and scored on the later."""

    def __init__(
        self, job: Job, setting: Setting, ground: Ground, sample: Sample, over_marking: float
    ) -> None:
        self._job, self._ground, self._over_marking = job, ground, over_marking
        early = [np.hstack(list(map(_earlier, own))) for own in setting.tracks]
        self._seen = [own[rows] for own, rows in zip(setting.fixes, early, strict=True)]
        self._unseen = [own[~rows] for own, rows in zip(setting.fixes, early, strict=True)]
        pairs = list(zip(sample.fixes, early, strict=True))
        self._sample = replace(sample, fixes=[own[rows] for own, rows in pairs])
        self._later = [own[~rows] for own, rows in pairs]
        self._clock = Clock.of([[_later(track) for track in own] for own in setting.tracks])
        means = np.array([own.mean(axis=0) for own in self._seen])
        self._setting = setting if setting.dens_given else replace(setting, dens=means)

    def score(
        self, models: list[list[int]], tops: list[Point], scale: Scale, tick: Callable[[], object]
    ) -> tuple[list[list[Floats] | None], list[Floats | None]]:
        """By model, the log density at each group's later fixes, and the rates; None on failure."""
        job, scores, rates = self._job, list[list[Floats] | None](), list[Floats | None]()
        with equilibrium_of(job.comm, self._ground, self._setting, self._over_marking) as system:
            search = Search(Likelihood(system, self._sample), scale, tick)
            for free, top in zip(models, tops, strict=True):
                try:
                    found = search.maximise(search.at(top.rates, top), free)
                    scores.append(found.at_fixes(self._later))
                    rates.append(found.rates)
                except SolverError as error:
                    job.note([f"A model has no held-out score. On the earlier fixes, {error}."])
                    scores.append(None)
                    rates.append(None)
        flat = any(not np.ptp(own, axis=0).any() for own in self._seen)
        for usual in USUAL.values():
            scores.append(None if flat else list(map(usual, self._seen, self._unseen)))
        return scores, rates

    def _lead(self, ahead: list[Floats], behind: list[Floats]) -> tuple[float, float]:
        """The mean difference of two scores, and its standard error."""
        gaps = [first - second for first, second in zip(ahead, behind, strict=True)]
        count = sum(map(len, gaps))
        return float(np.hstack(gaps).mean()), self._clock.variance(gaps)[0] ** 0.5 / count

    def leads(self, scores: list[list[Floats] | None]) -> fit_words.Leads:
        scored = {k: one for k, one in enumerate(scores) if one is not None}
        return lambda i, j: self._lead(scored[i], scored[j]) if {i, j} <= set(scored) else None

    def entries(self, scores: list[list[Floats] | None]) -> list[dict[str, Any]]:
        leads = [self.leads(scores)(k, 0) for k in range(len(scores))]
        return [
            {"held_out": one and float(np.hstack(one).mean()), "held_out_error": lead and lead[1]}
            for one, lead in zip(scores, leads, strict=True)
        ]


def _later(track: Track) -> Track:
    rows = ~_earlier(track)
    return Track(
        track.animal, track.places[rows], None if track.times is None else track.times[rows]
    )
