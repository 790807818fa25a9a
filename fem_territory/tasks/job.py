"""What every task shares: its results folder, its words to the user, and stopping on a signal."""

import contextlib
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from types import FrameType
from typing import Any, Self

from tqdm import tqdm

from fem_territory.files.folder import INPUTS, ResultsFolder, check_free, summary_of
from fem_territory.habitat.hull import region_keys
from fem_territory.output import store
from fem_territory.output.equations import equations_of
from fem_territory.runtime.errors import InputError, Interrupted
from fem_territory.runtime.parallel import WORLD, Comm, from_root, largest, on_root
from fem_territory.scenario import Scenario, Time
from fem_territory.scenario.held import Held
from fem_territory.scenario.whole import files_of, first_difference, resolved, seasonal_keys

type Source = Scenario | str | Path

_SOLVING = ("run", "steady", "continue", "sweep", "census")
WITHOUT_EVENTS = (
    "The scenario's events are not applied, as this result has no time; 'run', 'census' and "
    "'sweep --solve run' apply them."
)


def as_scenario(source: Source, comm: Comm) -> Scenario:
    """A scenario, or the one in a TOML file."""
    if isinstance(source, Scenario):
        return source
    if not isinstance(source, str | Path):
        raise InputError("scenario: must be a Scenario, or the name of its TOML file")
    return from_root(comm, lambda: Scenario.read(source))


