"""Finding steady states, and whether they are stable."""

import numbers
import time
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import issparse

from fem_territory.domain.state import State
from fem_territory.fem.layout import together
from fem_territory.fem.problem import Problem
from fem_territory.files.folder import ResultsFolder
from fem_territory.output import paraview, store
from fem_territory.output.habitat_file import write_habitat
from fem_territory.output.offscreen import start_renderer
from fem_territory.output.picture import write_state_picture
from fem_territory.runtime.errors import InputError
from fem_territory.runtime.libraries import needing_libraries
from fem_territory.runtime.parallel import Comm, from_root, on_root
from fem_territory.scenario.whole import refuse_seasons
from fem_territory.solvers.scales import cycle_time, own_rates
from fem_territory.solvers.stability.hidden import with_hidden
from fem_territory.solvers.stability.invasion import invasion_rate
from fem_territory.solvers.stability.spectrum import Spectrum, rightmost, verdict
from fem_territory.solvers.steady.approach import CUT
from fem_territory.solvers.steady.deflation import distinct_states
from fem_territory.solvers.steady.newton import Converged, settle
from fem_territory.solvers.steady.relaxation import Unconverged
from fem_territory.solvers.steady.room import Cramped
from fem_territory.solvers.tangent import load_kernel
from fem_territory.tasks.describe import conclude, present
from fem_territory.tasks.job import Job, Source
from fem_territory.tasks.solution import Solution, Solutions
from fem_territory.tasks.start import Start, starting_densities, take_packs

_MOST_EIGENVALUES, _MOST_STATES = 200, 100
_MOST_UNSTABLE = 40  # A large uniform state has thousands, and a few tell all that matters.
_SLOW = 3e-3  # Of the pace of cycles or packs. Cells can pin a sliding border about this firmly.
_AFFORDABLE = 2_000_000  # Unknowns with one field a pack, which then take some 3 GB.
_LISTED = ("stability", "eigenvalues", "residual", "living_packs", "gain", "notes")


@needing_libraries()
def steady_state(
    scenario: Source,
    *,
    start: Start = None,
    eigenvalues: int = 6,
    out: str | Path | None = None,
    overwrite: bool = False,
    quiet: bool = False,
    comm: Comm | None = None,
) -> Solution:
    """Find the steady state that a start leads to, and its stability. Call it on every rank.

    The state need not be stable: a symmetric start gives a symmetric state.

    Args:
        scenario: a `Scenario`, or the name of its TOML file.
        start: a `Solution`, results folder or state file, in place of the scenario's start. It
            may lie on another mesh of the same region.
        eigenvalues: how many of the rightmost to find. Unstable ones beyond these are added.
        out: a folder for the state, its modes, tables and picture. None stores nothing.
        overwrite: replace earlier results in ``out``.
        quiet: show no progress or notes.
        comm: the ranks that share the work, by default all.

    Raises:
        InputError: if the input cannot be used. No earlier result is touched.
        SolverError: if no steady state is found. No earlier result is touched.
    """
    _check_count("eigenvalues", eigenvalues, _MOST_EIGENVALUES)
    with Job("steady", scenario, out=out, overwrite=overwrite, quiet=quiet, comm=comm) as job:
        problem, densities = _prepare(job, start, share=True)
        began = time.perf_counter()
        try:
            found, spectrum = _solve(job, problem, densities, eigenvalues)
        except Cramped:
            job.say("A pack's far tail may matter; starting again with one field a pack.")
            densities, problem.shares = starting_densities(problem, start), False
            found, spectrum = _solve(job, problem, densities, eigenvalues)
        results = _results(problem, found, spectrum, time.perf_counter() - began)
        return _conclude(job, problem, found, spectrum, eigenvalues, results)


