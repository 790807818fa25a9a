"""Deer under a fixed pattern of wolves w = u + v (Appendix A), as a share of carrying capacity."""

import math

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import exprel

from fem_territory.light import _checks
from fem_territory.light.scent.parameters import PAPER, Ecology
from fem_territory.runtime.errors import InputError


def spring_deer(wolves: ArrayLike, ecology: Ecology = PAPER) -> NDArray[np.float64]:
    """The steady density just after the births: h = max(0, (λ − exp ψw) / (λ − 1)), eq. A.4."""
    kill = np.minimum(_kill(wolves, ecology), math.log(ecology.deer_growth) + 1)
    return np.maximum(0, 1 - np.expm1(kill) / (ecology.deer_growth - 1))


def mean_deer(wolves: ArrayLike, ecology: Ecology = PAPER) -> NDArray[np.float64]:
    """The steady density averaged over the year: H = h (1 − exp(−ψw)) / ψw, eq. A.5."""
    return spring_deer(wolves, ecology) * exprel(-_kill(wolves, ecology))


def deer_by_year(
    wolves: ArrayLike, years: int, ecology: Ecology = PAPER, *, initial: ArrayLike = 1.0
) -> NDArray[np.float64]:
    """The density in each spring from year 0 to ``years``, one year a row.

    A share exp(−ψw) survives the year (eq. A.3), and then h becomes λh / (1 + (λ − 1) h) (eq. A.2).
    """
    survival, growth = np.exp(-_kill(wolves, ecology)), ecology.deer_growth
    years = _checks.integer("years", years, at_least=0, at_most=10_000)
    start = _checks.array("initial", initial, at_least=0, at_most=1e6)
    if start.shape not in ((), survival.shape):
        raise InputError(f"initial has shape {start.shape}; give one number, or one for each point")
    deer = np.empty((years + 1, *survival.shape))
    deer[0] = start
    for year in range(years):
        left = deer[year] * survival
        deer[year + 1] = growth * left / (1 + (growth - 1) * left)
    return deer


def _kill(wolves: ArrayLike, ecology: Ecology) -> NDArray[np.float64]:
    return ecology.psi * _checks.array("wolves", wolves, at_least=0)
