"""The kinetics of a patch, its equilibria, and the onset of Turing instability.

u_j' = u_j (r1 − a11 u_j − v_j / (a + u_j))        − d1 (L u)_j
v_j' = v_j (−r2 + b u_j / (a + u_j) − a22 v_j)     − d2 (L v)_j

Here u is the prey, v the predator, and L the graph Laplacian of the patches.
"""

import dataclasses
import itertools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from fem_territory.light import _checks as check
from fem_territory.light.patches.network import PAIR, Array, Network


@dataclass(frozen=True)
class Equilibrium:
    """A positive equilibrium of a lone patch, whose Jacobian is [[Θ₁, −Θ₂], [Θ₃, −Θ₄]]."""

    prey: float
    predators: float
    theta: tuple[float, float, float, float]

    @property
    def stable(self) -> bool:
        """Whether it is stable without migration (2.12)."""
        t1, t2, t3, t4 = self.theta
        return t4 > t1 and t2 * t3 > t1 * t4


@dataclass(frozen=True, eq=False)
class Onset:
    """The least d2 above which migration upsets a stable uniform state, or why there is none.

    Attributes:
        threshold: d2crit. If there is none, this and all but ``reason`` are None.
        reason: the finding in words.
        equilibrium: the state that loses its stability.
        eigenvalue: the μ of the Laplacian's mode that grows first.
        mode: that mode, an entry for each patch; one of several if μ is repeated.
    """

    threshold: float | None
    reason: str
    equilibrium: Equilibrium | None = None
    eigenvalue: float | None = None
    mode: Array | None = None


