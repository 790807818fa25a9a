"""The compiled solver of the steady equations (9–11).

It shoots from x = 0 on U = ln u and V = ln v, so that a density of e⁻²⁰⁰ is as well resolved
as a density of 2:

    U' = −(γ_u1 + γ_u2 q),    V' = γ_v1 + γ_v2 p.

Newton's method finds the U(0) and V(0) that give each pack a total of 1. An invasion check needs
hundreds of solutions, which is why this is compiled and not left to `scipy.integrate.solve_bvp`.

``packs`` is a 2 × 4 array, with the fields of one `Strategy` in each row.
"""

import math

import numpy as np
from numpy.typing import NDArray

from fem_territory.light._jit import kernel

type Array = NDArray[np.float64]

# Columns of the state. After the two logarithms come running integrals from x = 0.
LOG_U, LOG_V, TOTAL_U, TOTAL_V, OVERLAP, INTAKE = range(6)

_STEP_ERROR = 1e-12
_TOTAL_ERROR = 1e-9

# The Dormand–Prince 5(4) pair. The last row of stages is also the fifth-order step.
_STAGES = np.array(
    [
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


@kernel
def marks(u: float, v: float, packs: Array) -> tuple[float, float]:
    """The steady marks: p = u (1 + a q) / (1 + b q) and q = v (1 + c p) / (1 + d p).

    Here b = 1 / saturation and a = overmarking + b, and c and d are the rival's. Eliminating q
    leaves a quadratic in p with one positive root.
    """
    if packs[0, 2] == 0 and packs[1, 2] == 0:
        return u, v
    b, d = 1 / packs[0, 3], 1 / packs[1, 3]
    a, c = packs[0, 2] + b, packs[1, 2] + d
    square, linear, constant = d + b * c * v, 1 + b * v - u * (d + a * c * v), u * (1 + a * v)
    root = math.sqrt(linear * linear + 4 * square * constant)
    p = 2 * constant / (root + linear) if linear > 0 else (root - linear) / (2 * square)
    return p, v * (1 + c * p) / (1 + d * p)


@kernel
def _slope(state: Array, packs: Array, psi: float, growth: float, out: Array) -> None:
    u, v = math.exp(state[LOG_U]), math.exp(state[LOG_V])
    p, q = marks(u, v, packs)
    out[LOG_U] = -(packs[0, 0] + packs[0, 1] * q)
    out[LOG_V] = packs[1, 0] + packs[1, 1] * p
    out[TOTAL_U], out[TOTAL_V], out[OVERLAP], out[INTAKE] = u, v, u * v, 0.0
    kill = psi * (u + v)
    if 0 < kill < math.log(growth):
        rise = math.expm1(kill)
        out[INTAKE] = u * (1 - rise / (growth - 1)) * rise / ((1 + rise) * kill)  # u H, eq. A.5


@kernel
def shoot(start: Array, packs: Array, x: Array, psi: float, growth: float) -> Array:
    """The state at the ascending points x, from (U, V) = start. NaN where the shot goes wild."""
    states = np.full((len(x), 6), np.nan)
    state, trial, slopes = np.zeros(6), np.zeros(6), np.zeros((7, 6))
    state[LOG_U], state[LOG_V] = start[0], start[1]
    _slope(state, packs, psi, growth, slopes[0])
    here, step = 0.0, 1e-3
    for point in range(len(x)):
        while here < x[point]:
            if step < 1e-14 or state[LOG_V] > 40:
                return states
            h = min(step, x[point] - here)
            for stage in range(6):
                for i in range(6):
                    change = 0.0
                    for j in range(stage + 1):
                        change += _STAGES[stage, j] * slopes[j, i]
                    trial[i] = state[i] + h * change
                _slope(trial, packs, psi, growth, slopes[stage + 1])
            # The error estimate fails across the kink at which the deer die out: creep over it.
            if h > 1e-7 and (slopes[0, INTAKE] > 0) != (slopes[6, INTAKE] > 0):
                step = h / 4
                continue
            error = 1e-20
            for i in range(6):
                change = 0.0
                for j in range(7):
                    change += _ERROR[j] * slopes[j, i]
                error += abs(h * change) / (_STEP_ERROR * (1 + abs(state[i])))
            if not math.isfinite(error):
                step = h / 10
                continue
            if error > 1 or h == step:
                step = min(0.01, h * min(5.0, max(0.1, 0.9 * error**-0.2)))
            if error <= 1:
                here = x[point] if h == x[point] - here else here + h
                for i in range(6):
                    state[i], slopes[0, i] = trial[i], slopes[6, i]
        for i in range(6):
            states[point, i] = state[i]
    return states


@kernel
def _miss(log_u: float, log_v: float, packs: Array) -> tuple[float, float]:
    end = shoot(np.array([log_u, log_v]), packs, np.ones(1), 0.0, 2.0)
    return math.log(end[0, TOTAL_U]), math.log(end[0, TOTAL_V])


@kernel
def newton(log_u: float, log_v: float, packs: Array) -> tuple[float, float, bool]:
    """U(0), V(0) and whether they converged, by damped Newton steps from a guess."""
    f, g = _miss(log_u, log_v, packs)
    for _ in range(20):
        h = 1e-7
        f_u, g_u = _miss(log_u + h, log_v, packs)
        f_v, g_v = _miss(log_u, log_v + h, packs)
        f_u, g_u, f_v, g_v = (f_u - f) / h, (g_u - g) / h, (f_v - f) / h, (g_v - g) / h
        determinant = f_u * g_v - f_v * g_u
        du, dv = (f_v * g - g_v * f) / determinant, (g_u * f - f_u * g) / determinant
        miss = math.hypot(f, g)
        if miss < _TOTAL_ERROR:
            return log_u + du, log_v + dv, math.isfinite(du + dv)
        for _ in range(8):
            f, g = _miss(log_u + du, log_v + dv, packs)
            if math.hypot(f, g) < miss:
                break
            du, dv = du / 2, dv / 2
        else:
            break
        log_u, log_v = log_u + du, log_v + dv
    return log_u, log_v, False
