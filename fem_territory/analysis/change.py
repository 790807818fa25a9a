"""Which ground changed hands between two states, and how much two meshes alone could change.

Ground is held as polygons. On an interval they are strips of width 1, so that lengths are areas.
"""

from dataclasses import dataclass

import numpy as np
import shapely

from fem_territory.analysis.owner import living
from fem_territory.analysis.partition import NOBODY, Partition
from fem_territory.domain.overlay import carried, outline
from fem_territory.domain.state import State
from fem_territory.runtime.arrays import Floats, Indices

UNUSED = 0.01
"""Ground is empty where its densest pack is below this share of its usual density, ∫ w² / ∫ w."""

_LEAST_EMPTY = 0.05  # Of a mean territory. Less is the rim of an absorbing edge.
_CRUMB = 1e-9  # Of a mean territory: what round-off leaves where two borders coincide.

SLIP = 0.5
"""How far from its place a mesh may put a border, in sides of the cells on it."""


@dataclass(frozen=True, eq=False)
class Holdings:
    """``shapes`` has the ground of each pack, and last, so at `NOBODY`, that which is empty."""

    partition: Partition
    shapes: np.ndarray

    @property
    def areas(self) -> Floats:
        return shapely.area(self.shapes)

    @property
    def slips(self) -> Floats:
        """For each pack, the area that its borders sweep if they move by `SLIP` of a cell."""
        pieces, state = self.partition.pieces, self.partition.state
        lengths = np.ones(len(pieces.cells))
        if self.partition.dimension == 2:
            lengths = np.linalg.norm(pieces.ends[:, 1] - pieces.ends[:, 0], axis=1)
        swept = np.repeat(SLIP * lengths * self.cell_size, 2)
        return np.bincount(pieces.labels.ravel() + 1, swept, 1 + len(state.names))[1:] * 1.0

    @property
    def cell_size(self) -> float:
        """The usual side of the cells that a border crosses, or else of all."""
        cells = self.partition.pieces.cells
        cells = np.setdiff1d(cells, self.partition.state.nodes.mesh.seams)
        cells = cells if len(cells) else np.arange(len(self.partition.cells))
        return float(np.median(self.partition.cell_sizes(cells)))


@dataclass(frozen=True, eq=False)
class Overlap:
    """The ground that each holder before shares with each holder after. Either may be `NOBODY`."""

    before: Indices
    after: Indices
    shapes: np.ndarray

    @property
    def areas(self) -> Floats:
        return shapely.area(self.shapes)


def holdings(*states: State) -> list[Holdings]:
    """The territories of each state. If any has ground that only far tails reach, such ground is
    taken from the territories of all.
    """
    partitions = [Partition(state) for state in states]
    uses = [_use(partition) for partition in partitions]
    vacant = any(_has_empty(*pair) for pair in zip(partitions, uses, strict=True))
    found = []
    for partition, use in zip(partitions, uses, strict=True):
        nodes, shapes = partition.state.nodes, _shapes(partition)
        if vacant:
            # It is the territory of one made-up pack, against another that holds all the rest.
            fields = np.outer(use - 1, [0, -1, 1]).clip(0)
            unused = _shapes(Partition(State(nodes, fields, ("empty", "used"))))[0]
            shapes = shapely.difference(shapes, unused)
        rest = outline(nodes).difference(shapely.union_all(shapes))
        found.append(Holdings(partition, _solid(np.append(shapes, rest), _crumb(partition))))
    return found


def _use(partition: Partition) -> Floats:
    """The densest pack at each node, in units of the density below which its ground is empty."""
    state = partition.state
    use, most = np.zeros((2, len(state.nodes)))
    for pack in np.flatnonzero(living(state)).tolist():
        nodes, density = state.entries(pack)
        share, weights = density / density.max(), state.nodes.weights[nodes]
        own = share * (weights @ share) / (UNUSED * weights @ share**2)
        use[nodes] = np.where(density > most[nodes], own, use[nodes])
        most[nodes] = np.maximum(most[nodes], density)
    return use


def _mean_territory(partition: Partition) -> float:
    return partition.state.nodes.mesh.area / max(int(partition.alive.sum()), 1)


def _crumb(partition: Partition) -> float:
    return _CRUMB * _mean_territory(partition)


def _has_empty(partition: Partition, use: Floats) -> bool:
    nodes = partition.state.nodes
    area = nodes.mesh.cell_areas @ (use < 1)[nodes.cells].all(axis=1)
    return bool(area > _LEAST_EMPTY * _mean_territory(partition))


def _shapes(partition: Partition) -> np.ndarray:
    if partition.dimension == 2:
        return np.array(partition.polygons(), object)
    ends, labels = partition.divided(partition.cells)
    order = np.argsort(ends.sum(axis=(1, 2)))
    ends, labels = ends[order, :, 0], labels[order]
    firsts = np.flatnonzero(np.diff(labels, prepend=NOBODY - 1))
    cuts = np.append(ends[firsts].min(axis=1), ends.max())
    strips, labels = shapely.box(cuts[:-1], 0, cuts[1:], 1), labels[firsts]
    packs = range(len(partition.alive))
    return np.array([shapely.MultiPolygon(list(strips[labels == k])) for k in packs], object)


def _solid(shapes: np.ndarray, least: float) -> np.ndarray:
    """Multipolygons, without the lines, points and crumbs that an overlay leaves."""
    parts, owners = shapely.get_parts(shapes, return_index=True)
    kept = shapely.area(parts) > least
    found = np.full(len(shapes), shapely.MultiPolygon(), object)
    if kept.any():
        shapely.multipolygons(shapely.orient_polygons(parts[kept]), indices=owners[kept], out=found)
    return found


def overlap(before: Holdings, after: Holdings) -> Overlap:
    """Ground that only one of the meshes covers is left out."""
    i, j = shapely.STRtree(after.shapes).query(before.shapes, "intersects")
    shared = shapely.intersection(before.shapes[i], after.shapes[j])
    shared = _solid(shared, _crumb(before.partition))
    order = np.argsort(-shapely.area(shared), kind="stable")
    order = order[~shapely.is_empty(shared[order])]
    i, j = (np.where(k == len(own.shapes) - 1, NOBODY, k) for k, own in ((i, before), (j, after)))
    return Overlap(i[order], j[order], shared[order])


def mesh_error(first: State, second: State) -> float:
    """About the share by which the totals of one scenario would differ on these two meshes.

    It is the most that a field loses in L¹ on its way to the other mesh and back, which like the
    error of the elements falls as h², and the share by which the areas differ.
    """
    losses = [0.0]
    for own, other in ((first, second), (second, first)):
        fields, weights = np.column_stack([own.prey, own.predators]), own.nodes.weights
        back = carried(carried(fields, own.nodes, other.nodes), other.nodes, own.nodes)
        totals = weights @ fields
        losses += (weights @ np.abs(back - fields) / np.where(totals > 0, totals, 1)).tolist()
    return max(losses) + abs(first.nodes.mesh.area / second.nodes.mesh.area - 1)