@dataclass(frozen=True, kw_only=True)
class TwoPatch:
    """Every rate but the predator's migration d2. The defaults are the paper's example.

    Attributes:
        r1: the prey's growth rate.
        r2: the predator's death rate.
        a11: crowding among prey.
        a22: crowding among predators.
        a: the prey density at which a predator feeds at half its greatest rate.
        b: the predator's greatest birth rate.
        d1: the prey's migration rate.
    """

    r1: float = 10.5
    r2: float = 1.0
    a11: float = 0.5
    a22: float = 5.0
    a: float = 2.3
    b: float = 547.8
    d1: float = 1.0

    def __post_init__(self) -> None:
        for name, value in dataclasses.asdict(self).items():
            object.__setattr__(self, name, check_rate(name, value))

    def equilibria(self) -> list[Equilibrium]:
        """Every positive uniform equilibrium, by rising prey density. There are up to three."""

        def gap[T: (float, Polynomial)](u: T) -> T:
            """a22 (a + u) (H₂ − H₁), a cubic that is negative at u = 0."""
            crowding = self.a22 * (self.a + u) ** 2 * (self.r1 - self.a11 * u)
            return self.b * u - self.r2 * (self.a + u) - crowding

        capacity = self.r1 / self.a11
        turns = gap(Polynomial([0, 1])).deriv().roots().real
        ends = [0.0, *sorted(turns[(turns > 0) & (turns < capacity)]), capacity]
        values = [*map(gap, ends[:-1]), (self.b - self.r2) * capacity - self.r2 * self.a]
        found = []
        for (low, below), (high, above) in itertools.pairwise(zip(ends, values, strict=True)):
            if below * above < 0:
                # With very few predators, the root is the capacity to within round-off.
                u = (
                    high
                    if below * gap(high) >= 0
                    else brentq(gap, low, high, xtol=1e-300, maxiter=500)
                )
                found.append(self._equilibrium(float(u)))
        return found

    def _equilibrium(self, u: float) -> Equilibrium:
        # Both nullclines give v as a difference. Take the one that cancels less.
        spare, births = self.r1 - self.a11 * u, self.b * u / (self.a + u)
        if spare / self.r1 > 1 - self.r2 / births:
            v = (self.a + u) * spare
        else:
            v = (births - self.r2) / self.a22
        (t1, t2), (t3, t4) = (per_capita_slopes(self, u, v) * [[u], [v]]).tolist()
        return Equilibrium(u, v, (t1, -t2, t3, -t4))

    def conditions(self) -> dict[str, bool]:
        """The paper's conditions by equation number, with their misprints put right.

        "2.5" is its first line, as its second is the same as "2.11". "2.12" holds if some
        equilibrium is stable, and "3.5" if a stable one has Θ₁ > 2 d1.
        """
        less, more = self.r1 - self.a * self.a11, self.r1 + self.a * self.a11
        stable = [state for state in self.equilibria() if state.stable]
        return {
            "2.3": self.b > self.r2,
            "2.4": less > 0,
            "2.5": self.b * less > self.r2 * more,
            "2.11": self.b * less > self.a22 / (4 * self.a11) * more**3 + self.r2 * more,
            "2.12": bool(stable),
            "3.5": any(state.theta[0] > 2 * self.d1 for state in stable),
        }

    def jacobian(
        self, prey: ArrayLike, predators: ArrayLike, d2: float, network: Network = PAIR
    ) -> Array:
        """The Jacobian at any state, in the order of eq. 3.1: u₁, v₁, u₂, v₂, ...

        ``prey`` and ``predators`` are each one number, or one for each patch.
        """
        u = per_patch("prey", prey, network, at_least=0)
        v = per_patch("predators", predators, network, at_least=0)
        migration = np.diag([self.d1, check.number("d2", d2, at_least=0)])
        matrix = np.kron(-network.laplacian.toarray(), migration)
        for j, here in enumerate(zip(u, v, strict=True)):
            local = np.diag(here) @ per_capita_slopes(self, *here)
            matrix[2 * j : 2 * j + 2, 2 * j : 2 * j + 2] += local + np.diag(per_capita(self, *here))
        return matrix

    def turing_threshold(self, network: Network = PAIR) -> float | None:
        """d2crit, or None if there is none, in which case `onset` says why."""
        return self.onset(network).threshold

    def onset(self, network: Network = PAIR) -> Onset:
        """The lowest threshold over all stable equilibria and all modes of the network.

        The mode with eigenvalue μ grows if 0 < μ d1 < Θ₁ and

            d2 > (Θ₂Θ₃ − Θ₁Θ₄ + μ d1 Θ₄) / (μ (Θ₁ − μ d1)).

        Two patches have μ = 2, which gives eq. 3.6.
        """
        states = self.equilibria()
        if not states:
            return Onset(None, "there is no positive equilibrium: the prey cannot feed a predator")
        if not (stable := [state for state in states if state.stable]):
            return Onset(None, "no positive equilibrium is stable even without migration (2.12)")
        mu = network.eigenvalues
        limits = np.array([mode_thresholds(state, self.d1, mu) for state in stable])
        which, mode = np.unravel_index(limits.argmin(), limits.shape)
        if np.isfinite(limit := float(limits[which, mode])):
            reason = f"the uniform state is unstable for d2 above {limit:.10g}"
            return Onset(limit, reason, stable[which], float(mu[mode]), network.modes[mode])
        theta = max(state.theta[0] for state in stable)
        if theta <= 0:
            return Onset(None, f"the prey is outside its Allee zone: Theta1 = {theta:.3g} <= 0")
        slowest = theta / mu[mu > 0][0]
        return Onset(None, f"the prey migrates too fast: d1 must be below {slowest:.6g} (3.5)")


def mode_thresholds(state: Equilibrium, d1: float, mu: Array) -> Array:
    """The d2 above which each mode grows, or ∞ if it never does."""
    t1, t2, t3, t4 = state.theta
    drive = mu * (t1 - mu * d1)
    never = np.full_like(mu, np.inf)
    return np.divide(t2 * t3 - t1 * t4 + mu * d1 * t4, drive, out=never, where=drive > 0)


def per_capita(model: TwoPatch, u: Array | float, v: Array | float) -> Array:
    """The growth rates of a prey and of a predator, without migration."""
    return np.array(
        [
            model.r1 - model.a11 * u - v / (model.a + u),
            model.b * u / (model.a + u) - model.r2 - model.a22 * v,
        ]
    )


def per_capita_slopes(model: TwoPatch, u: Array | float, v: Array | float) -> Array:
    """The derivatives of `per_capita`, with a column for u and one for v."""
    share = 1 / (model.a + u)
    return np.array(
        [
            [v * share**2 - model.a11, -share],
            [model.a * model.b * share**2, np.full_like(share, -model.a22)],
        ]
    )


def check_rate(name: str, value: object) -> float:
    return check.number(name, value, at_least=1e-9, at_most=1e12)


def per_patch(name: str, value: ArrayLike, network: Network, *, at_least: float) -> Array:
    """A density for each patch, from that or from one for all."""
    given = check.array(name, value, at_least=at_least, at_most=1e30)
    if given.shape in ((), (1,)):
        return np.full(len(network), given.item())
    return check.array(name, given, shape=[len(network)])
