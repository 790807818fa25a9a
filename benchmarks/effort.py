"""The cost of an explicit stage and of an implicit step, beside the model that ``auto`` uses."""

import time

from work import honeycomb

from fem_territory import Domain, Packs, Scenario
from fem_territory.fem.problem import Problem
from fem_territory.runtime.parallel import SELF
from fem_territory.solvers.stepping import effort
from fem_territory.solvers.stepping.stepper import Stepper


def line(mesh_size, packs):
    region = Domain(interval=(0, 3 * packs), mesh_size=mesh_size)
    return Scenario(domain=region, packs=Packs(count=packs))


def plane(mesh_size, packs):
    return honeycomb(mesh_size, {"packs.centres": None, "packs.count": packs})


def seconds(problem, densities, method):
    """For each stage, or each implicit step, of three steps."""
    stepper = Stepper(problem, densities, method=method)
    stepper.clock.step = 0.1
    stepper.advance(100)
    before, began = stepper.method.evaluations, time.perf_counter()
    for _ in range(3):
        stepper.advance(100)
    count = (stepper.method.evaluations - before) / (1 if method == "explicit" else 4)
    return (time.perf_counter() - began) / count


CASES = [line(0.02, 2), line(0.002, 2), line(0.01, 9)]
CASES += [plane(size, packs) for size in (0.5, 0.25, 0.125, 0.06) for packs in (2, 9)]

print("dimension nodes fields | stage: measured, model | implicit step: measured, model")
for scenario in CASES:
    problem = Problem(scenario, SELF)
    warm = Stepper(problem, problem.start(), method="explicit")
    while warm.clock.time < 2:
        warm.advance(2)
    size, dimension = (problem.space.global_size, problem.fields), problem.space.dimension
    stage, step = (seconds(problem, warm.densities, path) for path in ("explicit", "implicit"))
    print(
        f"{dimension} {size[0]:6} {size[1]:3} | {stage:.1e} {effort.stage_seconds(*size):.1e} | "
        f"{step:.1e} {effort.implicit_step_seconds(*size, dimension):.1e}",
        flush=True,
    )
