"""Turing patterns of a prey and its predator on two patches, or on any network of patches."""

from fem_territory.light.patches.branch import Branch, SpecialPoint, branch
from fem_territory.light.patches.dynamics import Trajectory, simulate
from fem_territory.light.patches.model import Equilibrium, Onset, TwoPatch
from fem_territory.light.patches.network import Network
from fem_territory.light.patches.paper import TableRow, table
from fem_territory.light.patches.states import State, steady_states

__all__ = [
    "Branch",
    "Equilibrium",
    "Network",
    "Onset",
    "SpecialPoint",
    "State",
    "TableRow",
    "Trajectory",
    "TwoPatch",
    "branch",
    "figures",
    "simulate",
    "steady_states",
    "table",
]
