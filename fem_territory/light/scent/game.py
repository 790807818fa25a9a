"""The game between the packs: best responses, invasion, and evolutionarily stable strategies."""

import dataclasses
import itertools
import math
from collections.abc import Callable
from dataclasses import astuple, dataclass
from typing import Literal

import numpy as np
from scipy.ndimage import maximum_filter
from scipy.optimize import brentq, minimize

from fem_territory.light import _checks
from fem_territory.light.scent.parameters import (
    LARGEST_GAMMA,
    LARGEST_OVERMARKING,
    PAPER,
    Ecology,
    Strategy,
    StrategyLike,
    as_strategy,
)
from fem_territory.light.scent.shooting import Array
from fem_territory.light.scent.steady import fitness
from fem_territory.runtime.errors import InputError, SolverError

type Game = Literal["home-range", "territorial", "combined"]

GAMES: tuple[Game, ...] = ("home-range", "territorial", "combined")
SEARCHED = 200.0
"""The largest γ that a search considers."""

_TRAITS = {
    "home-range": ("gamma1",),
    "territorial": ("gamma2",),
    "combined": ("gamma1", "gamma2"),
    "marking": ("overmarking",),
}
_SCAN = (1e-3, 0.01, *np.geomspace(0.05, SEARCHED, 14).tolist())
_SCALE = 0.1  # Searches are even in a trait below this, and in its logarithm above.
_NOISE = 1e-8  # Fitness is good to about 1e-10, so a smaller gain or gradient is none.


@dataclass(frozen=True)
class Invasion:
    """How a resident strategy fares against the best mutant.

    Attributes:
        resident: the strategy of both packs.
        fitness: the r that it earns against itself.
        gradient: ∂r/∂γ₁, ∂r/∂γ₂ and ∂r/∂(overmarking) of a pack that deviates alone.
        mutant: the best response to the resident.
        advantage: the r of that response, less ``fitness``.
    """

    resident: Strategy
    fitness: float
    gradient: tuple[float, float, float]
    mutant: Strategy
    advantage: float

    @property
    def uninvadable(self) -> bool:
        return self.advantage < _NOISE


def best_response(
    rival: StrategyLike, game: Game | Literal["marking"] = "combined", ecology: Ecology = PAPER
) -> Strategy:
    """The strategy with the highest fitness against ``rival``.

    The "home-range" game chooses γ₁ with γ₂ = 0, "territorial" chooses γ₂ with γ₁ = 0, and
    "combined" chooses both, each up to 200. All three mark as the rival does. "marking" moves as
    the rival does and chooses the overmarking. The peaks of a grid over the whole range are
    each climbed, so the answer is not merely local.
    """
    other = as_strategy("rival", rival)
    traits = _TRAITS[_checks.choice("game", game, list(_TRAITS))]
    base = other if game == "marking" else dataclasses.replace(other, gamma1=0, gamma2=0)
    usual = [getattr(other, trait) for trait in traits]
    most = LARGEST_OVERMARKING if game == "marking" else max(SEARCHED, *usual)
    top = math.log1p(most / _SCALE)

    def strategy(z: Array) -> Strategy:
        values = np.where(z < top, np.minimum(_SCALE * np.expm1(z), most), most)
        return dataclasses.replace(base, **dict(zip(traits, values, strict=True)))

    def loss(z: Array) -> float:
        return min(-fitness(strategy(z), other, ecology), 1e6 - ecology.baseline)

    axis = np.linspace(0, top, 13 if len(traits) == 2 else 25)
    grid = np.stack(np.meshgrid(*[axis] * len(traits)), axis=-1)
    heights = np.apply_along_axis(lambda z: fitness(strategy(z), other, ecology), -1, grid)
    peaks = (heights == maximum_filter(heights, size=3, mode="nearest")) & np.isfinite(heights)
    if not peaks.any():
        raise _starved(ecology)
    # The rival's own values are tried too, as a narrow ridge through them may miss the grid.
    starts = [*grid[peaks][np.argsort(-heights[peaks])[:3]], np.log1p(np.array(usual) / _SCALE)]
    bounds, options = [(0, top)] * len(traits), {"ftol": 1e-14, "gtol": 1e-8, "maxiter": 200}
    climbs = [minimize(loss, z, jac="3-point", bounds=bounds, options=options) for z in starts]
    best = min(climbs, key=lambda climb: climb.fun)
    # The optimiser's own flag also reports a line search that round-off stopped at the top.
    if abs(np.clip(best.x - best.jac, 0, top) - best.x).max() > 1e-4 * (1 + ecology.alpha):
        raise SolverError(f"found no best response to {astuple(other)}; lower psi or overmarking")
    return strategy(best.x)


