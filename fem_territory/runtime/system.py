"""The system packages that wheels cannot bring. Run as a script, it names the missing ones."""

import ctypes
import os
import shlex
import shutil
import sysconfig
from pathlib import Path

# Debian's and Ubuntu's package for each library that the wheels of Gmsh and rasterio link to.
_LIBRARIES = {
    "libGLU.so.1": "libglu1-mesa",
    "libGL.so.1": "libgl1",
    "libXcursor.so.1": "libxcursor1",
    "libXft.so.2": "libxft2",
    "libXinerama.so.1": "libxinerama1",
    "libXrender.so.1": "libxrender1",
    "libexpat.so.1": "libexpat1",
    "libgomp.so.1": "libgomp1",
}
RENDERING = "libosmesa6"
"""Lets PyVista draw with no screen. Without it, Matplotlib draws the maps."""


def _loads(library: str) -> bool:
    try:
        ctypes.CDLL(library)
    except OSError:
        return False
    return True


def missing_libraries() -> list[str]:
    return [package for library, package in _LIBRARIES.items() if not _loads(library)]


def missing_for_compiling() -> list[str]:
    """Weak forms and the stepping kernel are compiled on first use."""
    compiler = shlex.split(os.environ.get("CC") or "cc")[0]
    headers = Path(sysconfig.get_path("include"), "Python.h").exists()
    tools = [] if shutil.which(compiler) else ["gcc", "libc6-dev"]
    return tools + ([] if headers else [f"python{sysconfig.get_python_version()}-dev"])


if __name__ == "__main__":
    needed = missing_libraries() + missing_for_compiling()
    print(*needed, *[RENDERING] * bool(needed))
