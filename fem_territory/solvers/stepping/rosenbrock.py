"""The implicit path: the third-order, L-stable Rosenbrock-W method ROS34PW2, through PETSc.

Its coefficients are from Rang and Angermann (2005, BIT 45). Each step solves four systems

    (M/(γ step) − J) U_i = R(t + α_i step, y + Σ_j a_ij U_j) + M Σ_j c_ij U_j / step + γ_i step R_t,

so there is no Newton iteration to fail, and states with R = 0 stay fixed.
"""

import copy
import math
from typing import Self

import numpy as np
from petsc4py import PETSc

from fem_territory.fem.equations import Equations
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import largest, summed
from fem_territory.solvers.linear import direct_solver
from fem_territory.solvers.stepping.method import RARE, Trial
from fem_territory.solvers.stepping.splitting import split_solver, splitting_pays

_SOLVE_SHARE = 0.01  # Of the tolerance, for the relative error of an iterative solve.
_TRACE = 0.01  # Of an overshoot below 0, for the most that is left in its place.
_SOON = 0.01
_GAMMA = 0.435866521508459
_ALPHAS = np.array(
    [
        [0, 0, 0, 0],
        [0.87173304301691801, 0, 0, 0],
        [0.84457060015369423, -0.11299064236484185, 0, 0],
        [0, 0, 1, 0],
    ]
)
_GAMMAS = np.array(
    [
        [_GAMMA, 0, 0, 0],
        [-0.87173304301691801, _GAMMA, 0, 0],
        [-0.90338057013044082, 0.054180672388095326, _GAMMA, 0],
        [0.24212380706095346, -1.2232505839045147, 0.54526025533510214, _GAMMA],
    ]
)
_WEIGHTS = np.array([0.24212380706095346, -1.2232505839045147, 1.5452602553351020, _GAMMA])
_EMBEDDED = np.array([0.37810903145819369, -0.096042292212423178, 0.5, 0.2179332607542295])

_INVERSE = np.linalg.inv(_GAMMAS)
_A, _C = _ALPHAS @ _INVERSE, -np.tril(_INVERSE, -1)
_RESULT, _ERROR = _WEIGHTS @ _INVERSE, (_WEIGHTS - _EMBEDDED) @ _INVERSE


class _Systems:
    """The matrix of a step and its solver.

    Each field is solved for in its own unit, or a rare pack would drown in round-off.
    """

    def __init__(self, equations: Equations, densities: Floats, tolerance: float) -> None:
        self._equations = equations
        self._matrix = equations.jacobian(densities).copy()
        self._split = splitting_pays(equations)
        if self._split:
            self._solver = split_solver(self._matrix, equations.slots, _SOLVE_SHARE * tolerance)
        else:
            self._solver = direct_solver(self._matrix)
        self._in, self._out = equations.vector(), equations.vector()

    def prepare(self, densities: Floats, step: float, unit: Floats) -> None:
        equations, matrix = self._equations, self._matrix
        equations.jacobian(densities).copy(matrix, PETSc.Mat.Structure.SAME)
        matrix.scale(-1.0)
        matrix.axpy(1 / (_GAMMA * step), equations.mass, PETSc.Mat.Structure.SUBSET)
        self._in.array.reshape(densities.shape)[:] = 1 / unit
        self._out.array.reshape(densities.shape)[:] = unit
        matrix.diagonalScale(self._in, self._out)

    def apply(self, operation: PETSc.Mat.mult, values: Floats) -> Floats:
        self._in.array[:] = values.ravel()
        operation(self._in, self._out)
        return self._equations.array(self._out)

    def solve(self, right: Floats) -> Floats | None:
        solution = self.apply(self._solver.solve, right)
        if self._solver.getConvergedReason() > 0:
            return solution
        if not (self._split and np.isfinite(summed(self._equations.comm, right.sum()))):
            return None
        # The fields are too tightly coupled to be solved one by one.
        self._solver.destroy()
        self._solver, self._split = direct_solver(self._matrix), False
        return self.solve(right)


