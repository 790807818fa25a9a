"""Where on the mesh an event removes or adds animals."""

import numpy as np

from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.domain.plane import LON_LAT, degrees_notes, to_plane
from fem_territory.habitat.centres import outside_by
from fem_territory.habitat.evaluated import Evaluated
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError, suggestion
from fem_territory.scenario import Event

_FEWEST_NODES = 1.5  # Along a release, each counted by its share of the peak.


def footprint(
    event: Event, nodes: Nodes, closed: np.ndarray, parts: Indices, key: str
) -> Evaluated:
    """From 0 to 1 at each node. Nothing is added at the ``closed`` ones, which are held at 0.

    A release at a place keeps to that one of the ``parts`` of the region.
    """
    cover = np.ones(len(nodes)) if event.within is None else _cover(event.within, nodes, key)
    if event.add is None:
        return Evaluated(cover)
    cover[closed] = 0.0
    if not (counting := cover * nodes.weights > 0).any():
        raise InputError(f"{key}: {event.target} cannot live on any of that ground; choose other")
    if event.at is None and event.lonlat is None:
        return Evaluated(cover)
    centre, notes = _centre(event, nodes.mesh, key)
    squared = ((nodes.points - centre) ** 2).sum(axis=1)
    nearest, spread = np.where(counting, squared, np.inf).argmin(), event.spread or 1.0
    cell = (nodes.mesh.cell_areas.max()) ** (1 / nodes.mesh.dimension)
    if event.within and squared[nearest] ** 0.5 - squared.min() ** 0.5 > 2 * cell:
        notes += (f"{key}: the place is outside {event.within!r}, whose nearest part gets most.",)
    cover *= parts == parts[nearest]
    # Relative to the nearest node that counts in a total, so that no spread is too small.
    beyond = np.maximum(squared - squared[nearest], 0.0)
    bell = np.exp(-beyond / (2 * spread**2))
    if not notes and bell[counting].sum() < _FEWEST_NODES**nodes.mesh.dimension:
        notes += (
            f"{key}.spread: the release is too narrow for the mesh, so the nearest nodes get all "
            "of it; raise spread, or lower domain.mesh_size.",
        )
    return Evaluated(cover * bell, notes)


def _cover(name: str, nodes: Nodes, key: str) -> Floats:
    """∫_S φ / ∫ φ for the subregion S, so that ∫ cover · w = ∫_S w for any w of the elements."""
    mesh = nodes.mesh
    if name not in mesh.subregions:
        raise InputError(
            f"{key}.within: the region has no subregion {name!r}; "
            f"{suggestion(name, mesh.subregions)}"
        )

    def areas(cells: np.ndarray | slice) -> Floats:
        each = np.repeat((mesh.cell_areas * mesh.ground)[cells], nodes.cells.shape[1])
        return np.bincount(nodes.cells[cells].ravel(), each, len(nodes)).astype(np.float64)

    return areas(np.unique(mesh.subregions[name])) / areas(slice(None))


def _centre(event: Event, mesh: Mesh, key: str) -> tuple[Floats, tuple[str, ...]]:
    notes: tuple[str, ...] = ()
    if event.lonlat is None:
        key, xy, remedy = f"{key}.at", np.array([event.at]), "move it inside"
        if mesh.crs is not None and (np.abs(xy) <= 360).all():
            remedy = "if these are degrees, give them as lonlat"
        notes = degrees_notes(xy, mesh, key, remedy)
    else:
        key, remedy = f"{key}.lonlat", "write [longitude, latitude], west < 0"
        if mesh.crs is None:
            raise InputError(f"{key}: the region is not on a map; give domain.crs, or at")
        xy = to_plane(np.array([event.lonlat]), LON_LAT, mesh, key)
    if distance := outside_by(xy, mesh, f"{key}: the place", remedy)[0]:
        notes += (f"{key}: is {distance:.3g} outside the region; the nearest part gets it all.",)
    return xy[0], notes
