import numpy as np
import pytest
from steady_cases import at_random, dense, on_rectangle, problem_of
from support import python

from fem_territory.solvers.linear import destroying
from fem_territory.solvers.scales import couplings
from fem_territory.solvers.steady.correction import Factorised, Iterated
from fem_territory.solvers.tangent import Tangent

AFTER_A_SINGULAR_MATRIX = """
from fem_territory.runtime.parallel import WORLD
from fem_territory.solvers.linear import direct_solver
from petsc4py import PETSc

matrix = PETSc.Mat().createAIJ((2, 2), comm=WORLD)
solver = None
for entry in (2.0, 0.0, 4.0):
    if WORLD.rank == 0:
        matrix.setValues([0, 1], [0, 1], [0, entry, entry, 0])  # It needs pivoting.
    matrix.assemble()
    solver = solver or direct_solver(matrix)
    x, b = matrix.createVecs()
    b.set(1)
    solver.solve(b, x)
    assert (solver.getConvergedReason() > 0) == (entry != 0)
    assert entry == 0 or (x.array == 1 / entry).all()
"""


@pytest.mark.parametrize("ranks", [1, 3])
def test_the_direct_solver_pivots_reports_a_singular_matrix_and_recovers(ranks):
    python("-c", AFTER_A_SINGULAR_MATRIX, ranks=ranks)


def rough_state(problem):
    held = problem.equations.coefficients.held
    y = np.random.default_rng(0).uniform(0.1, 1, (problem.space.size, problem.fields))
    return y if held is None else y * ~held


UNEVEN = {
    "prey": {"diffusion": "1 + x", "capacity": "where(x > 2, 0, 9)", "edge": 0.5},
    "count": 2,
    "aggression": ["3 + y", 5],
    "rivalry": [[0, 2], [0.5, 0]],
    "handling_time": 0.2,
    "crowding": [0.1, 0.3],
    "edge": np.inf,
}


@pytest.mark.parametrize("packs", [UNEVEN, {"count": 2, "rivalry": 0.7, "diffusion": [1, 2]}])
def test_the_matrix_free_jacobian_is_the_assembled_one(packs):
    problem = problem_of(on_rectangle(3, 2, 0.4, **packs))
    y, equations = rough_state(problem), problem.equations
    expected = dense(equations.jacobian(y)) @ (y**2).ravel()
    found = equations.volumes[:, None] * Tangent(problem, couplings(problem, y), 1.0).times(y**2)
    assert found.ravel() == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("shift", [0.0, 30.0])
def test_both_kinds_of_correction_solve_the_shifted_system(shift):
    problem = problem_of(on_rectangle(3, 2, 0.4, **UNEVEN))
    y, equations = rough_state(problem), problem.equations
    residual = equations.residual(y)
    matrix = shift * dense(equations.mass) - dense(equations.jacobian(y))
    expected = np.linalg.solve(matrix, residual.ravel())
    for system in (Factorised(problem, y), Iterated(problem)):
        with destroying(system):
            system.weigh(y)
            system.linearise(y, shift, 1e-11)
            assert system.solve(residual).ravel() == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("seed", range(4))
def test_local_bounds_enclose_the_real_parts(seed):
    problem = problem_of(at_random(seed))
    y = rough_state(problem)
    local = couplings(problem, y)
    blocks = np.linalg.eigvals(problem.equations.coefficients.rates.jacobian(y))
    assert local.left <= blocks.real.min() and blocks.real.max() <= local.right
