"""What the community tends to, as against where it is on a given day."""

import functools
from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import Polynomial

from fem_territory.light.two_predators.community import (
    Community,
    Vector,
    coefficients,
    half_saturation,
    per_capita,
)
from fem_territory.light.two_predators.dynamics import integrate
from fem_territory.runtime.errors import SolverError

_RESIDENT = np.array([True, True, False])


@dataclass(frozen=True)
class Equilibrium:
    """Densities that do not change, and the Jacobian's eigenvalues there, rightmost first."""

    prey: float
    p: float
    q: float
    eigenvalues: tuple[complex, ...]

    @property
    def stable(self) -> bool:
        """Against any small change, including the arrival of an absent predator."""
        return self.eigenvalues[0].real < 0


def equilibria(community: Community) -> list[Equilibrium]:
    """Every equilibrium with prey: the prey alone, then with P, with Q, and with both.

    A predator that is present has P = Ki (V − λ)/V in model I and Ki (V − λ)/(V + λ) in model
    II. The prey's equation is then a polynomial in V, of which all the roots are found.
    """
    found = []
    for present in ((), (1,), (2,), (1, 2)):
        for state in _states(community, present):
            values = np.linalg.eigvals(jacobian(community, state)).astype(complex).tolist()
            values.sort(key=lambda value: (-value.real, -value.imag))
            prey, p, q = state.tolist()
            found.append(Equilibrium(prey, p, q, tuple(values)))
    return found


def _states(community: Community, present: tuple[int, ...]) -> list[Vector]:
    capacity = community.capacity
    x = Polynomial([0, 1])  # V/K
    top, bottom = community.prey_growth * (1 - x), Polynomial([1])
    densities = {}
    for i in present:
        predator = (community.p, community.q)[i - 1]
        even = predator.break_even / capacity
        above, below = predator.ceiling * (x - even), x if community.model == "I" else x + even
        densities[i] = above, below
        divisor = below * (x + half_saturation(community, predator) / capacity)
        top, bottom = top * divisor - predator.feeding / capacity * above * bottom, bottom * divisor
    states = []
    roots = top.roots()
    for root in np.sort(roots[(roots.imag == 0) & (roots.real > 0)].real):
        state = np.array([root * capacity, 0, 0])
        for i, (above, below) in densities.items():
            state[i] = above(root) / below(root)
        # At λ = K rounding leaves a trace of predator in what is the prey's own equilibrium.
        if all(state[i] > 1e-14 * densities[i][0].coef[1] for i in present):
            states.append(state)
    return states


def jacobian(community: Community, state: Vector) -> Vector:
    """At an equilibrium, where no predator that is present is on model II's floor of −d."""
    prey = state[0]
    slopes = np.zeros((3, 3))  # Of the rates per capita.
    slopes[0, 0] = -community.prey_growth / community.capacity
    for i, x in enumerate((community.p, community.q), 1):
        half = half_saturation(community, x)
        fed, fed_slope = prey / (half + prey), half / (half + prey) ** 2
        slopes[0, 0] += x.feeding * state[i] / (half + prey) ** 2
        slopes[0, i] = -x.feeding / (half + prey)
        if community.model == "I":
            slopes[i, 0] = fed_slope * (x.growth + x.mortality - x.growth * state[i] / x.ceiling)
            slopes[i, i] = -fed * x.growth / x.ceiling
        else:
            slopes[i, 0] = x.growth * (1 + state[i] / x.ceiling) * fed_slope / fed**2
            slopes[i, i] = -x.growth / (x.ceiling * fed)
    absent = np.where(state == 0, per_capita(state, coefficients(community)), 0)
    return state[:, None] * slopes + np.diag(absent)


def invasion_rates(community: Community) -> tuple[float, float]:
    """The long-run growth per day of P, and of Q, when it is rare and the other is established.

    Where the resident has a stable equilibrium with the prey, this is the rate there (at the
    one with least prey, if there are two). Otherwise it is the mean over the resident's limit
    cycle. If both rates are positive, each predator recovers from rarity.
    """
    return _invasion_rate(community, 1), _invasion_rate(community, 2)


def _invasion_rate(community: Community, invader: int) -> float:
    resident = 3 - invader
    own = np.ix_((0, resident), (0, resident))
    states = _states(community, (resident,))
    resting = [x for x in states if np.linalg.eigvals(jacobian(community, x)[own]).real.max() < 0]
    if resting or not states:
        state = resting[0] if resting else np.array([community.capacity, 0, 0])
        return float(per_capita(state, coefficients(community))[invader])
    # The absent invader's logarithm is integrated along, so that its change over one period is
    # the integral of its growth rate.
    settled, rare = (community.q, community.p) if invader == 1 else (community.p, community.q)
    logs, period = _cycle(replace(community, p=settled, q=settled))
    pair = replace(community, p=settled, q=rare)
    path = integrate(pair, np.array([*logs, 0]), _RESIDENT, np.linspace(0, period, 501))
    return float(path[-1, 2] / period)


@functools.lru_cache(maxsize=1024)  # The runs of a grid have few residents between them.
def _cycle(community: Community) -> tuple[tuple[float, float], float]:
    """A point (ln V, ln P) on the limit cycle of the prey and P, and its period.

    The orbit spirals out from the unstable equilibrium until it closes.
    """
    centre = _states(community, (1,))[0]
    level = np.log(centre[0])
    logs = np.array([level - 0.5, np.log(centre[1]), 0])
    span = 20 * np.pi / np.sqrt(abs(np.linalg.det(jacobian(community, centre)[:2, :2])))
    for _ in range(12):
        times = np.linspace(0, span, 20_001)
        path = integrate(community, logs, _RESIDENT, times)
        before = np.flatnonzero((path[:-1, 0] < level) & (path[1:, 0] >= level))
        if len(before) >= 2:
            first, last = (
                _crossing(community, path[n], times[n : n + 2], level) for n in before[-2:]
            )
            if abs(last[1] - first[1]) < 1e-6:
                return (last[0], last[1]), last[3] - first[3]
        logs, span = path[-1], 2 * span
    raise SolverError(
        "the resident predator's cycle did not close, so there is no invasion rate; it is too "
        "slow, or too near its onset, so change capacity or break_even"
    )


def _crossing(community: Community, logs: Vector, interval: Vector, level: float) -> Vector:
    """The logarithms, and the time, at which the prey rises through ``level``."""
    start, length = interval[0], interval[1] - interval[0]
    for _ in range(2):
        times = np.linspace(0, length, 201)
        path = np.column_stack([integrate(community, logs, _RESIDENT, times), start + times])
        after = int(np.clip(np.searchsorted(path[:, 0] >= level, True), 1, 200))
        logs, start, length = path[after - 1, :3], path[after - 1, 3], times[1]
    low, high = path[after - 1], path[after]
    return low + (high - low) * (level - low[0]) / (high[0] - low[0])
