"""How many packs a region holds: several starts, each run until its count has no trend."""

import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from fem_territory.domain.mesh import Mesh
from fem_territory.fem.problem import Problem
from fem_territory.files.folder import ResultsFolder
from fem_territory.files.text import read_text
from fem_territory.output import store
from fem_territory.output.census import write_census
from fem_territory.output.scenario_file import SCENARIO, scenario_text
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.checks import number, within
from fem_territory.runtime.errors import InputError
from fem_territory.runtime.libraries import needing_libraries
from fem_territory.runtime.parallel import SELF, WORLD, Comm, from_root
from fem_territory.scenario import Scenario, Time
from fem_territory.scenario.held import Held
from fem_territory.scenario.whole import identity
from fem_territory.solvers.scales import own_rates
from fem_territory.tasks.census_outline import ISLETS, TOLERANCE, Plan, plan_for
from fem_territory.tasks.census_starts import FOLDER, Counted, Start, Starts, erase_starts
from fem_territory.tasks.census_summary import is_seedless, summarise
from fem_territory.tasks.census_watch import LONGEST
from fem_territory.tasks.course import Course
from fem_territory.tasks.events import check_places
from fem_territory.tasks.job import Job, Source
from fem_territory.tasks.splitting import lifetime

_STARTS, _MOST_STARTS = 4, 1000


@dataclass(frozen=True, eq=False)
class Census:
    """What a census found, on every rank.

    Attributes:
        summary: what ``summary.json`` holds.
        times, counts: the number of living packs at each time, with a column for each start. It is
            NaN once a start has ended.
        points: the nodes of the mesh.
        border, refuge: the share of time for which each node is on a border, or a prey refuge.
    """

    summary: dict[str, Any]
    times: Floats
    counts: Floats
    points: Floats
    border: Floats
    refuge: Floats
    _counted: Counted | None = field(default=None, repr=False)


@needing_libraries()
def census(
    scenario: Source | Any,
    starts: int | None = None,
    *,
    territory: float | None = None,
    where: str | None = None,
    changes: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    resume: bool = False,
    quiet: bool = False,
    comm: Comm | None = None,
) -> Census:
    """Count the packs that a region holds in the long run. Call it on every rank.

    Args:
        scenario: a `Scenario` or its TOML file, which needs no ``[time]``; or with ``territory``,
            any outline that ``domain.file`` takes.
        starts: how many runs, with the seeds ``packs.seed``, ``packs.seed + 1``, ... By default 4,
            or 1 if nothing depends on the seed.
        territory: the mean area of a territory on open ground, in km² on a map.
        where: picks features of the outline, as ``"name = 'Zion'"``.
        changes: other values by dotted key, as for `Scenario.replace`.
        resume: keep what is in ``out``. There may be more starts, and a later ``time.end``.

    The other arguments are those of `evolve`. A start that fails is named and left out.

    Raises:
        SolverError: if every start fails.
    """
    comm = WORLD if comm is None else comm
    if starts is not None and within("starts", number, starts) not in range(1, _MOST_STARTS + 1):
        raise InputError(f"starts: is {starts}; give a whole number from 1 to {_MOST_STARTS:,}")
    with tempfile.TemporaryDirectory() as scratch:
        make = partial(plan_for, scenario, territory, where, changes or {}, Path(scratch))
        # A scenario may hold functions, which cannot be sent.
        plan = make() if isinstance(scenario, Scenario) else from_root(comm, make)
        mode = {"overwrite": overwrite, "resume": resume, "quiet": quiet}
        with Job("census", plan.scenario, out=out, comm=comm, **mode) as job:
            return _count(job, plan, int(starts or 0), resume)


