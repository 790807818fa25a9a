"""The steady state that belongs to a start, with each short cut to it checked."""

import contextlib
from dataclasses import replace

import numpy as np

from fem_territory.fem.problem import Problem
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError
from fem_territory.runtime.parallel import from_root, summed
from fem_territory.solvers.scales import mean_rates, peers, residual_norm, typical_rate
from fem_territory.solvers.steady.approach import Path, Window, is_uniform, quietened, uniform_state
from fem_territory.solvers.steady.arrival import ARRIVED, Arrival, gap, is_unstable
from fem_territory.solvers.steady.extinction import may_rally, returning, wronged
from fem_territory.solvers.steady.plane import fate
from fem_territory.solvers.steady.relaxation import Unconverged
from fem_territory.solvers.steady.room import Cramped, uncut
from fem_territory.solvers.steady.root import NEARBY, TOLERANCE, Converged, finish, newton
from fem_territory.solvers.steady.twins import Twins, find_twins

__all__ = ["TOLERANCE", "Converged", "newton", "residual_norm", "settle", "typical_rate"]

_PARTED = 0.02  # The difference in their totals at which twins have lost their symmetry.
_HELD_WINDOWS = 5
_FEW_UNKNOWNS = 3000  # Up to here, P2 elements are cheap enough to evolve.
_RESOLVED = 0.1  # The `gap` between the states of P1 and P2, up to which P1 may stand in.


def settle(problem: Problem, start: Floats) -> Converged:
    """The steady state, stable or not, that a start leads to.

    A stable state is one that the start has been seen to evolve to, or else its notes say so. An
    unstable one may also lie beside the start, be the uniform state of a uniform start or the
    symmetric state of a symmetric one, or be the centre of a cycle. A pack is left dead only if it
    could not grow back.

    If packs share slots, the problem is left in the layout of that state.

    Raises:
        SolverError: with the last residual, if no steady state is found.
        Cramped: if they must not.
    """
    if problem.layout.shared and is_uniform(problem, start):
        raise Cramped
    guess, certain = _uniform_guess(problem, start)
    beside = _beside(problem, start, guess)
    if beside and (certain or _is_there(problem, start, beside) or is_unstable(problem, beside)):
        return uncut(problem, beside)
    return _by_vertices(problem, start) or uncut(problem, _by_evolving(problem, start, beside))


def _uniform_guess(problem: Problem, start: Floats) -> tuple[Floats, bool]:
    """The uniform state of a uniform start, unless that is bound elsewhere; or else the start.

    Also whether the start leads there if it is stable, as is known for a lone pack.
    """
    state = uniform_state(problem, start) if is_uniform(problem, start) else None
    if state is None or residual_norm(problem, state) > 1e-6:
        return start, False
    rates, first, last = mean_rates(problem), problem.peaks(start), problem.peaks(state)
    if (end := from_root(problem.comm, lambda: fate(rates, first, last))) == "elsewhere":
        return start, False
    coefficients = problem.equations.coefficients
    even = not (coefficients.varying or coefficients.leaks) and coefficients.held is None
    return state, end == "there" and even and np.count_nonzero(first[1:]) == 1


def _beside(problem: Problem, start: Floats, guess: Floats) -> Converged | None:
    """The state within `NEARBY` of a guess, if there is one that does no wrong to the start."""
    # Totals do not feel the kinks that interpolation from another mesh leaves.
    drift = np.abs(summed(problem.comm, problem.layout.sums(problem.equations.residual(guess))))
    if (drift <= NEARBY * typical_rate(problem) * problem.totals(guess)).all():
        with contextlib.suppress(Unconverged):
            found = newton(problem, quietened(problem, guess, NEARBY), reach=NEARBY)
            near = gap(problem, guess, found.densities) <= NEARBY / (1 - NEARBY)
            if near and not (wronged(problem, start, found) or may_rally(problem, guess, found)):
                return found
    return None


