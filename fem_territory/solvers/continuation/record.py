"""What a continuation has found, in plain values that JSON can hold."""

from dataclasses import asdict, dataclass, field
from typing import Any, Self

import numpy as np

UNFINISHED = ("", "limit", "negative", "failed")
"""The endings of a branch that goes on within the range, but was not followed further."""


@dataclass
class Row:
    """One state. Lists hold the prey and then each pack; ``norms`` are root mean squares.

    ``growth`` and ``frequency`` are the parts of the rightmost eigenvalue.
    """

    branch: int
    value: float
    stable: bool
    unstable: int
    growth: float
    frequency: float
    residual: float
    area: float
    totals: list[float]
    norms: list[float]
    peaks: list[float]


@dataclass
class Special:
    """A special point, with the attributes of its `Crossing`.

    Attributes:
        row: the state at its first crossing.
        crossings: the parameter at which each eigenvalue, or pair, crosses on this mesh.
    """

    kind: str
    row: int
    crossings: list[float]
    change: int
    frequency: float
    blur: float
    turning: bool
    make_up: list[float] = field(default_factory=list)

    @property
    def value(self) -> float:
        return float(np.mean(self.crossings))


@dataclass
class Branch:
    """A run of rows.

    Attributes:
        origin: the row of the branch point that it leaves; None for the first branch.
        depth: the number of switches that lead to it.
        ending: why it ends, in a word; empty while it is being followed.
        reason: the same for the user.
        meets: the row of the special point at which it ends, or at an image of which.
        near_misses: the values at which it passed close to another branch.
        unsigned: the ranges of values over which some eigenvalue had no sign.
        gap: special points lie between its branch point and its first row.
    """

    origin: int | None = None
    depth: int = 0
    rows: list[int] = field(default_factory=list)
    ending: str = ""
    reason: str = ""
    meets: int | None = None
    near_misses: list[float] = field(default_factory=list)
    unsigned: list[list[float]] = field(default_factory=list)
    gap: bool = False


@dataclass
class Record:
    """All rows in the order found, with the branches and special points that refer to them."""

    rows: list[Row] = field(default_factory=list)
    branches: list[Branch] = field(default_factory=list)
    specials: list[Special] = field(default_factory=list)

    def stored(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def restored(cls, stored: dict[str, Any]) -> Self:
        return cls(
            [Row(**row) for row in stored["rows"]],
            [Branch(**branch) for branch in stored["branches"]],
            [Special(**special) for special in stored["specials"]],
        )

    def ordered_specials(self) -> list[Special]:
        """Branch by branch, and along each."""
        return sorted(self.specials, key=lambda item: (self.rows[item.row].branch, item.row))

    def landmarks(self) -> set[int]:
        """The rows whose states are needed to carry on."""
        ends = {row for branch in self.branches for row in (branch.rows[0], branch.rows[-1])}
        return ends | {special.row for special in self.specials}
