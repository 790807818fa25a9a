"""One step along a branch: as long as can be trusted, and stopping where the branch must."""

from dataclasses import dataclass, field, replace

import numpy as np

from fem_territory.solvers.continuation.arc import Jumped
from fem_territory.solvers.continuation.crossings import Crossing, find_crossings
from fem_territory.solvers.continuation.curve import Curve, Point, Rejected

FIRST = 0.02
LONGEST = 0.1
UNSURE = 1e-3
"""The length within which an eigenvalue may lack a sign without a note."""

_SHORTEST = 1e-6
_ANGLE, _WIDEST_ANGLE = 0.15, 0.35  # Radians between successive tangents: the aim, and the limit.
_DRIFT = 0.2  # Of the step, from the predicted point.
_LAST_GAP = 3e-4  # Left to extrapolate over, to where a population vanishes.


class Negative(Rejected):
    """Some densities fell below 0 in part of the region."""


@dataclass(eq=False)
class Step:
    """Where a step led, what it passed, and how long the next should be.

    Attributes:
        vanished: the fields that reach 0 at ``point``, and would be negative beyond.
        near_miss: a longer step would have landed on another branch.
    """

    point: Point
    crossings: list[Crossing]
    next_length: float
    vanished: list[int] = field(default_factory=list)
    near_miss: bool = False


def take_step(curve: Curve, before: Point | None, point: Point, length: float) -> Step:
    """Go on from ``point``, halving the step until it passes. `Rejected` if none does."""
    to_zero = _distances_to_zero(curve, point)
    room = curve.parameter.end - point.sigma if point.tangent[-1] > 0 else point.sigma
    to_end = room / abs(point.tangent[-1]) if point.tangent[-1] else np.inf
    if to_zero.min() < _LAST_GAP and to_zero.min() < 1.1 * to_end:
        return _vanish(curve, point, to_zero)
    near_miss = False
    while True:
        length = min(length, 0.95 * to_zero.min())
        landing = to_end <= min(1.2 * length, 0.95 * to_zero.min())
        length = to_end if landing else length
        try:
            return replace(_attempt(curve, before, point, length, landing), near_miss=near_miss)
        except Rejected as rejection:
            near_miss |= isinstance(rejection, Jumped)
            length /= 2
            if length < (_LAST_GAP if isinstance(rejection, Negative) else _SHORTEST):
                raise


def _attempt(
    curve: Curve, before: Point | None, point: Point, length: float, landing: bool
) -> Step:
    guess, end = point.x + length * point.tangent, curve.parameter.end
    if landing:
        guess[-1] = end if point.tangent[-1] > 0 else 0.0
    found = curve.correct(point, guess, None if landing else point.tangent)
    cosine = curve.dot(point, point.tangent, found.tangent) / curve.norm(point, found.tangent)
    angle = float(np.arccos(min(cosine, 1.0)))
    if angle > _WIDEST_ANGLE or curve.norm(point, found.x - guess) > _DRIFT * length + 1e-8:
        raise Rejected("the branch bends too sharply")
    if not 0 <= found.sigma <= end:
        raise Rejected("the branch runs along the end of the range")
    if fields := curve.negative(found):
        raise Negative(fields)
    curve.examine_after(point, found)
    # Just past a crossing the new sign is not yet certain, and the next step would misplace it.
    just_past = not point.undecided and found.unstable != np.sum(found.values.real > 0)
    if just_past and length > UNSURE and not landing:
        raise Rejected("the step ends at a special point")
    crossings = find_crossings(curve, before, point, found)
    return Step(found, crossings, min(length * _ANGLE / max(angle, _ANGLE / 2), LONGEST))


def _distances_to_zero(curve: Curve, point: Point) -> np.ndarray:
    """How far along the tangent the mean of each field reaches 0."""
    means, slopes = (curve.means(curve.fields(x)) for x in (point.x, point.tangent))
    falling = (means > 0) & (slopes < 0)
    return np.divide(means, -slopes, out=np.full(len(means), np.inf), where=falling)


def _vanish(curve: Curve, point: Point, to_zero: np.ndarray) -> Step:
    """The branch point at which the curve meets the states that lack some populations."""
    vanished = np.flatnonzero(to_zero < 3 * _LAST_GAP).tolist()
    guess = point.x + to_zero.min() * point.tangent
    guess[-1] = np.clip(guess[-1], 0, curve.parameter.end)
    curve.fields(guess)[:, vanished] = 0.0
    least = point.unstable + curve.problem.fields
    last = curve.examine(curve.correct(point, guess, None), least=least)
    sizes = np.abs(last.values)
    # A pack that was absent all along may be the twin of one that vanishes.
    critical = np.flatnonzero(sizes <= np.sort(sizes)[len(vanished) - 1] + last.neutral)
    last.unstable = int(np.sum(np.delete(last.values, critical).real > last.neutral))
    return Step(last, [Crossing(last, "branch", len(critical))], FIRST, vanished)
