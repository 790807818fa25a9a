"""Which of many kinds of pack may do best alone, from how those that were tried have done."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial.distance import cdist

from fem_territory.runtime.arrays import Floats

_FIRST, _FOR_EACH_RATE = 5, 3  # The kinds that are tried whatever their promise.
_MARGIN = 2.0  # Times the worst error of a prediction, for its distance from the nearest tried.
_ALIKE = 1e-3  # The distance within which an error may be that of the solver.


def contenders(traits: Floats, totals: Floats) -> Iterator[int]:
    """The rows of ``traits`` to try. The caller enters each in ``totals``, which begins as NaN.

    The first are as unlike each other as can be. After those, the most promising is tried, until
    none is left whose interpolated total comes within a wide margin of the best.
    """
    spans = np.ptp(traits, axis=0)
    places = (traits - traits.mean(axis=0))[:, spans > 0] / spans[spans > 0]
    first, errors = _FIRST + _FOR_EACH_RATE * places.shape[1], list[float]()
    yield int(np.linalg.norm(places, axis=1).argmax())
    while not (tried := ~np.isnan(totals)).all():
        distances = cdist(places, places[tried])
        expected = _interpolated(places, distances, tried, totals[tried])
        promise = nearest = distances.min(axis=1)
        if tried.sum() >= first:
            promise = expected + _MARGIN * max(errors[first // 2 :]) * nearest
            if promise[~tried].max() < totals[tried].max():
                return
        yield (row := int(np.where(tried, -np.inf, promise).argmax()))
        errors.append(abs(totals[row] - expected[row]) / max(nearest[row], _ALIKE))


def _interpolated(places: Floats, distances: Floats, tried: np.ndarray, totals: Floats) -> Floats:
    """By a cubic radial spline, also from points that are too few to fix its linear part."""
    linear = np.column_stack([np.ones(len(places)), places])
    basis = np.hstack([distances**3, linear])
    sides = np.pad(linear[tried].T, ((0, 0), (0, linear.shape[1])))
    wanted = np.pad(totals, (0, len(sides)))
    return basis @ np.linalg.lstsq(np.vstack([basis[tried], sides]), wanted)[0]
