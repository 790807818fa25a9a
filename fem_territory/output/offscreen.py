"""Rendering with PyVista in a process of its own, since VTK may abort where there is no OpenGL."""

import atexit
import contextlib
import io
import os
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fem_territory.domain.mesh import Nodes
from fem_territory.errors import InputError
from fem_territory.launcher import environment_outside_job
from fem_territory.model import Floats
from fem_territory.output.pixels import Grid

VARIABLE = "FEM_TERRITORY_RENDERER"
_SCRIPT = Path(__file__).with_name("_pyvista_script.py")
_SECONDS = 120

_waiting: list[subprocess.Popen[bytes]] = []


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
        _waiting.append(
            subprocess.Popen(
                [sys.executable, "-P", str(_SCRIPT)],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.DEVNULL,
                env={**environment_outside_job(), "MPLBACKEND": "agg"},
            )
        )


@atexit.register
def _stop_renderer() -> None:
    while _waiting:
        with _waiting.pop() as process:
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
    request = io.BytesIO()
    np.savez(
        request,
        points=points,
        cells=nodes.linear_cells.astype(np.int32),
        fields=np.array(fields, dtype=np.float32),
        colours=np.array(colours),
        size=[grid.columns, grid.rows],
    )
    shape = (len(fields), grid.rows, grid.columns, 4)
    reply = np.frombuffer(_exchange(request.getvalue()), dtype=np.uint8)
    if reply.size == np.prod(shape):
        images = reply.reshape(shape)
        # A broken driver can give a blank window and no error.
        if all(np.any((image[..., 3] > 0) & image[..., :3].any(axis=2)) for image in images):
            return images
    if _choice() == "pyvista":
        raise InputError(f"PyVista cannot render here; install EGL or OSMesa, or unset {VARIABLE}")
    return None


def _exchange(request: bytes) -> bytes:
    if not _waiting:
        return b""
    with _waiting.pop() as process:
        try:
            return process.communicate(request, timeout=_SECONDS)[0]
        except subprocess.TimeoutExpired:
            return b""
        finally:
            process.kill()
