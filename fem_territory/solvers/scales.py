"""The sizes that make tolerances free of units, and local bounds on the Jacobian's spectrum."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_territory.fem.lumped import LumpedEquations
from fem_territory.fem.problem import Problem
from fem_territory.model.batches import alike
from fem_territory.model.rates import Rates, mixed
from fem_territory.model.scales import Scales, scales_of
from fem_territory.model.structure import names_alone
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.parallel import largest, summed

_UNDERSHOOT = 0.02
_TINY, _MOST_ROUND_OFF = 1e-300, 1e-3
_ANY = np.ones((1, 1))


def scales(problem: Problem) -> Scales:
    return scales_of(problem.equations.coefficients.pack_rates, problem.comm.allgather)


def typical_rate(problem: Problem) -> float:
    """The faster of prey growth and starvation, which is the unit of residuals."""
    return scales(problem).typical_rate


def cycle_time(problem: Problem) -> float:
    """1/√(r l), the time in which predators and prey go a radian round their cycle."""
    paces = scales(problem).paces
    return 1 / max(math.sqrt(paces[0] * paces[1:].min()), typical_rate(problem) / 100)


def own_rates(problem: Problem) -> Floats:
    """The pace of each field: for the paper's terms, the highest r and each pack's lowest l."""
    return scales(problem).own_rates


def telling_densities(problem: Problem) -> Floats:
    """For each field, the density at which it changes some growth rate by that field's own pace.

    Far below it a field has no effect on any other that is not as rare, nor on itself, whatever
    the start was. It is 0 for a field whose effect sets no scale.
    """
    return scales(problem).telling.copy()


def kinds(problem: Problem, *, alone: bool = True) -> list[int]:
    """For each pack, the first with its rates and motion, which so fares the same.

    That is ``alone``, or else among the same rivals.
    """
    coefficients = problem.equations.coefficients
    rates = coefficients.pack_rates
    used = names_alone(rates.terms) if alone else rates.terms.used
    own = alike(rates.changed({name: _ANY for name in rates.arrays if name not in used}))[1]
    # Each rank labels the packs by its own rows.
    return _firsts([*problem.comm.allgather(own.tolist()), motions(problem, alone=alone)])


def motions(problem: Problem, *, alone: bool = False) -> list[int]:
    """For each pack, the first that moves as it does. Equal fields are one array on every rank."""
    coefficients = problem.equations.coefficients
    moves = ("prey_taxis",) if alone else ("prey_taxis", "rival_taxis")
    tables = [each for kind, each in coefficients.taxis.items() if kind in moves]
    tables.append(coefficients.diffusion[1:])
    return _firsts([[(id(d),) if isinstance(d, np.ndarray) else d for d in one] for one in tables])


def _firsts(tables: list[list[Any]]) -> list[int]:
    """For each pack, the first that has the same entry in every table."""
    seen: dict[Any, int] = {}
    return [seen.setdefault(marks, k) for k, marks in enumerate(zip(*tables, strict=True))]


def sizes(problem: Problem, y: Floats) -> Floats:
    """The L² norm of each field."""
    unit = np.maximum(problem.peaks(y), _TINY)  # The squares of a rare pack would underflow.
    squares = problem.layout.sums((y / problem.layout.each(unit)) ** 2, problem.equations.volumes)
    return unit * np.sqrt(summed(problem.comm, squares))


def relative_rate(problem: Problem, residual: Floats, y: Floats) -> float:
    """`residual_norm` for a residual at hand."""
    change = sizes(problem, residual / problem.equations.volumes[:, None])
    return float((change / np.maximum(sizes(problem, y), _TINY)).max()) / typical_rate(problem)


def residual_norm(problem: Problem, y: Floats) -> float:
    """The largest ‖y_k'‖ / ‖y_k‖ of any field, in units of `typical_rate`."""
    return relative_rate(problem, problem.equations.residual(y), y)


def round_off(problem: Problem, y: Floats) -> float:
    """The `residual_norm` that errors in the last digit of y would cause.

    It is capped, or densities that have run away would pass for steady.
    """
    noise = np.random.default_rng(problem.comm.rank).choice([-1e-15, 1e-15], y.shape)
    residual = problem.equations.residual
    return min(relative_rate(problem, residual(y * (1 + noise)) - residual(y), y), _MOST_ROUND_OFF)


