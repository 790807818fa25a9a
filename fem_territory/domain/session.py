"""A quiet Gmsh session that always ends."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from fem_territory.runtime.errors import TerritoryError

_LIBRARIES = "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1"
# One thread and a fixed seed give the same mesh every time. Errors raise.
_OPTIONS = {
    "General.Terminal": 0,
    "General.AbortOnError": 2,
    "General.NumThreads": 1,
    "Mesh.RandomSeed": 1,
}


def load_gmsh() -> Any:
    try:
        import gmsh
    except ImportError:
        raise TerritoryError("Gmsh is not installed; run: pip install gmsh") from None
    except OSError as error:
        raise TerritoryError(
            f"Gmsh lacks a system library ({error}); run: sudo apt-get install {_LIBRARIES}"
        ) from None
    return gmsh


@contextmanager
def gmsh_session(options: Mapping[str, float]) -> Iterator[Any]:
    """The ``gmsh`` module, freshly started. No other session may be open."""
    gmsh = load_gmsh()
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        set_options(gmsh, {**_OPTIONS, **options})
        yield gmsh
    finally:
        gmsh.finalize()


def set_options(gmsh: Any, options: Mapping[str, float]) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(name, value)


def is_gmsh_error(error: BaseException) -> bool:
    """Gmsh raises nothing more specific than `Exception`."""
    return type(error) is Exception
