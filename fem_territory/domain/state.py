"""Densities on a whole mesh at one moment."""

from dataclasses import dataclass

from fem_territory.domain.mesh import Nodes
from fem_territory.runtime.arrays import Floats


@dataclass(frozen=True, eq=False)
class State:
    """Prey and packs at every node, in an order that does not depend on the rank count.

    Attributes:
        densities: of shape (nodes, 1 + packs), with the prey in column 0.
        names: one for each pack.
        time: None for a steady state.
        least_density: in a run, a living pack exceeds this somewhere. The default is for stored
            states that name none.
    """

    nodes: Nodes
    densities: Floats
    names: tuple[str, ...]
    time: float | None = None
    least_density: float = 1e-8

    @property
    def points(self) -> Floats:
        """Coordinates of the nodes, of shape (nodes, dimension)."""
        return self.nodes.points

    @property
    def prey(self) -> Floats:
        return self.densities[:, 0]

    @property
    def packs(self) -> Floats:
        return self.densities[:, 1:]

    @property
    def totals(self) -> Floats:
        """The integrals of the prey and of each pack."""
        return self.nodes.weights @ self.densities
