"""Compile a kernel with numba, cached where there is somewhere to write."""

from collections.abc import Callable
from typing import Any

import numba


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile ``function`` to run without the GIL, so that threads can share out the work."""
    try:
        return numba.njit(function, nogil=True, error_model="numpy", cache=True)
    except RuntimeError:  # Neither the installation nor the user's cache folder is writable.
        return numba.njit(function, nogil=True, error_model="numpy")
