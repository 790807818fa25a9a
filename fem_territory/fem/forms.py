"""The weak form, which defines the discrete equations.

Find y = (u, w_1, ..., w_n) in the P1 or P2 space such that, for all test functions v,

    ∫ y_t · v dx = R(y; v) = Σ_k ( −∫ d_k ∇y_k · ∇v_k dx + ∫ f_k(y) v_k dx − ∮ κ_k y_k v_k ds )

with f the reactions of `model.equations`. For P1, every term without a gradient is integrated by
the vertex rule. That lumps the mass matrix, and on a Delaunay mesh keeps densities non-negative.
Taxis adds the term of `taxis`. On P1 that could make densities negative, so `drift` stands in.
"""

from collections.abc import Sequence

import numpy as np
import ufl

from fem_territory.fem.space import Space
from fem_territory.model.equations import attraction, moved_by
from fem_territory.model.terms import Terms, Variant, symbol
from fem_territory.runtime.arrays import Indices

type Expr = ufl.core.expr.Expr


def _rule(space: Space) -> dict[str, object]:
    if space.degree == 1:
        return {"quadrature_rule": "vertex", "quadrature_degree": 1}
    return {"quadrature_degree": 6}  # Exact for the type I reaction with constant rates.


def reaction_measure(space: Space) -> ufl.Measure:
    return ufl.Measure("dx", domain=space.mesh, metadata=_rule(space))


def diffusion_measure(space: Space) -> ufl.Measure:
    degree = 3 * space.degree - 2 + 2 * space.curved
    return ufl.Measure("dx", domain=space.mesh, metadata={"quadrature_degree": degree})


def edge_measures(space: Space, kinds: Sequence[Indices]) -> list[ufl.Measure]:
    """One measure for each set of boundary facets, given as rows of (cell, facet)."""
    data = [(tag, facets.ravel()) for tag, facets in enumerate(kinds)]
    rule = _rule(space) if space.dimension == 2 else {}
    ds = ufl.Measure("ds", domain=space.mesh, subdomain_data=data, metadata=rule)
    return [ds(tag) for tag, _ in data]


def diffusion(space: Space, d: Expr, y: Expr, v: Expr) -> ufl.Form:
    """∫ d ∇y · ∇v dx for one field."""
    return d * ufl.inner(ufl.grad(y), ufl.grad(v)) * diffusion_measure(space)


def reactions(
    y: Expr, terms: Terms, variant: Variant, coefficients: Sequence[Sequence[Expr]], rivalry: Expr
) -> list[Expr]:
    """The reaction of each field, from the terms. Each coefficient has one item, or one a pack."""
    packs = range(len(y) - 1)

    def term(name: str, i: int) -> Expr:
        rivals = sum(rivalry[i, j] * y[1 + j] for j in packs if j != i)
        values = [y[0], y[1 + i], rivals, *(each[i % len(each)] for each in coefficients)]
        meanings = {symbol(k): ufl.as_ufl(value) for k, value in enumerate(values)}
        return ufl.replace(terms.symbolic(name, variant), meanings)

    prey = term("prey_growth", 0) * y[0] - sum(term("response", i) * y[1 + i] for i in packs)
    return [prey, *(term("pack_growth", i) * y[1 + i] for i in packs)]


def taxis(space: Space, y: Expr, v: Expr, kind: str, rates: Sequence[Expr]) -> ufl.Form:
    """Σ_k ∫ χ_k y_k ∇(S y)_k · ∇v_k dx, over the fields that this kind moves."""
    pull, every = attraction(kind, len(y) - 1), range(len(y))
    total = 0
    for k, rate in zip(every[moved_by(kind)], rates, strict=True):
        for m in np.flatnonzero(pull[k]).tolist():
            total += pull[k, m].item() * rate * y[k] * ufl.inner(ufl.grad(y[m]), ufl.grad(v[k]))
    return total * diffusion_measure(space) if total != 0 else 0


def residual(
    space: Space,
    y: Expr,
    v: Expr,
    reaction: Sequence[Expr],
    diffusions: Sequence[Expr],
    leaks: Sequence[tuple[Expr, ufl.Measure]],
) -> ufl.Form:
    """R(y; v). Each leak is κ for (prey, packs), with the part of the edge where it holds."""
    every = range(len(y))
    form = sum(reaction[k] * v[k] for k in every) * reaction_measure(space)
    for k in every:
        form -= diffusion(space, diffusions[k], y[k], v[k])
    for leak, ds in leaks:
        form -= sum(leak[min(k, 1)] * y[k] * v[k] for k in every) * ds
    return form
