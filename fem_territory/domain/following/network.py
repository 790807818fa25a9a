"""Lines as a network: pieces between the nodes where they end, meet, or cross a border."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from fem_territory.domain.seams import joined
from fem_territory.runtime.arrays import Floats, Indices

type Size = Callable[[Floats], Floats]

# In units of the local mesh size.
TOUCHING = 1e-4  # What is nearer was meant to meet.
APART = 0.49  # The least distance between vertices on lines, and from them to another line.
CLEAR = 0.61  # Other vertices keep this far from a line.
_SAMPLES = 12  # In the length of a side.


@dataclass(frozen=True, eq=False)
class Network:
    """Pieces of line end to end, as samples that are much closer than the vertices of the mesh.

    Attributes:
        xy: the samples, which include the lines' own vertices.
        size: that of the mesh at each sample.
        piece: the piece of each sample, in rising order.
        barrier: that of each piece.
    """

    xy: Floats
    size: Floats
    piece: Indices
    barrier: Indices

    @cached_property
    def ends(self) -> Indices:
        """The first and last sample of each piece."""
        last = np.flatnonzero(np.diff(self.piece, append=-1))
        return np.column_stack([np.append(0, last[:-1] + 1), last])

    @cached_property
    def nodes(self) -> Indices:
        """A number for each of `ends`, which those share that meet."""
        ends = self.ends.ravel()
        places = shapely.points(self.xy[ends])
        pairs = shapely.STRtree(places).query(places, "dwithin", 3 * TOUCHING * self.size[ends])
        return joined(len(ends), pairs.T).reshape(-1, 2)

    @cached_property
    def lines(self) -> Any:
        return shapely.linestrings(self.xy, indices=self.piece)

    @cached_property
    def tree(self) -> Any:
        return KDTree(self.xy)

    @cached_property
    def arc(self) -> Floats:
        """The way along the samples, in sides of the mesh."""
        steps = np.linalg.norm(np.diff(self.xy, axis=0), axis=1) * (np.diff(self.piece) == 0)
        return np.append(0, np.cumsum(2 * steps / (self.size[1:] + self.size[:-1])))

    @cached_property
    def spans(self) -> Floats:
        """The length of each piece in sides, rounded so that its units break no tie."""
        return np.diff(self.arc[self.ends])[:, 0].round(5)

    def clearance(self, xy: Floats) -> tuple[Floats, Floats]:
        """How many sides each point is from the lines, and the length of a side there."""
        distances, nearest = self.tree.query(xy)
        return distances / self.size[nearest], self.size[nearest]

    def near(self, sides: Floats, samples: Indices) -> tuple[Indices, Indices, Floats]:
        """Each pair of a sample and a side that are less than `APART`, and their distance."""
        lines, places = shapely.linestrings(sides), shapely.points(self.xy[samples])
        size = self.size[samples]
        own, side = shapely.STRtree(lines).query(places, "dwithin", APART * size)
        return samples[own], side, shapely.distance(places[own], lines[side]) / size[own]


def segments(xy: Floats, line: Indices) -> tuple[Floats, Indices]:
    """The segments of lines that are given end to end, and the index of the start of each."""
    start = np.flatnonzero(np.diff(line) == 0)
    return np.stack([xy[start], xy[start + 1]], axis=1), start


def crossings(
    these: Floats, those: Floats, slack: Floats
) -> tuple[Indices, Indices, Floats, Floats]:
    """Pairs of segments that cross, or would if ``slack`` longer, and the shares along both."""
    low, high = these.min(axis=1) - 2 * slack[:, None], these.max(axis=1) + 2 * slack[:, None]
    boxes = shapely.linestrings(np.stack([low, high], axis=1))
    i, j = shapely.STRtree(shapely.linestrings(those)).query(boxes)
    (p, p1), (q, q1) = (these @ [1, 1j])[i].T, (those @ [1, 1j])[j].T
    u, v = p1 - p, q1 - q
    area = (u.conj() * v).imag
    with np.errstate(divide="ignore", invalid="ignore"):
        s, t = ((q - p).conj() * v).imag / area, ((q - p).conj() * u).imag / area
        met = np.abs(area) > 1e-6 * np.abs(u * v)
        met &= np.abs(s - 0.5) <= 0.5 + slack[i] / np.abs(u)
        met &= np.abs(t - 0.5) <= 0.5 + slack[i] / np.abs(v)
    return i[met], j[met], s[met].clip(0, 1), t[met].clip(0, 1)


def _divided(xy: Floats, line: Indices, counts: Indices) -> tuple[Floats, Indices]:
    """With the segment after each vertex cut into ``counts`` equal parts."""
    counts = np.append(np.where(np.diff(line) == 0, counts, 1), 1)
    owner = np.repeat(np.arange(len(xy)), counts)
    share = (np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]) / counts[owner]
    return xy[owner] + share[:, None] * np.diff(xy, axis=0, append=xy[-1:])[owner], line[owner]


def _in_sides(xy: Floats, size: Size) -> Floats:
    local = size(xy)
    return np.linalg.norm(np.diff(xy, axis=0), axis=1) / np.minimum(local[1:], local[:-1])


def network_of(
    lines: Any, barrier: Indices, borders: Floats, inside: Callable[[Floats], Any], size: Size
) -> Network:
    """Cut lines where they meet each other or ``borders``, and keep the pieces ``inside``."""
    xy, line = shapely.get_coordinates(lines, return_index=True)
    while (long := (_in_sides(xy, size) > 2.03) & (np.diff(line) == 0)).any():
        xy, line = _divided(xy, line, 1 + long)
    own, start = segments(xy, line)
    slack = TOUCHING * size(xy[start])
    i, j, share, _ = crossings(own, np.vstack([own, borders]), slack)
    # Segments of one line that follow each other, or nearly, do not cross.
    arc = np.append(0, np.cumsum(np.linalg.norm(own[:, 1] - own[:, 0], axis=1)))
    other = j.clip(max=len(own) - 1)
    between = arc[np.maximum(i, other)] - arc[np.minimum(i, other) + 1]
    met = (j >= len(own)) | (line[start[i]] != line[start[other]]) | (between > 4 * slack[i])
    cuts = np.setdiff1d(start[i[met]] + share[met], np.flatnonzero(np.diff(line, append=-1)))

    # A cut is there twice: as the end of one piece, and the start of the next.
    place = np.concatenate([np.arange(len(xy)), cuts, cuts])
    opens = np.concatenate([np.diff(line, prepend=-1) > 0, 0 * cuts, 1 + 0 * cuts]).astype(int)
    order = np.argsort(place, kind="stable")
    place, piece = place[order], np.cumsum(opens[order]) - 1
    barrier = barrier[line[place[opens[order] > 0].astype(int)]]
    xy = np.column_stack([np.interp(place, np.arange(len(xy)), column) for column in xy.T])
    pieces = shapely.linestrings(xy, indices=piece)
    lengths = shapely.length(pieces)
    middles = shapely.get_coordinates(shapely.line_interpolate_point(pieces, lengths / 2))
    kept = (lengths > 2 * TOUCHING * size(middles)) & inside(middles)

    xy, piece = shapely.get_coordinates(pieces[kept], return_index=True)
    if len(xy):
        counts = np.ceil(_SAMPLES * _in_sides(xy, size) - 1e-3).astype(int)
        fresh = np.append(True, np.diff(xy, axis=0).any(axis=1) | (np.diff(piece) > 0))
        xy, piece = _divided(xy[fresh], piece[fresh], counts[fresh[1:]].clip(1))
    return Network(xy, size(xy), piece, barrier[kept])
