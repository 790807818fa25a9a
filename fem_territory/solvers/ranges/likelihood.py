"""The log likelihood of fixes, as if they were independent, with its derivatives by the rates.

Between the nodes log u is linear. So the fixes count only through their weight on each node, and
their number does not tell in the cost. Each density is scaled to ∫u = 1 in that form too.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from fem_territory.model.scent import PREFERENCES
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import summed
from fem_territory.solvers.ranges.equilibrium import Equilibrium

_HIGHEST = 600.0  # A wild trial must not overflow.


@dataclass(frozen=True, eq=False)
class Sample:
    """Interpolation from the nodes to each group's fixes, and to the points of a quadrature.

    After the nodes comes a column for each covariate, with what the mesh misses of it at the point.
    So a row of log u ends with the preferences, and a row of its derivatives with theirs.
    """

    fixes: Sequence[sparse.csr_array]
    quadrature: sparse.csr_array
    weights: Floats


def _with(rows: Floats, rates: Floats) -> Floats:
    return np.hstack([rows, np.tile(rates[PREFERENCES], (len(rows), 1))])


class Likelihood:
    """All methods are collective, and give the same on every rank.

    Attributes:
        size: the number of fixes.
        counts: for each group, the sum of its rows of ``sample.fixes``.
        nodes: the columns that are nodes.
    """

    def __init__(self, equilibrium: Equilibrium, sample: Sample) -> None:
        self.equilibrium, self.sample, groups = equilibrium, sample, equilibrium.groups
        self.size = sum(fixes.shape[0] for fixes in sample.fixes)
        counts = [sample.fixes[group].sum(axis=0) for group in groups.own.tolist()]
        self.nodes = nodes = slice(len(groups.cells))
        self.counts = np.reshape(counts, (len(groups.own), sample.quadrature.shape[1]))
        self.weights = (sample.quadrature[:, nodes] @ ~groups.reach.T == 0).T * sample.weights

    def at(self, rates: Floats, near: "Point | None" = None) -> "Point":
        """``near`` and its slopes give the first guess."""
        push = None
        if near is not None:
            change = rates - near.rates
            push = near.steady.push + sum(change[k] * by for k, (_, by) in near.slopes.items())
        return Point(self, rates.copy(), push)


class Point:
    """The likelihood at some rates.

    Attributes:
        value: the log likelihood, for each fix.
        blurred: the share by which the mesh eases avoidance.
        slopes: by rate, the derivatives of log u and of the push, once they have been needed.
    """

    def __init__(self, likelihood: Likelihood, rates: Floats, push: Floats | None) -> None:
        self._of, self.rates, self._groups = likelihood, rates, likelihood.equilibrium.groups
        self.steady = likelihood.equilibrium.solve(rates, push)
        self.blurred = likelihood.equilibrium.blurred(self.steady)
        self.slopes: dict[int, tuple[Floats, Floats]] = {}
        logs = np.log(np.where(self._groups.reach, self.steady.densities, 1.0))
        mass = np.exp(self._spread(_with(logs, rates)).clip(max=_HIGHEST)) * likelihood.weights
        whole = mass.sum(axis=1, keepdims=True)
        self._shares, self._logs = mass / whole, _with(logs - np.log(whole), rates)
        self.value = float(self._mean(self._logs))

    def _spread(self, rows: Floats) -> Floats:
        return (self._of.sample.quadrature @ rows.T).T

    def _mean(self, rows: Floats) -> Floats:
        return summed(self._groups.comm, np.vdot(self._of.counts, rows)) / self._of.size

    def score(self, rate: int) -> Floats:
        """The derivative of log u by a rate."""
        if rate not in self.slopes:
            slope, push = self._of.equilibrium.slopes(self.steady, rate)
            unit = np.eye(len(self.rates))[rate]
            mean = (self._shares * self._spread(_with(slope, unit))).sum(axis=1, keepdims=True)
            self.slopes[rate] = _with(slope - mean, unit), push
        return self.slopes[rate][0]

    def gradient(self, rates: Sequence[int]) -> Floats:
        return np.array([self._mean(self.score(rate)) for rate in rates])

    def information(self, rates: Sequence[int]) -> Floats:
        """Fisher's, for each fix: the covariance of the scores under the model."""
        roots = np.sqrt(self._shares * self._of.counts[:, self._of.nodes].sum(axis=1)[:, None])
        weighted = np.array([(self._spread(self.score(rate)) * roots).ravel() for rate in rates])
        return summed(self._groups.comm, weighted @ weighted.T) / self._of.size

    def logs_at_peaks(self) -> Floats:
        """The highest log density of every group."""
        peaks = self._logs[:, self._of.nodes].max(axis=1, where=self._groups.reach, initial=-np.inf)
        return np.hstack(self._groups.comm.allgather(peaks))

    def at_fixes(
        self, fixes: Sequence[sparse.csr_array], rows: Floats | None = None
    ) -> list[Floats]:
        """The log density, or other rows, at some fixes of every group."""
        rows = self._logs if rows is None else rows
        own = [
            fixes[group] @ row for group, row in zip(self._groups.own.tolist(), rows, strict=True)
        ]
        return [values for part in self._groups.comm.allgather(own) for values in part]
