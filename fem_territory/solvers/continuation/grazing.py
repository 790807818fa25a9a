"""Whether a step may hide crossings that cancel in the count of unstable eigenvalues."""

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import linear_sum_assignment

from fem_territory.solvers.continuation.arc import Arc, Jumped
from fem_territory.solvers.continuation.curve import Complexes, Curve, Point, Rejected
from fem_territory.solvers.continuation.reduced import eigenvalue_paths

_ALIGNED = 0.85  # The cosine between unstable spaces that are taken for the same.
_MARGIN = 2.0  # On the bend of an eigenvalue's path.
_REDUCED_MARGIN = 3.0  # A real part also doubles as a pair turns real.


def swapped(curve: Curve, first: Point, last: Point) -> int:
    """How many modes became stable while as many others became unstable."""
    if not (fewest := min(first.growing, last.growing)):
        return 0
    bases = [curve.orthonormal(first, end.modes[: end.growing]) for end in (first, last)]
    cosines = np.linalg.svd(curve.overlaps(first, *bases), compute_uv=False)
    return min(fewest, int(np.sum(cosines < _ALIGNED)))


def matched(curve: Curve, point: Point, other: Point) -> Complexes:
    """For each mode of a point, the eigenvalue of its like at another; NaN where there is none."""
    own, its = (
        np.sqrt(curve.overlaps(point, at.modes, at.modes).diagonal().real) for at in (point, other)
    )
    cosines = np.abs(curve.overlaps(point, point.modes, other.modes)) / np.outer(own, its)
    return np.where(cosines.max(axis=1) > 0.5, other.values[cosines.argmax(axis=1)], np.nan)


def may_graze(arc: Arc, before: Point | None, touching: tuple[int, int] = (0, 0)) -> bool:
    """Whether an eigenvalue would cross the axis and return, were its path rather more bent.

    The known eigenvalues are judged with the point ``before``, or else with one halfway. All
    others are judged by their reduced paths. ``touching`` counts, for each end, the eigenvalues
    that are there about to touch 0 at a branch point which is known.
    """
    curve, first, last = arc.curve, arc.first, arc.last
    ends = first, last
    touch = [
        1.5 * np.sort(np.abs(end.values))[:count].max(initial=-1.0)
        for end, count in zip(ends, touching, strict=True)
    ]

    def returning(paths: Complexes, t: float, margin: float) -> NDArray[np.bool_]:
        apart = (np.abs(paths[0]) > touch[0]) & (np.abs(paths[2]) > touch[1])
        return apart & _returns(paths.real, t, margin, max(first.neutral, last.neutral))

    def seen_with(third: Point, t: float) -> bool:
        # Eigenvalues are paired by their order, and again by their modes in case they overtake.
        known = min(len(point.values) for point in (*ends, third))
        ordered = [point.values[:known] for point in (first, third, last)]
        alike = [first.values, matched(curve, first, third), matched(curve, first, last)]
        return bool(returning(np.hstack([ordered, alike]), t, _MARGIN).any())

    if before and seen_with(before, -curve.norm(first, first.x - before.x) / arc.length):
        return True
    paths = eigenvalue_paths(curve, first, arc.between(0.0, arc.length, arc.length / 2), last)
    suspects = returning(paths, 0.5, _REDUCED_MARGIN)
    if (suspects & ~(_known(paths[0], first) & _known(paths[2], last))).any():
        return True
    if before and not suspects.any():
        return False
    # The reduced path of a very slow mode is mostly error, so a true point decides.
    try:
        middle = curve.examine(arc.corrected(arc.length / 2), max(first.unstable, last.unstable))
    except Jumped as why:
        raise Rejected(str(why)) from None  # It may only have hit a branch point.
    a, m, b = paths[:, suspects]
    confirmed = np.abs(m[:, None] - middle.values).min(axis=1) < 0.1 * np.abs((a - 2 * m + b).real)
    return bool(confirmed.any()) or seen_with(middle, 0.5)


def _returns(paths: np.ndarray, at: float, margin: float, neutral: float) -> NDArray[np.bool_]:
    """Of parabolas with values at 0, ``at`` and 1, those that cross twice with a larger bend."""
    a, third, b = paths
    bend = margin * (third - a - at * (b - a)) / (at * (at - 1))
    t = np.linspace(0, 1, 65)[:, None] ** 2
    t = np.vstack([t, 1 - t])  # Most closely beside the ends, which may be very near the axis.
    path = a + t * (b - a) + bend * t * (t - 1)
    side = np.sign(a + b)
    return (np.minimum(side * a, side * b) >= -neutral) & (side * path < -neutral).any(axis=0)


def _known(reduced: Complexes, point: Point) -> NDArray[np.bool_]:
    """Which of the reduced eigenvalues are those of the point."""
    chosen = linear_sum_assignment(np.abs(reduced[:, None] - point.values))[0]
    return np.isin(np.arange(len(reduced)), chosen)
