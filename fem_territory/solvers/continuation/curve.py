"""The curve R(y, σ) = 0: lengths along it, and Newton's method onto it.

A place x is one flat array: this rank's densities y and then σ, which every rank holds. Lengths
are free of units and of the mesh,

    |dx|² = dσ² + Σ_k mean(dy_k²) / s_k²,

where s_k is the root-mean-square density of the prey or, for all packs alike, of the largest pack.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy.sparse
from numpy.typing import NDArray
from petsc4py import PETSc

from fem_territory.fem.capacity import TooLarge
from fem_territory.fem.problem import Problem
from fem_territory.model.scales import Scales, scales_of
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError, SolverError
from fem_territory.runtime.parallel import summed, unbounded
from fem_territory.solvers.continuation.parameter import Parameter
from fem_territory.solvers.linear import applied, direct_solver
from fem_territory.solvers.scales import allowed_undershoot, typical_rate
from fem_territory.solvers.stability.spectrum import Spectrum, rightmost

type Complexes = NDArray[np.complex128]
type Pencil = tuple[scipy.sparse.csr_array, scipy.sparse.csr_array]

_DIFFERENCE = 1e-4  # In σ, for ∂R/∂σ. Its error turns tangents slightly, and moves no state.
_NEUTRAL = 1e-7  # Of the slowest field's rate. Slower modes count as neither growing nor decaying.
_NOISE = 1e-12  # Of the fastest field's rate.
_NEGATIVE, _TRACE = 1e-7, 1e-9  # Of a field's scale.
_SAME_SCALES = 0.3  # In σ. Probing the terms anew would take as long as a small problem's step.
_SPARE_MODES = 3


class Rejected(Exception):
    """A step cannot be trusted, for the reason given. A shorter one may do."""


@dataclass(eq=False)
class Point:
    """A steady state on the curve.

    Attributes:
        tangent: of unit length, pointing onwards.
        scales: s_k of each field.
        rates: how fast each field turns over: the prey's growth, or a pack's births or deaths.
        metric: the weight of each entry of x in a squared length.
        values, modes: the rightmost eigenvalues and their flat modes, once `Curve.examine` ran.
        neutral: the size of a real part that has no certain sign.
        unstable: how many eigenvalues are on the right.
        pencil: J and M on rank 0, once `Curve.examine` ran.
        patterns: on rank 0, those of the reduced Jacobian of the step that led here.
    """

    x: Floats
    tangent: Floats
    scales: Floats
    rates: Floats
    metric: Floats
    values: Complexes = field(default_factory=lambda: np.empty(0, complex))
    modes: Complexes = field(default_factory=lambda: np.empty((0, 0), complex))
    neutral: float = 0.0
    unstable: int = 0
    pencil: Pencil | None = None
    patterns: Floats | None = None

    @property
    def sigma(self) -> float:
        return float(self.x[-1])

    def bare(self) -> "Point":
        """A copy to keep, without what takes much room."""
        return replace(self, modes=self.modes[:0].copy(), pencil=None, patterns=None)

    @property
    def growing(self) -> int:
        """How many eigenvalues are certainly on the right."""
        return int(np.sum(self.values.real > self.neutral))

    @property
    def undecided(self) -> int:
        """How many have no sign."""
        return int(np.sum(np.abs(self.values.real) <= self.neutral))


class Curve:
    """Every method is collective. Call `close` when done."""

    def __init__(self, problem: Problem, parameter: Parameter) -> None:
        self.problem, self.parameter, self.comm = problem, parameter, problem.comm
        self._sigma, self._probed, self._natural = 0.0, np.inf, np.zeros(2)
        volumes = problem.equations.volumes
        self.shares: Floats = volumes / summed(self.comm, volumes.sum())
        """Each node's share of the region, which stretching leaves alone."""
        self._least_scales = self._natural_scales() / 1000
        self._solver: PETSc.KSP | None = None

    def close(self) -> None:
        if self._solver is not None:
            self._solver.destroy()

    def move(self, sigma: float) -> None:
        """Give the problem the parameter's value at σ."""
        if sigma != self._sigma:
            self.problem.update(self.parameter.scenario(float(sigma)))
            self._sigma = sigma

    def fields(self, x: Floats) -> Floats:
        """The densities in a place or a direction, as a view."""
        return x[:-1].reshape(-1, self.problem.fields)

    def means(self, values: Floats) -> Floats:
        """The mean over the region of each column."""
        return summed(self.comm, self.shares @ values)

    def dot(self, at: Point, first: Floats, second: Floats) -> float:
        return float(summed(self.comm, at.metric @ (first * second)))

    def norm(self, at: Point, direction: Floats) -> float:
        return float(np.sqrt(self.dot(at, direction, direction)))

    def _natural_scales(self) -> Floats:
        """Of prey and of packs, for when they vanish: with the paper's terms, about l/p and r/p."""
        if abs(self._sigma - self._probed) > _SAME_SCALES:
            scales, self._probed = self._typical(), self._sigma
            packs = min(scales.alone[scales.alone > 0], default=0.0)
            self._natural = np.array([scales.telling[0], packs])
        return self._natural

    def _typical(self) -> Scales:
        return scales_of(self.problem.equations.coefficients.rates, self.comm.allgather)

    def _rates(self, y: Floats) -> Floats:
        rates, fastest = self.problem.equations.coefficients.rates, typical_rate(self.problem)
        births = self.means(np.abs(y[:, :1] * rates.at_state(y, "pack_growth/u")[0]))
        each = np.fmax(self._typical().paces, np.append(0.0, births))
        return np.where(each > 0, np.maximum(each, _NOISE * fastest), fastest)

    def point(self, x: Floats, heading: Floats) -> Point:
        """A place that is known to be on the curve, with the direction of its tangent."""
        self.move(x[-1])
        sizes = np.sqrt(self.means(self.fields(x) ** 2))
        least = np.maximum(self._natural_scales() / 10, self._least_scales)
        prey, packs = np.maximum([sizes[0], sizes[1:].max()], least)
        scales = np.array([prey or 1.0] + [packs or 1.0] * (len(sizes) - 1))
        metric = np.append(np.outer(self.shares, scales**-2), 1 / self.comm.size)
        point = Point(x, heading, scales, self._rates(self.fields(x)), metric)
        point.tangent = heading / self.norm(point, heading)
        return point

    def along_sigma(self) -> Floats:
        return np.append(np.zeros(self.shares.size * self.problem.fields), 1.0)

    def correct(
        self, near: Point, guess: Floats, normal: Floats | None, iterations: int = 8
    ) -> Point:
        """The point in the plane through ``guess`` across ``normal``, or else at the guess's σ.

        Its tangent points the way of ``normal``, or else of ``near``'s. Each iteration solves
        J a = −R and J b = −∂R/∂σ with one factorisation, and steps by (a, 0) + (b, 1) dσ.
        """
        x, previous = guess.copy(), np.inf
        for count in range(iterations):
            absent = self._clear_traces(near, x)
            step, tangent, residual = self._newton_parts(near, x, absent)
            if normal is not None:
                if (across := self.dot(near, normal, tangent)) == 0:
                    break
                step -= tangent * self.dot(near, normal, step) / across
            size = self.norm(near, step)
            # Beside a branch point a step is mostly round-off, which would break the symmetry.
            if size < 1e-8 or (count > 0 and self._is_round_off(near, residual, x)):
                heading = near.tangent if normal is None else normal
                onwards = self.dot(near, heading, tangent) >= 0
                x += step if size < 1e-8 else 0.0
                self.fields(tangent)[:, self._clear_traces(near, x)] = 0.0
                return self.point(x, tangent if onwards else -tangent)
            if not size < min(2 * previous, 1.0):
                break
            x, previous = x + step, size
        raise Rejected("Newton's method did not converge")

    def _pace(self, near: Point, change: Floats) -> float:
        """The size of a rate of change, with each field's against its own rate."""
        return self.norm(near, np.append(change / near.rates, 0.0))

    def _is_round_off(self, near: Point, residual: float, x: Floats) -> bool:
        if not 1e-11 <= residual < 1e-8:
            return residual < 1e-11
        equations, y = self.problem.equations, self.fields(x)
        noise = np.random.default_rng(self.comm.rank).choice([-1e-15, 1e-15], y.shape)
        change = equations.residual(y * (1 + noise)) - equations.residual(y)
        return residual < self._pace(near, change / equations.volumes[:, None])

    def _clear_traces(self, near: Point, x: Floats) -> NDArray[np.bool_]:
        """Set to 0 the fields that are only round-off, and say which they are."""
        absent = self.problem.peaks(self.fields(x)) < _TRACE * near.scales
        self.fields(x)[:, absent] = 0.0
        return absent

    def _newton_parts(
        self, near: Point, x: Floats, absent: NDArray[np.bool_]
    ) -> tuple[Floats, Floats, float]:
        """(a, 0), (b, 1) and the size of the residual."""
        equations, y, sigma = self.problem.equations, self.fields(x), x[-1]
        difference = _DIFFERENCE if sigma < self.parameter.end / 2 else -_DIFFERENCE
        try:
            self.move(sigma + difference)
            beside = equations.residual(y) / equations.volumes[:, None]
            self.move(sigma)
        except InputError as error:
            raise Rejected(str(error).partition(";")[0]) from None
        volumes = equations.volumes[:, None]
        change = equations.residual(y) / volumes
        matrix = equations.jacobian(y)
        # The shift keeps round-off from moving the state along a neutral mode.
        given = equations.vector(-_NEUTRAL * near.rates.min() * volumes * np.ones(y.shape))
        matrix.setDiagonal(given, PETSc.InsertMode.ADD_VALUES)
        solver = self._solver_of(matrix)
        found, parts, solved = equations.vector(), [], True
        for last, source in enumerate([change, (beside - change) / difference]):
            given.array[:] = (-volumes * source).ravel()
            solver.solve(given, found)
            solved &= solver.getConvergedReason() > 0
            part = equations.array(found)
            part[:, absent] = 0.0
            parts.append(np.append(part, float(last)))
        given.destroy()
        found.destroy()
        if not solved:
            raise Rejected("the Jacobian could not be factorised")
        return parts[0], parts[1], self._pace(near, change)

    def _solver_of(self, matrix: PETSc.Mat) -> PETSc.KSP:
        """The equations make a new matrix when a kind of taxis first sets in."""
        if self._solver is None or self._solver.getOperators()[0] != matrix:
            self.close()
            self._solver = direct_solver(matrix)
        return self._solver

    def pencil(self, point: Point) -> Pencil | None:
        """J and M, on rank 0."""
        self.move(point.sigma)
        equations, wholes = self.problem.equations, []
        for matrix in (equations.jacobian(self.fields(point.x)), equations.mass):
            starts, columns, values = matrix.getValuesCSR()
            own = scipy.sparse.csr_array(
                (values, columns, starts), (len(starts) - 1, matrix.size[1])
            )
            parts = unbounded(self.comm).gather(own) if self.comm.size > 1 else None
            wholes.append(scipy.sparse.vstack(parts, format="csr") if parts else own)
        return (wholes[0], wholes[1]) if self.comm.rank == 0 else None

    def examine(self, point: Point, before: int = 0, least: int = 0) -> Point:
        """Find the eigenvalues. ``before`` were unstable, and neutral ones keep their side."""
        self.move(point.sigma)
        point.pencil = self.pencil(point)
        wanted = max(before, least) + _SPARE_MODES
        for count in (wanted, wanted + self.problem.fields, wanted + 4 * self.problem.fields):
            try:
                spectrum = rightmost(self.problem, self.fields(point.x), count)
            except TooLarge:
                raise
            except SolverError as error:
                raise Rejected(str(error).partition(";")[0]) from None
            point.values = spectrum.values
            point.modes = spectrum.modes.reshape(len(spectrum.values), point.x.size - 1)
            point.neutral = self._neutral(point, spectrum)
            if len(point.values) < count or point.values[-1].real < -point.neutral:
                break
        point.unstable = int(np.clip(before, point.growing, point.growing + point.undecided))
        return point

    def examine_after(self, earlier: Point, point: Point) -> Point:
        """`examine`, such that an eigenvalue which stays neutral takes no other's place."""
        self.examine(point, earlier.unstable, earlier.growing + earlier.undecided)
        hidden, more = earlier.unstable - earlier.growing, point.undecided - earlier.undecided
        limits = hidden + min(more, 0), hidden + max(more, 0)
        point.unstable = point.growing + int(np.clip(point.unstable - point.growing, *limits))
        return point

    def _neutral(self, point: Point, spectrum: Spectrum) -> float:
        """A spectrum's accuracy may be that of the fastest field. Below it, measure the errors."""
        neutral = max(_NEUTRAL * point.rates.min(), _NOISE * typical_rate(self.problem))
        doubtful = np.abs(point.values.real) <= spectrum.accuracy
        if spectrum.accuracy <= neutral or not doubtful.any():
            return neutral
        equations, errors = self.problem.equations, []
        matrices = equations.jacobian(self.fields(point.x)), equations.mass
        for value, mode in zip(point.values[doubtful], spectrum.modes[doubtful], strict=True):
            pushed, weighed = (
                applied(equations, matrix.mult, mode.real)
                + 1j * applied(equations, matrix.mult, mode.imag)
                for matrix in matrices
            )
            misfit, size = (
                self.norm(point, np.append(np.abs(part) / equations.volumes[:, None], 0.0))
                for part in (pushed - value * weighed, weighed)
            )
            errors.append(misfit / size)
        return max(neutral, min(max(errors), spectrum.accuracy))

    def negative(self, point: Point) -> list[int]:
        """The fields that are below 0 somewhere, by more than the elements' own ripples."""
        problem, y = self.problem, self.fields(point.x)
        allowed = _NEGATIVE * point.scales + allowed_undershoot(problem) * problem.peaks(y)
        return np.flatnonzero(problem.peaks(np.minimum(y, 0.0)) > allowed).tolist()

    def overlaps(self, at: Point, first: Complexes, second: Complexes) -> Complexes:
        """The inner products of two sets of modes."""
        products = (first.conj() * at.metric[:-1]) @ second.T
        real, imaginary = summed(self.comm, [products.real, products.imag])
        return real + 1j * imaginary

    def orthonormal(self, at: Point, modes: Complexes) -> Complexes:
        """A basis of the space that some modes span, its best determined members first."""
        gram = self.overlaps(at, modes, modes)
        sizes, axes = np.linalg.eigh(gram if np.iscomplexobj(modes) else gram.real)
        kept = np.flatnonzero(sizes > 1e-13 * sizes.max())[::-1]
        return self.comm.bcast(axes[:, kept] / np.sqrt(sizes[kept])).T @ modes
