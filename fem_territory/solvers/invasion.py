"""Whether a rare population would grow: the top eigenvalue of ∇·(d ∇) + g, with g per head."""

from dataclasses import replace

import numpy as np
from petsc4py import PETSc
from slepc4py import SLEPc

from fem_territory.errors import SolverError
from fem_territory.fem.problem import Problem
from fem_territory.model import Floats
from fem_territory.parallel import largest
from fem_territory.solvers.linear import destroying, direct_solver
from fem_territory.solvers.scales import couplings, typical_rate


def invasion_rate(problem: Problem, y: Floats) -> float:
    """The growth rate of a rare new pack with the rates and edges of the first.

    It suffers from the others as the first does, and from the first by the mean of those a_ij.
    """
    equations = problem.equations
    usual, rates = equations.coefficients, equations.coefficients.rates
    rivalry = rates.rivalry
    if isinstance(rivalry, np.ndarray):
        rivalry = rivalry[0, 1:].mean() if rates.packs > 1 else 1.0
    # The first pack's block of the Jacobian holds −2 a_ii w, where a newcomer has −β a w.
    varying = usual.varying - {"crowding"}
    varying |= {"crowding"} if "aggression" in varying else set()
    hostile = replace(rates, crowding=rates.aggression * rivalry / 2)
    equations.update(replace(usual, rates=hostile, varying=varying))
    try:
        return top_eigenvalue(problem, y, 1)
    finally:
        equations.update(usual)


def can_return(problem: Problem, y: Floats, field: int) -> bool:
    """Whether a field that is absent from y would grow, were a little of it there."""
    least = 1e-6 * typical_rate(problem)
    return _best_growth(problem, y, field) > least and top_eigenvalue(problem, y, field) > least


def _best_growth(problem: Problem, y: Floats, field: int) -> float:
    return float(largest(problem.comm, couplings(problem, y).own[:, field].max(initial=-np.inf)))


def top_eigenvalue(problem: Problem, y: Floats, field: int) -> float:
    """That of one field's own block of the Jacobian, which is symmetric."""
    equations, comm = problem.equations, problem.comm
    held, jacobian = equations.coefficients.held, equations.jacobian(y)
    nodes = np.arange(len(y)) if held is None else np.flatnonzero(~held[:, field])
    if not largest(comm, len(nodes)):
        return -np.inf
    rows = jacobian.getOwnershipRange()[0] + field + problem.fields * nodes
    best = _best_growth(problem, y, field)
    with destroying(chosen := PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm)):
        block, mass = (part.createSubMatrix(chosen, chosen) for part in (jacobian, equations.mass))
    solver, direct = SLEPc.EPS().create(comm), direct_solver(block)
    with destroying(solver, direct, block, mass):
        solver.setOperators(block, mass)
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.getST().setType("sinvert")
        solver.getST().setKSP(direct)
        solver.setTarget(best + 0.05 * (abs(best) + typical_rate(problem)))
        solver.setTolerances(1e-9, 1000)
        solver.solve()
        if solver.getConverged() < 1:
            raise SolverError(
                "the growth rate of a rare pack did not converge; try another domain.mesh_size"
            )
        return float(solver.getEigenvalue(0).real)
