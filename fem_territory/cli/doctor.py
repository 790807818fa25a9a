"""``fem-territory doctor``. Each check has its own process, as a broken library may abort."""

import argparse
import os
import shutil
import subprocess
import sys
from collections.abc import Callable

from fem_territory.runtime import launcher, system
from fem_territory.runtime.errors import TerritoryError

_SECONDS = 120
_REINSTALL = "install the pinned requirements again, with 'make setup', or see docs/installation.md"

_STACK = """
import fem_territory.runtime.parallel, dolfinx, slepc4py.SLEPc
from petsc4py import PETSc
assert dolfinx.__version__.startswith("0.11"), f"DOLFINx is {dolfinx.__version__}, not 0.11"
assert PETSc.Sys.hasExternalPackage("mumps"), "PETSc has no MUMPS"
assert PETSc.ScalarType().dtype == "float64", "PETSc is not built for real numbers"
print(f"DOLFINx {dolfinx.__version__}, PETSc %d.%d with MUMPS, SLEPc" % PETSc.Sys.getVersion()[:2])
"""
_MESHING = "import gmsh; print('Gmsh', gmsh.__version__)"
_GIS = "import pyogrio, pyproj, rasterio, shapely; print('GDAL', pyogrio.__gdal_version_string__)"
_RANKS = """
from fem_territory.runtime.parallel import WORLD
assert WORLD.allreduce(1) == 2, "its two processes do not see each other"
"""
_SOLVING = """
from fem_territory import Domain, Packs, Scenario, Time, evolve
from fem_territory.fem.cache import cache_folder
evolve(Scenario(domain=Domain(interval=(0, 1)), packs=Packs(count=2), time=Time(end=1)), quiet=True)
print("a small run works; compiled code is kept in", cache_folder())
"""
_RENDERING = """
import pyvista
plotter = pyvista.Plotter(off_screen=True)
plotter.add_mesh(pyvista.Disc())
assert plotter.screenshot(return_img=True).std() > 0, "the picture is blank"
print("PyVista", pyvista.__version__, "renders off screen")
"""


class _Fault(Exception):
    """What is wrong, and the remedy."""


def configure(parser: argparse.ArgumentParser) -> None:
    """It takes no arguments."""


def execute(arguments: argparse.Namespace) -> None:
    checks: dict[str, Callable[[], str]] = {
        "finite elements": lambda: _python(_STACK, _REINSTALL),
        "meshing": lambda: _python(_MESHING, _install(system.missing_libraries())),
        "maps and rasters": lambda: _python(_GIS, _install(system.missing_libraries())),
        "compiling": lambda: _python(_SOLVING, _install(system.missing_for_compiling())),
        "mpirun": _mpirun,
        "pictures": _pictures,
    }
    print(f"Python {sys.version.split()[0]} at {sys.executable}")
    failed = []
    for name, check in checks.items():
        try:
            print(f"ok      {name}: {check()}", flush=True)
        except _Fault as fault:
            print(f"FAILED  {name}: {fault}", flush=True)
            failed.append(name)
    if failed:
        raise TerritoryError(f"{', '.join(failed)} did not work; follow the remedies above")


def _install(packages: list[str]) -> str:
    return f"run: sudo apt-get install {' '.join(packages)}" if packages else _REINSTALL


def _python(script: str, remedy: str, *launch: str) -> str:
    """The last line that a script prints."""
    environment = {**launcher.environment_outside_job(), "MPIEXEC_TIMEOUT": str(_SECONDS)}
    try:
        done = subprocess.run(
            [*launch, sys.executable, "-c", script],
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            env=environment,
            timeout=_SECONDS + 5,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        cause = error.strerror if isinstance(error, OSError) else f"no answer in {_SECONDS} s"
        raise _Fault(f"{cause}; {remedy}") from None
    if done.returncode:
        errors = [line for line in done.stderr.splitlines() if "Error: " in line]
        cause = errors[-1].partition("Error: ")[2] if errors else f"exit status {done.returncode}"
        if "XDG_CACHE_HOME" in cause:  # No package would help.
            raise _Fault(cause)
        raise _Fault(f"{cause.partition(';')[0]}; {remedy}")
    return done.stdout.strip().rpartition("\n")[2]


def _mpirun() -> str:
    found, own = shutil.which("mpirun"), launcher.matching_mpirun()
    if (chosen := found or own) is None:
        raise _Fault("there is none; load your MPI module, or run on one core without it")
    foreign = own is not None and not os.path.samefile(chosen, own)
    remedy = f"use {own}, or activate its environment" if foreign else _REINSTALL
    try:
        _python(_RANKS, remedy, chosen, "-n", "2")
    except _Fault as fault:
        raise _Fault(f"{chosen} cannot start this installation: {fault}") from None
    return f"{chosen} starts two ranks" + ("" if found else ", but is not on the PATH")


def _pictures() -> str:
    try:
        return _python(_RENDERING, _install([system.RENDERING]))
    except _Fault as fault:
        return f"Matplotlib will draw the maps, since PyVista cannot: {fault}"
