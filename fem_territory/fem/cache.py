"""The folder of compiled code. It needs no locks, which the file systems of clusters may lack.

Each run builds in a folder of its own, and only whole files are linked into the cache.
"""

import contextlib
import functools
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

from fem_territory.runtime.errors import TerritoryError

_SCRATCH = "building_"
_ABANDONED = 86_400  # Seconds, after which a build must have been killed.
_REMEDY = "set XDG_CACHE_HOME to a folder of yours that has room, and from which programs may run"


def _flaw(folder: Path) -> str | None:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        # Code is loaded from here, so a folder that somebody else made will not do.
        if folder.stat().st_uid != os.getuid():
            return "belongs to another user"
        if os.statvfs(folder).f_flag & getattr(os, "ST_NOEXEC", 0):
            return "is on a file system mounted noexec"
        if os.access(folder, os.W_OK):
            return None
    except OSError:
        pass
    return "cannot be written"


@functools.cache
def cache_folder() -> Path:
    """The user's cache folder, or one in the temporary folder if that will not do."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    spare = Path(tempfile.gettempdir()) / f"fem-territory-{os.getuid()}"
    flaws = []
    for folder in (Path(home).absolute() / "fem-territory", spare):
        if (flaw := _flaw(folder)) is None:
            return folder
        flaws.append(f"{folder} {flaw}")
    raise TerritoryError(f"no folder can hold compiled code: {', and '.join(flaws)}; {_REMEDY}")


def cached[T](names: Sequence[str], build: Callable[[Path], object], load: Callable[[], T]) -> T:
    """Load some files of the cache. If they are missing or damaged, ``build`` makes them first.

    It is given an empty folder for that. They then appear in the cache in the order of ``names``.
    """
    folder = cache_folder()
    with contextlib.suppress(ImportError, OSError):
        if all((folder / name).exists() for name in names):
            return load()
    _clear_abandoned(folder)
    try:
        with tempfile.TemporaryDirectory("", _SCRATCH, folder, ignore_cleanup_errors=True) as own:
            build(Path(own))
            # If another run was quicker its files stay, since it may be running them.
            for name in names:
                _publish(Path(own, name), folder / name)
            with contextlib.suppress(ImportError, OSError):
                return load()
            for name in names:
                with contextlib.suppress(FileNotFoundError):
                    Path(own, name).replace(folder / name)
        return load()
    except (ImportError, OSError) as error:
        raise TerritoryError(
            f"compiled code cannot be kept in {folder} or loaded from it ({error}); {_REMEDY}"
        ) from error


def _publish(built: Path, target: Path) -> None:
    with built.open("rb") as file, contextlib.suppress(OSError):
        os.fsync(file.fileno())  # Loading a library that a power cut has shortened is a crash.
    try:
        os.link(built, target)
    except OSError:
        if not target.exists():  # The file system has no hard links.
            built.replace(target)


def _clear_abandoned(folder: Path) -> None:
    for scratch in folder.glob(f"{_SCRATCH}*"):
        with contextlib.suppress(OSError):
            if scratch.stat().st_mtime < time.time() - _ABANDONED:
                shutil.rmtree(scratch)
