"""Compiling forms and the kernel, into the cache."""

import contextlib
import ctypes
import functools
import hashlib
import os
import platform
import shlex
import subprocess
import sysconfig
from collections.abc import Callable
from pathlib import Path

import ffcx.codegeneration.jit
import ufl
from dolfinx import default_scalar_type, fem, jit

from fem_territory.fem.cache import cache_folder, cached
from fem_territory.runtime.errors import TerritoryError
from fem_territory.runtime.parallel import SELF, Comm, largest, on_root

_NO_COMPILER = "it needs a C compiler, Python's headers and disk space; run 'fem-territory doctor'"


def _on_each[T](comm: Comm, load: Callable[[], T]) -> T:
    """Rank 0 goes first, so others build only on a node with another processor or disk."""
    loaded, failure = on_root(comm, load), None
    try:
        loaded = loaded or load()
    except TerritoryError as error:
        failure = error
    if largest(comm, failure is not None):
        raise TerritoryError(next(filter(None, comm.allgather(failure and str(failure)))))
    assert loaded is not None
    return loaded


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
    """`dolfinx.fem.form`, which finds its code ready in the cache. Collective."""
    _on_each(comm, lambda: _form_code(form))
    return fem.form(form, jit_options={"cache_dir": cache_folder()})


def _module_name(form: ufl.Form) -> str:
    """What FFCx will call the form's files. It has no public way to ask."""
    ours, theirs = jit.get_options(), ffcx.get_options({"scalar_type": default_scalar_type})
    tag = ffcx.codegeneration.jit._compute_option_signature(theirs)
    tag += ffcx.codegeneration.jit._compilation_signature(
        ours["cffi_extra_compile_args"], ours["cffi_debug"]
    )
    return f"libffcx_forms_{ffcx.naming.compute_signature([form], tag)}"


def _form_code(form: ufl.Form) -> object:
    def code_in(folder: Path) -> object:
        return jit.ffcx_jit(SELF, form, {"scalar_type": default_scalar_type}, {"cache_dir": folder})

    def build(folder: Path) -> None:
        try:
            code_in(folder)
        except ImportError:
            raise  # It did compile.
        except Exception as error:
            cause = f"{type(error).__name__}: {str(error)[:200]}"
            raise TerritoryError(
                f"a weak form did not compile ({cause}); {_NO_COMPILER}"
            ) from error

    _avoid_closed_home()
    name = _module_name(form)
    # The source comes last, as FFCx takes it for a promise of the rest, and would wait.
    endings = (sysconfig.get_config_var("EXT_SUFFIX"), ".c.cached", ".c")
    return cached([name + ending for ending in endings], build, lambda: code_in(cache_folder()))


def compile_kernel(comm: Comm, terms: str, **sizes: int) -> ctypes.CDLL:
    """The kernel with these macros, built for this processor. Collective."""
    return _on_each(comm, lambda: _kernel(terms, **sizes))


@functools.cache
def _kernel(terms: str, **sizes: int) -> ctypes.CDLL:
    text = Path(__file__).with_name("kernel.c").read_text().replace('#include "terms.h"', terms)
    macros = [f"-D{name}={value}" for name, value in sizes.items()]
    digest = hashlib.sha256(f"{text}{macros}{_processor()}".encode()).hexdigest()
    name = f"kernel_{digest[:16]}.so"

    def build(folder: Path) -> None:
        compiler = shlex.split(os.environ.get("CC", "cc"))
        flags = ["-O3", "-fPIC", "-shared", "-ffp-contract=fast", "-fno-math-errno", "-w"]
        for tuning in (["-march=native"], []):
            command = [*compiler, *flags, *tuning, *macros, "-xc", "-", "-o", folder / name, "-lm"]
            with contextlib.suppress(OSError, subprocess.CalledProcessError):
                subprocess.run(
                    list(map(str, command)), input=text.encode(), check=True, capture_output=True
                )
                return
        raise TerritoryError(f"the kernel did not compile: {_NO_COMPILER}")

    return cached([name], build, lambda: ctypes.CDLL(str(cache_folder() / name)))


def _processor() -> str:
    with contextlib.suppress(OSError, StopIteration), open("/proc/cpuinfo") as info:
        return next(line for line in info if line.startswith(("flags", "Features")))
    return platform.machine() + platform.processor()
