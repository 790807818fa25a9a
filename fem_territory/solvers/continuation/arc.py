"""The piece of the curve that one step covers, and the zeros of functions along it."""

import contextlib
import itertools
from collections.abc import Callable

import numpy as np

from fem_territory.runtime.arrays import Floats
from fem_territory.solvers.continuation.curve import Curve, Point, Rejected

_MOST_PROBES = 30
_DRIFT = 0.05  # Of the arc's length, from the cubic through its ends.


class Jumped(Rejected):
    """The ends of a step are on two branches that come close without meeting."""


class Arc:
    """Points between two ends, by their distance s along the chord.

    Attributes:
        points: those found so far, by s.
    """

    def __init__(self, curve: Curve, first: Point, last: Point) -> None:
        self.curve, self.first, self.last = curve, first, last
        self.length = curve.norm(first, last.x - first.x)
        self._chord = (last.x - first.x) / self.length
        self.points = {0.0: first, self.length: last}

    def between(self, low: float, high: float, s: float) -> Point:
        """The cubic through two known points and their tangents, at s."""
        return self.curve.point(*self._cubic(low, high, s))

    def _cubic(self, low: float, high: float, s: float) -> tuple[Floats, Floats]:
        a, b, h, t = self.points[low], self.points[high], high - low, (s - low) / (high - low)
        da, db = (
            h * end.tangent / self.curve.dot(self.first, self._chord, end.tangent) for end in (a, b)
        )
        square, cube = 3 * (b.x - a.x) - 2 * da - db, da + db - 2 * (b.x - a.x)
        x = a.x + t * (da + t * (square + t * cube))
        x[-1] = np.clip(x[-1], 0, self.curve.parameter.end)
        return x, da + t * (2 * square + 3 * t * cube)

    def straight_between(self, low: float, high: float, s: float) -> Point:
        """The same with the whole arc's bend, as round-off turns tangents beside a branch point."""
        a, b = (self.points[end].x - self._cubic(0.0, self.length, end)[0] for end in (low, high))
        x, tangent = self._cubic(0.0, self.length, s)
        x += a + (b - a) * (s - low) / (high - low)
        x[-1] = np.clip(x[-1], 0, self.curve.parameter.end)
        return self.curve.point(x, tangent)

    def corrected(self, s: float) -> Point:
        """The point of the curve itself at s."""
        guess, found = self._cubic(0.0, self.length, s)[0], None
        with contextlib.suppress(Rejected):
            found = self.curve.correct(self.first, guess, self._chord)
        if found is None or self.curve.norm(self.first, found.x - guess) > _DRIFT * self.length:
            raise Jumped("every step lands on another branch")
        return found

    def zero(
        self, function: Callable[[Point], float], rising: bool, reach: float
    ) -> tuple[float, float, float]:
        """Two points about ``reach`` either side of a change of sign, and the zero between them.

        No probe aims at the zero itself, where the equations may be singular. The ends count as
        being on either side, even if the function is within round-off of 0 there.
        """
        sign = 1 if rising else -1
        for probes in range(_MOST_PROBES):
            f = {s: sign * function(self.points[s]) for s in sorted(self.points)}
            low, high = next(
                pair for pair in itertools.pairwise(f) if f[pair[1]] > 0 or pair[1] == self.length
            )
            share = np.clip(f[low] / (f[low] - f[high]), 0, 1) if f[low] < f[high] else 0.5
            s = float(low + share * (high - low))
            if high - low <= 3 * reach:
                return low, high, s
            if others := [other for other in f if other not in (low, high)]:
                third = min(others, key=lambda other: abs(other - s))
                s = _parabola_zero(f, low, high, third, s)
            if probes > 4 and probes % 2:
                s = (low + high) / 2
            s += reach if high - s > s - low else -reach
            self.points[s] = self.corrected(s)
        raise Rejected("a special point could not be located")


def _parabola_zero(f: dict[float, float], low: float, high: float, third: float, s: float) -> float:
    """The zero between ``low`` and ``high`` of the parabola through three values, or else s."""
    slope = (f[high] - f[low]) / (high - low)
    bend = ((f[third] - f[high]) / (third - high) - slope) / (third - low)
    zeros = np.roots([bend, slope - bend * (high - low), f[low]]) + low
    return next((float(z.real) for z in zeros if z.imag == 0 and low < z.real < high), s)