def invasion(
    resident: StrategyLike, game: Game | Literal["marking"] = "combined", ecology: Ecology = PAPER
) -> Invasion:
    """Whether any strategy of the game does better against ``resident`` than it does itself."""
    both = as_strategy("resident", resident)
    if not math.isfinite(own := fitness(both, both, ecology)):
        raise _starved(ecology)
    mutant = best_response(both, game, ecology)
    one, two, three = (gradient(both, x, ecology) for x in ("gamma1", "gamma2", "overmarking"))
    return Invasion(both, own, (one, two, three), mutant, fitness(mutant, both, ecology) - own)


def ess(
    game: Game = "combined",
    ecology: Ecology = PAPER,
    *,
    overmarking: float = 0.0,
    saturation: float = 1.0,
) -> Invasion | None:
    """The evolutionarily stable way to move, when both packs mark in the given way.

    It is a strategy that selection leads to, and that then passes `invasion`. The result is the
    fittest if there are several, and None if there is none with γ up to 200.
    """
    _checks.choice("game", game, GAMES)
    base = Strategy(0, 0, overmarking, saturation)
    if game == "combined":
        candidates = _combined_rests(base, ecology)
    else:
        candidates = rests(base, _TRAITS[game][0], ecology)
    checked = [invasion(candidate, game, ecology) for candidate in candidates]
    return max((x for x in checked if x.uninvadable), key=lambda x: x.fitness, default=None)


def gradient(resident: Strategy, trait: str, ecology: Ecology = PAPER) -> float:
    """The selection gradient of a trait, to second order. It is not finite where no deer live."""
    value = getattr(resident, trait)
    h = 1e-4 * (_SCALE + value)

    def r(steps: int) -> float:
        mutant = dataclasses.replace(resident, **{trait: value + steps * h})
        return fitness(mutant, resident, ecology)

    if h <= value <= (LARGEST_OVERMARKING if trait == "overmarking" else LARGEST_GAMMA) - h:
        return (r(1) - r(-1)) / (2 * h)
    inward = 1 if value < h else -1
    return inward * (4 * r(inward) - r(2 * inward) - 3 * r(0)) / (2 * h)


def rests(base: Strategy, trait: str, ecology: Ecology = PAPER) -> list[Strategy]:
    """The strategies at which selection on one γ comes to rest: the ridges of Fig. 8."""

    def at(value: float) -> Strategy:
        return dataclasses.replace(base, **{trait: value})

    return [at(x) for x in _attractors(lambda value: gradient(at(value), trait, ecology))]


def _combined_rests(base: Strategy, ecology: Ecology) -> list[Strategy]:
    """The pure strategies that selection keeps pure, and the mixed ones along the ridge of γ₂."""

    def on_ridge(gamma1: float) -> Strategy | None:
        found = rests(dataclasses.replace(base, gamma1=gamma1), "gamma2", ecology)
        return found[-1] if found else None

    def selection(gamma1: float) -> float:
        return gradient(x, "gamma1", ecology) if (x := on_ridge(gamma1)) else math.nan

    pure = [
        x
        for trait, absent in itertools.permutations(_TRAITS["combined"])
        for x in rests(base, trait, ecology)
        if gradient(x, absent, ecology) <= _NOISE
    ]
    mixed = [x for x in map(on_ridge, _attractors(selection)) if x and x.gamma1 and x.gamma2]
    return list(dict.fromkeys(pure + mixed))


def _attractors(selection: Callable[[float], float]) -> list[float]:
    """The γ, ascending, at which ``selection`` turns from positive to negative.

    Zero is judged by selection just above it. Against a rival that roams evenly the gradient at
    zero always vanishes, though selection may lead away.
    """
    values = [x if math.isfinite(x) else math.nan for x in map(selection, _SCAN)]
    found = [0.0] if values[0] <= _NOISE else []
    for (low, rising), (high, falling) in itertools.pairwise(zip(_SCAN, values, strict=True)):
        if rising > _NOISE >= falling:
            root = high if falling >= 0 else brentq(selection, low, high, xtol=1e-9, rtol=1e-8)
            found.append(float(root))
    return found


def _starved(ecology: Ecology) -> InputError:
    return InputError(f"psi is {ecology.psi:g}, which leaves the pack no deer; lower it")
