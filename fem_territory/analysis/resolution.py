"""Whether the mesh resolves the buffer zones, the thinnest features of a state."""

import numpy as np

from fem_territory.domain.state import State
from fem_territory.habitat.habitat import Habitat

_WIDEST_SPACING = 1.0  # In decay lengths.


def resolution_notes(state: State, habitat: Habitat) -> list[str]:
    """A warning if nodes on the borders lie further apart than a pack's decay length there.

    On a border two rivals have one density w, and each falls off into the other's ground over
    ℓ = √(d/h), where h is the growth per head that its rivals cost it, as β a_ij w. The median over
    the cells that a border crosses is taken. A pack that does not diffuse has no such tail, so its
    rival's counts instead.
    """
    if len(state.names) < 2:
        return []
    nodes, rates = state.nodes, habitat.rates
    densest = state.packs.argmax(axis=1)
    labels = densest[nodes.cells]
    crossed = np.flatnonzero((labels != labels[:, :1]).any(axis=1))
    corners = nodes.cells[crossed]
    middle = state.packs[corners].mean(axis=1)
    held = middle.max(axis=1, initial=0.0) > 1e-3 * state.packs.max()
    there, u = rates.at_places(corners[:, 0]), state.prey[corners].mean(axis=1, keepdims=True)
    alone, beset = (
        there.evaluate("pack_growth", u=u, w=middle, rivals=rivals)[0]
        for rivals in (0.0, middle @ rates.rivalry_matrix.T)
    )
    harm = alone - beset
    diffusion = np.column_stack(
        [
            d[crossed].mean(axis=1) if isinstance(d, np.ndarray) else np.full(len(crossed), d)
            for d in habitat.diffusion[1:]
        ]
    )
    moving = np.where(diffusion > 0, middle, 0.0)
    packs, rows = moving.argmax(axis=1), np.arange(len(crossed))
    held &= moving[rows, packs] > 0
    if not held.any():
        return []
    areas = nodes.mesh.cell_areas[crossed]
    sides = areas if nodes.mesh.dimension == 1 else np.sqrt(4 / np.sqrt(3) * areas)
    with np.errstate(divide="ignore", invalid="ignore"):
        lengths = np.sqrt(diffusion[rows, packs] / harm[rows, packs])
    lengths[np.isnan(lengths)] = np.inf
    length, side = float(np.median(lengths[held])), float(np.median(sides[held]))
    if side <= _WIDEST_SPACING * nodes.degree * length:
        return []
    milder = "packs.aggression" if "aggression" in rates.terms.used else "the harm from rivals"
    return [
        f"The mesh is too coarse for the buffer zones: cells there are {side:.3g} across, and "
        f"packs fade over {length:.3g} or less, so borders may stick to the mesh. Lower "
        f"domain.mesh_size to about half of that, or lower {milder}."
    ]
