"""Evolving a scenario in time, with frames, checkpoints and resumption."""

import time
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from fem_territory.errors import InputError, SolverError
from fem_territory.fem.problem import Problem
from fem_territory.folder import ResultsFolder
from fem_territory.model import Floats
from fem_territory.output import paraview, store
from fem_territory.output.offscreen import start_renderer
from fem_territory.parallel import Comm, on_root
from fem_territory.scenario import Time
from fem_territory.scenario.whole import identity
from fem_territory.solvers.stepping import Clock, Stepper
from fem_territory.tasks.describe import conclude
from fem_territory.tasks.job import Job, Source
from fem_territory.tasks.solution import Solution

_BAR = "{desc} {n:.4g} of {total:.4g} {percentage:3.0f}%|{bar}| {elapsed} gone, {remaining} left"


@dataclass
class _Record:
    """The run so far: the totals after every step, and the times of the frames."""

    times: list[float] = field(default_factory=list)
    totals: list[Floats] = field(default_factory=list)
    frames: list[float] = field(default_factory=list)
    seconds: float = 0.0


def evolve(
    scenario: Source,
    *,
    out: str | Path | None = None,
    overwrite: bool = False,
    resume: bool = False,
    quiet: bool = False,
    comm: Comm | None = None,
) -> Solution:
    """Evolve prey and packs from their start to ``time.end``. Call it on every rank.

    Args:
        scenario: a `Scenario`, or the name of its TOML file.
        out: a folder for the ParaView series, tables, picture and checkpoints. None stores nothing.
        overwrite: replace earlier results in ``out``.
        resume: carry on from the checkpoint in ``out``; ``[time]`` and ``[output]`` may change.
        quiet: show no progress or notes.
        comm: the ranks that share the work, by default all.

    Raises:
        InputError: if the input cannot be used. No earlier result is touched.
        SolverError: on blow-up, or if the time step collapses.
        Interrupted: on SIGINT or SIGTERM, after writing a checkpoint.
    """
    with Job(
        "run", scenario, out=out, overwrite=overwrite, resume=resume, quiet=quiet, comm=comm
    ) as job:
        settings = job.time_settings()
        if out is not None and job.scenario.domain.interval is None:
            on_root(job.comm, start_renderer)
        return _Run(job, settings, resume).finish()


