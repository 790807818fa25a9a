"""The rightmost eigenvalues of J v = λ M v, and what they say of a steady state."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from slepc4py import SLEPc

from fem_territory.errors import SolverError
from fem_territory.fem.problem import Problem
from fem_territory.model import Floats
from fem_territory.solvers.newton import typical_rate


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The right end of the spectrum.

    Attributes:
        values: rightmost first, each as often as its multiplicity; of a pair, +Im comes first.
        modes: complex, of shape (values, owned nodes, 1 + n).
        accuracy: real parts smaller than this have no certain sign.
    """

    values: NDArray[np.complex128]
    modes: NDArray[np.complex128]
    accuracy: float


def rightmost(problem: Problem, y: Floats, count: int = 6) -> Spectrum:
    """At least ``count`` eigenvalues, and all that have a positive real part."""
    equations, rate = problem.equations, typical_rate(problem)
    solver = SLEPc.EPS().create(problem.comm)
    solver.setOperators(equations.jacobian(y), equations.mass)
    solver.setProblemType(SLEPc.EPS.ProblemType.GNHEP)
    solver.getST().setType("sinvert")
    factor = solver.getST().getKSP().getPC()
    factor.setType("lu")
    factor.setFactorSolverType("mumps" if problem.comm.size > 1 else "petsc")
    solver.setTarget(4.1 * rate)
    solver.setTolerances(1e-12, 500)
    solver.setDimensions(count + 24)
    solver.solve()
    real, imaginary = equations.vector(), equations.vector()
    values, modes = [], []
    for k in range(solver.getConverged()):
        values.append(complex(solver.getEigenpair(k, real, imaginary)))
        modes.append(equations.array(real) + 1j * equations.array(imaginary))
    for item in (solver, real, imaginary):
        item.destroy()
    if len(values) < count:
        raise SolverError("the eigenvalues did not converge; ask for fewer")
    found = np.array(values)
    order = np.lexsort((-found.imag, -found.real))[: max(count, np.sum(found.real > 0))]
    return Spectrum(found[order], np.array(modes)[order], 1e-8 * rate)


def verdict(spectrum: Spectrum) -> str:
    """One of "stable", "unstable" and "marginal"."""
    growth = spectrum.values[0].real
    if abs(growth) <= spectrum.accuracy:
        return "marginal"
    return "stable" if growth < 0 else "unstable"
