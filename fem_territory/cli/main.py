"""Parse the command line, run one command, and turn failures into an exit status.

A command is a module with ``configure(parser)`` and ``execute(arguments)``. Only the chosen
one is imported, which keeps ``--help`` quick and the light models free of MPI.
"""

import argparse
import importlib
import os
import re
import sys
import time
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from typing import Any, NoReturn, TextIO

from fem_territory.runtime import launcher
from fem_territory.runtime.errors import InputError, Interrupted, TerritoryError
from fem_territory.runtime.libraries import needing_libraries
from fem_territory.runtime.version import __version__

COMMANDS = {
    "init": "write a commented scenario",
    "mesh": "mesh the region: picture, area and quality",
    "run": "evolve prey and packs in time",
    "census": "count the packs that a region holds, from a scenario or a bare outline",
    "steady": "find a steady state and its stability",
    "continue": "follow steady states along a parameter, through bifurcations",
    "sweep": "solve over a grid of one or two parameters",
    "spectrum": "Laplace eigenvalues, Faber-Krahn, and bounds on packs",
    "ranges": "home ranges about dens, from homing, scent marks and habitat",
    "fit": "fit those home ranges to collar fixes, from a scenario or a bare file",
    "compare": "what changed between two results: packs, ground and totals",
    "report": "make one HTML page from a results folder",
    "doctor": "check the installation",
    "scent": "scent-marking wolves (Lewis and Moorcroft)",
    "patches": "Turing patterns on two patches or a network",
    "two-predators": "two predators on one prey (Loman)",
    "lattice": "territorial rock-paper-scissors on a lattice (Wang et al.)",
}
_MODULES = {"continue": "continuation", "two-predators": "two_predators"}
# Rank 0 does the others.
_COLLECTIVE = {
    *("mesh", "run", "census", "steady", "continue", "sweep", "spectrum"),
    *("ranges", "fit", "compare"),
}


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see '{self.prog} --help'")


class _Log:
    """A stream whose failure, as of a batch job's log on a full disk, does not end the work."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        try:
            self._stream.write(text)
            self._stream.flush()
        except UnicodeEncodeError:  # A name or path that the stream's encoding cannot hold.
            self.write(text.encode(self.encoding, "backslashreplace").decode(self.encoding))
        except OSError:
            # Or Python would fail again at exit, on what is left in the buffer.
            with open(os.devnull, "w") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())
        return len(text)

    def flush(self) -> None:
        self.write("")


def main(argv: Sequence[str] | None = None) -> int:
    if argv is None:  # No command needs these, and pyogrio would spend a second to load them.
        for name in {"pandas", "geopandas"} - sys.modules.keys():
            sys.modules[name] = None  # type: ignore[assignment]
    with redirect_stdout(_Log(sys.stdout)), redirect_stderr(_Log(sys.stderr)):
        return _dispatch(list(sys.argv[1:] if argv is None else argv))


def _dispatch(words: list[str]) -> int:
    launcher.share_cores()
    if launcher.rank() > 0 and (_COLLECTIVE.isdisjoint(words[:1]) or {"-h", "--help"} & {*words}):
        return 0
    parser = _Parser(prog="fem-territory", description="How predator territories form.")
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    try:
        with needing_libraries():
            for name, purpose in COMMANDS.items():
                command = commands.add_parser(name, help=purpose, description=purpose)
                if words[:1] == [name]:
                    module = importlib.import_module(f"{__package__}.{_MODULES.get(name, name)}")
                    module.configure(command)
            arguments = parser.parse_args(words)
            module.execute(arguments)
    except TerritoryError as error:
        return _fail(error)
    except KeyboardInterrupt:
        return _fail(Interrupted("stopped by SIGINT"))
    except (MemoryError, RuntimeError) as error:
        # PETSc, DOLFINx and SuperLU have no class for it.
        said = re.search(r"(?i)error code 55\b|out of memory|malloc fails", str(error))
        if not (said or isinstance(error, MemoryError)):
            raise
        return _fail(TerritoryError("out of memory; use a coarser mesh or a smaller problem"))
    return 0


def _fail(error: TerritoryError) -> int:
    def report() -> None:
        print("error:", *str(error).splitlines(), file=sys.stderr)

    parallel = sys.modules.get("fem_territory.runtime.parallel")
    if parallel is not None and parallel.WORLD.size > 1:
        parallel.fail_together(report, error.exit_status)
    elif launcher.rank() == 0:
        report()
    else:
        time.sleep(1)  # A launcher may kill rank 0, before it has spoken, once another has failed.
    return error.exit_status
