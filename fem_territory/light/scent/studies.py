"""The tables behind the paper's figures, and behind the questions that go beyond it."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from fem_territory.light.scent import game
from fem_territory.light.scent.deer import mean_deer, spring_deer
from fem_territory.light.scent.game import Game, Invasion
from fem_territory.light.scent.parameters import Ecology, Strategy
from fem_territory.light.scent.steady import fitness, profiles

type Rows = list[dict[str, Any]]

PRINTED = {
    "home-range": (2.26, 0.0, 0.55),
    "territorial": (0.0, 2.95, 0.62),
    "combined": (0.0, 2.95, 0.62),
}
"""The paper's γ₁, γ₂ and r at each ESS."""


def pure(which: Game, gamma: float) -> Strategy:
    return Strategy(gamma, 0) if which == "home-range" else Strategy(0, gamma)


def partition_fitness(ecology: Ecology) -> float:
    """The r as γ₂ → ∞ in both packs, when u + v = 2 and they never meet."""
    deer = float(mean_deer(2, ecology))
    return ecology.baseline + math.log(deer) if deer else -math.inf


def profile_rows(own: Strategy, rival: Strategy, ecology: Ecology) -> Rows:
    steady = profiles(own, rival, points=1001)
    wolves = steady.u + steady.v
    deer = {"spring_deer": spring_deer(wolves, ecology), "mean_deer": mean_deer(wolves, ecology)}
    columns = vars(steady) | deer
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def verdict(found: Invasion | None) -> dict[str, float | None]:
    """An ESS as the cells of a row, which are empty if there is none."""
    gradients = (f"gradient_{trait}" for trait in ("gamma1", "gamma2", "overmarking"))
    names = ("gamma1", "gamma2", "fitness", *gradients, "mutant_advantage")
    if found is None:
        return dict.fromkeys(names)
    moves = found.resident.gamma1, found.resident.gamma2
    return dict(zip(names, (*moves, found.fitness, *found.gradient, found.advantage), strict=True))


def payoffs(which: Game, top: float, ecology: Ecology) -> Rows:
    """Figs. 6 and 7: the fitness of each pure strategy against each other."""
    axis = np.linspace(0, top, 25)
    return [
        {
            "own": own,
            "rival": rival,
            "fitness": fitness(pure(which, own), pure(which, rival), ecology),
        }
        for own in axis
        for rival in axis
    ]


def responses(which: Game, top: float, ecology: Ecology) -> Rows:
    """The dots of Figs. 6 and 7."""
    rivals = np.linspace(0, top, 13)
    best = [game.best_response(pure(which, rival), which, ecology) for rival in rivals]
    return [{"rival": x, "own": y.gamma1 + y.gamma2} for x, y in zip(rivals, best, strict=True)]


def ridges(top: float, ecology: Ecology) -> Rows:
    """Fig. 8: the strategies at which a small change in one trait does not pay."""
    return [
        {"trait": trait, "gamma1": rest.gamma1, "gamma2": rest.gamma2}
        for trait in ("gamma1", "gamma2")
        for other in np.linspace(0, top, 17)
        for rest in game.rests(Strategy(other, other), trait, ecology)
    ]


def mutants(resident: Strategy, top: float, ecology: Ecology) -> Rows:
    """Fig. 9: the fitness of every way to move, against the resident."""
    axis = np.linspace(0, top, 25)
    return [
        {"gamma1": one, "gamma2": two, "fitness": fitness((one, two), resident, ecology)}
        for one in axis
        for two in axis
    ]


def overmarking_row(level: float, saturation: float, ecology: Ecology) -> dict[str, Any]:
    """The combined ESS when both packs over-mark, and what a pack gains by marking otherwise."""
    found = game.ess("combined", ecology, overmarking=level, saturation=saturation)
    bluff = game.invasion(found.resident, "marking", ecology) if found else None
    return {
        "overmarking": level,
        **verdict(found),
        "best_overmarking": bluff.mutant.overmarking if bluff else None,
        "marking_advantage": bluff.advantage if bluff else None,
    }


def sweep_rows(ecology: Ecology) -> Rows:
    """The ESS of each game in one ecology."""
    place = {"alpha": ecology.alpha, "psi": ecology.psi}
    return [{"game": x, **place, **verdict(game.ess(x, ecology))} for x in game.GAMES]


def column(rows: Sequence[dict[str, Any]], name: str) -> np.ndarray:
    """A column as numbers, with NaN for an empty cell."""
    return np.array([row[name] for row in rows], dtype=float)
