"""Whether the mesh resolves the buffer zones, the thinnest features of a state."""

import numpy as np
from scipy.sparse import coo_array

from fem_territory.analysis.rivalry import rivalry_of
from fem_territory.domain.state import State
from fem_territory.habitat.habitat import Habitat
from fem_territory.model.ceilings import cases
from fem_territory.runtime.arrays import Floats, Indices

_WIDEST_SPACING = 1.0  # In decay lengths.


def diffusion_in(habitat: Habitat, cells: Indices, packs: Indices) -> Floats:
    """The mean diffusion in each of some cells, of a pack for each."""
    cells, packs = np.broadcast_arrays(cells, packs)
    fields = habitat.diffusion[1:]
    found = np.array([np.nan if isinstance(d, np.ndarray) else d for d in fields], float)[packs]
    keys = np.array([id(d) for d in fields])[packs]
    for key, field in {id(d): d for d in fields if isinstance(d, np.ndarray)}.items():
        own = keys == key
        found[own] = field[cells[own]].mean(axis=1)
    return found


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
    labels = _densest(state)[nodes.cells]
    crossed = np.flatnonzero((labels != labels[:, :1]).any(axis=1) & nodes.mesh.ground)
    if not len(crossed):
        return []
    corners = nodes.cells[crossed]
    each = state.rows(corners.T.ravel()).tocoo()
    middle = coo_array(
        (each.data, (each.row % len(crossed), each.col)),
        shape=(len(crossed), len(state.names)),
    ).tocsr()
    middle.data /= corners.shape[1]
    there = middle.tocoo()
    moving = middle.copy()
    moving.data *= diffusion_in(habitat, crossed[there.row], there.col) > 0
    packs, w = np.ravel(moving.argmax(axis=1)), moving.max(axis=1).toarray().ravel()
    held = (middle.max(axis=1).toarray().ravel() > 1e-3 * state.highest[1:].max()) & (w > 0)
    if not held.any():
        return []
    victims = packs[there.row]
    rivals = np.bincount(there.row, rivalry_of(rates, victims, there.col) * there.data, len(w))
    local, u = cases(rates, corners[:, 0], packs), state.prey[corners].mean(axis=1, keepdims=True)
    alone, beset = (
        local.evaluate("pack_growth", u=u, w=w[:, None], rivals=z)[0][:, 0]
        for z in (0.0, rivals[:, None])
    )
    areas = nodes.mesh.cell_areas[crossed]
    sides = areas if nodes.mesh.dimension == 1 else np.sqrt(4 / np.sqrt(3) * areas)
    with np.errstate(divide="ignore", invalid="ignore"):
        lengths = np.sqrt(diffusion_in(habitat, crossed, packs) / (alone - beset))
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


def _densest(state: State) -> Indices:
    """The first of the densest packs at each node, living or not."""
    found, most = np.zeros(len(state.nodes), np.int32), np.zeros(len(state.nodes))
    for pack in range(len(state.names)):
        nodes, density = state.entries(pack)
        found[nodes] = np.where(density > most[nodes], pack, found[nodes])
        most[nodes] = np.maximum(most[nodes], density)
    return found
