"""The lowest Dirichlet and Neumann eigenvalues of a region, each with an estimate of its error.

The estimate has three terms.

- Elements: p times the change from degree p − 1 to p. The slowest convergence, at the tip of a
  slit, is as p⁻², and leaves an error of under p/2 times that change.
- Geometry: moving the edge by δ changes λ by at most ∮ δ (|∇u|² + λu²) ds, to first order
  (Hadamard), where ∫ u² = 1. Holes that the mesh has filled add to this.
- Round-off.
"""

from dataclasses import dataclass

import numpy as np

from fem_territory.runtime.parallel import SELF, Comm, from_root, largest, on_root, summed  # isort: split

import ufl
from dolfinx import fem

from fem_territory.domain.mesh import Nodes
from fem_territory.fem.space import Space, fill, fill_cellwise
from fem_territory.model.territory import CHI
from fem_territory.runtime.arrays import Floats
from fem_territory.solvers.laplace.pencil import Elements, Pairs, lowest, unknowns
from fem_territory.solvers.laplace.region import Region

_UNKNOWNS = {4: 60_000, 3: 250_000, 2: np.inf}  # The most for each degree.
_FEWEST_CELLS = {1: 50, 2: 600}
_CELLS_PER_MODE = {1: 5, 2: 40}
_FEWEST_SHARED = 5000  # Cells. With fewer, messages between ranks cost more than they save.
_CORNER_TOLERANCE = 1e-9  # At unit area, where λ₁ is about 20.


@dataclass(frozen=True, eq=False)
class Eigenvalues:
    """Ascending values and their errors, in the region's own units.

    Attributes:
        modes: on rank 0, of shape (values, nodes), each with +1 as its largest magnitude.
    """

    values: Floats
    errors: Floats
    modes: Floats | None


@dataclass(frozen=True, eq=False)
class Spectra:
    """Both spectra, with the refined region (on rank 0) at whose P2 nodes the modes are given."""

    dirichlet: Eigenvalues
    neumann: Eigenvalues
    region: Region | None
    parts: int
    degree: int
    unknowns: int


def lowest_eigenvalues(comm: Comm, region: Region | None, count: int) -> Spectra:
    """The first ``count`` of each kind, for a region that rank 0 holds. Collective."""
    if comm.size > 1 and comm.bcast(region and len(region.mesh.cells) < _FEWEST_SHARED):
        return from_root(comm, lambda: lowest_eigenvalues(SELF, region, count))
    fine = on_root(comm, lambda: region and _refined(region, count))
    degree, parts, length, filled = comm.bcast(
        fine and (_degree(fine), fine.parts, fine.length, fine.filled)
    )
    space = Space(comm, Nodes(fine.mesh, 2) if fine else None)
    doubt = fem.Function(fem.functionspace(space.mesh, ("DG", 0)))
    by_cell = np.empty(0) if fine is None else fine.doubt
    fill_cellwise(doubt, space.deal(lambda _, cells: by_cell[cells, None]))
    elements, rough = Elements(space, degree), Elements(space, degree - 1)

    def solve(*, dirichlet: bool) -> Eigenvalues:
        pairs = lowest(elements, count, dirichlet=dirichlet)
        check = lowest(rough, count, dirichlet=dirichlet)
        errors = degree * np.abs(check.values - pairs.values) + pairs.round_off
        errors += _geometry_errors(elements, pairs, doubt)
        errors += _errors_of_holes(comm, pairs, *filled, dirichlet=dirichlet)
        values = pairs.values.copy()
        if not dirichlet:
            values[:parts] = errors[:parts] = 0.0  # The constants on each part.
        return Eigenvalues(values / length**2, errors / length**2, _modes(elements, pairs))

    return Spectra(
        solve(dirichlet=True), solve(dirichlet=False), fine, parts, degree, elements.size
    )


def _degree(region: Region) -> int:
    size = region.mesh.dimension, len(region.mesh.cells)
    return next(degree for degree, most in _UNKNOWNS.items() if unknowns(*size, degree) <= most)


def _refined(region: Region, count: int) -> Region:
    dimension = region.mesh.dimension
    while len(region.mesh.cells) < max(
        _FEWEST_CELLS[dimension], _CELLS_PER_MODE[dimension] * count
    ):
        region = region.halved()
    # Corners need not be far more exact than the outline is.
    tolerance = max(_CORNER_TOLERANCE, 1e-3 * region.doubtful_area)
    most_cells = max(4000, len(region.mesh.cells) / 5)
    return region.graded(np.sqrt(CHI), _degree(region), tolerance, most_cells)


def _geometry_errors(elements: Elements, pairs: Pairs, doubt: fem.Function) -> Floats:
    space, u = elements.space, fem.Function(elements.functions)
    value = fem.Constant(space.mesh, 0.0)
    density = ufl.inner(ufl.grad(u), ufl.grad(u)) + value * u**2
    form = space.compile(doubt * density * ufl.ds(metadata=elements.rule))
    errors = []
    for value.value, vector in zip(pairs.values.clip(0), pairs.vectors, strict=True):
        fill(u, vector)
        errors.append(fem.assemble_scalar(form))
    return summed(space.comm, errors)


def _errors_of_holes(
    comm: Comm, pairs: Pairs, holes: int, area: float, *, dirichlet: bool
) -> Floats | float:
    """The effect of small holes at a mode's peak: 2πu²/ln(1/kr) each, or 3λu² for their area."""
    if not holes:
        return 0.0
    peaks = largest(comm, (pairs.vectors**2).max(axis=1, initial=0))
    if not dirichlet:
        return 3 * pairs.values * area * peaks
    reach = np.sqrt(pairs.values * area / (np.pi * holes))
    return 2 * np.pi * holes * peaks / np.maximum(-np.log(reach), 1)


def _modes(elements: Elements, pairs: Pairs) -> Floats | None:
    space = elements.space
    u, shown = fem.Function(elements.functions), fem.Function(space.scalar)
    modes = np.empty((space.size, len(pairs.values)))
    for mode, vector in zip(modes.T, pairs.vectors, strict=True):
        fill(u, vector)
        shown.interpolate(u)
        mode[:] = shown.x.array[: space.size]
    high, low = largest(space.comm, [modes.max(0, initial=0), -modes.min(0, initial=0)])
    whole = space.gather(modes / np.where(high >= low, high, -low))
    return None if whole is None else whole.T
