"""Which packs have lived in a run, and from which they split."""

import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from fem_territory.runtime.arrays import Floats, Indices


@dataclass
class Life:
    """One pack.

    Attributes:
        parent: None for a pack of the start, or one that was released.
        death: None while it lives.
        column: its place among the packs of states and totals, until a later pack takes that over.
        founder: the place in the scenario of the pack whose rates it has.
    """

    name: str
    parent: str | None
    birth: float
    death: float | None
    column: int
    founder: int


class Lineage:
    """A new pack takes over the column of a dead one, so the columns follow the living packs.

    Attributes:
        lives: in order of birth.
        holders: the last pack in each column.
    """

    def __init__(self, lives: Iterable[Life]) -> None:
        self.lives = list(lives)
        self.holders = list({life.column: life for life in self.lives}.values())

    @classmethod
    def founded(cls, names: Iterable[str], founders: Mapping[str, int] | None = None) -> Self:
        return cls(
            Life(name, None, 0.0, None, k, founders[name] if founders else k)
            for k, name in enumerate(names)
        )

    @classmethod
    def read(cls, rows: Iterable[Mapping[str, Any]]) -> Self:
        return cls(Life(**row) for row in rows)

    @property
    def rows(self) -> list[dict[str, Any]]:
        return [dict(vars(life)) for life in self.lives]

    @property
    def founders(self) -> dict[str, int]:
        """Of the `holders`, by name."""
        return {life.name: life.founder for life in self.holders}

    @property
    def births(self) -> list[float]:
        """The time of each split."""
        return [life.birth for life in self.lives if life.parent is not None]

    def mark(self, alive: np.ndarray, time: float) -> None:
        """Note which of the `holders` are alive now. One that has come back never died."""
        for life, lives in zip(self.holders, alive.tolist(), strict=True):
            life.death = None if lives else time if life.death is None else life.death

    def bear(self, parent: int, column: int, time: float, first: int) -> None:
        """Add a pack in a dead one's column, or in the next. Its number is ``first``, if free."""
        taken, mother = {life.name for life in self.lives}, self.holders[parent]
        names = (f"pack_{number}" for number in itertools.count(first))
        name = next(name for name in names if name not in taken)
        self.lives.append(Life(name, mother.name, time, None, column, mother.founder))
        self.holders[column : column + 1] = self.lives[-1:]

    def release(self, column: int, time: float) -> None:
        """A dead pack that is released again has another life, under the same name."""
        if (old := self.holders[column]).death is not None:
            self.holders[column] = Life(old.name, None, time, None, column, old.founder)
            self.lives.append(self.holders[column])

    def counts(self, times: Floats) -> Indices:
        """How many packs are alive at each time. Of two equal ones, the first is before events."""
        births = sorted(life.birth for life in self.lives)
        deaths = sorted(life.death for life in self.lives if life.death is not None)
        if times.ndim:
            times = np.where(np.diff(times, append=np.inf) == 0, np.nextafter(times, 0), times)
        return np.searchsorted(births, times, "right") - np.searchsorted(deaths, times, "right")
