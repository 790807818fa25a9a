"""Whether taxis at some state leaves the equations well posed, and the mesh able to follow them."""

from dataclasses import replace

import numpy as np

from fem_territory.domain.mesh import Nodes
from fem_territory.habitat.evaluated import place
from fem_territory.habitat.habitat import Habitat
from fem_territory.habitat.tiles import Densities, Rows, blocks, peaks
from fem_territory.model.equations import attraction, moved_by
from fem_territory.runtime.arrays import Floats, Indices

_WORK = 2e7  # Cells times fields³. Beyond it, cells are sampled.
_PECLET, _PRESENT = 1.0, 0.05
_ROUND_OFF, _TILE = 1e-9, 1024


def by_cell(fields: tuple[float | Floats, ...], cells: Rows, count: int) -> Floats:
    means = (one[cells].mean(axis=1) if isinstance(one, np.ndarray) else one for one in fields)
    return np.column_stack([np.broadcast_to(mean, count) for mean in means])


def pulls_in(habitat: Habitat, cells: Rows, count: int) -> list[tuple[Floats, Floats]]:
    """χ of every field in each cell, and S, for each kind of taxis."""
    found = []
    for kind, fields in habitat.taxis.items():
        rates = np.zeros((count, len(habitat.diffusion)))
        rates[:, moved_by(kind)] = by_cell(fields, cells, count)
        found.append((rates, attraction(kind, len(habitat.names))))
    return found


def _of(habitat: Habitat, fields: Indices) -> Habitat:
    """With the motion and names of these fields alone, of which the prey is the first."""
    packs = fields[1:] - 1
    taxis = {
        kind: each if kind == "predator_taxis" else tuple(each[k] for k in packs)
        for kind, each in habitat.taxis.items()
    }
    diffusion = tuple(habitat.diffusion[k] for k in fields)
    names = tuple(habitat.names[k] for k in packs)
    return replace(habitat, diffusion=diffusion, taxis=taxis, names=names)


def posedness_notes(nodes: Nodes, habitat: Habitat, densities: Densities) -> tuple[str, ...]:
    """The flux is −(diag(d) − diag(χ y) S) ∇y. If that matrix has an eigenvalue of negative real
    part, ever shorter waves grow ever faster. For two packs that is where χ² w₁ w₂ > d₁ d₂.
    """
    if not habitat.taxis:
        return ()
    cells, worst, where = nodes.mesh.cells, 0.0, None
    every = np.arange(len(cells))
    for rows, fields, y in blocks(densities, nodes.points, cells, _TILE):
        step = 1 + int(len(cells) * len(fields) ** 3 / _WORK)
        some, y, part = every[rows][::step], y[::step].mean(axis=1), _of(habitat, fields)
        matrices = by_cell(part.diffusion, some, len(some))[:, :, None] * np.eye(len(fields))
        for rates, pull in pulls_in(part, some, len(some)):
            matrices -= (rates * y)[:, :, None] * pull
        values = np.linalg.eigvals(matrices)
        backward = values.real.min(axis=1) + _ROUND_OFF * np.abs(values).max(axis=1)
        if backward.min() < worst:
            worst = backward.min()
            where = place(nodes.points[cells[some[backward.argmin()]]].mean(axis=0))
    if where is None:
        return ()
    return (
        f"Taxis outweighs diffusion near {where}, so the equations are ill-posed there: the "
        "shortest waves grow fastest, and the result depends on the mesh. Lower the taxis, or "
        "raise diffusion.",
    )


def drift_notes(nodes: Nodes, habitat: Habitat, densities: Densities) -> tuple[str, ...]:
    """Where a population is present, its drift across a cell must not outrun its diffusion."""
    if not habitat.taxis:
        return ()
    corners, faint = nodes.mesh.cells, _PRESENT * peaks(densities)
    worst, strongest, cell, field = 0.0, 0.0, corners[0], 0
    for rows, fields, y in blocks(densities, nodes.points, corners, _TILE):
        part = _of(habitat, fields)
        drift = sum(rates[:, None] * (y @ pull.T) for rates, pull in pulls_in(part, rows, len(y)))
        excess = np.ptp(drift, axis=1) / nodes.degree
        excess -= _PECLET * by_cell(part.diffusion, rows, len(y))
        excess[y.max(axis=1) <= faint[fields]] = 0.0
        excess[~nodes.mesh.ground[rows]] = 0.0
        strongest = max(strongest, np.abs(drift).max())
        if excess.max() > worst:
            row, column = np.unravel_index(excess.argmax(), excess.shape)
            worst, cell, field = excess.max(), corners[rows][row], int(fields[column])
    if worst <= _ROUND_OFF * strongest:
        return ()
    return (
        f"Taxis is too strong for the mesh near {place(nodes.points[cell].mean(axis=0))}: "
        f"the density of {('the prey', *habitat.names)[field]} can change by a factor of e within "
        "a cell, so peaks and borders are blurred. Lower domain.mesh_size to check.",
    )