def allowed_undershoot(problem: Problem) -> float:
    """The share of its peak by which a true discrete solution may dip below 0.

    P1 elements on a Delaunay mesh obey a maximum principle; others ripple in steep tails.
    """
    if not isinstance(equations := problem.equations, LumpedEquations):
        return _UNDERSHOOT
    coupling = equations.stencil.coupling
    obtuse = coupling.min(initial=0.0) < -1e-9 * coupling.max(initial=0.0)
    return _UNDERSHOOT * float(largest(problem.comm, obtuse))


def peers(peaks: Floats) -> Floats:
    """What each field is measured against: the prey's own peak, or that of the densest pack."""
    return np.array([peaks[0], *[peaks[1:].max()] * (len(peaks) - 1)])


def distance(problem: Problem, y: Floats, other: Floats) -> float:
    """The largest difference in any field, as a share of the `peers` in y."""
    return float((problem.peaks(other - y) / np.maximum(peers(problem.peaks(y)), _TINY)).max())


def mean_rates(problem: Problem) -> Rates:
    """The rates averaged over the region. The capacity is that of the mean r and the mean r/K."""
    coefficients, volumes = problem.equations.coefficients, problem.equations.volumes
    rates, varying = coefficients.pack_rates, coefficients.varying

    def mean(values: Floats) -> Floats:
        rows = np.broadcast_to(values, (len(volumes), values.shape[1]))
        return summed(problem.comm, volumes @ rows)[None] / problem.area

    means = {name: mean(rates.arrays[name]) for name in sorted(varying - {"capacity"})}
    if not varying.isdisjoint({"growth", "capacity"}):
        means["growth"] = growth = mean(rates.arrays["growth"] * (rates.capacity > 0))
        crowding = mean(
            rates.arrays["growth"] / np.where(rates.capacity > 0, rates.capacity, np.inf)
        )
        means["capacity"] = growth / crowding if crowding.any() else np.full((1, 1), np.inf)
    return rates.changed(means)


@dataclass(frozen=True, eq=False)
class Couplings:
    """`Rates.jacobian` at each node in O(n) numbers, and what it implies for the spectrum.

    The bounds leave out taxis, which `stability.waves` adds.

    Attributes:
        own, eaten, fed, threat: the `Slopes`, which may have any signs.
        left, right: bounds on real parts, from the sums of columns. Diffusion moves no
            eigenvalue beyond ``right``, as it never increases ∫ |v|. Where rivalry is mutual,
            β cancels from ``right``.
        frequency: the largest imaginary part that a node could have on its own (Bendixson's
            bound, with each pack scaled to make predation skew-symmetric).
    """

    own: Floats
    eaten: Floats
    fed: Floats
    threat: Floats
    left: float
    right: float
    frequency: float


def couplings(problem: Problem, y: Floats) -> Couplings:
    rates, held = problem.equations.coefficients.rates, problem.equations.coefficients.held
    own, eaten, fed, threat = slopes = rates.slopes(y)
    if held is not None:  # Some terms are all but infinitely steep at 0.
        both = ~(held[:, :1] | held[:, 1:])
        own, eaten, fed, threat = own * ~held, eaten * both, fed * both, threat * ~held[:, 1:]
    food, toll = np.abs(fed).sum(axis=1), np.abs(eaten)
    # Predators are weighed against prey, in case the two are counted in very different units.
    most_food, most_toll = largest(problem.comm, [food.max(initial=0.0), toll.max(initial=0.0)])
    apart = most_toll / most_food if 1e-100 < most_food * most_toll < np.inf else 1.0
    weight = 100.0 ** round(math.log(apart, 1e4))
    rivalry = rates.rivalry_matrix
    harm = mixed(np.abs(threat), np.abs(rivalry))
    others = np.column_stack([food * weight, toll / weight + harm])
    squared = np.abs(eaten * fed).sum(axis=1)
    if rates.packs > 2:  # It takes three to chase each other round,
        skew = (rivalry - rivalry.mT) / 2
        squared += (mixed(np.abs(threat), skew**2) * np.abs(threat)).sum(axis=1) / 2
    if (threat < 0).any():  # or one that gains from another which it harms.
        mutual = (rivalry + rivalry.mT) / 2
        squared -= (mixed(np.maximum(threat, 0), mutual**2) * np.minimum(threat, 0)).sum(axis=1)
    tops = [part.max(initial=-np.inf) for part in (others - own, others + own, squared)]
    left, right, most = largest(problem.comm, tops)
    frequency = max(float(np.sqrt(most)), 0.1 / cycle_time(problem))
    return Couplings(*slopes, -float(left), float(right), frequency)
