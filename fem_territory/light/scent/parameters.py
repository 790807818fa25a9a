"""What a pack does, and what it costs and earns. Everything is dimensionless."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from fem_territory.light import _checks
from fem_territory.runtime.errors import InputError

LARGEST_GAMMA = 1000.0
LARGEST_OVERMARKING = 20.0


@dataclass(frozen=True)
class Strategy:
    """How a pack moves and marks where the foreign marks have density q.

    It drifts to its den at speed ``gamma1 + gamma2 q`` (eqs. 5 and 6), and marks at the rate
    ``1 + overmarking q / (1 + q / saturation)`` per wolf.
    """

    gamma1: float
    gamma2: float
    overmarking: float = 0.0
    saturation: float = 1.0

    def __post_init__(self) -> None:
        for name, least, most in (
            ("gamma1", 0, LARGEST_GAMMA),
            ("gamma2", 0, LARGEST_GAMMA),
            ("overmarking", 0, LARGEST_OVERMARKING),
            ("saturation", 0.01, 10),
        ):
            value = _checks.number(name, getattr(self, name), at_least=least, at_most=most)
            object.__setattr__(self, name, value)


type StrategyLike = Strategy | Sequence[float]


def as_strategy(name: str, value: StrategyLike) -> Strategy:
    """A strategy from itself or from its first two, three or four numbers."""
    if isinstance(value, Strategy):
        return value
    if not (isinstance(value, tuple | list) or np.ndim(value) == 1) or not 2 <= len(value) <= 4:
        raise InputError(
            f"{name} is not a strategy; give gamma1 and gamma2, "
            "then overmarking and saturation if you want them"
        )
    try:
        return Strategy(*value)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


@dataclass(frozen=True)
class Ecology:
    """The constants of the fitness (eq. 21). The defaults are the paper's.

    ``alpha`` is the death rate from fights per unit of overlap, ``psi`` the predation rate,
    ``deer_growth`` the Beverton–Holt ratio λ, and ``baseline`` is −μ₀ + ln(σψ).
    """

    alpha: float = 0.69
    psi: float = 0.15
    deer_growth: float = 2.0
    baseline: float = math.log(5)

    def __post_init__(self) -> None:
        for name, value in (
            ("alpha", _checks.number("alpha", self.alpha, at_least=0, at_most=1000)),
            ("psi", _checks.number("psi", self.psi, above=0, at_most=1000)),
            ("deer_growth", _checks.number("deer_growth", self.deer_growth, above=1, at_most=1000)),
            ("baseline", _checks.number("baseline", self.baseline)),
        ):
            object.__setattr__(self, name, value)


PAPER = Ecology()
