"""Compare the tuned P1 equations with the assembled weak form. Run under any number of ranks."""

import numpy as np

from fem_territory import Domain, Packs, Prey, Scenario
from fem_territory.fem.assembled import AssembledEquations
from fem_territory.fem.problem import Problem
from fem_territory.runtime.parallel import WORLD, largest

UNEQUAL = {
    "diffusion": [0.5, 1, 2],
    "mortality": [1, 0.7, 1.2],
    "predation": [1, 1.5, 0.8],
    "crowding": [0, 0.2, 0.1],
    "handling_time": [0.2, 0, 0.4],
    "aggression": [35, 10, 20],
    "rivalry": [[0, 1, 2], [0.5, 0, 0], [3, 1, 0]],
}
VARYING = {**UNEQUAL, "diffusion": ["1 + x*y", 2, "exp(-x)"], "mortality": ["1 + x", 1, "2 - y"]}
BOX = Domain(rectangle=(2, 1), mesh_size=0.2)
SCENARIOS = [
    Scenario(domain=BOX, packs=Packs(count=3)),
    Scenario(domain=BOX, packs=Packs(**UNEQUAL)),
    Scenario(
        domain=BOX,
        prey=Prey(capacity="max(0, 10*x - 5)", diffusion="1 + x", edge=0.3),
        packs=Packs(**VARYING, edge="absorbing"),
    ),
    Scenario(domain=Domain(interval=(0, 1), mesh_size=0.5), packs=Packs(**UNEQUAL)),
]


def difference(one, other):
    scale = largest(WORLD, np.abs(other).max(initial=0))
    return largest(WORLD, np.abs(one - other).max(initial=0)) / scale


for scenario in SCENARIOS:
    problem = Problem(scenario, WORLD)
    tuned = problem.equations
    form = AssembledEquations(problem.space, tuned.coefficients)
    shape = (problem.space.global_size, problem.fields)
    y, direction = map(problem.scatter, np.random.default_rng(1).uniform(0.1, 2, (2, *shape)))

    def times(matrix, values, equations=tuned):
        product = equations.vector()
        matrix.mult(equations.vector(values), product)
        return equations.array(product)

    slope = (form.residual(y + 1e-6 * direction) - form.residual(y - 1e-6 * direction)) / 2e-6
    assert difference(tuned.residual(y), form.residual(y)) < 1e-13
    assert difference(times(tuned.mass, y), times(form.mass, y)) < 1e-13
    derivative = times(tuned.jacobian(y), direction)
    assert difference(derivative, times(form.jacobian(y), direction)) < 1e-13
    assert difference(derivative, slope) < 1e-8

# The fitted fluxes of taxis are no weak form, so only their Jacobian can be checked here.
taxis = {"packs.prey_taxis": ["5 * x", -1, 0], "packs.rival_taxis": 2, "prey.predator_taxis": 0.1}
problem = Problem(SCENARIOS[2], WORLD)
tuned, shape = problem.equations, (problem.space.global_size, problem.fields)
y, direction = map(problem.scatter, np.random.default_rng(1).uniform(0.1, 2, (2, *shape)))
tuned.jacobian(y)
problem.update(SCENARIOS[2].replace(taxis))
slope = (tuned.residual(y + 1e-6 * direction) - tuned.residual(y - 1e-6 * direction)) / 2e-6
assert difference(times(tuned.jacobian(y), direction, tuned), slope) < 1e-8
if WORLD.rank == 0:
    print(len(SCENARIOS), "agree")
