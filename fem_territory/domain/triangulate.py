"""Triangles that fill polygons, from Gmsh's frontal Delaunay mesher."""

import itertools
import math
from typing import Any

import numpy as np
import shapely

from fem_territory.domain.apart import apart
from fem_territory.domain.crowding import uncrowded
from fem_territory.domain.delaunay import make_delaunay
from fem_territory.domain.mesh import Mesh, Nodes, signed_area
from fem_territory.domain.session import gmsh_session, is_gmsh_error, load_gmsh
from fem_territory.domain.sizes import Sizes, Spot
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError

_CORNERS = ((0, 0), (1, 0), (0, 1), (1, 1))
_MOST_WASTE = 5  # Points of the lattice about a ring, for each within it.


def triangulate(faces: list[list[Floats]], sizes: Sizes, key: str, halvings: int = 0) -> Mesh:
    """Mesh polygons, each a list of closed rings whose sides are already those of cells.

    Each of ``halvings`` then cuts every cell into four.
    """
    rings = [ring for face in faces for ring in face]
    sides = np.vstack([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])
    lengths = np.linalg.norm(sides[:, 1] - sides[:, 0], axis=1)
    # Where all sides are alike the inside follows them, which gives a rhombus its regular lattice.
    even = not sizes.spots and float(lengths.min()) > max(
        0.8 * sizes.coarsest, 0.95 * float(lengths.max())
    )
    sizes = _graded_from_short_sides(sizes, sides.mean(axis=1), lengths)
    if even and len(rings) == 1 and (regular := _lattice(rings[0])):
        points, blocks = regular
    elif load_gmsh().isInitialized():  # The caller's session, with its options, is left alone.
        points, blocks = apart(_unmeshable(key, "it crashed"), _fill, faces, sizes, even, key)
    else:
        points, blocks = _fill(faces, sizes, even, key)
    used, renumbered = np.unique(np.vstack(blocks), return_inverse=True)
    cells: Indices = renumbered.reshape(-1, 3)
    points = points[used]
    areas = signed_area(*points[cells.T])
    cells[areas < 0] = cells[areas < 0, ::-1]
    enclosed = sum(_area(face[0]) - sum(map(_area, face[1:])) for face in faces)
    if not areas.all() or not math.isclose(np.abs(areas).sum(), enclosed, rel_tol=1e-6):
        raise _unmeshable(key, "the cells do not fill it")
    face_of: Indices = np.repeat(np.arange(len(faces)), [len(block) for block in blocks])
    points, cells, face_of = uncrowded(points, cells, face_of, sizes)
    for _ in range(halvings):
        nodes = Nodes(Mesh(points, cells), 2)
        points, cells, face_of = nodes.points, nodes.linear_cells, np.repeat(face_of, 4)
    return Mesh(*make_delaunay(points, cells, face_of))


def _lattice(ring: Floats) -> tuple[Floats, list[Indices]] | None:
    """Equilateral cells, if the ring runs along such a lattice. Gmsh is slow to find them."""
    side = ring[1] - ring[0]
    basis = np.array([side, side @ [[0.5, 0.75**0.5], [-(0.75**0.5), 0.5]]])
    steps = (ring - ring[0]) @ np.linalg.inv(basis)
    whole = np.rint(steps).astype(np.int64)
    low, shape = whole.min(axis=0), np.ptp(whole, axis=0) + 1
    if np.abs(steps - whole).max() > 1e-6 or shape.prod() > _MOST_WASTE * _area(whole):
        return None
    number = np.arange(shape.prod()).reshape(shape)
    a, b, c, d = (number[i : shape[0] - 1 + i, j : shape[1] - 1 + j].ravel() for i, j in _CORNERS)
    points = ring[0] + (low + np.indices(shape).reshape(2, -1).T) @ basis
    points[number[*(whole - low).T]] = ring
    cells = np.vstack([np.column_stack([a, b, c]), np.column_stack([b, d, c])])
    return points, [cells[shapely.contains_xy(shapely.Polygon(ring), points[cells].mean(axis=1))]]


def _fill(
    faces: list[list[Floats]], sizes: Sizes, even: bool, key: str
) -> tuple[Floats, list[Indices]]:
    """Gmsh's points by their tags, and the cells of each face."""
    # Gmsh's tolerances are absolute, so it gets the region in mesh sizes, near the origin.
    origin, unit = faces[0][0][0], sizes.coarsest
    options = {
        "Mesh.Algorithm": 6,
        "Mesh.MeshSizeMax": 1,
        "Mesh.MeshSizeExtendFromBoundary": even,
        "Mesh.Smoothing": 3,
    }
    try:
        with gmsh_session(options) as gmsh:
            corners = _draw(gmsh.model.geo, faces, origin, unit)
            gmsh.model.mesh.generate(1)
            if sizes.spots:
                x0, y0 = origin
                gmsh.model.mesh.setSizeCallback(
                    lambda _, __, x, y, *rest: sizes.at(x0 + unit * x, y0 + unit * y) / unit
                )
            gmsh.model.mesh.generate(2)
            tags, xyz, _ = gmsh.model.mesh.getNodes(returnParametricCoord=False)
            points = np.empty((tags.max() + 1, 2))
            points[tags] = origin + unit * xyz.reshape(-1, 3)[:, :2]
            points[gmsh.model.mesh.getNodes(0)[0]] = corners
            blocks = [
                gmsh.model.mesh.getElementsByType(2, face + 1)[1].reshape(-1, 3).astype(np.int64)
                for face in range(len(faces))
            ]
    except Exception as error:
        if not is_gmsh_error(error):
            raise
        raise _unmeshable(key, " ".join(str(error).split())) from None
    return points, blocks


def _unmeshable(key: str, cause: str) -> InputError:
    return InputError(
        f"{key}: Gmsh cannot mesh the region ({cause}); "
        "remove its thinnest features, or try another mesh_size"
    )


def _area(ring: Floats) -> float:
    return abs(signed_area(ring[0], ring[:-1], ring[1:]).sum())


def _graded_from_short_sides(sizes: Sizes, middles: Floats, lengths: Floats) -> Sizes:
    """Full-sized cells against a short side of a typed polygon would be slivers."""
    short = lengths < 0.4 * sizes(middles)
    octave = np.ceil(np.log2(lengths / sizes.coarsest))
    spots = [
        Spot(middles[short & (octave == level)], sizes.coarsest * 2**level)
        for level in np.unique(octave[short])
    ]
    return Sizes(sizes.coarsest, (*sizes.spots, *spots))


def _draw(geo: Any, faces: list[list[Floats]], origin: Floats, unit: float) -> Floats:
    """Give Gmsh one line for each side, shared between faces. Returns the points by tag."""
    points: dict[tuple[float, ...], int] = {}
    lines: dict[tuple[int, int], int] = {}

    def point(xy: Floats) -> int:
        if (place := tuple(xy)) not in points:
            points[place] = geo.addPoint(*(xy - origin) / unit, 0)
        return points[place]

    def line(a: int, b: int) -> int:
        if (a, b) not in lines:
            lines[a, b] = geo.addLine(a, b)
            lines[b, a] = -lines[a, b]
            geo.mesh.setTransfiniteCurve(lines[a, b], 2)
        return lines[a, b]

    for face in faces:
        loops = [[line(a, b) for a, b in itertools.pairwise(map(point, ring))] for ring in face]
        geo.addPlaneSurface([geo.addCurveLoop(loop) for loop in loops])
    geo.synchronize()
    return np.array(list(points))
