"""What a user would write instead, on the same mesh and the same lumped P1 equations.

Each peer takes a number of equal steps, and returns its solve time and its ten totals. As for the
package, meshing, compilation and the assembly of constant operators are not timed.
"""

import time

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import splu
from work import END, honeycomb

from fem_territory.fem.problem import Problem
from fem_territory.runtime.parallel import SELF

BETA, CAPACITY = 35, 1000


def _reaction(y):
    u, w = y[:, :1], y[:, 1:]
    predators = w.sum(axis=1, keepdims=True)
    return np.hstack([(1 - u / CAPACITY - predators) * u, (u - 1 - BETA * (predators - w)) * w])


def scipy_imex(mesh_size, steps, order=1):
    """Diffusion implicit through one factorisation for all fields: Euler, or SBDF2."""
    problem = Problem(honeycomb(mesh_size), SELF)
    stencil, y, step = problem.equations.stencil, problem.start(), END / steps
    mass = stencil.weights[:, None]
    links = stencil.coupling * stencil.weights[stencil.rows]
    neighbours = scipy.sparse.csr_array((links, stencil.columns, stencil.starts))
    stiffness = scipy.sparse.diags_array(neighbours.sum(axis=1)) - neighbours

    def factorised(weight):
        matrix = scipy.sparse.diags_array(weight * stencil.weights) + step * stiffness
        options = {"SymmetricMode": True}
        return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options).solve

    began = time.perf_counter()
    with np.errstate(all="ignore"):
        euler, rate = factorised(1), _reaction(y)
        older, y = y, euler(mass * (y + step * rate))
        backward = factorised(1.5) if order == 2 else None
        for _ in range(steps - 1):
            rate, older_rate = _reaction(y), rate
            if backward:
                older, y = y, backward(mass * (2 * y - older / 2 + step * (2 * rate - older_rate)))
            else:
                y = euler(mass * (y + step * rate))
            if not np.isfinite(y[0, 0]):
                break
        return time.perf_counter() - began, stencil.weights @ y


def textbook_dolfinx(mesh_size, steps):
    """Crank-Nicolson on one vector space, with Newton's method and MUMPS at every step."""
    import ufl
    from dolfinx import fem
    from dolfinx.fem.petsc import NonlinearProblem

    problem = Problem(honeycomb(mesh_size), SELF)
    mesh = problem.space.mesh
    space = fem.functionspace(mesh, ("Lagrange", 1, (10,)))
    y, old, v = fem.Function(space), fem.Function(space), ufl.TestFunction(space)
    lumped = ufl.dx(metadata={"quadrature_rule": "vertex", "quadrature_degree": 1})

    def rate(y):
        u, predators = y[0], sum(y[i] for i in range(1, 10))
        packs = [(u - 1 - BETA * (predators - y[i])) * y[i] for i in range(1, 10)]
        reaction = ufl.as_vector([(1 - u / CAPACITY - predators) * u, *packs])
        return ufl.inner(reaction, v) * lumped - ufl.inner(ufl.grad(y), ufl.grad(v)) * ufl.dx

    half_step = fem.Constant(mesh, END / steps / 2)
    form = ufl.inner(y - old, v) * lumped - half_step * rate(y) - half_step * rate(old)
    options = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
    options |= {"snes_rtol": 1e-6, "snes_max_it": 25}
    newton = NonlinearProblem(form, y, petsc_options_prefix="peer_", petsc_options=options)
    y.x.array[:] = problem.start().ravel()
    began = time.perf_counter()
    for _ in range(steps):
        old.x.array[:] = y.x.array
        newton.solve()
        if newton.solver.getConvergedReason() < 0:
            return time.perf_counter() - began, np.full(10, np.nan)
    return time.perf_counter() - began, problem.totals(y.x.array.reshape(-1, 10))
