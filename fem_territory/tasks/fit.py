"""The rates of home ranges, fitted to collar fixes."""

from collections.abc import Mapping
from itertools import zip_longest
from pathlib import Path
from typing import Any

import numpy as np

from fem_territory.analysis.autocorrelation import Clock
from fem_territory.domain.locate import interpolation, side_middles
from fem_territory.habitat.dens import FIXES, Setting
from fem_territory.model.scent import AVOIDANCE, HOMING, PREFERENCES
from fem_territory.output.scenario_file import SCENARIO, fit_scenario_text
from fem_territory.runtime.errors import InputError, counted
from fem_territory.runtime.libraries import needing_libraries
from fem_territory.runtime.parallel import WORLD, Comm, from_root
from fem_territory.scenario import Ranges, Relocations, Scenario
from fem_territory.scenario.held import is_data
from fem_territory.solvers.ranges.estimate import Search
from fem_territory.solvers.ranges.likelihood import Likelihood, Sample
from fem_territory.solvers.ranges.nested import first_guess, fit_nested, free_rates
from fem_territory.tasks import fit_words
from fem_territory.tasks.fit_held_out import USUAL, HeldOut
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
    scenario: Source | Any,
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
        scenario: a `Scenario` with ``ranges.relocations``, its TOML file, or a file or
            frame of fixes.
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
    elif is_data(scenario):
        scenario = Scenario(ranges={"relocations": scenario}).replace(changes)
    elif isinstance(path := scenario, str | Path):
        scenario = from_root(comm, lambda: _read(Path(path), changes))
    with Job("fit", scenario, out=out, overwrite=overwrite, quiet=quiet, comm=comm) as job:
        return _fit(job, table_of(job))


def _read(path: Path, changes: Mapping[str, Any]) -> Scenario:
    if path.suffix.lower() == ".toml":
        return Scenario.read(path, changes)
    if not path.exists():
        raise InputError(f"there is no file {path}; give a scenario, or fixes as collars.csv")
    return Scenario(ranges=Ranges(relocations=Relocations(file=path))).replace(changes)


def _fit(job: Job, ranges: Ranges) -> HomeRanges:
    if ranges.relocations is None:
        raise InputError(
            f'{FIXES}: is missing, and a fit needs fixes; add relocations = "fixes.csv"'
        )
    setting, ground = prepare(job, ranges)
    _check(setting)
    mesh, names = setting.nodes.mesh, setting.names
    sample = Sample([interpolation(mesh, own) for own in setting.fixes], *side_middles(mesh))
    clock, models = Clock.of(setting.tracks), free_rates(len(names), len(ranges.habitat))
    bar = job.progress(0, "fitting", bar_format="{desc}: {n} trials in {elapsed}")
    with equilibrium_of(job.comm, ground, setting, ranges.over_marking) as equilibrium:
        likelihood = Likelihood(equilibrium, sample)
        first, scale = first_guess(likelihood, list(ranges.habitat))
        search = Search(likelihood, scale, bar.update)
        tops = fit_nested(search, models.values(), first, rates_of(ranges))
        free = list(models.values())[-1]
        top, found = estimates(search, tops[-1], free, clock)
        tops[-1] = top
        job.note([fit_words.TOO_SHARP] * search.is_sharp(top))
        job.note(fit_words.on_the_tracks(setting, clock))
        job.note(fit_words.on_the_groups(setting, clock, influences(search, top, free)[HOMING]))
        job.note(fit_words.on_far_fixes(setting, top.at_fixes(sample.fixes), top.logs_at_peaks()))
        use = gathered(job, setting, equilibrium, top.steady)

    rows = [
        {"name": name, "log_likelihood": one.value * likelihood.size}
        | {"rates": named_rates(one.rates, ranges)}
        for name, one in zip(models, tops, strict=True)
    ]
    rows += [{"name": name, "log_likelihood": None, "rates": None} for name in USUAL]
    held_out = HeldOut(job, setting, ground, sample, ranges.over_marking)
    scores, earlier = held_out.score(list(models.values()), tops, scale, bar.update)
    for row, rates in zip_longest(rows, earlier):
        row["earlier_rates"] = None if rates is None else named_rates(rates, ranges)
    bar.close()
    for row, entries in zip(rows, held_out.entries(scores), strict=True):
        row |= entries
    if use is not None and not setting.dens_given:
        job.note(fit_words.on_the_dens(use, clock))

    named = {
        "homing": found[HOMING]._asdict(),
        "avoidance": found.get(AVOIDANCE, Estimate(0.0, 0.0, np.inf, True))._asdict(),
        "preference": {
            name: found[rate]._asdict()
            for rate, name in enumerate(ranges.habitat, PREFERENCES.start)
        },
    }
    results = {"estimates": named, "log_likelihood": top.value * likelihood.size, "models": rows}
    results["verdict"] = fit_words.verdict(named, rows, held_out.leads(scores), len(names))
    results["rates"] = best = named_rates(top.rates, ranges)
    fitted = job.given.replace({f"ranges.{key}": value for key, value in best.items()})
    fitted = fitted.replace({"origin": _origin(best, setting)})
    more = [{"effective_fixes": size} for size in clock.effective]
    results |= conclude(job, setting, use, None, more)
    job.write(lambda folder: folder.write_text(SCENARIO, fit_scenario_text(fitted, folder.path)))
    return HomeRanges(job.conclude(results), use)


def _origin(rates: Mapping[str, Any], setting: Setting) -> dict[str, Any]:
    """So that a result of the fitted scenario can tell where its rates came from."""
    groups = len(setting.names)
    found = {f"ranges.{key}": rates[key] for key in ("homing", "avoidance")[:groups]}
    found |= {f"ranges.preference.{name}": b for name, b in rates["preference"].items()}
    fixes = sum(map(len, setting.fixes))
    return {"note": f"Fitted to {fixes:,} fixes of {counted(groups, 'group')}.", "rates": found}


def _check(setting: Setting) -> None:
    for name, values in setting.covariates.items():
        if np.ptp(values) <= _SAME * np.abs(values).max():
            raise InputError(
                f"ranges.habitat.{name}: is constant over the region, so no fix can show a "
                "preference for it; leave it out"
            )
    for name, fixes in zip(setting.names, setting.fixes, strict=True):
        if (count := len(np.unique(fixes @ [1, 1j]))) < FEWEST_FIXES:
            raise InputError(
                f"{FIXES}: {name} has too few fixes to fit ({count} at different places, of the "
                f"{FEWEST_FIXES} needed); leave it out with where or groups"
            )
    spreads = np.array([np.sqrt(fixes.var(axis=0).sum()) for fixes in setting.fixes])
    if np.median(spreads / np.sqrt(setting.nodes.weights[setting.starts])) < 1:
        raise InputError(
            "domain.mesh_size: the cells are wider than the ranges; lower it to "
            f"{np.median(spreads) / 6:.2g}, or refine about the dens"
        )
