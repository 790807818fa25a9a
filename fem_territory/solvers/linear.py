"""Sparse direct solves."""

from petsc4py import PETSc


def direct_solver(matrix: PETSc.Mat) -> PETSc.KSP:
    """An LU solver, which factorises again at the first solve after each change to the matrix.

    It raises nothing: check ``getConvergedReason`` after a solve.
    """
    solver = PETSc.KSP().create(matrix.comm)
    solver.setOperators(matrix)
    solver.setType("preonly")
    factor = solver.getPC()
    factor.setType("lu")
    factor.setFactorSolverType("mumps")
    factor.setFactorSetUpSolverType()
    # Pivoting can outgrow MUMPS's default margin of 20% on its workspace.
    factor.getFactorMatrix().setMumpsIcntl(14, 100)
    return solver
