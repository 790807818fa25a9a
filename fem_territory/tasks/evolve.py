"""Evolving a scenario in time, with frames, checkpoints and resumption."""

import contextlib
import itertools
import time
from collections.abc import Iterator
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from fem_territory.domain.lineage import Lineage
from fem_territory.domain.mesh import Mesh
from fem_territory.domain.state import State
from fem_territory.fem.problem import Problem
from fem_territory.files.folder import ResultsFolder
from fem_territory.output import paraview, store
from fem_territory.output.habitat_file import write_habitat
from fem_territory.output.offscreen import start_renderer
from fem_territory.output.totals import TotalsTable
from fem_territory.runtime.errors import InputError, SolverError
from fem_territory.runtime.libraries import needing_libraries
from fem_territory.runtime.parallel import Comm, on_root
from fem_territory.scenario import Time
from fem_territory.scenario.whole import identity, refuse_seasons
from fem_territory.solvers.stepping.global_error import Audit
from fem_territory.solvers.stepping.stepper import Clock
from fem_territory.solvers.stepping.tails import Gain
from fem_territory.tasks.course import Attempt, Course, Saved
from fem_territory.tasks.describe import conclude, note_taxis
from fem_territory.tasks.job import Job, Source
from fem_territory.tasks.solution import Solution
from fem_territory.tasks.start import Start, first_state, origin, start_at

_BAR = "{desc} {n:.4g} of {total:.4g} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"
_MOST_SWITCHES = 6  # Of path, to tell of. Each event may bring two.
_TOO_ROUGH = "The error is too large for time.tolerance; repeating with shorter steps."
_UNSHARED = "A pack's far tail may come to matter; repeating with one field a pack."


@dataclass
class _Record:
    """The times of the frames written, and of those that a repeat has yet to write again."""

    frames: list[float] = field(default_factory=list)
    due: list[float] = field(default_factory=list)
    seconds: float = 0.0


class Observer(Protocol):
    """Follows a run, and may end it early. Such a run makes no estimate of its error.

    Attributes:
        until: the next time at which a step must end.
        done: whether it has seen enough.
    """

    until: float
    done: bool

    def begin(self, course: Course, checkpoint: dict[str, Any] | None) -> None:
        """Start afresh, or from what it `kept`."""

    def look(self) -> None:
        """Called after every step."""

    def kept(self) -> dict[str, Any]:
        """Its own keys of the checkpoint."""


@needing_libraries()
def evolve(
    scenario: Source,
    *,
    start: Start = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    resume: bool = False,
    quiet: bool = False,
    comm: Comm | None = None,
) -> Solution:
    """Evolve prey and packs from their start to ``time.end``. Call it on every rank.

    Args:
        scenario: a `Scenario`, or the name of its TOML file.
        start: a `Solution`, results folder or state file, in place of the scenario's start. It
            may lie on another mesh of the same region. The clock starts at 0.
        out: a folder for the ParaView series, tables, picture and checkpoints. None stores nothing.
        overwrite: replace earlier results in ``out``.
        resume: carry on from the checkpoint in ``out``; ``[time]`` and ``[output]`` may change.
        quiet: show no progress or notes.
        comm: the ranks that share the work, by default all.

    Raises:
        InputError: if the input cannot be used. No earlier result is touched.
        SolverError: on blow-up, or if the time step collapses.
        Interrupted: on SIGINT, SIGTERM or SIGHUP, after writing a checkpoint.
    """
    with Job(
        "run", scenario, out=out, overwrite=overwrite, resume=resume, quiet=quiet, comm=comm
    ) as job:
        settings = job.time_settings()
        if settings.until_steady:
            refuse_seasons(job.scenario, "time.until_steady")
        if out is not None and job.scenario.domain.interval is None:
            on_root(job.comm, start_renderer)
        return Run(job, settings, resume, start=start).finish()


def _may_be(start: Start, began: dict[str, Any], folder: Path) -> bool:
    """Whether a run began with this start. That may since be gone, or overwritten by the run."""
    path = Path(start).resolve() if isinstance(start, str | Path) else None
    if path and (not path.exists() or path.is_relative_to(folder.resolve())):
        return "from" in began
    return bool(origin(start)["digest"] == began.get("digest"))


