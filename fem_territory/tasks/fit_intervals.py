"""Intervals for fitted rates, which allow for autocorrelation.

The likelihood takes fixes as independent. That leaves the estimates sound, but its curvature H
overstates what is known. A fix moves the estimates by its influence H⁻¹ × its score, so their true
variance is that of the summed influences: the sandwich. An interval holds the values whose profile
likelihood is within  c t² / 2  of the top, with c the sandwich over H⁻¹ and t Student's quantile.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from fem_territory.analysis.autocorrelation import Clock
from fem_territory.model.scent import PREFERENCES
from fem_territory.runtime.arrays import Floats
from fem_territory.solvers.ranges.estimate import Search
from fem_territory.solvers.ranges.likelihood import Point
from fem_territory.solvers.ranges.profile import Higher, reach

LEVEL = 0.95


class Estimate(NamedTuple):
    value: float
    low: float
    high: float
    one_sided: bool


def _at_bound(top: Point, rate: int) -> bool:
    return rate < PREFERENCES.start and not top.rates[rate]


def _spreads(top: Point, free: list[int], curvature: Floats) -> dict[int, Floats]:
    """For each rate, its row of H⁻¹, with the other rates held if they are at their bound."""
    rows = {}
    for column, rate in enumerate(free):
        loose = [k for k, other in enumerate(free) if other == rate or not _at_bound(top, other)]
        inverse = np.zeros_like(curvature)
        inverse[np.ix_(loose, loose)] = np.linalg.inv(curvature[np.ix_(loose, loose)])
        rows[rate] = inverse[column]
    return rows


def influences(
    search: Search, top: Point, free: list[int], curvature: Floats | None = None
) -> dict[int, list[Floats]]:
    """For each rate and group, the influence of each fix, times the number of fixes."""
    stretch, fixes = search.scale.stretch(top.rates), search.likelihood.sample.fixes
    scores = np.array([stretch[rate] * top.score(rate) for rate in free])
    spreads = _spreads(top, free, search.information(top, free) if curvature is None else curvature)
    return {k: top.at_fixes(fixes, np.tensordot(row, scores, 1)) for k, row in spreads.items()}


def estimates(
    search: Search, top: Point, free: list[int], clock: Clock
) -> tuple[Point, dict[int, Estimate]]:
    """By rate; with the top, which is another if the profiles come upon a higher one."""
    while True:
        try:
            return top, _about(search, top, free, clock)
        except Higher as higher:
            top = search.maximise(higher.point, free)


def _about(search: Search, top: Point, free: list[int], clock: Clock) -> dict[int, Estimate]:
    size, curvature, found = search.likelihood.size, search.curvature(top, free), {}
    spreads, each = _spreads(top, free, curvature), influences(search, top, free, curvature)
    for column, rate in enumerate(free):
        variance, freedom = clock.variance(each[rate])
        # Rare events that happen not to be among the fixes would make the sandwich too thin.
        inflation = max(1.0, variance / size / spreads[rate][column])
        bound = _at_bound(top, rate)
        fall = inflation * stdtrit(freedom, LEVEL if bound else (1 + LEVEL) / 2) ** 2 / 2 / size
        low, high = (reach(search, top, free, spreads[rate], rate, fall, side) for side in (-1, 1))
        found[rate] = Estimate(float(top.rates[rate]), low, high, bound)
    return found
