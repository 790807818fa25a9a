"""The result of evolving or settling a scenario."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from fem_territory.domain.state import State
from fem_territory.files.folder import read_summary
from fem_territory.output import store
from fem_territory.output.picture import draw_state, picture_file
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.libraries import needing_libraries
from fem_territory.scenario import Units


@dataclass(frozen=True, eq=False)
class Solution:
    """A state and what was measured on it.

    Attributes:
        summary: what ``summary.json`` holds, on every rank.
        state: the densities on the whole mesh, on rank 0; None on other ranks.
        times: of a run, the time of every step; None for a steady state.
        totals: at those times, the integrals of the prey (column 0) and of each pack.
        counts: at those times, the number of living packs, if they may split.
    """

    summary: dict[str, Any]
    state: State | None
    times: Floats | None = None
    totals: Floats | None = None
    counts: Indices | None = None

    @classmethod
    def load(cls, folder: str | Path) -> Self:
        """Read the folder of a finished ``run`` or ``steady``. It needs no MPI."""
        folder = Path(folder)
        summary, path = read_summary(folder), folder / store.STATE
        stored = store.read_archive(path)
        state = store.state_from(stored, store.read_nodes(folder), path)
        return cls(summary, state, *map(stored.get, ("times", "totals", "counts")))

    @needing_libraries()
    def plot(self, path: str | Path) -> None:
        """Save predators beside prey, as .png, .pdf or .svg. Only rank 0 does anything."""
        with picture_file(path) as file:
            if self.state is not None:
                draw_state(self.state, file, Units(**self.summary["scenario"]["units"]))
