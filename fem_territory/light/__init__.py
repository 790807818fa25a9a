"""Models that need no finite elements, and so no MPI, PETSc or DOLFINx.

Each is imported on first use, so that none waits for the libraries of another.
"""

import importlib
from types import ModuleType
from typing import TYPE_CHECKING

from fem_territory.runtime.libraries import needing_libraries

if TYPE_CHECKING:
    from fem_territory.light import lattice, patches, scent, two_predators

__all__ = ["lattice", "patches", "scent", "two_predators"]


def __getattr__(name: str) -> ModuleType:
    if name in __all__:
        with needing_libraries():
            return importlib.import_module(f"{__name__}.{name}")
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
