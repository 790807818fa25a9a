"""GMRES with one factorisation for each field, for the matrices of implicit steps."""

from petsc4py import PETSc

from fem_territory.fem.equations import Equations
from fem_territory.solvers.linear import destroying

_MOST_ITERATIONS = 60
_FEWEST_FIELDS, _FEWEST_UNKNOWNS = 4, 5000


def splitting_pays(equations: Equations) -> bool:
    """In 2D, factors of the coupled matrix cost as the cube of the number of fields."""
    space, fields = equations.space, equations.fields
    large = fields >= _FEWEST_FIELDS and space.global_size * fields >= _FEWEST_UNKNOWNS
    return large and space.dimension == 2


def split_solver(matrix: PETSc.Mat, fields: int, tolerance: float) -> PETSc.KSP:
    """Block Gauss-Seidel over the fields. Check ``getConvergedReason`` after a solve."""
    comm, (first, end) = matrix.comm, matrix.getOwnershipRange()
    solver = PETSc.KSP().create(comm)
    solver.setOperators(matrix)
    solver.setType("gmres")
    solver.setGMRESRestart(_MOST_ITERATIONS)
    solver.setTolerances(rtol=tolerance, atol=0.0, max_it=_MOST_ITERATIONS)
    split = solver.getPC()
    split.setType("fieldsplit")
    split.setFieldSplitType(PETSc.PC.CompositeType.MULTIPLICATIVE)
    for field in range(fields):
        rows = PETSc.IS().createStride((end - first) // fields, first + field, fields, comm=comm)
        with destroying(rows):
            split.setFieldSplitIS((str(field), rows))
    for block in split.getFieldSplitSubKSP():
        block.setType("preonly")
        block.getPC().setType("lu")
        block.getPC().setFactorSolverType("petsc" if comm.size == 1 else "mumps")
    return solver
