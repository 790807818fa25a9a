"""The steady density of one group under a given drift, by exponential fitting.

If the drift has the integral δ along a link of coupling k, the flux from its tail to its head is

    k ( B(−δ) u_tail − B(δ) u_head ),      B(δ) = δ / (exp δ − 1)

(Scharfetter and Gummel 1969). These are the rates of a random walk, so the density is positive for
any drift. Where the drift is the gradient of ψ, it is exp ψ at every node, exactly.
"""

import numpy as np
from petsc4py import PETSc

from fem_territory.fem.links import Links
from fem_territory.runtime.arrays import Floats
from fem_territory.solvers.linear import factor_options

LEAST = 1e-280
"""Densities are kept above this share of their peak, so that all have a logarithm."""

_RECALL = 1e-13
"""The chance, at each step, that the walk is sent back to its start.

Without it the matrix is singular, and the pivots of a hollow that is hardly ever left are noise.
"""


class Walk:
    """Keeps its factors, for the response to a change of the drift.

    Attributes:
        density: after `settle`.
        unsettled: the share of it that the recall still moves.
    """

    def __init__(self, links: Links, start: int, reach: np.ndarray) -> None:
        self._links, self._start, self._reach = links, start, reach
        pattern = links.pattern
        self._indices = pattern.indptr.astype(PETSc.IntType), pattern.indices.astype(PETSc.IntType)
        self._matrix = PETSc.Mat().createAIJ(pattern.shape, csr=self._indices, comm=PETSc.COMM_SELF)
        self._factors = PETSc.PC().create(PETSc.COMM_SELF)
        self._factors.setOptionsPrefix(factor_options("petsc", 0))
        self._factors.setType("lu")
        self._factors.setFromOptions()
        self._factors.setOperators(self._matrix)
        self._right, self._found = self._matrix.createVecs()
        self._diffusive = 2 * links.mean.T @ links.coupling

    def destroy(self) -> None:
        for item in (self._factors, self._matrix, self._right, self._found):
            item.destroy()

    def _solve(self, right: Floats) -> Floats:
        self._right.array[:] = right
        self._factors.apply(self._right, self._found)
        return self._found.array.copy()

    def settle(self, drift: Floats) -> Floats:
        """The density for these integrals δ of the drift, by two steps of inverse iteration."""
        links, size = self._links, len(self._reach)
        strength = np.maximum(np.abs(drift), 1e-100)
        against = strength / np.expm1(np.minimum(strength, 700))
        ahead = links.coupling * (against + np.maximum(drift, 0))
        back = links.coupling * (against + np.maximum(-drift, 0))
        leaving = np.bincount(links.tails, ahead, size) + np.bincount(links.heads, back, size)
        recall = _RECALL * (leaving + self._diffusive)
        entries = np.concatenate([-ahead, -back, leaving + recall])
        self._matrix.setValuesCSR(*self._indices, entries[links.pattern.data])
        self._matrix.assemble()

        first = self._solve(recall * (np.arange(size) == self._start))
        first /= links.weights @ first
        density = self._solve(recall * first)
        density /= links.weights @ density
        self.unsettled = float(links.weights @ np.abs(density - first))
        self.density = np.maximum(density, LEAST * density.max() * self._reach)

        # −B′(|δ|), and −B′(−|δ|) = 1 less that, weigh the ends in the derivative of the flux.
        lesser = np.where(
            strength < 1e-4, 0.5 - strength / 6, against * (1 + (against - 1) / strength)
        )
        at_head = np.where(drift > 0, lesser, 1 - lesser)
        at_tail = np.where(drift > 0, 1 - lesser, lesser)
        carried = at_tail * density[links.tails] + at_head * density[links.heads]
        self._carried = links.coupling * carried
        return self.density

    def response(self, change: Floats) -> Floats:
        """The derivative of the density along a change of δ."""
        moved = self._solve(self._links.gain @ (self._carried * change))
        return moved - (self._links.weights @ moved) * self.density
