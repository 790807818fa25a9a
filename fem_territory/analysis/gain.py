"""The total of a single pack alone in the region, against which the gain is taken."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np

from fem_territory.analysis.bounds import SEASONAL
from fem_territory.analysis.contenders import contenders
from fem_territory.fem.capacity import TooLarge, may_fail
from fem_territory.fem.coefficients import are_one
from fem_territory.fem.layout import Layout
from fem_territory.fem.problem import Problem
from fem_territory.model.balances import balances
from fem_territory.model.ceilings import prey_ceiling, starving
from fem_territory.model.rates import Rates
from fem_territory.model.scales import scales_of
from fem_territory.model.structure import names_alone
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import SolverError
from fem_territory.runtime.parallel import from_root, summed
from fem_territory.scenario.sections import FEW_PACKS
from fem_territory.solvers.linear import applied
from fem_territory.solvers.scales import kinds, mean_rates, own_rates, telling_densities
from fem_territory.solvers.stability.invasion import can_return
from fem_territory.solvers.stand_ins import copies, stand_in
from fem_territory.solvers.steady.arrival import states_ahead
from fem_territory.solvers.steady.relaxation import relax
from fem_territory.solvers.steady.root import finish

_SMALL = 20_000  # Nodes. On more, five digits must do.
_ALL_KINDS = 200_000  # Nodes times kinds of pack, up to which each is solved for.


def single_pack_total(problem: Problem, densities: Floats | None = None) -> float | None:
    """The steady total of the pack that does best alone, whether or not that state is stable.

    A saddle, which only parts the starts that end elsewhere, counts only if there is no other.
    It is exact where the rates are uniform and the edges reflect. Elsewhere it is computed on the
    same mesh, for every kind of pack or the `contenders` among many. ``densities``, the state to
    be compared, is one more guess.

    Returns:
        None if no pack can live alone at a steady state. Also None, with a line added to
        ``problem.notes``, with seasons, or if the state of some pack alone cannot be found.
    """
    coefficients = problem.coefficients
    if coefficients.seasons:
        _note(problem, SEASONAL)
        return None
    packs = sorted(set(kinds(problem)))
    even = coefficients.varying.isdisjoint(names_alone(coefficients.rates.terms))
    if even and not coefficients.leaks and coefficients.held is None:
        rates = mean_rates(problem)
        return max(_best_balance(rates.of_packs([pack])) for pack in packs) * problem.area or None
    if "predator_taxis" not in coefficients.taxis:  # Prey that flees may pass its ceiling.
        starves = from_root(problem.comm, lambda: starving(problem.habitat.rates))  # type: ignore[union-attr]
        packs = [pack for pack in packs if not starves[pack]]
    try:
        return _best_total(problem, packs, densities) if packs else None
    except TooLarge:
        _note(
            problem,
            "There is no gain, since the steady state of one pack alone needs more memory than "
            "there is. Raise domain.mesh_size to get it.",
        )
        return None


def _best_balance(rates: Rates) -> float:
    def rank(state: tuple[float, float]) -> tuple[bool, float]:
        return bool(np.linalg.det(rates.jacobian(np.array([state]))[0]) >= 0), state[1]

    return max(balances(rates), key=rank, default=(0.0, 0.0))[1]


def _is_saddle(lone: Problem, y: Floats) -> bool:
    """By the Jacobian for changes in the size of each field alone, which is exact if y is even."""
    if not (peaks := lone.peaks(y)).all():
        return False
    equations, shapes = lone.equations, y / peaks
    times = equations.jacobian(y).mult
    rows = [(shapes * applied(equations, times, shapes * one)).sum(axis=0) for one in np.eye(2)]
    return bool(np.linalg.det(summed(lone.comm, rows)) < 0)


def _note(problem: Problem, note: str) -> None:
    problem.notes += [note] * (note not in problem.notes)


def _best_total(problem: Problem, packs: list[int], densities: Floats | None) -> float | None:
    coefficients = problem.coefficients
    lone, last = stand_in(problem, copies(coefficients, packs[0], 1)), None
    totals = np.full(len(packs), np.nan)
    traits = _traits(problem, packs)
    chosen = None if traits is None else contenders(traits, totals)
    for row in _agreed(problem, chosen) if chosen else range(len(packs)):
        pack = packs[row]
        lone.names = (problem.names[pack],)
        if chosen or row:
            lone.coefficients = copies(coefficients, pack, 1)
            lone.equations.update(lone.coefficients.laid_out(Layout(2)))
        try:
            state = _best_state(lone, last, densities)
        except TooLarge:
            raise
        except SolverError:
            _note(
                problem,
                f"The steady state of {problem.names[pack]} alone was not found, so there is no "
                "gain. See with 'run' whether that pack settles when alone.",
            )
            return None
        totals[row] = lone.totals(state)[1]
        last = state if totals[row] > 0 else last
    if skipped := int(np.isnan(totals).sum()):
        _note(
            problem,
            f"The gain is against the best of {len(packs) - skipped} kinds of pack alone. "
            f"The other {skipped} were not solved for, as their rates put them well behind.",
        )
    return float(np.nanmax(totals)) or None


def _agreed(problem: Problem, rows: Iterator[int]) -> Iterator[int]:
    """Rank 0's choices, lest round-off part the ranks."""
    while (row := from_root(problem.comm, lambda: next(rows, None))) is not None:
        yield row


