"""Running the starts of a census, each on one rank and in a folder of its own."""

import contextlib
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.files.folder import ResultsFolder
from fem_territory.output import store
from fem_territory.runtime.errors import InputError, Interrupted, SolverError
from fem_territory.runtime.parallel import MPI, SELF, unbounded
from fem_territory.scenario import Scenario
from fem_territory.tasks.census_watch import BLOCK, Tally, Watch
from fem_territory.tasks.evolve import Run
from fem_territory.tasks.job import Job

FOLDER, _TALLY = "starts", "tally.npz"
_BAR = "{desc} {percentage:3.0f}%|{bar}| {elapsed} gone{postfix}"
_SEEDS = 2**63


@dataclass(frozen=True, eq=False)
class Start:
    """A finished start, with the total of a pack alone, and the notes of its run."""

    tally: Tally
    alone: float | None
    notes: list[str]


type Outcome = Start | InputError | SolverError


@dataclass(frozen=True, eq=False)
class Counted:
    """The starts of a census that did not fail."""

    nodes: Nodes
    tallies: list[Tally]

    @classmethod
    def read(cls, folder: Path, summary: Mapping[str, Any]) -> "Counted":
        done = [k for k, row in enumerate(summary["starts"]) if not row["error"]]
        homes = [folder / FOLDER / str(k) for k in done]
        tallies = [_tally(store.read_archive(home / _TALLY)) for home in homes]
        return cls(
            store.read_nodes(homes[0]).scaled(summary["scenario"]["domain"]["scale"]), tallies
        )


def _tally(stored: Mapping[str, Any]) -> Tally:
    return Tally(**{key: stored[key] for key in Tally.__dataclass_fields__})


def seed_of(scenario: Scenario, start: int) -> int:
    assert scenario.packs is not None
    return (scenario.packs.seed + start) % _SEEDS


def erase_starts(folder: ResultsFolder) -> None:
    """Remove the files that earlier starts wrote, and no others."""
    home = folder.path / FOLDER
    for manifest in [] if home.is_symlink() else list(home.glob("[0-9]*/.fem-territory")):
        if not manifest.parent.is_symlink():
            ResultsFolder(manifest.parent, overwrite=True).close()
            with contextlib.suppress(OSError):
                manifest.unlink()
                manifest.parent.rmdir()


class _Part(Job):
    """The job of one start, which leaves signals to the census. ``beat`` gives any caught."""

    def __init__(self, scenario: Scenario, out: Path | None, beat: Callable[[], int]) -> None:
        self.resumes = out is not None and (out / store.CHECKPOINT).exists()
        mode = {"resume": self.resumes, "overwrite": not self.resumes}
        super().__init__("run", scenario, out=out, quiet=True, comm=SELF, **mode)
        self._beat = beat

    def catch_signals(self) -> None:
        pass

    @property
    def caught(self) -> int:
        return self._beat()


class Starts:
    """Each rank runs its share of the starts at its own pace.

    One reduction is always under way, and none waits for it. It tells all ranks of a signal, of
    whether any is still at work, and of how far each start has come.
    """

    def __init__(self, job: Job, scenario: Scenario, mesh: Mesh, unit: float, count: int) -> None:
        """``scenario`` has the ``[time]`` of every start, and ``unit`` is the scale of time."""
        assert scenario.time is not None
        self._job, self._scenario, self._mesh, self._unit = job, scenario, mesh, unit
        self._end, self._count, self._signal, self._busy = scenario.time.end, count, 0, True
        self._shares, self._heard = np.zeros(count), np.append([0.0, 1.0], np.zeros(count))
        self._request = MPI.REQUEST_NULL

    def run(self) -> list[Outcome]:
        """The outcome of every start on rank 0, and nothing on the others."""
        job, mine = self._job, dict[int, Outcome]()
        with job.progress(self._count, "starts", bar_format=_BAR) as self._bar:
            for start in range(job.comm.rank, self._count, job.comm.size):
                if self._beat():
                    break
                try:
                    mine[start] = self._one(start)
                except (InputError, SolverError) as error:
                    mine[start] = error
                except Interrupted:
                    break
                self._shares[start] = 1.0
            self._busy = False
            while self._request or self._heard[1]:
                time.sleep(0.02 * (job.comm.size > 1))
                self._beat()
        if self._signal:
            done = int(np.sum(self._heard[2:] == 1))
            raise job.interrupted(self._signal, f"after {done} of {self._count} starts")
        parts = unbounded(job.comm).gather(mine) or []
        return [found for _, found in sorted(item for part in parts for item in part.items())]

    def _beat(self) -> int:
        """The signal that any rank is known to have caught."""
        if self._request.Test():
            self._signal, anyone, shares = int(self._heard[0]), self._heard[1], self._heard[2:]
            self._bar.n = shares.sum()
            self._bar.set_postfix_str(f"{np.sum(shares == 1)} of {self._count} done", refresh=False)
            self._bar.update(0)
            if anyone:
                self._heard = np.append([self._job.caught, self._busy], self._shares)
                self._request = self._job.comm.Iallreduce(MPI.IN_PLACE, self._heard, MPI.MAX)
        return self._signal or self._job.caught

    def _one(self, start: int) -> Start:
        out = self._job.path and self._job.path / FOLDER / str(start)
        if out and (out / _TALLY).exists():
            stored = store.read_archive(out / _TALLY)
            tally = _tally(stored)
            if tally.settled or tally.times[-1] >= self._end:
                return Start(tally, stored["alone"], stored["notes"])
        scenario = self._scenario.replace({"packs.seed": seed_of(self._scenario, start)})
        watch = Watch(self._unit, self._end)

        def beat() -> int:
            # No start ends before its third block, nor is it known to end with the present one.
            due = min(max(watch.until, 3 * BLOCK * self._unit), self._end)
            self._shares[start] = max(self._shares[start], 0.95 * watch.time / due)
            return self._beat()

        with _Part(scenario, out, beat) as job:
            summary = Run(job, job.time_settings(), job.resumes, self._mesh, watch).finish().summary
            found = Start(watch.tally(), summary["single_pack_total"], summary["notes"])
            kept = {**vars(found.tally), "alone": found.alone, "notes": found.notes}
            job.write(lambda folder: store.write_archive(folder, _TALLY, kept))
        return found
