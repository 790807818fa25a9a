"""Every run meets its tolerance, and units, order and mirror images change nothing else."""

import re

import numpy as np
import pytest
import scipy.sparse
from random_scenarios import between, draw, in_units, mirrored, reordered, units
from scipy.integrate import solve_ivp

from fem_territory import Scenario, evolve
from fem_territory.fem.problem import Problem
from fem_territory.runtime.parallel import SELF


def draw_run(random):
    keys = draw(random)
    packs, count = keys["packs"], len(keys["packs"]["centres"])
    kind = random.integers(6)
    if kind == 0:  # An invasion from one end.
        packs["initial"] = f"{packs['initial']!r} * exp(-(x / {between(random, 0.2, 1)!r})^2)"
    elif kind == 1:  # Some packs are rare.
        packs["initial"] = [1.0, *(between(random, 1e-9, 1) for _ in range(count - 1))]
    elif kind == 2:
        packs["aggression"] = between(random, 100, 1e4)
    method = "implicit" if random.random() < 0.15 else "auto"
    return keys | {"time": {"end": between(random, 0.5, 40), "method": method}}


def run(keys):
    return evolve(Scenario(**keys), quiet=True)


def exact_totals(keys, times):
    """By SciPy's Radau method, on the same mesh."""
    problem = Problem(Scenario(**keys), SELF)
    equations, start = problem.equations, problem.start()
    inverse = 1 / np.repeat(equations.weights, problem.fields)

    def rate(_, y):
        return inverse * equations.residual(y.reshape(start.shape)).ravel()

    def jacobian(_, y):
        rows = equations.jacobian(y.reshape(start.shape)).getValuesCSR()[::-1]
        return (scipy.sparse.diags_array(inverse) @ scipy.sparse.csr_array(rows)).tocsc()

    least = np.tile(1e-20 * start.max(axis=0) + 1e-200, len(start))
    found = solve_ivp(
        rate, (0, times[-1]), start.ravel(), "Radau", times, jac=jacobian, rtol=1e-6, atol=least
    )
    assert found.success
    return equations.weights @ found.y.T.reshape(len(times), *start.shape)


def true_error(solution, exact):
    """As the manual defines it, on the way and at the end."""
    highest, packs = np.maximum.accumulate(exact), exact[:, 1:].max(axis=1, keepdims=True)
    measure = np.maximum(exact, highest / 100)
    measure[:, 1:] = np.maximum(measure[:, 1:], np.minimum(highest[:, 1:], packs))
    alive = [pack["alive"] for pack in solution.summary["packs"]]
    counted = [exact[-1, 0] > 1e-7 * highest[-1, 0], *alive]
    measure[-1, counted] = exact[-1, counted]
    return (np.abs(solution.totals - exact) / (measure + 1e-300)).max()


@pytest.mark.seeds(6)
def test_the_tolerance_is_met_or_a_note_is_earned(seed, record_property):
    random = np.random.default_rng(seed)
    keys = draw_run(random)
    tolerance = keys["time"]["tolerance"] = float(random.choice([1e-2, 1e-3, 1e-3, 1e-4]))
    solution = run(keys)
    error = true_error(solution, exact_totals(keys, solution.times))
    warned = any("time.tolerance" in note for note in solution.summary["notes"])
    record_property("errors", [tolerance, float(error), solution.summary["time_error"], warned])
    assert error > tolerance / 3 if warned else error <= tolerance


def conclusions(solution):
    """All that is not a figure."""
    summary = solution.summary
    notes = [re.sub(r"pack_\d|-?\d+(\.\d+)?(e[-+]?\d+)?", "", note) for note in summary["notes"]]
    return summary["living_packs"], summary["settled"], summary["stopped_steady"], sorted(notes)


def assert_alike(other, plain, totals):
    assert conclusions(other) == conclusions(plain)
    alive = [True, *(pack["alive"] for pack in plain.summary["packs"])]
    allowed = 2 * (plain.summary["time_error"] or 0.0) + 1e-6
    assert totals[alive] == pytest.approx(plain.totals[-1, alive], rel=allowed, abs=0)


def draw_long_run(random):
    keys = draw_run(random)
    if random.random() < 0.25:
        keys["time"] |= {"end": 120.0, "until_steady": True}
    return keys


@pytest.mark.seeds(6)
def test_other_units_give_the_same_run(seed):
    random = np.random.default_rng(seed)
    keys, (length, time, density) = draw_long_run(random), units(random)
    dimension = len(keys["packs"]["centres"][0])
    if dimension == 2:
        length = 2.0 ** round(np.log2(length))  # Or round-off may flip a side of the mesh.
    plain, other = run(keys), run(in_units(keys, length, time, density))
    assert other.times[-1] / time == pytest.approx(plain.times[-1], rel=0.02)
    assert_alike(other, plain, other.totals[-1] / density / length**dimension)


@pytest.mark.seeds(4)
def test_reordering_the_packs_and_mirroring_the_region_change_nothing_else(seed, monkeypatch):
    random = np.random.default_rng(seed)
    keys = draw_long_run(random)
    order = random.permutation(len(keys["packs"]["centres"]))
    plain, other = run(keys), run(mirrored(reordered(keys, order), monkeypatch))
    assert_alike(other, plain, other.totals[-1, [0, *(1 + np.argsort(order))]])
