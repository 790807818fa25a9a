"""Compiling forms and the kernel, into a cache that survives killed and simultaneous runs."""

import contextlib
import ctypes
import fcntl
import functools
import hashlib
import os
import platform
import shlex
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

import ufl
from dolfinx import fem

from fem_territory.errors import TerritoryError
from fem_territory.parallel import Comm, largest, on_root

_NO_COMPILER = "it needs a C compiler, Python's headers and disk space; run 'fem-territory doctor'"


@functools.cache
def cache_folder() -> Path:
    """The user's cache folder, or one in the temporary folder if that cannot be written."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    spare = Path(tempfile.gettempdir()) / f"fem-territory-{os.getuid()}"
    for folder in (Path(home) / "fem-territory", spare):
        with contextlib.suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Code is loaded from here, so a folder that somebody else made will not do.
            if folder.stat().st_uid == os.getuid() and os.access(folder, os.W_OK):
                return folder
    raise TerritoryError("no folder can hold compiled code; set XDG_CACHE_HOME to a writable one")


@contextlib.contextmanager
def _sole_use(folder: Path) -> Iterator[None]:
    """Hold the cache, and clear what killed compilations left, on which FFCx would wait."""
    with (folder / "lock").open("a") as lock:
        with contextlib.suppress(OSError):
            fcntl.flock(lock, fcntl.LOCK_EX)
        for source in folder.glob("libffcx_*.c"):
            if not source.with_suffix(".c.cached").exists():
                _forget(folder, source.stem)
        yield


def _forget(folder: Path, stem: str) -> None:
    for file in folder.glob(f"{stem}*"):
        file.unlink(missing_ok=True)


def _avoid_closed_home() -> None:
    """FFCx and DOLFINx look for option files there, and fail on any error but their absence."""
    try:
        home = os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")
        Path(home, "ffcx").stat()
    except FileNotFoundError:
        pass
    except OSError:
        os.environ["XDG_CONFIG_HOME"] = str(cache_folder())


def compile_form(comm: Comm, form: ufl.Form) -> fem.Form:
    """`dolfinx.fem.form`, safe against a stale cache. Collective."""
    _avoid_closed_home()
    with contextlib.ExitStack() as stack:
        on_root(comm, lambda: stack.enter_context(_sole_use(cache_folder())))
        options = {"cache_dir": cache_folder(), "timeout": 300}
        try:
            return fem.form(form, jit_options=options)
        except Exception:
            # DOLFINx raises on all ranks alike. A damaged entry is the one cause we can mend.
            on_root(comm, lambda: _forget(cache_folder(), "libffcx_"))
        try:
            return fem.form(form, jit_options=options)
        except Exception as error:
            cause = f"{type(error).__name__}: {str(error)[:200]}"
            raise TerritoryError(
                f"a weak form did not compile ({cause}); {_NO_COMPILER}"
            ) from error


def compile_kernel(comm: Comm, **sizes: int) -> ctypes.CDLL:
    """The kernel with these macros, built for this processor. Collective."""
    on_root(comm, lambda: _kernel(**sizes))
    failure = None
    try:
        library = _kernel(**sizes)  # Builds again only on a node with another processor or disk.
    except TerritoryError as error:
        failure = error
    if largest(comm, failure is not None):
        raise failure or TerritoryError(f"the kernel did not compile on one node: {_NO_COMPILER}")
    return library


@functools.cache
def _kernel(**sizes: int) -> ctypes.CDLL:
    source = Path(__file__).with_name("kernel.c")
    macros = [f"-D{name}={value}" for name, value in sizes.items()]
    digest = hashlib.sha256(source.read_bytes() + f"{macros}{_processor()}".encode()).hexdigest()
    target = cache_folder() / f"kernel_{digest[:16]}.so"
    with contextlib.suppress(OSError):
        return ctypes.CDLL(str(target))
    compiler = shlex.split(os.environ.get("CC", "cc"))
    flags = ["-O3", "-fPIC", "-shared", "-ffp-contract=fast", "-fno-math-errno", "-w"]
    with tempfile.TemporaryDirectory(dir=cache_folder()) as scratch:
        built = Path(scratch) / target.name
        for tuning in (["-march=native"], []):
            command = [*compiler, *flags, *tuning, *macros, source, "-o", built, "-lm"]
            with contextlib.suppress(OSError, subprocess.CalledProcessError):
                subprocess.run(list(map(str, command)), check=True, capture_output=True)
                built.replace(target)
                return ctypes.CDLL(str(target))
    raise TerritoryError(f"the kernel did not compile: {_NO_COMPILER}")


def _processor() -> str:
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as info:
        return next(line for line in info if line.startswith(("flags", "Features")))
    return platform.machine() + platform.processor()
