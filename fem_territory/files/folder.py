"""The results folder: one writer at a time, whole files only, nothing overwritten unasked."""

import contextlib
import csv
import io
import json
import math
import os
import platform
import re
import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from importlib import metadata
from pathlib import Path
from typing import Any, Self

import numpy as np

from fem_territory.runtime.errors import InputError, StorageError
from fem_territory.runtime.version import __version__

FORMAT = 2
"""Version of everything stored in a results folder. 2 added sparse arrays and packed frames."""

INPUTS = "inputs"
"""Where a results folder keeps the frames and shapes that its scenario was given."""

_MANIFEST = ".fem-territory"
_PARTIAL = ".partial-"
# A spreadsheet that splits at semicolons or tabs starts a cell there, and at a line's end, whatever
# the quotes of a comma-separated file say.
_FORMULA = re.compile(r'(?:^|(?<=[;\t\r\n]))(?=[\s"]*[-=+@－＝＋＠])')
_LIBRARIES = (
    *("numpy", "scipy", "numba", "dolfinx", "ufl", "petsc4py", "slepc4py", "mpi4py"),
    *("gmsh", "shapely", "pyproj", "rasterio"),
)


class ResultsFolder:
    """A folder that this process alone writes, until it is closed.

    The hidden manifest lists the files written. It is also the lock, which the operating
    system lets go of when the process dies. ``overwrite`` removes the listed files and no
    others; ``resume`` keeps them.
    """

    def __init__(self, path: str | Path, *, overwrite: bool = False, resume: bool = False) -> None:
        self.path = Path(path)
        check_free(self.path, overwrite=overwrite, resume=resume)
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            self._manifest = (self.path / _MANIFEST).open("a+b", buffering=0)
        except OSError as error:
            raise InputError(
                f"cannot write in {self.path} ({error.strerror}); choose another --out"
            ) from None
        try:
            self._lock()
            # Another process may have come and gone between the first look and the lock.
            check_free(self.path, overwrite=overwrite, resume=resume)
            self._tidy(erase=overwrite and not resume)
        except BaseException:
            self.close()
            raise

    def _lock(self) -> None:
        if sys.platform == "win32":
            return
        import fcntl

        try:
            fcntl.flock(self._manifest, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            raise InputError(
                f"another process is writing in {self.path}; wait for it or choose another --out"
            ) from None
        except OSError:
            pass  # Some cluster file systems have no locks, and must still be usable.

    def _tidy(self, *, erase: bool) -> None:
        self._manifest.seek(0)
        self._listed = set(self._manifest.read().decode(errors="replace").splitlines())
        for name in self._listed:
            file = self.path / name
            if not file.parent.resolve().is_relative_to(self.path.resolve()) or file.is_dir():
                continue
            file.with_name(_PARTIAL + file.name).unlink(missing_ok=True)
            if erase:
                file.unlink(missing_ok=True)
                if file.parent != self.path:
                    with contextlib.suppress(OSError):
                        file.parent.rmdir()
        if erase:
            self._manifest.truncate(0)
            self._listed.clear()

    def check_unstarted(self, *early: str) -> None:
        """Refuse to start afresh among any files but those written before a first checkpoint."""
        files = (file for file in self.path.rglob("*") if file.is_file() and file.name != _MANIFEST)
        ours = {self.path / name for name in self._listed.intersection(early)}
        ours |= {self.path / name for name in self._listed if name.startswith(f"{INPUTS}/")}
        if any(file not in ours for file in files):
            raise InputError(
                f"{self.path} has no checkpoint to resume from; "
                "choose another --out, or use --overwrite to start again"
            )

    def close(self) -> None:
        self._manifest.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @contextlib.contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        """Yield a scratch path with the same suffix, which becomes ``name`` once it is whole."""
        target = self.path / name
        partial = target.with_name(_PARTIAL + target.name)
        try:
            if name not in self._listed:
                self._manifest.write(f"{name}\n".encode())
                self._listed.add(name)
            target.parent.mkdir(parents=True, exist_ok=True)
            yield partial
            with partial.open("rb+") as file:
                os.fsync(file.fileno())
            partial.replace(target)
        except OSError as error:
            raise StorageError(
                f"cannot write {target} ({error.strerror or error}); earlier files are intact, "
                "so make room or mend the folder, and run again (with --resume where it is offered)"
            ) from None
        finally:
            with contextlib.suppress(OSError):
                partial.unlink(missing_ok=True)

    def write_text(self, name: str, text: str) -> None:
        with self.writing(name) as path:
            # File names can be any bytes. In JSON their escapes read back as they were.
            path.write_text(text, encoding="utf-8", errors="backslashreplace")

    def write_bytes(self, name: str, content: bytes) -> None:
        with self.writing(name) as path:
            path.write_bytes(content)

    def write_csv(self, name: str, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
        with self.writing(name) as path:
            path.write_text(csv_text([header, *rows]), encoding="utf-8", newline="")

    def write_summary(
        self, command: str, scenario: Mapping[str, Any], results: Mapping[str, Any]
    ) -> dict[str, Any]:
        """Write ``summary.json``, and return what it holds."""
        summary = summary_of(command, scenario, results)
        self.write_text("summary.json", json.dumps(summary, indent=1, ensure_ascii=False) + "\n")
        return summary


def summary_of(
    command: str, scenario: Mapping[str, Any], results: Mapping[str, Any]
) -> dict[str, Any]:
    """What ``summary.json`` holds: the format, the resolved input, versions, then the results."""
    head = {"format": FORMAT, "command": command, "scenario": scenario, "versions": versions()}
    return plain({**head, **results})


def check_free(path: Path, *, overwrite: bool = False, resume: bool = False) -> None:
    """Refuse a folder that holds anything, unless asked to overwrite or resume it."""
    try:
        if path.exists() and not path.is_dir():
            raise InputError(f"{path} is a file; give --out a folder")
        if overwrite or resume or not path.exists():
            return
        used = any(item.name != _MANIFEST for item in path.iterdir())
    except OSError as error:
        raise InputError(f"cannot use {path} ({error.strerror}); choose another --out") from None
    if used:
        raise InputError(
            f"{path} is not empty; choose another --out, or add --overwrite to replace its results"
        )


def check_format(found: object, source: Path) -> None:
    """Refuse a stored file that this version cannot read."""
    if found not in range(1, FORMAT + 1):
        raise InputError(
            f"{source} has format {found}, and this version reads up to format {FORMAT}; "
            "upgrade fem-territory"
        )


def read_summary(path: str | Path) -> dict[str, Any]:
    """The ``summary.json`` of a results folder."""
    file = Path(path) / "summary.json"
    try:
        summary: dict[str, Any] = json.loads(file.read_text(encoding="utf-8"))
        found = summary["format"]
    except OSError:
        raise InputError(f"cannot read {file}; give the folder of a finished command") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{file} is damaged; run the command that made it again") from None
    check_format(found, file)
    return summary


def versions() -> dict[str, str]:
    """Versions of Python, this package and the numerical libraries that are loaded."""
    found = {"fem_territory": __version__, "python": platform.python_version()}
    for name in _LIBRARIES:
        if name in sys.modules:
            with contextlib.suppress(metadata.PackageNotFoundError):
                version = getattr(sys.modules[name], "__version__", None)
                found[name] = str(version or metadata.version(name))
    return found


def plain(value: Any) -> Any:
    """Convert to strict JSON types: ±∞ become "inf" and "-inf", NaN null, complex [re, im]."""
    if isinstance(value, Mapping):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind == "f" and np.isfinite(value).all():
        return value.tolist()
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, complex):
        return [plain(value.real), plain(value.imag)]
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, Path):
        return str(value)
    return value


def csv_text(rows: Iterable[Iterable[Any]]) -> str:
    """A table in which no text cell can act as a spreadsheet formula."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_cell, row) for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, str):
        return _FORMULA.sub("'", value)
    if isinstance(value, float) and math.isnan(value):
        return ""
    return value
