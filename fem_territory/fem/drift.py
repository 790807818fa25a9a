"""Taxis on P1 elements, by exponential fitting along each side (Scharfetter and Gummel 1969).

Let D be a field's diffusive coupling between nodes i and j, and A the like coupling for its taxis
times the rise of the attraction from i to j. Node i then gains

    (A/2) coth(A/2D) (y_j − y_i) − A (y_i + y_j)/2.

What one node gains the other loses, and y_j never has a negative weight. It is the central
difference, of second order, where A is small beside D, and the upwind one where it is large.
"""

from collections.abc import Iterable

import numpy as np

from fem_territory.fem.stencil import Stencil
from fem_territory.model.equations import attraction
from fem_territory.runtime.arrays import Floats, Indices

_SMALL, _LARGE = (
    1e-3,
    30.0,
)  # Of A/2D, beyond which the series, or the limit, is exact to round-off.


def coupled(kinds: Iterable[str], fields: int) -> tuple[Indices, ...]:
    """The pairs (k, m) for which field k feels field m at the neighbouring nodes."""
    felt = sum((np.abs(attraction(kind, fields - 1)) for kind in kinds), np.zeros((fields,) * 2))
    return np.nonzero(felt)


class Drift:
    """What taxis adds to diffusion at the densities y, which include those of the ghosts."""

    def __init__(self, stencil: Stencil, y: Floats) -> None:
        self._stencil, here, there = stencil, y[stencil.rows], y[stencil.columns]
        self._rise, self._mean = there - here, (here + there) / 2
        self._pulls = [
            (coupling, attraction(kind, y.shape[1] - 1)) for kind, coupling in stencil.taxis.items()
        ]
        self._drift = sum(coupling * (self._rise @ pull.T) for coupling, pull in self._pulls)
        half, diffusion = self._drift / 2, np.abs(stencil.links())
        with np.errstate(all="ignore"):
            z = np.clip(np.where(half == 0, 0.0, half / diffusion), -_LARGE, _LARGE)
            small, coth = np.abs(z) < _SMALL, 1 / np.tanh(z)
            self._added = np.where(small, half * z / 3 * (1 - z * z / 15), half * coth - diffusion)
            self._slope = np.where(
                small, z / 3 * (1 - z * z / 7.5), (coth - z / np.sinh(z) ** 2) / 2
            )

    def rates(self) -> Floats:
        return self._stencil.row_sums(self._added * self._rise - self._drift * self._mean)

    def derivatives(self, pairs: tuple[Indices, ...]) -> tuple[Floats, Floats, Floats]:
        """For each link: by each field's own density here, and there; and by those of ``pairs``.

        The last are by the density there, and the opposite holds for the density here.
        """
        moved = pairs[0]
        by_drift = (self._slope * self._rise - self._mean)[:, moved]
        across = by_drift * sum(coupling[:, moved] * pull[pairs] for coupling, pull in self._pulls)
        return -self._added - self._drift / 2, self._added - self._drift / 2, across
