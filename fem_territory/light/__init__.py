"""Four light models on numpy, scipy and numba. Nothing here loads MPI, PETSc or DOLFINx."""
