"""Following steady states along a parameter, with files for each point and resumption."""

import contextlib
import itertools
import numbers
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from fem_territory.analysis.resolution import resolution_notes
from fem_territory.domain.state import State
from fem_territory.fem.problem import Problem
from fem_territory.files.folder import ResultsFolder
from fem_territory.habitat.drift import drift_notes, posedness_notes
from fem_territory.output import diagram, paraview, store
from fem_territory.output.habitat_file import HABITAT, write_habitat
from fem_territory.runtime.checks import shown
from fem_territory.runtime.errors import InputError, SolverError
from fem_territory.runtime.libraries import needing_libraries
from fem_territory.runtime.parallel import Comm, on_root
from fem_territory.scenario.whole import identity, refuse_seasons
from fem_territory.solvers.continuation.curve import Curve, Point
from fem_territory.solvers.continuation.explorer import Explorer
from fem_territory.solvers.continuation.parameter import Parameter, check_poles
from fem_territory.solvers.continuation.record import Record
from fem_territory.solvers.scales import scales
from fem_territory.solvers.steady.newton import settle
from fem_territory.tasks.branches import (
    Diagram,
    remedy,
    shortfalls,
    state_name,
    summarise,
    tabulate,
)
from fem_territory.tasks.describe import overgrown
from fem_territory.tasks.job import Job, Source
from fem_territory.tasks.start import Start, starting_densities, take_packs

__all__ = ["Diagram", "continue_branch"]

TABLE = "branches.csv"

_REDRAW_SECONDS = 10.0
_MANY_NODES = 5000
_BAR = "{desc}; {n} points in {elapsed}"


@needing_libraries()
def continue_branch(
    scenario: Source,
    parameter: str,
    to: float,
    *,
    start: Start = None,
    depth: int = 1,
    max_branches: int = 8,
    max_points: int = 1000,
    out: str | Path | None = None,
    overwrite: bool = False,
    resume: bool = False,
    quiet: bool = False,
    comm: Comm | None = None,
) -> Diagram:
    """Follow a steady state as one number of the scenario changes. Call it on every rank.

    Args:
        scenario: a `Scenario`, or the name of its TOML file.
        parameter: the dotted key of a rate or a constant, such as ``"packs.aggression"`` or
            ``"constants.allee"``; or ``"size"``.
        to: the other end of the range, which starts at the scenario's own value.
        start: a `Solution`, results folder or state file to settle from, not the scenario's start.
        depth: how often to switch branches in succession; 0 follows the first branch alone.
        max_branches: the most branches to follow, counting the first.
        max_points: the most points on one branch.
        out: a folder for the table, states, picture and checkpoints. None stores nothing.
        overwrite: replace earlier results in ``out``.
        resume: carry on from the checkpoint in ``out``, perhaps further or with higher limits.
        quiet: show no progress or notes.
        comm: the ranks that share the work, by default all.

    Raises:
        InputError: if the input cannot be used. No earlier result is touched.
        SolverError: if there is no state to start from, or the first branch fails. What was
            found is stored. The failure of a later branch is in the summary and its notes.
        Interrupted: on SIGINT, SIGTERM or SIGHUP, after writing a checkpoint.
    """
    limits = {
        "depth": _limit("--depth", depth, 0),
        "branches": _limit("--max-branches", max_branches, 1),
        "points": _limit("--max-points", max_points, 2),
    }
    job = Job(
        "continue", scenario, out=out, overwrite=overwrite, resume=resume, quiet=quiet, comm=comm
    )
    refuse_seasons(job.scenario, "'continue' to follow")
    varied = Parameter(job.scenario, parameter, to)
    with job:
        stored = on_root(job.comm, lambda: _read_checkpoint(job, varied)) if resume else None
        problem = Problem(job.scenario, job.comm, stored["mesh"] if stored else None)
        if founders := job.comm.bcast(stored and stored.get("founders")):
            problem.regroup(
                job.comm.bcast(stored and dict(zip(stored["names"], founders, strict=True)))
            )
        elif not job.comm.bcast(bool(stored)):
            take_packs(problem, start)
        few = scales(problem).rates
        check_poles(few.at_places(few.capacity[:, 0] > 0), varied)
        record = job.comm.bcast(stored and stored["record"]) or Record()
        with contextlib.closing(Curve(problem, varied)) as curve:
            _survey_ends(curve)
            job.note(stored["notes"] if stored else ())
            _warn_of_default_mesh(job, problem)
            return _Continuation(job, Explorer(curve, record, **limits), start).finish()


