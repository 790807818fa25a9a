"""Whether taxis at some state leaves the equations well posed, and the mesh able to follow them."""

import numpy as np

from fem_territory.domain.mesh import Nodes
from fem_territory.habitat.evaluated import place
from fem_territory.habitat.habitat import Habitat
from fem_territory.model.equations import attraction, moved_by
from fem_territory.runtime.arrays import Floats

_WORK = 2e7  # Cells times fields³. Beyond it, cells are sampled.
_PECLET, _PRESENT = 1.0, 0.05
_ROUND_OFF = 1e-9


def by_cell(fields: tuple[float | Floats, ...], cells: slice, count: int) -> Floats:
    means = (one[cells].mean(axis=1) if isinstance(one, np.ndarray) else one for one in fields)
    return np.column_stack([np.broadcast_to(mean, count) for mean in means])


def pulls_in(habitat: Habitat, cells: slice, count: int) -> list[tuple[Floats, Floats]]:
    """χ of every field in each cell, and S, for each kind of taxis."""
    found = []
    for kind, fields in habitat.taxis.items():
        rates = np.zeros((count, len(habitat.diffusion)))
        rates[:, moved_by(kind)] = by_cell(fields, cells, count)
        found.append((rates, attraction(kind, len(habitat.names))))
    return found


def posedness_notes(nodes: Nodes, habitat: Habitat, densities: Floats) -> tuple[str, ...]:
    """The flux is −(diag(d) − diag(χ y) S) ∇y. If that matrix has an eigenvalue of negative real
    part, ever shorter waves grow ever faster. For two packs that is where χ² w₁ w₂ > d₁ d₂.
    """
    if not habitat.taxis:
        return ()
    fields = densities.shape[1]
    some = slice(None, None, 1 + int(len(nodes.cells) * fields**3 / _WORK))
    corners = nodes.mesh.cells[some]
    y, diffusion = densities[corners].mean(axis=1), by_cell(habitat.diffusion, some, len(corners))
    matrices = diffusion[:, :, None] * np.eye(fields)
    for rates, pull in pulls_in(habitat, some, len(corners)):
        matrices -= (rates * y)[:, :, None] * pull
    values = np.linalg.eigvals(matrices)
    backward = values.real.min(axis=1) + _ROUND_OFF * np.abs(values).max(axis=1)
    if backward.min() >= 0:
        return ()
    where = place(nodes.points[corners[backward.argmin()]].mean(axis=0))
    return (
        f"Taxis outweighs diffusion near {where}, so the equations are ill-posed there: the "
        "shortest waves grow fastest, and the result depends on the mesh. Lower the taxis, or "
        "raise diffusion.",
    )


def drift_notes(nodes: Nodes, habitat: Habitat, densities: Floats) -> tuple[str, ...]:
    """Where a population is present, its drift across a cell must not outrun its diffusion."""
    if not habitat.taxis:
        return ()
    corners = nodes.mesh.cells
    y, every = densities[corners], slice(None)
    drift = sum(
        rates[:, None] * (y @ pull.T) for rates, pull in pulls_in(habitat, every, len(corners))
    )
    excess = np.ptp(drift, axis=1) / nodes.degree
    excess -= _PECLET * by_cell(habitat.diffusion, every, len(corners))
    excess[y.max(axis=1) <= _PRESENT * densities.max(axis=0)] = 0.0
    if excess.max() <= _ROUND_OFF * np.abs(drift).max():
        return ()
    cell, field = np.unravel_index(excess.argmax(), excess.shape)
    return (
        f"Taxis is too strong for the mesh near {place(nodes.points[corners[cell]].mean(axis=0))}: "
        f"the density of {('the prey', *habitat.names)[field]} can change by a factor of e within "
        "a cell, so peaks and borders are blurred. Lower domain.mesh_size to check.",
    )
