"""Profiles, deer and dynamics, each against something worked out another way."""

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import quad, simpson, solve_ivp
from scipy.special import expit

from fem_territory.light import scent
from fem_territory.runtime.errors import InputError


def holgate(gamma, x):
    return gamma * np.exp(-gamma * x) / -np.expm1(-gamma)


@pytest.mark.parametrize("gamma", [0.01, 2.26, 20, 200])
def test_exact_profiles_even_in_their_tails(gamma):
    home = scent.profiles((gamma, 0), (gamma / 3, 0))
    assert home.u == approx(holgate(gamma, home.x), rel=1e-8, abs=0)
    assert home.v == approx(holgate(gamma / 3, 1 - home.x), rel=1e-8, abs=0)
    territory = scent.profiles((0, gamma), (0, gamma))
    assert territory.u == approx(2 * expit(gamma * (1 - 2 * territory.x)), rel=1e-8, abs=0)
    assert territory.v == approx(territory.u[::-1], rel=1e-8, abs=0)


@pytest.mark.parametrize(("own", "rival"), [(1, 5), (200, 3), (3, 200), (200, 150)])
def test_unequal_territories_keep_their_first_integral(own, rival):
    at = scent.profiles((0, own), (0, rival))
    assert rival * at.u + own * at.v == approx(own + rival, rel=1e-9)


@pytest.mark.parametrize(
    ("own", "rival"),
    [
        ((1, 2, 0, 1), (3, 0.5, 0, 1)),
        ((0, 3, 2, 5), (1, 2, 0.5, 1)),
        ((200, 200, 0, 1), (5, 200, 1, 1)),
    ],
)
def test_profiles_solve_the_equations_and_give_the_fitness(own, rival):
    at = scent.profiles(own, rival, points=20_001)
    assert simpson([at.u, at.v], x=at.x) == approx(1, rel=1e-8)
    assert at.p == approx(at.u * (1 + own[2] * at.q / (1 + at.q / own[3])))
    assert at.q == approx(at.v * (1 + rival[2] * at.p / (1 + at.p / rival[3])))
    slopes = np.gradient(np.log([at.u, at.v]), at.x, axis=1, edge_order=2)
    assert slopes[0] == approx(-own[0] - own[1] * at.q, rel=1e-3, abs=1e-6)
    assert slopes[1] == approx(rival[0] + rival[1] * at.p, rel=1e-3, abs=1e-6)
    for pack, pair in ((at.u, (own, rival)), (at.v, (rival, own))):
        intake, overlap = simpson([pack * scent.mean_deer(at.u + at.v), at.u * at.v], x=at.x)
        assert scent.fitness(*pair) == approx(np.log(5 * intake) - 0.69 * overlap, abs=1e-4)


@pytest.mark.parametrize("gamma", np.linspace(5, 9, 9))
def test_fitness_is_exact_where_the_deer_die_out_near_the_dens(gamma):
    def intake(x):
        u = holgate(gamma, x)
        kill = 0.15 * (u + holgate(gamma, 1 - x))
        return u * (2 - np.exp(kill)) * -np.expm1(-kill) / kill

    edge = 0.5 - np.arccosh(np.log(2) / (0.3 * holgate(gamma, 0.5))) / gamma
    exact = np.log(5 * quad(intake, edge, 1 - edge, epsabs=1e-13)[0])
    exact -= 0.69 * holgate(gamma, 0.5) ** 2
    assert scent.fitness((gamma, 0), (gamma, 0)) == approx(exact, abs=1e-10)


def test_no_deer_means_no_offspring():
    assert scent.fitness((0, 1), (0, 1), scent.Ecology(psi=0.4)) == -np.inf


def test_overmarking_makes_a_bowl_of_scent_and_a_buffer_zone():
    at = scent.profiles((0, 2.95, 2, 10), (0, 2.95, 2, 10))
    assert 0.4 < at.x[at.p.argmax()] < 0.5
    assert at.p.max() > 3 * at.p[0]
    wolves = at.u + at.v
    assert at.x[wolves.argmin()] == at.x[scent.spring_deer(wolves).argmax()] == 0.5
    assert wolves.min() < 0.75 * wolves.max()


