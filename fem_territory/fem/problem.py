"""A scenario made discrete and spread over the ranks."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array, csr_array

from fem_territory.domain.build import build_mesh
from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.domain.state import State
from fem_territory.fem.assembled import AssembledEquations
from fem_territory.fem.capacity import check_unknowns
from fem_territory.fem.coefficients import share_out
from fem_territory.fem.equations import Equations
from fem_territory.fem.layout import Layout, matters
from fem_territory.fem.lumped import LumpedEquations
from fem_territory.fem.plots import FEWEST_SLOTS, Plots, pays
from fem_territory.fem.space import Space
from fem_territory.habitat.habitat import Habitat
from fem_territory.habitat.survey import Survey
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError
from fem_territory.runtime.parallel import Comm, largest, on_root, summed
from fem_territory.scenario import Scenario
from fem_territory.scenario.sections import FEW_PACKS

type Whole = Floats | csc_array
"""Densities at all nodes, with a column for each field."""

_FAR_TAILS = 1e-6  # Of the cut, down to which a start is worked out.
_TRACE = 1e-100  # Of the densest pack. A run holds its dead below this.
_LARGE = 5000  # Nodes. With fewer, a few packs gain less by sharing than the watch on them costs.


class Problem:
    """Rank 0 reads the input and keeps the whole mesh; each rank solves on its part.

    Every method is collective. ``mesh``, if given on rank 0, is used instead of meshing the
    scenario's region, and is stretched by ``domain.scale`` likewise. With ``share``, many packs may
    share slots, and there are no ``equations`` until `start` or `adopt` has laid them out. If
    they are ``evolving``, so may a few on a large mesh, and packs may split.

    Attributes:
        habitat, founding: the whole habitat on rank 0, for the present packs and for those of the
            scenario; None elsewhere.
        notes, facts: what meshing, the habitat and the start have to tell, on rank 0.
        fields: the number of populations, which is 1 + packs.
        coefficients: by pack. Those of the ``equations`` are by slot.
        shares: whether packs may share slots.
        many: whether they may, and split or are more than `FEW_PACKS`. Only then are whole states
            sparse, and the dead left out.
    """

    def __init__(
        self,
        scenario: Scenario,
        comm: Comm,
        mesh: Mesh | None = None,
        *,
        share: bool = False,
        evolving: bool = False,
    ) -> None:
        if scenario.packs is None:
            raise InputError("packs: is missing; add a [packs] table, with count = 9, say")
        self.scenario, self.comm = scenario, comm
        self.notes: list[str] = []
        self.facts: dict[str, Any] = {}
        self.founding: Habitat | None = None
        nodes = on_root(comm, lambda: self._read(mesh))
        self.space = Space(comm, nodes)
        self.space.rescale(scenario.domain.scale)
        self._share, self._evolving = share, evolving
        self.equations: Equations
        self.regroup(None)

    def regroup(self, founders: Mapping[str, int] | None) -> None:
        """Take packs of these names, each like that one of the scenario; or else the scenario's.

        Then `adopt` their densities.
        """
        packs, space, founding = self.scenario.packs, self.space, self.founding
        assert packs is not None
        self.founders = founders
        self.habitat = founding.descended(founders) if founding and founders else founding
        self.names: tuple[str, ...] = self.comm.bcast(self.habitat and self.habitat.names)
        self.fields, self.coefficients = 1 + len(self.names), share_out(space, self.habitat)
        self.splits = self._evolving and packs.split_at < math.inf
        share = self._share and packs.share_fields and space.degree == 1
        self.many = share and (self.splits or len(self.names) > FEW_PACKS)
        few = self._evolving and pays(FEWEST_SLOTS, self.fields) and space.global_size >= _LARGE
        self.shares = self.many or (share and few)
        if not self.shares:
            self.lay_out(Layout(self.fields))

    def _read(self, mesh: Mesh | None) -> Nodes:
        domain, barriers = self.scenario.domain, self.scenario.barriers
        nodes = Nodes(mesh or build_mesh(domain, barriers=barriers), domain.degree)
        self._survey = Survey(nodes)
        self.founding = self._survey.habitat(self.scenario)
        self.notes += [*nodes.mesh.notes, *self.founding.notes]
        self.facts |= {"mesh": dict(nodes.mesh.facts), "habitat": dict(self.founding.facts)}
        return nodes

    def update(self, scenario: Scenario) -> None:
        """Take the rates, edges and ``domain.scale`` of another scenario with the same packs."""
        self.founding = on_root(self.comm, lambda: self._survey.habitat(scenario))
        self.scenario = scenario
        self.space.rescale(scenario.domain.scale)
        self.regroup(self.founders)
        if self.shares and hasattr(self, "equations"):
            self.equations.update(self.coefficients.laid_out(self.layout))

    def start(self, cut: float = 0.0) -> Floats:
        """The scenario's starting densities, as by `adopt`."""

        def read() -> Whole:
            start = self._survey.start(self.scenario, _FAR_TAILS * cut * self.many)
            self.notes += [note for note in start.notes if note not in self.notes]
            self.facts["start"] = {**start.facts, "centres": start.centres}
            return start.densities

        if self.founders:
            self.regroup(None)
        return self.adopt(on_root(self.comm, read), cut)

    def adopt(self, densities: Whole | None, cut: float = 0.0) -> Floats:
        """`scatter`, in a layout that has room for each pack wherever it `matters` at this cut."""

        def present() -> csc_array:
            found = csc_array(densities)
            highest, sizes = found.max(axis=0).toarray().ravel(), np.diff(found.indptr)
            own = np.repeat(np.maximum(highest, _TRACE * self.many * highest[1:].max()), sizes)
            kept = matters(found.data, found[:, 1:].sum(axis=1)[found.indices], own, cut)
            return csc_array((kept, found.indices, found.indptr), found.shape, copy=True)

        if self.shares:
            fields = self.fields
            self.lay_out(
                self._dealt(
                    lambda: (
                        self._plots.plan(present(), always=self.splits) if cut else Layout(fields)
                    )
                )
            )
        return self.scatter(densities)

    def restore(self, labels: Indices | None) -> None:
        """Take the layout that had these `labels`, which rank 0 holds."""
        if self.shares:
            self.lay_out(self._dealt(lambda: self._plots.layout(labels, self.fields)))

    def planned(self, mattering: np.ndarray) -> Layout:
        """A layout to `lay_out` at once, with room for these of the present densities."""
        whole = self.space.gather(mattering)
        return self._dealt(
            lambda: self._plots.plan(
                self._whole.sparse(np.asarray(whole)).tocsc(), always=self.splits
            )
        )

    def _dealt(self, plan: Callable[[], Layout]) -> Layout:
        self._planned = on_root(self.comm, plan) or Layout(self.fields)
        return self.space.deal(lambda nodes, _: self._planned.at_nodes(nodes))

    @cached_property
    def _plots(self) -> Plots:
        return Plots(self.space.whole)

    def lay_out(self, layout: Layout, *arrays: Floats) -> list[Floats]:
        """Change to another layout, and give these densities in it."""
        check_unknowns(self.space.global_size, layout.slots, self.fields)
        kept = [self.layout.sparse(one) for one in arrays]
        coefficients = self.coefficients.laid_out(layout)
        if hasattr(self, "equations") and self.equations.slots == layout.slots:
            self.equations.update(coefficients)
        else:
            kind = LumpedEquations if self.space.degree == 1 else AssembledEquations
            self.equations = kind(self.space, coefficients)
        self._whole = self._planned if layout.shared else layout
        return [layout.filled(one) for one in kept]

    @property
    def layout(self) -> Layout:
        return self.equations.coefficients.layout

    @property
    def labels(self) -> Indices | None:
        """Those of the `layout` on the whole mesh, on rank 0."""
        labels = self._whole.labels
        return labels if labels is None else labels.astype(np.min_scalar_type(self.fields))

    def scatter(self, densities: Whole | None) -> Floats:
        """This rank's rows of the densities at all nodes, with those held at 0 set to it."""
        if densities is not None and (self.layout.shared or isinstance(densities, csc_array)):
            densities = csr_array(densities)
        rows = self.space.scatter(densities)
        local = self.layout.filled(rows) if isinstance(rows, csr_array) else rows
        local = np.ascontiguousarray(local, dtype=np.float64)
        if (held := self.equations.coefficients.held) is not None:
            local[held] = 0.0
        return local

    def gather(self, densities: Floats) -> Whole | None:
        """The inverse of `scatter`. It is sparse if `many` packs share slots."""
        whole = self.space.gather(densities)
        if whole is None or not self.layout.shared:
            return whole
        sparse = self._whole.sparse(whole)
        return sparse.tocsc() if self.many else sparse.toarray()

    def state(
        self, densities: Floats, time: float | None = None, least: float = State.least_density
    ) -> State | None:
        """The whole state, on rank 0."""
        if (whole := self.gather(densities)) is None:
            return None
        founders = self.founders and list(self.founders.values())
        nodes = self.space.whole.scaled(self.space.scale)
        return State(nodes, whole, self.names, time, least, founders or None)

    @property
    def area(self) -> float:
        return float(summed(self.comm, self.equations.weights.sum()))

    def totals(self, densities: Floats) -> Floats:
        """The integral of each field."""
        return summed(self.comm, self.layout.sums(densities, self.equations.weights))

    def peaks(self, densities: Floats) -> Floats:
        """The largest magnitude of each field."""
        return largest(self.comm, self.layout.maxima(np.abs(densities)))
