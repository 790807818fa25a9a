"""Small problems for the tests of steady states, and dense spectra to check them against."""

import numpy as np
import scipy.sparse

from fem_territory import Scenario
from fem_territory.fem.problem import Problem
from fem_territory.runtime.parallel import SELF


def on_interval(half, *, cells=400, degree=1, prey=None, **packs):
    """Packs on (−half, half); by default two, started in mirror image."""
    domain = {"interval": (-half, half), "mesh_size": 2 * half / cells, "degree": degree}
    if "count" not in packs:
        packs.setdefault("centres", [[-half / 2], [half / 2]])
    return Scenario(domain=domain, prey=prey or {}, packs=packs)


def on_rectangle(width, height, mesh_size, *, prey=None, **packs):
    domain = {"rectangle": (width, height), "mesh_size": mesh_size}
    return Scenario(domain=domain, prey=prey or {}, packs=packs)


def problem_of(scenario):
    return Problem(scenario, SELF)


def at_random(seed):
    """One to four packs, equal or not, on a small interval (even seeds) or square."""
    random = np.random.default_rng(seed)
    count, equal = int(random.integers(1, 5)), random.random() < 0.5

    def between(low, high, shape=None):
        return np.exp(random.uniform(np.log(low), np.log(high), shape))

    def per_pack(low, high):
        return (between(low, high) * (1 if equal else between(0.8, 1.25, count))).tolist()

    def one_of(*choices):
        return choices[random.integers(len(choices))]

    packs = {
        "count": count,
        "seed": seed,
        "spread": one_of(1, 1, np.inf),
        "diffusion": per_pack(0.3, 3),
        "mortality": per_pack(0.2, 2),
        "predation": per_pack(0.5, 2),
        "aggression": float(between(1, 300)),
        "handling_time": one_of(0, per_pack(0.02, 0.2)),
        "crowding": one_of(0, per_pack(0.01, 0.5)),
        "rivalry": 1 if equal else between(0.4, 2.5, (count, count)).tolist(),
        "edge": one_of(0, 0, 0, 0.3, np.inf),
    }
    prey = {
        "diffusion": float(between(0.1, 5)),
        "growth": float(between(0.3, 5)),
        "capacity": one_of(float(between(5, 1000)), float(between(5, 50)), "20 + 15 * sin(x)"),
    }
    size = float(between(2, 12))
    if seed % 2:
        return on_rectangle(size, size, size / 8, prey=prey, **packs)
    return on_interval(size, cells=90, prey=prey, **packs)


def dense(matrix):
    return scipy.sparse.csr_array(matrix.getValuesCSR()[::-1], matrix.size).toarray()


def whole_spectrum(problem, y):
    """Every eigenvalue by LAPACK, rightmost first."""
    equations, held = problem.equations, problem.equations.coefficients.held
    free = np.ones(y.size, bool) if held is None else ~held.ravel()
    jacobian, mass = (dense(m)[free][:, free] for m in (equations.jacobian(y), equations.mass))
    values = np.linalg.eigvals(np.linalg.solve(mass, jacobian))
    return values[np.argsort(-values.real)]
