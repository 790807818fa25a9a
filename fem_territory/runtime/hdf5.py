"""Keeping rasterio's copy of HDF5 apart from that of DOLFINx.

PETSc makes its HDF5 visible to the whole process. A NetCDF library that is loaded later binds to
that one, whose version differs from its own, and can then open no NetCDF 4 file.
"""

import contextlib
import ctypes
import importlib.util
import os
from functools import cache
from pathlib import Path


def is_shared() -> bool:
    """Whether libraries that are loaded from now on get an HDF5 that is not their own."""
    return hasattr(ctypes.CDLL(None), "H5open")


@cache
def load_netcdf() -> None:
    """Load the NetCDF library of rasterio's wheel, if there is one, bound to its own HDF5."""
    # Whoever needs rasterio will learn that it does not load.
    with contextlib.suppress(ImportError, OSError):
        if (spec := importlib.util.find_spec("rasterio")) and spec.origin:
            for library in Path(spec.origin).parents[1].glob("rasterio.libs/libnetcdf*"):
                # Deep binding is the last resort, since it would bypass a preloaded malloc.
                deep = getattr(os, "RTLD_DEEPBIND", 0) if is_shared() else 0
                ctypes.CDLL(str(library), os.RTLD_NOW | deep)
