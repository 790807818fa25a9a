"""Solving over a grid of one or two parameters, with the points shared among the ranks."""

import itertools
import math
import re
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import numpy as np

from fem_territory.domain.state import State
from fem_territory.files.folder import ResultsFolder, plain
from fem_territory.output import store
from fem_territory.output.habitat_file import write_habitat
from fem_territory.output.isolines import draw_sweep
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.checks import number, within
from fem_territory.runtime.errors import InputError, SolverError
from fem_territory.runtime.libraries import needing_libraries
from fem_territory.runtime.parallel import Comm, from_root, on_root, rest
from fem_territory.scenario.base import each
from fem_territory.scenario.whole import identity, refuse_seasons
from fem_territory.solvers.stepping.tails import cut_for
from fem_territory.tasks.events import check_places, with_newcomers
from fem_territory.tasks.job import WITHOUT_EVENTS, Job, Source
from fem_territory.tasks.sweep_point import (
    MEASURES,
    RUN_MEASURES,
    STEADY_MEASURES,
    PointSolver,
    Row,
    keeps_state,
    rebuilds,
)

type Point = tuple[float, ...]

MOST_POINTS = 100_000
_CHAIN = 8  # Points that follow each other. Fixed, so that no result depends on the ranks.
_UNCHECKED = (
    "The stored state was followed from the point before, and may lie on another branch than the "
    "start leads to. Sweep again with --overwrite to check it."
)


@dataclass(frozen=True, eq=False)
class Sweep:
    """The points of a sweep, on every rank.

    Attributes:
        summary: what ``summary.json`` holds.
        grid: the values of each parameter.
        table: each column of ``sweep.csv``, in the shape of the grid. A number that a point
            lacks is NaN.
    """

    summary: dict[str, Any]
    grid: dict[str, Floats]
    table: dict[str, np.ndarray]


@needing_libraries()
def sweep(
    scenario: Source,
    grid: Mapping[str, Sequence[float] | Floats],
    *,
    solve: Literal["steady", "run"] = "steady",
    out: str | Path | None = None,
    overwrite: bool = False,
    resume: bool = False,
    quiet: bool = False,
    comm: Comm | None = None,
) -> Sweep:
    """Solve a scenario at every point of a grid. Call it on every rank.

    Args:
        grid: values for one or two dotted keys, as ``{"packs.aggression": [5, 10, 35]}``.
        solve: "steady" finds the state of `steady_state`, its stability, and whether it is on the
            branch of the point before along the last key. "run" evolves the scenario's start to
            ``time.end``.
        resume: keep the points in ``out``, and solve the others. The grid may have grown.

    The other arguments are those of `evolve`. A point that fails is recorded as such.

    Raises:
        SolverError: if every point fails.
    """
    job = Job(
        "sweep", scenario, out=out, overwrite=overwrite, resume=resume, quiet=quiet, comm=comm
    )
    if solve not in ("steady", "run"):
        raise InputError(f'solve: is {solve!r}; give "steady" or "run"')
    if solve == "run":
        job.time_settings()
    checked = _checked(job, grid)
    if solve == "steady":  # A number of the grid may stand in for the formula that has t.
        first = job.scenario.replace({key: float(values[0]) for key, values in checked.items()})
        refuse_seasons(first, "a sweep without --solve run")
        if varied := [key for key in checked if key.startswith("events")]:
            raise InputError(f"{varied[0]}: changes no steady state; add --solve run")
        job.note([WITHOUT_EVENTS] if job.scenario.events else [])
    with job:
        return _Sweeper(job, checked, solve, resume).finish()


def _checked(job: Job, grid: Mapping[str, Any]) -> dict[str, Floats]:
    if not isinstance(grid, Mapping) or len(grid) not in (1, 2):
        raise InputError("a sweep takes one or two parameters, each with its values")
    checked = {}
    for key, values in grid.items():
        if key in job.scenario.constants:
            raise InputError(f"{key}: needs its table; write constants.{key}")
        values = list(values) if isinstance(values, range) else values
        checked[key] = np.array(within(key, lambda items: each(number, items), values))
        if not (abs(np.sign(np.diff(checked[key])).sum()) == len(values) - 1):
            raise InputError(f"{key}: its values turn back or repeat; let them rise or fall")
    if (count := math.prod(map(len, checked.values()))) > MOST_POINTS:
        raise InputError(f"the grid has {count:,} points; give at most {MOST_POINTS:,}")
    for key, values in checked.items():
        for value in values.tolist():
            job.scenario.replace({key: value})
    return checked


