"""MUMPS is really made to fail: by a margin below 0, or by a cap of 1 MB on its memory."""

import contextlib

import numpy as np
import pytest
from steady_cases import on_rectangle
from support import python

from fem_territory import InputError, SolverError, continue_branch
from fem_territory.cli import main
from fem_territory.fem.capacity import coupled_pairs
from fem_territory.fem.problem import Problem
from fem_territory.runtime import limits
from fem_territory.runtime.parallel import WORLD
from fem_territory.solvers import linear, tangent
from fem_territory.solvers.laplace import pencil
from fem_territory.solvers.stability import spectrum as stability
from fem_territory.solvers.stability.invasion import top_eigenvalue
from fem_territory.solvers.stability.spectrum import rightmost
from fem_territory.solvers.steady.arrival import states_ahead
from fem_territory.solvers.steady.root import newton
from fem_territory.solvers.stepping import splitting
from fem_territory.solvers.stepping.stepper import Stepper

from petsc4py import PETSc  # isort: skip

PACKS = {"count": 3, "aggression": 0.1, "crowding": 1, "prey": {"capacity": 10}}


@pytest.fixture(scope="module")
def problem():
    return Problem(on_rectangle(2, 2, 0.12, **PACKS), WORLD)


@pytest.fixture(scope="module")
def large():
    return Problem(on_rectangle(6, 6, 0.14, **PACKS), WORLD)


@pytest.fixture(autouse=True)
def always_mumps(monkeypatch):
    monkeypatch.setattr(tangent, "_FEWEST_UNKNOWNS", np.inf)
    monkeypatch.setattr(splitting, "_MOST_NODES", 0)
    monkeypatch.setattr(splitting, "_FEWEST_UNKNOWNS", 0)
    monkeypatch.setattr(linear, "_SMALL", 0)
    monkeypatch.setattr(stability, "_MOST_DENSE", 0)


def uniform(problem):
    """The steady state: 1 − u/10 = 3w and u − 1 = 1.2w."""
    w = 0.9 / 3.12
    return np.tile([1 + 1.2 * w, w, w, w], (problem.space.size, 1))


def step(problem):
    stepper = Stepper(problem, 1.1 * uniform(problem), method="implicit")
    stepper.advance(1.0)
    return [*stepper.totals, stepper.clock.rejected, stepper.method._systems._split]


def whole_step(problem):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(splitting, "_FEWEST_FIELDS", 99)
        return step(problem)


WORK = {
    "split step": step,
    "whole step": whole_step,
    "newton": lambda p: p.totals(newton(p, 1.0001 * uniform(p)).densities),
    "stability": lambda p: rightmost(p, uniform(p), 1, most=1).values[:1].real,
    "invasion": lambda p: top_eigenvalue(p, uniform(p), 1),
    "laplace": lambda p: pencil.lowest(pencil.Elements(p.space, 2), 1, dirichlet=True).values,
    "inertia": lambda p: pencil.negative_eigenvalues(pencil.Elements(p.space, 2).matrix(1, -2)),
}


@contextlib.contextmanager
def starved():
    prefixes = ("fem_territory_mumps_100_", "fem_territory_mumps_100_redundant_")
    keys = [f"{p}mat_mumps_icntl_23" for p in (*prefixes, "territory_laplace_st_")]
    options = PETSc.Options()
    for key in keys:
        options[key] = 1
    try:
        yield
    finally:
        for key in keys:
            del options[key]


@pytest.mark.parametrize("name", WORK)
def test_a_small_workspace_is_widened(problem, name, monkeypatch):
    expected = WORK[name](problem)
    monkeypatch.setattr(linear, "_MARGINS", (-99, 100))
    assert WORK[name](problem) == pytest.approx(expected, rel=1e-7)
    monkeypatch.setattr(linear, "_MARGINS", (-99,))
    with pytest.raises(SolverError, match="out of memory"):
        WORK[name](problem)


@pytest.mark.parametrize("name", ["whole step", "newton", "stability", "laplace", "inertia"])
def test_a_lack_of_memory_is_named(large, name):
    with starved(), pytest.raises(SolverError, match=r"^out of memory.*raise domain\.mesh_size"):
        WORK[name](large)


def test_a_search_does_not_take_it_for_a_bad_guess(large):
    with starved(), pytest.raises(SolverError, match="out of memory"):
        next(states_ahead(large, 1.1 * uniform(large)))
    with starved(), pytest.raises(SolverError, match="out of memory"):
        continue_branch(large.scenario, "packs.aggression", 0.2, quiet=True)


@pytest.mark.slow
def test_all_ranks_agree():
    words = ("-m", "pytest", "-q", "-p", "no:cacheprovider", __file__, "-k", "widened or named")
    python(*words, ranks=2)


def test_memory_that_petsc_itself_lacks_is_one_line(monkeypatch, capsys):
    def fail(_):
        raise PETSc.Error(55)

    monkeypatch.setattr("fem_territory.cli.doctor.execute", fail)
    assert main.main(["doctor"]) == 1
    assert capsys.readouterr().err.startswith("error: out of memory; ")


@pytest.mark.parametrize("degree", [1, 2])
def test_a_matrix_is_refused_just_when_its_entries_cannot_be_counted(degree, monkeypatch):
    scenario = on_rectangle(3, 2, 0.4, count=2).replace({"domain.degree": degree})

    def entries():
        small = Problem(scenario, WORLD)
        return small.equations.jacobian(small.start()).getInfo()["nz_allocated"]

    monkeypatch.setattr(limits, "ENTRIES", entries())
    assert entries() == limits.ENTRIES
    monkeypatch.setattr(limits, "ENTRIES", limits.ENTRIES - 1)
    with pytest.raises(InputError, match=r"^domain\.mesh_size: makes a matrix .* 2 ranks or more"):
        entries()


def test_the_entries_for_laplace_eigenvalues_are_counted_too(problem, monkeypatch):
    elements = pencil.Elements(problem.space, 2)
    assert coupled_pairs(elements.functions) == elements.matrix(1, 1).getInfo()["nz_allocated"]
    monkeypatch.setattr(limits, "ENTRIES", 1000)
    with pytest.raises(InputError, match="makes a matrix"):
        pencil.Elements(problem.space, 2)
