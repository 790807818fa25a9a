"""The equations as DOLFINx assembles them from the weak form, for any degree."""

import dolfinx.fem.petsc
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc

from fem_territory.domain.mesh import Nodes
from fem_territory.fem import forms
from fem_territory.fem.capacity import check_entries, coupled_pairs
from fem_territory.fem.coefficients import Coefficients
from fem_territory.fem.equations import Equations
from fem_territory.fem.space import Space, assemble_owned, fill, fill_cellwise
from fem_territory.model.equations import PACK_RATES
from fem_territory.model.terms import Variant
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import largest

_UNBOUNDED = 1e300


def _motion(coefficients: Coefficients) -> list[float | Floats]:
    return [one for each in (coefficients.diffusion, *coefficients.taxis.values()) for one in each]


def _equal_shares(nodes: Nodes) -> Floats:
    """Each cell's area, shared equally among its nodes. The ∫ φ of a P2 vertex is 0."""
    each = nodes.cells.shape[1]
    return np.bincount(nodes.cells.ravel(), np.repeat(nodes.mesh.cell_areas / each, each)) * 1.0


class AssembledEquations(Equations):
    """Uniform rates are constants of the form, so changing one compiles nothing."""

    def __init__(self, space: Space, coefficients: Coefficients) -> None:
        super().__init__(space, coefficients)
        entries = coupled_pairs(space.scalar) * self.slots**2
        check_entries(self.comm, entries, "raise it, take fewer packs or domain.degree = 1")
        self._vectors = fem.functionspace(space.mesh, ("Lagrange", space.degree, (self.slots,)))
        self._y = fem.Function(self._vectors)
        self._weight_form = space.compile(
            ufl.TestFunction(space.scalar) * forms.reaction_measure(space)
        )
        self._shares = space.scatter(None if space.nodes is None else _equal_shares(space.nodes))
        self._structure: object = None
        self._matrix: PETSc.Mat | None = None
        self._mass: PETSc.Mat | None = None
        self.update(coefficients)

    def update(self, coefficients: Coefficients) -> None:
        self.coefficients = coefficients
        structure = (
            (coefficients.varying, coefficients.rates.terms, coefficients.rates.floored),
            [isinstance(d, np.ndarray) for d in _motion(coefficients)],
            list(coefficients.taxis),
            [facets.tobytes() for _, facets in coefficients.leaks],
        )
        if any(self.comm.allgather(structure != self._structure)):
            self._structure = structure
            self._write_forms()
        self._retime(coefficients)
        for holder, (leak, _) in zip(self._leaks, coefficients.leaks, strict=True):
            holder.value[:] = leak
        self.weights = assemble_owned(self._weight_form)
        self.volumes = self._shares * self.space.scale**self.space.dimension
        self._decay = self.held_decay()
        self._mass_is_current = False

    def _retime(self, coefficients: Coefficients) -> None:
        self.coefficients, rates = coefficients, coefficients.rates
        for (holder, signs), values in zip(self._rates, rates.coefficients, strict=True):
            if isinstance(holder, fem.Function):
                width = holder.ufl_shape[0]
                fill(holder, np.broadcast_to(values, (self.space.size, width)))
                found = largest(self.comm, [(values < 0).any(), (values > 0).any()])
                signs.value[:] = found * [-_UNBOUNDED, _UNBOUNDED]
            else:
                holder.value[:] = values[0]
        self._rivalry.value[:] = coefficients.rates.rivalry_matrix
        for holder, d in zip(self._motion, _motion(coefficients), strict=True):
            if isinstance(holder, fem.Function):
                fill_cellwise(holder, d)
            else:
                holder.value = d

    def _write_forms(self) -> None:
        space, mesh, coefficients = self.space, self.space.mesh, self.coefficients
        self._rates, values, terms = [], [], coefficients.rates.terms
        for _, formula in terms.coefficients:
            width = 1 if formula.names.isdisjoint(PACK_RATES) else self.slots - 1
            signs = fem.Constant(mesh, np.zeros(2))
            if formula.names.isdisjoint(coefficients.varying):
                holder = fem.Constant(mesh, np.zeros(width))
                values.append([holder[i] for i in range(width)])
            else:
                holder = fem.Function(fem.functionspace(mesh, ("Lagrange", space.degree, (width,))))
                # A quadratic through values of one sign can have the other between them.
                values.append([ufl.min_value(ufl.max_value(c, signs[0]), signs[1]) for c in holder])
            self._rates.append((holder, signs))
        variant: Variant = "floored" if coefficients.rates.floored else "full"
        self._rivalry = fem.Constant(mesh, np.zeros((self.slots - 1,) * 2))
        self._motion = [
            space.cellwise() if isinstance(d, np.ndarray) else fem.Constant(mesh, 0.0)
            for d in _motion(coefficients)
        ]
        self._leaks = [fem.Constant(mesh, np.zeros(2)) for _ in coefficients.leaks]
        edges = forms.edge_measures(space, [facets for _, facets in coefficients.leaks])
        trial, test = ufl.TrialFunction(self._vectors), ufl.TestFunction(self._vectors)
        form = forms.residual(
            space,
            self._y,
            test,
            forms.reactions(self._y, terms, variant, values, self._rivalry),
            [ufl.max_value(d, 0) for d in self._motion[: self.slots]],
            list(zip(self._leaks, edges, strict=True)),
        )
        rest = iter(self._motion[self.slots :])
        for kind, each in coefficients.taxis.items():
            form += forms.taxis(space, self._y, test, kind, [next(rest) for _ in each])
        self._residual_form = space.compile(form)
        self._jacobian_form = space.compile(ufl.derivative(form, self._y))
        self._mass_form = space.compile(ufl.inner(trial, test) * forms.reaction_measure(space))

    def _take(self, densities: Floats) -> None:
        held = self.coefficients.held
        fill(self._y, densities if held is None else np.where(held, 0.0, densities))

    def residual(self, densities: Floats) -> Floats:
        self._take(densities)
        residual = assemble_owned(self._residual_form).reshape(-1, self.slots)
        if (held := self.coefficients.held) is None:
            return residual
        return np.where(held, -self._decay * self.volumes[:, None] * densities, residual)

    def jacobian(self, densities: Floats) -> PETSc.Mat:
        self._take(densities)
        self._matrix = self._assemble(self._jacobian_form, self._matrix, -self._decay)
        return self._matrix

    @property
    def mass(self) -> PETSc.Mat:
        if not self._mass_is_current:
            self._mass = self._assemble(self._mass_form, self._mass, 1.0)
            self._mass_is_current = True
        return self._mass

    def _assemble(self, form: fem.Form, matrix: PETSc.Mat | None, on_held: float) -> PETSc.Mat:
        if matrix is None:
            matrix = dolfinx.fem.petsc.create_matrix(form)
            matrix.setOption(PETSc.Mat.Option.KEEP_NONZERO_PATTERN, True)
        matrix.zeroEntries()
        dolfinx.fem.petsc.assemble_matrix(matrix, form)
        matrix.assemble()
        if (held := self.coefficients.held) is not None:
            free, diagonal = self.vector(~held), self.vector(held * self.volumes[:, None] * on_held)
            matrix.diagonalScale(free, free)
            matrix.setDiagonal(diagonal, PETSc.InsertMode.ADD_VALUES)
            free.destroy()
            diagonal.destroy()
        return matrix
