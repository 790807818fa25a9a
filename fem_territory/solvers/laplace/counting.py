"""The number of Neumann eigenvalues below a level, by inertia.

Computed eigenvalues lie above the true ones, so their count can only fall short. Elements of size h
and degree p raise an eigenvalue k² by the share (p!/(2p)!)² (kh)^(2p) / (2p + 1) (Ainsworth, SIAM
J. Numer. Anal. 42, 2004). The count is exact if no eigenvalue lies within that share of the level.
"""

import math
from dataclasses import dataclass

import numpy as np

from fem_territory.domain.mesh import Nodes
from fem_territory.fem.space import Space
from fem_territory.runtime.parallel import Comm, on_root
from fem_territory.solvers.laplace.pencil import Elements, negative_eigenvalues, unknowns
from fem_territory.solvers.laplace.region import Region

_DEGREES = range(2, 9)
_MOST_UNKNOWNS = 500_000  # Or as many as P2 has on the scenario's mesh.
_MISSED = 0.003  # The mean number of eigenvalues that the elements may lift over the level.
_WORST_ERROR = 0.01
_TIE = 1e-9  # An eigenvalue within this share of the level is not below it.


@dataclass(frozen=True)
class Count:
    """The number found, and the range that the errors of elements and geometry leave."""

    found: int
    least: int
    most: int


@dataclass(frozen=True)
class _Plan:
    region: Region
    degree: int
    error: float

    @property
    def unknowns(self) -> float:
        return unknowns(self.region.mesh.dimension, len(self.region.mesh.cells), self.degree)


def count_below(comm: Comm, region: Region | None, level: float) -> Count | None:
    """For a region that rank 0 holds; None if there are too many to resolve. Collective."""
    if level <= 0:
        return Count(0, 0, 0)
    plan = on_root(comm, lambda: region and _plan(region, level * region.length**2))
    chosen = comm.bcast(
        plan and (plan.degree, plan.error, plan.region.length, plan.region.doubtful_area)
    )
    if chosen is None:
        return None
    degree, error, length, doubt = chosen
    parts = comm.bcast(plan and plan.region.parts)
    elements = Elements(Space(comm, Nodes(plan.region.mesh) if plan else None), degree)

    def below(share: float) -> int:
        # The zeros count, though round-off may lift them over a tiny level.
        return max(parts, negative_eigenvalues(elements.matrix(1, -share * level * length**2)))

    least, most = below((1 - _TIE) / (1 + 2 * doubt)), below(1 + error + 2 * doubt)
    return Count(least if least == most else below(1 - _TIE), least, most)


def _plan(region: Region, level: float) -> _Plan | None:
    """The cheapest mesh and degree that resolve the level, or else the best that are affordable."""
    dimension, wavenumber = region.mesh.dimension, math.sqrt(level)
    expected = 1 + (wavenumber / math.pi if dimension == 1 else level / (4 * math.pi))
    budget = max(_MOST_UNKNOWNS, _Plan(region, 2, 0).unknowns)
    if expected > budget:
        return None
    # Elements need not be far more exact than the outline is.
    wanted = min(max(_MISSED / expected, region.doubtful_area / 10), 1e-6 + region.doubtful_area)
    plans: list[_Plan] = []
    while _Plan(region, 2, 0).unknowns <= min(
        [budget, *(plan.unknowns for plan in plans if plan.error <= wanted / 2)]
    ):
        plans += [_Plan(region, p, _dispersion(region, wavenumber, p)) for p in _DEGREES]
        region = region.halved()
    plans = [plan for plan in plans if plan.unknowns <= budget]
    plan = min(plans, key=lambda plan: (max(plan.error, wanted / 2), plan.unknowns))
    if plan.error > _WORST_ERROR:
        return None
    most_cells = max(2000, len(plan.region.mesh.cells) / 10)
    graded = plan.region.graded(wavenumber, plan.degree, level * wanted / 20, most_cells)
    corners = graded.corner_errors(wavenumber, plan.degree)[1].sum()
    return _Plan(graded, plan.degree, plan.error + 4 * float(corners) / max(level, 1))


def _dispersion(region: Region, wavenumber: float, degree: int) -> float:
    """Twice the share by which the elements raise an eigenvalue, averaged over the region."""
    factor = (math.factorial(degree) / math.factorial(2 * degree)) ** 2 / (2 * degree + 1)
    by_cell = factor * np.power(wavenumber * region.sizes, 2 * degree)
    return 2 * float(by_cell @ region.mesh.cell_areas)
