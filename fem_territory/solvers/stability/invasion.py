"""Whether a rare population would grow: the top eigenvalue of its motion and growth per head."""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc
from slepc4py import SLEPc

from fem_territory.fem.coefficients import Coefficients
from fem_territory.fem.layout import together
from fem_territory.fem.problem import Problem
from fem_territory.model.terms import FLOOR
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import SolverError
from fem_territory.runtime.parallel import largest
from fem_territory.solvers.linear import destroying, direct_solver, with_room
from fem_territory.solvers.newcomers import growth_of, rivalry_to
from fem_territory.solvers.scales import own_rates
from fem_territory.solvers.stand_ins import copies, stand_in

_LEAST_GROWTH = 1e-6  # Share of the field's `own_rates`.
_VACANT = 1e-7  # Share of its peak.
_TRACE, _LETHAL = 1e15 * FLOOR, 1e12


def invasion_rate(problem: Problem, y: Floats) -> float:
    """The growth rate of a rare new pack with the rates, motion and edges of the first.

    It suffers from the others as the first does, and from the first by the mean of those a_ij.
    """
    if problem.layout.shared:
        rivalry = rivalry_to(problem, 0)
        rivalry[1] = rivalry[2:].mean()
        return _rate_of(problem, y, 0, rivalry)
    if problem.fields == 2:
        problem, y = stand_in(problem, copies(problem.coefficients, 0, 2)), _as_one(y)
    # The newcomer takes the place of the first, whose members are shared out among the others.
    y = y.copy()
    y[:, 2:] += y[:, 1:2] / (problem.fields - 2)
    y[:, 1] = 0.0
    return top_eigenvalue(problem, y, 1)


def _as_one(y: Floats) -> Floats:
    """The prey, all packs together, and an absent one."""
    return np.column_stack([y[:, 0], together(y), np.zeros(len(y))])


def trace_rate(
    problem: Problem,
    y: Floats,
    pair: Coefficients,
    growth: Floats,
    within: NDArray[np.bool_] | None = None,
    floor: float = -np.inf,
) -> float:
    """`top_eigenvalue` for a pack with no slot, which moves as a pair of `copies` do."""
    return top_eigenvalue(stand_in(problem, pair), _as_one(y), 2, within, floor, growth=growth)


def _rate_of(
    problem: Problem, y: Floats, pack: int, rivalry: Floats, floor: float = -np.inf
) -> float:
    trace = _TRACE * (y[:, :1] == 0) * problem.coefficients.rates.floored
    growth = growth_of(problem, y, pack, rivalry, trace)
    return trace_rate(problem, y, copies(problem.coefficients, pack, 2), growth, floor=floor)


def can_return(problem: Problem, y: Floats, field: int) -> bool:
    """Whether a field would grow where y lacks it, were a little of it there.

    That may be the whole region, or a part that is cut off from where the field lives. A pack
    that shares a slot must be wholly absent.
    """
    least = _LEAST_GROWTH * own_rates(problem)[field]
    if field and problem.layout.shared:
        return _rate_of(problem, y, field - 1, rivalry_to(problem, field - 1), least) > least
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
    *,
    growth: Floats | None = None,
) -> float:
    """That of one field's own block of the Jacobian.

    It is real, also with taxis: the field only moves and multiplies, and so stays positive.
    The field is held at 0 outside the nodes ``within``. If no node's growth rate exceeds ``floor``,
    the highest of them is given instead, which is an upper bound. With P1 elements, ``growth``
    may give other rates than the field's own.
    """
    equations, comm = problem.equations, problem.comm
    y = with_traces(problem, y) if field else y
    free = np.ones(len(y), bool) if within is None else within
    if (held := equations.coefficients.held) is not None:
        free = free & ~held[:, field]
    own = equations.coefficients.rates.slopes(y).own[free, field]
    best = float(largest(comm, (own if growth is None else growth[free]).max(initial=-np.inf)))
    if best <= floor or best == np.inf:
        return best
    jacobian, unit = equations.jacobian(y), abs(best) + float(own_rates(problem)[field])
    rows = jacobian.getOwnershipRange()[0] + field + equations.slots * np.flatnonzero(free)
    with destroying(chosen := PETSc.IS().createGeneral(rows.astype(PETSc.IntType), comm)):
        block, mass = (part.createSubMatrix(chosen, chosen) for part in (jacobian, equations.mass))
    if growth is not None:
        with destroying(change := mass.getDiagonal()):
            change.array[:] *= np.maximum(growth[free], -_LETHAL * unit) - own
            block.setDiagonal(change, PETSc.InsertMode.ADD_VALUES)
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
