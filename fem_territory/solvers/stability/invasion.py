"""Whether a rare population would grow: the top eigenvalue of its motion and growth per head."""

import copy
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from slepc4py import SLEPc

from fem_territory.fem.problem import Problem
from fem_territory.model.terms import FLOOR
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import SolverError
from fem_territory.runtime.parallel import largest
from fem_territory.solvers.linear import destroying, direct_solver, with_room
from fem_territory.solvers.scales import own_rates

_LEAST_GROWTH = 1e-6  # Share of the field's `own_rates`.
_VACANT = 1e-7  # Share of its peak.
_TRACE = 1e15 * FLOOR


def invasion_rate(problem: Problem, y: Floats) -> float:
    """The growth rate of a rare new pack with the rates, motion and edges of the first.

    It suffers from the others as the first does, and from the first by the mean of those a_ij.
    """
    if problem.fields == 2:
        problem, y = _with_second_pack(problem), y[:, [0, 1, 1]] * [1, 1, 0]
    # The newcomer takes the place of the first, whose members are shared out among the others.
    y = y.copy()
    y[:, 2:] += y[:, 1:2] / (problem.fields - 2)
    y[:, 1] = 0.0
    return top_eigenvalue(problem, y, 1)


def _with_second_pack(lone: Problem) -> Problem:
    usual, pair = lone.equations.coefficients, copy.copy(lone)
    rates = usual.rates.of_packs([0]).of_packs([0, 0])
    doubled = replace(
        usual,
        rates=rates,
        diffusion=(*usual.diffusion, usual.diffusion[1]),
        held=None if usual.held is None else usual.held[:, [0, 1, 1]],
        taxis={kind: each * (1 + (kind != "predator_taxis")) for kind, each in usual.taxis.items()},
    )
    pair.fields, pair.equations = 3, type(lone.equations)(lone.space, doubled)
    return pair


def can_return(problem: Problem, y: Floats, field: int) -> bool:
    """Whether a field would grow where y lacks it, were a little of it there.

    That may be the whole region, or a part that is cut off from where the field lives.
    """
    least = _LEAST_GROWTH * own_rates(problem)[field]
    vacant = y[:, field] <= _VACANT * problem.peaks(y)[field]
    return top_eigenvalue(problem, y, field, vacant, least) > least


def with_traces(problem: Problem, y: Floats) -> Floats:
    """y with a trace of each absent pack where there is no prey, if a term has no value there.

    At 0 itself u / (u + w) would be taken for ½, and so feed a pack on nothing.
    """
    if not problem.equations.coefficients.rates.floored:
        return y
    empty = (y == 0) & (y[:, :1] == 0) & (np.arange(y.shape[1]) > 0)
    if problem.layout.moat is not None:
        empty &= ~problem.layout.moat
    return np.where(empty, _TRACE, y)


def top_eigenvalue(
    problem: Problem,
    y: Floats,
    field: int,
    within: NDArray[np.bool_] | None = None,
    floor: float = -np.inf,
) -> float:
    """That of one field's own block of the Jacobian.

    It is real, also with taxis: the field only moves and multiplies, and so stays positive.
    The field is held at 0 outside the nodes ``within``. If no node's growth rate exceeds ``floor``,
    the highest of them is given instead, which is an upper bound.
    """
    equations, comm = problem.equations, problem.comm
    y = with_traces(problem, y) if field else y
    free = np.ones(len(y), bool) if within is None else within
    if (held := equations.coefficients.held) is not None:
        free = free & ~held[:, field]
    growth = equations.coefficients.rates.slopes(y).own[free, field]
    best = float(largest(comm, growth.max(initial=-np.inf)))
    if best <= floor:
        return best
    jacobian, unit = equations.jacobian(y), abs(best) + float(own_rates(problem)[field])
    rows = jacobian.getOwnershipRange()[0] + field + equations.slots * np.flatnonzero(free)
    with destroying(chosen := PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm)):
        block, mass = (part.createSubMatrix(chosen, chosen) for part in (jacobian, equations.mass))
    # SLEPc has absolute thresholds, so it is given a problem without units.
    block.scale(1 / (unit * problem.area))
    mass.scale(1 / problem.area)
    types, target = SLEPc.EPS.ProblemType, best / unit + 0.05
    kind = types.GNHEP if equations.coefficients.taxis else types.GHEP
    with destroying(block, mass):
        return unit * with_room(lambda margin: _nearest(block, mass, kind, target, margin))


def _nearest(block: PETSc.Mat, mass: PETSc.Mat, kind: int, target: float, margin: int) -> float:
    solver, direct = SLEPc.EPS().create(block.comm), direct_solver(block, margin=margin)
    with destroying(solver, direct):
        direct.setErrorIfNotConverged(True)
        solver.setOperators(block, mass)
        solver.setProblemType(kind)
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
