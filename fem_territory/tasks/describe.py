"""From the last densities of ``run`` or ``steady`` to their summary, picture and exports."""

from collections.abc import Mapping, Sequence
from itertools import compress
from typing import Any

import numpy as np

from fem_territory.analysis.bounds import Bounds
from fem_territory.analysis.enclosed import enclosed_measures
from fem_territory.analysis.gain import single_pack_total
from fem_territory.analysis.owner import living
from fem_territory.analysis.pressure import pressure_notes
from fem_territory.analysis.resolution import resolution_notes
from fem_territory.analysis.territories import Territories, find_territories
from fem_territory.domain.state import State
from fem_territory.fem.problem import Problem
from fem_territory.files.folder import ResultsFolder
from fem_territory.habitat.drift import drift_notes, posedness_notes
from fem_territory.habitat.habitat import Habitat
from fem_territory.habitat.seasons import motion_at
from fem_territory.output import store
from fem_territory.output.exports import write_exports
from fem_territory.output.picture import Marks, draw_state
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import counted, first_few
from fem_territory.runtime.parallel import on_root
from fem_territory.scenario import Domain, Scenario
from fem_territory.tasks.course import Course
from fem_territory.tasks.job import Job
from fem_territory.tasks.marks import read_marks
from fem_territory.tasks.solution import Solution

PICTURE = "territories.png"


def conclude(
    job: Job,
    problem: Problem,
    densities: Floats,
    results: Mapping[str, Any],
    run: Course | None = None,
) -> Solution:
    """Measure and store the last state, with a task's own ``results`` in its summary.

    ``run`` is what led to it, unless it is steady. The mesh must be in the folder already.
    """
    times, totals = run.series() if run else (None, None)
    state = run.state() if run else problem.state(densities)
    scale, lineage = problem.space.scale, run and run.lineage
    counts = lineage.counts(times) if lineage and times is not None else None
    descent: dict[str, Any] = {"lineage": lineage.rows, "counts": counts} if lineage else {}
    job.write(
        lambda folder: store.write_state(
            folder, store.STATE, _present(state), scale, times=times, totals=totals, **descent
        )
    )
    alone = single_pack_total(problem, densities)

    def describe(state: State, habitat: Habitat) -> dict[str, Any]:
        territories = find_territories(state, habitat)
        bounds = Bounds.of(habitat, state.nodes.mesh.dimension)
        measured = _measure(state, bounds, territories, alone)
        coarse = resolution_notes(state, habitat)
        job.note([*problem.notes, *_for_mesh(coarse, job.scenario.domain)])
        note_taxis(job, problem, state)
        if not (lineage and lineage.births):  # Then deaths are the rule, and the lineage has them.
            job.note(_losses(problem, state, run) if run else deaths(state.names, living(state)))
        job.note([] if run else overgrown(job.scenario, state.names, state.totals))
        job.note(_on_bounds(bounds, state.names, measured))
        job.note(pressure_notes(habitat) if territories.borders else [])
        if job.folder is not None:
            marks = read_marks(job, problem.space.whole.mesh)
            _show(job, job.folder, state, territories, measured["packs"], marks)
        return {**results, **measured, **problem.facts}

    found = on_root(job.comm, lambda: describe(_present(state), _present(problem.habitat)))
    return Solution(job.conclude(found), state, times, totals, counts)


def note_taxis(job: Job, problem: Problem, state: State | None) -> None:
    """On rank 0. Each kind of note is given once, for the first state that earns it."""
    habitat, nodes = _present(problem.habitat), problem.space.whole
    if habitat.taxis and state:
        habitat = motion_at(habitat, nodes.points[nodes.cells], state.time or 0.0)
        for check in (posedness_notes, drift_notes):
            found = check(nodes, habitat, state.given)
            given = {note.partition(" near ")[0] for note in job.notes}
            job.note([note for note in found if note.partition(" near ")[0] not in given])


def _present[T](on_rank_0: T | None) -> T:
    assert on_rank_0 is not None
    return on_rank_0


