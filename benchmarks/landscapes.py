"""What a real outline costs to mesh and to run on, beside a disk of the same area and node count.

    python benchmarks/landscapes.py FOLDER

Nine packs evolve on the explicit path. Lengths are scaled so that each has the room of a
honeycomb cell. Work is evaluations of the equations times nodes; times are of the CPU.
"""

import argparse
import math
import time
from pathlib import Path

from fem_territory.domain.build import build_mesh
from fem_territory.domain.datasets import SUFFIXES
from fem_territory.domain.quality import quality
from fem_territory.domain.sizes import size_for
from fem_territory.fem.problem import Problem
from fem_territory.runtime.parallel import WORLD
from fem_territory.scenario import Domain, Packs, Prey, Scenario
from fem_territory.solvers.stepping.stepper import Stepper

HONEYCOMB_AREA = 124.7


def meshed(nodes, **shape):
    """A domain with about so many nodes, its mesh, and the seconds that meshing took."""
    trial = build_mesh(Domain(**shape))
    size = trial.facts["mesh_size"] * math.sqrt(len(trial.points) / nodes)
    domain = Domain(**shape, mesh_size=size)
    start = time.process_time()
    mesh = build_mesh(domain)
    return domain, mesh, time.process_time() - start


def disk_like(mesh):
    radius = math.sqrt(mesh.area / math.pi)
    size = size_for(mesh.area, 2 * math.pi * radius, len(mesh.points))
    domain = Domain(disk=radius, mesh_size=size)
    return domain, build_mesh(domain)


def cost(domain, mesh, end):
    """The work and the seconds that it takes to reach a time."""
    diffusion = mesh.area / HONEYCOMB_AREA
    packs = Packs(count=9, seed=1, diffusion=diffusion, spread=math.sqrt(diffusion))
    scenario = Scenario(domain=domain, prey=Prey(diffusion=diffusion), packs=packs)
    problem = Problem(scenario, WORLD, mesh)
    stepper = Stepper(problem, problem.start(), method="explicit")
    start = time.process_time()
    while stepper.clock.time < end:
        stepper.advance(end)
    return stepper.method.evaluations * len(mesh.points), time.process_time() - start


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="searched for outlines, with its subfolders")
    parser.add_argument("--nodes", type=int, default=20_000)
    parser.add_argument("--end", type=float, default=20.0)
    options = parser.parse_args()
    print("| Outline | Nodes | Meshing, s | Area, km² | Least angle | Work / disk | Time / disk |")
    print("|---|---|---|---|---|---|---|")
    for file in sorted(path for path in options.folder.rglob("*") if path.suffix in SUFFIXES):
        domain, mesh, meshing = meshed(options.nodes, file=file)
        work, seconds = cost(domain, mesh, options.end)
        disk_work, disk_seconds = cost(*disk_like(mesh), options.end)
        print(
            f"| {file.name} | {len(mesh.points):,} | {meshing:.1f} | {mesh.area:.2f} "
            f"| {quality(mesh)['least_angle']:.0f}° | {work / disk_work:.2f} "
            f"| {seconds / disk_seconds:.2f} |",
            flush=True,
        )


if __name__ == "__main__":
    main()
