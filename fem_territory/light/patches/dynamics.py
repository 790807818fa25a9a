"""Stiff time integration on any network.

The unknowns are the logarithms of the densities. These stay positive, and a prey that crashes to
10⁻³⁰ in a cycle comes back at the right time.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.integrate import solve_ivp

from fem_territory.light import _checks as check
from fem_territory.light.patches.model import (
    TwoPatch,
    check_rate,
    per_capita,
    per_capita_slopes,
    per_patch,
)
from fem_territory.light.patches.network import PAIR, Array, Network
from fem_territory.runtime.errors import InputError, SolverError

_MOST_DENSE = 100
_MOST_EVALUATIONS = 2_000_000
_MOST_VALUES = 20_000_000
_SCARCEST = 1e-30


@dataclass(frozen=True, eq=False)
class Trajectory:
    """``prey`` and ``predators``, with a row for each of ``times`` and a column for each patch."""

    times: Array
    prey: Array
    predators: Array


def simulate(
    model: TwoPatch,
    d2: float,
    end: float = 500.0,
    *,
    network: Network = PAIR,
    prey: ArrayLike | None = None,
    predators: ArrayLike | None = None,
    seed: int = 0,
    frames: int = 401,
    tolerance: float = 1e-9,
) -> Trajectory:
    """Follow the densities from t = 0 to ``end``, and record them at ``frames`` even times.

    ``prey`` and ``predators`` are the positive starting densities: one number, or one a patch.
    By default they are those of the uniform equilibrium, with the prey changed at random by up
    to 1%. ``tolerance`` bounds the relative error of a step.
    """
    d2 = check_rate("d2", d2)
    end = check.number("end", end, at_least=1e-12, at_most=1e9)
    frames = check.integer("frames", frames, at_least=2, at_most=_MOST_VALUES // len(network))
    tolerance = check.number("tolerance", tolerance, at_least=1e-12, at_most=1e-2)
    random = np.random.default_rng(check.integer("seed", seed, at_least=0))
    if prey is None or predators is None:
        states = sorted(model.equilibria(), key=lambda state: not state.stable)
        if not states:
            raise InputError("no positive equilibrium exists to start at; give prey and predators")
        if prey is None:
            prey = states[0].prey * random.uniform(0.99, 1.01, len(network))
        if predators is None:
            predators = states[0].predators
    start = [
        per_patch("prey", prey, network, at_least=_SCARCEST),
        per_patch("predators", predators, network, at_least=_SCARCEST),
    ]
    system = _System(model, d2, network)
    dense = len(network) <= _MOST_DENSE
    with np.errstate(all="ignore"):  # A trial step that overflows is rejected.
        solution = solve_ivp(
            system.rates,
            (0, end),
            np.log(start).ravel(),
            method="LSODA" if dense else "BDF",
            t_eval=np.linspace(0, end, frames),
            jac=(lambda t, y: system.jacobian(t, y).toarray()) if dense else system.jacobian,
            atol=tolerance,
            rtol=1e-13,
        )
    if not (solution.success and np.isfinite(solution.y).all()):
        raise SolverError("time integration failed; start with densities that differ less")
    u, v = np.exp(solution.y).reshape(2, len(network), frames)
    return Trajectory(solution.t, u.T, v.T)


class _System:
    """The equations for y = (ln u, ln v). A link adds d w_ij (exp(y_j − y_i) − 1) to y_i'."""

    def __init__(self, model: TwoPatch, d2: float, network: Network) -> None:
        both = sparse.kron(np.diag([model.d1, d2]), -network.laplacian, format="coo")
        links = both.data > 0
        self.model, self.size, self.evaluations = model, both.shape[0], 0
        self.to, self.source, self.weights = both.row[links], both.col[links], both.data[links]

    def rates(self, t: float, y: Array) -> Array:
        self.evaluations += 1
        if self.evaluations > _MOST_EVALUATIONS:
            raise SolverError(f"time integration took too many steps by t = {t:.3g}; end sooner")
        inflow = self.weights * np.expm1(y[self.source] - y[self.to])
        local = per_capita(self.model, *np.exp(y).reshape(2, -1))
        return local.ravel() + np.bincount(self.to, inflow, self.size)

    def jacobian(self, _: float, y: Array) -> sparse.csc_array:
        x = np.exp(y).reshape(2, -1)
        local = per_capita_slopes(self.model, *x) * x
        index = np.arange(self.size).reshape(2, -1)
        rows, columns = np.broadcast_arrays(index[:, None], index[None])
        inflow = self.weights * np.exp(y[self.source] - y[self.to])
        values = np.concatenate([local.ravel(), inflow, -inflow])
        places = np.r_[rows.ravel(), self.to, self.to], np.r_[columns.ravel(), self.source, self.to]
        return sparse.csc_array((values, places), shape=(self.size, self.size))
