"""Say what a mesh was too coarse to keep of its barriers."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely

from fem_territory.domain.following.network import APART, TOUCHING, Network
from fem_territory.domain.following.walks import Walk
from fem_territory.domain.mesh import Mesh
from fem_territory.domain.seams import joined
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import counted, first_few

_WEDGE = 3  # Lines that meet at a sharp angle may share so many sides without a note.
_STUB = 0.1  # A loose end of fewer sides is a slip of the pen.
_EDGE, _BORDER = -1, -2


@dataclass(frozen=True, eq=False)
class Losses:
    """Each kind of loss is found as samples of the network.

    Attributes:
        sides: those of each barrier.
        shore: the edge of the mesh as it was, as a shapely geometry.
        borders: the vertices on the edge and on the borders of subregions.
    """

    mesh: Mesh
    network: Network
    walks: list[Walk]
    sides: list[Indices]
    shore: Any
    borders: Indices

    def notes(self, overtaken: Floats, remedy: str) -> list[str]:
        """One for each kind. ``overtaken`` are ends inside the region, but beyond its mesh."""
        network = self.network
        gaps = np.union1d(self._closed_gaps(), network.tree.query(overtaken)[1])
        # A piece between lines of other barriers may be an underpass.
        meetings = network.nodes * len(self.sides) + network.barrier[:, None]
        lone = (np.bincount(meetings.ravel())[meetings] == 1).all(axis=1) & (network.spans < 1)
        short = network.ends[
            self._lost & (self._free.any(axis=1) | lone) & (network.spans > _STUB), 0
        ]
        merged, pens = self._merged(), self._lost_enclosures()
        counts = ((len(short), "short line"), (len(pens), "small enclosure"))
        dropped = " and ".join(counted(*count) for count in counts if count[0])
        kinds = {
            f"close {counted(len(gaps), 'gap')} at the end of a line": gaps,
            "merge lines that run close to each other, to the edge or to a border": merged,
            f"leave out {dropped}": np.concatenate([short, pens]),
        }
        notes, told = [], set()
        for what, samples in kinds.items():
            if len(samples):
                owners = np.unique(network.barrier[network.piece[samples]]).tolist()
                keys, (x, y) = first_few([f"barriers.{k}" for k in owners]), network.xy[samples[0]]
                told.update(owners)
                notes.append(
                    f"{keys}: cells of {network.size[samples[0]]:.2g} {what}, as near "
                    f"({x:.6g}, {y:.6g}); if that matters, {remedy}."
                )
        return notes + [
            f"barriers.{k}: has no effect, since it only runs along the edge of the region, or is "
            f"shorter than a cell; if that matters, {remedy}."
            for k, own in enumerate(self.sides)
            if not len(own) and k not in told
        ]

    @cached_property
    def _ends(self) -> tuple[Any, Floats]:
        """Those of the pieces as points, and how near a line must be to touch each."""
        ends = self.network.ends.ravel()
        return shapely.points(self.network.xy[ends]), 3 * TOUCHING * self.network.size[ends]

    @cached_property
    def _ashore(self) -> Any:
        return shapely.dwithin(self.shore, *self._ends)

    @cached_property
    def _free(self) -> Any:
        """Whether each end of each piece touches nothing."""
        places, slack = self._ends
        end, _ = shapely.STRtree(self.network.lines).query(places, "dwithin", slack)
        alone = (np.bincount(end, minlength=len(places)) == 1) & ~self._ashore
        return alone.reshape(-1, 2) & (np.diff(self.network.nodes) != 0)

    @cached_property
    def _lost(self) -> Any:
        held = set(np.concatenate(self.sides).ravel().tolist())
        return np.array([len(own) == 1 or held.isdisjoint(own) for own, _ in self.walks])

    def _closed_gaps(self) -> Indices:
        """Where an end meets what it did not: the edge, or another line."""
        network, walks = self.network, [own for own, _ in self.walks]
        homes = np.array([(own[0], own[-1]) for own in walks]).ravel()
        # Ends belong together if they touch, or if the piece between them has shrunk to a point.
        first = np.unique(network.nodes, return_index=True)[1]
        shrunk = 2 * np.flatnonzero([len(own) == 1 for own in walks])
        touching = np.column_stack([np.arange(len(homes)), first[network.nodes.ravel()]])
        group = joined(len(homes), np.vstack([touching, np.column_stack([shrunk, shrunk + 1])]))
        strangers = np.bincount(np.unique(np.column_stack([homes, group]), axis=0)[:, 0]) > 1
        closed = np.isin(homes, self.mesh.boundary_vertices) | strangers[homes]
        closed &= ~np.isin(group, group[self._ashore])
        loose = (self._free & ~self._lost[:, None]).ravel()
        closed |= loose & (np.bincount(np.concatenate(walks))[homes] > 1)
        return network.ends.ravel()[closed][np.unique(homes[closed], return_index=True)[1]]

    def _merged(self) -> Indices:
        """Where a line is drawn onto another, other than in the wedge at their junction."""
        network, parties, samples = self.network, defaultdict(list), []
        on_edge = np.isin(self.borders, self.mesh.boundary_vertices)
        for vertex, party in zip(self.borders, np.where(on_edge, _EDGE, _BORDER), strict=True):
            parties[vertex].append(party)
        for piece, (vertices, _) in enumerate(self.walks):
            for vertex in vertices:
                parties[vertex].append(piece)
        for piece, (vertices, strays) in enumerate(self.walks):
            drawn = {v for v, stray in zip(vertices, strays, strict=True) if stray > 10 * TOUCHING}
            for way in (vertices, vertices[::-1]):
                partners = set(parties[way[0]]) - {piece}
                for vertex in way[1 : _WEDGE + 1]:
                    if partners := partners.intersection(parties[vertex]):
                        drawn.discard(vertex)
            if shared := [vertex for vertex in drawn if len(parties[vertex]) > 1]:
                first, last = network.ends[piece]
                away = network.xy[first : last + 1] - self.mesh.points[min(shared)]
                samples.append(first + np.linalg.norm(away, axis=1).argmin())
        return np.array(samples, dtype=int)

    def _lost_enclosures(self) -> Indices:
        """Beside each space between the lines that has no counterpart in the mesh."""
        network, xy = self.network, self.network.xy.copy()
        first = np.unique(network.nodes, return_index=True)[1]
        xy[network.ends] = xy[network.ends.ravel()[first]][network.nodes]
        true = shapely.get_parts(shapely.polygonize(shapely.linestrings(xy, indices=network.piece)))
        _, size = network.clearance(shapely.get_coordinates(shapely.centroid(true)))
        # A wide one is kept for sure, and a hairline between two copies of a line is none.
        width = 2 * shapely.area(true) / shapely.length(true) / size
        true = true[(width > 10 * TOUCHING) & (width < APART)]
        if not len(true):
            return np.zeros(0, int)
        sides = np.unique(np.sort(np.vstack([*self.sides, self.mesh.boundary_vertices])), axis=0)
        meshed = shapely.get_parts(shapely.polygonize(shapely.linestrings(self.mesh.points[sides])))
        kept = shapely.STRtree(true).query(shapely.point_on_surface(meshed), "within")[1]
        lost = shapely.point_on_surface(np.delete(true, kept))
        return network.tree.query(shapely.get_coordinates(lost))[1]
