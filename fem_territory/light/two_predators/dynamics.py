"""Time integration, and the paper's kinds of outcome."""

import warnings
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import ODEintWarning, odeint

from fem_territory.light import _checks as check
from fem_territory.light.two_predators.community import (
    Community,
    Vector,
    coefficients,
    initial_state,
    log_rates,
)
from fem_territory.runtime.errors import SolverError

SCARCE = 0.05
"""The paper's density below which a predator counts as lost."""
_STEADY = 0.05
"""The change in the prey, over its mean, that counts as movement."""

type Dynamics = Literal["stable", "damped", "cyclic", "unsettled", "collapsed"]


@dataclass(frozen=True)
class Outcome:
    """How a run ended: V, P and Q on its last day, and what kind of run it was.

    The predators ``coexist`` if both stay at or above 0.05 throughout the second half.

    The prey is constant if its range over the last quarter is under 5% of its mean there, and
    a turn is a peak or trough with a change of that size on both sides. With constant prey, the
    ``dynamics`` are "collapsed" if P + Q is ever below 0.05 in that quarter, "damped" if the
    prey has made three turns or more, and otherwise "stable". Without, they are "cyclic" if it
    turns in the second half, and otherwise "unsettled".
    """

    final: tuple[float, float, float]
    coexist: bool
    dynamics: Dynamics

    @property
    def settled(self) -> bool:
        """Whether the run is stable or damped: what the paper counts as stable."""
        return self.dynamics in ("stable", "damped")


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Daily densities of the prey and of the two predators."""

    community: Community
    days: Vector
    prey: Vector
    p: Vector
    q: Vector
    outcome: Outcome


def simulate(community: Community, days: int = 10_000) -> Trajectory:
    """Integrate from day 0, with a local error of about 1e-10 of each density, however small."""
    times = np.arange(check.integer("days", days, at_least=4, at_most=10**6) + 1.0)
    start = initial_state(community)
    present = start > 0
    logs = integrate(community, np.log(np.where(present, start, 1)), present, times)
    prey, p, q = np.exp(np.where(present, logs, -np.inf)).T
    return Trajectory(community, times, prey, p, q, classify(prey, p, q))


def integrate(
    community: Community, logs: Vector, present: NDArray[np.bool_], times: Vector
) -> Vector:
    """Logarithms of the densities at ``times``, by LSODA.

    Cycles take densities below 1e-100, from where they recover. In logarithms they stay
    positive and keep their digits.
    """
    arguments = (coefficients(community), present.astype(float))
    # A rare species grows along a straight line here, which would invite a step past its outbreak.
    longest = 2 / max(community.prey_growth, community.p.growth, community.q.growth)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ODEintWarning)
        found, report = odeint(
            log_rates,
            logs,
            times,
            arguments,
            rtol=1e-12,
            atol=1e-10,
            hmax=longest,
            mxstep=20_000,
            full_output=True,
        )
    if report["message"] != "Integration successful." or not np.isfinite(found).all():
        raise SolverError("the integration failed; check that the rates are per day, and not huge")
    return found


def classify(prey: Vector, p: Vector, q: Vector) -> Outcome:
    """Apply the rules of `Outcome` to evenly spaced densities."""
    half, quarter = (len(prey) - 1) // 2, 3 * (len(prey) - 1) // 4
    swing = _STEADY * prey[quarter:].mean()
    dynamics: Dynamics
    if np.ptp(prey[quarter:]) >= swing > 0:
        dynamics = "cyclic" if _turns(prey[half:], swing) else "unsettled"
    elif (p + q)[quarter:].min() < SCARCE:
        dynamics = "collapsed"
    else:
        dynamics = "damped" if _turns(prey, swing) >= 3 else "stable"
    coexist = bool(min(p[half:].min(), q[half:].min()) >= SCARCE)
    return Outcome((float(prey[-1]), float(p[-1]), float(q[-1])), coexist, dynamics)


def _turns(values: Vector, swing: float) -> int:
    """The peaks and troughs that have a change of at least ``swing`` on both sides."""
    rising = np.diff(values) > 0
    corners = values[np.r_[0, np.flatnonzero(rising[1:] != rising[:-1]) + 1, -1]].tolist()
    legs, heading = 0, 0
    low = high = corners[0]
    for value in corners:
        low, high = min(low, value), max(high, value)
        if heading <= 0 and value - low >= swing:
            legs, heading, high = legs + 1, 1, value
        elif heading >= 0 and high - value >= swing:
            legs, heading, low = legs + 1, -1, value
    return max(legs - 1, 0)
