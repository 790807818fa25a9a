"""The branches that leave a branch point, and which of them are images of one another.

Each half of a branch is represented by its point at a fixed distance from the branch point. Those
of one symmetry class have the same moments there, once the packs are sorted.
"""

import contextlib
from collections.abc import Iterator

import numpy as np

from fem_territory.model import Floats
from fem_territory.parallel import from_root
from fem_territory.solvers.continuation.curve import Curve, Point, Rejected
from fem_territory.solvers.continuation.symmetry import symmetric_directions

_RADIUS, _WIDEST_RADIUS = 0.03, 0.2
_ALIKE = 0.02


class Fork:
    """A branch point, with the half-branches at it that have been seen.

    ``spread`` is the range in σ over which the mesh has split the point. Branches are picked up
    well beyond the amplitude √spread, within which the mesh shapes them.
    """

    def __init__(self, curve: Curve, centre: Point, spread: float) -> None:
        self._curve, self._centre = curve, centre
        self._radius = float(np.clip(15 * np.sqrt(spread), _RADIUS, _WIDEST_RADIUS))
        self._seen: list[Floats] = []

    def mark(self, centre: Point, direction: Floats) -> None:
        """Count as seen the half-branch that leaves ``centre``, this point or an image of it."""
        if (found := self._leave(centre, direction)) is not None:
            self._seen.append(self._moments(centre, found))

    def new_halves(self, multiplicity: int, turning: bool) -> Iterator[Point]:
        """The first point of a half-branch of each class that has not been seen by then."""
        for direction in self._directions(multiplicity, turning):
            for sign in (1, -1):
                found = self._leave(self._centre, sign * direction)
                if found is None:
                    continue
                moments = self._moments(self._centre, found)
                if all(np.abs(moments - seen).max() > _ALIKE for seen in self._seen):
                    self._seen.append(moments)
                    yield found

    def _directions(self, multiplicity: int, turning: bool) -> Iterator[Floats]:
        curve, centre, space = self._curve, self._centre, self._curve.problem.space
        if turning:
            yield curve.along_sigma()
            if multiplicity == 1:
                return
        curve.examine(centre, least=centre.unstable + multiplicity)
        modes = centre.modes[np.argsort(np.abs(centre.values))[:multiplicity]]
        centre.modes = centre.modes[:0].copy()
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
