"""How much independent evidence a series of fixes holds.

The variance of a sum over n fixes is n S(0), with S their spectrum. It is estimated as the mean
square of the first ν cosine coefficients of the series in order of time, and then has ν degrees of
freedom (Müller 2007, J. Econometrics 141). Only the order counts, so gaps and uneven times do no
harm. The series is centred, so differences between groups do not count as noise.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.fft import dct
from scipy.sparse.csgraph import connected_components
from scipy.special import chdtri

from fem_territory.habitat.relocations import Track
from fem_territory.runtime.arrays import Floats

_SHARE = 0.25  # Of the effective size. So many terms span a band where S is all but level.
_FEWEST, _ENOUGH = 2, 128  # Terms of one series, and of all together.
_CHANCE = 0.003
_TOGETHER, _SIGMAS = 0.25, 4.0


def _power(series: Floats) -> Floats:
    """The squared cosine coefficients of each column, over their mean."""
    power = dct(series - series.mean(axis=0), norm="ortho", axis=0)[1:] ** 2
    return np.divide(power, power.mean(axis=0), out=np.ones_like(power), where=power.any(axis=0))


def _terms(power: Floats) -> int:
    """The most terms that are few beside the effective size, with no more power in the first."""
    means = np.cumsum(power, axis=0) / np.arange(1, len(power) + 1)[:, None]
    terms = len(power)
    while terms > _FEWEST:
        fewer = int(_SHARE * len(power) / means[terms - 1].max())
        heads = 2 ** np.arange(1, int(np.log2(terms)))
        if (means[heads - 1] > means[terms - 1] * (chdtri(heads, _CHANCE) / heads)[:, None]).any():
            fewer = min(fewer, terms // 2)
        if fewer >= terms:
            break
        terms = max(fewer, _FEWEST)
    return terms


def _inflation(power: Floats, terms: int) -> float:
    """S(0) over the variance. It allows for the fall of S over the band, as in an AR(1) series."""
    half = np.pi * (terms + 0.5) / (len(power) + 1) / 2
    mean = float(power[:terms].mean())
    return mean * max(1.0, np.tan(angle := min(mean * half, 1.1)) / angle * half / np.tan(half))


def effective_size(places: Floats) -> float:
    """The number of independent fixes that would give the mean place of this series as well."""
    power, spread = _power(places), places.var(axis=0)
    together = power @ spread / spread.sum()
    return len(places) / max(1.0, _inflation(together, _terms(power)))


class Clock:
    """The order in time of each group's fixes, for sums of any values at them.

    Groups that move together count as one series. Without times, fixes count as independent.

    Attributes:
        effective: the effective size of each group.
        companies: the sets of groups that move together, or alone.
    """

    def __init__(self, places: Sequence[Floats], times: Sequence[Floats] | None) -> None:
        self._places, self._times = places, times
        self.effective = [float(len(own)) for own in places]
        self.companies = [[group] for group in range(len(places))]
        if times is not None:
            self.effective = [effective_size(self._series(places, own)) for own in self.companies]
            linked = np.zeros((len(places),) * 2, bool)
            means = [own.mean(axis=0) for own in places]
            radii = [np.sqrt(own.var(axis=0).sum()) for own in places]
            for i, j in combinations(range(len(places)), 2):
                near = np.linalg.norm(means[i] - means[j]) < radii[i] + radii[j]
                linked[i, j] = near and self._move_together(i, j, times)
            labels = connected_components(linked, directed=False)[1]
            self.companies = [np.flatnonzero(labels == k).tolist() for k in np.unique(labels)]

    @classmethod
    def of(cls, groups: Sequence[Sequence[Track]]) -> "Clock":
        places = [np.vstack([track.places for track in own]) for own in groups]
        times = [[track.times for track in own if track.times is not None] for own in groups]
        return cls(places, list(map(np.hstack, times)) if all(times) else None)

    def _series(self, values: Sequence[Floats], groups: Sequence[int]) -> Floats:
        series = np.concatenate([values[k] - values[k].mean(axis=0) for k in groups])
        if self._times is None:
            return series
        return series[np.argsort(np.concatenate([self._times[k] for k in groups]), kind="stable")]

    def _move_together(self, i: int, j: int, times: Sequence[Floats]) -> bool:
        own, order = self._places[i], np.argsort(times[j])
        shared = (times[i] >= times[j].min()) & (times[i] <= times[j].max())
        size = min(self.effective[i], self.effective[j]) * shared.mean()
        if size < _FEWEST:
            return False
        other = [np.interp(times[i][shared], times[j][order], x) for x in self._places[j][order].T]
        a, b = (xy - xy.mean(axis=0) for xy in (own[shared], np.transpose(other)))
        likeness = np.vdot(a, b) / max(np.linalg.norm(a) * np.linalg.norm(b), 1e-300)
        # Two coordinates, and a product forgets twice as fast as its factors.
        return bool(likeness > max(_TOGETHER, np.tanh(_SIGMAS / np.sqrt(4 * size))))

    def variances(self, values: Sequence[Floats]) -> tuple[Floats, Floats]:
        """For each company, the variance of the sum of the values, and its degrees of freedom."""
        found = []
        for groups in self.companies:
            series = self._series(values, groups)
            plain, terms = series @ series * len(series) / (len(series) - 1), len(series) - 1
            if self._times is not None:
                power = _power(np.column_stack([series, self._series(self._places, groups)]))
                terms = min(_terms(power), max(8, _ENOUGH // len(self.companies)))
                plain *= _inflation(power[:, 0], terms)
            found.append((plain, terms))
        variances, freedom = np.array(found).T
        return variances, freedom

    def variance(self, values: Sequence[Floats]) -> tuple[float, float]:
        """The same for the sum over all groups, with Satterthwaite's degrees of freedom."""
        variances, terms = self.variances(values)
        if not (whole := variances.sum()):
            return 0.0, float(terms.sum())
        return float(whole), float(1 / ((variances / whole) ** 2 / terms).sum())
