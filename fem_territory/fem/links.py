"""The sides of a P1 mesh as links between nodes, along which animals move."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from scipy import sparse

from fem_territory.domain.mesh import Nodes
from fem_territory.fem import forms
from fem_territory.fem.space import Space, fill_cellwise
from fem_territory.habitat.crossings import Crossings
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.parallel import SELF


@dataclass(frozen=True, eq=False)
class Links:
    """Each side once, from its tail to its head.

    Attributes:
        coupling: −∫ ∇φ_tail · ∇φ_head. Where obtuse cells make that negative it is raised to 0,
            since a density could otherwise be negative too.
        raised: the sum of what was so added, over that of all couplings.
        weights: ∫ φ for each node.
    """

    tails: Indices
    heads: Indices
    coupling: Floats
    raised: float
    weights: Floats

    @classmethod
    def of(cls, nodes: Nodes, crossings: Crossings | None = None) -> "Links":
        """Assemble the weak form of diffusion, on this rank alone.

        A seam diffuses at its width × the packs' permeability, but no faster than open ground.
        """
        space, mesh = Space(SELF, nodes), nodes.mesh
        rate: forms.Expr = fem.Constant(space.mesh, 1.0)
        if crossings:
            rates, along = 1.0 * mesh.ground, crossings.cells
            widths = mesh.cell_areas[along] / crossings.lengths
            rates[along] = np.minimum(widths * crossings.permeability[:, 1], 1.0)
            fill_cellwise(rate := space.cellwise(), space.deal(lambda _, own: rates[own, None]))
        trial, test = ufl.TrialFunction(space.scalar), ufl.TestFunction(space.scalar)
        form = space.compile(forms.diffusion(space, rate, trial, test))
        upper = sparse.triu(fem.assemble_matrix(form).to_scipy(), 1, format="coo")
        kept = upper.data < 0
        coupling = -upper.data[kept]
        raised = float(upper.data[~kept].sum() / coupling.sum())
        tails, heads = space.numbers[upper.row[kept]], space.numbers[upper.col[kept]]
        order = np.lexsort((heads, tails))
        return cls(tails[order], heads[order], coupling[order], raised, nodes.weights)

    def _by_ends(self, tail: float, head: float) -> sparse.csr_array:
        count, ends = len(self.tails), np.column_stack([self.tails, self.heads]).ravel()
        content = np.tile([tail, head], count), ends.astype(np.int32), 2 * np.arange(count + 1)
        return sparse.csr_array(content, shape=(count, len(self.weights)))

    @cached_property
    def rise(self) -> sparse.csr_array:
        """Takes values at the nodes to their rise along each link."""
        return self._by_ends(-1.0, 1.0)

    @cached_property
    def mean(self) -> sparse.csr_array:
        """Takes them to their mean on each link."""
        return self._by_ends(0.5, 0.5)

    @cached_property
    def gain(self) -> sparse.csr_array:
        """Takes fluxes along the links to what each node gains."""
        return self.rise.T.tocsr()

    @cached_property
    def pattern(self) -> sparse.csr_array:
        """The entries of a matrix over the nodes, each as its place in a list of them all.

        That list has the flows from tails to heads, then those back, then the diagonal.
        """
        nodes = np.arange(len(self.weights))
        rows = np.concatenate([self.heads, self.tails, nodes])
        columns = np.concatenate([self.tails, self.heads, nodes])
        return sparse.csr_array((np.arange(len(rows)), (rows, columns)))
