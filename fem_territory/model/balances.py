"""The uniform states (u, w) in which the prey and one living pack are both at rest."""

import numpy as np

from fem_territory.model.ceilings import ENDLESS
from fem_territory.model.rates import Rates
from fem_territory.runtime.arrays import Floats

_GRID = np.geomspace(1 / ENDLESS, ENDLESS, 2 * 140 + 1)
_FINER = np.geomspace(1, _GRID[1] / _GRID[0], 8, endpoint=False)
_ITERATIONS, _STRIDE, _CONVERGED, _ROUND_OFF = 40, 3.0, 1e-7, 1e-12
_TERMS = (
    *("prey_growth", "prey_growth/u", "response", "response/u", "response/w"),
    *("pack_growth", "pack_growth/u", "pack_growth/w"),
)


def balances(rates: Rates) -> list[tuple[float, float]]:
    """All of them, for one pack at one place, by rising u. A pack with other food may have u = 0.

    Newton's method starts all along the lines on which either growth changes its sign.
    """
    u, w = _GRID[:, None, None, None], _GRID[:, None, None]
    growth, response, pack = rates.evaluate("prey_growth", "response", "pack_growth", u=u, w=w)
    with np.errstate(all="ignore"):
        by_prey, by_pack = _crossed(growth * u - response * w), _crossed(pack)
    starts = [_GRID[np.argwhere(by_prey | by_pack)], np.column_stack([0 * _GRID, _GRID])]
    # Where both lines pass, they may meet more than once.
    within = np.stack(np.meshgrid(_FINER, _FINER), axis=-1).reshape(-1, 2)
    starts.append((_GRID[np.argwhere(by_prey & by_pack)][:, None] * within).reshape(-1, 2))
    u, w = balance_near(rates, *np.hsplit(np.vstack(starts), 2))
    left, found = np.column_stack([u, w])[w[:, 0] > 0], []
    while len(left):
        found.append(first := left[left[:, 0].argmin()])
        left = left[(np.abs(left - first) > 100 * _CONVERGED * first).any(axis=1)]
    return [(float(u), float(w)) for u, w in found]


def _crossed(values: Floats) -> np.ndarray:
    """The cells of the grid with a change of sign between their corners."""
    up = values[..., 0, 0] > 0
    return (up[1:, 1:] != up[:-1, :-1]) | (up[1:, 1:] != up[1:, :-1]) | (up[1:, 1:] != up[:-1, 1:])


def balance_near(rates: Rates, u: Floats, w: Floats) -> tuple[Floats, Floats]:
    """Newton's method for each place and pack. w is 0 where it finds no living pack."""
    barren = rates.capacity == 0
    u = np.where(barren, 0.0, u)
    with np.errstate(all="ignore"):
        for _ in range(_ITERATIONS):
            g, g_u, f, f_u, f_w, h, h_u, h_w = rates.evaluate(*_TERMS, u=u, w=w)
            # The prey's growth per head, and slopes by log u and log w, which have no units.
            prey = np.where(u > 0, g - f * w / u, 0.0)
            a = np.where(u > 0, g_u * u - (f_u - f / u) * w, 1.0)
            b = np.where(u > 0, -(f + f_w * w) * w / u, 0.0)
            c, d = h_u * u, h_w * w
            steps = np.array([b * h - d * prey, c * prey - a * h]) / (a * d - b * c)
            factors = (1 + steps).clip(1 / _STRIDE, _STRIDE)
            u, w = u * factors[0], w * factors[1]
            if not (np.abs(steps) > _ROUND_OFF).any():
                break
        felt = (np.abs(b) > _ROUND_OFF * np.abs(a)) | (np.abs(d) > _ROUND_OFF * np.abs(c))
        regular = np.abs(a * d - b * c) > _ROUND_OFF * (np.abs(a * d) + np.abs(b * c))
        stays = (u > 0) | barren | (g - f_u * w <= 0)
        found = (np.abs(steps) < _CONVERGED).all(axis=0) & felt & regular & stays
        found &= w > 1 / ENDLESS  # Below it, the floor under a term makes roots of its own.
    return np.where(found, u, 0.0), np.where(found, w, 0.0)
