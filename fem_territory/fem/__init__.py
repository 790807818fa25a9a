"""The discrete equations: function spaces, weak forms and assembled operators."""

import fem_territory.runtime.parallel  # noqa: F401  DOLFINx finds the MPI library only once it is loaded.
