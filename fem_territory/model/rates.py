"""The Berestycki-Zilio system of one prey u and n packs w_i: rates, reactions, exact results.

    u_t   = ∇·(D ∇u)     + r (1 − u/K) u − Σ_i f_i(u) w_i
    w_i,t = ∇·(d_i ∇w_i) + (f_i(u) − l_i − a_ii w_i − β Σ_{j≠i} a_ij w_j) w_i
    f_i(u) = p_i u / (1 + p_i T_i u)

Densities are arrays of shape (places, 1 + n), with the prey in column 0.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from fem_territory.runtime.arrays import Floats

CHI = float(np.pi * 2.404825557695773**2)
"""χ = π j₀,₁², the least value of area × first Dirichlet eigenvalue (Faber-Krahn)."""


@dataclass(frozen=True, eq=False)
class Rates:
    """The reaction rates. Each array has one row, or one row per place if it varies in space.

    Prey rates have one column and pack rates n. ``rivalry`` is a number, or an n × n matrix with a
    zero diagonal. K may be ∞; where K = 0 the prey is held at 0, which is the limit of small K.
    """

    growth: Floats
    capacity: Floats
    mortality: Floats
    predation: Floats
    crowding: Floats
    handling_time: Floats
    aggression: Floats
    rivalry: float | Floats

    @property
    def packs(self) -> int:
        return self.mortality.shape[1]

    @cached_property
    def prey_crowding(self) -> Floats:
        """r/K, and 0 where K = 0."""
        return self.growth / np.where(self.capacity > 0, self.capacity, np.inf)

    @cached_property
    def rivalry_matrix(self) -> Floats:
        """a_ij with a zero diagonal."""
        return self.rivalry * (1 - np.eye(self.packs))

    def attack(self, prey: Floats) -> Floats:
        """f_i(u)/u for a column of prey densities."""
        return self.predation / (1 + self.predation * self.handling_time * prey)

    def hostility(self, packs: Floats) -> Floats:
        """β Σ_{j≠i} a_ij w_j, the death rate of each pack from its rivals."""
        if isinstance(self.rivalry, np.ndarray):
            return self.aggression * (packs @ self.rivalry.T)
        return self.aggression * self.rivalry * (packs.sum(axis=1, keepdims=True) - packs)

    def per_capita(self, densities: Floats) -> Floats:
        """The growth rates g, such that the reaction is g times the densities."""
        u, w = densities[:, :1], densities[:, 1:]
        attack = self.attack(u)
        prey = self.growth - self.prey_crowding * u - (attack * w).sum(axis=1, keepdims=True)
        packs = attack * u - self.mortality - self.crowding * w - self.hostility(w)
        return np.hstack([prey, packs])

    def jacobian(self, densities: Floats) -> Floats:
        """The derivative of the reaction at each place, of shape (places, 1 + n, 1 + n)."""
        u, w = densities[:, :1], densities[:, 1:]
        attack = self.attack(u)
        slope = attack / (1 + self.predation * self.handling_time * u)  # f_i'(u)
        diagonal = self.per_capita(densities)
        diagonal[:, :1] += ((attack - slope) * w).sum(axis=1, keepdims=True)
        diagonal[:, :1] -= self.prey_crowding * u
        diagonal[:, 1:] -= self.crowding * w
        fields = np.arange(1 + self.packs)
        blocks = np.empty((len(densities), len(fields), len(fields)))
        blocks[:, 0, 1:] = -attack * u
        blocks[:, 1:, 0] = slope * w
        blocks[:, 1:, 1:] = -(self.aggression * w)[:, :, None] * self.rivalry_matrix
        blocks[:, fields, fields] = diagonal
        return blocks

    def best_growth(self) -> Floats:
        """f_i(K) − l_i, the growth rate of a rare pack among prey at capacity."""
        with np.errstate(divide="ignore", invalid="ignore"):
            supply = np.where(self.predation > 0, self.predation * self.capacity, 0.0)
            return 1 / (1 / supply + self.handling_time) - self.mortality


def minimal_area(diffusion: Floats, best_growth: Floats) -> Floats:
    """χ d / (f(K) − l), below which no enclosed territory persists; ∞ for a pack that starves."""
    viable = best_growth > 0
    return np.where(viable, CHI * diffusion / np.where(viable, best_growth, 1), np.inf)
