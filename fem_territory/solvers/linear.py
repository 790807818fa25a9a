"""Sparse direct solves, and PETSc objects made from functions on arrays."""

import contextlib
import re
from collections.abc import Callable, Iterator

from petsc4py import PETSc

from fem_territory.fem.capacity import TooLarge
from fem_territory.fem.equations import Equations
from fem_territory.runtime.arrays import Floats

type Action = Callable[[Floats], Floats]

_SMALL = 4000  # Unknowns. Up to here, MUMPS spends most of its time on bookkeeping.
_NOT_WORTH_SHARING = 10_000  # Up to here, its messages cost more than its arithmetic.
_ZERO_PIVOT = 1e-300  # PETSc's own, 2e-14, would depend on the units.

# Per cent. Pivoting can outgrow the workspace that MUMPS foresaw, with its own margin of 20.
_MARGINS = (100, 400, 1600, 6400)
# MUMPS's errors, INFOG(1): those that a wider margin mends, and memory that it could not get.
_CRAMPED = {-8, -9, -11, -12, -14, -15, -17, -20}
_NO_MEMORY = {-5, -7, -13, -19}


def _code_in(error: PETSc.Error) -> int:
    found = re.search(r"INFOG\(1\)=(-\d+)", str(error))
    return int(found[1]) if found else 0


def _no_memory() -> TooLarge:
    return TooLarge(
        "out of memory for the factors of a matrix; raise domain.mesh_size, or give the job more "
        "memory (on a cluster, more nodes)"
    )


def with_room[T](attempt: Callable[[int], T]) -> T:
    """Try SLEPc or PETSc with ever wider margins, while MUMPS fails for want of workspace."""
    for margin in _MARGINS:
        try:
            return attempt(margin)
        except PETSc.Error as error:
            if _code_in(error) in _NO_MEMORY:
                break
            if _code_in(error) not in _CRAMPED:
                raise
    raise _no_memory()


def factor_options(package: str, margin: int, within: str = "") -> str:
    """An options prefix for LU. Only options reach a solver that is ``within`` another."""
    prefix = f"fem_territory_{package}_{margin}_"
    options = PETSc.Options(prefix + within)
    chosen = {"pc_factor_mat_solver_type": package, "mat_mumps_icntl_14": margin}
    for key, value in (chosen | {"pc_factor_zeropivot": _ZERO_PIVOT}).items():
        options[key] = value
        options.getString(key)  # At exit PETSc warns of options that were never read.
    return prefix


class FactorSolver(PETSc.KSP):
    """A solver that factorises again at the first solve after each change to its matrix.

    `solve` widens a workspace that proves too small, and raises `TooLarge` if memory runs out.
    Check ``getConvergedReason`` after it for any other failure.
    """

    margin = 0
    _failed = False

    def renew(self, matrix: PETSc.Mat) -> None:
        with destroying(preconditioner := PETSc.PC().create(matrix.comm)):
            self.setPC(preconditioner)
            self.setOperators(matrix)
            self.margin = self.margin or _MARGINS[0]
            self._configure(preconditioner, matrix)

    def _configure(self, preconditioner: PETSc.PC, matrix: PETSc.Mat) -> None:
        raise NotImplementedError

    def _factorisations(self) -> list[PETSc.PC]:
        return [self.getPC()]

    def _attempt(self, right: PETSc.Vec, out: PETSc.Vec) -> set[int]:
        """Solve, and give MUMPS's errors, which are the same on all ranks."""
        # After one failure, PETSc never has MUMPS factorise again.
        if self._failed:
            self.renew(self.getOperators()[0])
        self._failed = True
        try:
            super().solve(right, out)
        except PETSc.Error as error:
            if _code_in(error) not in _CRAMPED | _NO_MEMORY:
                raise
            return {_code_in(error)}
        self._failed = self.getConvergedReason() < 0
        if not self._failed:
            return set()
        own = [pc for pc in self._factorisations() if pc.getFactorSolverType() == "mumps"]
        return {pc.getFactorMatrix().getMumpsInfog(1) for pc in own if pc.getFailedReason()}

    def solve(self, right: PETSc.Vec, out: PETSc.Vec) -> None:
        while (codes := self._attempt(right, out)) & (_CRAMPED | _NO_MEMORY):
            if codes & _NO_MEMORY or self.margin == _MARGINS[-1]:
                raise _no_memory()
            self.margin = _MARGINS[_MARGINS.index(self.margin) + 1]


def direct_solver(matrix: PETSc.Mat, *, pivoting: bool = True, margin: int = 0) -> FactorSolver:
    """An LU solver.

    Where the diagonal dominates, ``pivoting=False`` allows a much quicker one for small matrices.
    """
    solver = _DirectSolver().create(matrix.comm)
    solver.setType("preonly")
    solver.package = "mumps" if pivoting or matrix.size[0] > _SMALL else "petsc"
    solver.redundant = matrix.comm.size > 1 and matrix.size[0] <= _NOT_WORTH_SHARING
    solver.margin = margin
    solver.renew(matrix)
    return solver


class _DirectSolver(FactorSolver):
    package: str
    redundant: bool  # Whether every rank solves the whole.

    def _configure(self, preconditioner: PETSc.PC, matrix: PETSc.Mat) -> None:
        within = "redundant_" * self.redundant
        self.setOptionsPrefix(factor_options(self.package, self.margin, within))
        preconditioner.setType("redundant" if self.redundant else "lu")
        preconditioner.setFromOptions()

    def _attempt(self, right: PETSc.Vec, out: PETSc.Vec) -> set[int]:
        codes = super()._attempt(right, out)
        if self._failed and self.redundant and self.package == "mumps":
            self.redundant = False  # It hides the cause of a failure.
            codes = super()._attempt(right, out)
            self.redundant = self._failed and not codes & (_CRAMPED | _NO_MEMORY)
        return codes


@contextlib.contextmanager
def destroying(*objects: PETSc.Object) -> Iterator[None]:
    """Destroy PETSc objects at the end, in the same order on every rank.

    An exception in a callback, such as Ctrl-C, comes out as itself and not wrapped in PETSc's.
    So does PETSc's own, which slepc4py wraps in a SystemError.
    """
    try:
        yield
    except (PETSc.Error, SystemError) as error:
        cause: BaseException = error
        while isinstance(cause, PETSc.Error | SystemError) and (
            deeper := cause.__cause__ or cause.__context__
        ):
            cause = deeper
        if cause is error:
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
    space, fields = equations.space, equations.slots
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
