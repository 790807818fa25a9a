"""The branches that leave a branch point, and which of them are images of one another.

Each half of a branch is represented by its point at a fixed distance from the branch point. Those
of one symmetry class have the same moments there, once the packs are sorted.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import from_root
from fem_territory.solvers.continuation.crossings import SAME, find_crossings
from fem_territory.solvers.continuation.curve import Curve, Point, Rejected
from fem_territory.solvers.continuation.grazing import matched
from fem_territory.solvers.continuation.symmetry import symmetric_directions

RADIUS, _WIDEST_RADIUS = 0.03, 0.2
_NEAREST = 0.002
_ALIKE = 0.02


class Fork:
    """A branch point, with the half-branches at it that have been seen.

    ``spread`` is the range in σ over which the mesh has split the point. Branches are picked up
    well beyond the amplitude √spread, within which the mesh shapes them.
    """

    def __init__(self, curve: Curve, centre: Point, spread: float) -> None:
        self._curve, self._centre = curve, centre
        self._radius = float(np.clip(15 * np.sqrt(spread), RADIUS, _WIDEST_RADIUS))
        self._seen: list[Floats] = []

    def mark(self, centre: Point, direction: Floats) -> None:
        """Count as seen the half-branch that leaves ``centre``, this point or an image of it."""
        if (found := self._leave(centre, direction)) is not None:
            self._seen.append(self._moments(centre, found))

    def new_halves(self, multiplicity: int, turning: bool) -> Iterator[Point]:
        """The first point of a half-branch of each class that has not been seen by then."""
        least = self._centre.unstable + multiplicity
        self._centre = self._curve.examine(self._centre.bare(), self._centre.unstable, least)
        for direction in self._directions(multiplicity, turning):
            for sign in (1, -1):
                found = self._leave(self._centre, sign * direction)
                if found is None:
                    continue
                moments = self._moments(self._centre, found)
                if all(np.abs(moments - seen).max() > _ALIKE for seen in self._seen):
                    self._seen.append(moments)
                    yield found

    def first_point(self, outer: Point, multiplicity: int, blur: float) -> tuple[Point, bool]:
        """Where to take up a half-branch so as to skip no special point, and whether it does.

        If the mesh has blurred the branch point, it also decides what the eigenvalues that are 0
        there do nearby. Then only the others count.
        """
        curve, centre = self._curve, self._centre
        point = curve.examine(outer, least=centre.unstable)
        if blur <= SAME and (inner := self._nearer(outer, _NEAREST)):
            try:
                point = inner if find_crossings(curve, None, inner, outer, multiplicity) else outer
            except Rejected:
                point = inner
        while not self._keeps_signs(centre, point, multiplicity):
            distance = curve.norm(centre, point.x - centre.x) / 2
            if distance < _NEAREST or not (inner := self._nearer(point, distance)):
                return point, False
            point = inner
        return point, True

    def _keeps_signs(self, centre: Point, point: Point, multiplicity: int) -> bool:
        """Whether the eigenvalues that are not 0 at the centre are on the same side at a point."""
        others = np.argsort(np.abs(centre.values))[multiplicity:]
        here, there = centre.values[others].real, matched(self._curve, centre, point)[others].real
        flipped = (np.abs(here) > centre.neutral) & (np.sign(here) * there < -point.neutral)
        least, most = np.sum(here > centre.neutral), np.sum(here >= -centre.neutral) + multiplicity
        counted = least <= point.growing + point.undecided and point.growing <= most
        return bool(counted and not flipped.any())

    def _nearer(self, outer: Point, distance: float) -> Point | None:
        """The examined point of the same half-branch at about a distance from the centre."""
        curve, centre = self._curve, self._centre
        offset = outer.x - centre.x
        length = curve.norm(centre, offset)
        # The parabola from the centre that arrives along the tangent.
        t, slope = distance / length, outer.tangent / curve.dot(centre, outer.tangent, offset)
        start = 2 * offset - slope * length**2
        guess = centre.x + t * start + t**2 * (offset - start)
        with contextlib.suppress(Rejected):
            found = curve.correct(centre, guess, start / curve.norm(centre, start))
            inside = 0 < found.sigma < curve.parameter.end
            if inside and curve.norm(centre, found.x - guess) < 0.2 * distance:
                return curve.examine(found, outer.unstable)
        return None

    def _directions(self, multiplicity: int, turning: bool) -> Iterator[Floats]:
        curve, centre, space = self._curve, self._centre, self._curve.problem.space
        if turning:
            yield curve.along_sigma()
            if multiplicity == 1:
                return
        modes = centre.modes[np.argsort(np.abs(centre.values))[:multiplicity]]
        basis = curve.orthonormal(centre, np.concatenate([modes.real, modes.imag]))[:multiplicity]
        shaped = basis.real.reshape(len(basis), space.size, len(centre.scales)) / centre.scales
        whole, shares = space.gather(shaped.swapaxes(0, 1)), space.gather(curve.shares)

        def choose() -> list[Floats]:
            assert whole is not None and shares is not None
            return symmetric_directions(whole.swapaxes(0, 1), shares)

        for coefficients in from_root(curve.comm, choose):
            direction = np.append(coefficients @ basis, 0.0)
            if not turning:
                direction -= curve.dot(centre, direction, centre.tangent) * centre.tangent
            if curve.norm(centre, direction) > 1e-3:
                yield direction

    def _leave(self, centre: Point, direction: Floats) -> Point | None:
        """The point at the radius, on the branch that crosses a plane across ``direction``."""
        curve, radius = self._curve, self._radius
        normal = direction / curve.norm(centre, direction)
        # A branch at a slant to the direction, or much bent, needs the plane nearer.
        for reach in (radius, radius / 4, radius / 16):
            with contextlib.suppress(Rejected):
                found = curve.correct(centre, centre.x + reach * normal, normal, iterations=16)
                for _ in range(8):
                    distance = curve.norm(centre, found.x - centre.x)
                    if abs(distance - radius) < 1e-3 * radius:
                        return found
                    if distance > 4 * radius:
                        break
                    move = np.clip(radius - distance, -distance / 2, distance)
                    found = curve.correct(centre, found.x + move * found.tangent, found.tangent)
        return None

    def _moments(self, centre: Point, point: Point) -> Floats:
        curve, offset = self._curve, (point.x - centre.x) / self._radius
        change, base = curve.fields(offset) / centre.scales, curve.fields(centre.x) / centre.scales
        first, second, third, fourth = (curve.means(change**power) for power in (1, 2, 3, 4))
        moments = np.array([first, second**0.5, third, fourth**0.25, curve.means(change * base)])
        moments[:, 1:].sort(axis=1)
        return np.append(moments, offset[-1])
