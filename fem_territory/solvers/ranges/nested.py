"""The nested models: homing alone; with avoidance; and with habitat."""

import contextlib
from collections.abc import Iterable, Sequence

import numpy as np

from fem_territory.model.scent import AVOIDANCE, HOMING, PREFERENCES
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError
from fem_territory.runtime.parallel import largest, summed
from fem_territory.solvers.ranges.equilibrium import Equilibrium, NoState
from fem_territory.solvers.ranges.estimate import Scale, Search
from fem_territory.solvers.ranges.likelihood import Likelihood, Point

_ALIKE = 1e-6  # Of a variance. Terms whose differences have less cannot be told apart.
_LEAP = 8.0  # The most that a unit of preference does to log u, even on ground that none visits.
_FAINTEST = 1e4  # Scent that is this much weaker than the strongest sets no unit for avoidance.


def free_rates(groups: int, covariates: int) -> dict[str, list[int]]:
    """By model, the rates that are fitted. One group has nobody to avoid."""
    models = {"homing": [HOMING]}
    if groups > 1:
        models["homing + avoidance"] = [HOMING, AVOIDANCE]
    if covariates:
        name, free = list(models.items())[-1]
        models[f"{name} + habitat"] = [*free, *range(PREFERENCES.start, 2 + covariates)]
    return models


def first_guess(likelihood: Likelihood, covariates: Sequence[str]) -> tuple[Point, Scale]:
    """Homing as on an open plane, where the mean distance from the den is 2 / homing; and units.

    Raises:
        InputError: if the fixes could not tell a covariate from the other terms.
    """
    groups, rates = likelihood.equilibrium.groups, np.zeros(2 + len(covariates))
    counts = likelihood.counts[:, likelihood.nodes]
    distance = summed(groups.comm, np.vdot(counts, groups.distances)) / likelihood.size
    rates[HOMING] = 2 / distance
    point = Likelihood(Equilibrium(groups, 0.0), likelihood.sample).at(rates)
    sizes = np.sqrt(point.information(range(len(rates))).diagonal())
    _check_apart(point, covariates, spans := np.ptp(groups.ground.covariates, axis=1))
    sizes[PREFERENCES] = np.maximum(sizes[PREFERENCES], spans / _LEAP)
    peak = float(largest(groups.comm, point.steady.densities.max(initial=0)))
    sizes[AVOIDANCE] = max(sizes[AVOIDANCE], peak / groups.speed(rates) / _FAINTEST)
    return likelihood.at(rates), Scale(1 / sizes)


def _check_apart(point: Point, names: Sequence[str], spans: Floats) -> None:
    terms = [HOMING, *range(PREFERENCES.start, len(point.rates))]
    covariance = point.information(terms)
    sizes = np.sqrt(covariance.diagonal())
    for name, size, span in zip(names, sizes[1:], spans, strict=True):
        if size <= _ALIKE * span:
            raise InputError(
                f"ranges.habitat.{name}: is constant wherever a group goes, so no fix can show a "
                "preference for it; leave it out"
            )
    values, vectors = np.linalg.eigh(covariance / np.outer(sizes, sizes))
    if values[0] < _ALIKE:
        labels = np.array(["the distance from the den", *names])
        *others, last = labels[np.abs(vectors[:, 0]) > 0.01]
        raise InputError(
            f"ranges.habitat: {', '.join(others)} and {last} are collinear, so their effects "
            f"cannot be told apart; leave out {last}"
        )


def fit_nested(
    search: Search, models: Iterable[list[int]], first: Point, guess: Floats
) -> list[Point]:
    """The top of each model. Each starts from the best of the last one and the guesses."""
    tops = [first]
    for free in models:
        starts, guesses = [tops[-1]], [guess * np.isin(range(len(guess)), free)]
        if free[-1] >= PREFERENCES.start:
            # Without avoidance the densities are explicit, so that fit costs next to nothing.
            starts.append(search.maximise(tops[1], [k for k in free if k != AVOIDANCE]))
            if tops[-1].rates[AVOIDANCE]:
                guesses.append(np.r_[tops[-1].rates[:2], starts[-1].rates[PREFERENCES]])
        for rates in guesses:
            if AVOIDANCE in free and rates[AVOIDANCE]:
                with contextlib.suppress(NoState):
                    starts.append(search.at(rates, tops[-1]))
        tops.append(search.maximise(_best(search, starts, free), free))
    return tops[1:]


def _best(search: Search, starts: list[Point], free: list[int]) -> Point:
    """With over-marking, it may take some avoidance for the scent to have a solution."""
    if AVOIDANCE not in free:
        return starts[0]
    if usable := [
        point for point in starts if search.likelihood.equilibrium.has_scent(point.steady)
    ]:
        return max(usable, key=lambda point: point.value)
    rates = starts[-1].rates.copy()
    rates[AVOIDANCE] = 3 * search.scale.units[AVOIDANCE]
    return search.at(rates, None)
