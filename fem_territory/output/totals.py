"""The table of a run's totals, which grows by a row a step and is written at every checkpoint."""

from collections.abc import Sequence
from typing import Any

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


def totals_table(
    names: Sequence[str], times: Floats, totals: Floats, counts: Indices | None
) -> tuple[list[str], Floats]:
    """The header and the rows. There are ``counts`` of the living packs if they may split."""
    rows = np.column_stack([times, totals, totals[:, 1:].sum(axis=1)])
    if counts is None:
        return ["time", "prey", *pack_labels(names), "predators"], rows
    columns = (f"column_{k}" for k in range(len(names)))
    return ["time", "prey", *columns, "predators", "living_packs"], np.column_stack([rows, counts])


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
        counts = living_counts(lineage, times, totals) if lineage else None
        labels, rows = totals_table(names, times, totals, counts)
        if lineage:
            lives = lineage.rows
            folder.write_csv("lineage.csv", list(lives[0]), (life.values() for life in lives))
        if not np.array_equal(self._rows, rows[: len(self._rows)]):
            self._rows, self._text = rows[:0], ""
        self._text += csv_text(rows[len(self._rows) :].tolist())
        self._rows = rows
        header = csv_text([labels])
        with folder.writing("totals.csv") as path:
            path.write_text(header + self._text, encoding="utf-8", newline="")


def write_totals(folder: ResultsFolder, *series: Any) -> None:
    TotalsTable().write(folder, *series)
