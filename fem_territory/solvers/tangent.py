"""Chebyshev polynomials of A = M⁻¹ J for P1 elements without taxis, with no matrix stored.

On a 2D mesh, one solve with LU factors costs as much as some hundreds of products with A. So
where the spectrum is not too wide, polynomials in A make both the quicker preconditioner and the
quicker filter for eigenvalues, in memory proportional to the number of unknowns.
"""

import functools
import math
from collections.abc import Callable

import numpy as np

from fem_territory.fem.lumped import LumpedEquations
from fem_territory.fem.problem import Problem
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import largest
from fem_territory.solvers.scales import Couplings

_FEWEST_UNKNOWNS = 5000  # Below this, factors are ready before the kernel has loaded.


def _may_pay(problem: Problem) -> bool:
    if problem.equations.coefficients.taxis:  # Its eigenvalues may lie far from the real axis.
        return False
    space = problem.space
    large = space.global_size * problem.equations.slots >= _FEWEST_UNKNOWNS
    return large and space.dimension == 2 and isinstance(problem.equations, LumpedEquations)


def _depth(problem: Problem, local: Couplings) -> float:
    """ρ, such that no eigenvalue lies left of −ρ."""
    assert isinstance(problem.equations, LumpedEquations)
    stencil = problem.equations.stencil
    leak = float(largest(problem.comm, stencil.leak.max(initial=0.0)))
    return 1.02 * (stencil.radius + leak + max(-local.left, 0.0))


def polynomials_pay(problem: Problem, local: Couplings) -> bool:
    """Whether to prefer them to LU. Their degree goes as √(ρ/frequency), LU's cost as √nodes."""
    if not _may_pay(problem):
        return False
    return _depth(problem, local) / local.frequency < 2 * problem.space.global_size


def load_kernel(problem: Problem) -> None:
    """Compile or load the kernel now, if it may be needed, so that it is not timed."""
    if _may_pay(problem):
        _kernel(problem.equations.slots)


@functools.cache
def _kernel(fields: int) -> Callable[..., None]:
    import numba

    def recur(starts, columns, coupling, factor, parts, zones, rivalry, v, out, source, a, b, c, d):  # type: ignore[no-untyped-def]
        """out = a A v + b v + c out + d source."""
        shared, mutual = coupling.shape[1] == 1, rivalry.size == 0
        change = np.empty(fields)
        for i in range(len(parts)):
            change[:] = 0.0
            for e in range(starts[i], starts[i + 1]):
                j = np.uint32(columns[e])
                if shared:
                    link = coupling[e, 0]
                    for k in range(fields):
                        change[k] += link * v[j, k]
                else:
                    for k in range(fields):
                        change[k] += coupling[e, k] * v[j, k]
            packs = eaten = 0.0
            for k in range(1, fields):
                packs += v[i, k]
                eaten += parts[i, 1, k] * v[i, k]
            for k in range(fields):
                change[k] = factor[k] * change[k] + parts[i, 0, k] * v[i, k]
                change[k] += parts[i, 2, k] * v[i, 0]
            change[0] -= eaten
            if mutual:
                for k in range(fields):
                    change[k] -= parts[i, 3, k] * (packs - v[i, k])
            else:
                zone = zones[i] if len(zones) else 0
                for k in range(1, fields):
                    rivals = 0.0
                    for rival in range(1, fields):
                        rivals += rivalry[zone, k - 1, rival - 1] * v[i, rival]
                    change[k] -= parts[i, 3, k] * rivals
            for k in range(fields):
                change[k] = a * change[k] + b * v[i, k] + c * out[i, k]
            if d != 0:
                for k in range(fields):
                    change[k] += d * source[i, k]
            for k in range(fields):
                out[i, k] = change[k]

    # Numba numbers the files of one name without a lock, so two runs could swap their kernels.
    recur.__qualname__ += f"_{fields}"
    table, stack = "f8[:, ::1]", "f8[:, :, ::1]"
    arrays = ["i8[::1]", "i4[::1]", table, "f8[::1]", stack, "i4[::1]", stack, *[table] * 3]
    signature = f"void({', '.join([*arrays, *['f8'] * 4])})"
    try:
        return numba.njit(signature, cache=True, fastmath=True)(recur)
    except RuntimeError:  # No folder can hold the cache.
        return numba.njit(signature, fastmath=True)(recur)


