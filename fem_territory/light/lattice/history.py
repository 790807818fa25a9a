"""Densities and snapshots over time."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fem_territory.light import _checks as check
from fem_territory.light.lattice.game import MOST_STEPS, Game
from fem_territory.light.lattice.lattice import Extinction, Lattice
from fem_territory.light.lattice.workers import Advance, share
from fem_territory.runtime.errors import InputError


@dataclass(frozen=True, eq=False)
class History:
    """One run: ``densities`` of the seven `STATES` at ``times``, ``frames`` at ``frame_times``."""

    game: Game
    times: NDArray[np.int64]
    densities: NDArray[np.float64]
    frame_times: NDArray[np.int64]
    frames: NDArray[np.uint8]
    extinction_times: dict[Extinction, int | None]


def record(
    lattices: Sequence[Lattice],
    steps: int,
    *,
    samples: int = 500,
    frames: int = 1,
    workers: int | None = None,
    progress: bool = False,
) -> list[History]:
    """Advance each lattice by ``steps``, in parallel, and keep its history.

    Densities are taken at the start and ``samples`` more times. The ``frames`` are evenly
    spaced too, and the last is the final state.
    """
    lattices = _distinct(lattices)
    steps = check.integer("steps", steps, at_least=0, at_most=MOST_STEPS)
    sampled = _spaced(steps, check.integer("samples", samples, at_least=1, at_most=10**6) + 1)
    filmed = _spaced(steps, check_frames(frames, sum(x.game.size**2 for x in lattices)))

    def play(lattice: Lattice, advance: Advance) -> History:
        start = lattice.time
        densities, pictures = [], []
        for time in sorted(sampled | filmed):
            advance(lattice, start + time - lattice.time, None)
            if time in sampled:
                densities.append(lattice.densities())
            if time in filmed:
                pictures.append(lattice.sites)
        return History(
            lattice.game,
            start + np.array(sorted(sampled)),
            np.array(densities),
            start + np.array(sorted(filmed)),
            np.array(pictures),
            lattice.extinction_times,
        )

    return share(play, lattices, steps=steps, workers=workers, progress=progress)


def check_frames(frames: int, sites: int) -> int:
    """Refuse a film of more than about a gigabyte, at a byte a site."""
    most = min(10_000, max(1, 10**9 // max(1, sites)))
    return check.integer("frames", frames, at_least=1, at_most=most)


def _spaced(steps: int, count: int) -> set[int]:
    return set(np.rint(np.linspace(steps, 0, min(count, steps + 1))).astype(int).tolist())


def _distinct(lattices: Sequence[Lattice]) -> Sequence[Lattice]:
    if (
        not isinstance(lattices, Sequence)
        or not all(isinstance(item, Lattice) for item in lattices)
        or len(set(lattices)) < len(lattices)
    ):
        raise InputError("lattices is not a list of different lattices; give [Lattice(...), ...]")
    return lattices
