"""What it takes to give a result a folder later on."""

import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from fem_territory.files.folder import STARTS, ResultsFolder, check_free, files_in, read_summary
from fem_territory.runtime.errors import InputError

if TYPE_CHECKING:
    from fem_territory.runtime.parallel import Comm


@dataclass(eq=False)
class Files:
    """The files of a result, but for its summary. It can be pickled.

    Attributes:
        home: the folder that holds them, if any does.
        writes: on rank 0, functions of a folder that write them, each with its other arguments.
        comm: the ranks that share the result, if there are several.
    """

    home: Path | None = None
    writes: list[tuple[Callable[..., object], tuple[Any, ...], dict[str, Any]]] = field(
        default_factory=list
    )
    comm: "Comm | None" = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "comm": None}

    def add(self, write: Callable[..., object], /, *more: Any, **keys: Any) -> None:
        self.writes.append((write, more, keys))

    def save(self, summary: Mapping[str, Any], path: Path, overwrite: bool) -> None:
        if self.comm is None:
            return self._save(summary, path, overwrite)
        from fem_territory.runtime.parallel import on_root

        return on_root(self.comm, lambda: self._save(summary, path, overwrite))

    def _save(self, summary: Mapping[str, Any], path: Path, overwrite: bool) -> None:
        try:
            check_free(path, overwrite=overwrite)
        except InputError as error:
            text = str(error).replace("--overwrite", "overwrite=True").replace(" --out", "")
            raise InputError(text) from None
        if self.home and self._holds(self.home, summary):
            if path.resolve() != self.home:
                if self.home.is_relative_to(path.resolve()):
                    raise InputError(f"{path} holds this result's own folder; choose another")
                with ResultsFolder(path, overwrite=overwrite) as folder:
                    _copy(self.home, folder)
        elif self.writes:
            with ResultsFolder(path, overwrite=overwrite) as folder:
                self.write(folder, summary)
        elif self.home:
            raise InputError(f"{self.home} no longer holds this result; compute it again")
        else:
            raise InputError("this copy of a result has no files; save the one that was returned")

    @staticmethod
    def _holds(folder: Path, summary: Mapping[str, Any]) -> bool:
        try:
            return read_summary(folder) == summary
        except InputError:
            return False

    def write(self, folder: ResultsFolder, summary: Mapping[str, Any]) -> None:
        folder.erase_starts()
        for write, more, keys in self.writes:
            write(folder, *more, **keys)
        folder.write_json("summary.json", summary)


def write_within(folder: ResultsFolder, name: str, files: Files, summary: dict[str, Any]) -> None:
    """A results folder within another, as for the start of a census."""
    with ResultsFolder(folder.path / name, overwrite=True) as inner:
        files.write(inner, summary)


def _copy(home: Path, folder: ResultsFolder) -> None:
    """The summary comes last, as the sign of a whole folder."""
    folder.erase_starts()
    for inner in sorted(home.glob(f"{STARTS}/*/summary.json")):
        with ResultsFolder(folder.path / inner.parent.relative_to(home), overwrite=True) as start:
            _copy(inner.parent, start)
    for name in sorted(files_in(home), key=lambda name: name == "summary.json"):
        with folder.writing(name) as path:
            shutil.copyfile(home / name, path)
