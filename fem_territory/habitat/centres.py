"""Packs that start about centres: placing the centres, and sharing the region between them."""

from collections.abc import Iterator

import numpy as np
from scipy.spatial import KDTree

from fem_territory.domain.mesh import Mesh
from fem_territory.habitat.evaluated import abridged, place
from fem_territory.habitat.places import distance_outside, inside
from fem_territory.habitat.sparse_start import check_entries
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError

_FAR = 0.25
"""A centre is refused once it is outside by this fraction of the region's diameter."""

_LEAST_SEEN = 0.25
_CANDIDATES = 4000
_LEAST_FILLED = 0.01
_STRIDE = 1.324717957244746 ** -np.array(
    [1, 2]
)  # Powers of the plastic number fill a square evenly.
_LLOYD_STEPS, _TIES = 20, 6
_SLACK, _UNFELT = 1e-6, 1e-18
_BLOCK = 500_000


def _squared_distances(points: Floats, centres: Floats) -> Floats:
    """From each point to all centres, or to its own row of them."""
    return sum(
        ((points[:, [axis]] - centres[..., axis]) ** 2 for axis in range(1, points.shape[1])),
        start=(points[:, :1] - centres[..., 0]) ** 2,
    )


def _gaussian(squared: Floats, spread: float) -> Floats:
    with np.errstate(under="ignore"):
        return np.exp(squared / (-2 * spread**2))


def _blockwise(points: Floats, centres: Floats, spread: float) -> Iterator[tuple[slice, Floats]]:
    """Each g is taken relative to that of the nearest centre, so their sum is never below 1."""
    rows = max(1, _BLOCK // len(centres))
    for first in range(0, len(points), rows):
        squared = _squared_distances(points[first : first + rows], centres)
        squared -= squared.min(axis=1, keepdims=True)
        yield slice(first, first + rows), _gaussian(squared, spread)


def share_out(points: Floats, centres: Floats, spread: float, out: Floats) -> None:
    """Write g_i / Σ g_j to ``out``, with g_i = exp(−|x − c_i|² / (2 spread²))."""
    for rows, g in _blockwise(points, centres, spread):
        with np.errstate(under="ignore"):
            out[rows] = g / g.sum(axis=1, keepdims=True)


class TiledShares:
    """The same shares, as `sparse_start.Shares`.

    Attributes:
        peaks: the highest share of each pack, unless that is lost in rounding.
    """

    def __init__(
        self, points: Floats, centres: Floats, spread: float, tiles: list[Indices], cut: float
    ) -> None:
        self._points, self._centres, self._spread, self._tiles = points, centres, spread, tiles
        low, high = np.array(
            [(points[t].min(axis=0), points[t].max(axis=0)) for t in tiles]
        ).T.swapaxes(0, 1)
        self._middles, self._sides = (low + high) / 2, (high - low) * (1 + _SLACK)
        self._owners = centres[KDTree(centres).query(self._middles.T)[1]].T.copy()
        self._nearest, self._sums = np.empty((2, len(points)))
        self.peaks, entries, axes = np.zeros(len(centres)), 0, centres.T.copy()
        for tile, rows in enumerate(tiles):
            near = np.flatnonzero(self._ceilings(slice(tile, tile + 1), axes) > _UNFELT)
            squared = _squared_distances(centres[near], points[rows])
            self._nearest[rows] = nearest = squared.min(axis=0)
            g = _gaussian(squared - nearest, spread)
            self._sums[rows] = sums = g.sum(axis=0)
            self.peaks[near] = np.maximum(self.peaks[near], (g / sums).max(axis=1))
            entries += int(np.count_nonzero(g > cut))
            check_entries(entries, len(centres), len(points))

    def _ceilings(self, tiles: slice, centres: Floats) -> Floats:
        """Bounds on shares within tiles, by g_i / g_n for a centre n that is near the tile.

        The logarithm of that is linear in x, and so is greatest at a corner of the tile's box.
        """
        middles, owners = self._middles[:, tiles], self._owners[:, tiles]
        apart = centres - owners
        gaps = (
            apart * ((centres - middles) + (owners - middles)) - abs(apart) * self._sides[:, tiles]
        )
        return _gaussian(np.maximum(gaps.sum(axis=0), 0.0), self._spread)

    def __call__(self, pack: int, least: Floats) -> tuple[Indices, Floats]:
        centre = self._centres[[pack]]
        near = np.flatnonzero(self._ceilings(slice(None), centre.T) > least)
        rows = np.concatenate([np.zeros(0, int), *(self._tiles[tile] for tile in near)])
        squared = _squared_distances(centre, self._points.take(rows, axis=0))[0]
        return rows, _gaussian(squared - self._nearest[rows], self._spread) / self._sums[rows]


def lost_starts(centres: Floats, spread: float, peaks: Floats, mesh: Mesh) -> list[int]:
    """The packs that hold the ground at their centre, but whose shares have low ``peaks``."""
    faint = np.flatnonzero(peaks < _LEAST_SEEN)
    own = np.empty(len(faint))
    for rows, g in _blockwise(centres[faint], centres, spread):
        own[rows] = 1 / g.sum(axis=1)
    faint = faint[peaks[faint] < _LEAST_SEEN * own]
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
    tree, chosen, gaps = KDTree(points), [0], np.full(len(points), np.inf)
    while len(chosen) < count:
        last = chosen[-1]  # No gap is wider than its own, so it narrows none further away.
        near = np.array(tree.query_ball_point(points[last], gaps[last] ** 0.5 * (1 + _SLACK)))
        gaps[near] = np.minimum(gaps[near], _squared_distances(points[near], points[[last]])[:, 0])
        chosen.append(int(gaps.argmax()))
    centres = points[chosen]
    for _ in range(min(_LLOYD_STEPS, max(3, 1000 // count))):
        owners = _owners(points, centres)
        ends = np.cumsum(np.bincount(owners, minlength=count))[:-1]
        for pack, own in enumerate(np.split(points[np.argsort(owners, kind="stable")], ends)):
            centres[pack] = own[((own - own.mean(axis=0)) ** 2).sum(axis=1).argmin()]
    return centres


def _owners(points: Floats, centres: Floats) -> Indices:
    """The nearest centre to each point. Of several that tie, it is the first."""
    if len(points) * len(centres) <= _BLOCK:
        return _squared_distances(points, centres).argmin(axis=1)
    near = np.sort(KDTree(centres).query(points, _TIES)[1], axis=1)
    return near[np.arange(len(points)), _squared_distances(points, centres[near]).argmin(axis=1)]


def check_centres(centres: Floats, mesh: Mesh, key: str, remedy: str) -> tuple[str, ...]:
    """Refuse a centre far outside the region, and note those that are a little outside."""
    distances = outside_by(centres, mesh, f"{key}: centre #", remedy)
    return abridged(
        f"{key}: centre {pack} is {distances[pack]:.3g} outside the region; its pack starts in "
        "the nearest part."
        for pack in np.flatnonzero(distances)
    )


def outside_by(centres: Floats, mesh: Mesh, what: str, remedy: str) -> Floats:
    """How far each is outside, if that is worth telling. One far outside is refused as ``what``,
    with its number for any #.
    """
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
            f"{what.replace('#', str(far[0]))} ({place(centres[far[0]])}) is "
            f"{distances[far[0]]:.4g} outside the region, which spans {spans}; {remedy}"
        )
    return distances * (distances > 0.01 * diameter)