class Tangent:
    """A at one state, acting on the densities that are not held at 0.

    The polynomials are T_m(x(λ)), where x takes [−ρ, −cut] to [−1, 1]. To the right of −cut they
    grow as exp(2 m √((λ + cut)/ρ)).
    """

    def __init__(self, problem: Problem, local: Couplings, cut: float) -> None:
        equations = problem.equations
        assert isinstance(equations, LumpedEquations)
        stencil, rates = equations.stencil, equations.coefficients.rates
        self._equations, self._recur = equations, _kernel(equations.slots)
        self._buffers = equations.buffer().array, equations.buffer().array
        held = equations.coefficients.held
        self._held = None if held is None else np.nonzero(held)
        depth = max(_depth(problem, local), 2 * cut)
        self._centre, self._half = -(depth + cut) / 2, (depth - cut) / 2

        coupling = stencil.coupling[:, None] if stencil.coupling.ndim == 1 else stencil.coupling
        outflow = np.column_stack([stencil.row_sums(c) for c in coupling.T[: equations.slots]])
        leak = stencil.leak[:, np.minimum(np.arange(equations.slots), 1)]
        matrix = isinstance(rates.rivalry, np.ndarray)
        parts = np.zeros((len(local.own), 4, equations.slots))
        parts[:, 0] = local.own - stencil.factor * outflow - leak
        parts[:, 1, 1:], parts[:, 2, 1:] = local.eaten, local.fed
        parts[:, 3, 1:] = local.threat * (1.0 if matrix else rates.rivalry)
        parts[np.abs(parts) < 1e-100] = 0.0  # Subnormal products are slow.
        rivalry = np.array(rates.rivalry if matrix else (), order="C", ndmin=3)
        zones = np.empty(0, np.int32) if rates.zones is None else rates.zones
        self._model = (
            *(stencil.starts.astype(np.int64), stencil.columns),
            *(np.ascontiguousarray(coupling), stencil.factor.astype(np.float64), parts),
            *(zones, rivalry),
        )

    def _step(self, v: Floats, out: Floats, source: Floats, *weights: float) -> None:
        self._equations.stencil.halo.fill(v)
        self._recur(*self._model, v, out, source, *weights)
        if self._held is not None:
            out[self._held] = 0.0

    def _load(self, values: Floats) -> tuple[Floats, Floats]:
        """A buffer with the values, and one of zeros."""
        first, second = self._buffers
        first[: len(values), : values.shape[1]], second[:] = values, 0.0
        if self._held is not None:
            first[self._held] = 0.0
        return first, second

    def _owned(self, buffer: Floats) -> Floats:
        return buffer[: self._equations.space.size, : self._equations.slots].copy()

    def times(self, values: Floats) -> Floats:
        """A v."""
        v, out = self._load(values)
        self._step(v, out, v, 1.0, 0.0, 0.0, 0.0)
        return self._owned(out)

    def angle(self, value: float) -> float:
        """θ, such that T_m = cosh(m θ) at a real eigenvalue; 0 left of −cut."""
        return math.acosh(max(1.0, (value - self._centre) / self._half))

    def eigenvalue(self, angle: np.ndarray) -> np.ndarray:
        """The inverse of `angle`, also for complex values."""
        return self._centre + self._half * np.cosh(angle)

    def chebyshev(self, values: Floats, degree: int) -> Floats:
        """T_m v."""
        a, b = 2 / self._half, -2 * self._centre / self._half
        older, last = self._load(values)
        self._step(older, last, older, a / 2, b / 2, 0.0, 0.0)
        for _ in range(degree - 1):
            self._step(last, older, last, a, b, -1.0, 0.0)
            older, last = last, older
        return self._owned(last)

    def inverse(self, values: Floats, shift: float, degree: int) -> Floats:
        """(1 − T_m / T_m(shift)) (shift − A)⁻¹ v, which is a polynomial too."""
        a, b, angle = 2 / self._half, -2 * self._centre / self._half, self.angle(shift)
        source = np.ascontiguousarray(values)
        last, older = self._load(values / self._half)
        for k in range(1, degree):
            self._step(last, older, source, a, b, -1.0, a * math.cosh(k * angle))
            older, last = last, older
        return self._owned(last) / math.cosh(degree * angle)
