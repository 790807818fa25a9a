"""One lattice, evolving in time."""

import dataclasses
from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fem_territory.light import _checks as check
from fem_territory.light.lattice import kernel
from fem_territory.light.lattice.game import STATES, Game, reaction_table, stride, work
from fem_territory.runtime.errors import InputError, suggestion

type Extinction = Literal["types", "species"]
EXTINCTIONS: tuple[Extinction, ...] = ("types", "species")
EMPTY_COLUMNS = ("zero", "skip", "edge")
DIRECTIONS = ("down", "up")


class Lattice:
    """A lattice that plays a `Game`, given whole or as its parameters: ``Lattice(size=100)``.

    It starts with A₁, B₁, C₁ at random in the top half and A₂, B₂, C₂ in the bottom half, or
    from ``sites``, a square array of indices into `STATES`. ``seed`` fixes the whole run,
    however that is cut into calls of `advance`.
    """

    def __init__(
        self,
        game: Game | None = None,
        *,
        seed: int = 0,
        sites: ArrayLike | None = None,
        **parameters: Any,
    ) -> None:
        known = [field.name for field in dataclasses.fields(Game)]
        for name in parameters:
            if name not in known:
                raise InputError(f"a lattice has no parameter {name!r}; {suggestion(name, known)}")
        if not isinstance(game, Game | None):
            raise InputError(f"game is {game!r}; give a Game, or name the parameter, as in size=")
        if sites is not None and game is None:
            parameters.setdefault("size", len(check.array("sites", sites, shape=(None, None))))
        self._game = dataclasses.replace(game, **parameters) if game else Game(**parameters)
        random = np.random.default_rng(check.integer("seed", seed, at_least=0))
        self._position = int(random.integers(2**62))
        self._sites = _scatter(self._game, random) if sites is None else _given(self._game, sites)
        self._rules = reaction_table(self._game)
        self._time = 0
        self._extinct = dict.fromkeys(self._new_extinctions({}), 0)

    @property
    def game(self) -> Game:
        return self._game

    @property
    def time(self) -> int:
        """Time steps so far."""
        return self._time

    @property
    def sites(self) -> NDArray[np.uint8]:
        """A copy of the lattice, top row first, as indices into `STATES`."""
        return self._sites.copy()

    @property
    def extinction_times(self) -> dict[Extinction, int | None]:
        """The first step at the end of which each extinction held, or None if it has not yet.

        "types": every species has lost at least one of its two types.
        "species": at most one species is left.
        """
        return {kind: self._extinct.get(kind) for kind in EXTINCTIONS}

    def densities(self) -> NDArray[np.float64]:
        """The share of the sites in each of `STATES`."""
        return np.bincount(self._sites.ravel(), minlength=len(STATES)) / self._sites.size

    def advance(self, steps: int, *, until: Extinction | None = None) -> Self:
        """Go on for ``steps`` time steps, or to the extinction ``until`` if that comes first."""
        end = self._time + check.integer("steps", steps, at_least=0)
        if until is not None:
            check.choice("until", until, EXTINCTIONS)
        stretch = stride(self._game)
        while self._time < end and until not in self._extinct:
            steps = min(stretch, end - self._time)
            before = self._sites, self._position, self._time
            self._update(steps)
            # Extinction is for ever, so it is enough to look now and then, and on finding one
            # to replay the same random numbers in shorter stretches.
            found = self._new_extinctions(self._extinct)
            if found and steps > 1:
                self._sites, self._position, self._time = before
                stretch = steps // 2
            elif found:
                self._extinct |= dict.fromkeys(found, self._time)
                stretch = stride(self._game)
        return self

    def _update(self, steps: int) -> None:
        count = work(self._game, self._time + steps) - work(self._game, self._time)
        successes_only = self._game.clock == "reactions"
        # On a copy, so that neither a replay nor Ctrl-C finds a half-made step.
        sites = self._sites.copy()
        position = kernel.update(sites, self._position, count, *self._rules, successes_only)
        self._sites, self._position, self._time = sites, position, self._time + steps

    def _new_extinctions(self, known: Mapping[Extinction, int]) -> list[Extinction]:
        present = kernel.present(self._sites)
        first, second = present >> 1 & 7, present >> 4 & 7
        holds = (not first & second, (first | second).bit_count() <= 1)
        return [k for k, held in zip(EXTINCTIONS, holds, strict=True) if held and k not in known]

    def interface_width(
        self,
        *,
        margin: int | None = None,
        empty_columns: Literal["zero", "skip", "edge"] = "zero",
        direction: Literal["down", "up"] = "down",
    ) -> float:
        """W, the mean over columns j of max(P(1, j) − P(2, j), 0), in rows (Eqs. 5 and 6).

        P(i, j) is the row of the type-i individual that is furthest towards the other half.
        ``margin`` rows at the top and the bottom are left out, by default a third each, to
        avoid the second interface at the periodic edge. Counting rows "down" from the half of
        type 1 makes W the overlap of the types; counting "up" makes it the gap between them.

        A column that lacks a type scores "zero", or is left out ("skip"; NaN if all are), or
        has that type in the first row outside the window on its own side ("edge").
        """
        size = self._game.size
        margin = check.integer(
            "margin", size // 3 if margin is None else margin, at_least=0, at_most=(size - 2) // 2
        )
        check.choice("empty_columns", empty_columns, EMPTY_COLUMNS)
        check.choice("direction", direction, DIRECTIONS)
        window = self._sites[margin : size - margin]
        rows = np.arange(len(window))[:, None]
        lowest = np.where((window >= 1) & (window <= 3), rows, -1).max(axis=0)
        highest = np.where(window >= 4, rows, len(window)).min(axis=0)
        widths = np.maximum(lowest - highest if direction == "down" else highest - lowest, 0)
        both = (lowest >= 0) & (highest < len(window))
        if empty_columns == "skip":
            return float(widths[both].mean()) if both.any() else float("nan")
        return float((widths if empty_columns == "edge" else widths * both).mean())


def _scatter(game: Game, random: np.random.Generator) -> NDArray[np.uint8]:
    shape = (game.size, game.size)
    sites = random.integers(1, 4, shape, dtype=np.uint8)
    sites[game.size // 2 :] += 3
    sites[random.random(shape) < game.empty] = 0
    return sites


def _given(game: Game, sites: ArrayLike) -> NDArray[np.uint8]:
    found = check.array("sites", sites, shape=(game.size, game.size), at_least=0, at_most=6)
    if (found % 1).any():
        raise InputError("sites holds a fraction; give whole numbers from 0 to 6")
    return found.astype(np.uint8, order="C")