class _Sweeper:
    """In each round every rank solves one point, and rank 0 then stores them."""

    def __init__(self, job: Job, grid: dict[str, Floats], solve: str, resume: bool) -> None:
        self._job, self._grid, self._solve = job, grid, solve
        self._points = list(itertools.product(*(values.tolist() for values in grid.values())))
        self._rows = from_root(job.comm, self._read_checkpoint) if resume else {}
        self._identity = on_root(job.comm, lambda: identity(job.scenario))
        self._solver = PointSolver(job.scenario, steady=solve == "steady")
        problem = self._solver.problem
        start = problem.start(cut_for(1.0))  # A bad start is the scenario's fault, not one point's.
        if solve == "run":
            with_newcomers(problem, start, cut_for(1.0))
            check_places(problem)
        self._size = {"area": problem.area, "nodes": problem.space.global_size}
        self._keeps_states = job.path is not None and not any(map(rebuilds, grid))
        self._warm = solve == "steady" and keeps_state(job.scenario, list(grid)[-1])
        own = STEADY_MEASURES if solve == "steady" else ()
        self._columns = ("status", *MEASURES, *own, "start", "file", "message")
        self._columns += ("branch",) if solve == "steady" else RUN_MEASURES
        self._usual_notes = list(problem.notes)
        for row in self._rows.values():
            if "notes" not in row:
                self._upgrade(row)
        job.open()
        job.catch_signals()
        job.note(problem.space.whole.mesh.notes)
        self._save()
        job.write(lambda folder: store.write_nodes(folder, problem.space.whole))
        job.write(lambda folder: write_habitat(folder, problem))

    def _read_checkpoint(self) -> dict[Point, Row]:
        job = self._job
        if (stored := job.read_checkpoint("sweep")) is None:
            return {}
        job.check_unchanged(stored["identity"], "output.", "units.")
        rows = dict(zip(map(tuple, stored["points"]), stored["rows"], strict=True))
        alike = (stored["parameters"], stored["solve"]) == (list(self._grid), self._solve)
        if not alike or not rows.keys() <= set(self._points):
            raise InputError(
                f"{job.path} holds a sweep of {stored['solve']} over another grid of "
                f"{' and '.join(stored['parameters'])}; keep all of its values to resume"
            )
        return rows

    def _upgrade(self, row: Row) -> None:
        """Complete a row from a checkpoint that kept no notes, and did not check the neighbour."""
        row["notes"] = []
        if row["status"] == "done":
            own = [row["message"]] if row["message"] else []
            if row["start"] == "neighbour":
                own.append(_UNCHECKED)
                row |= {"branch": "other", "message": " ".join(own)}
            row["notes"] = [*self._usual_notes, *own]

    def _save(self) -> None:
        def write(folder: ResultsFolder) -> None:
            head = {"command": "sweep", "identity": self._identity, "solve": self._solve}
            done = {"points": list(self._rows), "rows": list(self._rows.values())}
            store.write_archive(
                folder, store.CHECKPOINT, {**head, **done, "parameters": [*self._grid]}
            )
            solved = ((point, self._rows[point]) for point in self._points if point in self._rows)
            rows = ([*point, *map(row.get, self._columns)] for point, row in solved)
            folder.write_csv("sweep.csv", [*self._grid, *self._columns], rows)

        began = time.monotonic()
        self._job.write(write)
        # A long table of quick points must not spend its time being written.
        self._next_save = began + 10 * (time.monotonic() - began)

    def _plan(self) -> list[list[tuple[Point, Point | None]]]:
        """For each rank, its points in order, each with the point that it starts from."""
        length = len(list(self._grid.values())[-1])
        chains: list[list[tuple[Point, Point | None]]] = []
        for index, point in enumerate(self._points):
            first = not self._warm or index % length % _CHAIN == 0
            chains += [[]] * first
            if point not in self._rows:
                chains[-1].append((point, None if first else self._points[index - 1]))
        plan: list[list[tuple[Point, Point | None]]] = [[] for _ in range(self._job.comm.size)]
        for chain in sorted(chains, key=len, reverse=True):
            min(plan, key=len).extend(chain)
        return plan

    def _stored(self, point: Point | None) -> Floats | None:
        """The state that an earlier sweep left at a point."""
        name = self._rows.get(point or (), {}).get("file")
        path = self._job.path
        return store.read_archive(path / name)["densities"] if path and name else None

    def _keep(self, found: list[tuple[Point, Row, State | None, float] | None]) -> None:
        for point, row, state, scale in filter(None, found):
            if state is not None and self._job.folder is not None:
                row["file"] = f"states/state_{len(self._rows)}.npz"
                store.write_state(self._job.folder, row["file"], state, scale)
            self._rows[point] = plain(row)

    def _solve_all(self) -> None:
        job, plan, last = self._job, self._plan(), dict[Point | None, Any]()
        with job.progress(len(self._points), "points", len(self._rows), unit="point") as bar:
            for tasks in itertools.zip_longest(*plan):
                mine = None
                if task := tasks[job.comm.rank]:
                    point, before = task
                    near = last[before] if before in last else self._stored(before)
                    warm = None if before is None or near is None else (before[-1], near)
                    row, state = self._solver.solve(dict(zip(self._grid, point, strict=True)), warm)
                    last = {} if state is None else {point: state.given}
                    kept = state if self._keeps_states else None
                    mine = point, row, kept, self._solver.problem.space.scale
                rest(job.comm)
                found = job.comm.gather(mine) or []
                on_root(job.comm, lambda found=found: self._keep(found))  # type: ignore[misc]
                bar.update(sum(map(bool, tasks)))
                caught, due = job.poll(time.monotonic() > self._next_save)
                if caught or due:
                    self._save()
                if caught:
                    raise job.interrupted(caught, f"after {len(self._rows)} points")

    def _gathered_notes(self, rows: list[Row]) -> Iterator[str]:
        """Each kind of note once, in the words of the first point that has it."""
        kinds: dict[str, dict[Point, str]] = {}
        for point, row in zip(self._points, rows, strict=True):
            for note in row["notes"]:
                # Notes of one kind differ only in their figures, or in the packs that they list.
                kind = re.sub(r"(?<![\w.])-?\d[\d.,]*(e[-+]?\d+)?|(?<=died out).*", "", note)
                if point in kinds.get(kind, ()):
                    kind = note
                kinds.setdefault(kind, {})[point] = note
        for found in kinds.values():
            point, note = next(iter(found.items()))
            if list(found.values()) == [note] * len(rows):
                yield note
            else:
                at = " and ".join(f"{k} = {v:.6g}" for k, v in zip(self._grid, point, strict=True))
                more = f", and in like words at {len(found) - 1} more of the {len(rows)} points"
                yield f"At {at}{more * (len(found) > 1)}: {note}"

    def finish(self) -> Sweep:
        job = self._job
        self._solve_all()
        self._save()
        job.release_signals()
        rows = from_root(job.comm, lambda: [self._rows[point] for point in self._points])
        failed = [row["message"] for row in rows if row["status"] == "failed"]
        if len(failed) == len(rows):
            raise SolverError(f"every point of the sweep failed, the first because {failed[0]}")
        if failed:
            job.note([f"{len(failed)} of {len(rows)} points failed; sweep.csv gives the causes."])
        job.note(self._gathered_notes(rows))
        shape = [len(values) for values in self._grid.values()]
        table = {
            key: _column([row.get(key) for row in rows]).reshape(shape) for key in self._columns
        }

        def draw(folder: ResultsFolder) -> None:
            with folder.writing("sweep.png") as path:
                draw_sweep(self._grid, table, path)

        job.write(draw)
        results = {**self._size, "solve": self._solve, "grid": self._grid, "points": len(rows)}
        return Sweep(job.conclude({**results, "failed_points": len(failed)}), self._grid, table)


def _column(values: list[Any]) -> np.ndarray:
    if any(isinstance(value, str) for value in values):
        return np.array([value or "" for value in values])
    return np.array(values, dtype=float)