def _is_there(problem: Problem, start: Floats, found: Converged) -> bool:
    return gap(problem, start, found.densities) <= 2 * ARRIVED


def _by_vertices(problem: Problem, start: Floats) -> Converged | None:
    """The P2 state by way of P1 elements on the same mesh, where stepping is far cheaper.

    That is trusted only if no pack dies on the way, and the two states differ little.
    """
    space = problem.space
    if space.degree == 1 or space.global_size * problem.fields <= _FEW_UNKNOWNS:
        return None
    whole = space.gather(start)
    mesh = None if space.nodes is None else replace(space.nodes.mesh, midpoints=None)
    # A coarse mesh may fail to hold a rate or a state that the finer one does.
    with contextlib.suppress(Unconverged, InputError):
        linear = Problem(problem.scenario.replace({"domain.degree": 1}), problem.comm, mesh)
        if problem.founders:
            linear.regroup(problem.founders)
        # Vertices come first among the nodes, so P1 reads its own rows of the P2 array.
        rough = settle(linear, linear.scatter(whole))
        if ((linear.peaks(rough.densities) > 0) == (problem.peaks(start) > 0)).all():
            guess = _extended(problem, linear.space.gather(rough.densities))
            found = finish(problem, guess, NEARBY)
            close = gap(problem, guess, found.densities) <= _RESOLVED
            if close and not wronged(problem, start, found):
                return replace(found, notes=rough.notes, approached=rough.approached)
    return None


def _extended(problem: Problem, values: Floats | None) -> Floats:
    """This rank's rows of densities that rank 0 has at the vertices."""
    return problem.scatter(None if values is None else problem.space.whole.from_vertices(values))


def _by_evolving(problem: Problem, start: Floats, beside: Converged | None) -> Converged:
    """Twins are held only if they would part, and only for the sake of an unstable state."""
    twins = find_twins(problem, start)
    free, fallback = (
        Arrival(problem, Path(problem, start, twins.groups)),
        [beside] if beside else [],
    )
    if not twins.groups:
        return replace(free.follow() or free.last_resort(*fallback), approached=True)
    path = Path(problem, start, twins.groups, hold=True)
    if twins.exact:
        symmetric = Arrival(problem, path)
        return symmetric.follow() or symmetric.last_resort(*fallback)
    if found := free.follow(lambda window: window.uneven > _PARTED):
        return found
    if (held := _held_state(problem, path)) and is_unstable(problem, held):
        return replace(held, notes=(*held.notes, _held_note(problem, twins)))
    found = free.follow() or free.last_resort(*fallback)
    totals = problem.totals(found.densities)
    if any(np.ptp(totals[group]) > _PARTED * totals[group].max() for group in twins.groups):
        note = (
            "The start is nearly symmetric, but this state is not. The slight asymmetry of the "
            "start or of the mesh decides which packs gain."
        )
        return replace(found, notes=(*found.notes, note))
    return found


def _held_state(problem: Problem, path: Path) -> Converged | None:
    """The state by which twins come to rest, if they are held against a lopsided mesh.

    The mesh's own root lies to one side of that place, the further the weaker the instability.
    """

    def resting(window: Window) -> bool:
        return window.index > _HELD_WINDOWS or (window.index > 1 and window.swing < ARRIVED / 10)

    if found := Arrival(problem, path).follow(resting):
        return found
    for window in path.windows[-1:]:
        window.place.restore()
        with contextlib.suppress(Unconverged):
            found = finish(problem, window.guess)
            totals = problem.totals(window.guess)
            near = np.abs(problem.totals(found.densities) - totals) <= NEARBY * peers(totals)
            if near.all() and not returning(problem, path.first_peaks, found):
                return found
    return None


def _held_note(problem: Problem, twins: Twins) -> str:
    first, second = (problem.names[field - 1] for field in twins.groups[0][:2])
    return (
        f"Packs that start as images of each other, such as {first} and {second}, were held to "
        "equal totals to find this symmetric state. In a run they part."
    )
