"""Finding steady states, and whether they are stable."""

import time
from pathlib import Path

from fem_territory.fem.problem import Problem
from fem_territory.model import Floats
from fem_territory.output import store
from fem_territory.parallel import Comm, on_root
from fem_territory.solvers.newton import settle
from fem_territory.solvers.stability import rightmost, verdict
from fem_territory.tasks.describe import conclude
from fem_territory.tasks.job import Job, Source
from fem_territory.tasks.solution import Solution

type Start = Solution | str | Path | None


def starting_densities(problem: Problem, start: Start) -> Floats:
    """The scenario's own start, or a saved state on the problem's nodes. Collective."""
    if start is None:
        return problem.start()

    def read() -> Floats:
        state = start.state if isinstance(start, Solution) else store.read_state(Path(start))
        assert state is not None
        return state.densities

    return problem.scatter(on_root(problem.comm, read))


def steady_state(
    scenario: Source,
    *,
    start: Start = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    quiet: bool = False,
    comm: Comm | None = None,
) -> Solution:
    """Find a steady state and its stability. Call it on every rank."""
    with Job("steady", scenario, out=out, overwrite=overwrite, quiet=quiet, comm=comm) as job:
        problem = Problem(job.scenario, job.comm)
        densities = starting_densities(problem, start)
        began = time.perf_counter()
        found = settle(problem, densities)
        spectrum = rightmost(problem, found.densities)
        results = {
            "residual": found.residual,
            "stable": verdict(spectrum) == "stable",
            "stability": verdict(spectrum),
            "eigenvalues": spectrum.values,
            "solve_seconds": time.perf_counter() - began,
        }
        job.open()
        job.write(lambda folder: store.write_nodes(folder, problem.space.whole))
        return conclude(job, problem, found.densities, results)
