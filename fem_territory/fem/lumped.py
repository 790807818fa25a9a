"""The P1 equations from operators assembled once. They equal the weak form's to round-off."""

from functools import cached_property

import numpy as np
from petsc4py import PETSc

from fem_territory.fem.capacity import check_entries
from fem_territory.fem.coefficients import Coefficients
from fem_territory.fem.drift import Drift, coupled
from fem_territory.fem.equations import Equations
from fem_territory.fem.kernel import Buffer, Kernel
from fem_territory.fem.seasons import at_time, within
from fem_territory.fem.space import Space
from fem_territory.fem.stencil import Stencil
from fem_territory.fem.wavefront import Wavefront
from fem_territory.runtime.arrays import Floats, Indices


class LumpedEquations(Equations):
    """The Jacobian couples all fields at a node, but each field alone to its neighbours.

    Taxis couples more. The pattern grows when `update` first brings a kind, and never shrinks.
    """

    def __init__(self, space: Space, coefficients: Coefficients) -> None:
        super().__init__(space, coefficients)
        self.kernel = Kernel(space.comm, self.slots)
        self.stencil = Stencil(space, self.kernel.width, coefficients)
        self._kinds: set[str] = set()
        self.update(coefficients)

    def update(self, coefficients: Coefficients) -> None:
        self.coefficients = coefficients
        self.stencil.update(coefficients)
        self.kernel.update(self.stencil, coefficients)
        self.weights = self.volumes = self.stencil.weights
        self._decay = 0.0 if coefficients.held is None else self.held_decay()
        self._mass_is_current = False
        if not self._kinds.issuperset(coefficients.taxis):
            self._kinds |= set(coefficients.taxis)
            vars(self).pop("_pairs", None)
            if (old := vars(self).pop("_matrix", None)) is not None:
                old.destroy()

    def _retime(self, coefficients: Coefficients) -> None:
        self.coefficients = coefficients
        if coefficients.motion_has_seasons:
            self.stencil.update_motion(coefficients)
        self.kernel.update(self.stencil, coefficients)

    @property
    def can_be_explicit(self) -> bool:
        """Whether the kernel alone gives R, and can follow it through a step."""
        return not (self.coefficients.taxis or self.coefficients.motion_has_seasons)

    def over(self, time: float, step: float) -> None:
        """Have the kernel follow the rates through a step, along a parabola."""
        moments = (within(time, step, share) for share in (0.0, 0.5, 1.0))
        start, *later = (at_time(self.comm, self.coefficients, moment) for moment in moments)
        self.coefficients = start
        self.kernel.update(self.stencil, start, [one.rates for one in later])

    def buffer(self) -> Buffer:
        """Room for the densities in the kernel's layout, ghosts included."""
        return Buffer(self.stencil.halo.size, self.kernel.width)

    def owned(self, buffer: Buffer) -> Floats:
        return buffer.array[: self.space.size, : self.slots]

    @cached_property
    def wavefront(self) -> Wavefront:
        return Wavefront(self.kernel, self.stencil)

    @cached_property
    def _work(self) -> tuple[Buffer, Buffer]:
        return self.buffer(), self.buffer()

    def _free_part(self, densities: Floats) -> Floats:
        held = self.coefficients.held
        return densities if held is None else np.where(held, 0.0, densities)

    def _spread(self, densities: Floats) -> Floats:
        """The free densities with those of the ghosts, in the first buffer of `_work`."""
        y = self._work[0]
        self.owned(y)[:] = self._free_part(densities)
        self.stencil.halo.fill(y.array)
        return y.array[:, : self.slots]

    def residual(self, densities: Floats) -> Floats:
        (y, rate), spread = self._work, self._spread(densities)
        self.kernel.rate_of_change(self.kernel.model, y.address, rate.address)
        if self.stencil.taxis:
            self.owned(rate)[:] += Drift(self.stencil, spread).rates()
        if (held := self.coefficients.held) is not None:
            self.owned(rate)[held] = -self._decay * densities[held]
        return self.weights[:, None] * self.owned(rate)

    def _new_matrix(self, rows: Indices, columns: Indices) -> PETSc.Mat:
        sizes = (self.space.size * self.slots, self.space.global_size * self.slots)
        matrix = PETSc.Mat().create(self.comm)
        matrix.setSizes((sizes, sizes))
        matrix.setType("aij")
        matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
        return matrix

    def _unknowns(self) -> Indices:
        """The global number of each density, ghosts included."""
        return self.stencil.halo.global_rows[:, None] * self.slots + np.arange(self.slots)

    @cached_property
    def _pairs(self) -> tuple[Indices, ...]:
        return coupled(self._kinds, self.slots)

    @cached_property
    def _matrix(self) -> PETSc.Mat:
        (moved, felt), stencil = self._pairs, self.stencil
        entries = self.space.size * self.slots**2 + len(stencil.rows) * (self.slots + len(moved))
        check_entries(self.comm, entries, "raise it, take fewer packs")
        unknowns = self._unknowns()
        owned, here, there = (
            unknowns[: self.space.size],
            unknowns[stencil.rows],
            unknowns[stencil.columns],
        )
        rows = [np.repeat(owned, self.slots), here.ravel(), here[:, moved].ravel()]
        columns = [np.tile(owned, self.slots).ravel(), there.ravel(), there[:, felt].ravel()]
        return self._new_matrix(np.concatenate(rows), np.concatenate(columns))

    def _jacobian_parts(self, densities: Floats) -> tuple[Floats, Floats, Floats]:
        """∂R/∂y as a block for each node, and for each link a row of fields and of `_pairs`."""
        stencil, every, (moved, felt) = self.stencil, np.arange(self.slots), self._pairs
        blocks = self.coefficients.rates.jacobian(self._free_part(densities))
        links, across = stencil.links(), np.zeros((len(stencil.rows), len(moved)))
        blocks[:, every, every] -= stencil.row_sums(links) + stencil.leak[:, np.minimum(every, 1)]
        if stencil.taxis:
            here, there, across = Drift(stencil, self._spread(densities)).derivatives(self._pairs)
            links += there
            blocks[:, every, every] += stencil.row_sums(here)
            blocks[:, moved, felt] -= stencil.row_sums(across)
        if (held := self.coefficients.held) is not None:
            free = self._spread(np.ones(held.shape))[stencil.columns]
            links *= ~held[stencil.rows] * free
            across *= ~held[stencil.rows][:, moved] * free[:, felt]
            blocks *= ~held[:, :, None] & ~held[:, None, :]
            blocks[:, every, every] -= self._decay * held
        blocks *= self.weights[:, None, None]
        links *= self.weights[stencil.rows, None]
        return blocks, links, across * self.weights[stencil.rows, None]

    def jacobian(self, densities: Floats) -> PETSc.Mat:
        matrix = self._matrix  # It is refused, if at all, before its values fill the memory.
        values = np.concatenate([part.ravel() for part in self._jacobian_parts(densities)])
        matrix.setValuesCOO(values)
        return matrix

    @cached_property
    def _mass(self) -> PETSc.Mat:
        owned = self._unknowns()[: self.space.size].ravel()
        return self._new_matrix(owned, owned)

    @property
    def mass(self) -> PETSc.Mat:
        if not self._mass_is_current:
            self._mass.setValuesCOO(np.repeat(self.weights, self.slots))
            self._mass_is_current = True
        return self._mass
