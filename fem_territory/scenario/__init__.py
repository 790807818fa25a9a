"""The scenario: every input of a computation, validated and immutable."""

from fem_territory.scenario.barriers import Barrier
from fem_territory.scenario.domain import Domain, Refinement
from fem_territory.scenario.events import Event
from fem_territory.scenario.ranges import Ranges
from fem_territory.scenario.sections import Model, Output, Packs, Prey, Time, Units
from fem_territory.scenario.sources import Layer, Raster, Relocations, Subregions
from fem_territory.scenario.whole import Scenario

__all__ = [
    "Barrier",
    "Domain",
    "Event",
    "Layer",
    "Model",
    "Output",
    "Packs",
    "Prey",
    "Ranges",
    "Raster",
    "Refinement",
    "Relocations",
    "Scenario",
    "Subregions",
    "Time",
    "Units",
]
