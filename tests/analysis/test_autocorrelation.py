"""Effective sizes against those of AR(1) series, and the usual home ranges against SciPy."""

import numpy as np
import pytest
from scipy import signal, stats

from fem_territory.analysis import baselines
from fem_territory.analysis.autocorrelation import Clock, effective_size


def series(memory, count, random):
    noise = random.standard_normal((count + 500, 2)) * np.sqrt(1 - memory**2)
    return signal.lfilter([1], [1, -memory], noise, axis=0)[500:]


@pytest.mark.parametrize("memory", [0, 0.5, 0.95])
def test_effective_size_and_variance_are_those_of_the_series(memory):
    random, count, inflation = np.random.default_rng(0), 4000, (1 + memory) / (1 - memory)
    tracks = [series(memory, count, random) for _ in range(40)]
    assert np.median(list(map(effective_size, tracks))) == pytest.approx(count / inflation, rel=0.1)
    variances = [Clock([one], [np.arange(count)]).variance([one[:, 0]])[0] for one in tracks]
    assert np.mean(variances) == pytest.approx(count * inflation, rel=0.15)


def test_animals_that_travel_together_count_once():
    random, times = np.random.default_rng(1), np.arange(3000.0)
    leader, stranger = series(0.8, 3000, random), series(0.8, 3000, random)
    follower = leader + 0.1 * random.standard_normal(leader.shape)
    assert Clock([leader, stranger, follower], [times] * 3).companies == [[0, 2], [1]]


def test_the_normal_and_the_kernel_are_those_of_scipy():
    random = np.random.default_rng(2)
    seen, unseen = (random.gamma(3, size=(n, 2)) @ [[1, 0.5], [0, 2]] for n in (500, 200))
    unseen[0] = [60, -40]
    normal = stats.multivariate_normal(seen.mean(axis=0), np.cov(seen.T))
    np.testing.assert_allclose(baselines.normal(seen, unseen), normal.logpdf(unseen), rtol=1e-8)
    expected = stats.gaussian_kde(seen.T).logpdf(unseen.T)
    np.testing.assert_allclose(baselines.kernel(seen, unseen), expected, rtol=5e-3)