class Job:
    """One task, as a context. Every method but `say`, `note` and `progress` is collective.

    The folder is only checked at first. Call `open` once the input has proved good, since that
    erases the results to be overwritten. With ``resume`` it is open from the start, so that no
    other process can change what is read from it.

    Attributes:
        scenario: as it was ``given``, but with the hull of its fixes if it has no region.
        folder: on rank 0 once open, if there is one to write.
        notes: what the user should know, for the summary; kept on rank 0.
    """

    def __init__(
        self,
        command: str,
        scenario: Source,
        *,
        out: str | Path | None,
        overwrite: bool = False,
        resume: bool = False,
        quiet: bool = False,
        comm: Comm | None = None,
    ) -> None:
        self.command, self.comm = command, WORLD if comm is None else comm
        self.scenario = self.given = as_scenario(scenario, self.comm)
        self.path = None if out is None else Path(out)
        self.folder: ResultsFolder | None = None
        self.notes: list[str] = []
        self._mode = {"overwrite": overwrite, "resume": resume}
        self._silent = quiet or self.comm.rank > 0
        self._signal, self._signalled = 0, 0.0
        self._held = contextlib.ExitStack()
        self._handlers = self._held.enter_context(contextlib.ExitStack())
        if resume and overwrite:
            raise InputError("--resume keeps results and --overwrite erases them; choose one")
        if resume and self.path is None:
            raise InputError("resume: needs the folder to carry on in; give out")
        if (path := self.path) is not None:
            on_root(self.comm, lambda: check_free(path, **self._mode))
        if not self.given.domain._shapes():
            changes, notes = from_root(self.comm, lambda: region_keys(self.given))
            self.scenario = self.given.replace(changes)
            self.note(notes)
        if self.given.events and command not in ("run", "sweep", "census", "mesh", "spectrum"):
            self.note([WITHOUT_EVENTS])

    def __enter__(self) -> Self:
        if self._mode["resume"]:
            self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self._held.close()

    def open(self) -> None:
        def take(path: Path) -> None:
            if self.folder is None:
                inputs = self._inputs()  # Read first, since they may be among the files erased.
                self.folder = self._held.enter_context(ResultsFolder(path, **self._mode))
                for name, content in inputs.items():
                    self.folder.write_bytes(name, content)

        if (path := self.path) is not None:
            on_root(self.comm, lambda: take(path))

    def _inputs(self) -> dict[str, bytes]:
        """The files of frames and shapes, by their place in the folder."""
        home = self.path and self.path.resolve() / INPUTS
        return {
            f"{INPUTS}/{file.name}": file.read_bytes()
            for file in files_of(self.scenario)
            if isinstance(file, Held) or (file.parent == home and file.is_file())
        }

    def write(self, work: Callable[[ResultsFolder], object]) -> None:
        """Do ``work`` on rank 0, if there is a folder."""
        if self.path is not None:
            on_root(self.comm, lambda: work(self.folder))  # type: ignore[arg-type]

    def conclude(self, results: Mapping[str, Any] | None) -> dict[str, Any]:
        """The summary of rank 0's results, written last of all and given to every rank."""

        def compose() -> dict[str, Any]:
            found = {**(results or {}), "ranks": self.comm.size, "notes": self.notes}
            scenario = resolved(self.scenario)
            if self.command in _SOLVING:
                varied = [found["parameter"]] if "parameter" in found else found.get("grid", ())
                seasons = {"seasonal": seasonal_keys(self.scenario)}
                found["equations"] = equations_of(scenario, varied) | seasons
            make = summary_of if self.folder is None else self.folder.write_summary
            return make(self.command, scenario, found)

        return from_root(self.comm, compose)

    def time_settings(self) -> Time:
        """The ``[time]`` table, for work that cannot do without it."""
        if self.scenario.time is None:
            raise InputError("time.end: is missing; add a [time] table with end = 20, say")
        return self.scenario.time

    def read_checkpoint(self, kind: str, *early: str) -> dict[str, Any] | None:
        """The checkpoint that this command left, which the user knows as a ``kind``.

        None if the folder holds no more than the files ``early``, which come before the first
        checkpoint. For rank 0 alone.
        """
        assert self.folder is not None
        if not (path := self.folder.path / store.CHECKPOINT).exists():
            self.folder.check_unstarted(*early)
            return None
        stored = store.read_archive(path)
        if stored.get("command") != self.command:
            raise InputError(f"{self.path} holds no {kind}; resume the command that made it")
        return stored

    def check_unchanged(self, identity: Mapping[str, Any], *free: str) -> None:
        """Refuse to resume another scenario than the stored one, but for the keys ``free``.

        For rank 0 alone.
        """
        if key := first_difference(identity, self.scenario, *free):
            if not self.given.domain._shapes():  # The hull follows from the other keys.
                made = ("domain.polygon", "domain.mesh_size", "domain.refine")
                hull = key.replace("polygon", "hull")
                key = first_difference(identity, self.scenario, *free, *made) or hull
            raise InputError(
                f"{key}: differs from the scenario that made {self.path}; "
                "put it back to resume, or start anew in another --out"
            )

    def say(self, text: str) -> None:
        if not self._silent:
            with contextlib.suppress(OSError):  # The terminal may have been closed.
                tqdm.write(text, file=sys.stderr)

    def note(self, texts: Iterable[str]) -> None:
        """Say each sentence once, and keep it for the summary."""
        for text in texts:
            if text not in self.notes:
                self.notes.append(text)
                self.say(f"note: {text}")

    def progress(self, total: float, label: str, initial: float = 0, **style: Any) -> tqdm:
        """A bar with the time left. Off a terminal, as under mpirun, it is redrawn less often."""
        bar = tqdm(
            desc=label,
            total=total,
            initial=initial,
            file=sys.stderr,
            disable=self._silent,
            mininterval=0.2 if sys.stderr.isatty() else 1.0,
            miniters=0,
            smoothing=0.05,
            **style,
        )
        return self._held.enter_context(bar)

    def catch_signals(self) -> None:
        """From now on SIGINT, SIGTERM and SIGHUP only set what `poll` returns."""
        if threading.current_thread() is threading.main_thread():
            nohup = signal.getsignal(signal.SIGHUP) == signal.SIG_IGN
            for number in (signal.SIGINT, signal.SIGTERM, *[signal.SIGHUP] * (not nohup)):
                earlier = signal.signal(number, self._on_signal)
                self._handlers.callback(signal.signal, number, earlier or signal.SIG_DFL)

    def release_signals(self) -> None:
        """Let signals end the process again, once all that matters is in the checkpoint."""
        self._handlers.close()

    def _on_signal(self, number: int, _: FrameType | None) -> None:
        # A terminal and mpirun may both pass on one Ctrl-C, so only a later one insists.
        if self._signal and number == signal.SIGINT and time.monotonic() > self._signalled + 1:
            raise KeyboardInterrupt
        self._signal, self._signalled = number, time.monotonic()

    @property
    def caught(self) -> int:
        """The signal that this rank has caught, or 0. Not collective."""
        return self._signal

    def poll(self, due: bool = False) -> tuple[int, bool]:
        """The signal that any rank has caught (0 for none), and whether ``due`` holds on any."""
        caught, anywhere = largest(self.comm, [self.caught, due])
        return int(caught), bool(anywhere)

    def interrupted(self, number: int, where: str) -> Interrupted:
        """The error to raise once the checkpoint is written."""
        kept = (
            f"; carry on in {self.path} with --resume" if self.path else ", with no --out to keep"
        )
        return Interrupted(f"stopped by {signal.Signals(number).name} {where}{kept}", number)
