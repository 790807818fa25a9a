"""Loman's models against his tables, and against his equations written out anew."""

import dataclasses
import math

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from fem_territory.light import two_predators as loman
from fem_territory.light.two_predators import Community, Predator
from fem_territory.light.two_predators.dynamics import classify
from fem_territory.light.two_predators.paper import case
from fem_territory.runtime.errors import InputError

UNEVEN = {
    "prey_growth": 0.01,
    "initial_prey": 300,
    "p": Predator(break_even=900, growth=0.003, ceiling=12, mortality=0.02, feeding=0.8, initial=3),
    "q": Predator(break_even=980, growth=0.001, ceiling=50, mortality=0.004, feeding=2, initial=7),
}


def growth(community, x, prey, density, as_printed=False):
    """Eqs. 2 to 5 or 9 to 11, and the predator's feeding rate."""
    first = community.model == "I"
    half = x.break_even * (x.growth / x.mortality if first != as_printed else 1)
    fed = x.feeding * prey / (half + prey)
    if first:
        births = fed / x.feeding * (x.growth + x.mortality - x.growth * density / x.ceiling)
        return births - x.mortality, fed
    rate = x.growth * (2 - x.feeding / fed * (density + x.ceiling) / x.ceiling)
    return max(rate, -x.mortality), fed


def equations(community, state, as_printed=False):
    prey, p, q = state
    rate_p, fed_p = growth(community, community.p, prey, p, as_printed)
    rate_q, fed_q = growth(community, community.q, prey, q, as_printed)
    logistic = prey * community.prey_growth * (1 - prey / community.capacity)
    return np.array([logistic - fed_p * p - fed_q * q, p * rate_p, q * rate_q])


def solve(rates, start, days=10_000, **options):
    return solve_ivp(rates, (0, days), start, "DOP853", rtol=1e-11, atol=1e-30, **options)


def misfits(rows):
    return np.abs([np.subtract(row.computed, row.printed) for row in rows])


def test_model_one_gives_every_printed_value():
    errors = misfits(loman.table(1)[:6] + loman.table(2))
    assert errors.size == 12 + 16
    assert errors.max() < 0.01


def test_model_two_gives_the_reference_values_and_half_of_the_printed_ones():
    rows = loman.table(1)[6:]
    # The separate program gives 6.136 for Q in the fourth pair, from 6.1355. See the next test.
    assert [tuple(round(x, 3) for x in row.computed) for row in rows] == [
        *((0.529, 0.076), (1.178, 6.027), (0.275, 0.520)),
        *((1.058, 6.135), (0.027, 1.031), (1.033, 6.159)),
    ]
    assert (misfits(rows) < 0.02).sum() == 6


@pytest.mark.parametrize(
    "community",
    [Community(model="II"), Community(model="I", **UNEVEN), Community(model="II", **UNEVEN)],
)
def test_a_run_agrees_with_another_integrator(community):
    run = loman.simulate(community)
    found = np.array([run.prey, run.p, run.q])
    other = solve(lambda _, y: equations(community, y), found[:, 0], t_eval=run.days)
    assert found == pytest.approx(other.y, rel=2e-7)


def test_both_predators_die_with_the_half_saturation_as_printed():
    community = Community()
    end = solve(lambda _, y: equations(community, y, as_printed=True), [500, 2, 2], 1000).y[:, -1]
    assert end[1:].max() < 1e-3


def test_a_deep_crash_keeps_its_digits():
    community = case("I", "Q", (0.001, 0.004), 200, 6000)
    run = loman.simulate(community)
    logs = solve(
        lambda _, y: equations(community, np.exp(y)) / np.exp(y), np.log([500, 2, 2]), max_step=20
    )
    assert 0 < run.q.min() < 1e-100
    assert np.log(run.outcome.final) == pytest.approx(logs.y[:, -1], abs=1e-4)


def test_the_prey_alone_is_logistic():
    run = loman.simulate(Community(p=Predator(initial=0), q=Predator(initial=0)), 1000)
    assert run.prey == pytest.approx(2000 / (1 + 3 * np.exp(-0.008 * run.days)), rel=1e-8)
    assert not run.p.any()
    assert run.outcome.dynamics == "collapsed"


@pytest.mark.parametrize(
    ("model", "by_territorial", "by_growth", "settled"),
    [
        ("I", (14, 14, 17, 33), (20, 30, 28), (24, 23, 26)),
        ("II", (34, 31, 45, 46), (43, 54, 59), (38, 39, 40)),
    ],
)
def test_the_grid_s_counts(model, by_territorial, by_growth, settled):
    outcomes = loman.grid(model)
    counts = loman.counts(outcomes)
    assert len(outcomes) == 240
    assert counts["coexist_by_territorial"] == pytest.approx(by_territorial, abs=2)
    assert counts["coexist_by_growth"] == pytest.approx(by_growth, abs=2)
    assert counts["settled_by_growth"] == pytest.approx(settled, abs=2)


DAYS = np.arange(10_001.0)
ONE = np.ones_like(DAYS)