def _survey_ends(curve: Curve) -> None:
    """Try both ends of the range, as some values prove bad only on the mesh.

    A note on the habitat that holds at one end alone is made to say so.
    """
    problem, varied = curve.problem, curve.parameter

    def notes_at(sigma: float) -> tuple[str, ...]:
        curve.move(sigma)
        return () if problem.habitat is None else problem.habitat.notes

    last, first = notes_at(varied.end), notes_at(0.0)
    problem.notes = [note for note in problem.notes if note in last or note not in first]
    for value, here, there in ((varied.start, first, last), (varied.target, last, first)):
        problem.notes += [
            f"At {varied.key} = {value:g}: {note}" for note in here if note not in there
        ]


def _warn_of_default_mesh(job: Job, problem: Problem) -> None:
    """The default mesh suits one solve, and a diagram takes hundreds."""
    domain, nodes = job.scenario.domain, problem.space.global_size
    size = problem.facts.get("mesh", {}).get("mesh_size")
    if domain.mesh_size is None and size and nodes > _MANY_NODES:
        job.say(
            f"The default mesh has {nodes:,} nodes, so each of perhaps hundreds of points will "
            f"take seconds. For a first look, add --set domain.mesh_size={4 * size:.2g}."
        )


def _limit(flag: str, value: object, least: int) -> int:
    if not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{flag}: must be a whole number from {least} up, not {shown(value)}")
    return int(value)


def _read_checkpoint(job: Job, parameter: Parameter) -> dict[str, Any] | None:
    assert job.folder is not None
    stored = job.read_checkpoint(
        "continuation", store.MESH, HABITAT, state_name(0), paraview.frame_name(0)
    )
    if stored is None:
        job.say(f"There is no checkpoint in {job.path} yet, so this starts from the beginning.")
        return None
    if stored["parameter"] != parameter.key:
        raise InputError(
            f"--parameter: {job.path} varies {stored['parameter']}; give that, or another --out"
        )
    job.check_unchanged(stored["identity"], "time.", "output.", "units.")
    if (parameter.target - stored["to"]) * (stored["to"] - parameter.start) < 0:
        raise InputError(
            f"--to: {job.path} runs from {parameter.start:g} to {stored['to']:g}; "
            "give that target or a further one, or another --out"
        )
    try:
        record = Record.restored(stored["record"])
    except (KeyError, TypeError):
        raise store.damaged(job.folder.path / store.CHECKPOINT) from None
    stored |= {"record": record, "mesh": store.read_nodes(job.folder.path).mesh}
    return stored