class _Run:
    def __init__(self, job: Job, settings: Time, resume: bool) -> None:
        self._job, self._settings, self._saved = job, settings, time.monotonic()
        stored = (on_root(job.comm, self._read_checkpoint) if resume else None) or {}
        self._problem = problem = Problem(job.scenario, job.comm, stored.get("mesh"))
        clock, record = job.comm.bcast(stored.get("progress", (None, _Record())))
        self._record: _Record = record
        if clock is None:
            densities = problem.start()
        else:
            densities = problem.scatter(stored.pop("densities", None))
            job.note(stored.get("notes", ()))
            problem.facts |= stored.get("facts", {})
        began = time.perf_counter()
        self._stepper = Stepper(
            problem, densities, tolerance=settings.tolerance, method=settings.method, clock=clock
        )
        self._record.seconds += time.perf_counter() - began
        self._identity = on_root(job.comm, lambda: identity(job.scenario))

        job.open()
        job.catch_signals()
        job.note(problem.notes)
        job.say(
            f"{problem.space.global_size:,} nodes, {len(problem.names)} packs, "
            f"{job.comm.size} rank{'s' * (job.comm.size > 1)}; "
            f"{self._path()}"
        )
        if clock is None:
            job.write(lambda folder: store.write_nodes(folder, problem.space.whole))
            self._record.times.append(0.0)
            self._record.totals.append(self._stepper.totals)
            self._save(frame=True)
        else:
            # A kill may have left a frame that is later than the checkpoint.
            job.write(lambda folder: paraview.write_series(folder, self._record.frames))

    def _path(self) -> str:
        stepper = self._stepper
        if self._settings.method != "auto":
            reason = "as asked"
        elif self._problem.space.degree > 1:
            reason = "which P2 elements need"
        elif stepper.break_even == np.inf:
            reason = "as factors would take too much memory"
        else:
            side = "above" if stepper.clock.implicit else "below"
            reason = f"the cheaper {side} about {stepper.break_even:.0f} explicit stages a step"
        return f"{stepper.method.name} stepping, {reason}"

    def _read_checkpoint(self) -> dict[str, Any] | None:
        job = self._job
        assert job.folder is not None
        stored = job.read_checkpoint("run", store.MESH, paraview.frame_name(0), paraview.SERIES)
        if stored is None:
            job.say(f"There is no checkpoint in {job.path} yet, so the run starts at t = 0.")
            return None
        job.check_unchanged(stored["identity"], "time.", "output.", "units.")
        if stored["time"] > self._settings.end:
            raise InputError(
                f"time.end: is {self._settings.end:g}, but the run in {job.path} has reached "
                f"{stored['time']:g}; give a later end"
            )
        nodes = store.read_nodes(job.folder.path)
        store.state_from(stored, nodes, job.folder.path / store.CHECKPOINT)
        clock = Clock(**{key: stored[key] for key in Clock.__dataclass_fields__})
        lists = stored["times"].tolist(), list(stored["totals"]), stored["frames"]
        stored |= {"mesh": nodes.mesh, "progress": (clock, _Record(*lists, stored["seconds"]))}
        return stored

    def _save(self, *, frame: bool) -> None:
        """Write a checkpoint, after the frame that it counts."""
        job, record, clock = self._job, self._record, self._stepper.clock
        if frame:
            record.frames.append(clock.time)
        if job.path is None:
            return
        state = self._problem.state(self._stepper.densities, clock.time)

        def write(folder: ResultsFolder) -> None:
            assert state is not None
            if frame:
                name = paraview.frame_name(len(record.frames) - 1)
                paraview.write_grid(folder, name, state.nodes, paraview.state_fields(state))
                paraview.write_series(folder, record.frames)
            totals = np.array(record.totals)
            store.write_state(
                *(folder, store.CHECKPOINT, state, self._problem.space.scale),
                **asdict(clock),
                command=job.command,
                identity=self._identity,
                times=np.array(record.times),
                totals=totals,
                frames=record.frames,
                seconds=record.seconds,
                notes=job.notes,
                facts=self._problem.facts,
            )
            header = ["time", "prey", *paraview.pack_labels(state.names), "predators"]
            table = np.column_stack([record.times, totals, totals[:, 1:].sum(axis=1)])
            folder.write_csv("totals.csv", header, table.tolist())

        job.write(write)
        self._saved = time.monotonic()

    def _step_to_end(self) -> bool:
        """Whether the run stopped because it was steady."""
        job, settings, record, stepper = self._job, self._settings, self._record, self._stepper
        clock, output = stepper.clock, job.scenario.output
        frames = np.linspace(0, settings.end, output.frames + 1)
        pause = output.checkpoint_seconds if job.path else np.inf
        with job.progress(settings.end, "t =", clock.time, bar_format=_BAR) as bar:
            for target in frames[frames > clock.time].tolist():
                while clock.time < target:
                    implicit, began = clock.implicit, time.perf_counter()
                    stepper.advance(target)
                    record.seconds += time.perf_counter() - began
                    if clock.implicit != implicit:
                        job.say(f"From t = {record.times[-1]:.4g}: {self._path()}")
                    record.times.append(clock.time)
                    record.totals.append(stepper.totals)
                    bar.n = clock.time
                    bar.update(0)
                    steady = settings.until_steady and stepper.rate_of_change < settings.steady_rate
                    caught, due = job.poll(time.monotonic() > self._saved + pause)
                    if (frame := steady or clock.time == target) or caught or due:
                        self._save(frame=frame)
                    if caught:
                        raise job.interrupted(caught, f"at t = {clock.time:.6g}")
                    if steady:
                        return True
        return False

    def finish(self) -> Solution:
        job, stepper, record = self._job, self._stepper, self._record
        try:
            steady = self._step_to_end()
        except SolverError:
            self._save(frame=False)  # The last good step, to look into the cause.
            raise
        job.release_signals()
        clock = stepper.clock
        if self._settings.until_steady and not steady:
            job.note([f"The run had not become steady by its end, t = {clock.time:g}."])
        if clock.moved.max() > self._settings.tolerance:
            job.note(
                [
                    f"Keeping densities non-negative moved {clock.moved.max():.2g} of a "
                    "population within the region, though no total changed. Lower "
                    "domain.mesh_size to check the result."
                ]
            )
        results = {
            "time": clock.time,
            "solve_seconds": record.seconds,
            "method": stepper.method.name,
            "steps": clock.steps,
            "implicit_steps": clock.implicit_steps,
            "rejected_steps": clock.rejected,
            "stopped_steady": steady,
        }
        series = np.array(record.times), np.array(record.totals)
        return conclude(job, self._problem, stepper.densities, results, series)
