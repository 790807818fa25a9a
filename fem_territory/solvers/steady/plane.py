"""Where a uniform start leads, in the plane of the prey and of packs that keep their shares.

Orbits in a plane cannot cross. So one that circles a state need not be followed for the thousands
of turns that it may take to fade: single turns at ever smaller amplitudes tell if a cycle is in
its way.
"""

from typing import Literal

import numpy as np
from scipy.integrate import LSODA

from fem_territory.model.rates import Rates
from fem_territory.model.scales import Scales, scales_of
from fem_territory.runtime.arrays import Floats

type Fate = Literal["there", "elsewhere", "unsettled"]

_THERE, _SMALL = 0.01, 0.05  # Distances from the state, in the logs of the densities.
_JUMP, _GROWN = 1.25, 1 + 1e-4
_LONGEST = 1e6  # In units of the slowest field's own time.
_MOST_STEPS, _MOST_TURNS, _OVERFLOW = 5000, 60, 100.0


def is_lotka_volterra(scales: Scales) -> bool:
    """Whether each growth per head is linear in the densities, with the signs of the paper's.

    Volterra's Lyapunov function then shows that no cycle of prey and predators can grow.
    """
    levels = np.array([1e-6, 0.03, 1.0, 30.0, 1e6])[:, None, None]
    u, w = (levels * np.where(one > 0, one, 1.0) for one in np.split(scales.telling, [1]))
    signs = {"prey_growth/u": -1, "response/u": 1}
    signs |= {"pack_growth/u": 1, "pack_growth/w": -1, "pack_growth/rivals": -1}
    together = scales.rates.evaluate(*signs, u=u, w=w, rivals=w)
    apart = scales.rates.evaluate(*signs, u=u[::-1], w=w)
    return all(
        (sign * one >= 0).all() and np.allclose([one, other], one[0], rtol=1e-9, atol=0.0)
        for sign, one, other in zip(signs.values(), together, apart, strict=True)
    )


def fate(rates: Rates, start: Floats, state: Floats) -> Fate:
    """Whether a start goes to a state, if that is stable, or comes to rest or dies out elsewhere.

    Each has one density for each field, and the same fields are 0 in both.
    """
    if is_lotka_volterra(scales_of(rates)):
        return "there"
    plane = _Plane(rates, state)
    with np.errstate(all="ignore"):
        ratios = np.array([start[0] / state[0], start[1:].sum() / state[1:].sum()])
        amplitude = plane.turn(np.log(np.where(plane.present, ratios, 1.0)))
        inward = None
        for _ in range(_MOST_TURNS):
            if isinstance(amplitude, str):
                return amplitude
            if isinstance(later := plane.turn(np.array([0.0, amplitude])), str):
                # An orbit that spirals out cannot arrive.
                return "unsettled" if later == "there" and inward is False else later
            if inward == (later > _GROWN * amplitude):
                break
            if (inward := later <= _GROWN * amplitude) and later < _SMALL:
                return "there"
            amplitude = min(later, amplitude / _JUMP) if inward else max(later, amplitude * _JUMP)
    return "unsettled"


class _Plane:
    """Its points are the logs of the prey and of the packs, over those in the state."""

    def __init__(self, rates: Rates, state: Floats) -> None:
        self._rates, self._state, self._steps = rates, state, 0
        self._axis = np.minimum(np.arange(len(state)), 1)
        self._shares = state[1:] / (state[1:].sum() or 1.0)
        self._pace = scales_of(rates).own_rates.min()
        self.present = np.array([state[0] > 0, state[1:].any()])

    def _velocity(self, _: float, point: Floats) -> Floats:
        densities = self._state * np.exp(np.minimum(point, 2 * _OVERFLOW))[self._axis]
        growth = self._rates.per_capita(densities[None])[0] / self._pace
        return np.where(self.present, [growth[0], growth[1:] @ self._shares], 0.0)

    def turn(self, point: Floats) -> float | Fate:
        """The packs' coordinate when the prey next falls through that of the state; or the end."""
        orbit = LSODA(self._velocity, 0.0, point, _LONGEST, rtol=1e-7, atol=1e-8)
        while orbit.status == "running" and self._steps < _MOST_STEPS:
            if np.abs(before := orbit.y.copy()).max() < _THERE:
                return "there"
            self._steps += 1
            orbit.step()
            if not (orbit.y < _OVERFLOW).all():
                return "unsettled"
            if before[0] > 0 >= orbit.y[0]:
                arc = orbit.dense_output()(np.linspace(orbit.t, orbit.t_old, 200))
                if (amplitude := float(np.interp(0.0, *arc))) > 0:
                    return amplitude
        recovering = self._velocity(0.0, orbit.y).max() > _GROWN - 1
        return "elsewhere" if orbit.status == "finished" and not recovering else "unsettled"
