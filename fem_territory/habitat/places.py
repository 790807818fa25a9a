"""Points from tables and layers, in the region's coordinates, and whether they lie within it."""

import numpy as np
from numpy.typing import NDArray

from fem_territory.domain.mesh import Mesh
from fem_territory.domain.plane import LON_LAT, is_none, parse_crs
from fem_territory.errors import InputError
from fem_territory.model import Floats
from fem_territory.text import TextTable

_DEGREES = (
    ("location-long", "longitude", "decimal longitude", "lon", "long", "lng"),
    ("location-lat", "latitude", "decimal latitude", "lat"),
)
_PLANAR = (
    ("x", "easting", "utm-easting", "utm x", "utm e", "point x", "x coord"),
    ("y", "northing", "utm-northing", "utm y", "utm n", "point y", "y coord"),
)


def coordinate_columns(
    table: TextTable,
    crs: str | None,
    mesh: Mesh,
    key: str,
    given: tuple[str | None, str | None] = (None, None),
) -> tuple[list[int], str | None]:
    """The columns of x and y, and their coordinate system: None for that of the region itself.

    Columns headed as longitude and latitude are in WGS 84 unless ``crs`` says otherwise.
    """
    axes, name = range(mesh.dimension), table.path.name
    if crs is None:
        in_degrees = mesh.crs is not None
    else:
        in_degrees = not is_none(crs) and parse_crs(crs, f"{key}.crs").is_geographic
    if not table.header and not any(given):
        if table.width != mesh.dimension:
            raise InputError(f"{key}: {name} has no header; add one that names x, y and the rest")
        columns, degrees = list(axes), False
    else:
        for aliases in (_DEGREES, _PLANAR) if in_degrees else (_PLANAR, _DEGREES):
            found = [
                table.column(chosen) if (chosen := given[axis]) else table.find(*aliases[axis])
                for axis in axes
            ]
            columns = [column for column in found if column is not None]
            if len(columns) == len(axes):
                break
        else:
            raise InputError(
                f"{key}: {name} has no coordinates among its columns {list(table.header[:12])}; "
                "head them x and y, or lon and lat"
            )
        if any(given):
            degrees = columns == [table.find(*_DEGREES[axis]) for axis in axes]
        else:
            degrees = aliases is _DEGREES
    if crs is None and not degrees and mesh.crs is not None:
        raise InputError(
            f"{key}.crs: {name} does not state its coordinate system; give it, as crs = "
            '"EPSG:4326" for lon/lat, or crs = "none" for the coordinates of the region'
        )
    return columns, crs or (LON_LAT if degrees else None)


def inside(points: Floats, mesh: Mesh) -> NDArray[np.bool_]:
    """Whether a ray from each point crosses the boundary of a 2D region an odd number of times."""
    order = np.argsort(points[:, 1])
    x, y = points[order].T
    ends = mesh.points[mesh.boundary_vertices]
    spans = np.searchsorted(y, np.sort(ends[:, :, 1], axis=1))
    odd = np.zeros(len(points), dtype=bool)
    for facet in np.flatnonzero(spans[:, 0] < spans[:, 1]):
        (a, b), level = ends[facet], slice(*spans[facet])
        odd[level] ^= x[level] < a[0] + (y[level] - a[1]) * (b[0] - a[0]) / (b[1] - a[1])
    return odd[np.argsort(order)]


def distance_outside(points: Floats, mesh: Mesh) -> Floats:
    """How far each point lies from the region, and 0 for one inside."""
    if mesh.dimension == 1:
        low, high = np.sort(mesh.points[mesh.cells, 0], axis=1).T
        return np.array([max(0.0, np.maximum(low - x, x - high).min()) for x in points[:, 0]])
    a, b = mesh.points[mesh.boundary_vertices].transpose(1, 0, 2)
    side = b - a
    distances = np.zeros(len(points))
    for index in np.flatnonzero(~inside(points, mesh)):
        to = points[index] - a
        along = np.clip((to * side).sum(axis=1) / (side**2).sum(axis=1), 0, 1)
        distances[index] = np.linalg.norm(to - along[:, None] * side, axis=1).min()
    return distances
