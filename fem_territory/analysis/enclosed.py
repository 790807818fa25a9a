"""Enclosed territories against Faber-Krahn and the minimal area.

The eigenvalue of a territory comes from finite differences on a small grid of its own, so the cost
does not grow with the mesh. Each grid line ends exactly where it meets the border, in the symmetric
scheme of Gibou, Fedkiw, Cheng and Kang (J. Comput. Phys. 176, 2002).
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import shapely
from scipy import sparse
from scipy.linalg import cholesky_banded
from scipy.linalg.lapack import dpbtrs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, eigsh

from fem_territory.analysis.bounds import Bounds
from fem_territory.analysis.territories import Territory
from fem_territory.model.territory import CHI
from fem_territory.runtime.arrays import Floats, Indices

_POINTS_ACROSS = 20  # Over 2 × area/perimeter, the radius of a disk or the width of a strip.
_MOST_POINTS = 8000
_MOST_LINES = 20_000
_OFFSET = np.array([0.381966, 0.414214])  # So that no grid line runs along a border by symmetry.


def enclosed_measures(packs: Sequence[Territory], bounds: Bounds) -> list[dict[str, Any]]:
    """Each pack's entries for the summary; None where its territory is not enclosed."""
    rows = []
    for pack, minimal, strong in zip(
        packs, bounds.minimal_areas, bounds.strong_rivals, strict=True
    ):
        area = pack.territory_area
        enclosed = area > 0 and not pack.touches_edge
        with np.errstate(divide="ignore"):
            excess = float(area / minimal) if enclosed else None
        row: dict[str, Any] = {"minimal_area": float(minimal), "area_over_minimal": excess}
        if pack.polygon is not None:
            value = dirichlet_eigenvalue(pack.polygon) if enclosed else None
            row["dirichlet_eigenvalue"] = value
            row["faber_krahn_ratio"] = None if value is None else area * value / CHI
        rows.append({**row, "strong_rivals": strong})
    return rows


def dirichlet_eigenvalue(shape: shapely.Geometry) -> float | None:
    """λ₁ of a polygon, or the least over its parts; None if it is too thin for the grid."""
    least = np.inf
    for part in sorted(shapely.get_parts(shape), key=lambda part: -part.area):
        if least * part.area <= CHI:  # By Faber-Krahn, no smaller part can do better.
            break
        least = min(least, _of_part(part))
    return float(least) if np.isfinite(least) else None


def _of_part(part: shapely.Polygon) -> float:
    area, perimeter = part.area, part.length
    width = 2 * area / perimeter
    step = max(width / _POINTS_ACROSS, np.sqrt(area / _MOST_POINTS), perimeter / _MOST_LINES)
    if step > width / 3:
        return np.inf
    centre = shapely.get_coordinates(part.centroid)
    rings = [(np.array(ring.coords) - centre) / step + _OFFSET for ring in shapely.get_rings(part)]
    sides = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])
    (rows, along_x), (columns, along_y) = _along_rows(sides), _along_rows(sides[..., ::-1])
    # Round-off may put a point on the border inside for one direction alone.
    _, in_rows, in_columns = np.intersect1d(rows @ [1, 1j], columns @ [1j, 1], return_indices=True)
    along_x, along_y = along_x[in_rows][:, in_rows], along_y[in_columns][:, in_columns]
    try:
        value, mode = _lowest(along_x + along_y)
    except (RuntimeError, ValueError):  # A finished run is worth more than this figure.
        return np.inf
    # Second differences fall short by h²/12 ∫ (u_xx² + u_yy²).
    return float(value + (np.sum((along_x @ mode) ** 2 + (along_y @ mode) ** 2)) / 12) / step**2


def _lowest(matrix: sparse.csr_array) -> tuple[float, Floats]:
    """The least eigenvalue and its vector. On so small a grid, a band is the fastest factor."""
    place = np.argsort(reverse_cuthill_mckee(matrix, symmetric_mode=True))
    entries = matrix.tocoo()
    below, column = place[entries.row] - place[entries.col], place[entries.col]
    band = np.zeros((below.max() + 1, len(place)), order="F")
    band[below[below >= 0], column[below >= 0]] = entries.data[below >= 0]
    factor = cholesky_banded(band, overwrite_ab=True, lower=True, check_finite=False)
    inverse = LinearOperator(matrix.shape, lambda b: dpbtrs(factor, b, lower=1)[0], dtype=float)
    (value,), mode = eigsh(inverse, 1, v0=np.ones(len(place)), ncv=10, tol=1e-5)
    return 1 / value, mode[place]


def _along_rows(sides: Floats) -> tuple[Indices, sparse.csr_array]:
    """The whole points (x, y) within closed rings, and −∂²/∂x² on them with zero on the rings."""
    (x0, y0), (x1, y1) = sides.transpose(1, 2, 0)
    side, y = _whole_numbers(np.minimum(y0, y1), np.maximum(y0, y1))
    x = x0[side] + (y - y0[side]) / (y1 - y0)[side] * (x1 - x0)[side]
    order = np.lexsort((x, y))
    left, right, y = x[order[::2]], x[order[1::2]], y[order[::2]]
    stretch, x = _whole_numbers(left, right)
    gaps = np.clip([x - left[stretch], right[stretch] - x], 1e-6, 1)
    links = -1.0 * (np.diff(stretch) == 0)
    operator = sparse.diags_array([links, (1 / gaps).sum(axis=0), links], offsets=[-1, 0, 1])
    return np.column_stack([x, y[stretch]]), operator.tocsr()


def _whole_numbers(low: Floats, high: Floats) -> tuple[Indices, Indices]:
    """All in each range [low, high): the range of each, and the number."""
    first = np.ceil(low).astype(int)
    counts = np.ceil(high).astype(int) - first
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) + (first + counts - np.cumsum(counts))[owner]
