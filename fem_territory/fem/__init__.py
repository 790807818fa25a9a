"""The discrete equations: function spaces, weak forms and assembled operators."""

import fem_territory.parallel  # noqa: F401  DOLFINx finds the MPI library only once it is loaded.