class Rosenbrock:
    name = "implicit"
    order = 3
    error_order = 3
    error_constant = 4e-4

    def __init__(self, equations: Equations, densities: Floats, tolerance: float) -> None:
        self._equations, self._systems = equations, _Systems(equations, densities, tolerance)
        self._rare = RARE / math.sqrt(summed(equations.comm, equations.volumes.sum()))
        self._begin(densities)

    def _begin(self, densities: Floats) -> None:
        self.densities, self.evaluations = densities.copy(), 0
        self._residual = self._equations.residual(densities)
        # Round-off from pivoting must not give birth to a population.
        layout = self._equations.coefficients.layout
        self._present = layout.each(largest(self._equations.comm, layout.maxima(densities)) > 0)
        if layout.moat is not None:
            self._present &= ~layout.moat

    def beside(self, densities: Floats) -> Self:
        other = copy.copy(self)
        other._begin(densities)
        return other

    def longest_step(self) -> float:
        return math.inf

    def attempt(self, step: float, unit: Floats, time: float = 0.0) -> Trial | None:
        equations, systems, y = self._equations, self._systems, self.densities
        trend: float | Floats = 0.0  # step × ∂R/∂t. As in any W-method, a rough one will do.
        if equations.coefficients.seasons:
            equations.at(time, step, _SOON)
            soon = equations.residual(y)
            equations.at(time, step, 0.0)
            self._residual = equations.residual(y)
            trend = (soon - self._residual) / _SOON
        layout, units = equations.coefficients.layout, unit
        unit = layout.each(units)
        systems.prepare(y, step, unit)
        rates = equations.coefficients.rates
        stages = np.empty((4, *y.shape))
        for i in range(4):
            right = self._residual
            if i > 0:
                equations.at(time, step, _ALPHAS[i].sum())
                right = equations.residual(y + np.tensordot(_A[i, :i], stages[:i], 1))
                earlier = np.tensordot(_C[i, :i] / step, stages[:i], 1)
                right += systems.apply(equations.mass.mult, earlier)
            self.evaluations += 1
            if (solution := systems.solve((right + _GAMMAS[i].sum() * trend) / unit)) is None:
                return None
            stages[i] = unit * solution * self._present

        raw = y + np.tensordot(_RESULT, stages, 1)
        # A long step overshoots where a field is dying. At exactly 0 it might never come back.
        births = rates.per_capita(y)
        left = np.minimum(y * np.exp(np.minimum(births * step, 0.0)), _TRACE * np.abs(raw))
        self._new = new = np.where(raw > 0, raw, left)
        error, size, change = np.tensordot(_ERROR, stages, 1) / unit, new / unit, (new - y) / unit
        self._new_residual = equations.residual(new)
        sums = summed(
            equations.comm,
            [
                *(layout.sums(part**2, equations.volumes) for part in (error, size, change)),
                layout.sums(size * self._new_residual / unit),
                *(layout.sums(part, equations.weights) for part in (error, new, new - raw)),
            ],
        )
        if not np.isfinite(sums).all():
            return None
        eaten = np.zeros_like(y)
        eaten[:, :1] = y[:, :1] * rates.at_state(y, "prey_growth/u")[0] - births[:, :1]
        rare = (size < self._rare) & (change != 0)
        pace = np.abs(new - y)[rare] / np.maximum(new, y)[rare] / step
        pace = np.minimum(pace, np.where(change > 0, births, eaten)[rare])
        surge = float(largest(equations.comm, pace.max(initial=0.0)))
        growth = sums[3] / np.maximum(sums[1], 1e-300)
        error, size, change = units * np.sqrt(sums[:3])
        return Trial(error, size, change, growth, units * sums[4], sums[5], sums[6], surge)

    def accept(self, factor: Floats) -> None:
        self.densities, self._residual = self._new, self._new_residual
        if (factor != 1).any():
            self.densities *= self._equations.coefficients.layout.each(factor)
            self._residual = self._equations.residual(self.densities)
