"""Work in an interpreter of its own.

Gmsh can crash on a damaged file, and a .geo file changes options and variables for the whole
process. Neither should reach the caller, who may have a Gmsh session open.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from fem_territory.runtime.errors import TerritoryError

# Each thread reserves memory, which counts against any limit that a cluster sets.
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


def apart[T](crash: TerritoryError, function: Callable[..., T], *arguments: Any) -> T:
    """``function(*arguments)`` in an empty working folder, raising ``crash`` if it crashes."""
    path = os.pathsep.join(map(os.path.abspath, sys.path))
    with tempfile.TemporaryDirectory(prefix="fem-territory-") as folder:
        child = subprocess.run(
            [sys.executable, "-P", "-m", __name__],
            input=pickle.dumps((function, arguments)),
            capture_output=True,
            cwd=folder,
            env={**os.environ, **_ONE_THREAD, "PYTHONPATH": path},
        )
        reply = Path(folder, "reply")
        if b"Traceback (most recent call last)" in child.stderr:
            raise RuntimeError(child.stderr.decode(errors="replace"))
        if child.returncode != 0 or not reply.exists():
            raise crash
        result = pickle.loads(reply.read_bytes())
    if isinstance(result, TerritoryError):
        raise result
    return result


def _serve() -> None:
    function, arguments = pickle.load(sys.stdin.buffer)
    try:
        result = function(*arguments)
    except TerritoryError as error:
        result = error
    Path("reply").write_bytes(pickle.dumps(result))


if __name__ == "__main__":
    _serve()