@needing_libraries()
def steady_states(
    scenario: Source,
    count: int = 5,
    *,
    start: Start = None,
    eigenvalues: int = 6,
    out: str | Path | None = None,
    overwrite: bool = False,
    quiet: bool = False,
    comm: Comm | None = None,
) -> Solutions:
    """Find up to ``count`` distinct steady states by deflation. Call it on every rank.

    The first is that of `steady_state`, whose other arguments these are. States that differ only
    by a relabelling of packs or a symmetry of the region count as one. More may exist than are
    found. In ``out``, the first is stored as by `steady_state` and all of them in ``states/``.
    """
    _check_count("count (--distinct)", count, _MOST_STATES)
    _check_count("eigenvalues", eigenvalues, _MOST_EIGENVALUES)
    with Job("steady", scenario, out=out, overwrite=overwrite, quiet=quiet, comm=comm) as job:
        problem, densities = _prepare(job, start)
        solutions, first, began = list[Solution](), None, time.perf_counter()
        for found, spectrum in distinct_states(
            problem, densities, count, eigenvalues, _MOST_UNSTABLE
        ):
            results = _results(problem, found, spectrum, time.perf_counter() - began)
            job.say(f"Found state {len(solutions)}, which is {results['stability']}.")
            with Job("steady", job.scenario, out=None, quiet=True, comm=job.comm) as unstored:
                solutions.append(_conclude(unstored, problem, found, spectrum, 0, results))
            first, began = first or (found, spectrum, results), time.perf_counter()
        assert first is not None
        if len(solutions) < count:
            job.note([f"The search ended with {len(solutions)} of the {count} states asked for."])
        job.open()
        listed = [_keep(job, problem, *entry) for entry in enumerate(solutions)]
        found, spectrum, results = first
        main = _conclude(job, problem, found, spectrum, eigenvalues, {**results, "states": listed})
        return Solutions([main, *solutions[1:]])


def _check_count(key: str, count: object, most: int) -> None:
    if (
        isinstance(count, bool)
        or not isinstance(count, numbers.Integral)
        or not 1 <= int(count) <= most
    ):
        raise InputError(f"{key}: is {count!r}; give a whole number from 1 to {most}")


def _prepare(job: Job, start: Start, *, share: bool = False) -> tuple[Problem, np.ndarray]:
    refuse_seasons(job.scenario, "'steady' to find")
    if job.path is not None and job.scenario.domain.interval is None:
        on_root(job.comm, start_renderer)
    problem = Problem(job.scenario, job.comm, share=share)
    take_packs(problem, start)
    densities = starting_densities(problem, start, CUT)
    job.note(problem.notes)
    job.say(f"{problem.space.global_size:,} nodes, {len(problem.names)} packs; settling.")
    load_kernel(problem)
    return problem, densities


def _solve(
    job: Job, problem: Problem, start: np.ndarray, eigenvalues: int
) -> tuple[Converged, Spectrum]:
    """Raises `Cramped` unless the result is that of one field a pack, or that is far too dear."""
    affordable = problem.space.global_size * problem.fields <= _AFFORDABLE
    try:
        found = settle(problem, start)
    except Unconverged:
        if problem.shares and affordable:
            raise Cramped from None
        raise
    job.say(f"Steady to a residual of {found.residual:.2g}; finding its eigenvalues.")
    spectrum = rightmost(problem, found.root, eigenvalues, most=_MOST_UNSTABLE)
    spectrum, hidden = with_hidden(problem, found.root, spectrum)
    if hidden is None:
        return found, spectrum
    if affordable:
        raise Cramped
    note = (
        f"Eigenvalues of up to {hidden:.2g} may be missing: those of packs that are dead, or far "
        "from their territories. Set packs.share_fields = false to find them, at a far higher cost."
    )
    return replace(found, notes=(*found.notes, note)), spectrum


def _results(
    problem: Problem, found: Converged, spectrum: Spectrum, seconds: float
) -> dict[str, Any]:
    return {
        "residual": found.residual,
        "stable": verdict(spectrum) == "stable",
        "stability": verdict(spectrum),
        "eigenvalues": spectrum.values,
        "eigenvalue_accuracy": spectrum.accuracy,
        "invasion_rate": invasion_rate(problem, found.root),
        "solve_seconds": seconds,
    }


