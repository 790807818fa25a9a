"""What every kind of field gives, and what they all say of barriers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from fem_territory.domain.mesh import Mesh
from fem_territory.habitat.habitat import Search
from fem_territory.runtime.arrays import Floats
from fem_territory.scenario.sections import FEW_PACKS


@dataclass(frozen=True, eq=False)
class Evaluated:
    """Values, with the rules that were applied to get them."""

    values: Any
    notes: tuple[str, ...] = ()
    facts: Mapping[str, Any] = field(default_factory=dict)
    searches: tuple[Search, ...] = ()


def place(point: Floats, time: float | None = None) -> str:
    """A point as it appears in a message."""
    named = [*zip("xy", point, strict=False), *([] if time is None else [("t", time)])]
    return ", ".join(f"{axis} = {value:.6g}" for axis, value in named)


def abridged(notes: Iterable[str]) -> tuple[str, ...]:
    """Like notes on one pack each. Of many, the first stands for all."""
    every = tuple(notes)
    if len(every) <= FEW_PACKS:
        return every
    return (f"{every[0]} The like holds for {len(every) - 1:,} more packs.",)


def is_covariate(key: str) -> bool:
    """Such a field of the home ranges is no rate, and may have either sign."""
    return key.startswith("ranges.habitat.")


def can_fence(key: str) -> bool:
    """Whether a strip of zeros in this field stops animals, however thin it is."""
    return key == "prey.capacity" or ("diffusion" in key and not is_covariate(key))


def on_cells(key: str, means: Floats, mesh: Mesh) -> Floats:
    """What decides whether a cell is closed, for such a field given by cell."""
    return means if "diffusion" in key else at_vertices(means, mesh)[mesh.cells.T].min(axis=0)


def widening(mesh: Mesh) -> str:
    finer = "lower domain.mesh_size" + ", or refine there," * (mesh.dimension == 2)
    return f"Make it three cells wide: {finer} or widen it."


def leak_note(key: str, point: Floats, mesh: Mesh) -> str:
    return (
        f"{key}: a barrier of zero or very low values near {place(point)} is too narrow for the "
        f"mesh, so animals leak across it. {widening(mesh)}"
    )


def at_vertices(means: Floats, mesh: Mesh) -> Floats:
    """The area-weighted mean of the cells about each vertex, which keeps the integral.

    A seam touches both banks of its barrier, so it must not count.
    """
    vertices, corners = mesh.cells[mesh.ground].ravel(), mesh.cells.shape[1]
    areas = mesh.cell_areas[mesh.ground]
    total = np.bincount(vertices, np.repeat(means[mesh.ground] * areas, corners))
    return total / np.bincount(vertices, np.repeat(areas, corners))
