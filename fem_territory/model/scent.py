"""Home ranges from scent marks (Moorcroft, Lewis and Crabtree 1999; Lewis and Moorcroft 2001).

Group i has a density u_i with ∫u_i = 1, and no flux through the edge:

    0 = ∇·( ∇u_i − u_i [ (homing + avoidance · q_i) e_i + ∇ Σ_k b_k z_k ] )
    p_i = u_i (1 + over_marking · q_i),      q_i = Σ_{j≠i} p_j

e_i is the unit vector towards its den, p_i its scent, and q_i the foreign scent that it meets.
"""

from collections.abc import Callable

import numpy as np

from fem_territory.runtime.arrays import Floats

HOMING, AVOIDANCE, PREFERENCES = 0, 1, slice(2, None)
"""The places of the rates in one array."""


class Marks:
    """The scent that goes with some densities, which have a row for each group.

    With m for over-marking, t_i = u_i / (1 + m u_i) and T = Σ t_j, all marks together are
    T / (1 − m T), and q_i = (T − t_i) / (1 − m T). Where m T reaches 1, each mark calls forth more
    than one other, and there is no solution. ``total`` sums over the rows of all groups.
    """

    def __init__(self, u: Floats, over_marking: float, total: Callable[[Floats], Floats]) -> None:
        self._u, self._over_marking, self._total = u, over_marking, total
        self._damped = 1 / (1 + over_marking * u)
        together = total(u * self._damped)
        self.exist = bool(over_marking * together.max() < 1)
        self._slack = 1 - over_marking * together * self.exist
        self.whole = together / self._slack
        self.foreign = np.maximum(together - u * self._damped, 0) / self._slack

    @property
    def own(self) -> Floats:
        return self._u * (1 + self._over_marking * self.foreign)

    def change(self, du: Floats) -> tuple[Floats, Floats]:
        """The derivatives of `foreign` and `whole` along a change of the densities."""
        if not self._over_marking:
            whole = self._total(du)
            return whole - du, whole
        own = du * self._damped**2
        together = self._total(own)
        foreign = (together * (1 + self._over_marking * self.foreign) - own) / self._slack
        return foreign, together / self._slack**2