def cautions(problem: Problem, found: Converged, spectrum: Spectrum) -> list[str]:
    """What the user should know of a steady state and its eigenvalues."""
    notes, growth = list(found.notes), spectrum.values.real
    slow = _SLOW * min(1 / cycle_time(problem), own_rates(problem)[1:].min())
    if found.approached and not notes and verdict(spectrum) == "unstable":
        # What grows may be a population that the start lacks as well.
        crossings = problem.coefficients.crossings
        whole = problem.peaks(found.densities).all()
        whole &= not crossings or crossings.permeability.all()  # Or ground behind a wall.
        fate = "will not stay" if whole else "stays only if nothing disturbs or invades it"
        notes.append(f"The start comes near this state, but {fate}. See with 'run'.")
    faint = len(growth) and spectrum.values[0].imag == 0 and abs(growth[0]) < slow
    if faint and verdict(spectrum) != "marginal" and _varies(problem, spectrum.modes[0].real):
        notes.append(
            f"The rightmost eigenvalue, {growth[0]:.2g}, is so small that the mesh "
            "may decide its sign. Lower domain.mesh_size to check it."
        )
    if len(growth) >= _MOST_UNSTABLE and growth[-1] > 0:
        notes.append(f"Only the {len(growth)} most unstable eigenvalues were sought.")
    peaks = np.maximum(problem.peaks(found.root), 1e-300)
    if (dip := (problem.peaks(found.densities - found.root) / peaks).max()) > 1e-6:
        notes.append(
            f"The discrete solution dips below 0 by {dip:.2g} of its peak. Those densities are "
            "given as 0, and the residual is that before. Lower domain.mesh_size to avoid it."
        )
    return notes


def _varies(problem: Problem, mode: np.ndarray) -> bool:
    """Whether a mode differs from place to place. If not, it is alike on any mesh."""
    return bool(
        (
            problem.peaks(mode - problem.layout.each(problem.totals(mode) / problem.area)) > 1e-4
        ).any()
    )


def _conclude(
    job: Job,
    problem: Problem,
    found: Converged,
    spectrum: Spectrum,
    modes: int,
    results: Mapping[str, Any],
) -> Solution:
    job.note(cautions(problem, found, spectrum))
    job.open()
    if job.path is not None:
        state = problem.state(found.densities)
        job.write(lambda folder: store.write_nodes(folder, problem.space.whole))
        job.write(lambda folder: write_habitat(folder, problem))
        asked = job.scenario.output.pack_fields
        job.write(lambda to: paraview.write_state(to, "state.vtu", present(state), asked))
        for index, mode in enumerate(spectrum.modes[:modes]):
            _write_mode(job, problem, index, state, found.root, mode)
    return conclude(job, problem, found.densities, results)


def _write_mode(
    job: Job, problem: Problem, index: int, state: State | None, y: np.ndarray, mode: np.ndarray
) -> None:
    """Where a border shifts, the densest pack gains on one side of it and loses on the other."""
    densest = np.take_along_axis(mode[:, 1:], y[:, 1:].argmax(axis=1)[:, None], 1)[:, 0]
    few = problem.space.gather(np.column_stack([mode[:, 0], together(mode), densest]))
    asked = job.scenario.output.pack_fields
    each = from_root(job.comm, lambda: paraview.has_pack_fields(state, asked))  # type: ignore[arg-type]
    parts = {
        name: (part, problem.gather(part(mode)) if each else None)
        for name, part in (("real", np.real), ("imaginary", np.imag))
    }

    def write(folder: ResultsFolder) -> None:
        assert state is not None and few is not None
        fields: dict[str, Any] = {}
        for name, (part, whole) in parts.items():
            if whole is None:
                labels, columns = ["prey", "predators", "owner"], list(part(few).T)
            else:
                labels = ["prey", *paraview.pack_labels(state.names)]
                columns = [
                    whole[:, [k]] if issparse(whole) else whole[:, k] for k in range(len(labels))
                ]
            fields |= {f"{label} ({name})": one for label, one in zip(labels, columns, strict=True)}
        paraview.write_grid(folder, f"modes/mode_{index}.vtu", state.nodes, fields)

    job.write(write)


def _keep(job: Job, problem: Problem, index: int, solution: Solution) -> dict[str, Any]:
    """Store one of several states, and give its entry for the summary."""
    stem, summary = f"states/state_{index}", solution.summary

    def write() -> None:
        state, scenario = solution.state, job.scenario
        job.keep(store.write_state, f"{stem}.npz", state, problem.space.scale)
        job.keep(paraview.write_state, f"{stem}.vtu", state, scenario.output.pack_fields)
        job.keep(write_state_picture, f"{stem}.png", state, scenario.units)

    on_root(job.comm, write)
    totals = [field["total"] for field in (summary["prey"], *summary["packs"])]
    return {"file": f"{stem}.npz", "totals": totals, **{key: summary[key] for key in _LISTED}}
