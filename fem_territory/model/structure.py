"""What a term depends on, read from its symbols and so true at any densities."""

import ufl
from ufl.corealg.traversal import traverse_unique_terminals

from fem_territory.model.equations import DENSITIES, PAPER
from fem_territory.model.rates import Rates
from fem_territory.model.terms import RIVALS, Terms, Variant, symbol


def densities_in(rates: Rates, name: str) -> set[str]:
    """Those of "u", "w" and "rivals" that a `Terms.symbolic` holds."""
    term = rates.terms.symbolic(name, "plain" if rates.variant == "plain" else "full")
    held = set(traverse_unique_terminals(term))
    return {density for k, density in enumerate(DENSITIES) if symbol(k) in held}


def coefficients_alone(terms: Terms) -> list[int]:
    """The `Terms.coefficients` that are left for the prey and one pack without rivals."""
    variant: Variant = "floored" if terms.partial else "full"
    alone = (ufl.replace(terms.symbolic(name, variant), {RIVALS: ufl.as_ufl(0)}) for name in PAPER)
    held = {one for term in alone for one in traverse_unique_terminals(term)}
    return [k for k in range(len(terms.coefficients)) if symbol(3 + k) in held]


def names_alone(terms: Terms) -> set[str]:
    """The `Rates.arrays` that those are made of."""
    return {name for k in coefficients_alone(terms) for name in terms.coefficients[k][1].names}
