"""Properties 1 and 2 of Berestycki and Zilio: how small a territory can be, and how many fit.

The prey never settles above its largest capacity K, so no pack grows faster than g = f(K) − l. A
pack that holds a territory against strong rivals then has d ∫|∇w|² ≤ g ∫w², which bounds the first
eigenvalue of the territory by g/d. Where rates vary, g is the largest and d the least anywhere.
`rivalry` tells whether rivals are strong.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from fem_territory.analysis.rivalry import weak_rivals
from fem_territory.habitat.habitat import Habitat
from fem_territory.model.territory import minimal_area
from fem_territory.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class Bounds:
    """The bounds for one habitat. On an interval, areas are lengths.

    Attributes:
        growth, diffusion: g and d of each pack.
        uniform: whether these are the same everywhere.
        weak: entry (i, j) is whether pack j fails to keep pack i off its ground.
    """

    growth: Floats
    diffusion: Floats
    uniform: bool
    dimension: int
    weak: NDArray[np.bool_]

    @classmethod
    def of(cls, habitat: Habitat, dimension: int) -> Self:
        rates = habitat.rates
        # Prey spreads from rich ground to poor, so the local K would bound nothing.
        growth = replace(rates, capacity=rates.capacity.max(keepdims=True)).best_growth()
        fields = {id(field): field for field in habitat.diffusion[1:]}
        least = {key: np.min(field) for key, field in fields.items()}
        varies = len(growth) > 1 or len(rates.capacity) > 1 or any(map(np.ndim, fields.values()))
        diffusion = np.array([least[id(field)] for field in habitat.diffusion[1:]])
        return cls(growth.max(axis=0), diffusion, not varies, dimension, weak_rivals(rates))

    @property
    def strong_rivals(self) -> list[bool]:
        """For each pack, whether all others keep it off their ground, as its minimal area needs."""
        return (~self.weak.any(axis=1)).tolist()

    def notes(self, names: tuple[str, ...]) -> list[str]:
        """The condition of the bounds, if it fails."""
        if not self.weak.any():
            return []
        i, j = np.argwhere(self.weak)[0]
        intruder = "another like it" if i == j else names[i]
        return [
            "The bounds on the number of packs and on the minimal territory hold only for strong "
            f"rivals, and these are weak: {names[j]} does too little harm to keep {intruder} off "
            "its ground (packs.aggression × packs.rivalry). More packs may coexist, on less ground."
        ]

    @property
    def minimal_areas(self) -> Floats:
        """χ d/g for each pack, or π √(d/g) on an interval; ∞ for one that starves."""
        if self.dimension == 2:
            return minimal_area(self.diffusion, self.growth)
        with np.errstate(divide="ignore"):
            return np.pi / np.sqrt(self._levels)

    @property
    def level(self) -> float:
        """μ = max g/d. There are no more packs than Neumann eigenvalues below it."""
        return float(self._levels.max())

    @property
    def _levels(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(self.growth > 0, self.growth / self.diffusion, 0.0)

    def max_packs_by_area(self, area: float) -> float:
        """Weyl's law for the eigenvalues below μ: area μ/4π, or length √μ/π on an interval.

        It is the leading term of their count on a large region, and is too low on a small one.
        """
        return area * (self.level / 4 if self.dimension == 2 else self.level**0.5) / np.pi
