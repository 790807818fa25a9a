"""Time stepping, Newton, stability, continuation and the Laplace spectrum."""

import fem_territory.runtime.parallel  # noqa: F401  PETSc finds the MPI library only once it is loaded.