def _count(job: Job, plan: Plan, starts: int, resume: bool) -> Census:
    earlier = from_root(job.comm, lambda: _earlier_starts(job, plan, starts)) if resume else 0
    starts = starts or earlier or (1 if is_seedless(job.scenario) else _STARTS)
    mesh, unit, notes = from_root(job.comm, lambda: _survey(job.scenario))
    settings = _settings(job.scenario, unit)
    job.scenario.replace({"time": settings})  # An event may lie beyond the default end.
    _open(job, plan, starts, fresh=not earlier)
    job.catch_signals()
    job.note([*plan.notes, *notes])
    timed = job.scenario.replace({"time": settings})
    outcomes = Starts(job, timed, mesh, unit, starts).run()
    job.release_signals()

    def describe() -> tuple[dict[str, Any], tuple[Any, ...]]:
        found = summarise(timed, mesh, unit, outcomes, plan.outline)
        job.note(found.notes)
        if job.folder is not None:
            write_census(job.folder, found.nodes, timed.units, found.results, *found.arrays)
        times, counts, places = found.arrays
        counted = Counted(found.nodes, [one.tally for one in outcomes if isinstance(one, Start)])
        return found.results, (times, counts, found.nodes.points, *places, counted)

    results, arrays = from_root(job.comm, describe)
    return Census(job.conclude(results), *arrays)


def _earlier_starts(job: Job, plan: Plan, starts: int) -> int:
    if (stored := job.read_checkpoint("census", SCENARIO, ISLETS)) is None:
        return 0
    if plan.outline and (before := stored["territory"]) not in (None, plan.outline["territory"]):
        raise InputError(
            f"--territory: was {before:g} for the starts in {job.path}; give that to resume, or "
            "start anew in another --out"
        )
    job.check_unchanged(stored["identity"], "time.", "output.", "units.")
    settings = _settings(job.scenario)
    if settings.tolerance != stored["tolerance"]:
        raise InputError(
            f"time.tolerance: was {stored['tolerance']:g} for the starts in {job.path}; "
            "give that to resume, or start anew in another --out"
        )
    if 0 < starts < stored["starts"]:
        raise InputError(
            f"starts: {job.path}/{FOLDER} has {stored['starts']}; give as many or more to resume"
        )
    return int(stored["starts"])


def _settings(scenario: Scenario, unit: float = 1.0) -> Time:
    """The ``[time]`` of a start."""
    if given := scenario.time:
        return Time(end=given.end, tolerance=given.tolerance, method=given.method)
    return Time(end=LONGEST * unit, tolerance=TOLERANCE)


def _survey(scenario: Scenario) -> tuple[Mesh, float, list[str]]:
    """The mesh, the unit of time and the notes, once the scenario has proved able to start."""
    problem = Problem(scenario, SELF, share=True, evolving=True)
    settings = _settings(scenario)
    Course.fresh(problem, settings)
    check_places(problem)
    unit = max(lifetime(problem), 1 / float(own_rates(problem)[0]))  # The prey may be slower.
    return problem.space.whole.mesh, unit, problem.notes


def _open(job: Job, plan: Plan, starts: int, *, fresh: bool) -> None:
    """Take the folder, and leave in it what repeats the work."""
    islets, cut = plan.islets, job.scenario.domain.subtract
    if cut and job.path and cut.file == job.path.resolve() / ISLETS:  # It must outlive --overwrite.
        islets = from_root(job.comm, lambda: read_text(cut.file))
    job.open()

    def write(folder: ResultsFolder) -> None:
        if fresh:
            erase_starts(folder)
        if islets:
            folder.write_text(ISLETS, islets)

    job.write(write)
    if islets and job.path:
        job.scenario = job.scenario.replace({"domain.subtract.file": job.path / ISLETS})
    elif islets:
        held = Held.named("islets", ".geojson", islets.encode())
        job.scenario = job.scenario.replace({"domain.subtract.file": held})
    settings = _settings(job.scenario)

    def describe(folder: ResultsFolder) -> None:
        text = scenario_text(job.scenario, folder.path, starts, plan.outline)
        folder.write_text(SCENARIO, text)
        head = {"command": "census", "identity": identity(job.scenario), "starts": starts}
        head |= {"territory": plan.outline and plan.outline["territory"]}
        store.write_archive(folder, store.CHECKPOINT, {**head, "tolerance": settings.tolerance})

    job.write(describe)
