"""A steady state with its stability, beside SciPy's splu Newton with ARPACK.

Run as ``python benchmarks/steady.py [MESH_SIZE]``. Times are CPU time on one core, without meshing
or compilation. Both sides start from the honeycomb at t = 20, as Newton's method alone does not
converge from the scenario's start. Both solve to a residual of 1e-10 and find six eigenvalues.

The peer has every help that is a line of SciPy: our compiled residual and Jacobian, a symmetric
ordering with diagonal pivots (several times quicker than splu's default), and factors that are
kept for as long as they converge. It finds the eigenvalues nearest 0, which is the easier task:
it does not see the complex pair that is fifth and sixth from the right.
"""

import sys
import time
from importlib import resources

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, eigs, splu

from fem_territory import Scenario
from fem_territory.fem.problem import Problem
from fem_territory.runtime.parallel import SELF
from fem_territory.solvers.stability.spectrum import rightmost
from fem_territory.solvers.steady.newton import TOLERANCE, residual_norm, settle
from fem_territory.solvers.stepping.stepper import Stepper
from fem_territory.solvers.tangent import load_kernel


def ours(problem, start):
    found = settle(problem, start)
    return found.densities, rightmost(problem, found.root).values


def peer(problem, start):
    equations = problem.equations

    def factorise(y):
        jacobian = scipy.sparse.csr_array(equations.jacobian(y).getValuesCSR()[::-1]).tocsc()
        options = {"SymmetricMode": True}
        return splu(jacobian, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)

    y, factors = start, None
    norm = residual_norm(problem, y)
    while norm > TOLERANCE:
        factors = factors or factorise(y)
        y = y - factors.solve(equations.residual(y).ravel()).reshape(y.shape)
        last, norm = norm, residual_norm(problem, y)
        if not norm < 0.8 * last:
            factors = None
    factors, mass = factorise(y), np.repeat(equations.weights, problem.fields)
    inverse = LinearOperator(factors.shape, lambda v: factors.solve(mass * v), dtype=float)
    values = 1 / eigs(inverse, 6, tol=1e-9, v0=np.random.default_rng(0).random(y.size))[0]
    return y, values[np.argsort(-values.real)]


def measure(mesh_size=0.125):
    """The two times in seconds, their ratio, and how far the answers differ."""
    file = resources.files("fem_territory") / "examples" / "honeycomb.toml"
    problem = Problem(Scenario.read(file, {"domain.mesh_size": mesh_size}), SELF)
    load_kernel(problem)
    stepper = Stepper(problem, problem.start())
    while stepper.clock.time < 20:
        stepper.advance(20)
    seconds, answers = [], []
    for method in (ours, peer):
        began = time.process_time()
        answers.append(method(problem, stepper.densities.copy()))
        seconds.append(time.process_time() - began)
    (y, values), (peer_y, peer_values) = answers
    return {
        "nodes": problem.space.global_size,
        "seconds": seconds[0],
        "peer_seconds": seconds[1],
        "ratio": seconds[1] / seconds[0],
        "density_difference": float(np.abs(y - peer_y).max()),
        "eigenvalue_difference": float(abs(values[0] - peer_values[0])),
    }


if __name__ == "__main__":
    found = measure(*map(float, sys.argv[1:]))
    print(
        "steady with stability, {nodes:,} nodes: {seconds:.2f} s, SciPy {peer_seconds:.1f} s, "
        "ratio {ratio:.1f}; densities agree to {density_difference:.0e} and the rightmost "
        "eigenvalue to {eigenvalue_difference:.0e}".format(**found)
    )
