"""How predator territories form on any 2D region.

The names here and in `fem_territory.light` are the public interface. Each is imported on first
use, so that the light models and ``--help`` never load MPI.
"""

# ruff: noqa: F401  The names are for type checkers, and `__all__` is made from `_HOMES`.

import importlib
from typing import TYPE_CHECKING, Any

from fem_territory.runtime.libraries import needing_libraries
from fem_territory.runtime.version import __version__

if TYPE_CHECKING:
    from fem_territory.model.segregation import LimitState, limit_system
    from fem_territory.runtime.errors import (
        InputError,
        Interrupted,
        SolverError,
        StorageError,
        TerritoryError,
    )
    from fem_territory.scenario import (
        Barrier,
        Domain,
        Event,
        Layer,
        Model,
        Output,
        Packs,
        Prey,
        Ranges,
        Raster,
        Refinement,
        Relocations,
        Scenario,
        Subregions,
        Time,
        Units,
    )
    from fem_territory.tasks.branches import Diagram
    from fem_territory.tasks.census import Census, census
    from fem_territory.tasks.compare import Comparison, compare
    from fem_territory.tasks.continuation import continue_branch
    from fem_territory.tasks.evolve import evolve
    from fem_territory.tasks.fit import fit_ranges
    from fem_territory.tasks.ranges import HomeRanges, home_ranges
    from fem_territory.tasks.report import write_report
    from fem_territory.tasks.solution import Solution
    from fem_territory.tasks.spectrum import LaplaceSpectrum, laplace_spectrum
    from fem_territory.tasks.steady import steady_state, steady_states
    from fem_territory.tasks.sweep import Sweep, sweep

_HOMES = {
    "runtime.errors": "InputError Interrupted SolverError StorageError TerritoryError",
    "scenario": "Barrier Domain Event Layer Model Output Packs Prey Ranges Raster Refinement "
    "Relocations Scenario Subregions Time Units",
    "tasks.evolve": "evolve",
    "tasks.census": "census Census",
    "tasks.solution": "Solution",
    "tasks.steady": "steady_state steady_states",
    "tasks.continuation": "continue_branch",
    "tasks.branches": "Diagram",
    "tasks.sweep": "sweep Sweep",
    "model.segregation": "limit_system LimitState",
    "tasks.spectrum": "laplace_spectrum LaplaceSpectrum",
    "tasks.ranges": "home_ranges HomeRanges",
    "tasks.fit": "fit_ranges",
    "tasks.compare": "compare Comparison",
    "tasks.report": "write_report",
}
_HOME_OF = {name: home for home, names in _HOMES.items() for name in names.split()}

__all__ = ["__version__", *_HOME_OF]


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    with needing_libraries():
        return getattr(importlib.import_module(f"{__name__}.{_HOME_OF[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
