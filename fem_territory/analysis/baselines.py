"""The usual descriptions of a home range, as log densities at fixes that they have not seen.

Neither knows the region's edge.
"""

import numpy as np
from scipy.spatial import KDTree
from scipy.special import logsumexp

from fem_territory.habitat.relocations import kernel_density
from fem_territory.runtime.arrays import Floats

_FAR, _NEIGHBOURS = 3.0, 64


def _whitened(seen: Floats, unseen: Floats) -> tuple[Floats, Floats, float]:
    """Both in coordinates where the first have unit covariance, and the log of the Jacobian."""
    covariance = np.cov(seen.T)
    root = np.linalg.cholesky(covariance + 1e-12 * covariance.trace() * np.eye(2))
    first, second = (np.linalg.solve(root, (xy - seen.mean(axis=0)).T).T for xy in (seen, unseen))
    return first, second, float(-np.log(root.diagonal()).sum())


def normal(seen: Floats, unseen: Floats) -> Floats:
    """A bivariate normal with the mean and covariance of the fixes."""
    _, points, jacobian = _whitened(seen, unseen)
    return jacobian - np.log(2 * np.pi) - (points**2).sum(axis=1) / 2


def kernel(seen: Floats, unseen: Floats) -> Floats:
    """A Gaussian kernel estimate by Scott's rule: that covariance, times n^(−1/3)."""
    fixes, points, jacobian = _whitened(seen, unseen)
    count, width = len(fixes), len(fixes) ** (-1 / 6)
    tree = KDTree(fixes)
    far = tree.query(points)[0] > _FAR * width
    logs = np.empty(len(points))
    logs[~far] = np.log(kernel_density(fixes, np.full(count, 1 / count), width, points[~far]))
    # Binning loses the far tails, where a few fixes give all the density.
    apart = tree.query(points[far], range(1, 1 + min(count, _NEIGHBOURS)))[0] / width
    logs[far] = logsumexp(-(apart**2) / 2, axis=1) - np.log(2 * np.pi * width**2 * count)
    return logs + jacobian
