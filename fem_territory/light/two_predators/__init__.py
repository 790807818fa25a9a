"""Two predators, territorial or not, on one prey (Loman 1985, Ecol. Modelling 27)."""

from fem_territory.light.two_predators import figures
from fem_territory.light.two_predators.community import Community, Predator
from fem_territory.light.two_predators.dynamics import Outcome, Trajectory, simulate
from fem_territory.light.two_predators.long_run import Equilibrium, equilibria, invasion_rates
from fem_territory.light.two_predators.paper import TableRow, counts, grid, table

__all__ = [
    "Community",
    "Equilibrium",
    "Outcome",
    "Predator",
    "TableRow",
    "Trajectory",
    "counts",
    "equilibria",
    "figures",
    "grid",
    "invasion_rates",
    "simulate",
    "table",
]
