"""The equations of one prey u and n packs w_i. Every solver is derived from the terms below.

    u_t   = ∇·(D ∇u)     + prey_growth(u) u − Σ_i response(u, w_i, R_i) w_i
    w_i,t = ∇·(d_i ∇w_i) + pack_growth(u, w_i, R_i) w_i,        R_i = Σ_{j≠i} a_ij w_j

In a term, ``w`` is w_i and ``rivals`` is R_i. Taxis adds the fluxes of `TAXIS`.
"""

from collections.abc import Iterable

import numpy as np

from fem_territory.runtime.arrays import Floats

PAPER = {
    "prey_growth": "growth * (1 - u / capacity)",
    "response": "predation * u / (1 + predation * handling_time * u)",
    "pack_growth": "efficiency * response - mortality - crowding * w - aggression * rivals",
}
"""The system of Berestycki and Zilio (2019), which is the default."""

PREY_RATES = ("growth", "capacity")
PACK_RATES = ("mortality", "predation", "crowding", "handling_time", "aggression", "efficiency")
DENSITIES = ("u", "w", "rivals")
COORDINATES = ("x", "y", "t")

SYMBOLS = {
    **{"r": "growth", "K": "capacity", "l": "mortality", "p": "predation"},
    **{"T": "handling_time", "beta": "aggression", "a_ii": "crowding"},
}
"""What people may write from the paper, and the key that it stands for."""

RESERVED = (*PAPER, *PREY_RATES, *PACK_RATES, *DENSITIES, *COORDINATES)
"""The names that no constant may have."""


def names_for(term: str, constants: Iterable[str]) -> tuple[str, ...]:
    """What a term may use. The prey's own growth knows of no pack."""
    own = {
        "prey_growth": ("u", *PREY_RATES),
        "response": (*DENSITIES, *PREY_RATES, *PACK_RATES),
        "pack_growth": (*DENSITIES, "response", *PREY_RATES, *PACK_RATES),
    }
    return (*own[term], *constants, *COORDINATES)


TAXIS = {
    "predator_taxis": "− predator_taxis · u ∇(Σ w_j)",
    "prey_taxis": "+ prey_taxis · w_i ∇u",
    "rival_taxis": "− rival_taxis · w_i ∇(Σ_{j≠i} w_j)",
}
"""The flux that each kind adds. The first moves the prey, and the others move packs."""


def attraction(kind: str, packs: int) -> Floats:
    """S, such that this taxis at the rate χ_k adds χ_k y_k ∇(S y)_k to the flux of field k."""
    found = np.zeros((1 + packs, 1 + packs))
    if kind == "predator_taxis":
        found[0, 1:] = -1.0
    elif kind == "prey_taxis":
        found[1:, 0] = 1.0
    else:
        found[1:, 1:] = np.eye(packs) - 1.0
    return found


def moved_by(kind: str) -> slice:
    return slice(0, 1) if kind == "predator_taxis" else slice(1, None)
