"""Territorial rock-paper-scissors on a lattice (Wang, Lu, Shi and Park 2022, Sci. Rep. 12)."""

from fem_territory.light.lattice import figures
from fem_territory.light.lattice.ensemble import Ensemble, Estimate, Run, ensembles
from fem_territory.light.lattice.game import STATES, Game
from fem_territory.light.lattice.history import History, record
from fem_territory.light.lattice.lattice import Lattice

__all__ = [
    "STATES",
    "Ensemble",
    "Estimate",
    "Game",
    "History",
    "Lattice",
    "Run",
    "ensembles",
    "figures",
    "record",
]
