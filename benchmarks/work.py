"""The work that the benchmarks time: the honeycomb to t = 20, with all ten totals within 1e-3.

As a script, it does one run and prints its figures as JSON, for `in_fresh_job`.
"""

import functools
import json
import os
import resource
import subprocess
import sys
from importlib import resources

import numpy as np

from fem_territory import Scenario, evolve
from fem_territory.runtime import launcher

END, ACCURACY = 20, 1e-3
SCENARIO = str(resources.files("fem_territory") / "examples" / "honeycomb.toml")


def honeycomb(mesh_size, changes=None):
    return Scenario.read(SCENARIO, {"domain.mesh_size": mesh_size, **(changes or {})})


def solve(scenario, repeats=3):
    """The least solve time, and the totals."""
    runs = [evolve(scenario, quiet=True) for _ in range(repeats)]
    return min(run.summary["solve_seconds"] for run in runs), runs[0].totals[-1]


@functools.cache
def converged(mesh_size, aggression=35):
    changes = {"time.tolerance": 1e-6, "packs.aggression": aggression}
    return solve(honeycomb(mesh_size, changes), 1)[1]


def error(totals, reference):
    return float(np.nan_to_num(np.abs(totals / reference - 1), nan=np.inf).max())


def in_fresh_job(ranks, mesh_size, changes=None, out=None):
    """Solve time, nodes, steps, and the ranks' summed peak memory in bytes, busy and idle."""
    words = [sys.executable, __file__, json.dumps([mesh_size, changes, out])]
    done = subprocess.run(
        [launcher.matching_mpirun() or "mpirun", "-n", str(ranks), *words],
        env={**os.environ, "MPIEXEC_TIMEOUT": "3600"},
        check=True,
        stdout=subprocess.PIPE,
    )
    return json.loads(done.stdout)


def _peak_memory():
    """Of every rank and its finished helper processes. Shared libraries count once for each."""
    from fem_territory.runtime.parallel import WORLD

    who = resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN
    return WORLD.allreduce(1024 * sum(resource.getrusage(each).ru_maxrss for each in who))


if __name__ == "__main__":
    mesh_size, changes, out = json.loads(sys.argv[1])
    evolve(honeycomb(1, {"time.end": 0.01}), quiet=True)
    idle = _peak_memory()
    solution = evolve(honeycomb(mesh_size, changes), out=out, quiet=True)
    figures = {key: solution.summary[key] for key in ("solve_seconds", "nodes", "steps")}
    figures |= {"idle": idle, "memory": _peak_memory()}
    if solution.state is not None:
        print(json.dumps(figures))
