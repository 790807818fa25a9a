"""Movement and marking in time (eqs. 1–8), with time in units of L² / d_u:

    u_t =   (u_x + (γ_u1 + γ_u2 q) u)_x      p_t = f (M_u(q) u − p)
    v_t = δ (v_x − (γ_v1 + γ_v2 p) v)_x      q_t = f (M_v(p) v − q)

Space is cut into finite volumes with Scharfetter–Gummel fluxes. Time is stepped by the modified
Patankar form of Heun's method. Both are of second order, and together they keep every density
non-negative and each pack's total fixed, whatever the step.

Inside, arrays have a row for each pack, and the rival's is mirrored so that both dens are on the
left. Reversing both axes then gives what each pack senses of the other.
"""

import math
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_banded
from scipy.special import exprel

from fem_territory.light import _checks
from fem_territory.light.scent.parameters import Strategy, StrategyLike, as_strategy
from fem_territory.light.scent.shooting import Array
from fem_territory.light.scent.steady import profiles
from fem_territory.runtime.errors import InputError, SolverError

_MOST_CELLS = 20_000
_MOST_STEPS = 200_000
_TINY = 1e-200


@dataclass(frozen=True, eq=False)
class History:
    """Cell means of ``u``, ``v``, ``p`` and ``q``: a row for each time, a column for each ``x``."""

    times: Array
    x: Array
    u: Array
    v: Array
    p: Array
    q: Array


def evolve(
    own: StrategyLike,
    rival: StrategyLike,
    times: ArrayLike,
    *,
    decay: float = 10.0,
    diffusion_ratio: float = 1.0,
    initial: ArrayLike | None = None,
    cells: int | None = None,
    tolerance: float = 1e-4,
) -> History:
    """Follow both packs from unmarked ground at t = 0, and record them at the ascending ``times``.

    ``decay`` is the marks' decay rate f L² / d_u, and ``diffusion_ratio`` is δ = d_v / d_u.
    ``initial`` holds u and v in two rows of cell values, each then scaled to a total of 1; without
    it both are uniform. ``cells`` defaults to enough for the steady profiles. ``tolerance``
    bounds the estimated error of a step.
    """
    pair = as_strategy("own", own), as_strategy("rival", rival)
    stops = _checks.array("times", times, shape=[None], at_least=0, at_most=1e4)
    if (np.diff(stops) <= 0).any():
        raise InputError("times are out of order; give them ascending, each once")
    decay = _checks.number("decay", decay, above=0, at_most=1e6)
    ratio = _checks.number("diffusion_ratio", diffusion_ratio, at_least=1e-3, at_most=1e3)
    tolerance = _checks.number("tolerance", tolerance, at_least=1e-9, at_most=0.1)
    wolves = _start(pair, initial, cells)
    scheme = _Scheme(np.array([astuple(pack) for pack in pair]), decay, ratio)

    state = np.stack([wolves, np.zeros_like(wolves)])
    now, step, steps, frames = 0.0, 1e-6, 0, []
    for stop in stops:
        while now < stop:
            h = min(step, stop - now)
            rough, fine = scheme.step(state, h)
            error = np.max(abs(fine - rough) / (1 + fine)) / tolerance
            steps += 1
            if steps > _MOST_STEPS or not math.isfinite(error):
                raise SolverError(
                    f"time stepping stalled at t = {now:.3g}; end sooner or raise the tolerance"
                )
            if error > 1 or h == step:
                step = h * min(2.0, max(0.2, 0.9 / math.sqrt(error + _TINY)))
            if error <= 1:
                state, now = fine, (stop if h == stop - now else now + h)
        frames.append(state)
    (u, v), (p, q) = np.moveaxis(np.array(frames), 0, 2)
    x = (np.arange(u.shape[1]) + 0.5) / u.shape[1]
    return History(stops, x, u, v[:, ::-1], p, q[:, ::-1])


def _start(pair: tuple[Strategy, Strategy], initial: ArrayLike | None, cells: int | None) -> Array:
    if cells is not None:
        cells = _checks.integer("cells", cells, at_least=2, at_most=_MOST_CELLS)
    if initial is None:
        return np.ones((2, cells or _enough_cells(*pair)))
    u, v = given = _checks.array("initial", initial, shape=[2, cells], at_least=0, at_most=1e100)
    if not 2 <= len(u) <= _MOST_CELLS or (given.max(axis=1) < _TINY).any():
        raise InputError(
            f"initial cannot be used; give each pack 2 to {_MOST_CELLS} cells, not all of them zero"
        )
    return np.array([u / u.mean(), v[::-1] / v.mean()])


def _enough_cells(own: Strategy, rival: Strategy) -> int:
    """So many that no steady density changes by more than a twentieth of its peak in a cell."""
    steady = profiles(own, rival, points=4001)
    steepness = max(
        np.max((pack.gamma1 + pack.gamma2 * foreign) * wolves) / wolves.max()
        for pack, wolves, foreign in ((own, steady.u, steady.q), (rival, steady.v, steady.p))
    )
    if 20 * steepness > _MOST_CELLS * 1.001:
        raise InputError(
            f"these profiles are too steep to follow in time on {_MOST_CELLS} cells; "
            "lower gamma1, gamma2 or overmarking"
        )
    return max(200, round(20 * steepness))


@dataclass(frozen=True, eq=False)
class _Scheme:
    packs: Array
    decay: float
    ratio: float

    def step(self, state: Array, h: float) -> tuple[Array, Array]:
        """The state after a time h, to first and to second order."""
        wolves, marks = state
        fade = self.decay * h
        hops, deposit = self._rates(state)
        rough = np.stack([_move(wolves, h * hops), (marks + fade * deposit) / (1 + fade)])
        # Patankar's weights make every loss proportional to the new density, which keeps its sign.
        weights = (state + _TINY) / (rough + _TINY)
        late_hops, late_deposit = self._rates(rough)
        moved = _move(wolves, h / 2 * (hops * weights[0] + late_hops))
        marked = (marks + fade / 2 * (deposit + late_deposit)) / (1 + fade / 2 * (weights[1] + 1))
        return rough, np.stack([moved, marked])

    def _rates(self, state: Array) -> tuple[Array, Array]:
        """Each cell's rates of hopping to and from the den, and of marking."""
        wolves, marks = state
        cells = wolves.shape[1]
        gamma1, gamma2, overmarking, saturation = self.packs.T[:, :, None]
        foreign = marks[::-1, ::-1]
        peclet = (gamma1 + gamma2 * (foreign[:, 1:] + foreign[:, :-1]) / 2) / cells
        hops = np.zeros((2, 2, cells))
        hops[0, :, 1:], hops[1, :, :-1] = 1 / exprel(-peclet), 1 / exprel(peclet)
        hops *= cells**2 * np.array([[1], [self.ratio]])
        return hops, wolves * (1 + overmarking * foreign / (1 + foreign / saturation))


def _move(wolves: Array, hops: Array) -> Array:
    """An implicit step. Its matrix is an M-matrix whose columns each sum to 1."""
    home, away = hops.reshape(2, -1)
    bands = np.array([-home, 1 + home + away, -away])
    return solve_banded((1, 1), bands, wolves.ravel(), check_finite=False).reshape(wolves.shape)
