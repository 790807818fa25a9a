"""Small problems on the mesh and habitat of a large one."""

import copy
from dataclasses import replace

from fem_territory.fem.coefficients import Coefficients
from fem_territory.fem.layout import Layout
from fem_territory.fem.problem import Problem


def copies(coefficients: Coefficients, pack: int, count: int) -> Coefficients:
    """Those of the prey and of so many packs that are all like one."""
    taxis = {
        kind: each if kind == "predator_taxis" else (each[pack],) * count
        for kind, each in coefficients.taxis.items()
        if count > 1 or kind != "rival_taxis"
    }
    return replace(
        coefficients,
        rates=coefficients.rates.of_packs([pack]).of_packs([0] * count),
        diffusion=(coefficients.diffusion[0], *[coefficients.diffusion[1 + pack]] * count),
        taxis=taxis,
    )


def stand_in(problem: Problem, coefficients: Coefficients) -> Problem:
    """With other packs, each in a slot of its own. It can solve, but not start or gather."""
    other = copy.copy(problem)
    other.coefficients, other.fields, other.shares = (
        coefficients,
        len(coefficients.diffusion),
        False,
    )
    laid_out = coefficients.laid_out(Layout(other.fields))
    other.equations = type(problem.equations)(problem.space, laid_out)
    return other
