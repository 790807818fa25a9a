"""A quiet Gmsh session that leaves the process as it found it."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from fem_territory.errors import TerritoryError

_LIBRARIES = "libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libxrender1 libgomp1"
# One thread and a fixed seed give the same mesh every time. Errors raise.
OPTIONS = {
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
    """The ``gmsh`` module, with an empty model. A session that the caller has open survives."""
    gmsh = load_gmsh()
    borrowed = gmsh.isInitialized()
    if not borrowed:
        gmsh.initialize(readConfigFiles=False, interruptible=False)
    wanted = {**OPTIONS, **options}
    before = {name: gmsh.option.getNumber(name) for name in wanted}
    model = gmsh.model.getCurrent()
    try:
        set_options(gmsh, wanted)
        gmsh.model.add("fem-territory")
        yield gmsh
    finally:
        if borrowed:
            gmsh.model.remove()
            gmsh.model.setCurrent(model)
            set_options(gmsh, before)
        else:
            gmsh.finalize()


def set_options(gmsh: Any, options: Mapping[str, float]) -> None:
    for name, value in options.items():
        gmsh.option.setNumber(name, value)


def is_gmsh_error(error: BaseException) -> bool:
    """Gmsh raises nothing more specific than `Exception`."""
    return type(error) is Exception