@pytest.mark.parametrize(
    ("prey", "p", "q", "dynamics", "coexist"),
    [
        (1 - np.exp(-DAYS / 500) / 2, ONE, ONE, "stable", True),
        (1 + np.exp(-DAYS / 2000) * np.cos(DAYS / 200), ONE, ONE, "damped", True),
        (1 + 0.024 * np.sin(DAYS / 200), ONE, ONE, "stable", True),
        (1 + 0.026 * np.sin(DAYS / 200), ONE, ONE, "cyclic", True),
        (1 + DAYS / 10_000, ONE, ONE, "unsettled", True),
        (ONE, 0.02 * ONE, 0.02 * ONE, "collapsed", False),
        (ONE, ONE, np.where(DAYS == 4999, 0.049, 0.05), "stable", True),
        (ONE, ONE, np.where(DAYS == 5000, 0.049, 0.05), "stable", False),
    ],
)
def test_the_rules_for_outcomes(prey, p, q, dynamics, coexist):
    outcome = classify(prey, p, q)
    assert (outcome.dynamics, outcome.coexist) == (dynamics, coexist)


@pytest.mark.parametrize("model", ["I", "II"])
def test_equilibria_solve_the_equations_and_have_their_eigenvalues(model):
    community = Community(model=model, **UNEVEN)
    found = loman.equilibria(community)
    assert [(x.p > 0, x.q > 0) for x in found] == [(0, 0), (1, 0), (0, 1), (1, 1)]
    for x in found:
        state = np.array([x.prey, x.p, x.q])
        assert equations(community, state) == pytest.approx(0, abs=1e-10)
        slopes = [
            (equations(community, state + step) - equations(community, state - step)) / 2e-3
            for step in 1e-3 * np.eye(3)
        ]
        expected = np.sort_complex(np.linalg.eigvals(slopes))
        assert np.sort_complex(x.eigenvalues) == pytest.approx(expected, abs=1e-9)


def test_the_tables_are_not_equilibria_but_tend_to_them():
    (stable,) = (x for x in loman.equilibria(Community()) if x.stable)
    assert loman.simulate(Community()).outcome.final[1] > 1.2 * stable.p
    late = loman.simulate(Community(), 200_000).outcome.final
    assert late == pytest.approx((stable.prey, stable.p, stable.q), rel=1e-6)


def test_all_three_equilibria_of_a_bistable_community_are_found():
    community = case("I", "P", (0.004, 0.001), 200, 6000)
    prey = np.linspace(200, 6000, 58_001)
    excess = 0.008 * (1 - prey / 6000) - 10 * (1 - 200 / prey) / (200 * 0.004 / 0.035 + prey)
    crossings = prey[np.flatnonzero(np.diff(np.sign(excess)))]
    assert len(crossings) == 3
    found = [x.prey for x in loman.equilibria(community) if x.p and not x.q]
    assert found == pytest.approx(crossings, abs=0.1)


def test_a_predator_that_breaks_even_at_the_capacity_has_no_equilibrium():
    community = Community(capacity=1000, p=Predator(), q=Predator(break_even=1100))
    assert [(x.prey, x.p, x.q) for x in loman.equilibria(community)] == [(1000, 0, 0)]
    rate_p, rate_q = loman.invasion_rates(community)
    assert rate_p == pytest.approx(0, abs=1e-15)
    assert rate_q < 0


@pytest.mark.parametrize("model", ["I", "II"])
def test_invasion_rates_are_the_growth_of_a_rare_predator(model):
    community = Community(model=model)
    for name, rate in zip("pq", loman.invasion_rates(community), strict=True):
        rare = dataclasses.replace(getattr(community, name), initial=1e-100)
        run = loman.simulate(dataclasses.replace(community, **{name: rare}), 100_000)
        before, after = getattr(run, name)[[80_000, 100_000]]
        assert math.log(after / before) / 20_000 == pytest.approx(rate, rel=1e-4)


def test_the_invasion_rate_against_a_cycling_resident_is_the_mean_over_its_cycle():
    community = Community(model="II", capacity=6000)

    def rates(_, y):
        prey, _, q = equations(community, (y[0], 0, y[2]))
        return prey, growth(community, community.p, y[0], 0)[0], q

    def rising(_, y):
        return y[0] - 1500

    rising.direction = 1
    run = solve(rates, [500, 1, 10], 60_000, events=rising)
    mean = np.diff(run.y_events[0][-2:, 1]) / np.diff(run.t_events[0][-2:])
    assert loman.invasion_rates(community)[0] == pytest.approx(mean.item(), rel=1e-4)


@pytest.mark.parametrize(
    ("call", "named"),
    [
        (lambda: Community(model=2), "model"),
        (lambda: Community(capacity=0), "capacity"),
        (lambda: Community(prey_growth=math.inf), "prey_growth"),
        (lambda: Community(q={"growth": 1}), "q is not"),
        (lambda: Predator(ceiling=-1), "ceiling"),
        (lambda: Predator(initial=-1), "initial"),
        (lambda: Predator(growth="fast"), "growth"),
        (lambda: loman.simulate(Community(), 10**9), "days"),
        (lambda: loman.table(3), "number"),
        (lambda: loman.grid("III"), "model"),
    ],
)
def test_bad_parameters_are_named(call, named):
    with pytest.raises(InputError, match=named):
        call()
