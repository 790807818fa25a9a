"""The most likely rates.

The optimiser is the bounded Newton method of PETSc's TAO, with a trust region. Its Hessian is
Fisher's information, corrected by the last step. Every rank runs the same small problem.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from fem_territory.model.scent import AVOIDANCE, PREFERENCES
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import SolverError
from fem_territory.solvers.linear import destroying
from fem_territory.solvers.ranges.equilibrium import NoState
from fem_territory.solvers.ranges.likelihood import Likelihood, Point

_GAIN = 1e-8  # In the log likelihood of one fix. The search ends once a step promises less.
_STALLED = 1e-6
_RIDGE = 1e-10  # Keeps a rate still once it has ceased to matter.
_STEPS = 80
FARTHEST = 30.0
_SHARP = 0.6  # Where the mesh takes this share off avoidance, more of it changes next to nothing.
_DIFFERENCE = 1e-3
_OPTIONS = {
    **{"tao_bnk_init_type": "constant", "tao_trust0": 1.0, "tao_bnk_max_radius": 2.0},
    **{"tao_bnk_pc_type": "none", "tao_bnk_ksp_rtol": 1e-12},
    **{"tao_gatol": 0.0, "tao_grtol": 0.0, "tao_max_it": _STEPS},
}


class NoMaximum(SolverError):
    """The optimiser did not converge."""


@dataclass(frozen=True, eq=False)
class Scale:
    """Coordinates y in which a step of 1 changes log u by about 1.

    Each rate is its unit × y. Avoidance, whose effect levels off, is its unit × (exp y − 1).
    """

    units: Floats

    def place(self, rates: Floats) -> Floats:
        place = rates / self.units
        place[AVOIDANCE] = np.log1p(place[AVOIDANCE])
        return place

    def rates(self, place: Floats) -> Floats:
        rates = place.copy()
        rates[: PREFERENCES.start] = rates[: PREFERENCES.start].clip(0)
        rates[AVOIDANCE] = np.expm1(rates[AVOIDANCE])
        return rates * self.units

    def stretch(self, rates: Floats) -> Floats:
        """The derivative of each rate by its y."""
        return self.units + rates * (np.arange(len(rates)) == AVOIDANCE)


class Search:
    """On one likelihood. Gradients and curvatures are by the y of ``scale``. Collective."""

    def __init__(self, likelihood: Likelihood, scale: Scale, tick: Callable[[], object]) -> None:
        self.likelihood, self.scale, self._tick = likelihood, scale, tick

    def at(self, rates: Floats, near: Point | None) -> Point:
        self._tick()
        return self.likelihood.at(rates, near)

    def at_place(self, place: Floats, near: Point) -> Point:
        return self.at(self.scale.rates(place), near)

    def gradient(self, point: Point, free: Sequence[int]) -> Floats:
        return point.gradient(free) * self.scale.stretch(point.rates)[free]

    def information(self, point: Point, free: Sequence[int]) -> Floats:
        stretch = self.scale.stretch(point.rates)[free]
        return point.information(free) * np.outer(stretch, stretch) + _RIDGE * np.eye(len(free))

    def is_sharp(self, point: Point) -> bool:
        """Whether avoidance is as good as infinite, on this mesh."""
        place = float(self.scale.place(point.rates)[AVOIDANCE])
        return point.blurred > _SHARP or place > FARTHEST - 1

    def promise(self, point: Point, free: Sequence[int]) -> float:
        """What a Newton step would gain, in the rates that are not pressed against a bound."""
        if not free:
            return 0.0
        gradient = self.gradient(point, free)
        loose = (point.rates[free] > 0) | (gradient > 0) | (np.array(free) >= PREFERENCES.start)
        loose &= ~((np.array(free) == AVOIDANCE) & (gradient > 0) & self.is_sharp(point))
        step = np.linalg.solve(self.information(point, free)[np.ix_(loose, loose)], gradient[loose])
        return float(gradient[loose] @ step / 2)

    def maximise(self, start: Point, free: Sequence[int], gain: float = _GAIN) -> Point:
        """The other rates stay as they are at ``start``.

        Raises:
            NoMaximum: if it does not converge.
        """
        if self.promise(start, free) < gain:
            return start
        best = before = start
        origin, size = self.scale.place(start.rates), len(free)
        known = {origin[free].tobytes(): start}

        def point(y: PETSc.Vec) -> Point:
            if (found := known.get(y.array_r.tobytes())) is None:
                place = origin.copy()
                place[free] = y.array_r
                found = self.at_place(place, best)
                for key in [key for key, other in known.items() if other is not best]:
                    del known[key]
                known[y.array_r.tobytes()] = found
            return found

        def objective(_: PETSc.TAO, y: PETSc.Vec) -> float:
            try:
                if AVOIDANCE in free:
                    self.likelihood.equilibrium.marks(point(y).steady)
                return start.value - point(y).value
            except NoState:
                return 1e6

        def gradient(_: PETSc.TAO, y: PETSc.Vec, out: PETSc.Vec) -> None:
            nonlocal best, before
            if (found := point(y)) is not best:
                best, before = found, best
            out.array[:] = -self.gradient(best, free)

        def hessian(_: PETSc.TAO, __: PETSc.Vec, out: PETSc.Mat, ___: PETSc.Mat) -> None:
            out[:, :] = self._corrected(best, before, free)
            out.assemble()

        def has_converged(tao: PETSc.TAO) -> None:
            if self.promise(best, free) < gain:
                tao.setConvergedReason(PETSc.TAO.ConvergedReason.CONVERGED_USER)

        tao = PETSc.TAO().create(PETSc.COMM_SELF)
        matrix = PETSc.Mat().createDense((size, size), comm=PETSc.COMM_SELF)
        least = np.where(np.array(free) < PREFERENCES.start, 0.0, PETSc.NINFINITY)
        most = np.where(np.array(free) == AVOIDANCE, FARTHEST, PETSc.INFINITY)
        y, low, high = (
            PETSc.Vec().createWithArray(values, comm=PETSc.COMM_SELF)
            for values in (origin[free], least, most)
        )
        with destroying(tao, matrix, y, low, high):
            matrix.setUp()
            tao.setOptionsPrefix("fem_territory_fit_")
            options = PETSc.Options("fem_territory_fit_")
            for key, value in _OPTIONS.items():
                options[key] = value
            tao.setType("bntr")
            tao.setFromOptions()
            tao.setVariableBounds(low, high)
            tao.setObjective(objective)
            tao.setGradient(gradient)
            tao.setHessian(hessian, matrix)
            tao.setConvergenceTest(has_converged)
            tao.solve(y)
        if not self.promise(best, free) < max(gain, _STALLED):
            raise NoMaximum(
                "the fit did not converge; lower domain.mesh_size, check the dens and any far "
                "fixes, or leave out a covariate"
            )
        return best

    def _corrected(self, point: Point, before: Point, free: Sequence[int]) -> Floats:
        """Without avoidance the information is the Hessian. With it, BFGS makes up for some."""
        matrix = self.information(point, free)
        step = (self.scale.place(point.rates) - self.scale.place(before.rates))[free]
        fall = self.gradient(before, free) - self.gradient(point, free)
        expected = matrix @ step
        near = 0 < step @ expected < 0.01
        if point.rates[AVOIDANCE] and near and step @ fall > 0.1 * step @ expected:
            matrix += np.outer(fall, fall) / (step @ fall)
            matrix -= np.outer(expected, expected) / (step @ expected)
        return matrix

    def curvature(self, point: Point, free: Sequence[int]) -> Floats:
        """The observed information, by differences of the gradient; Fisher's at a bound."""
        expected, place = self.information(point, free), self.scale.place(point.rates)
        if not point.rates[: PREFERENCES.start].all() or self.is_sharp(point):
            return expected
        moved = (
            self.at_place(place + _DIFFERENCE * row, point) for row in np.eye(len(place))[free]
        )
        falls = np.array([self.gradient(point, free) - self.gradient(one, free) for one in moved])
        found = (falls + falls.T) / (2 * _DIFFERENCE) + _RIDGE * np.eye(len(free))
        return found if np.linalg.eigvalsh(found)[0] > 0 else expected
