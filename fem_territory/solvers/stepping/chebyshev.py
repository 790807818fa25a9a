"""The explicit path: the second-order Runge-Kutta-Chebyshev method on the compiled kernel.

A step of s stages is stable for step × spectral radius up to about 0.6 s² (Sommeijer, Shampine
and Verwer 1998, J. Comput. Appl. Math. 88). Stages are sums of y and F(y), so states with F = 0
stay fixed, and a field keeps its relative accuracy however small it is.

Inside a rival's territory a pack dies at the rate σ = β Σ a_ij w_j, which for large β would set
the number of stages. There its density only follows what diffuses in. So where σ exceeds a cap
far above 1/step, its rate of change is multiplied by cap/σ. It settles on the same value within
the step, steady states do not move, and the cap goes out of use as the step shrinks.
"""

import copy
import functools
import math
from typing import Self

import numpy as np
from scipy.sparse import csr_array

from fem_territory.fem.kernel import Buffer, Step
from fem_territory.fem.lumped import LumpedEquations
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import largest, summed
from fem_territory.solvers.stepping.method import RARE, Trial

_DAMPING = 0.5
_FEWEST_STAGES = 5  # With fewer, the error is up to 2.5 times what the estimate says.
_MOST_STAGES = 2000  # Round-off within a step grows as the square of this.
_SAFETY = 1.02
_UNCHANGED = 1e-9  # A result that is rescaled by less keeps its rate of change.
_SETTLING = 400.0  # Least cap × step at a tolerance of 1e-3.


@functools.lru_cache(maxsize=256)
def _scheme(stages: int) -> tuple[float, Floats]:
    """The real stability interval, and (μ, ν, μ̃, γ̃, c) for each stage, at t + c step."""
    w0 = 1 + _DAMPING / stages**2
    value, slope, bend = [1.0, w0], [0.0, 1.0], [0.0, 0.0]  # T_j, T_j' and T_j'' at w0.
    for _ in range(2, stages + 1):
        bend.append(4 * slope[-1] + 2 * w0 * bend[-1] - bend[-2])
        slope.append(2 * value[-1] + 2 * w0 * slope[-1] - slope[-2])
        value.append(2 * w0 * value[-1] - value[-2])
    w1 = slope[-1] / bend[-1]
    b = [bend[max(j, 2)] / slope[max(j, 2)] ** 2 for j in range(stages + 1)]
    rows = [(0.0, 0.0, b[1] * w1, 0.0)]
    for j in range(2, stages + 1):
        weight = 2 * w1 * b[j] / b[j - 1]
        rest = -(1 - b[j - 1] * value[j - 1]) * weight
        rows.append((2 * w0 * b[j] / b[j - 1], -b[j] / b[j - 2], weight, rest))
    times = [0.0, rows[0][2], *(w1 * bend[j] / slope[j] for j in range(2, stages))]
    return (1 + w0) / w1, np.column_stack([rows, times])


def stages_for(stiffness: float) -> int:
    """The fewest stages that are stable for step × spectral radius."""
    stages = max(_FEWEST_STAGES, int(math.sqrt(1.5 * stiffness)))
    while _scheme(stages)[0] < stiffness:
        stages += 1 + stages // 100
    return stages


