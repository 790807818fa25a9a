"""Independent runs of a game, with standard errors."""

import dataclasses
import json
import math
import threading
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from fem_territory.files.folder import FORMAT, check_format
from fem_territory.light import _checks as check
from fem_territory.light.lattice.game import MOST_RUNS, MOST_STEPS, Game
from fem_territory.light.lattice.lattice import EXTINCTIONS, Extinction, Lattice
from fem_territory.light.lattice.workers import Advance, share, worker_count
from fem_territory.runtime.errors import InputError, StorageError

_OPENING = b'{"format": '


@dataclass(frozen=True)
class Estimate:
    """The mean of ``count`` values and its standard error, NaN where there are too few.

    ``censored`` runs gave no value and are not in the mean. For an extinction time they stopped
    before it, so that the mean is then too low.
    """

    mean: float
    error: float
    count: int
    censored: int


@dataclass(frozen=True)
class Run:
    """What one run measured. ``Lattice(game, seed=seed).advance(time)`` plays it again."""

    seed: int
    time: int
    extinction_times: Mapping[Extinction, int | None]
    interface_width: float | None
    densities: tuple[float, ...]


@dataclass(frozen=True)
class Ensemble:
    """The runs of one game."""

    game: Game
    runs: tuple[Run, ...]

    def extinction_time(self, kind: Extinction) -> Estimate:
        """Over the runs that reached this extinction: see `Lattice.extinction_times`."""
        check.choice("kind", kind, EXTINCTIONS)
        return _estimate([run.extinction_times[kind] for run in self.runs])

    def interface_width(self) -> Estimate:
        return _estimate([run.interface_width for run in self.runs])

    def empty_share(self) -> Estimate:
        return _estimate([run.densities[0] for run in self.runs])


def _estimate(values: Sequence[float | None]) -> Estimate:
    known = np.array([value for value in values if value is not None], float)
    count = len(known)
    mean = float(known.mean()) if count else math.nan
    error = float(known.std(ddof=1)) / math.sqrt(count) if count > 1 else math.nan
    return Estimate(mean, error, count, len(values) - count)


def ensembles(
    games: Iterable[Game],
    *,
    runs: int,
    steps: int,
    until: Extinction | None = None,
    measure_at: int | None = None,
    width: Mapping[str, Any] | None = None,
    seed: int = 0,
    workers: int | None = None,
    progress: bool = False,
    journal: str | Path | None = None,
) -> list[Ensemble]:
    """Play each game ``runs`` times for ``steps`` steps, or ``until`` an extinction.

    Densities and the interface width, with the options ``width``, are measured at step
    ``measure_at``. No run stops before that. By default it is the last step, or with ``until``
    the step at which each run stops.

    The seed of run i depends on ``seed`` and i alone, so neither the ``workers`` (by default
    one a core) nor the other games change a result. Finished runs are appended to the file
    ``journal``, and those already in it are not played again.
    """
    games = list(games) if isinstance(games, Iterable) else []
    if not games or not all(isinstance(game, Game) for game in games):
        raise InputError("games is not a list of games; give [Game(...), ...]")
    runs = check.integer("runs", runs, at_least=1, at_most=MOST_RUNS)
    steps = check.integer("steps", steps, at_least=0, at_most=MOST_STEPS)
    seed = check.integer("seed", seed, at_least=0)
    workers = worker_count(workers)
    if measure_at is not None:
        measure_at = check.integer("measure_at", measure_at, at_least=0, at_most=steps)
    options = dict(width or {})
    for name in options:
        check.choice("an option in width", name, ("margin", "empty_columns", "direction"))
    smallest = Lattice(min(games, key=lambda game: game.size))
    smallest.advance(0, until=until).interface_width(**options)

    seeds = [
        int(np.random.SeedSequence(seed, spawn_key=(run,)).generate_state(1, np.uint64)[0] >> 11)
        for run in range(runs)
    ]
    book = _Journal(journal, [steps, until, measure_at, options])

    def play(job: tuple[Game, int], advance: Advance) -> None:
        lattice = Lattice(job[0], seed=job[1])
        if measure_at is None:
            advance(lattice, steps, until)
        else:
            advance(lattice, measure_at, None)
        found, densities = lattice.interface_width(**options), tuple(lattice.densities().tolist())
        if measure_at is not None:
            advance(lattice, steps - measure_at, until)
        known = None if math.isnan(found) else found
        book.add(job[0], Run(job[1], lattice.time, lattice.extinction_times, known, densities))

    jobs = dict.fromkeys((game, seed) for seed in seeds for game in games)
    waiting = [job for job in jobs if book.key(*job) not in book.runs]
    share(play, waiting, steps=steps, workers=workers, progress=progress)
    return [Ensemble(game, tuple(book.runs[book.key(game, s)] for s in seeds)) for game in games]


class _Journal:
    """Finished runs, one JSON line each, under a key of everything that decides the result."""

    def __init__(self, path: str | Path | None, request: list[Any]) -> None:
        self.runs: dict[str, Run] = {}
        self._path = None if path is None else Path(path)
        self._request = request
        self._lock = threading.Lock()
        if self._path is not None:
            self._read(self._path)

    def key(self, game: Game, seed: int) -> str:
        whole = [dataclasses.asdict(game), seed, *self._request]
        return json.dumps(whole, sort_keys=True, default=int)

    def _read(self, path: Path) -> None:
        try:
            with path.open("a+b") as file:
                file.seek(0)
                *lines, torn = file.read().split(b"\n")
                # A power cut can leave zeros in place of what was written last.
                if not _OPENING.startswith(torn.rstrip(b"\0")[: len(_OPENING)]):
                    raise ValueError
                for line in lines:
                    entry = json.loads(line)
                    check_format(entry["format"], path)
                    run = entry["run"] | {"densities": tuple(entry["run"]["densities"])}
                    self.runs[json.dumps(entry["key"], sort_keys=True)] = Run(**run)
                # A crash can cut the last line short. That run is played again.
                file.truncate(file.tell() - len(torn))
        except OSError as error:
            raise InputError(
                f"cannot use journal {path} ({error.strerror}); choose another"
            ) from None
        except InputError:
            raise
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{path} is damaged or is not a journal; move it away to start again"
            ) from None

    def add(self, game: Game, run: Run) -> None:
        key = self.key(game, run.seed)
        entry = {"format": FORMAT, "key": json.loads(key), "run": dataclasses.asdict(run)}
        with self._lock:
            self.runs[key] = run
            if self._path is None:
                return
            try:
                with self._path.open("ab") as file:
                    file.write(json.dumps(entry).encode() + b"\n")
            except OSError as error:
                raise StorageError(
                    f"cannot write {self._path} ({error.strerror}); earlier runs are intact, "
                    "so make room and resume"
                ) from None
