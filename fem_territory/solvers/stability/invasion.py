"""Whether a rare population would grow: the top eigenvalue of ∇·(d ∇) + g, with g per head."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from slepc4py import SLEPc

from fem_territory.fem.problem import Problem
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import SolverError
from fem_territory.runtime.parallel import largest
from fem_territory.solvers.linear import destroying, direct_solver, with_room
from fem_territory.solvers.scales import couplings, own_rates

_LEAST_GROWTH = 1e-6  # Share of the field's `own_rates`.
_VACANT = 1e-7  # Share of its peak.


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
    """Whether a field would grow where y lacks it, were a little of it there.

    That may be the whole region, or a part that is cut off from where the field lives.
    """
    least = _LEAST_GROWTH * own_rates(problem)[field]
    vacant = y[:, field] <= _VACANT * problem.peaks(y)[field]
    return top_eigenvalue(problem, y, field, vacant, least) > least


def top_eigenvalue(
    problem: Problem,
    y: Floats,
    field: int,
    within: NDArray[np.bool_] | None = None,
    floor: float = -np.inf,
) -> float:
    """That of one field's own block of the Jacobian, which is symmetric.

    The field is held at 0 outside the nodes ``within``. If no node's growth rate exceeds ``floor``,
    the highest of them is given instead, which is an upper bound.
    """
    equations, comm = problem.equations, problem.comm
    free = np.ones(len(y), bool) if within is None else within
    if (held := equations.coefficients.held) is not None:
        free = free & ~held[:, field]
    best = float(largest(comm, couplings(problem, y).own[free, field].max(initial=-np.inf)))
    if best <= floor:
        return best
    jacobian, unit = equations.jacobian(y), abs(best) + float(own_rates(problem)[field])
    rows = jacobian.getOwnershipRange()[0] + field + problem.fields * np.flatnonzero(free)
    with destroying(chosen := PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm)):
        block, mass = (part.createSubMatrix(chosen, chosen) for part in (jacobian, equations.mass))
    # SLEPc has absolute thresholds, so it is given a problem without units.
    block.scale(1 / (unit * problem.area))
    mass.scale(1 / problem.area)
    with destroying(block, mass):
        return unit * with_room(lambda margin: _nearest(block, mass, best / unit + 0.05, margin))


def _nearest(block: PETSc.Mat, mass: PETSc.Mat, target: float, margin: int) -> float:
    solver, direct = SLEPc.EPS().create(block.comm), direct_solver(block, margin=margin)
    with destroying(solver, direct):
        direct.setErrorIfNotConverged(True)
        solver.setOperators(block, mass)
        solver.setProblemType(SLEPc.EPS.ProblemType.GHEP)
        solver.getST().setType("sinvert")
        solver.getST().setKSP(direct)
        solver.setTarget(target)
        solver.setTolerances(1e-9, 1000)
        solver.solve()
        if solver.getConverged() < 1:
            raise SolverError(
                "the growth rate of a rare pack did not converge; try another domain.mesh_size"
            )
        return float(solver.getEigenvalue(0).real)
