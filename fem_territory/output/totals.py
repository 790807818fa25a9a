"""The table of a run's totals, which grows by a row a step and is written at every checkpoint."""

from collections.abc import Sequence

import numpy as np

from fem_territory.analysis.owner import alive
from fem_territory.domain.lineage import Lineage
from fem_territory.files.folder import ResultsFolder, csv_text
from fem_territory.output.paraview import pack_labels
from fem_territory.runtime.arrays import Floats, Indices


def living_counts(lineage: Lineage, times: Floats, totals: Floats) -> Indices:
    """The living packs in each row. No lineage tells what came before an event at t = 0."""
    counts = lineage.counts(times)
    if len(times) > 1 and times[1] == 0:
        counts[0] = alive(totals[0, 1:], totals[0, 1:], 0.0).sum()
    return counts


class TotalsTable:
    """Writes ``totals.csv``. Turning numbers into text is slow, so that of earlier rows is kept."""

    def __init__(self) -> None:
        self._rows, self._text = np.empty((0, 0)), ""

    def write(
        self,
        folder: ResultsFolder,
        names: Sequence[str],
        times: Floats,
        totals: Floats,
        lineage: Lineage | None = None,
    ) -> None:
        """With a lineage, columns change hands and go by number; and that is written too."""
        rows = np.column_stack([times, totals, totals[:, 1:].sum(axis=1)])
        labels = [*pack_labels(names), "predators"]
        if lineage:
            rows = np.column_stack([rows, living_counts(lineage, times, totals)])
            labels = [*(f"column_{k}" for k in range(len(names))), "predators", "living_packs"]
            lives = lineage.rows
            folder.write_csv("lineage.csv", list(lives[0]), (life.values() for life in lives))
        if not np.array_equal(self._rows, rows[: len(self._rows)]):
            self._rows, self._text = rows[:0], ""
        self._text += csv_text(rows[len(self._rows) :].tolist())
        self._rows = rows
        header = csv_text([["time", "prey", *labels]])
        with folder.writing("totals.csv") as path:
            path.write_text(header + self._text, encoding="utf-8", newline="")
