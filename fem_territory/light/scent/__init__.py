"""Two wolf packs that avoid each other's scent marks (Lewis and Moorcroft 2001)."""

from fem_territory.light.scent.deer import deer_by_year, mean_deer, spring_deer
from fem_territory.light.scent.dynamics import History, evolve
from fem_territory.light.scent.game import Invasion, best_response, ess, invasion
from fem_territory.light.scent.parameters import Ecology, Strategy
from fem_territory.light.scent.steady import Profiles, fitness, profiles

__all__ = [
    "Ecology",
    "History",
    "Invasion",
    "Profiles",
    "Strategy",
    "best_response",
    "deer_by_year",
    "ess",
    "evolve",
    "figures",
    "fitness",
    "invasion",
    "mean_deer",
    "profiles",
    "spring_deer",
]