def _traits(problem: Problem, packs: list[int]) -> Floats | None:
    """A row of rates for each pack, if they are too many to try all and differ only by numbers."""
    if len(packs) <= FEW_PACKS or len(packs) * problem.space.global_size <= _ALL_KINDS:
        return None
    coefficients, columns = problem.coefficients, list[Any]()
    for name in sorted(names_alone(coefficients.rates.terms)):
        if (rate := coefficients.rates.arrays[name]).shape[1] > 1:
            if name in coefficients.varying:
                return None
            columns.append(rate[0])
    for each in (coefficients.diffusion[1:], coefficients.taxis.get("prey_taxis", (0.0,))):
        if not are_one(each):
            if any(isinstance(one, np.ndarray) for one in each):
                return None
            columns.append(each)
    traits = np.transpose(columns)[packs]
    return np.where((traits > 0).all(axis=0), np.log(np.maximum(traits, 1e-300)), traits)


def _guesses(lone: Problem) -> list[Floats]:
    """The balances under the mean rates, then one with ample prey, then one with scarce prey."""
    rates, (prey, pack) = mean_rates(lone), telling_densities(lone)
    capacity = lone.equations.coefficients.rates.capacity[:, 0]
    ample = np.minimum(
        np.where("capacity" in rates.terms.used, capacity, np.inf),
        min(prey_ceiling(rates), 1e3 * prey),
    )
    held = lone.equations.coefficients.held
    free = np.ones((lone.space.size, 2)) if held is None else 1.0 * ~held
    uniform = [free * balance for balance in balances(rates)]
    return [*uniform, free * np.column_stack([ample, 0 * ample + pack]), free * [prey, pack]]


def _is_full(lone: Problem, y: Floats) -> bool:
    """Whether neither prey nor pack is missing from any part of the region where it could grow."""
    return not (can_return(lone, y, 0) or can_return(lone, y, 1))


def _relaxed(lone: Problem, guesses: list[Floats]) -> Iterator[Floats]:
    for guess in guesses:
        with may_fail():
            if lone.space.global_size <= _SMALL:
                y = finish(lone, guess).root
            else:
                y = relax(lone, guess, 1e-5 * own_rates(lone).min() / own_rates(lone).max())[0]
            if _is_full(lone, y):
                yield y


def _shape(lone: Problem) -> tuple[bool, list[bool]]:
    """Whether any growth is curved, and whether the prey's and the pack's rise with numbers."""
    few = scales_of(lone.equations.coefficients.rates, lone.comm.allgather).rates
    u, w = telling_densities(lone)[:, None, None, None] * np.logspace(-4, 4, 17)[:, None, None]
    names = "prey_growth/u", "pack_growth/w", "response/u", "pack_growth/u"
    slopes = few.evaluate(*names, u=u, w=w[:, None])
    curved = any((one != one.reshape(-1, *one.shape[-2:])[0]).any() for one in slopes)
    return curved, [bool((one > 0).any()) for one in slopes[:2]]


def _best_state(lone: Problem, last: Floats | None, compared: Floats | None) -> Floats:
    """The steady state with the most of the pack, which is none if it cannot live.

    ``last`` is that of another kind of pack, from which few steps are needed as a rule. Unless all
    growth is linear and falls with crowding, there may be several states. So then every guess is
    tried.

    Raises:
        SolverError: if no state is found.
    """
    curved, sociable = _shape(lone)
    guesses = _guesses(lone)
    known = [] if last is None else [last]
    if compared is not None:
        guesses.append(np.column_stack([compared[:, 0], compared[:, 1:].sum(axis=1)]))

    def is_telling(y: Floats) -> bool:
        """A pack has less prey at any steady state than where it is absent. So if it cannot invade
        there it has no state at all, unless it, or prey that is gone, does better in numbers.
        """
        present = lone.peaks(y) > 0
        return bool(present[1] or (present | ~np.array(sociable)).all())

    states = _relaxed(lone, known + guesses)
    found = list(states if curved or any(sociable) else itertools.islice(states, 1))
    if not found:
        ahead = (state.root for state in states_ahead(lone, guesses[0]))
        found = list(itertools.islice((y for y in ahead if _is_full(lone, y)), 1))
    if not any(map(is_telling, found)):
        raise SolverError("the steady state of one pack was not found")
    living = [y for y in found if lone.peaks(y)[1] > 0]
    return max(living or found, key=lambda y: (not _is_saddle(lone, y), lone.totals(y)[1]))
