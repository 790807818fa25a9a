"""Functions f of A = M⁻¹ J that make the rightmost eigenvalues the largest in magnitude.

Each has a floor: every eigenvalue λ to the right of an edge has |f(λ)| above it. So once all
eigenvalues of f(A) down to the floor are known, none right of the edge has been missed.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Protocol

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from fem_territory.fem.problem import Problem
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import SolverError
from fem_territory.runtime.parallel import largest
from fem_territory.solvers.linear import direct_solver
from fem_territory.solvers.scales import Couplings
from fem_territory.solvers.stability.waves import Reach
from fem_territory.solvers.tangent import Tangent

type Complexes = NDArray[np.complex128]

_SPAN = 2.5
_RANGE = 12.0  # The log of the most by which f may vary over the eigenvalues wanted.
_MARGIN, _LAST_SHIFT, _RUNG = 1.25, 3.0, 6.0


class Filter(Protocol):
    tolerance: float
    most_restarts: int

    def __call__(self, v: Floats) -> Floats: ...

    def stiffness(self, v: Floats) -> Floats:
        """J v."""

    def mass(self, v: Floats) -> Floats:
        """M v."""

    def floor(self, edge: float) -> float: ...

    def eigenvalues(self, images: Complexes) -> Complexes:
        """λ from f(λ)."""


class Polynomial:
    """A Chebyshev polynomial, which near 0 behaves like exp(λ t) with t about span/frequency.

    Its roots are real and left of the edge, so |f(x + iy)| ≥ f(x) ≥ f(edge) whatever y is.
    """

    tolerance, most_restarts = 1e-8, 100

    def __init__(self, problem: Problem, local: Couplings, count: int) -> None:
        equations = problem.equations
        distinct = {id(d): d for d in equations.coefficients.diffusion}.values()
        slowest = min(np.mean(d) if np.size(d) else 0.0 for d in distinct)
        # By Weyl's law, diffusion alone puts the count-th eigenvalue about this far left.
        weyl = 4 * math.pi * count * float(largest(problem.comm, slowest)) / problem.area
        # A near cut allows a low degree, but lifts complex eigenvalues that are not wanted over
        # the floor, and a large region has many.
        nearest = 0.3 * math.sqrt(local.frequency / max(weyl, 1e-3 * local.frequency))
        cut = max(nearest, 0.4) * local.frequency + weyl
        self._tangent = tangent = Tangent(problem, local, cut)
        self._volumes = equations.volumes[:, None]
        at_zero = tangent.angle(0.0)
        wanted = 2 * _SPAN * cut / (local.frequency + 2 * weyl) / at_zero
        allowed = _RANGE / max(tangent.angle(local.right) - at_zero, 1e-30)
        self._degree = math.ceil(min(wanted, allowed))

    def __call__(self, v: Floats) -> Floats:
        return self._tangent.chebyshev(v, self._degree)

    def stiffness(self, v: Floats) -> Floats:
        return self._volumes * self._tangent.times(v)

    def mass(self, v: Floats) -> Floats:
        return self._volumes * v

    def floor(self, edge: float) -> float:
        angle = self._tangent.angle(edge)
        return math.cosh(self._degree * angle) if angle > 0 else 0.0

    def eigenvalues(self, images: Complexes) -> Complexes:
        return self._tangent.eigenvalue(np.arccosh(images) / self._degree)


class Resolvent:
    """1/(shift − λ), by LU. Its floor is that of a disk which covers |Im λ| ≤ frequency.

    Attributes:
        beyond: the next shift, left of which this one leaves the search to it.
    """

    tolerance, most_restarts = 1e-12, 1000

    def __init__(self, problem: Problem, y: Floats, reach: Reach) -> None:
        self._equations = equations = problem.equations
        self._jacobian, self._mass = equations.jacobian(y), equations.mass
        self._matrix = self._jacobian.copy()
        self._solver = direct_solver(self._matrix, pivoting=bool(equations.coefficients.taxis))
        self._in, self._out = equations.vector(), equations.vector()
        self._reach = reach

    def descend(self) -> Iterator[float]:
        """Take each shift in turn, from beyond the whole spectrum to a few times the frequency.

        One shift would not do: seen from a low one, an eigenvalue far to the right looks like
        those far to the left, and from a high one, all those near 0 look alike.
        """
        last = _LAST_SHIFT * _MARGIN * self._reach.frequency(0.0)
        first = max(1.1 * self._reach.right, last)
        rungs = round(math.log(first / last, _RUNG) + 0.2)
        shifts = np.geomspace(first, last, 1 + rungs).tolist()
        for self._shift, self.beyond in itertools.pairwise([*shifts, -math.inf]):
            self._jacobian.copy(self._matrix, PETSc.Mat.Structure.SAME)
            self._matrix.scale(-1.0)
            self._matrix.axpy(self._shift, self._mass, PETSc.Mat.Structure.SUBSET)
            yield self._shift

    def _apply(self, operation: PETSc.Mat.mult, v: Floats) -> Floats:
        self._in.array[:] = v.ravel()
        operation(self._in, self._out)
        return self._equations.array(self._out)

    def __call__(self, v: Floats) -> Floats:
        image = self._apply(self._solver.solve, self.mass(v))
        if self._solver.getConvergedReason() < 0:
            raise SolverError(
                "the Jacobian could not be factorised for its eigenvalues; "
                "try another domain.mesh_size"
            )
        held = self._equations.coefficients.held
        return image if held is None else np.where(held, 0.0, image)

    def stiffness(self, v: Floats) -> Floats:
        return self._apply(self._jacobian.mult, v)

    def mass(self, v: Floats) -> Floats:
        return self._apply(self._mass.mult, v)

    def floor(self, edge: float) -> float:
        edge = max(edge, self.beyond)
        return 1 / math.hypot(self._shift - edge, _MARGIN * self._reach.frequency(edge))

    def eigenvalues(self, images: Complexes) -> Complexes:
        return self._shift - 1 / images

    def destroy(self) -> None:
        for item in (self._solver, self._matrix, self._in, self._out):
            item.destroy()
