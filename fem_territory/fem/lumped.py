"""The P1 equations from operators assembled once. They equal the weak form's to round-off."""

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from fem_territory.fem.capacity import check_entries
from fem_territory.fem.coefficients import Coefficients
from fem_territory.fem.equations import Equations
from fem_territory.fem.kernel import Buffer, Kernel
from fem_territory.fem.space import Space
from fem_territory.fem.stencil import Stencil
from fem_territory.fem.wavefront import Wavefront
from fem_territory.runtime.arrays import Floats, Indices


class LumpedEquations(Equations):
    """The Jacobian couples all fields at a node, but each field alone to its neighbours."""

    def __init__(self, space: Space, coefficients: Coefficients) -> None:
        super().__init__(space, coefficients)
        self.kernel = Kernel(space.comm, self.fields)
        self.stencil = Stencil(space, self.kernel.width)
        self.update(coefficients)

    def update(self, coefficients: Coefficients) -> None:
        self.coefficients = coefficients
        self.stencil.update(coefficients)
        self.kernel.update(self.stencil, coefficients)
        self.weights = self.volumes = self.stencil.weights
        self._decay = 0.0 if coefficients.held is None else self.held_decay()
        self._mass_is_current = False

    def buffer(self) -> Buffer:
        """Room for the densities in the kernel's layout, ghosts included."""
        return Buffer(self.stencil.halo.size, self.kernel.width)

    def owned(self, buffer: Buffer) -> Floats:
        return buffer.array[: self.space.size, : self.fields]

    @cached_property
    def wavefront(self) -> Wavefront:
        return Wavefront(self.kernel, self.stencil)

    @cached_property
    def _work(self) -> tuple[Buffer, Buffer]:
        return self.buffer(), self.buffer()

    def _free_part(self, densities: Floats) -> Floats:
        held = self.coefficients.held
        return densities if held is None else np.where(held, 0.0, densities)

    def residual(self, densities: Floats) -> Floats:
        y, rate = self._work
        self.owned(y)[:] = self._free_part(densities)
        self.stencil.halo.fill(y.array)
        self.kernel.rate_of_change(self.kernel.model, y.address, rate.address)
        if (held := self.coefficients.held) is not None:
            self.owned(rate)[held] = -self._decay * densities[held]
        return self.weights[:, None] * self.owned(rate)

    def _new_matrix(self, rows: Indices, columns: Indices) -> PETSc.Mat:
        sizes = (self.space.size * self.fields, self.space.global_size * self.fields)
        matrix = PETSc.Mat().create(self.comm)
        matrix.setSizes((sizes, sizes))
        matrix.setType("aij")
        matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
        return matrix

    def _unknowns(self) -> Indices:
        """The global number of each density, ghosts included."""
        return self.stencil.halo.global_rows[:, None] * self.fields + np.arange(self.fields)

    @cached_property
    def _matrix(self) -> PETSc.Mat:
        entries = (self.space.size * self.fields + len(self.stencil.rows)) * self.fields
        check_entries(self.comm, entries, "raise it, take fewer packs")
        unknowns, stencil = self._unknowns(), self.stencil
        owned = unknowns[: self.space.size]
        rows = [np.repeat(owned, self.fields), unknowns[stencil.rows].ravel()]
        columns = [np.tile(owned, self.fields).ravel(), unknowns[stencil.columns].ravel()]
        return self._new_matrix(np.concatenate(rows), np.concatenate(columns))

    def jacobian_parts(self, densities: Floats) -> tuple[Floats, Floats]:
        """∂R/∂y as a block for each node, and a row of fields for each neighbour in the stencil."""
        stencil, every = self.stencil, np.arange(self.fields)
        blocks = self.coefficients.rates.jacobian(self._free_part(densities))
        coupling = stencil.coupling
        links = stencil.factor * (coupling[:, None] if coupling.ndim == 1 else coupling[:, every])
        outflow = np.column_stack([stencil.row_sums(column) for column in links.T])
        blocks[:, every, every] -= outflow + stencil.leak[:, np.minimum(every, 1)]
        if (held := self.coefficients.held) is not None:
            free = self._work[0]
            self.owned(free)[:] = ~held
            stencil.halo.fill(free.array)
            links *= ~held[stencil.rows] * free.array[stencil.columns, : self.fields]
            blocks *= ~held[:, :, None] & ~held[:, None, :]
            blocks[:, every, every] -= self._decay * held
        blocks *= self.weights[:, None, None]
        links *= self.weights[stencil.rows, None]
        return blocks, links

    def jacobian(self, densities: Floats) -> PETSc.Mat:
        matrix = self._matrix  # It is refused, if at all, before its values fill the memory.
        values = np.concatenate([part.ravel() for part in self.jacobian_parts(densities)])
        matrix.setValuesCOO(values)
        return matrix

    @cached_property
    def _mass(self) -> PETSc.Mat:
        owned = self._unknowns()[: self.space.size].ravel()
        return self._new_matrix(owned, owned)

    @property
    def mass(self) -> PETSc.Mat:
        if not self._mass_is_current:
            self._mass.setValuesCOO(np.repeat(self.weights, self.fields))
            self._mass_is_current = True
        return self._mass
