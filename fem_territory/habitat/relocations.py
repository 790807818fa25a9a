"""Starting densities estimated from collar fixes, with a Gaussian kernel."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fem_territory.domain.mesh import Nodes
from fem_territory.habitat.evaluated import Evaluated, abridged
from fem_territory.habitat.sparse_start import check_entries
from fem_territory.habitat.tiles import Rows
from fem_territory.runtime.arrays import Floats

KEY = "packs.relocations"

_REACH = 6
"""The kernel is cut off at this many bandwidths."""
_BINS_PER_BANDWIDTH, _MOST_BINS = 8, 1500


@dataclass(frozen=True, eq=False)
class Track:
    """The fixes of one animal in the mesh's plane, in order of time, or else of their rows.

    ``times`` are in seconds since 1970 UTC, or None if the file has none.
    """

    animal: str
    places: Floats
    times: Floats | None


@dataclass(frozen=True, eq=False)
class Fixes:
    """For each pack, the fixes of each of its animals that lie within the region.

    Unless ``dated``, their times are plain numbers that give an order and intervals.
    """

    packs: Mapping[str, list[Track]]
    bandwidth: float | None
    counts: Mapping[str, int]
    notes: tuple[str, ...]
    dated: bool = False

    def share_out(self, nodes: Nodes, *, everywhere: bool) -> Evaluated:
        """For each pack, the nodes in its reach and its kernel density, with a total of area / n.

        The animals of a pack weigh the same, however many fixes each has. The default bandwidth is
        the normal reference rule, σ N^(−1/6) with σ² the mean of the variances of x and y.
        """
        from scipy.spatial import KDTree

        mesh = nodes.mesh
        cells = KDTree(mesh.points[mesh.cells].mean(axis=1))
        tree = None if everywhere else KDTree(nodes.points)
        found, notes, facts, entries = [], [], {}, 0
        for name, tracks in self.packs.items():
            animals = [track.places for track in tracks]
            points = np.vstack(animals)
            weights = np.concatenate([np.full(len(own), 1 / len(own)) for own in animals])
            weights /= len(animals)
            variance = (weights @ (points - weights @ points) ** 2).mean()
            # 1 / Σ w² is the effective number of fixes.
            wanted = self.bandwidth or np.sqrt(variance) * (weights @ weights) ** (1 / 6)
            # A kernel much narrower than the cells would fall between the nodes.
            corners = mesh.points[mesh.cells[cells.query(points)[1]]]
            sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
            bandwidth = float(max(wanted, np.median(sides) / 2))
            if self.bandwidth is not None and bandwidth > wanted:
                notes.append(
                    f"{KEY}: the bandwidth for {name} is raised to {bandwidth:.3g}, half the "
                    "size of the cells."
                )
            rows: Rows = slice(None)
            if tree is not None:
                low, high = points.min(axis=0), points.max(axis=0)
                reach = 1.01 * ((high - low).max() / 2 + (_REACH + 1) * bandwidth)
                rows = np.array(tree.query_ball_point((low + high) / 2, reach, p=np.inf), int)
                check_entries(entries := entries + len(rows), len(self.packs), len(nodes))
            density = kernel_density(points, weights, bandwidth, nodes.points[rows])
            total = nodes.weights[rows] @ density
            found.append((rows, density * (mesh.area / len(self.packs) / total)))
            facts[name] = {"fixes": len(points), "bandwidth": bandwidth}
        return Evaluated(
            found, self.notes + abridged(notes), {KEY: {**self.counts, "packs": facts}}
        )


def kernel_density(fixes: Floats, weights: Floats, bandwidth: float, points: Floats) -> Floats:
    """Σ weight · N(fix, bandwidth²) at the points, by linear binning: the cost is not a product."""
    from scipy import ndimage

    low = fixes.min(axis=0) - _REACH * bandwidth
    extent = fixes.max(axis=0) + _REACH * bandwidth - low
    step = max(bandwidth / _BINS_PER_BANDWIDTH, extent.max() / _MOST_BINS)
    bins = np.zeros((extent / step).astype(int) + 2)
    corner, part = np.divmod((fixes - low) / step, 1)
    for shift in itertools.product((0, 1), repeat=2):
        share = np.where(shift, part, 1 - part).prod(axis=1)
        np.add.at(bins, tuple((corner.astype(int) + shift).T), weights * share)
    # Binning and interpolation each add step²/6 to the variance.
    sigma = np.sqrt(max((bandwidth / step) ** 2 - 1 / 3, 0))
    smooth = ndimage.gaussian_filter(bins, sigma, mode="constant", truncate=_REACH)
    return ndimage.map_coordinates(smooth, ((points - low) / step).T, order=1) / step**2
