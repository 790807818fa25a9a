"""One line, with the remedy, where a library is not installed or does not load."""

import contextlib
from collections.abc import Iterator

from fem_territory.runtime.errors import InputError

_STACK = {"basix", "dolfinx", "ffcx", "mpi4py", "petsc4py", "slepc4py", "ufl"}
_PACKAGES = {"PIL": "pillow"}


class MissingLibrary(InputError, ImportError):
    """Programs may catch it as either."""


@contextlib.contextmanager
def needing_libraries() -> Iterator[None]:
    """A context, or a decorator, for work that imports libraries as it goes."""
    try:
        yield
    except MissingLibrary:
        raise
    except ImportError as error:
        name = error.name or ""
        if name.startswith(__package__):
            raise
        if name in _STACK:
            problem = f"this needs MPI and DOLFINx, and {name} cannot be loaded here"
            remedy = "see docs/installation.md, or run 'fem-territory doctor'"
        elif isinstance(error, ModuleNotFoundError) and name.isidentifier():
            problem = f"this needs {name}, which is not installed"
            remedy = f"run: pip install {_PACKAGES.get(name, name)}"
        else:
            cause = str(error).strip().rpartition("\n")[2]
            problem = f"a library cannot be loaded ({cause})"
            remedy = "run 'fem-territory doctor'"
        raise MissingLibrary(f"{problem}; {remedy}") from error