def _measure(
    state: State, bounds: Bounds, territories: Territories, alone: float | None
) -> dict[str, Any]:
    totals = state.totals
    prey, *packs = (
        {"total": total, "max": most, "min": least}
        for total, least, most in zip(totals, state.lowest, state.highest, strict=True)
    )
    geometry = territories.summary()
    enclosed = enclosed_measures(territories.packs, bounds)
    rows = [a | b | c for a, b, c in zip(geometry.pop("packs"), packs, enclosed, strict=True)]
    return {
        "area": state.nodes.mesh.area,
        "nodes": len(state.nodes),
        "gain": np.sum(totals[1:]) / alone if alone else None,
        "single_pack_total": alone,
        "living_packs": sum(pack.alive for pack in territories.packs),
        "prey": prey,
        "packs": rows,
        "bounds": {
            "max_packs_by_area": bounds.max_packs_by_area(state.nodes.mesh.area),
            "strong_rivals": bounds.all_strong,
        },
        **geometry,
    }


def _on_bounds(bounds: Bounds, names: tuple[str, ...], measured: Mapping[str, Any]) -> list[str]:
    """Why there are no bounds; or their conditions, where rivals are alive and one fails."""
    living, most = measured["living_packs"], measured["bounds"]["max_packs_by_area"]
    if (living > 1 or bounds.lacking) and (doubts := bounds.notes(names)):
        return doubts
    if living <= max(most, 1):
        return []
    return [
        f"{living} packs are alive, though max_packs_by_area is {most:.3g}. That estimate is for "
        "lasting territories in a large region; 'fem-territory spectrum' counts the bound itself."
    ]


def _for_mesh(coarse: list[str], domain: Domain) -> list[str]:
    """The warning of a coarse mesh, with the remedies that a .msh file has."""
    if not coarse or domain.file is None or domain.file.suffix.lower() != ".msh":
        return coarse
    remedy = f"As {domain.file.name} is a mesh already, a lower size must be set in Gmsh."
    if domain.crs is None and domain.scale == 1:
        remedy += " If it is in metres and the rates in km, give domain.crs, or scale = 0.001."
    return [f"{note} {remedy}" for note in coarse]


def deaths(names: Sequence[str], alive: np.ndarray, rising: np.ndarray | None = None) -> list[str]:
    """Name the packs that do not count as alive. One that is on the rise has not died out."""
    rising = np.zeros_like(alive) if rising is None else rising
    notes = []
    for kind, fate in ((~rising, "died out"), (rising, "grow, but are too rare to count")):
        if chosen := list(compress(names, kind & ~alive)):
            notes.append(f"{len(chosen)} of {len(names)} packs {fate}: {first_few(chosen)}.")
    return notes


def _losses(problem: Problem, state: State, run: Course) -> list[str]:
    """The `deaths` in a run. A pack that an event removed, or that died before, is not one."""
    alive, (removed, absent) = living(state), run.fates()
    absent &= "from" in problem.facts.get("start", ())
    notes = deaths(state.names, alive | removed | (absent & ~run.rising()), run.rising())
    if names := list(compress(state.names, removed & ~alive)):
        notes.append(f"Events removed {counted(len(names), 'pack')}: {first_few(names)}.")
    return notes


def overgrown(scenario: Scenario, names: Sequence[str], totals: Floats) -> list[str]:
    """For a steady state, in which no pack splits."""
    limit = scenario.packs.split_at if scenario.packs else np.inf
    if not (large := list(compress(names, totals[1:] > limit))):
        return []
    return [
        f"{len(large)} of {len(names)} packs are above packs.split_at = {limit:g}, so this state "
        f"would not last in a run, where they split: {first_few(large)}."
    ]


def _show(
    job: Job,
    folder: ResultsFolder,
    state: State,
    territories: Territories,
    rows: list[dict[str, Any]],
    marks: Marks | None,
) -> None:
    write_exports(folder, state, territories, rows, job.scenario.output.pack_fields)
    with folder.writing(PICTURE) as path:
        draw_state(state, path, job.scenario.units, territories, marks)
