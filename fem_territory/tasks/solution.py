"""The result of evolving or settling a scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from fem_territory.domain.state import State
from fem_territory.files.folder import read_summary
from fem_territory.output import brief, store
from fem_territory.output.picture import draw_state, state_figure
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.tasks.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class Solution(Result):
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

    def _brief(self) -> list[str]:
        return brief.of_state(self.summary, self._area_unit(self.state))

    def _figure(self, onto: Sequence["Axes"]) -> "Figure | None":
        return state_figure(self.state, self._units, None, onto) if self.state else None

    def _draw(self, file: Path, onto: Sequence["Axes"]) -> None:
        if onto or self.state is None:
            super()._draw(file, onto)
        else:
            draw_state(self.state, file, self._units)
