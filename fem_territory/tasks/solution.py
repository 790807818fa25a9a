"""The result of evolving or settling a scenario."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from fem_territory.analysis.territories import find_territories
from fem_territory.domain.state import State
from fem_territory.files.folder import read_summary
from fem_territory.output import brief, display, frames, store
from fem_territory.output.exports import territory_features, territory_rows
from fem_territory.output.picture import draw_state, state_figure
from fem_territory.output.totals import totals_table
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.libraries import needing_libraries
from fem_territory.tasks.result import Result
from fem_territory.tasks.saving import Files

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SHOWN = 6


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
        return cls(
            summary,
            state,
            *map(stored.get, ("times", "totals", "counts")),
            _files=Files(folder.resolve()),
        )

    @needing_libraries()
    def to_pandas(self) -> Any:
        """The totals as a DataFrame, like ``totals.csv``. A steady state has one row."""
        packs, times, totals = self.summary["packs"], self.times, self.totals
        if times is None or totals is None:
            times = np.array([np.nan])
            totals = np.array([[one["total"] for one in (self.summary["prey"], *packs)]])
        labels, rows = totals_table([pack["name"] for pack in packs], times, totals, self.counts)
        return frames.data_frame(dict(zip(labels, rows.T, strict=True)))

    @needing_libraries()
    def to_geopandas(self) -> Any:
        """The territories as a GeoDataFrame, like ``territories.gpkg``. None but on rank 0."""
        if self.state is None:
            return None
        frames.check_flat(mesh := self.state.nodes.mesh)
        found = find_territories(self.state)
        packs = [
            {
                key: np.inf if value == "inf" and key != "name" else value
                for key, value in pack.items()
            }
            for pack in self.summary["packs"]
        ]
        return frames.geo_frame(territory_features(found, territory_rows(found, packs, mesh)), mesh)

    def _brief(self) -> list[str]:
        return brief.of_state(self.summary, self._area_unit(self.state))

    def _figure(self, onto: Sequence["Axes"]) -> "Figure | None":
        return state_figure(self.state, self._units, None, onto) if self.state else None

    def _draw(self, file: Path, onto: Sequence["Axes"]) -> None:
        if onto or self.state is None:
            super()._draw(file, onto)
        else:
            draw_state(self.state, file, self._units)


class Solutions(list[Solution]):
    """The list of `steady_states`, which Jupyter shows as a map of each."""

    def __repr__(self) -> str:
        return f"<Solutions: {' '.join(self._brief())}>"

    def _brief(self) -> list[str]:
        return brief.of_states([one.summary for one in self])

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(repr(self))

    def _repr_html_(self) -> str:
        cards = [display.card(self._brief(), None)]
        cards += [one._repr_mimebundle_() for one in self[:_MOST_SHOWN]]
        return "".join(card["text/html"] for card in cards)

    def save(self, folder: str | Path, *, overwrite: bool = False) -> None:
        """Store the first, which brings all that were found with it."""
        self[0].save(folder, overwrite=overwrite)
