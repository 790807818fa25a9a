"""Exact results on the size of a territory."""

import numpy as np

from fem_territory.runtime.arrays import Floats

CHI = float(np.pi * 2.404825557695773**2)
"""χ = π j₀,₁², the least value of area × first Dirichlet eigenvalue (Faber-Krahn)."""


def minimal_area(diffusion: Floats, best_growth: Floats) -> Floats:
    """χ d / g, as for g = f(K) − l, below which no enclosed territory persists; ∞ if g ≤ 0."""
    viable = best_growth > 0
    return np.where(viable, CHI * diffusion / np.where(viable, best_growth, 1), np.inf)
