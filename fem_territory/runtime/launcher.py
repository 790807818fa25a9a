"""What ``mpirun`` or ``srun`` tells a process in its environment, known before MPI is loaded."""

import os
import shutil
import sys
from pathlib import Path


def _first(*names: str, default: int) -> int:
    values = (os.environ.get(name, "") for name in names)
    return next((int(value) for value in values if value.isdecimal()), default)


def rank() -> int:
    return _first("OMPI_COMM_WORLD_RANK", "PMI_RANK", "PMIX_RANK", default=0)


def size() -> int:
    # PMIx gives no size. Slurm's own is no sign of a launch: a batch script has it too, and so
    # does whatever is typed into the shell of `srun --pty`.
    launched = "PMIX_RANK" in os.environ and "SLURM_PTY_PORT" not in os.environ
    slurm = ("SLURM_STEP_NUM_TASKS", "SLURM_NTASKS") if launched else ()
    return _first("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", *slurm, default=1)


def is_srun() -> bool:
    """Whether ``srun`` started the ranks itself, and not the helpers of an ``mpirun``."""
    by_mpirun = is_open_mpi() or "MPI_LOCALNRANKS" in os.environ
    return "SLURM_PROCID" in os.environ and not by_mpirun


def is_open_mpi() -> bool:
    return "OMPI_COMM_WORLD_SIZE" in os.environ


def crowded() -> bool:
    """Whether this machine runs more ranks than it has cores to give them."""
    cores = os.cpu_count() or 1
    if hasattr(os, "sched_getaffinity"):
        # Ranks may each be bound to a core, so ask what their launcher may use.
        try:
            cores = len(os.sched_getaffinity(os.getppid()) | os.sched_getaffinity(0))
        except OSError:
            cores = len(os.sched_getaffinity(0))
    return _first("MPI_LOCALNRANKS", "OMPI_COMM_WORLD_LOCAL_SIZE", default=1) > cores


def matching_mpirun() -> str | None:
    """The ``mpirun`` installed beside this Python, which belongs to its MPI library."""
    return shutil.which("mpirun", path=Path(sys.executable).parent)


def environment_outside_job() -> dict[str, str]:
    """The environment for a child process, which must not take itself for one of the ranks."""
    marks = ("PMI", "OMPI_", "MPI", "I_MPI_", "HYDRA_", "HYDI_", "SLURM_")
    return {name: value for name, value in os.environ.items() if not name.startswith(marks)}


def share_cores() -> None:
    """Keep libraries loaded from now on to one thread, and waiting ranks off a crowded core."""
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")
    if crowded():
        os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")
