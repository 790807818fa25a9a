"""Every positive steady state of two patches.

Write the prey as u₁, u₂ = exp(s ± t). The prey equations then give the predators v₁ and v₂
outright. With g_j for the predators' growth in patch j, the other two equations become

    g₁ + g₂ = 0,        g₁ − g₂ = 2 d2 (v₁ − v₂).

The first is free of d2, so all patterns lie on one plane curve, and the second gives the d2 at
each point of it. For a fixed t, the first is a quartic in exp(s).
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fem_territory.light.patches.model import TwoPatch, check_rate, per_capita
from fem_territory.light.patches.network import Array

_SEEDS = 600
_FAINTEST = 1e-6  # A smaller t cannot be told from the uniform state in double precision.


@dataclass(frozen=True, eq=False)
class State:
    """A steady state of two patches, with its Jacobian's ``eigenvalues``, rightmost first."""

    d2: float
    prey: Array
    predators: Array
    eigenvalues: NDArray[np.complex128]

    @property
    def stable(self) -> bool:
        return bool(self.eigenvalues[0].real < 0)


def steady_states(model: TwoPatch, d2: float) -> list[State]:
    """The uniform states and the patterns at d2, by falling prey density in the first patch.

    Each pattern comes with its mirror image. Newton's method is started from points all along
    the curve of patterns, so those that no branch joins to a uniform state are found too.
    """
    d2 = check_rate("d2", d2)
    pairs = [(np.full(2, x.prey), np.full(2, x.predators)) for x in model.equilibria()]
    for point in _patterns(model, d2):
        u, v = densities(model, point)
        pairs += [(u, v), (u[::-1], v[::-1])]
    return [state(model, d2, u, v) for u, v in sorted(pairs, key=lambda pair: -pair[0][0])]


def state(model: TwoPatch, d2: float, u: Array, v: Array) -> State:
    values = np.linalg.eigvals(model.jacobian(u, v, d2))
    return State(d2, u, v, np.sort_complex(values)[::-1])


def densities(model: TwoPatch, point: Array) -> tuple[Array, Array]:
    """Prey and predators in both patches at (s, t)."""
    s, t = point
    u = np.exp([s + t, s - t])
    inflow = model.d1 * np.expm1([-2 * t, 2 * t])
    return u, (model.a + u) * (model.r1 - model.a11 * u + inflow)


def balance(model: TwoPatch, point: Array) -> Array:
    """g₁ + g₂, g₁ − g₂ and 2 (v₁ − v₂) at (s, t)."""
    u, v = densities(model, point)
    g = v * per_capita(model, u, v)[1]
    return np.array([g[0] + g[1], g[0] - g[1], 2 * (v[0] - v[1])])


def balance_slopes(model: TwoPatch, point: Array) -> Array:
    """The derivatives of `balance` by s and by t, exact to round-off by the complex step."""
    s, t = point
    nudged = np.array([[s + 1e-30j, s], [t, t + 1e-30j]])
    return balance(model, nudged).imag * 1e30


def _patterns(model: TwoPatch, d2: float) -> list[Array]:
    points = _seeds(model)
    with np.errstate(all="ignore"):  # Seeds far from any root may wander off.
        for _ in range(50):
            total, uneven, gap = balance(model, points)
            (p, q), uneven_slopes, gap_slopes = balance_slopes(model, points)
            miss, (r, s) = uneven - d2 * gap, uneven_slopes - d2 * gap_slopes
            s = s - miss / points[1]  # Newton's method on miss / t, which has no uniform roots.
            step = np.array([q * miss - s * total, r * total - p * miss]) / (p * s - q * r)
            points = points + step / np.maximum(1, 2 * abs(step).max(axis=0))
            points[1] = abs(points[1])
        size = abs(step).max(axis=0)
        positive = (densities(model, points)[1] > 0).all(axis=0)
        good = positive & (points[1] > _FAINTEST) & (size < 1e-7 * np.minimum(1, 1e5 * points[1]))
    found: list[Array] = []
    for point in points.T[good][size[good].argsort()]:
        if all(abs(point - other).max() > 1e-6 for other in found):
            found.append(point)
    return found


def _seeds(model: TwoPatch) -> Array:
    """Points (s, t) on and near the curve, over the whole range that t can have."""
    # No patch holds more than b / a22 predators, which bounds the inflow that they can eat.
    widest = np.log1p(model.b / (model.a22 * model.a * model.d1)) / 2
    t = widest * np.linspace(0, 1, _SEEDS + 1)[1:] ** 2
    a, a11, a22 = model.a, model.a11, model.a22
    quartic = np.zeros((5, _SEEDS))
    for side in (t, -t):
        # g = (c − a11 u) ((b − r2) u − r2 a − a22 (a + u)² (c − a11 u)), by falling powers of u.
        c = model.r1 + model.d1 * np.expm1(-2 * side)
        cubic = np.array(
            [
                np.full_like(c, a22 * a11),
                a22 * (2 * a * a11 - c),
                model.b - model.r2 + a22 * a * (a * a11 - 2 * c),
                -a * (model.r2 + a22 * a * c),
            ]
        )
        g = c * np.pad(cubic, [(1, 0), (0, 0)]) - a11 * np.pad(cubic, [(0, 1), (0, 0)])
        quartic += g * np.exp(np.outer([4, 3, 2, 1, 0], side))
    companion = np.tile(np.eye(4, k=-1), (_SEEDS, 1, 1))
    companion[:, 0] = -(quartic[1:] / quartic[0]).T
    roots = np.linalg.eigvals(companion).real
    rows, columns = np.nonzero(roots > 0)
    return np.array([np.log(roots[rows, columns]), t[rows]])
