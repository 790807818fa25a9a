"""What the solvers ask of the discrete equations M y' = R(y)."""

from abc import ABC, abstractmethod

import numpy as np
from petsc4py import PETSc

from fem_territory.fem.coefficients import Coefficients
from fem_territory.fem.seasons import at_time, within
from fem_territory.fem.space import Space
from fem_territory.model.scales import scales_of
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import largest


class Equations(ABC):
    """Densities y are arrays of shape (owned nodes, slots). Matrices order them node by node.

    A density that is held at 0 has the equation y' = −λ y on its own, with λ = `held_decay`. So
    it stays 0, M stays positive definite, and its eigenvalue lies far to the left.

    Attributes:
        weights: ∫ φ for each owned node, such that totals are sums of weights × densities.
        volumes: the same but positive for every element, for norms.
    """

    weights: Floats
    volumes: Floats

    def __init__(self, space: Space, coefficients: Coefficients) -> None:
        self.space, self.comm = space, space.comm
        self.coefficients = coefficients
        self.slots = coefficients.layout.slots

    @abstractmethod
    def update(self, coefficients: Coefficients) -> None:
        """Take other coefficients for the same packs, and the space's present scale."""

    @abstractmethod
    def _retime(self, coefficients: Coefficients) -> None:
        """As `update`, for coefficients that differ only by their time."""

    def at(self, time: float, step: float = 0.0, share: float = 0.0) -> None:
        """Take the rates of a time within a step."""
        if self.coefficients.seasons:
            self._retime(at_time(self.comm, self.coefficients, within(time, step, share)))

    @abstractmethod
    def residual(self, densities: Floats) -> Floats:
        """R(y)."""

    @abstractmethod
    def jacobian(self, densities: Floats) -> PETSc.Mat:
        """∂R/∂y. Each call refills one matrix, whose pattern never changes and contains M's."""

    @property
    @abstractmethod
    def mass(self) -> PETSc.Mat:
        """M. Ask again after `update`."""

    @property
    def can_be_explicit(self) -> bool:
        return False

    def held_decay(self) -> float:
        """A rate above those of the mesh's own modes and of the reactions without rivals."""
        rates, cell = self.coefficients.pack_rates, self.volumes.min(initial=np.inf)
        distinct = {id(d): d for d in self.coefficients.diffusion}.values()
        fastest = max(np.max(d, initial=0.0) for d in distinct)
        paces = scales_of(rates, self.comm.allgather).fastest
        slow = paces[0] + paces[1:].max()
        decay = 10 * fastest / cell ** (2 / self.space.dimension) + 100 * slow
        return float(largest(self.comm, decay)) or 1.0

    def vector(self, densities: np.ndarray | None = None) -> PETSc.Vec:
        """A PETSc vector of zeros, or with a copy of the densities."""
        sizes = (self.space.size * self.slots, self.space.global_size * self.slots)
        vector = (
            PETSc.Vec().createMPI(sizes, comm=self.comm)
            if self.comm.size > 1
            else (PETSc.Vec().createSeq(sizes, comm=self.comm))
        )
        vector.array[:] = 0 if densities is None else densities.ravel()
        return vector

    def array(self, vector: PETSc.Vec) -> Floats:
        """A copy of a PETSc vector in the shape of the densities."""
        return vector.array_r.reshape(-1, self.slots).copy()
