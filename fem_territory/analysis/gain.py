"""The total of a single pack alone in the region, against which the gain is taken."""

import numpy as np

from fem_territory.fem.problem import Problem


def single_pack_total(problem: Problem) -> float | None:
    """The steady total of the first pack with no rivals; None where no closed form holds."""
    coefficients = problem.equations.coefficients
    rates = coefficients.rates
    if coefficients.varying or coefficients.leaks or coefficients.held is not None:
        return None
    if rates.crowding.any() or rates.best_growth()[0, 0] <= 0:
        return None
    mortality, handling = rates.mortality[:, :1], rates.handling_time[:, :1]
    prey = mortality / (rates.predation[:, :1] * (1 - mortality * handling))
    density = (rates.growth - rates.prey_crowding * prey) / rates.attack(prey)[:, :1]
    return float(np.squeeze(density)) * problem.area
