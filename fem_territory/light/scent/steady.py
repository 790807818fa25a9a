"""Steady patterns of space use (eqs. 9–11), and the fitness that they earn (eq. 21)."""

import functools
import math
from dataclasses import astuple, dataclass

import numpy as np

from fem_territory.light import _checks
from fem_territory.light.scent import shooting
from fem_territory.light.scent.parameters import (
    PAPER,
    Ecology,
    Strategy,
    StrategyLike,
    as_strategy,
)
from fem_territory.light.scent.shooting import Array
from fem_territory.runtime.errors import SolverError


@dataclass(frozen=True, eq=False)
class Profiles:
    """Space use ``u``, ``v`` and marks ``p``, ``q`` at the points ``x``.

    The own pack (u, p) has its den at x = 0, and the rival (v, q) at x = 1.
    """

    x: Array
    u: Array
    v: Array
    p: Array
    q: Array


def profiles(own: StrategyLike, rival: StrategyLike, *, points: int = 401) -> Profiles:
    """The steady state at evenly spaced points, whose number does not affect its accuracy.

    u' = −(γ_u1 + γ_u2 q) u,   v' = (γ_v1 + γ_v2 p) v,   ∫u = ∫v = 1.
    """
    x = np.linspace(0, 1, _checks.integer("points", points, at_least=2, at_most=1_000_000))
    packs, states = _solve(own, rival, x, PAPER)
    u, v = np.exp(states[:, shooting.LOG_U]), np.exp(states[:, shooting.LOG_V])
    p, q = np.transpose([shooting.marks(*here, packs) for here in zip(u, v, strict=True)])
    return Profiles(x, u, v, p, q)


def fitness(own: StrategyLike, rival: StrategyLike, ecology: Ecology = PAPER) -> float:
    """The own pack's r = baseline − α ∫uv + ln ∫uH. It is −∞ if no deer live in its range."""
    end = _solve(own, rival, np.ones(1), ecology)[1][0]
    if end[shooting.INTAKE] <= 0:
        return -math.inf
    fights = ecology.alpha * float(end[shooting.OVERLAP])
    return ecology.baseline - fights + math.log(end[shooting.INTAKE])


def _solve(
    own: StrategyLike, rival: StrategyLike, x: Array, ecology: Ecology
) -> tuple[Array, Array]:
    packs, start = _aim(as_strategy("own", own), as_strategy("rival", rival))
    states = shooting.shoot(start, packs, x, ecology.psi, ecology.deer_growth)
    totals = states[-1, shooting.TOTAL_U : shooting.TOTAL_V + 1]
    if not (abs(totals - 1) < 1e-7).all():
        raise _failure(packs)
    return packs, states


@functools.lru_cache(maxsize=16_384)
def _aim(own: Strategy, rival: Strategy) -> tuple[Array, Array]:
    """The packs and (ln u, ln v) at x = 0, followed from γ = 0, where u = v = 1."""
    packs = np.array([astuple(own), astuple(rival)])
    start, trend = np.zeros(2), np.array([0, -packs[1, :2].sum() / 2])
    reached, stride = 0.0, 4 / max(4.0, packs[:, :2].max())
    while reached < 1:
        share = min(1.0, reached + stride)
        guess = start + (share - reached) * trend
        *found, converged = shooting.newton(guess[0], guess[1], packs * [share, share, 1, 1])
        if converged:
            # ln v(0) falls in proportion to γ, but ln u(0) levels off: extrapolate only the first.
            trend[1] = (found[1] - start[1]) / (share - reached)
            start, reached, stride = np.array(found), share, 3 * stride
        elif (stride := (share - reached) / 4) < 1e-6:
            raise _failure(packs)
    return packs, start


def _failure(packs: Array) -> SolverError:
    own, rival = map(tuple, packs.tolist())
    return SolverError(
        f"found no steady profiles for {own} against {rival}; lower gamma2 or overmarking"
    )
