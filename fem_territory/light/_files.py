"""Write what a study of a light model has found."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from fem_territory.files.folder import ResultsFolder

type Table = tuple[tuple[str, ...], list[Any]]
type Files = dict[str, Figure | Table | list[dict[str, Any]]]
"""By file name: a picture, a header with its rows, or rows that name their own columns."""


def save_figure(folder: ResultsFolder, name: str, figure: Figure) -> None:
    with folder.writing(name) as path:
        figure.savefig(path, dpi=130)


def write_results(
    out: Path,
    command: str,
    scenario: Mapping[str, Any],
    summary: Mapping[str, Any],
    files: Files,
    *,
    overwrite: bool,
) -> None:
    with ResultsFolder(out, overwrite=overwrite) as folder:
        for name, content in files.items():
            if isinstance(content, Figure):
                save_figure(folder, name, content)
            elif isinstance(content, tuple):
                folder.write_csv(name, *content)
            elif content:
                folder.write_csv(name, list(content[0]), (row.values() for row in content))
        folder.write_summary(command, scenario, summary)