class _Continuation:
    def __init__(self, job: Job, explorer: Explorer, start: Start) -> None:
        self._job, self._explorer, self._record = job, explorer, explorer.record
        self._curve, self._problem = explorer.curve, explorer.curve.problem
        self._saved, self._drawn = len(self._record.rows), time.monotonic()
        self._taxis_checks = [posedness_notes, drift_notes]
        problem = self._problem
        if self._saved:
            explorer.points = {row: self._load(row) for row in sorted(self._record.landmarks())}
        else:
            found = settle(problem, starting_densities(problem, start))
            problem.notes += [f"At the first point: {note}" for note in found.notes]
            explorer.begin(found.root)
        self._identity = on_root(job.comm, lambda: identity(job.scenario))
        job.open()
        job.catch_signals()
        job.note(problem.notes)
        self._lasting_notes = list(job.notes)
        if not self._saved:
            job.write(lambda folder: store.write_nodes(folder, problem.space.whole))
            job.write(lambda folder: write_habitat(folder, problem))
        self._save()

    def _load(self, row: int) -> Point:
        job, curve, space = self._job, self._curve, self._problem.space

        def read() -> dict[str, Any]:
            assert job.path is not None
            stored = store.read_archive(path := job.path / state_name(row))
            store.state_from(stored, space.whole, path)
            root = stored["densities"] + stored.get("undershoot", 0.0)
            return {"root": root, "tangent": stored["tangent"], "rise": stored["value_tangent"]}

        stored, value = on_root(job.comm, read) or {}, self._record.rows[row].value
        y, slope = (space.scatter(stored.get(key)) for key in ("root", "tangent"))
        rise = job.comm.bcast(stored.get("rise")) / curve.parameter.slope(value)
        return curve.point(np.append(y, curve.parameter.sigma(value)), np.append(slope, rise))

    def _state(self, row: int) -> State | None:
        point = self._explorer.points[row]
        self._curve.move(point.sigma)
        return self._problem.state(np.maximum(self._curve.fields(point.x), 0.0))

    def _write_point(self, row: int) -> None:
        point, value = self._explorer.points[row], self._record.rows[row].value
        state, parameter = self._state(row), self._curve.parameter
        below = self._problem.space.gather(np.minimum(self._curve.fields(point.x), 0.0))
        more = {
            **({"undershoot": below} if below is not None and below.any() else {}),
            "parameter": parameter.key,
            "value": value,
            "tangent": self._problem.space.gather(self._curve.fields(point.tangent)),
            "value_tangent": point.tangent[-1] * parameter.slope(value),
        }

        def write(folder: ResultsFolder) -> None:
            assert state is not None
            store.write_state(folder, state_name(row), state, self._problem.space.scale, **more)
            fields = paraview.state_fields(state, self._job.scenario.output.pack_fields)
            paraview.write_grid(folder, paraview.frame_name(row), state.nodes, fields)

        self._job.write(write)

    def _check_taxis(self, row: int) -> None:
        """Give each warning at the first point that has cause for it."""
        self._curve.move(self._explorer.points[row].sigma)
        if not self._problem.equations.coefficients.taxis:
            return
        state, habitat, at = self._state(row), self._problem.habitat, self._record.rows[row]
        if state is None or habitat is None:
            return
        where = f"On branch {at.branch}, first at {self._curve.parameter.key} = {at.value:.6g}"
        for check in list(self._taxis_checks):
            for note in check(state.nodes, habitat, state.densities):
                self._taxis_checks.remove(check)
                self._lasting_notes.append(f"{where}: {note}")
        self._job.note(self._lasting_notes)

    def _save(self) -> None:
        """Write the new points, then the checkpoint that counts them, then what lists them."""
        job, record, parameter = self._job, self._record, self._curve.parameter
        for row in range(self._saved, len(record.rows)):
            self._check_taxis(row)
            if job.path is not None:
                self._write_point(row)
        self._saved = len(record.rows)
        if job.path is None:
            return
        content = {
            "command": job.command,
            "identity": self._identity,
            "parameter": parameter.key,
            "to": parameter.target,
            "record": record.stored(),
            "notes": self._lasting_notes,
        }
        self._write_end_of_first_branch(store.CHECKPOINT, content)

        def write(folder: ResultsFolder) -> None:
            table = tabulate(record, self._problem.names)
            lines = list(zip(*table.values(), strict=True))
            folder.write_csv(TABLE, list(table), sorted(lines, key=lambda line: line[1]))
            paraview.write_series(folder, range(len(record.rows)))
            if time.monotonic() > self._drawn + _REDRAW_SECONDS:
                self._draw(folder)

        job.write(write)

    def _write_end_of_first_branch(self, name: str, more: dict[str, Any]) -> None:
        state = self._state(self._record.branches[0].rows[-1])

        def write(folder: ResultsFolder) -> None:
            assert state is not None
            store.write_state(folder, name, state, self._problem.space.scale, **more)

        self._job.write(write)

    def _draw(self, folder: ResultsFolder) -> None:
        table = tabulate(self._record, self._problem.names)
        with folder.writing(diagram.PICTURE) as path:
            diagram.draw_diagram(table, summarise(self._explorer), path)
        self._drawn = time.monotonic()

    def _explore(self) -> None:
        job, record, key = self._job, self._record, self._curve.parameter.key
        with job.progress(0, "starting", len(record.rows), bar_format=_BAR) as bar:
            for _ in self._explorer.explore():
                self._save()
                where = f"at {key} = {record.rows[-1].value:.6g}"
                bar.desc = f"branch {record.rows[-1].branch} {where}"
                bar.update(len(record.rows) - bar.n)
                if caught := job.poll()[0]:
                    job.write(self._draw)
                    raise job.interrupted(caught, where)

    def _coarse_mesh_notes(self) -> list[str]:
        """The first warning that the end of any branch gives."""
        notes: list[str] = []
        for branch in self._record.branches:
            state, habitat = self._state(branch.rows[-1]), self._problem.habitat
            if state is not None and habitat is not None and not notes:
                notes = resolution_notes(state, habitat)
        return notes

    def _overgrown_notes(self) -> Iterator[str]:
        """For the first point of each branch that has cause."""
        rows, key = self._record.rows, self._curve.parameter.key
        for branch in self._record.branches:
            notes = (
                f"On branch {row.branch}, first at {key} = {row.value:.6g}: {note}"
                for row in (rows[index] for index in branch.rows)
                for note in overgrown(self._job.scenario, self._problem.names, np.array(row.totals))
            )
            yield from itertools.islice(notes, 1)

    def finish(self) -> Diagram:
        job, explorer, first = self._job, self._explorer, self._record.branches[0]
        self._explore()
        job.release_signals()
        self._write_end_of_first_branch(store.STATE, {})
        job.write(self._draw)
        job.note([*self._coarse_mesh_notes(), *self._overgrown_notes(), *shortfalls(explorer)])
        summary = job.conclude({**self._problem.facts, **summarise(explorer)})
        if first.ending == "failed":
            raise SolverError(
                f"at {summary['parameter']} = {summary['branches'][0]['last_value']:.6g} the "
                f"first branch {first.reason}; {remedy(job.scenario, summary['parameter'])}"
                + (f" (what was found is in {job.path})" if job.path else "")
            )
        return Diagram(summary, tabulate(self._record, self._problem.names))