class Run:
    """A course with its folder. A ``mesh`` that is given spares meshing the region again."""

    def __init__(
        self,
        job: Job,
        settings: Time,
        resume: bool,
        mesh: Mesh | None = None,
        observer: Observer | None = None,
        start: Start = None,
    ) -> None:
        self._job, self._settings, self._saved = job, settings, time.monotonic()
        self._observer = observer
        stored = (on_root(job.comm, lambda: self._read_checkpoint(start)) if resume else None) or {}
        self._problem = problem = Problem(
            job.scenario, job.comm, stored.get("mesh", mesh), share=True, evolving=True
        )
        progress, record = job.comm.bcast(stored.get("progress", (None, _Record())))
        self._record: _Record = record
        self._table = TotalsTable()
        first: State | None = stored.get("first")
        if progress is None and start is not None:
            first = first_state(problem, start)
        opening = partial(start_at, problem, first) if job.comm.bcast(bool(first)) else None
        if progress is None:
            saved = Course.fresh(problem, settings, opening=opening)
        else:
            attempt, clock, audit, reckoned, lineage, founders = progress
            if founders:
                problem.regroup(founders)
            problem.restore(stored.get("labels"))
            y, shadow = (problem.scatter(stored.pop(key, None)) for key in ("densities", "shadow"))
            gain = Gain(problem.space.scatter(stored.get("gain")), reckoned)
            saved = Saved(attempt, clock, audit, y, shadow, gain, lineage)
            job.note(stored.get("notes", ()))
            problem.facts |= stored.get("facts", {})
        with self._timed():
            self._course = Course(problem, settings, saved, opening)
        self._observe(stored or None)
        self._identity = on_root(job.comm, lambda: identity(job.scenario))

        job.open()
        job.catch_signals()
        job.note(problem.notes)
        job.say(
            f"{problem.space.global_size:,} nodes, {len(problem.names)} packs, "
            f"{job.comm.size} rank{'s' * (job.comm.size > 1)}; "
            f"{self._path()}"
        )
        if progress is None:
            job.write(partial(self._write_start, first))
            self._save(frame=True)
        else:
            # A kill may have left a frame that is later than the checkpoint.
            job.write(lambda folder: paraview.write_series(folder, self._record.frames))
        job.write(lambda folder: write_habitat(folder, problem))

    def _write_start(self, first: State | None, folder: ResultsFolder) -> None:
        store.write_nodes(folder, self._problem.space.whole)
        if first:
            store.write_state(folder, store.START, first, self._problem.space.scale)

    def _observe(self, checkpoint: dict[str, Any] | None) -> None:
        if self._observer:
            self._course.shadow.audit.given_up = True
            self._observer.begin(self._course, checkpoint)

    @contextlib.contextmanager
    def _timed(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._record.seconds += time.perf_counter() - began

    def _path(self) -> str:
        stepper = self._course.stepper
        if self._settings.method != "auto":
            reason = "as asked"
        elif self._problem.space.degree > 1:
            reason = "which P2 elements need"
        elif not self._problem.equations.can_be_explicit:
            reason = "which taxis, or diffusion that changes with t, needs"
        elif stepper.break_even == np.inf:
            reason = "as factors would take too much memory"
        else:
            side = "above" if stepper.clock.implicit else "below"
            reason = f"the cheaper {side} about {stepper.break_even:.0f} explicit stages a step"
        return f"{stepper.method.name} stepping, {reason}"

    def _read_checkpoint(self, start: Start) -> dict[str, Any] | None:
        job = self._job
        assert job.folder is not None
        early = store.MESH, store.START, paraview.frame_name(0), paraview.SERIES
        stored, kept = job.read_checkpoint("run", *early), job.folder.path / store.START
        if stored is None:
            if start is None and kept.exists():
                raise InputError(f"--from: {job.path} has no checkpoint yet; give its start again")
            job.say(f"There is no checkpoint in {job.path} yet, so the run starts at t = 0.")
            return None
        job.check_unchanged(stored["identity"], "time.", "output.", "units.")
        began = stored.get("facts", {}).get("start", {})
        if start is not None and not _may_be(start, began, job.folder.path):
            raise InputError(
                f"--from: the run in {job.path} had another start; leave it out to resume, or "
                "start anew in another --out"
            )
        if stored["time"] > self._settings.end:
            raise InputError(
                f"time.end: is {self._settings.end:g}, but the run in {job.path} has reached "
                f"{stored['time']:g}; give a later end"
            )
        nodes = store.read_nodes(job.folder.path)
        state = store.state_from(stored, nodes, job.folder.path / store.CHECKPOINT)
        if "from" in began:  # A repeat goes back to it.
            stored["first"] = store.state_from(store.read_archive(kept), nodes, kept)
        if "shadow" not in stored:  # The first release made no estimate of the error.
            stored |= {"shadow": stored["densities"], "audit": {"time": stored["time"]}, "due": []}
            stored |= {"attempt": {"unchecked": stored["time"]}, "lost": np.inf, "stages": 0}
        clock = Clock(**{key: stored[key] for key in Clock.__dataclass_fields__})
        if stored["shadow"] is None:
            stored["shadow"] = stored["densities"]
        attempt = Attempt(stored["times"].tolist(), list(stored["totals"]), **stored["attempt"])
        attempt.extended |= any(
            stored["identity"].get(f"time.{key}") != getattr(self._settings, key)
            for key in ("end", "tolerance")
        )
        audit = Audit(**{**stored["audit"], "highest": stored["totals"].max(axis=0)})
        record = _Record(stored["frames"], stored["due"], stored["seconds"])
        lineage = Lineage.read(stored["lineage"]) if stored.get("lineage") else None
        founders = state.founders and dict(zip(state.names, state.founders, strict=True))
        founders = lineage.founders if lineage else founders
        progress = attempt, clock, audit, stored.get("gain_time", 0.0), lineage, founders
        stored |= {"mesh": nodes.mesh, "progress": (progress, record)}
        stored.setdefault("gain", np.zeros(len(nodes)))
        return stored

    def _save(self, *, frame: bool) -> None:
        """Write a checkpoint, after the frame that it counts."""
        job, record, course = self._job, self._record, self._course
        clock = course.stepper.clock
        if frame:
            record.frames.append(clock.time)
            if self._problem.equations.coefficients.taxis:
                now = course.state()
                on_root(job.comm, lambda: note_taxis(job, self._problem, now))
        if job.path is None:
            return
        state, shadow = course.state(), None
        if not course.shadow.audit.given_up:
            shadow = self._problem.gather(course.shadow.densities)
        shared: dict[str, Any] = {}
        if self._problem.shares:
            gain = course.tails.gain
            shared = {"gain": self._problem.space.gather(gain.logs), "gain_time": gain.time}

        def write(folder: ResultsFolder) -> None:
            assert state is not None
            if frame:
                name = paraview.frame_name(len(record.frames) - 1)
                asked = job.scenario.output.pack_fields
                fields = paraview.state_fields(state, bool(asked) if course.lineage else asked)
                paraview.write_grid(folder, name, state.nodes, fields)
                paraview.write_series(folder, record.frames)
            attempt, (times, totals) = dict(vars(course.attempt)), course.series()
            del attempt["times"], attempt["totals"]
            store.write_state(
                folder,
                store.CHECKPOINT,
                state,
                self._problem.space.scale,
                **asdict(clock),
                command=job.command,
                identity=self._identity,
                times=times,
                totals=totals,
                attempt=attempt,
                shadow=shadow,
                labels=self._problem.labels,
                lineage=course.lineage and course.lineage.rows,
                **shared,
                **(self._observer.kept() if self._observer else {}),
                audit=asdict(course.shadow.audit),
                **asdict(record),
                notes=job.notes,
                facts=self._problem.facts,
            )
            self._table.write(folder, state.names, times, totals, course.lineage)

        job.write(write)
        self._saved = time.monotonic()

    def _step_to_end(self) -> None:
        job, end, record, course = self._job, self._settings.end, self._record, self._course
        clock, output = course.stepper.clock, job.scenario.output
        due = [target for target in record.due if target < end]
        frames = np.linspace(0, end, output.frames + 1)
        frames[:-1] = [course.events.snapped(frame) for frame in frames[:-1].tolist()]
        frames = np.append(due, frames[frames > max(due, default=0.0)])
        pause = output.checkpoint_seconds if job.path else np.inf
        switches = itertools.count()
        if (observer := self._observer) and observer.done:
            return
        with job.progress(end, "t =", clock.time, bar_format=_BAR) as bar:
            for target in frames[frames > clock.time].tolist():
                while clock.time < target:
                    implicit, before = clock.implicit, clock.time
                    with self._timed():
                        course.advance(min(target, observer.until) if observer else target)
                        if observer and not course.tails.failed:
                            observer.look()
                    if course.tails.failed:
                        return
                    if clock.implicit != implicit and next(switches) < _MOST_SWITCHES:
                        job.say(f"From t = {before:.4g}: {self._path()}")
                    bar.n = clock.time
                    bar.update(0)
                    caught, late = job.poll(time.monotonic() > self._saved + pause)
                    over = course.steady or bool(observer and observer.done)
                    if (frame := over or clock.time == target) or caught or late:
                        self._save(frame=frame)
                    if caught:
                        raise job.interrupted(caught, f"at t = {clock.time:.6g}")
                    if over:
                        return

    def _repeat(self) -> bool:
        """Start again if the error asks for it. The frames keep their times."""
        record, course = self._record, self._course
        steady, cause = course.steady, _UNSHARED if course.tails.failed else _TOO_ROUGH
        steady &= not course.tails.failed  # Then its last frame was not written.
        with self._timed():
            if not course.repeat():
                return False
        self._job.say(cause)
        self._observe(None)
        done = record.frames[: -1 if steady else None]
        record.due, record.frames = sorted({*done, *record.due}), []
        self._save(frame=True)
        return True

    def finish(self) -> Solution:
        job, course, record = self._job, self._course, self._record
        try:
            self._step_to_end()
            while self._repeat():
                self._step_to_end()
        except SolverError:
            self._save(frame=False)  # The last good step, to look into the cause.
            raise
        job.release_signals()
        if course.attempt.repeats:
            job.write(lambda folder: paraview.remove_frames(folder, len(record.frames)))
        found, notes = course.conclusion()
        job.note(notes)
        clock = course.stepper.clock
        results = {
            "time": clock.time,
            "solve_seconds": record.seconds,
            "method": course.stepper.method.name,
            "steps": clock.steps,
            "implicit_steps": clock.implicit_steps,
            "rejected_steps": clock.rejected,
            **found,
        }
        if self._settings.until_steady:  # So that the summary's scenario repeats the run.
            job.scenario = job.scenario.replace({"time.steady_rate": course.steady_rate})
        return conclude(job, self._problem, course.stepper.densities, results, course)
