"""Sparse direct solves, and PETSc objects made from functions on arrays."""

import contextlib
from collections.abc import Callable, Iterator

from petsc4py import PETSc

from fem_territory.fem.equations import Equations
from fem_territory.model import Floats

type Action = Callable[[Floats], Floats]

_AMF = 2
_SMALL = 4000  # Unknowns. Up to here, MUMPS spends most of its time on bookkeeping.


def direct_solver(matrix: PETSc.Mat, *, pivoting: bool = True) -> PETSc.KSP:
    """An LU solver, which factorises again at the first solve after each change to the matrix.

    It raises nothing: check ``getConvergedReason`` after a solve. Where the diagonal dominates,
    ``pivoting=False`` allows a much quicker solver for small matrices.
    """
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    solver.setType("preonly")
    factor = solver.getPC()
    factor.setType("lu")
    if not pivoting and matrix.comm.size == 1 and matrix.size[0] <= _SMALL:
        factor.setFactorSolverType("petsc")
        return solver
    factor.setFactorSolverType("mumps")
    factor.setFactorSetUpSolverType()
    # Pivoting can outgrow MUMPS's default margin of 20% on its workspace.
    factor.getFactorMatrix().setMumpsIcntl(14, 100)
    return solver


@contextlib.contextmanager
def destroying(*objects: PETSc.Object) -> Iterator[None]:
    """Destroy PETSc objects at the end, in the same order on every rank."""
    try:
        yield
    finally:
        for item in objects:
            item.destroy()


class Shell:
    """The context of a PETSc matrix or preconditioner of type "python"."""

    def __init__(self, fields: int, action: Action) -> None:
        self._fields, self._action = fields, action

    def mult(self, _: object, x: PETSc.Vec, out: PETSc.Vec) -> None:
        out.array[:] = self._action(x.array_r.reshape(-1, self._fields).copy()).ravel()

    apply = mult


def shell_matrix(equations: Equations, action: Action) -> PETSc.Mat:
    """A linear map of densities, as a matrix."""
    space, fields = equations.space, equations.fields
    sizes = (space.size * fields, space.global_size * fields)
    matrix = PETSc.Mat().createPython((sizes, sizes), Shell(fields, action), comm=equations.comm)
    matrix.setUp()
    return matrix


def applied(equations: Equations, operation: Callable[..., object], values: Floats) -> Floats:
    """The result of ``Mat.mult`` or ``KSP.solve`` on an array of densities."""
    x, out = equations.vector(values), equations.vector()
    with destroying(x, out):
        operation(x, out)
        return equations.array(out)
