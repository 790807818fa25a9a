"""The rules of the game, and their translation into the kernel's table."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, cast

import numpy as np
from numpy.typing import NDArray

from fem_territory.light import _checks as check
from fem_territory.light.lattice.kernel import BITS, LARGEST_SIZE, SUCCESS
from fem_territory.runtime.errors import InputError

STATES = ("empty", "A1", "B1", "C1", "A2", "B2", "C2")
"""What the numbers 0 to 6 on a site stand for."""

MOST_STEPS = 10**12
MOST_RUNS = 10**6
CHOICES = {
    "competition": ("territorial", "traditional"),
    "actor": ("either", "first"),
    "clock": ("attempts", "rates", "reactions"),
}


@dataclass(frozen=True, kw_only=True)
class Game:
    """Rock-paper-scissors with two types of each species (Wang, Lu, Shi and Park 2022).

    On a periodic lattice of N = ``size``² sites, neighbours react at these rates:

        A B → A ∅, B C → B ∅, C A → C ∅     p₁ = ``predation``
        X₁ X₂ → X₁ ∅ or ∅ X₂                k p₂ = ``awareness`` × ``fighting``
        X ∅ → X X                           r = ``reproduction``
        X Y → Y X                           m = ``exchange_factor`` × ``mobility`` × N

    An attempt draws a site, one of its four neighbours, and a reaction in proportion to its
    rate, and fails if the pair does not fit the reaction.

    ``awareness`` is one k, or one for each of A, B and C. With "traditional" ``competition``
    individuals of the same type fight too. ``actor`` says whether "either" site of the pair
    may hunt, breed or move, or only the "first". A time step is, by ``clock``, N "attempts",
    N successful "reactions", or one unit of the "rates": N (p₁ + max(k) p₂ + r + m) attempts.
    A share ``empty`` of the sites starts empty.
    """

    size: int = 300
    mobility: float = 1e-5
    awareness: float | Sequence[float] = 1.0
    competition: Literal["territorial", "traditional"] = "territorial"
    predation: float = 1.0
    fighting: float = 1.0
    reproduction: float = 1.0
    exchange_factor: float = 2.0
    empty: float = 0.25
    actor: Literal["either", "first"] = "either"
    clock: Literal["attempts", "rates", "reactions"] = "attempts"

    def __post_init__(self) -> None:
        clean: dict[str, object] = {
            "size": check.integer("size", self.size, at_least=3, at_most=LARGEST_SIZE),
            "empty": check.number("empty", self.empty, at_least=0, at_most=1),
            "awareness": _awareness(self.awareness),
        }
        for name in ("mobility", "predation", "fighting", "reproduction", "exchange_factor"):
            clean[name] = check.number(name, getattr(self, name), at_least=0)
        for name, choices in CHOICES.items():
            check.choice(name, getattr(self, name), choices)
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        if not 0 < self.total_rate < 1e9:
            raise InputError(
                "predation, reproduction, awareness and mobility give a total rate of "
                f"{self.total_rate:g}; keep it above 0 and below 1e9"
            )

    @property
    def exchange(self) -> float:
        """The rate m at which neighbours change places."""
        return self.exchange_factor * self.mobility * self.size**2

    @property
    def total_rate(self) -> float:
        """p₁ + max(k) p₂ + r + m, which turns rates into probabilities."""
        return self.predation + max(_fight_rates(self)) + self.reproduction + self.exchange


def _awareness(value: object) -> float | tuple[float, ...]:
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return tuple(check.array("awareness", value, shape=(3,), at_least=0).tolist())
    return check.number("awareness", value, at_least=0)


def _fight_rates(game: Game) -> list[float]:
    each = game.awareness if isinstance(game.awareness, tuple) else (game.awareness,) * 3
    return [cast(float, k) * game.fighting for k in each]


def reaction_table(game: Game) -> tuple[NDArray[np.int64], NDArray[np.uint32]]:
    """The ``limits`` and ``table`` of the kernel.

    Fighting is cut at the three species' rates into three bands, and a species fights in the
    bands below its own rate. The second site always loses: a pair is drawn in either order
    equally often, and that is the paper's fair coin.
    """
    fights = _fight_rates(game)
    bands = sorted(fights)
    ends = np.cumsum([game.predation, game.reproduction, game.exchange])
    ends = np.concatenate([ends, ends[-1] + np.array(bands)])
    limits = np.rint(ends / ends[-1] * 2.0**BITS).astype(np.int64)

    def act(reaction: int, a: int, b: int) -> tuple[int, int] | None:
        if a == 0:
            return None
        if reaction == 0:
            return (a, 0) if b and (b - a) % 3 == 1 else None
        if reaction == 1:
            return (a, a) if b == 0 else None
        if reaction == 2:
            return b, a
        rivals = b and (b - a) % 3 == 0 and (a != b or game.competition == "traditional")
        return (a, 0) if rivals and fights[(a - 1) % 3] >= bands[reaction - 3] else None

    table = np.zeros((6, 8, 8), np.uint32)
    for reaction, a, b in np.ndindex(6, 7, 7):
        outcome = act(reaction, a, b)
        if outcome is None and game.actor == "either" and (mirrored := act(reaction, b, a)):
            outcome = mirrored[::-1]
        first, second = outcome or (a, b)
        table[reaction, a, b] = first | second << 8 | (SUCCESS if outcome else 0)
    return limits, table.ravel()


def work(game: Game, time: int) -> int:
    """The attempts, or by the "reactions" clock the successes, from the start until ``time``."""
    per_step = game.size**2
    return (
        math.floor(time * per_step * game.total_rate) if game.clock == "rates" else time * per_step
    )


def stride(game: Game) -> int:
    """The steps that take some milliseconds: how often to look at a lattice, or for Ctrl-C."""
    return max(1, 4_000_000 // max(1, work(game, 1)))
