"""Sparse direct solves, and PETSc objects made from functions on arrays."""

import contextlib
from collections.abc import Callable, Iterator

from petsc4py import PETSc

from fem_territory.fem.equations import Equations
from fem_territory.model import Floats

type Action = Callable[[Floats], Floats]

_SMALL = 4000  # Unknowns. Up to here, MUMPS spends most of its time on bookkeeping.
_NOT_WORTH_SHARING = 10_000  # Up to here, its messages cost more than its arithmetic.
_ZERO_PIVOT = 1e-300  # PETSc's own, 2e-14, would depend on the units.
_MARGIN = 100  # Per cent. Pivoting can outgrow MUMPS's default margin of 20 on its workspace.


def direct_solver(matrix: PETSc.Mat, *, pivoting: bool = True) -> PETSc.KSP:
    """An LU solver, which factorises again at the first solve after each change to the matrix.

    It raises nothing: check ``getConvergedReason`` after a solve. Where the diagonal dominates,
    ``pivoting=False`` allows a much quicker solver for small matrices.
    """
    solver = _DirectSolver().create(matrix.comm)
    solver.setType("preonly")
    solver.package = "mumps" if pivoting or matrix.size[0] > _SMALL else "petsc"
    solver.renew(matrix)
    return solver


class _DirectSolver(PETSc.KSP):
    package: str

    def renew(self, matrix: PETSc.Mat) -> None:
        with destroying(factor := PETSc.PC().create(matrix.comm)):
            self.setPC(factor)
            self.setOperators(matrix)
            if matrix.comm.size > 1 and matrix.size[0] <= _NOT_WORTH_SHARING:
                # Every rank solves the whole. Only options reach the solver within.
                self.setOptionsPrefix(prefix := f"fem_territory_{self.package}_")
                options = PETSc.Options(f"{prefix}redundant_")
                inner = {"pc_factor_mat_solver_type": self.package, "mat_mumps_icntl_14": _MARGIN}
                inner["pc_factor_zeropivot"] = _ZERO_PIVOT
                for key, value in inner.items():
                    options[key] = value
                    options.getString(key)  # At exit PETSc warns of options that were never read.
                factor.setType("redundant")
                factor.setFromOptions()
                return
            factor.setType("lu")
            factor.setFactorSolverType(self.package)
            if self.package == "mumps":
                factor.setFactorSetUpSolverType()
                factor.getFactorMatrix().setMumpsIcntl(14, _MARGIN)
            else:
                factor.setFactorPivot(zeropivot=_ZERO_PIVOT)

    def solve(self, right: PETSc.Vec, out: PETSc.Vec) -> None:
        # After one singular matrix, PETSc never has MUMPS factorise again.
        if self.getConvergedReason() < 0:
            self.renew(self.getOperators()[0])
        super().solve(right, out)


@contextlib.contextmanager
def destroying(*objects: PETSc.Object) -> Iterator[None]:
    """Destroy PETSc objects at the end, in the same order on every rank.

    An exception in a callback, such as Ctrl-C, comes out as itself and not wrapped in PETSc's.
    """
    try:
        yield
    except (PETSc.Error, SystemError) as error:
        cause: BaseException | None = error
        while isinstance(cause, PETSc.Error | SystemError):
            cause = cause.__cause__ or cause.__context__
        if cause is None:
            raise
        raise cause from None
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
