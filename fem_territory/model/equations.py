"""The equations of one prey u and n packs w_i. Every solver is derived from the terms below.

    u_t   = ∇·(D ∇u)     + prey_growth(u) u − Σ_i response(u, w_i, R_i) w_i
    w_i,t = ∇·(d_i ∇w_i) + pack_growth(u, w_i, R_i) w_i,        R_i = Σ_{j≠i} a_ij w_j

In a term, ``w`` is w_i and ``rivals`` is R_i. Taxis adds the fluxes of `fem.forms.taxis`.
"""

from collections.abc import Iterable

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
