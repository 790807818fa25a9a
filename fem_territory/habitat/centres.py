"""Packs that start about centres: placing the centres, and sharing the region between them."""

import numpy as np

from fem_territory.domain.mesh import Mesh
from fem_territory.habitat.evaluated import place
from fem_territory.habitat.places import distance_outside, inside
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError

_FAR = 0.25
"""A centre is refused once it is outside by this fraction of the region's diameter."""

_LEAST_SEEN = 0.25
_CANDIDATES = 4000
_LEAST_FILLED = 0.01
_STRIDE = 1.324717957244746 ** -np.array(
    [1, 2]
)  # Powers of the plastic number fill a square evenly.
_LLOYD_STEPS = 20
_BLOCK = 500_000


def _squared_distances(points: Floats, centres: Floats) -> Floats:
    return sum(
        ((points[:, [axis]] - centres[:, axis]) ** 2 for axis in range(1, points.shape[1])),
        start=(points[:, :1] - centres[:, 0]) ** 2,
    )


def share_out(points: Floats, centres: Floats, spread: float, out: Floats) -> None:
    """Write g_i / Σ g_j to ``out``, with g_i = exp(−|x − c_i|² / (2 spread²)).

    Each g is taken relative to that of the nearest centre, so the sum is never below 1.
    """
    rows = max(1, _BLOCK // len(centres))
    for first in range(0, len(points), rows):
        squared = _squared_distances(points[first : first + rows], centres)
        squared -= squared.min(axis=1, keepdims=True)
        with np.errstate(under="ignore"):
            g = np.exp(squared / (-2 * spread**2))
            out[first : first + rows] = g / g.sum(axis=1, keepdims=True)


def lost_starts(centres: Floats, spread: float, shares: Floats, mesh: Mesh) -> list[int]:
    """The packs that hold the ground at their centre, but have small ``shares`` at all nodes."""
    own = np.empty((len(centres),) * 2)
    share_out(centres, centres, spread, own)
    faint = np.flatnonzero(shares.max(axis=0) < _LEAST_SEEN * own.diagonal())
    return faint[distance_outside(centres[faint], mesh) == 0].tolist() if len(faint) else []


def _scattered(mesh: Mesh, size: int, random: np.random.Generator) -> Floats:
    """About ``size`` points, spread evenly over the region.

    They are sifted from its bounding box, so that a finer mesh gets much the same ones.
    """
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    filled = mesh.area / np.prod(high - low)
    if mesh.dimension == 2 and filled > _LEAST_FILLED:
        steps = np.arange(round(size / filled))[:, None] * _STRIDE
        points = low + (high - low) * ((random.random(2) + steps) % 1)
        points = points[inside(points, mesh)]
        if len(points) > size / 2:
            return points
    along = (random.permutation(size) + random.random(size)) / size * mesh.area
    cells = np.searchsorted(np.cumsum(mesh.cell_areas)[:-1], along)
    weights = random.dirichlet(np.ones(mesh.dimension + 1), size)
    return np.einsum("pk,pkd->pd", weights, mesh.points[mesh.cells[cells]])


def spread_out(mesh: Mesh, count: int, seed: int) -> Floats:
    """Centres that divide the region about evenly: farthest points, then Lloyd's iteration.

    Each centre is one of a set of points of the region, so none falls in a hole.
    """
    size = max(_CANDIDATES, 20 * count)
    points = _scattered(mesh, size, np.random.default_rng(seed))
    size, chosen = len(points), [0]
    gaps = np.full(size, np.inf)
    while len(chosen) < count:
        gaps = np.minimum(gaps, _squared_distances(points, points[chosen[-1:]])[:, 0])
        chosen.append(int(gaps.argmax()))
    centres = points[chosen]
    for _ in range(min(_LLOYD_STEPS, max(3, 1000 // count))):
        owners = np.concatenate(
            [
                _squared_distances(block, centres).argmin(axis=1)
                for block in np.array_split(points, 1 + size * count // _BLOCK)
            ]
        )
        for pack in range(count):
            own = points[owners == pack]
            centres[pack] = own[((own - own.mean(axis=0)) ** 2).sum(axis=1).argmin()]
    return centres


def check_centres(centres: Floats, mesh: Mesh, key: str, remedy: str) -> tuple[str, ...]:
    """Refuse a centre far outside the region, and note those that are a little outside."""
    low, high = mesh.points.min(axis=0), mesh.points.max(axis=0)
    diameter = float(np.linalg.norm(high - low))
    distances = distance_outside(centres, mesh)
    # The middle of a large lake is far from the shore, but hardly a slip.
    beyond = ((centres < low) | (centres > high)).any(axis=1)
    far = np.flatnonzero(beyond & (distances > _FAR * diameter))
    if far.size:
        spans = " and ".join(
            f"{axis} from {a:.6g} to {b:.6g}" for axis, a, b in zip("xy", low, high, strict=False)
        )
        raise InputError(
            f"{key}: centre {far[0]} ({place(centres[far[0]])}) is {distances[far[0]]:.4g} outside "
            f"the region, which spans {spans}; {remedy}"
        )
    return tuple(
        f"{key}: centre {pack} is {distances[pack]:.3g} outside the region; its pack starts in "
        "the nearest part."
        for pack in np.flatnonzero(distances > 0.01 * diameter)
    )
