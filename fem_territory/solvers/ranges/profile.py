"""How far a rate can move, with the others refitted, before the likelihood falls by so much."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fem_territory.model.scent import AVOIDANCE, PREFERENCES
from fem_territory.runtime.arrays import Floats
from fem_territory.solvers.ranges.equilibrium import NoState, Runaway
from fem_territory.solvers.ranges.estimate import FARTHEST, NoMaximum, Search
from fem_territory.solvers.ranges.likelihood import Point

_STRIDE = 1.0  # The longest step of any rate's y, where there is avoidance to solve for.
_CLOSE = 0.08  # From here the end is extrapolated.
_STEPS, _FAILURES = 60, 2


class Higher(Exception):
    """The top was only a local one."""

    def __init__(self, point: Point) -> None:
        self.point = point


class _Mark(NamedTuple):
    """A point of the profile. ``root`` is that of its share of the fall, and so about linear."""

    distance: float
    root: float
    point: Point


def reach(
    search: Search,
    top: Point,
    free: Sequence[int],
    spread: Floats,
    rate: int,
    fall: float,
    side: int,
) -> float:
    """Where the profile likelihood of a rate has fallen by ``fall`` a fix, on one side (±1).

    ``spread`` is its row of the inverse curvature. The end is open, at 0 or ±∞, if the likelihood
    never falls so far, or cannot be followed until it does.

    Raises:
        Higher: if the likelihood rises.
    """
    scale, column, others = search.scale, free.index(rate), [k for k in free if k != rate]
    origin, path = scale.place(top.rates), np.zeros(len(top.rates))
    path[free] = side * spread / spread[column]
    bounded = side < 0 and rate < PREFERENCES.start
    room, failures = origin[rate] if bounded else FARTHEST, 0
    inner, outer = _Mark(0.0, 0.0, top), None
    distance = np.sqrt(2 * fall * spread[column])
    for _ in range(_STEPS):
        last = inner.point
        at_end = rate == AVOIDANCE and side > 0 and search.is_sharp(last)
        if inner.distance >= room or at_end or failures > _FAILURES:
            break
        stride = _STRIDE * (1 if last.rates[AVOIDANCE] or rate == AVOIDANCE else 3) / 2**failures
        distance = min(distance, room, inner.distance + stride)
        place = scale.place(last.rates) + (path * (distance - inner.distance)).clip(-stride, stride)
        place[rate] = origin[rate] + side * distance
        try:
            found = search.maximise(search.at_place(place, last), others, fall / 20)
            lost = top.value - found.value - search.promise(found, others)
        except Runaway:  # The model itself ends here.
            found, lost = last, 100 * fall
        except (NoState, NoMaximum):
            failures, distance = failures + 1, (inner.distance + distance) / 2
            continue
        if found.value > top.value + fall / 20:
            raise Higher(found)
        mark, before = _Mark(distance, np.sqrt(max(lost, 0) / fall), found), inner
        if mark.root < 1:
            inner = mark
            path = (scale.place(found.rates) - scale.place(last.rates)) / (
                distance - before.distance
            )
        else:
            outer = mark
        slope = (mark.root - before.root) / (distance - before.distance)
        ahead = (1 - mark.root) / max(slope, 1e-9)
        if abs(1 - mark.root) < _CLOSE and abs(ahead) < 2 * _CLOSE * distance:
            distance += ahead
        elif outer is None:
            distance += ahead
            continue
        elif (gap := outer.distance - inner.distance) > 0.01 * distance:
            share = np.clip((1 - inner.root) / (outer.root - inner.root), 0.15, 0.85)
            distance = inner.distance + share * gap
            continue
        origin[rate] += side * distance
        return float(scale.rates(origin)[rate])
    return 0.0 if bounded else side * np.inf
