"""The total of a single pack alone in the region, against which the gain is taken."""

import contextlib
import copy
from dataclasses import fields, replace

import numpy as np
from numpy.polynomial import Polynomial

from fem_territory.errors import SolverError
from fem_territory.fem.problem import Problem
from fem_territory.model import Floats, Rates
from fem_territory.parallel import largest
from fem_territory.solvers.newton import settle
from fem_territory.solvers.relaxation import relax
from fem_territory.solvers.scales import mean_rates, typical_rate

_PER_PACK = ("mortality", "predation", "crowding", "handling_time")
_MOST_KINDS = 3
_SMALL = 20_000  # Nodes. On more, the reference must not cost a run's worth of time.


def single_pack_total(problem: Problem) -> float | None:
    """The steady total of the pack that does best alone, whether or not that state is stable.

    It is exact where the rates are uniform and the edges reflect. Elsewhere it is computed on the
    same mesh, for the three kinds of pack that would do best under the mean rates.

    Returns:
        None if no pack can live alone at a steady state, or if that state cannot be found.
    """
    coefficients, rates = problem.equations.coefficients, mean_rates(problem)
    balances = [_balance(_alone(rates, pack)) for pack in range(rates.packs)]
    densities = [0.0 if balance is None else balance[1] for balance in balances]
    if (
        not (coefficients.varying - {"aggression"} or coefficients.leaks)
        and coefficients.held is None
    ):
        return float(max(densities) * problem.area) or None
    kinds: list[int] = []
    # Among equals, the slower disperser loses less at edges and in poor habitat.
    speeds = largest(problem.comm, [np.max(d, initial=0.0) for d in coefficients.diffusion[1:]])
    for pack in np.lexsort((speeds, np.negative(densities))).tolist():
        if len(kinds) < _MOST_KINDS and not any(_alike(problem, pack, kind) for kind in kinds):
            kinds.append(pack)
    try:
        return max(_computed_total(_lone(problem, pack), balances[pack]) for pack in kinds) or None
    except SolverError:
        return None


def _alone(rates: Rates, pack: int) -> Rates:
    own = {name: getattr(rates, name)[:, [pack]] for name in _PER_PACK}
    return replace(rates, **own, aggression=np.zeros((1, 1)), rivalry=1.0)


def _balance(rates: Rates) -> Floats | None:
    """The uniform (u, w) of one pack, with the largest w if there are several.

    With s = pT, the prey gives p w = (r − u r/K)(1 + s u), and the pack
    a w (1 + s u) = p u − l (1 + s u). Together they make a cubic in u.
    """
    value = {item.name: float(np.squeeze(getattr(rates, item.name))) for item in fields(rates)}
    p, crowding = value["predation"], value["crowding"]
    if p == 0 or value["capacity"] == 0:
        return None
    eaten = Polynomial([0.0, 1.0])  # The unknown is p u, a rate, whatever the unit of density.
    saturation = 1 + value["handling_time"] * eaten
    pack = (value["growth"] - rates.prey_crowding.item() / p * eaten) * saturation / p
    cubic = (crowding * pack * saturation + value["mortality"] * saturation - eaten).trim()
    roots = cubic.roots()
    found = []
    for root in roots[roots.imag == 0].real:
        for _ in range(2):  # A small root loses digits beside a very large one.
            root -= cubic(root) / (cubic.deriv()(root) or np.inf)
        if root > 0 and pack(root) > 1e-12 * value["growth"] / p:
            found.append((root / p, pack(root)))
    return np.array(max(found, key=lambda pair: pair[1])) if found else None


def _alike(problem: Problem, pack: int, other: int) -> bool:
    coefficients = problem.equations.coefficients
    tables = [getattr(coefficients.rates, name).T for name in _PER_PACK]
    same = (np.all(rows[pack] == rows[other]) for rows in (*tables, coefficients.diffusion[1:]))
    return not largest(problem.comm, not all(same))


def _lone(problem: Problem, pack: int) -> Problem:
    """The problem on the same space, with the prey and one pack."""
    coefficients, kept = problem.equations.coefficients, [0, 1 + pack]
    coefficients = replace(
        coefficients,
        rates=_alone(coefficients.rates, pack),
        varying=coefficients.varying - {"aggression"},
        diffusion=tuple(coefficients.diffusion[field] for field in kept),
        held=None if coefficients.held is None else coefficients.held[:, kept],
    )
    lone = copy.copy(problem)
    lone.names, lone.fields = (problem.names[pack],), 2
    lone.equations = type(problem.equations)(problem.space, coefficients)
    return lone


def _computed_total(lone: Problem, balance: Floats | None) -> float:
    """The pack's steady total, or 0 if it dies out."""
    if balance is None:  # It would starve on the mean rates, but may live in the best places.
        rates = mean_rates(lone)
        if not rates.predation.any():
            return 0.0
        usual = typical_rate(lone) / rates.predation.item()
        balance = np.array([min(usual, rates.capacity.item()), usual / 2])
    held = lone.equations.coefficients.held
    guess = np.tile(balance, (lone.space.size, 1)) * (1.0 if held is None else ~held)
    small = lone.space.global_size <= _SMALL
    with contextlib.suppress(SolverError):
        return float(lone.totals(relax(lone, guess, 1e-8 if small else 1e-5)[0])[1])
    if lone.space.degree > 1 or not small:
        raise SolverError("the steady state of one pack was not found")
    return float(lone.totals(settle(lone, guess).densities)[1])