class Chebyshev:
    name = "explicit"
    order = 2
    error_order = 3
    error_constant = 5e-5

    def __init__(self, equations: LumpedEquations, densities: Floats, tolerance: float) -> None:
        self._equations, self._kernel = equations, equations.kernel
        self._settling = _SETTLING * max(1.0, math.sqrt(1e-3 / tolerance))
        self._rare = RARE / math.sqrt(summed(equations.comm, equations.volumes.sum()))
        self._results = [equations.buffer(), equations.buffer()]
        self._table, width = equations.coefficients.layout.zones[1], self._kernel.width
        self._sums, self._scale = (Buffer(rows * len(self._table), width) for rows in (7, 1))
        # Takes the sums of each zone and slot to those of each field.
        places = 7 * width * np.arange(len(self._table))[:, None] + np.arange(equations.slots)
        rows = np.arange(7)[:, None, None]
        fields = equations.coefficients.layout.fields
        pairs = (fields * rows + self._table).ravel(), (width * rows + places).ravel()
        self._by_field = csr_array(
            (np.ones(len(pairs[0])), pairs), (7 * fields, self._sums.array.size)
        )
        self._found = Buffer(1, 5)
        self._begin(densities)

    def _begin(self, densities: Floats) -> None:
        self._start, self._rate = self._equations.buffer(), self._equations.buffer()
        self.evaluations, self._rate_is_known = 0, False
        self.densities[:] = densities
        self._equations.stencil.halo.fill(self._start.array)
        self._run(Step(stages=0))
        self._bounds = self._new_bounds

    def beside(self, densities: Floats) -> Self:
        other = copy.copy(self)
        other._begin(densities)
        return other

    @property
    def densities(self) -> Floats:
        return self._equations.owned(self._start)

    def _stiffness(self, step: float) -> tuple[float, float]:
        """The cap on the death rate from rivals (0 for none), and the spectral radius under it."""
        peaceful, hostility, coupling = self._bounds
        diffusion = self._equations.stencil.radius
        cap = max(diffusion, self._settling / step)
        rivalry = min(hostility, cap) + min(coupling, hostility, cap)
        return (cap if hostility > cap else 0.0), _SAFETY * (diffusion + peaceful + rivalry)

    def stages(self, step: float) -> float:
        """About how many stages it would now take to cover a step, in several if need be."""
        single = math.sqrt(1 + step * self._stiffness(step)[1] / 0.6)
        return single * max(1.0, single / _MOST_STAGES) + 1

    def longest_step(self) -> float:
        return 0.6 * _MOST_STAGES**2 / max(self._stiffness(math.inf)[1], 1e-300)

    def attempt(self, step: float, unit: Floats, time: float = 0.0) -> Trial | None:
        if self._equations.coefficients.seasons:  # The rates may just have jumped.
            self._equations.over(time, step)
            self._equations.stencil.halo.fill(self._start.array)
            self._run(Step(stages=0))
            self._bounds, self._rate_is_known = self._new_bounds, True
        cap, radius = self._stiffness(step)
        stages = stages_for(step * radius)
        scheme, self._last = _scheme(stages)[1], (stages - 1) % 2
        known, self._rate_is_known, self._capped = self._rate_is_known and not cap, False, cap > 0
        self.evaluations += stages + 1 - known
        self._set_scale(1 / unit)
        sums = self._run(Step(stages, known, step, cap, self._rare, scheme.ctypes.data))
        if not (np.isfinite(sums).all() and np.isfinite(self._new_bounds).all()):
            return None
        error, size, change = unit * np.sqrt(sums[:3])
        growth = sums[3] / np.maximum(sums[1], 1e-300)
        return Trial(error, size, change, growth, unit * sums[4], sums[5], sums[6], self._surge)

    def _set_scale(self, of_fields: Floats) -> None:
        self._scale.array[:, : self._equations.slots] = of_fields[self._table]

    def _run(self, step: Step) -> Floats:
        """The sums that judge the step."""
        equations, results = self._equations, self._results
        step.start, step.start_rate = self._start.address, self._rate.address
        step.even, step.odd = (result.address for result in results)
        step.scale, step.sums = self._scale.address, self._sums.address
        step.bounds = self._found.address
        self._sums.array[:] = self._found.array[:] = 0.0
        equations.wavefront.run(step, lambda stage: results[stage % 2].array)
        found = largest(equations.comm, self._found.array[0]).tolist()
        decay, hostility, cycling, feud, self._surge = found
        self._new_bounds = decay + math.sqrt(cycling), hostility, math.sqrt(feud)
        return summed(equations.comm, self._by_field @ self._sums.array.ravel()).reshape(7, -1)

    def accept(self, factor: Floats) -> None:
        self._start, self._results[self._last] = self._results[self._last], self._start
        self._bounds = self._new_bounds
        self._rate_is_known = not self._capped and bool(np.abs(factor - 1).max() < _UNCHANGED)
        if (factor != 1).any():
            self._set_scale(factor)
            self._kernel.rescale(self._kernel.model, self._start.address, self._scale.address)
            self._equations.stencil.halo.fill(self._start.array)
