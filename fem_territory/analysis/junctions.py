"""Points where three territories meet, and the angles between their borders."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from fem_territory.analysis.partition import Partition
from fem_territory.runtime.arrays import Floats

SHORTEST_BORDER = 1.5
"""In cells. Where four territories meet at a point, cutting leaves a stub up to this long."""

_REACH = 8  # Cells along a border that tell its direction.
_SAMPLES = np.linspace(0, 1, 32)
_FITS = {n: np.linalg.pinv(np.vander(_SAMPLES, n + 1, increasing=True))[1:] for n in (1, 2)}


@dataclass(frozen=True)
class Junction:
    """Three packs, where they meet, and the angle in degrees that each takes up there."""

    packs: tuple[int, ...]
    point: tuple[float, ...]
    angles: tuple[float, ...]


def arc_lengths(line: Floats) -> Floats:
    return np.concatenate([[0], np.cumsum(np.linalg.norm(np.diff(line, axis=0), axis=1))])


def along(line: Floats, distances: Floats) -> Floats:
    """The points at some distances along a line."""
    lengths = arc_lengths(line)
    return np.column_stack([np.interp(distances, lengths, coordinate) for coordinate in line.T])


def find_junctions(
    partition: Partition, lines: Mapping[tuple[int, int], tuple[Floats, ...]]
) -> tuple[Junction, ...]:
    """The triple junctions whose three borders are all long enough to have a direction."""
    meetings, found = partition.junctions, []
    sizes = partition.cell_sizes(meetings.cells)
    for point, (i, j, k), size in zip(meetings.ends, meetings.labels.tolist(), sizes, strict=True):
        arms = [_arm(lines.get(pair, ()), point) for pair in ((j, k), (i, k), (i, j))]
        bearings = np.array([_bearing(arm, size) for arm in arms])
        if np.isfinite(bearings).all():
            # A pack fills the sector between its two borders that does not hold the third.
            sectors = np.sort((bearings[None, :] - bearings[:, None]) % 360, axis=1)
            angles = sectors[:, 2] - sectors[:, 1]
            found.append(Junction((i, j, k), tuple(point.tolist()), tuple(angles.tolist())))
    return tuple(sorted(found, key=lambda junction: junction.packs))


def _arm(lines: tuple[Floats, ...], point: Floats) -> Floats:
    """The line that leaves a point, measured from it."""
    for line in lines:
        for arm in (line, line[::-1]):
            if (arm[0] == point).all():
                return arm - point
    return np.zeros((1, 2))


def _bearing(arm: Floats, size: float) -> float:
    """The direction in which a border leaves a junction, in degrees; NaN if it is too short.

    The cell at either end is the least accurate, so a curve is fitted between them and continued
    to the junction: a parabola, which allows for curvature, or a line if there is little to fit.
    """
    cells = arc_lengths(arm)[-1] / size
    if cells <= SHORTEST_BORDER:
        return np.nan
    first = min(1, cells / 4)
    span = min(_REACH, cells - first) - first
    slope, *bend = _FITS[2 if cells > 6 else 1] @ along(arm, (first + span * _SAMPLES) * size)
    x, y = slope - 2 * first / span * sum(bend)
    return float(np.degrees(np.arctan2(y, x)))