def test_deer_year_by_year_reach_the_steady_state():
    wolves = np.array([0, 1, 2, 4, 6])
    years = scent.deer_by_year(wolves, 400, initial=0.3)
    left = 0.3 * np.exp(-0.15 * wolves)
    assert years[1] == approx(2 * left / (1 + left))
    assert years[-1] == approx(scent.spring_deer(wolves), abs=1e-12)
    assert scent.spring_deer(wolves) == approx(np.maximum(0, 2 - np.exp(0.15 * wolves)))
    mean = [quad(lambda t, w=w: np.exp(-0.15 * w * t), 0, 1)[0] for w in wolves]
    assert scent.mean_deer(wolves) == approx(years[-1] * mean, abs=1e-12)


@pytest.mark.parametrize(
    ("own", "rival"), [((2, 0), (6, 0)), ((1, 2), (0, 5)), ((0, 2.87, 20), (0, 2.87))]
)
def test_dynamics_reach_the_steady_profiles(own, rival):
    run = scent.evolve(own, rival, [20])
    steady = scent.profiles(own, rival, points=2 * len(run.x) + 1)
    for name in "uvpq":
        limit = getattr(steady, name)[1::2]
        assert getattr(run, name)[0] == approx(limit, abs=2e-3 * limit.max())


@pytest.mark.parametrize("cells", [7, 100])
def test_dynamics_conserve_and_stay_positive_however_coarse(cells):
    start = np.zeros((2, cells))
    start[0, -1] = start[1, 0] = 1
    times = np.geomspace(1e-5, 5, 12)
    run = scent.evolve((200, 200, 3), (0, 200), times, initial=start, tolerance=0.05)
    assert np.mean([run.u, run.v], axis=2) == approx(1, abs=1e-10)
    assert np.min([run.u, run.v, run.p, run.q]) >= 0


def test_dynamics_are_of_second_order_in_space():
    pair, errors = ((1, 3, 1), (0, 2)), []
    for cells in (20, 40, 80):
        exact = scent.profiles(*pair, points=2 * cells + 1).u[1::2]
        errors.append(abs(scent.evolve(*pair, [30], cells=cells).u[0] - exact).max())
    assert -np.diff(np.log2(errors)) == approx(2, abs=0.1)


def test_transient_matches_central_differences():
    n = 100

    def rates(_, y):
        u, v, p, q = y.reshape(4, n)

        def mid(z):
            return (z[1:] + z[:-1]) / 2

        flows = n * np.diff(u) + (1 + 3 * mid(q)) * mid(u), n * np.diff(v) - 2 * mid(p) * mid(v)
        du, dv = (n * np.diff(flow, prepend=0, append=0) for flow in flows)
        return np.r_[du, 0.5 * dv, 7 * (u * (1 + 2 * q / (1 + q / 3)) - p), 7 * (v - q)]

    other = solve_ivp(rates, (0, 0.2), np.repeat([1.0, 0], 2 * n), "LSODA", rtol=1e-7, atol=1e-9)
    options = {"decay": 7, "diffusion_ratio": 0.5, "cells": n, "tolerance": 1e-5}
    run = scent.evolve((1, 3, 2, 3), (0, 2), [0.2], **options)
    assert np.ravel([run.u, run.v, run.p, run.q]) == approx(other.y[:, -1], abs=5e-4)


@pytest.mark.parametrize(
    ("make", "word"),
    [
        (lambda: scent.fitness((-1, 0), (0, 1)), "own: gamma1"),
        (lambda: scent.fitness((0, 1), (0, np.nan)), "rival: gamma2"),
        (lambda: scent.fitness(3, (0, 1)), "own"),
        (lambda: scent.Strategy(0, 1, overmarking=21), "overmarking"),
        (lambda: scent.Ecology(alpha=-1), "alpha"),
        (lambda: scent.Ecology(psi=0), "psi"),
        (lambda: scent.Ecology(deer_growth=1), "deer_growth"),
        (lambda: scent.evolve((0, 1), (0, 1), [2, 1]), "times"),
        (lambda: scent.evolve((0, 1), (0, 1), [1], initial=np.zeros((2, 5))), "initial"),
        (lambda: scent.deer_by_year(2, -1), "years"),
        (lambda: scent.ess("teritorial"), "did you mean 'territorial'"),
        (lambda: scent.invasion((0, 1), ecology=scent.Ecology(psi=1)), "psi"),
    ],
)
def test_bad_input_is_named_in_one_line(make, word):
    with pytest.raises(InputError, match=word) as caught:
        make()
    assert "\n" not in str(caught.value)
