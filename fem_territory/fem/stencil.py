"""The linear P1 operators, assembled by DOLFINx and divided by the lumped mass."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from fem_territory.fem import forms
from fem_territory.fem.barriers import Bridges
from fem_territory.fem.coefficients import Coefficients, are_one
from fem_territory.fem.halo import Halo
from fem_territory.fem.space import Space, assemble_owned, fill_cellwise
from fem_territory.model.equations import moved_by
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.parallel import largest

type _Operator = tuple[Floats | None, Floats, float]


class Stencil:
    """Diffusion as (L y)_i = factor · Σ_j coupling_ij (y_j − y_i), over the neighbours j of node i.

    With uniform diffusion, ``coupling`` is −K_ij/m_i of the Laplacian and ``factor`` holds each
    field's coefficient. Otherwise ``coupling`` has a column for each slot and the factors are 1.
    So it has too with barriers, and where packs that share slots differ in their diffusion.

    Attributes:
        starts, columns: the neighbours, in compressed rows, numbered as in ``halo``.
        pair: with barriers, the couplings of the prey and of all packs, if these diffuse alike.
        leak: the rate of loss through leaky edges at each node, for (prey, packs), or one row of 0.
        taxis: for each kind, the coupling with its rate in place of diffusion, for each field.
        radius: an upper bound on the spectral radius of L.
    """

    def __init__(self, space: Space, width: int, coefficients: Coefficients) -> None:
        self._space, self._width, self._ground = space, width, coefficients.ground
        self._test = ufl.TestFunction(space.scalar)
        self._weight_form = space.compile(self._test * forms.reaction_measure(space))
        self._uniform_forms = self._diffusion_forms(fem.Constant(space.mesh, 1.0))
        matrix = fem.create_matrix(self._uniform_forms[0])
        rows = np.repeat(
            np.arange(space.size, dtype=np.int32), np.diff(matrix.indptr[: space.size + 1])
        )
        columns = matrix.indices[: len(rows)]
        self._off_diagonal = columns != rows
        rows = self._own_rows = rows[self._off_diagonal]
        columns = matrix.index_map(1).local_to_global(columns[self._off_diagonal])
        self._bridges = None
        if coefficients.crossings:
            weights = assemble_owned(self._weight_form)
            self._bridges = Bridges(space, rows, columns, weights, coefficients.crossings)
            rows, columns = self._bridges.rows.astype(np.int32), self._bridges.columns
        self.halo = Halo(space.comm, space.size, columns, width)
        self.rows, self.columns = rows, self.halo.columns
        self.starts = np.searchsorted(rows, np.arange(space.size + 1, dtype=np.int32))
        self._known: list[_Operator] = []
        self._scale: float | None = None

    def _diffusion_forms(self, d: forms.Expr) -> tuple[fem.Form, fem.Form]:
        """The stiffness matrix K, and a vector b such that xᵀKx ≤ Σ b_i x_i².

        On a cell |∇x|² ≤ λ Σ x_i², with λ the largest eigenvalue of Σ_i ∇φ_i ∇φ_iᵀ. The bound is
        sharp on equilateral cells, where Gershgorin's is a third too high.
        """
        space = self._space
        inverse = ufl.JacobianInverse(space.mesh)
        if space.dimension == 1:
            top = 2 * inverse[0, 0] ** 2
        else:
            g = inverse.T * ufl.as_matrix([[2, 1], [1, 2]]) * inverse
            top = ufl.tr(g) / 2 + ufl.sqrt((g[0, 0] - g[1, 1]) ** 2 / 4 + g[0, 1] ** 2)
        bound = (space.dimension + 1) * d * top * self._test * forms.diffusion_measure(space)
        stiffness = forms.diffusion(space, d, ufl.TrialFunction(space.scalar), self._test)
        return space.compile(stiffness), space.compile(bound)

    @cached_property
    def _varying(self) -> tuple[fem.Function, tuple[fem.Form, fem.Form]]:
        d = self._space.cellwise()
        return d, self._diffusion_forms(d)

    def row_sums(self, values: Floats) -> Floats:
        """The sum over each node's links, of a vector or of each column."""
        if values.ndim == 1:
            return np.bincount(self.rows, values, self._space.size).astype(np.float64)
        sums = np.zeros((self._space.size, values.shape[1]))
        if len(values):  # Every node has a neighbour.
            np.add.reduceat(values, self.starts[:-1], axis=0, out=sums)
        return sums

    def _assemble(self, d: Floats | None) -> tuple[Floats, float]:
        """On the mesh's own links."""
        (stiffness, bound), rows = self._uniform_forms, self._own_rows
        if self._ground is not None:
            d = np.where(self._ground[:, None], 1.0 if d is None else d, 0.0)
        if d is not None:
            holder, (stiffness, bound) = self._varying
            fill_cellwise(holder, d)
        matrix = fem.assemble_matrix(stiffness)
        matrix.scatter_reverse()
        coupling = -matrix.data[: len(self._off_diagonal)][self._off_diagonal]
        coupling /= self.weights[rows]
        gershgorin = np.bincount(rows, np.abs(coupling) + coupling)
        by_cells = assemble_owned(bound) / self.weights
        bounds = [gershgorin.max(initial=0.0), by_cells.max(initial=0.0)]
        return coupling, float(largest(self._space.comm, bounds).min())

    def _operator(self, d: Floats | None) -> _Operator:
        """The coupling and radius for a diffusion field (None for 1), assembled if it is new."""
        unlike = [
            (known is None) != (d is None) or not (d is None or np.array_equal(known, d))  # type: ignore[arg-type]
            for known, _, _ in self._known
        ]
        for entry, differs in zip(self._known, largest(self._space.comm, unlike), strict=True):
            if not differs:
                return entry
        self._known.append((d, *self._assemble(d)))
        return self._known[-1]

    def _bridged(self, coupling: Floats, kind: int | None) -> Floats:
        assert self._bridges
        placed = self._bridges.placed(coupling * self.weights[self._own_rows], kind)
        return placed / self.weights[self.rows]

    def links(self) -> Floats:
        """factor · coupling, with a column for each field."""
        shared = self.coupling.ndim == 1
        return self.factor * (
            self.coupling[:, None] if shared else self.coupling[:, : len(self.factor)]
        )

    def update(self, coefficients: Coefficients) -> None:
        space = self._space
        if self._scale != space.scale:
            self._scale, self._known = space.scale, []
            self.weights = assemble_owned(self._weight_form)
        self.update_motion(coefficients)
        self.leak = np.zeros((1, 2))
        edges = forms.edge_measures(space, [facets for _, facets in coefficients.leaks])
        for (leak, _), ds in zip(coefficients.leaks, edges, strict=True):
            lengths = assemble_owned(space.compile(self._test * ds))
            self.leak = self.leak + np.outer(lengths / self.weights, leak)

    def update_motion(self, coefficients: Coefficients) -> None:
        diffusion, layout = coefficients.diffusion, coefficients.layout
        used: list[_Operator] = []
        self.pair: tuple[Floats, ...] = ()

        def by_slot(sources: Sequence[float | Floats], pooled: bool) -> tuple[Floats, float]:
            """The couplings for a rate of each field, and the bound on their radius."""
            labels: Indices = np.arange(layout.slots)[None]
            if are_one(sources[1:]):
                sources, labels = sources[:2], np.minimum(labels, 1)
            elif layout.labels is not None:
                labels = layout.labels[self.rows]
            arrays = [one if isinstance(one, np.ndarray) else None for one in sources]
            found = {key: self._operator(d) for key, d in {id(d): d for d in arrays}.items()}
            used.extend(found.values())
            factors = np.array([1.0 if isinstance(one, np.ndarray) else one for one in sources])
            columns = np.array([list(found).index(id(d)) for d in arrays])
            couplings = [coupling for _, coupling, _ in found.values()]
            if self._bridges:  # The prey gets a column of its own.
                kinds = [(0, couplings[0]), *((1, one) for one in couplings)]
                couplings = [self._bridged(one, kind if pooled else None) for kind, one in kinds]
                columns[1:] += 1
            table = np.column_stack(couplings)
            radius = float(max(factors * [found[id(d)][2] for d in arrays]))
            return np.take_along_axis(table, columns[labels], 1) * factors[labels], radius

        varying = any(isinstance(d, np.ndarray) for d in diffusion)
        if varying or self._bridges or (layout.shared and not are_one(diffusion[1:])):
            coupling, self.radius = by_slot(diffusion, pooled=True)
            if self._bridges and coefficients.crossings:
                across = (
                    self._bridges.across(coefficients.crossings) / self.weights[self.rows, None]
                )
                coupling += across[:, np.minimum(np.arange(layout.slots), 1)]
                fastest = self.row_sums(across).max(initial=0.0)
                self.radius += 2 * float(largest(self._space.comm, fastest))
                if are_one(diffusion[1:]):
                    self.pair = tuple(np.ascontiguousarray(coupling[:, :2].T))
            self.coupling = np.pad(coupling, ((0, 0), (0, self._width - layout.slots)))
            self.factor = np.ones(layout.slots)
        else:
            used.append(self._operator(None))
            self.factor = np.array(diffusion, float)
            if layout.shared:
                self.factor = self.factor[np.minimum(np.arange(layout.slots), 1)]
            self.coupling, self.radius = used[0][1], used[0][2] * float(self.factor.max())
        self.taxis: dict[str, Floats] = {}
        for kind, rates in coefficients.taxis.items():
            sources: list[float | Floats] = [0.0] * layout.fields
            sources[moved_by(kind)] = rates
            self.taxis[kind] = by_slot(sources, pooled=False)[0]
        self._known = list({id(entry): entry for entry in used}.values())
