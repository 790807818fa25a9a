"""Territories: where each pack is the densest of the living, and how they fit together."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import shapely
from scipy.sparse import csr_array

from fem_territory.analysis.junctions import SHORTEST_BORDER, Junction, arc_lengths, find_junctions
from fem_territory.analysis.partition import Partition
from fem_territory.analysis.pressure import PressureGauge
from fem_territory.analysis.space_use import BufferZones, buffer_zones, home_ranges, overlap
from fem_territory.domain.state import State
from fem_territory.habitat.habitat import Habitat
from fem_territory.runtime.arrays import Floats

MOST_IN_MATRIX = 1000
"""With more packs, a summary holds the overlap of neighbours alone."""


@dataclass(frozen=True, eq=False)
class Territory:
    """One pack's ground. In 1D areas are lengths, and there is no perimeter or polygon.

    Attributes:
        centroid: None if the pack holds no ground.
        neighbours: the packs, counted from 0, with which it shares a border.
        touches_edge: whether it reaches the edge of the region, that of a hole included.
        home_range_50, home_range_95: the smallest areas that hold 50% and 95% of the pack.
        polygon: a shapely polygon or multipolygon, empty if the pack holds no ground.
    """

    name: str
    alive: bool
    total: float
    territory_area: float
    perimeter: float | None
    centroid: tuple[float, ...] | None
    neighbours: tuple[int, ...]
    touches_edge: bool
    home_range_50: float
    home_range_95: float
    polygon: shapely.Geometry | None


@dataclass(frozen=True, eq=False)
class Border:
    """Where two packs i < j meet.

    Attributes:
        lines: the points of each unbroken stretch.
        length: of all stretches; 0 in 1D.
        slopes: |∂w_i/∂n| and |∂w_j/∂n|, each where it is steepest on its own side.
        pressure_ratio: a_ji d_i |∂w_i/∂n| / (a_ij d_j |∂w_j/∂n|), which tends to 1 as β grows;
            NaN for a model without that balance, and along a barrier.
        overlap: ∫ w_i w_j over √(∫ w_i² ∫ w_j²).
    """

    packs: tuple[int, int]
    lines: tuple[Floats, ...]
    length: float
    slopes: tuple[float, float]
    pressure_ratio: float
    overlap: float


@dataclass(frozen=True, eq=False)
class Territories:
    """The territories of all packs, with the sparse matrix ``products`` = ∫ w_i w_j."""

    packs: tuple[Territory, ...]
    borders: tuple[Border, ...]
    junctions: tuple[Junction, ...]
    products: csr_array
    buffer_zones: BufferZones

    @property
    def overlap(self) -> Floats:
        """``products`` in full."""
        return self.products.toarray()

    def summary(self) -> dict[str, Any]:
        """Everything but the shapes, as ``summary.json`` holds it."""
        packs = [_fields(pack, "polygon") for pack in self.packs]
        borders = [_fields(border, "lines") for border in self.borders]
        found = {
            "packs": packs,
            "borders": borders,
            "overlap": self.overlap if len(packs) <= MOST_IN_MATRIX else None,
            "buffer_zones": asdict(self.buffer_zones),
        }
        if self.packs[0].polygon is None:
            for pack in packs:
                pack["territory_length"] = pack.pop("territory_area")
                del pack["perimeter"]
            for row, border in zip(borders, self.borders, strict=True):
                row["positions"] = [float(line[0, 0]) for line in border.lines]
                del row["length"]
            return found
        return {
            **found,
            "junctions": [_fields(junction, "angles") for junction in self.junctions],
            "junction_angles": [list(junction.angles) for junction in self.junctions],
        }


def _fields(record: Any, but: str) -> dict[str, Any]:
    kept = ((key, value) for key, value in vars(record).items() if key != but)
    return {key: list(value) if isinstance(value, tuple) else value for key, value in kept}


def find_territories(state: State, habitat: Habitat | None = None) -> Territories:
    """Divide the region among the packs, and measure the pieces. Pressures need the habitat."""
    partition = Partition(state)
    flat = partition.dimension == 2
    polygons = partition.polygons() if flat else [None] * len(state.names)
    areas, centroids = _measure(polygons) if flat else _measure_intervals(partition)
    lines = {pair: partition.lines(pair) for pair in partition.pairs}

    products = overlap(state)
    borders = _borders(partition, lines, habitat, np.sqrt(areas) if flat else areas, products)
    neighbours: list[list[int]] = [[] for _ in polygons]
    for i, j in (border.packs for border in borders):
        neighbours[i].append(j)
        neighbours[j].append(i)

    on_edge = set(partition.labels[state.nodes.boundary_nodes].ravel().tolist())
    totals, packs = state.totals[1:], []
    for pack, polygon in enumerate(polygons):
        alive = bool(partition.alive[pack])
        core, whole = home_ranges(state, pack, (0.5, 0.95)) if alive else (0.0, 0.0)
        packs.append(
            Territory(
                name=state.names[pack],
                alive=alive,
                total=float(totals[pack]),
                territory_area=float(areas[pack]),
                perimeter=None if polygon is None else polygon.length,
                centroid=tuple(centroids[pack].tolist()) if areas[pack] > 0 else None,
                neighbours=tuple(sorted(neighbours[pack])),
                touches_edge=pack in on_edge,
                home_range_50=core,
                home_range_95=whole,
                polygon=polygon,
            )
        )
    junctions = find_junctions(partition, lines)
    return Territories(tuple(packs), tuple(borders), junctions, products, buffer_zones(partition))


def _borders(
    partition: Partition,
    lines: Mapping[tuple[int, int], tuple[Floats, ...]],
    habitat: Habitat | None,
    reach: Floats,
    products: csr_array,
) -> list[Border]:
    kept, lengths, sizes = [], [], partition.cell_sizes(partition.pieces.cells)
    for pair, rows in partition.pairs.items():
        size = float(sizes[rows].mean())
        length = float(sum(arc_lengths(line)[-1] for line in lines[pair]))
        if partition.dimension == 1 or length > SHORTEST_BORDER * size:
            kept.append((pair, lines[pair], size))
            lengths.append(length)
    if not kept:
        return []
    readings = [[np.nan] * 3] * len(kept)
    if habitat is not None:
        readings = PressureGauge(partition, habitat).read(kept, reach)
    seams = np.isin(partition.pieces.cells, partition.state.nodes.mesh.seams)
    for row, (pair, *_) in enumerate(kept if seams.any() else ()):
        if seams[partition.pairs[pair]].mean() > 0.5:
            readings[row][2] = np.nan
    (i, j), norms = np.array([pair for pair, *_ in kept]).T, np.sqrt(products.diagonal())
    with np.errstate(divide="ignore", invalid="ignore"):
        shares = (products[i, j] / norms[i] / norms[j]).tolist()
    return [
        Border(pair, own, length, (first, second), ratio, share)
        for (pair, own, _), length, (first, second, ratio), share in zip(
            kept, lengths, readings, shares, strict=True
        )
    ]


def _measure(polygons: list[Any]) -> tuple[Floats, Floats]:
    """Areas and centroids."""
    return shapely.area(polygons), shapely.bounds(shapely.centroid(polygons))[:, :2]


def _measure_intervals(partition: Partition) -> tuple[Floats, Floats]:
    """Lengths and centroids."""
    ends, labels = partition.divided(partition.cells)
    pieces = np.abs(ends[:, 1, 0] - ends[:, 0, 0])
    bins = len(partition.alive) + 1
    lengths = np.bincount(labels + 1, pieces, bins)[1:].astype(float)
    moments = np.bincount(labels + 1, pieces * ends.mean(axis=(1, 2)), bins)[1:]
    return lengths, (moments / np.where(lengths > 0, lengths, 1))[:, None]
