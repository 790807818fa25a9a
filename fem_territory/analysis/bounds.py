"""Properties 1 and 2 of Berestycki and Zilio: how small a territory can be, and how many fit.

The prey never settles above a ceiling, as K, so no pack grows faster than some g, as f(K) − l. A
pack that holds a territory against strong rivals then has d ∫|∇w|² ≤ g ∫w², which bounds the first
eigenvalue of the territory by g/d. Where rates vary, g is the largest and d the least anywhere.
`rivalry` tells whether rivals are strong.
"""

from dataclasses import dataclass

import numpy as np

from fem_territory.analysis.rivalry import weak_rivals
from fem_territory.habitat.habitat import Habitat
from fem_territory.model.ceilings import ENDLESS, Best, best_growth, prey_ceiling
from fem_territory.model.rates import Rates
from fem_territory.model.territory import minimal_area
from fem_territory.runtime.arrays import Floats, Indices

SEASONAL = (
    "The rates change with t, so there is no gain, bound on packs, minimal territory or pressure "
    "ratio: those rest on steady states."
)
_NONE = "There is no minimal territory or bound on packs, since "
_TAXIS = _NONE + "these hold only for animals that move without taxis."
FENCED = _NONE + "a barrier shelters a pack from its rivals, so that less ground may do."
_UNBOUNDED = (
    _NONE + "model.pack_growth has no upper limit: it rises with w or rivals, or with prey that "
    "the packs feed."
)


@dataclass(frozen=True, eq=False)
class Bounds:
    """The bounds for one habitat. On an interval, areas are lengths.

    Attributes:
        growth, diffusion: g and d of each pack. Without bounds, g and all that follows is NaN.
        uniform: whether these are the same everywhere.
        weak, untested: as from `weak_rivals`.
        lacking: why there are no bounds, in a sentence; empty if there are.
    """

    growth: Floats
    diffusion: Floats
    uniform: bool
    dimension: int
    weak: Indices
    untested: Indices
    lacking: str = ""

    @classmethod
    def of(cls, habitat: Habitat, dimension: int, withheld: str = "") -> "Bounds":
        """``withheld`` is a caller's own reason to give no bounds."""
        rates = habitat.rates
        fields = {id(field): field for field in habitat.diffusion[1:]}
        least = {key: np.min(field) for key, field in fields.items()}
        diffusion = np.array([least[id(field)] for field in habitat.diffusion[1:]])

        def without(cause: str) -> "Bounds":
            growth, weak = np.full(rates.packs, np.nan), np.full(rates.packs, -1)
            return cls(growth, diffusion, False, dimension, weak, np.zeros_like(weak), cause)

        if withheld:
            return without(withheld)
        if habitat.crossings and habitat.crossings.hinder_packs:
            return without(FENCED)
        if habitat.seasons or habitat.taxis:
            return without(SEASONAL if habitat.seasons else _TAXIS)
        best = best_growth(rates, ceiling := prey_ceiling(rates))
        if np.isnan(best.growth).any():
            return without(_UNBOUNDED)
        (prey,) = rates.evaluate("prey_growth", u=min(ceiling, ENDLESS) * (1 - 1e-9))
        poorer = (prey < 0) | (rates.capacity == 0)
        varies = poorer.any() != poorer.all() or _growth_varies(rates, best)
        uniform = not (varies or any(map(np.ndim, fields.values())))
        return cls(best.growth, diffusion, uniform, dimension, *weak_rivals(rates, best))

    @property
    def strong_rivals(self) -> list[bool | None]:
        """For each pack, whether all others keep it off their ground, as its minimal area needs."""
        return list(map(_strong, self.weak.tolist(), self.untested.tolist()))

    @property
    def all_strong(self) -> bool | None:
        return _strong(int(self.weak.max()), int(self.untested.max()))

    def notes(self, names: tuple[str, ...]) -> list[str]:
        """Why there are no bounds; or their condition, if it fails or cannot be tested."""
        if self.lacking:
            return [self.lacking]
        if self.all_strong:
            return []
        start = (
            "The bounds on the number of packs and on the minimal territory hold only for strong "
        )
        if self.weak.max() < 0:
            name = names[self.untested[self.untested >= 0].min()]
            return [f"{start}rivals. That is untested, as {name} has no even, steady state alone."]
        i = int(np.argmax(self.weak >= 0))
        j = self.weak[i]
        intruder = "another like it" if i == j else names[i]
        return [
            f"{start}rivals, and these are weak: {names[j]} does too little harm to keep "
            f"{intruder} off its ground. More packs may coexist, on less ground."
        ]

    @property
    def minimal_areas(self) -> Floats:
        """χ d/g for each pack, or π √(d/g) on an interval; ∞ for one that starves."""
        if self.dimension == 2 and not self.lacking:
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
            return np.where(self.growth <= 0, 0.0, self.growth / self.diffusion)

    def max_packs_by_area(self, area: float) -> float:
        """Weyl's law for the eigenvalues below μ: area μ/4π, or length √μ/π on an interval.

        It is the leading term of their count on a large region, and is too low on a small one.
        """
        return area * (self.level / 4 if self.dimension == 2 else self.level**0.5) / np.pi


def _growth_varies(rates: Rates, best: Best) -> bool:
    """Whether the fastest growth of any pack differs between places."""
    if all(len(one) == 1 for one in rates.arrays.values()):
        return False
    kinds = np.vstack([best.state, *(one for one in rates.arrays.values() if one.shape[1] > 1)])
    for pack in {column.tobytes(): pack for pack, column in enumerate(kinds.T)}.values():
        u, w, rivals = best.state[:, pack]
        (growth,) = rates.of_packs([pack]).evaluate("pack_growth", u=u, w=w, rivals=rivals)
        if (growth != growth[0]).any():
            return True
    return False


def _strong(weak: int, untested: int) -> bool | None:
    return False if weak >= 0 else None if untested >= 0 else True
