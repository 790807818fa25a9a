"""Where animals cross barriers: between the twins that face each other across a seam."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Self

import numpy as np

from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.domain.seams import joined, sides_of
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Barrier

_NEEDLESS, _SWAMPING = 1e3, 1e10  # Permeability × cell / diffusion.


@dataclass(frozen=True, eq=False)
class Crossings:
    """The vertex rule for ∫ k [y] [v] ds along the barriers, with [y] the jump.

    Attributes:
        cells: the seams along barriers.
        twins: the two vertices of each that face each other.
        lengths: half of its side, or 1 on an interval.
        permeability: k, in two columns: prey, packs. Barriers on one side act in series.
        cell: the size of a mean cell.
    """

    cells: Indices
    twins: Indices
    lengths: Floats
    permeability: Floats
    cell: float

    @classmethod
    def of(cls, mesh: Mesh, barriers: Sequence[Barrier]) -> Self | None:
        if not len(mesh.seams):
            return None
        cells, rows = np.unique(np.concatenate(mesh.barriers), return_inverse=True)
        given = np.array([(barrier.prey, barrier.packs) for barrier in barriers])
        each = np.repeat(given, [len(own) for own in mesh.barriers], axis=0)
        with np.errstate(divide="ignore", over="ignore"):
            permeability = 1 / np.column_stack([np.bincount(rows, 1 / k) for k in each.T])
        corners, lengths = mesh.points[mesh.cells[cells]], np.ones(len(cells))
        if mesh.dimension == 2:
            lengths = np.linalg.norm(corners[:, 2] - corners[:, :2].mean(axis=1), axis=1) / 2
        cell = (mesh.area / len(mesh.points)) ** (1 / mesh.dimension)
        return cls(cells, mesh.cells[cells, :2], lengths, permeability, cell)

    def notes(self, diffusion: Sequence[float | Floats]) -> tuple[str, ...]:
        """On a permeability so high that it only makes the equations stiff.

        Raises:
            InputError: if its round-off would swamp all else.
        """
        fastest = [max(map(np.max, own)) for own in (diffusion[:1], diffusion[1:])]
        finite = np.nan_to_num(self.permeability, posinf=0.0).max(axis=0)
        ratios = finite * self.cell / np.where(fastest, fastest, np.inf)
        if ratios.max() > _SWAMPING:
            raise InputError(
                f"barriers: a permeability of {finite[ratios.argmax()]:g} is too high to compute "
                "with; give inf"
            )
        return tuple(
            f"barriers: a permeability for the {kind} is so high that it hinders nobody, and only "
            "slows the solver; give inf."
            for kind in compress(("prey", "packs"), ratios > _NEEDLESS)
        )

    @property
    def hinder_packs(self) -> bool:
        return bool(np.isfinite(self.permeability[:, 1]).any())


def compartments(nodes: Nodes, crossings: Crossings | None, kind: int) -> Indices:
    """For each node, the number of its island or walled ground: for the prey (0) or packs (1)."""
    links = sides_of(nodes.cells[nodes.mesh.ground])
    if crossings:
        links = np.vstack([links, crossings.twins[crossings.permeability[:, kind] > 0]])
    return joined(len(nodes), links)


def walls_off(nodes: Nodes, crossings: Crossings | None, kind: int) -> bool:
    """Whether walls part ground that would be one without them."""
    if not crossings or crossings.permeability[:, kind].all():
        return False
    return bool(np.ptp(compartments(nodes, crossings, kind)[crossings.twins], axis=1).any())
