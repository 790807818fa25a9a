"""The rates of home ranges, fitted to collar fixes."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_territory.analysis import baselines
from fem_territory.analysis.autocorrelation import Clock
from fem_territory.domain.locate import interpolation, side_middles
from fem_territory.habitat.dens import FIXES, Setting
from fem_territory.habitat.relocations import Track
from fem_territory.model.scent import AVOIDANCE, HOMING, PREFERENCES
from fem_territory.output.scenario_file import SCENARIO, fit_scenario_text
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError, SolverError
from fem_territory.runtime.libraries import needing_libraries
from fem_territory.runtime.parallel import WORLD, Comm, from_root
from fem_territory.scenario import Ranges, Scenario
from fem_territory.solvers.ranges.alarm import Ground
from fem_territory.solvers.ranges.estimate import Scale, Search
from fem_territory.solvers.ranges.likelihood import Likelihood, Point, Sample
from fem_territory.solvers.ranges.nested import first_guess, fit_nested, free_rates
from fem_territory.tasks import fit_words
from fem_territory.tasks.fit_intervals import Estimate, estimates, influences
from fem_territory.tasks.job import Job, Source
from fem_territory.tasks.ranges import (
    HomeRanges,
    conclude,
    equilibrium_of,
    gathered,
    named_rates,
    prepare,
    rates_of,
    table_of,
)

FEWEST_FIXES = 10
_SAME = 1e-9


@needing_libraries()
def fit_ranges(
    scenario: Source,
    *,
    where: str | None = None,
    changes: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    quiet: bool = False,
    comm: Comm | None = None,
) -> HomeRanges:
    """Fit homing, avoidance and each preference by maximum likelihood. Call it on every rank.

    The summary has ``estimates`` with 95% intervals that allow for autocorrelation, ``models``
    with their scores on held-out time, and a ``verdict`` in words. The ranges are those at the
    fitted rates.

    Args:
        scenario: a `Scenario` with ``ranges.relocations``, its TOML file, or a file of fixes.
        where: picks fixes, as ``"sex = 'Female'"``.
        changes: other values by dotted key, as for `Scenario.replace`.

    The other arguments are those of `evolve`.

    Raises:
        InputError: if the input cannot be used. No earlier result is touched.
        SolverError: if the fit does not converge.
    """
    comm = WORLD if comm is None else comm
    changes = {**({} if where is None else {f"{FIXES}.where": where}), **(changes or {})}
    if isinstance(scenario, Scenario):
        scenario = scenario.replace(changes)
    elif isinstance(path := scenario, str | Path):
        scenario = from_root(comm, lambda: _read(Path(path), changes))
    with Job("fit", scenario, out=out, overwrite=overwrite, quiet=quiet, comm=comm) as job:
        return _fit(job, table_of(job))


def _read(path: Path, changes: Mapping[str, Any]) -> Scenario:
    if path.suffix.lower() == ".toml":
        return Scenario.read(path, changes)
    if not path.exists():
        raise InputError(f"there is no file {path}; give a scenario, or fixes as collars.csv")
    return Scenario(ranges=Ranges(relocations=path)).replace(changes)


def _fit(job: Job, ranges: Ranges) -> HomeRanges:
    if ranges.relocations is None:
        raise InputError(f'{FIXES}: is missing, and a fit needs fixes; add relocations = "fixes.csv"')
    setting, ground = prepare(job, ranges)
    _check(setting)
    mesh, names = setting.nodes.mesh, setting.names
    sample = Sample([interpolation(mesh, own) for own in setting.fixes], *side_middles(mesh))
    clock, models = _clock(setting.tracks), free_rates(len(names), len(ranges.habitat))
    bar = job.progress(0, "fitting", bar_format="{desc}: {n} trials in {elapsed}")
    with equilibrium_of(job.comm, ground, setting, ranges.over_marking) as equilibrium:
        likelihood = Likelihood(equilibrium, sample)
        first, scale = first_guess(likelihood, list(ranges.habitat))
        search = Search(likelihood, scale, bar.update)
        tops = fit_nested(search, models.values(), first, rates_of(ranges))
        top, free = tops[-1], list(models.values())[-1]
        found = estimates(search, top, free, clock)
        job.note(fit_words.on_the_tracks(setting, clock))
        job.note(fit_words.on_the_groups(setting, clock, influences(search, top, free)[HOMING]))
        job.note(fit_words.on_far_fixes(setting, top.at_fixes(sample.fixes), top.logs_at_peaks()))
        use = gathered(job, setting, equilibrium, top.steady)

    rows = [
        {"name": name, "log_likelihood": one.value * likelihood.size}
        | {"rates": named_rates(one.rates, ranges)}
        for name, one in zip(models, tops, strict=True)
    ]
    rows += [{"name": name, "log_likelihood": None, "rates": None} for name in _USUAL]
    held_out = _HeldOut(job, setting, ground, sample, ranges.over_marking)
    scores = held_out.score(list(models.values()), tops, scale, bar.update)
    bar.close()
    for row, entries in zip(rows, held_out.entries(scores), strict=True):
        row |= entries
    if use is not None and not setting.dens_given:
        job.note(fit_words.on_the_dens(use, clock))

    named = {
        "homing": found[HOMING]._asdict(),
        "avoidance": found.get(AVOIDANCE, Estimate(0.0, 0.0, np.inf, True))._asdict(),
        "preference": {
            name: found[rate]._asdict() for rate, name in enumerate(ranges.habitat, PREFERENCES.start)
        },
    }
    results = {"estimates": named, "log_likelihood": top.value * likelihood.size, "models": rows}
    results["verdict"] = fit_words.verdict(named, rows, held_out.leads(scores), len(names))
    results["rates"] = rates = named_rates(top.rates, ranges)
    fitted = job.scenario.replace({f"ranges.{key}": value for key, value in rates.items()})
    more = [{"effective_fixes": size} for size in clock.effective]
    results |= conclude(job, setting, use, None, more)
    job.write(lambda folder: folder.write_text(SCENARIO, fit_scenario_text(fitted, folder.path)))
    return HomeRanges(job.conclude(results), use)


def _check(setting: Setting) -> None:
    for name, values in setting.covariates.items():
        if np.ptp(values) <= _SAME * np.abs(values).max():
            raise InputError(
                f"ranges.habitat.{name}: is constant over the region, so no fix can show a "
                "preference for it; leave it out"
            )
    cells = np.sqrt(setting.nodes.weights[setting.starts])
    for name, fixes, cell in zip(setting.names, setting.fixes, cells, strict=True):
        if (count := len(np.unique(fixes[: 100 * FEWEST_FIXES] @ [1, 1j]))) < FEWEST_FIXES and (
            count := len(np.unique(fixes @ [1, 1j]))
        ) < FEWEST_FIXES:
            raise InputError(
                f"{FIXES}: {name} has too few fixes to fit ({count} at different places, of the "
                f"{FEWEST_FIXES} needed); leave it out with where or groups"
            )
    spreads = np.array([np.sqrt(fixes.var(axis=0).sum()) for fixes in setting.fixes])
    if np.median(spreads / cells) < 1:
        raise InputError(
            "domain.mesh_size: the cells are wider than the ranges; lower it to "
            f"{np.median(spreads) / 6:.2g}, or refine about the dens"
        )


def _clock(tracks: Sequence[Sequence[Track]]) -> Clock:
    places = [np.vstack([track.places for track in own]) for own in tracks]
    if any(track.times is None for own in tracks for track in own):
        return Clock(places, None)
    return Clock(places, [np.hstack([track.times for track in own]) for own in tracks])  # type: ignore[misc]


_USUAL = {"bivariate normal": baselines.normal, "kernel density": baselines.kernel}


def _earlier(track: Track) -> np.ndarray:
    """The first half of the fixes. Rows that are sorted by place tell nothing of time."""
    rows, steps = np.arange(len(track.places)), np.diff(track.places, axis=0)
    if track.times is None and (np.abs(np.sign(steps).mean(axis=0)) > 0.8).any():
        return rows % 2 == 0
    return rows < len(rows) // 2


class _HeldOut:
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
        self._clock = _clock([[_later(track) for track in own] for own in setting.tracks])
        means = np.array([own.mean(axis=0) for own in self._seen])
        self._setting = setting if setting.dens_given else replace(setting, dens=means)

    def score(
        self, models: list[list[int]], tops: list[Point], scale: Scale, tick: Callable[[], object]
    ) -> list[list[Floats] | None]:
        """For each model, the log density at each group's later fixes; None if it failed."""
        job, scores = self._job, list[list[Floats] | None]()
        with equilibrium_of(job.comm, self._ground, self._setting, self._over_marking) as system:
            search = Search(Likelihood(system, self._sample), scale, tick)
            for free, top in zip(models, tops, strict=True):
                try:
                    found = search.maximise(search.at(top.rates, top), free)
                    scores.append(found.at_fixes(self._later))
                except SolverError as error:
                    job.note([f"A model has no held-out score. On the earlier fixes, {error}."])
                    scores.append(None)
        flat = any(not np.ptp(own, axis=0).any() for own in self._seen)
        for usual in _USUAL.values():
            scores.append(None if flat else list(map(usual, self._seen, self._unseen)))
        return scores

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
    return Track(track.animal, track.places[rows], None if track.times is None else track.times[rows])
