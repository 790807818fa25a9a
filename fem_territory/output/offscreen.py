"""Rendering with PyVista in a process of its own, since VTK may abort where there is no OpenGL."""

import atexit
import contextlib
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from fem_territory.domain.mesh import Nodes
from fem_territory.output.pixels import Grid
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError
from fem_territory.runtime.launcher import environment_outside_job

VARIABLE = "FEM_TERRITORY_RENDERER"
_SCRIPT = Path(__file__).with_name("_pyvista_script.py")
_SECONDS = 120

_waiting: list[tuple[subprocess.Popen[bytes], IO[bytes]]] = []


def _choice() -> str:
    choice = os.environ.get(VARIABLE, "").strip().lower()
    if choice not in ("", "pyvista", "matplotlib"):
        raise InputError(f"{VARIABLE} is {choice!r}; set it to pyvista or matplotlib, or unset it")
    return choice


def start_renderer() -> None:
    """Let PyVista load in the background, so that the next map does not wait for it."""
    if _choice() == "matplotlib" or _waiting:
        return
    with contextlib.suppress(OSError):
        # Not a pipe: once PETSc or Gmsh is loaded, writing to a dead child ends this process.
        request = tempfile.TemporaryFile(buffering=0)  # noqa: SIM115
        process = subprocess.Popen(
            [sys.executable, "-P", str(_SCRIPT), str(request.fileno())],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            pass_fds=[request.fileno()],
            env={**environment_outside_job(), "MPLBACKEND": "agg"},
        )
        _waiting.append((process, request))


@atexit.register
def _stop_renderer() -> None:
    while _waiting:
        process, request = _waiting.pop()
        with request, process:
            process.kill()


def render(
    nodes: Nodes, grid: Grid, fields: Sequence[Floats], colours: Sequence[str]
) -> NDArray[np.uint8] | None:
    """RGBA images of fields scaled to [0, 1], or None where Matplotlib is to draw them."""
    if _choice() == "matplotlib":
        return None
    start_renderer()
    # Pixels rather than map coordinates, which single precision could not tell apart.
    points = np.zeros((len(nodes), 3), dtype=np.float32)
    points[:, :2] = grid.to_pixels(nodes.points) * [1, -1]
    answer = _exchange(
        points=points,
        cells=nodes.linear_cells.astype(np.int32),
        fields=np.array(fields, dtype=np.float32),
        colours=np.array(colours),
        size=[grid.columns, grid.rows],
    )
    shape = (len(fields), grid.rows, grid.columns, 4)
    reply = np.frombuffer(answer, dtype=np.uint8)
    if reply.size == np.prod(shape):
        images = reply.reshape(shape)
        # A broken driver can give a blank window and no error.
        if all(np.any((image[..., 3] > 0) & image[..., :3].any(axis=2)) for image in images):
            return images
    if _choice() == "pyvista":
        raise InputError(f"PyVista cannot render here; install EGL or OSMesa, or unset {VARIABLE}")
    return None


def _exchange(**arrays: Any) -> bytes:
    if not _waiting:
        return b""
    process, request = _waiting.pop()
    with request, process:
        try:
            np.savez(request, **arrays)
            request.seek(0)
            return process.communicate(timeout=_SECONDS)[0]
        except (OSError, subprocess.TimeoutExpired):
            return b""
        finally:
            process.kill()
