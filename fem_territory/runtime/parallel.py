"""Starting MPI, and the few collective habits that keep ranks from hanging.

Import this before DOLFINx or PETSc, which find the MPI library through it.
"""

import ctypes
import os
import sys
import time
from collections.abc import Callable, Sequence
from types import TracebackType
from typing import Any

import numpy as np

from fem_territory.runtime import hdf5, launcher
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError, TerritoryError
from fem_territory.runtime.libraries import needing_libraries

_PATIENCE = 10.0  # Seconds for all ranks to reach the same error, before it counts as one rank's.


def _foreign() -> InputError:
    own = launcher.matching_mpirun() or "the mpirun of the MPI library that mpi4py uses"
    if launcher.is_srun():
        return InputError(
            "srun started ranks that this MPI library cannot join; start the job with "
            f"'srun --mpi=pmi2' or {own}, or give --mpi=none for independent runs"
        )
    return InputError(f"this mpirun belongs to another MPI library; start the job with {own}")


if launcher.size() > 1:
    launcher.share_cores()
    if "numpy" in sys.modules and os.environ["OPENBLAS_NUM_THREADS"] == "1":
        import threadpoolctl

        threadpoolctl.threadpool_limits(1)

# PETSc would report a batch queue's SIGTERM as a crash.
if "-no_signal_handler" not in (_options := os.environ.get("PETSC_OPTIONS", "")):
    os.environ["PETSC_OPTIONS"] = f"{_options} -no_signal_handler".strip()

# UCX, under MPI, would take SIGHUP as a call for its debugging log, even under nohup.
os.environ.setdefault("UCX_DEBUG_SIGNO", "0")

hdf5.load_netcdf()

try:
    import mpi4py

    # Under a foreign launcher MPI_Init may abort, so look at the library before starting it.
    _starts_itself = mpi4py.rc.initialize
    mpi4py.rc(initialize=False, finalize=True)
    from mpi4py import MPI
    from mpi4py.util import pkl5
except (ImportError, RuntimeError) as error:
    raise InputError(
        "the finite-element commands need MPI and DOLFINx, which cannot be loaded here; "
        "run 'fem-territory doctor'"
    ) from error


def _check_launcher() -> None:
    vendor = MPI.get_vendor()[0]
    if launcher.is_open_mpi() and vendor != "Open MPI":
        raise _foreign()
    offered = vendor == "MPICH" and "PMIX_RANK" in os.environ
    if offered and not hasattr(ctypes.CDLL(MPI.__file__), "PMIx_Init"):
        if "PMI_SIZE" not in os.environ and (launcher.size() > 1 or launcher.rank() > 0):
            raise _foreign()
        # This MPICH aborts at the sight of PMIx, even if it runs alone or under its own mpirun.
        for name in [name for name in os.environ if name.startswith("PMIX_")]:
            del os.environ[name]


_check_launcher()
if _starts_itself and not MPI.Is_initialized():
    MPI.Init_thread(MPI.THREAD_FUNNELED)
if launcher.size() > 1 and MPI.COMM_WORLD.size == 1:
    raise _foreign()

# On import, DOLFINx hands the command line to C++, and fails on a name that is not in UTF-8.
if (_words := sys.argv) != (_plain := [word.encode(errors="replace").decode() for word in _words]):
    sys.argv = _plain
    try:
        import dolfinx  # noqa: F401
    finally:
        sys.argv = _words

type Comm = MPI.Intracomm

WORLD = MPI.COMM_WORLD
SELF = MPI.COMM_SELF
_FAILURES = WORLD.Dup()


def wait(requests: Sequence[MPI.Request]) -> None:
    """Finish short exchanges. MPI spins while it waits, which starves a rank sharing the core."""
    while not MPI.Request.Testall(requests):
        os.sched_yield()


def summed(comm: Comm, values: Any, op: MPI.Op = MPI.SUM) -> Floats:
    """The sum of an array over all ranks."""
    result = np.array(values, dtype=np.float64)
    if comm.size > 1:
        wait([comm.Iallreduce(MPI.IN_PLACE, result, op)])
    return result


def largest(comm: Comm, values: Any) -> Floats:
    """The elementwise maximum of an array over all ranks."""
    return summed(comm, values, MPI.MAX)


def unbounded(comm: Comm) -> Comm:
    """The communicator, for objects above 2 GB. Libraries older than MPI 4 count in 32 bits."""
    return comm if MPI.Get_version() >= (4, 0) else pkl5.Intracomm(comm)


def _rest_until(request: MPI.Request, limit: float = float("inf")) -> bool:
    start = time.monotonic()
    while not request.Test():
        waited = time.monotonic() - start
        if waited > limit:
            return False
        if waited > 1e-4:
            time.sleep(min(waited / 10, 0.01))
    return True


def rest(comm: Comm) -> None:
    """Wait for all ranks without keeping a core busy."""
    _rest_until(comm.Ibarrier())


def on_root[T](comm: Comm, work: Callable[[], T]) -> T | None:
    """Do ``work`` on rank 0 while the others rest. Its error, if any, is raised on every rank."""
    if comm.size == 1:
        return work()
    result, failure = None, None
    if comm.rank == 0:
        try:
            with needing_libraries():
                result = work()
        except Exception as error:
            failure = error
    rest(comm)
    # A foreign exception may not survive pickling, and only rank 0 reports it.
    message = failure
    if failure is not None and not isinstance(failure, TerritoryError):
        message = TerritoryError(f"rank 0 failed with {failure!r}")
    if (message := comm.bcast(message)) is not None:
        raise failure or message
    return result


def from_root[T](comm: Comm, work: Callable[[], T]) -> T:
    """Do ``work`` on rank 0, and give every rank its result or its error."""
    result = on_root(comm, work)
    return unbounded(comm).bcast(result) if comm.size > 1 else result  # type: ignore[return-value]


def fail_together(report: Callable[[], object], status: int) -> None:
    """Report a fatal error once, and see to it that the whole job ends.

    If every rank arrives here, rank 0 reports and all return. Otherwise the others are stuck in
    some collective call, so this rank reports and aborts them.
    """
    together = _rest_until(_FAILURES.Ibarrier(), _PATIENCE + WORLD.rank * 0.1)
    if WORLD.rank == 0 or not together:
        report()
        sys.stderr.flush()
    if not together:
        time.sleep(0.1)  # The launcher drops output still on its way when a rank aborts.
        WORLD.Abort(status)
    _rest_until(_FAILURES.Ibarrier())


def _end_all_ranks(
    kind: type[BaseException], error: BaseException, trace: TracebackType | None
) -> None:
    fail_together(lambda: _print_exception(kind, error, trace), getattr(error, "exit_status", 1))


if WORLD.size > 1:
    _print_exception = sys.excepthook
    sys.excepthook = _end_all_ranks
