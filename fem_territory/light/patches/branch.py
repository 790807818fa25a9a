"""The branch of patterns that leaves the uniform state of two patches at d2crit.

It is followed by arclength along the plane curve of `states`, in which folds are ordinary points.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.optimize import brentq

from fem_territory.light import _checks as check
from fem_territory.light.patches.model import TwoPatch
from fem_territory.light.patches.network import Array
from fem_territory.light.patches.states import State, balance, balance_slopes, densities, state
from fem_territory.runtime.errors import InputError, SolverError

_LONGEST_STEP = 0.01
_MOST_STEPS = 20_000
_FARTHEST = 1e6  # In thresholds. The branch may run on to d2 = ∞.


@dataclass(frozen=True, eq=False)
class SpecialPoint:
    """Where the branch turns back in d2 ("fold"), or a pair of eigenvalues crosses ("hopf")."""

    kind: Literal["fold", "hopf"]
    state: State


@dataclass(frozen=True, eq=False)
class Branch:
    """Patterns with more prey in the first patch. Their mirror images are patterns too.

    Attributes:
        states: in order along the branch, from the uniform state at the threshold.
        special_points: in the same order.
        curvature: c in d2 − d2crit ≈ c (u₁ − u₂)². The pitchfork is supercritical if c > 0.
    """

    states: tuple[State, ...]
    special_points: tuple[SpecialPoint, ...]
    curvature: float


def branch(model: TwoPatch, end: float | None = None) -> Branch:
    """Follow the patterns until d2 passes ``end`` for good (by default 2.5 d2crit).

    The branch ends sooner if it reaches d2 = 0 or another uniform state.
    """
    onset = model.onset()
    if onset.threshold is None or onset.equilibrium is None:
        raise InputError(f"no branch of patterns starts, as {onset.reason}; change the rates")
    end = 2.5 * onset.threshold if end is None else end
    end = check.number("end", end, above=onset.threshold, at_most=_FARTHEST * onset.threshold)
    origin = np.array([math.log(onset.equilibrium.prey), 0.0])
    points = _trace(model, origin)
    states = [state(model, onset.threshold, *densities(model, origin))]
    states += [_state(model, point) for point in points[1:]]
    last = max(k for k, x in enumerate(states) if x.d2 <= end)
    if last + 1 < len(points):
        final = _locate(model, points[last], points[last + 1], lambda x: x.d2 - end, states[last])
        points[last + 1 :], states[last + 1 :] = [final], [_state(model, final)]

    special, ordered = [], states[:2]
    for k in range(1, len(points) - 1):
        found = []
        for kind, test in _TESTS:
            if test(states[k]) * test(states[k + 1]) < 0:
                point = _locate(model, points[k], points[k + 1], test, states[k])
                here = _state(model, point)
                if kind == "fold" or _oscillates(here):
                    found.append((math.dist(point, points[k]), SpecialPoint(kind, here)))
        passed = [x for _, x in sorted(found, key=lambda pair: pair[0])]
        special += passed
        ordered += [*(x.state for x in passed), states[k + 1]]
    return Branch(tuple(ordered), tuple(special), _curvature(model, origin, onset.threshold))


def _determinant(x: State) -> float:
    return float(np.prod(x.eigenvalues).real)


def _pair_sums(x: State) -> float:
    """Zero where two eigenvalues sum to zero: at a Hopf point, or at a harmless neutral saddle."""
    return float(np.prod([p + q for p, q in itertools.combinations(x.eigenvalues, 2)]).real)


def _oscillates(x: State) -> bool:
    p, _ = min(itertools.combinations(x.eigenvalues, 2), key=lambda pair: abs(sum(pair)))
    return bool(p.imag != 0)


_TESTS: tuple[tuple[Literal["fold", "hopf"], Callable[[State], float]], ...] = (
    ("fold", _determinant),
    ("hopf", _pair_sums),
)


def _d2(model: TwoPatch, point: Array) -> float:
    _, uneven, gap = balance(model, point)
    return float(uneven / gap)


def _state(model: TwoPatch, point: Array) -> State:
    return state(model, _d2(model, point), *densities(model, point))


def _project(model: TwoPatch, point: Array) -> tuple[Array, Array] | None:
    """The nearby point of the curve and the unit normal there, or None if there is none."""
    for _ in range(12):
        normal = balance_slopes(model, point)[0]
        length = math.hypot(*normal)
        distance = balance(model, point)[0] / length
        if not abs(distance) < 1:
            break
        point = point - distance * normal / length
        if abs(distance) < 1e-11:
            return point, normal / length
    return None


def _on_curve(model: TwoPatch, point: Array) -> Array:
    if (found := _project(model, point)) is None:
        raise _lost(model, point)
    return found[0]


def _trace(model: TwoPatch, origin: Array) -> list[Array]:
    """Points of the curve, up to where it leaves 0 < d2 < ∞ or comes back to t = 0."""
    points, tangent, step = [origin], np.array([0.0, 1.0]), _LONGEST_STEP / 10
    threshold = d2 = model.turing_threshold() or 0.0
    while len(points) < _MOST_STEPS and step > 1e-12:
        found = _project(model, points[-1] + step * tangent)
        if found is None or abs(found[1] @ tangent) > 0.05:
            step /= 2
            continue
        point, normal = found
        inside = point[1] > 1e-5 and (densities(model, point)[1] > 0).all()
        ahead = _d2(model, point) if inside else 0.0
        # Near d2 = 0 and near the pole, short steps keep the change in d2 small.
        if ahead <= 0 or abs(ahead - d2) > 0.02 * (threshold + d2) * (1 + d2 / (10 * threshold)):
            if step < 1e-9 and len(points) > 1:
                return points
            step /= 2
            continue
        turned = np.array([-normal[1], normal[0]])
        tangent = math.copysign(1, turned @ tangent) * turned
        points.append(point)
        d2, step = ahead, min(_LONGEST_STEP, 1.5 * step)
        if d2 > _FARTHEST * threshold:
            return points
    raise _lost(model, points[-1])


def _locate(
    model: TwoPatch, start: Array, stop: Array, test: Callable[[State], float], first: State
) -> Array:
    """The point between two of the curve at which ``test`` changes sign."""

    def value(share: float) -> float:
        if share == 0:  # At the threshold itself, d2 is 0 / 0.
            return test(first)
        return test(_state(model, _on_curve(model, start + share * (stop - start))))

    return _on_curve(model, start + brentq(value, 0, 1, xtol=1e-11) * (stop - start))


def _curvature(model: TwoPatch, origin: Array, threshold: float) -> float:
    """By Richardson's extrapolation, as the ratio is even in t.

    Higher terms spoil a large t and round-off a small one, so take the estimates that agree best.
    """

    def ratio(t: float) -> float:
        if (found := _project(model, origin + np.array([0, t]))) is None:
            return math.nan
        u = densities(model, found[0])[0]
        return float((_d2(model, found[0]) - threshold) / (u[0] - u[1]) ** 2)

    ratios = np.array([ratio(0.1 / 2**k) for k in range(15)])
    estimates = (4 * ratios[1:] - ratios[:-1]) / 3
    with np.errstate(all="ignore"):
        changes = np.nan_to_num(abs(estimates[:-1] / estimates[1:] - 1), nan=np.inf)
    if changes.min() > 0.01:
        raise _lost(model, origin)
    return float(estimates[changes.argmin() + 1])


def _lost(model: TwoPatch, point: Array) -> SolverError:
    u = densities(model, point)[0]
    return SolverError(
        f"lost the branch at prey densities {u[0]:.6g} and {u[1]:.6g}; change the rates a little"
    )
