"""GMRES with one factorisation for each field, for the matrices of implicit steps."""

from petsc4py import PETSc

from fem_territory.fem.equations import Equations
from fem_territory.solvers.linear import FactorSolver, destroying, factor_options

_MOST_ITERATIONS = 60
_FEWEST_FIELDS, _FEWEST_UNKNOWNS = 4, 5000
_MOST_NODES = 2_000_000  # For PETSc's own factors, whose entries it counts in 32 bits.


def splitting_pays(equations: Equations) -> bool:
    """In 2D, factors of the coupled matrix cost as the cube of the number of fields."""
    space, fields = equations.space, equations.slots
    large = fields >= _FEWEST_FIELDS and space.global_size * fields >= _FEWEST_UNKNOWNS
    return large and space.dimension == 2


def split_solver(matrix: PETSc.Mat, fields: int, tolerance: float) -> FactorSolver:
    """Block Gauss-Seidel over the fields."""
    solver = _SplitSolver().create(matrix.comm)
    solver.setType("gmres")
    solver.setGMRESRestart(_MOST_ITERATIONS)
    solver.setTolerances(rtol=tolerance, atol=0.0, max_it=_MOST_ITERATIONS)
    solver.fields = fields
    solver.renew(matrix)
    return solver


class _SplitSolver(FactorSolver):
    fields: int

    def _configure(self, preconditioner: PETSc.PC, matrix: PETSc.Mat) -> None:
        comm, fields, (first, end) = matrix.comm, self.fields, matrix.getOwnershipRange()
        preconditioner.setType("fieldsplit")
        preconditioner.setFieldSplitType(PETSc.PC.CompositeType.MULTIPLICATIVE)
        for field in range(fields):
            rows = PETSc.IS().createStride((end - first) // fields, first + field, fields, comm)
            with destroying(rows):
                preconditioner.setFieldSplitIS((str(field), rows))
        small = comm.size == 1 and matrix.size[0] <= _MOST_NODES * fields
        prefix = factor_options("petsc" if small else "mumps", self.margin)
        for block in preconditioner.getFieldSplitSubKSP():
            block.setType("preonly")
            block.setOptionsPrefix(prefix)
            block.getPC().setType("lu")
            block.getPC().setFromOptions()

    def _factorisations(self) -> list[PETSc.PC]:
        return [block.getPC() for block in self.getPC().getFieldSplitSubKSP()]
