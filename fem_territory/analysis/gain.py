"""The total of a single pack alone in the region, against which the gain is taken."""

import contextlib
import copy
import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.polynomial import Polynomial

from fem_territory.fem.coefficients import Coefficients
from fem_territory.fem.problem import Problem
from fem_territory.model.rates import Rates
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import SolverError
from fem_territory.runtime.parallel import largest
from fem_territory.solvers.scales import kinds, mean_rates, own_rates, telling_densities
from fem_territory.solvers.stability.invasion import can_return
from fem_territory.solvers.steady.arrival import states_ahead
from fem_territory.solvers.steady.relaxation import relax
from fem_territory.solvers.steady.root import finish

_SMALL = 20_000  # Nodes. On more, five digits must do.


def single_pack_total(problem: Problem, densities: Floats | None = None) -> float | None:
    """The steady total of the pack that does best alone, whether or not that state is stable.

    It is exact where the rates are uniform and the edges reflect. Elsewhere it is computed on the
    same mesh, for every kind of pack. ``densities``, the state to be compared, is one more guess.

    Returns:
        None if no pack can live alone at a steady state. Also None, with a line added to
        ``problem.notes``, if the state of some pack alone cannot be found.
    """
    coefficients, packs = problem.equations.coefficients, sorted(set(kinds(problem)))
    if (
        not (coefficients.varying - {"aggression"} or coefficients.leaks)
        and coefficients.held is None
    ):
        balances = (_balances(_alone(coefficients.rates, pack)) for pack in packs)
        return (
            float(max((w for each in balances for _, w in each), default=0) * problem.area) or None
        )
    lone, best, last = copy.copy(problem), 0.0, None
    lone.fields = 2
    lone.equations = type(problem.equations)(problem.space, _lone(coefficients, packs[0]))
    for pack in packs:
        lone.names = (problem.names[pack],)
        if pack != packs[0]:
            lone.equations.update(_lone(coefficients, pack))
        try:
            state = _best_state(lone, last, densities)
        except SolverError:
            note = (
                f"The steady state of {problem.names[pack]} alone was not found, so there is no "
                "gain. See with 'run' whether that pack settles when alone."
            )
            problem.notes += [note] * (note not in problem.notes)
            return None
        if state is not None and (total := float(lone.totals(state)[1])) > 0:
            best, last = max(best, total), state
    return best or None


def _alone(rates: Rates, pack: int) -> Rates:
    return replace(rates.of_packs([pack]), aggression=np.zeros((1, 1)), rivalry=1.0)


def _balances(rates: Rates) -> list[tuple[float, float]]:
    """Each uniform (u, w) of one living pack.

    With s = pT, the prey gives p w = (r − u r/K)(1 + s u), and the pack
    a w (1 + s u) = p u − l (1 + s u). Together they make a cubic in u.
    """
    value = {name: values.item() for name, values in rates.arrays.items()}
    p, crowding = value["predation"], value["crowding"]
    if p == 0 or value["capacity"] == 0:
        return []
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
    return found


def _lone(coefficients: Coefficients, pack: int) -> Coefficients:
    """Those of the prey and one pack."""
    kept = [0, 1 + pack]
    return replace(
        coefficients,
        rates=_alone(coefficients.rates, pack),
        varying=coefficients.varying - {"aggression"},
        diffusion=tuple(coefficients.diffusion[field] for field in kept),
        held=None if coefficients.held is None else coefficients.held[:, kept],
    )


def _guesses(lone: Problem) -> list[Floats]:
    """The balances under the mean rates, then one with ample prey, then one with scarce prey."""
    rates, (prey, pack) = mean_rates(lone), telling_densities(lone)
    capacity = lone.equations.coefficients.rates.capacity
    ample = np.minimum(capacity[:, 0], min(rates.capacity.item(), 1e3 * prey))
    held = lone.equations.coefficients.held
    free = np.ones((lone.space.size, 2)) if held is None else 1.0 * ~held
    uniform = [free * balance for balance in _balances(rates)]
    return [*uniform, free * np.column_stack([ample, 0 * ample + pack]), free * [prey, pack]]


def _is_full(lone: Problem, y: Floats) -> bool:
    """Whether neither prey nor pack is missing from any part of the region where it could grow.

    The pack has less prey at any steady state than where it is absent. So if it cannot invade
    there, it has no steady state at all.
    """
    return not (can_return(lone, y, 0) or can_return(lone, y, 1))


def _relaxed(lone: Problem, guesses: list[Floats]) -> Iterator[Floats]:
    for guess in guesses:
        with contextlib.suppress(SolverError):
            if lone.space.global_size <= _SMALL:
                y = finish(lone, guess).root
            else:
                y = relax(lone, guess, 1e-5 * own_rates(lone).min() / own_rates(lone).max())[0]
            if _is_full(lone, y):
                yield y


def _best_state(lone: Problem, last: Floats | None, compared: Floats | None) -> Floats | None:
    """The steady state with the most of the pack; None if it starves whatever the prey does.

    ``last`` is that of another kind of pack, from which few steps are needed as a rule. With a
    handling time the prey can escape control, and there may be several states. So then every
    guess is tried.

    Raises:
        SolverError: if no state is found.
    """
    rates = lone.equations.coefficients.rates
    tops = [rates.best_growth().max(initial=-np.inf), rates.handling_time.max(initial=0.0)]
    growth, handling = largest(lone.comm, tops)
    if growth <= 0:
        return None
    guesses = _guesses(lone)
    known = [] if last is None else [last]
    if compared is not None:
        guesses.append(np.column_stack([compared[:, 0], compared[:, 1:].sum(axis=1)]))
    states = _relaxed(lone, known + guesses)
    found = list(states if handling else itertools.islice(states, 1))
    if not found:
        ahead = (state.root for state in states_ahead(lone, guesses[0]))
        found = list(itertools.islice((y for y in ahead if _is_full(lone, y)), 1))
    if not found:
        raise SolverError("the steady state of one pack was not found")
    return max(found, key=lambda y: lone.totals(y)[1])
