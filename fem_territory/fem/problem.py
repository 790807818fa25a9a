"""A scenario made discrete and spread over the ranks."""

from typing import Any

import numpy as np

from fem_territory.domain.build import build_mesh
from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.domain.state import State
from fem_territory.fem.assembled import AssembledEquations
from fem_territory.fem.coefficients import share_out
from fem_territory.fem.equations import Equations
from fem_territory.fem.lumped import LumpedEquations
from fem_territory.fem.space import Space
from fem_territory.habitat.habitat import Habitat
from fem_territory.habitat.survey import Survey
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError
from fem_territory.runtime.parallel import Comm, largest, on_root, summed
from fem_territory.scenario import Scenario


class Problem:
    """Rank 0 reads the input and keeps the whole mesh; each rank solves on its part.

    Every method is collective. ``mesh``, if given on rank 0, is used instead of meshing the
    scenario's region, and is stretched by ``domain.scale`` likewise.

    Attributes:
        habitat: the whole habitat on rank 0; None elsewhere.
        notes, facts: what meshing, the habitat and the start have to tell, on rank 0.
    """

    def __init__(self, scenario: Scenario, comm: Comm, mesh: Mesh | None = None) -> None:
        if scenario.packs is None:
            raise InputError("packs: is missing; add a [packs] table, with count = 9, say")
        self.scenario, self.comm = scenario, comm
        self.notes: list[str] = []
        self.facts: dict[str, Any] = {}
        self.habitat: Habitat | None = None
        nodes = on_root(comm, lambda: self._read(mesh))
        self.names: tuple[str, ...] = comm.bcast(self.habitat and self.habitat.names)
        self.fields = 1 + len(self.names)
        self.space = Space(comm, nodes)
        self.space.rescale(scenario.domain.scale)
        kind = LumpedEquations if self.space.degree == 1 else AssembledEquations
        self.equations: Equations = kind(self.space, share_out(self.space, self.habitat))

    def _read(self, mesh: Mesh | None) -> Nodes:
        nodes = Nodes(mesh or build_mesh(self.scenario.domain), self.scenario.domain.degree)
        self._survey = Survey(nodes)
        self.habitat = self._survey.habitat(self.scenario)
        self.notes += [*nodes.mesh.notes, *self.habitat.notes]
        self.facts |= {"mesh": dict(nodes.mesh.facts), "habitat": dict(self.habitat.facts)}
        return nodes

    def update(self, scenario: Scenario) -> None:
        """Take the rates, edges and ``domain.scale`` of another scenario with the same packs."""
        self.habitat = on_root(self.comm, lambda: self._survey.habitat(scenario))
        self.scenario = scenario
        self.space.rescale(scenario.domain.scale)
        self.equations.update(share_out(self.space, self.habitat))

    def start(self) -> Floats:
        """The scenario's starting densities."""

        def read() -> Floats:
            start = self._survey.start(self.scenario)
            self.notes += [note for note in start.notes if note not in self.notes]
            self.facts["start"] = {**start.facts, "centres": start.centres}
            return start.densities

        return self.scatter(on_root(self.comm, read))

    def scatter(self, densities: Floats | None) -> Floats:
        """This rank's rows of the densities at all nodes, with those held at 0 set to it."""
        local = np.ascontiguousarray(self.space.scatter(densities), dtype=np.float64)
        if (held := self.equations.coefficients.held) is not None:
            local[held] = 0.0
        return local

    def state(self, densities: Floats, time: float | None = None) -> State | None:
        """The whole state, on rank 0."""
        whole = self.space.gather(densities)
        if whole is None:
            return None
        return State(self.space.whole.scaled(self.space.scale), whole, self.names, time)

    @property
    def area(self) -> float:
        return float(summed(self.comm, self.equations.weights.sum()))

    def totals(self, densities: Floats) -> Floats:
        """The integral of each field."""
        return summed(self.comm, self.equations.weights @ densities)

    def peaks(self, densities: Floats) -> Floats:
        """The largest magnitude of each field."""
        return largest(self.comm, np.abs(densities).max(axis=0, initial=0.0))
