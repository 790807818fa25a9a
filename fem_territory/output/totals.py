"""The table of a run's totals, which grows by a row a step and is written at every checkpoint."""

from collections.abc import Sequence

import numpy as np

from fem_territory.domain.lineage import Lineage
from fem_territory.files.folder import ResultsFolder, csv_text
from fem_territory.output.paraview import pack_labels
from fem_territory.runtime.arrays import Floats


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
            rows = np.column_stack([rows, lineage.counts(times)])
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
