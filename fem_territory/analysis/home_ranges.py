"""What is measured on home ranges: their cores and extents, their overlap, and how they change."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import shapely
from scipy.optimize import brentq

from fem_territory.analysis.partition import Partition
from fem_territory.analysis.space_use import weights_below_zero
from fem_territory.domain.mesh import Nodes
from fem_territory.domain.plane import LON_LAT, from_plane
from fem_territory.domain.space_use import SpaceUse
from fem_territory.domain.state import State
from fem_territory.runtime.arrays import Floats

PERCENTS = (50, 95)

# On level ground every set of the right area is the smallest. This slope, far above a solver's
# noise and far below its accuracy, picks the one nearest the den.
_TILT = 1e-5


@dataclass(frozen=True, eq=False)
class Range:
    """The ground on which ``rank``, linear in each cell, is above ``level``."""

    nodes: Nodes
    rank: Floats
    level: float

    @property
    def excess(self) -> Floats:
        return self.rank / self.level - 1

    def weights(self) -> Floats:
        """∫ φ over the range for each node, so that integrals there are weights @ values."""
        excess, cells = self.excess, self.nodes.cells
        cells = cells[(excess > 0)[cells].any(axis=1)]
        parts = weights_below_zero(self.nodes.points[cells], -excess[cells])
        return np.bincount(cells.ravel(), parts.ravel(), len(excess)).astype(float)

    @cached_property
    def polygon(self) -> shapely.Geometry:
        # It is the territory of one made-up pack, against another that holds all the rest.
        fields = np.outer(self.excess, [0, 1, -1]).clip(0)
        return Partition(State(self.nodes, fields, ("in", "out"))).polygons()[0]

    def holds(self, places: Floats) -> np.ndarray:
        if self.nodes.mesh.dimension == 2:
            return shapely.intersects_xy(self.polygon, places)
        order = np.argsort(x := self.nodes.points[:, 0])
        return np.interp(places[:, 0], x[order], self.excess[order]) >= 0


_found: WeakKeyDictionary[SpaceUse, list[dict[int, Range]]] = WeakKeyDictionary()


def ranges_of(use: SpaceUse) -> list[dict[int, Range]]:
    """For each group, the smallest sets that hold `PERCENTS` of its time."""
    if use not in _found:
        groups = zip(use.densities.T, use.dens, strict=True)
        _found[use] = [_smallest(use.nodes, density, den) for density, den in groups]
    return _found[use]


def _smallest(nodes: Nodes, density: Floats, den: Floats) -> dict[int, Range]:
    density = density / (nodes.weights @ density)
    distance = np.linalg.norm(nodes.points - den, axis=1)
    rank = density * (1 - _TILT * distance / distance.max())
    least = 0.01 / nodes.mesh.area  # Ground below this holds under 1%.
    kept = (rank > least)[nodes.cells].any(axis=1)
    cells = nodes.cells[kept]
    low, high = rank[cells].min(axis=1), rank[cells].max(axis=1)
    totals = nodes.mesh.cell_areas[kept] * density[cells].mean(axis=1)

    def surplus(logarithm: float, share: float) -> float:
        level = np.exp(logarithm)
        cut = cells[(low <= level) & (level < high)]
        parts = weights_below_zero(nodes.points[cut], level - rank[cut])
        return totals @ (low > level) + np.vdot(parts, density[cut]) - share

    ends = np.log([least, high.max()])
    return {
        percent: Range(nodes, rank, np.exp(brentq(surplus, *ends, (percent / 100,), xtol=1e-14)))
        for percent in PERCENTS
    }


def measure(use: SpaceUse, before: SpaceUse | None = None) -> dict[str, Any]:
    """The entries of a summary. ``before`` has the groups of ``use`` and those since removed.

    ``time_within[i][j]`` is the share of group i's time that it spends in the 95% range of j.
    """
    weights = use.nodes.weights
    packs = [_described(use, group) for group in range(len(use.names))]
    for pack, ranges, fixes in zip(packs, ranges_of(use), use.fixes, strict=False):
        pack["fixes"] = len(fixes)
        for percent, own in ranges.items() if len(fixes) else ():
            pack[f"fixes_within_{percent}"] = float(own.holds(fixes).mean())
    weighted = use.densities * np.sqrt(weights)[:, None]
    extents = np.column_stack([ranges[95].weights() for ranges in ranges_of(use)])
    found = {
        "packs": packs,
        "overlap": (weighted.T @ weighted).tolist(),
        "time_within": (use.densities.T @ extents).tolist(),
    }
    if before is None or before.names == use.names:
        return found
    gone = [group for group, name in enumerate(before.names) if name not in use.names]
    left = [ranges_of(before)[group][95] for group in gone]
    rank = np.array([own.rank / own.level for own in left]).max(axis=0)
    vacated = Range(use.nodes, rank, 1.0).weights()
    for pack, density in zip(packs, use.densities.T, strict=True):
        group = before.names.index(pack["name"])
        earlier, then = _described(before, group), before.densities[:, group]
        pack["before"] = {key: earlier[key] for key in ("mean", "home_range_50", "home_range_95")}
        pack["before"]["time_in_vacated"] = float(vacated @ then)
        pack["time_in_vacated"] = float(vacated @ density)
        pack["shift"] = float(np.linalg.norm(np.subtract(pack["mean"], earlier["mean"])))
        pack["moved"] = float(weights @ np.abs(density - then) / 2)
    return found | {"removed": [_described(before, group) for group in gone]}


def _described(use: SpaceUse, group: int) -> dict[str, Any]:
    nodes = use.nodes
    held = nodes.weights * use.densities[:, group]
    places = {"den": use.dens[group], "mean": held @ nodes.points / held.sum()}
    if nodes.mesh.crs is not None:
        lonlat = from_plane(np.array(list(places.values())), nodes.mesh, LON_LAT)
        places |= {"den_lonlat": lonlat[0], "mean_lonlat": lonlat[1]}
    ranges = ranges_of(use)[group]
    return {
        "name": use.names[group],
        **{key: place.tolist() for key, place in places.items()},
        "total": float(held.sum()),
        **{f"home_range_{key}": float(own.weights().sum()) for key, own in ranges.items()},
        "scent": float(nodes.weights @ use.scent[:, group]),
    }
