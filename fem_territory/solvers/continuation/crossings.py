"""Finding the folds, branch points and Hopf points within one step.

Order the eigenvalues by real part, μ_0 ≥ μ_1 ≥ ... Each μ_k is continuous along the curve. If the
number of unstable eigenvalues goes from m to n, every μ_k with k between them has a zero. So a
multiple eigenvalue is found as often as it counts, where a determinant would keep its sign.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
from scipy.optimize import brentq, linear_sum_assignment

from fem_territory.runtime.arrays import Indices
from fem_territory.solvers.continuation.arc import Arc
from fem_territory.solvers.continuation.blur import make_up, mesh_error, oscillates
from fem_territory.solvers.continuation.curve import Curve, Point, Rejected
from fem_territory.solvers.continuation.grazing import matched, may_graze, swapped
from fem_territory.solvers.continuation.reduced import participation

SAME = 1e-5
"""Crossings that are nearer than this along the curve are one, on any mesh."""

_REACH = 1e-4  # Interpolating over twice this errs by about its square.
_TURN_REACH = 2e-3
_FINEST = 4e-4  # A step this short is not halved to part crossings of different modes.
_WIDEST_BLUR = 0.05
_UNCLEAR = "crossings could not be told apart"

type Found = list[tuple[float, Crossing]]


@dataclass(eq=False)
class Crossing:
    """A special point.

    Attributes:
        change: +1 if eigenvalues become unstable, −1 if stable, 0 if neither or both.
        blur: how far along the curve the mesh's error could move it.
        turning: the curve turns back here into its own mirror image.
        make_up: see `blur.make_up`.
    """

    point: Point
    kind: str
    multiplicity: int
    change: int = 0
    frequency: float = 0.0
    blur: float = SAME
    turning: bool = False
    make_up: list[float] = field(default_factory=list)


def find_crossings(
    curve: Curve, before: Point | None, first: Point, last: Point, touching: int = 0
) -> list[Crossing]:
    """The special points of a step in order, or `Rejected` if it may hide some that cancel.

    ``touching`` counts the eigenvalues that were 0 at a branch point just before the step.
    """
    arc = Arc(curve, first, last)
    if first.tangent[-1] * last.tangent[-1] >= 0 or swapped(curve, first, last):
        return _in_order(_crossings(arc, before, (touching, 0)))
    found = _zeros(arc)
    if any(crossing.kind == "fold" for _, crossing in found):
        _check(arc, before, (touching, 0))
        return _in_order(found)
    # Beyond a pitchfork lies the mirror image, where every crossing is undone.
    near, turn = _turn(arc)
    if near is first:
        return [turn]
    half = Arc(curve, first, curve.examine_after(first, near))
    return [*_in_order(_crossings(half, None, (touching, turn.multiplicity))), turn]


def _in_order(found: Found) -> list[Crossing]:
    return [crossing for _, crossing in sorted(found, key=lambda item: item[0])]


def _crossings(arc: Arc, before: Point | None, touching: tuple[int, int]) -> Found:
    if swaps := swapped(arc.curve, arc.first, arc.last):
        if arc.length > _FINEST:
            raise Rejected(_UNCLEAR)
        return _exchange(arc, swaps)
    _check(arc, before, touching)
    return _zeros(arc)


def _check(arc: Arc, before: Point | None, touching: tuple[int, int]) -> None:
    if arc.length > 2 * SAME and may_graze(arc, before, touching):
        raise Rejected(_UNCLEAR)


def _moving(arc: Arc, point: Point) -> Indices:
    """The indices of a point's eigenvalues, but for those that are neutral all along the arc.

    Among those, μ_k would be 0 on one whole side of a crossing.
    """
    ends = arc.first, arc.last
    if len(point.values) < (needed := max(end.growing + end.undecided for end in ends)):
        arc.curve.examine(point, point.unstable, needed)
    calm = min(ends, key=lambda end: end.undecided)
    idle = calm.values[calm.growing : calm.growing + calm.undecided]
    taken = linear_sum_assignment(np.abs(point.values[:, None] - idle))[0]
    return np.delete(np.arange(len(point.values)), taken)


def _growth(arc: Arc, k: int, point: Point) -> float:
    index = _moving(arc, point)[k]
    return float(point.values[index].real)


def _zeros(arc: Arc) -> Found:
    curve, ends, found = arc.curve, (arc.first, arc.last), []
    idle = min(end.unstable - end.growing for end in ends)
    k, most = sorted(end.unstable - idle for end in ends)
    change = 1 if arc.last.unstable > arc.first.unstable else -1
    while k < most:
        growth = partial(_growth, arc, k)
        low, high, s = arc.zero(growth, change > 0, _REACH)
        folds = arc.points[low].tangent[-1] * arc.points[high].tangent[-1] < 0
        place = partial(arc.between if folds else arc.straight_between, low, high)
        s, point, speed = _refined(growth, place, {at: arc.points[at] for at in (low, high)}, s)
        group = _moving(arc, point)[k:most]
        gaps = point.values[group[0]].real - point.values[group].real
        group = group[gaps <= min(point.neutral, SAME * speed)]
        point.unstable = k + idle
        found += [(s, crossing) for crossing in _named(curve, point, group, speed, change, folds)]
        k += len(group)
    # The probes may have come upon a crossing and its undoing.
    seen = [arc.points[s] for s in sorted(arc.points)[::change] if len(arc.points[s].values)]
    peaks = np.maximum.accumulate([point.growing for point in seen])
    if arc.length > 2 * SAME and any(peaks > [point.growing + point.undecided for point in seen]):
        raise Rejected(_UNCLEAR)
    return found


def _refined(
    growth: Callable[[Point], float],
    place: Callable[[float], Point],
    points: dict[float, Point],
    s: float,
) -> tuple[float, Point, float]:
    """The zero between two near points, the state there and the slope of μ, from a guess s.

    States can be interpolated over so short a way. Eigenvalues cannot always: μ has a kink where
    one overtakes another, and the pair of a fast and a slow population is complex only very near
    to its Hopf point.
    """

    def at(s: float) -> float:
        if s not in points:
            points[s] = place(s)
        return growth(points[s])

    low, high = points
    slopes = [abs(at(end) - at(s)) / abs(end - s) for end in (low, high) if end != s]
    if at(low) * at(high) < 0 and abs(at(s)) > 1e-3 * _REACH * min(slopes):
        other = low if at(s) * at(low) < 0 else high
        s = brentq(at, other, s, xtol=1e-9, disp=False)
        at(s)
    beside = [other for other in points if abs(other - s) > 1e-8] or [low + high - s]
    other = min(beside, key=lambda other: abs(other - s))
    speed = min(abs(at(other) - at(s)) / max(abs(other - s), 1e-8), max(slopes))
    return s, replace(points[s]), speed


def _named(
    curve: Curve, point: Point, group: Indices, speed: float, change: int, folds: bool = False
) -> list[Crossing]:
    """The special points of some eigenvalues that are on the axis together."""
    error = min(mesh_error(curve, point, group[0]), _WIDEST_BLUR * speed)
    blur, found = max(SAME, error / speed if error else 0), []
    waves = [k for k in group if oscillates(curve, point, k, error)]
    if real := len(group) - len(waves):
        found.append(Crossing(point, "fold" if folds else "branch", real, change, 0.0, blur))
    if len(waves) % 2:  # The other of the pair has crossed back as a real eigenvalue.
        raise Rejected(_UNCLEAR)
    if waves:
        frequency = float(abs(point.values[waves[0]].imag))
        found.append(Crossing(point, "hopf", len(waves) // 2, change, frequency, blur))
    for crossing in found:
        crossing.make_up = make_up(curve, point, group[0])
    return found


def _exchange(arc: Arc, swaps: int) -> Found:
    """Eigenvalues cross both ways at once, as where three packs' branch meets the uniform one."""
    curve, first, last = arc.curve, arc.first, arc.last
    after = matched(curve, first, last)
    a, b = first.values.real, after.real
    crossing = np.flatnonzero(a * b < 0)
    if len(crossing) != abs(first.unstable - last.unstable) + 2 * swaps:
        raise Rejected(_UNCLEAR)
    shares = a[crossing] / (a - b)[crossing]
    kinds = np.array([oscillates(curve, first, k, 0.0) for k in crossing.tolist()])
    found = []
    while len(crossing):
        alike = (kinds == kinds[0]) & (np.abs(shares - shares[0]) * arc.length <= SAME)
        group, share = crossing[alike], shares[alike].mean()
        point = arc.between(0.0, arc.length, s := share * arc.length)
        curve.examine(point, least=first.unstable + len(group))
        point.unstable = int(np.sum(np.delete(a + share * np.nan_to_num(b - a), group) > 0))
        change = int(np.sign(b[group]).mean())
        frequency = float(abs((first.values + share * (after - first.values))[group[0]].imag))
        if kinds[0]:
            found.append((s, Crossing(point, "hopf", (len(group) + 1) // 2, change, frequency)))
        else:
            found.append((s, Crossing(point, "branch", len(group), change)))
        crossing, shares, kinds = crossing[~alike], shares[~alike], kinds[~alike]
    return found


def _turn(arc: Arc) -> tuple[Point, Crossing]:
    """A pitchfork met from the side, where eigenvalues only touch 0, and a point just before."""
    curve = arc.curve
    low, high, s = arc.zero(lambda at: at.tangent[-1], arc.last.tangent[-1] > 0, _TURN_REACH)
    least = arc.first.unstable + 2 * curve.problem.fields
    point = curve.examine(arc.between(low, high, s), least=least)
    sizes = np.abs(point.values)
    rate = float(participation(curve, point, int(sizes.argmin())) @ point.rates)
    error = min(mesh_error(curve, point, int(sizes.argmin())), _WIDEST_BLUR * rate)
    critical = sizes <= max(error, SAME * rate, sizes.min())
    point.unstable = int(np.sum((point.values.real > 0) & ~critical))
    blur = max(SAME, error / rate)
    return arc.points[low], Crossing(point, "branch", int(critical.sum()), blur=blur, turning=True)
