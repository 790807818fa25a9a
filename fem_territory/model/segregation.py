"""The limit K = β = ∞ of two equal packs on (−L, L), which meet at 0 and never mix.

In units of L, and of the densities of one pack alone, the right half obeys

    −u'' = r̄ (1 − w) u,    −w'' = l̄ (u − 1) w,    u'(0) = u'(1) = 0,    w(0) = w'(1) = 0,

with r̄ = r L²/D and l̄ = l L²/d. It is solved by collocation for ln u, which keeps u positive.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import solve_bvp

from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.checks import positive, within
from fem_territory.runtime.errors import SolverError

_ROUGH, _FINE = 1e-3, 1e-7


@dataclass(frozen=True, eq=False)
class LimitState:
    """The densities at points x from the border (0) to the far end of the territory (1).

    Attributes:
        gain, prey_gain: the totals of predators and of prey, over those with one pack alone.
    """

    x: Floats
    prey: Floats
    pack: Floats
    gain: float
    prey_gain: float


def limit_system(growth: float, mortality: float) -> LimitState:
    """The segregated state for r̄ = ``growth`` and l̄ = ``mortality``.

    It is followed as L grows from a small territory, in which the prey is nearly uniform.
    """
    growth, mortality = within("growth", positive, growth), within("mortality", positive, mortality)
    share, factor = min(1.0, 1 / max(growth, mortality)), 4.0  # The share is (L / final L)².
    x = np.linspace(0, 1, 21)
    k = math.pi / 2
    y = np.array([0 * x, 0 * x, k * np.sin(k * x), k * k * np.cos(k * x), x, x])
    y[0] = math.log(share * mortality + k * k)
    found = _solve(share * growth, share * mortality, x, y, _ROUGH)
    while found.success and share < 1 and factor > 1.001:
        further = min(1.0, share * factor)
        trial = _solve(further * growth, further * mortality, found.x, found.y, _ROUGH)
        if trial.success and trial.y[2, 1:].min() > 0:
            found, share = trial, further
        else:
            factor = math.sqrt(factor)
    if share < 1 or not (found := _solve(growth, mortality, found.x, found.y, _FINE)).success:
        raise SolverError(
            f"the limit system did not converge for growth {growth:g} and mortality "
            f"{mortality:g}; try values nearer to each other and to 1"
        )
    v, _, w, _, packs, prey = found.y
    return LimitState(
        found.x, np.exp(v) / mortality, w.clip(0), float(packs[-1]), float(prey[-1] / mortality)
    )


def _solve(growth: float, mortality: float, x: Floats, y: Floats, tolerance: float) -> Any:
    """The unknowns are v = ln(l̄ u), v', w, w', ∫ w and ∫ l̄ u."""

    def slopes(_: Floats, y: Floats) -> Floats:
        v, dv, w, dw, _, _ = y
        food = np.exp(v)
        return np.array([dv, growth * (w - 1) - dv**2, dw, (mortality - food) * w, w, food])

    def ends(left: Floats, right: Floats) -> Floats:
        return np.array([left[1], right[1], left[2], right[3], left[4], left[5]])

    with np.errstate(all="ignore"):
        nodes = 2000 if tolerance == _ROUGH else 100_000
        return solve_bvp(slopes, ends, x, y, tol=tolerance, max_nodes=nodes)
