import numpy as np
import pytest
from steady_cases import on_interval, problem_of

from fem_territory.solvers.stability.spectrum import verdict
from fem_territory.solvers.steady.deflation import deflated_newton, distinct_states
from fem_territory.solvers.steady.newton import settle


def borders(y):
    difference = y[:, 1] - y[:, 2]
    return np.count_nonzero(np.diff(np.sign(difference[np.abs(difference) > 1e-6])))


def test_deflation_leads_from_one_guess_to_another_root():
    problem = problem_of(on_interval(1, cells=40, aggression=6))
    segregated = settle(problem, problem.start()).root
    guess = segregated + 0.3 * (segregated.mean(axis=0) - segregated)
    assert deflated_newton(problem, guess, []).root == pytest.approx(segregated, abs=1e-7)
    other = deflated_newton(problem, guess, [segregated])
    assert other.residual < 1e-9
    assert np.abs(other.root - segregated).max() > 0.1


def test_every_branch_that_has_left_the_uniform_state_is_found_once():
    # Branches with k borders leave at β w = (k π / 2)², so by β = 35 two have.
    problem = problem_of(on_interval(1, cells=40))
    states = list(distinct_states(problem, problem.start(), 4))
    found = {
        (np.count_nonzero(problem.peaks(state.densities)[1:]), borders(state.root), verdict(modes))
        for state, modes in states
    }
    assert found == {(2, 1, "unstable"), (2, 0, "unstable"), (2, 2, "unstable"), (1, 0, "stable")}
    assert all(state.residual < 1e-9 and state.densities.min() >= 0 for state, _ in states)


def test_the_search_ends_when_there_is_no_other_state():
    problem = problem_of(on_interval(1, cells=20, count=1, crowding=1))
    assert len(list(distinct_states(problem, problem.start(), 3))) == 1


def test_packs_that_differ_do_not_change_places():
    # Either pack alone has the same totals, but they are different states.
    problem = problem_of(
        on_interval(0.5, cells=10, prey={"capacity": 5}, diffusion=[1, 2], aggression=3)
    )
    states = distinct_states(problem, problem.start(), 3)
    living = {tuple(problem.peaks(state.densities)[1:] > 0) for state, _ in states}
    assert living == {(True, False), (False, True), (True, True)}
