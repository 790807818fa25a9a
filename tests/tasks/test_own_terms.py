"""Runs with a user's terms, taxis and seasons."""

from dataclasses import replace

import beyond_the_paper
import numpy as np
import pytest
from beyond_the_paper import BASE, OWN, ROWS
from scipy.optimize import brentq
from scipy.special import erf
from support import python

from fem_territory import InputError, Scenario, SolverError, continue_branch, evolve
from fem_territory.fem import compiler
from fem_territory.fem.problem import Problem
from fem_territory.model.equations import PAPER
from fem_territory.model.terms import terms_of
from fem_territory.runtime.parallel import SELF

SMALL = BASE.replace({"domain.mesh_size": 0.5, "time.end": 10, "output.frames": 1})
# The prey grows by its own rate alone, so its density is 2 exp(∫ growth dt).
FREE = SMALL.replace({"packs.predation": 0, "packs.mortality": 0, "prey.capacity": np.inf})
FREE = FREE.replace({"packs.aggression": 0})
BRIEF = np.arccos(0.9998)  # sin 2t is above 0.9998 for this long, about t = π/4, 5π/4 and 9π/4.


@pytest.mark.parametrize("row", ROWS)
def test_reference_values(row):
    beyond_the_paper.check(row)


def test_reference_values_on_two_ranks():
    assert python(beyond_the_paper.__file__, ranks=2).stderr == ""


@pytest.mark.slow
@pytest.mark.parametrize("row", ROWS)
@pytest.mark.parametrize("options", [{"time.method": "implicit"}, {"domain.degree": 2}])
def test_reference_values_on_the_other_paths(row, options):
    beyond_the_paper.check(row, **options)


def test_a_changed_number_compiles_nothing():
    scenario = SMALL.replace(OWN)
    Problem(scenario, SELF)
    built = compiler._kernel.cache_info().misses
    changes = {"constants.allee": 2, "prey.growth": "1 + x^2", "packs.aggression": 0}
    Problem(scenario.replace(changes | {"model.response": "3 * u^2 / (7 + 0 * u^2)"}), SELF)
    assert compiler._kernel.cache_info().misses == built


@pytest.mark.parametrize("method", ["explicit", "implicit"])
@pytest.mark.parametrize(
    ("growth", "integral"),
    [
        ("where(t % 1 < 0.1, 2, 0)", 2),
        ("0.001 + 1000 * (7.3 < t < 7.301)", 1.01),
        ("0.001 + 300 * exp(-((t - 6.1) / 0.002)^2)", 0.01 + 0.6 * np.pi**0.5),
        ("floor(t) / 20 + 0 * x", 2.25),
        ("max(0, 1e4 * (sin(t) * cos(t) - 0.4999))", 1.5e4 * (np.sin(BRIEF) - 0.9998 * BRIEF)),
        ("exp(-t^2)", np.pi**0.5 / 2 * erf(10)),
    ],
    ids=["switch", "one short season", "smooth pulse", "stairs", "brief excess", "fading"],
)
def test_no_season_is_missed(growth, integral, method):
    found = evolve(FREE.replace({"prey.growth": growth, "time.method": method}), quiet=True)
    assert found.state.prey == pytest.approx(2 * np.exp(integral), rel=1e-3)


def test_a_season_that_travels():
    changes = {
        "prey.diffusion": 0,
        "model.prey_growth": "-0.2 * (t > x + 3.1) * (1 - u / capacity)",
    }
    state = evolve(FREE.replace(changes), quiet=True).state
    assert state.prey == pytest.approx(2 * np.exp(-0.2 * (6.9 - state.points[:, 0])), rel=1e-3)


def test_diffusion_with_seasons():
    changes = {"prey.growth": 0, "prey.initial": "2 + cos(pi * (x + 3) / 6)"}
    changes |= {"prey.diffusion": "(t % 2 < 0.5) * (1 + 1e-9 * x^2)", "domain.mesh_size": 0.05}
    found = evolve(FREE.replace(changes), quiet=True)
    assert found.state.prey.max() - 2 == pytest.approx(np.exp(-2.5 * (np.pi / 6) ** 2), rel=1e-3)


def test_a_run_with_seasons_resumes(tmp_path):
    scenario = FREE.replace({"prey.growth": "where(t % 1 < 0.1, 2, 0)"})
    evolve(scenario.replace({"time.end": 3.05}), out=tmp_path, quiet=True)
    found = evolve(scenario, out=tmp_path, resume=True, quiet=True)
    assert found.state.prey == pytest.approx(2 * np.exp(2), rel=1e-3)


@pytest.mark.parametrize("diffusion", [0.01, 0])
def test_taxis_keeps_totals_and_signs_where_drift_dominates(diffusion):
    changes = {"prey.growth": 0, "prey.diffusion": 0, "prey.initial": "3 + x", "time.end": 1}
    changes |= {"packs.diffusion": diffusion, "packs.prey_taxis": ["2 + sin(x)", -3]}
    problem = Problem(FREE.replace(changes), SELF)
    equations, y = problem.equations, problem.start()
    y[::3, 1:] = 0
    rates = equations.residual(y)
    assert rates.sum(axis=0) == pytest.approx(0, abs=1e-12) and rates[y == 0].min() > -1e-15
    found = evolve(FREE.replace(changes), quiet=True)
    assert found.state.totals == pytest.approx(problem.totals(problem.start()), rel=1e-9)
    assert "too strong for the mesh" in " ".join(found.summary["notes"])


def test_taxis_settles_on_boltzmanns_profile():
    changes = {"prey.growth": 0, "prey.diffusion": 0, "prey.initial": "x^2", "time.end": 500}
    state = evolve(FREE.replace(changes | {"packs.prey_taxis": [0.2, -1]}), quiet=True).state
    assert np.ptp(np.log(state.packs) - state.points**2 * [0.2, -1], axis=0).max() < 1e-4


def test_ill_posed_taxis_is_named():
    for rate, named in ((1.9, False), (2.1, True)):  # At w₁ = w₂ = 1/2, χ² w₁ w₂ = d² for χ = 2.
        problem = Problem(BASE.replace({"packs.rival_taxis": rate}), SELF)
        problem.start()
        assert ("ill-posed" in " ".join(problem.notes)) == named


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.response": "predaton * u"}, "model.response: .*did you mean 'predation'"),
        ({"model.prey_growth": "r * (1 - u / K)"}, "did you mean '(growth|capacity)'"),
        ({"model.prey_growth": "1 - w"}, "unknown name 'w'"),
        ({"model.response": "__import__('os').getcwd()"}, "not plain arithmetic"),
        ({"model.response": "u * 9^9^9"}, "model.response: has numbers that come to inf"),
        ({"model.response": "sin(" * 60 + "u" + ")" * 60}, "nested too deeply"),
        ({"model.response": "+".join(["u"] * 3000)}, "model.response: "),
        ({"model.response": "(" * 30 + "u" + ")^8" * 30}, "nested too deeply"),
        ({"model.response": "(" * 30 + "growth * u" + ")^8" * 30}, "too long"),
        ({"model.response": "floor(u)"}, "rounds a density"),
        ({"model.response": "1 + u"}, "model.response: is not 0 at u = 0"),
        ({"model.response": "u + 0.1 * w"}, "eat prey where there is none"),
        ({"model.response": "u + t"}, "eat prey where there is none"),
        ({"model.pack_growth": "1 / (u - 2)"}, "model.pack_growth: is inf at the start"),
        ({"model.prey_growth": "sqrt(1 - u)"}, "model.prey_growth: is nan at the start"),
        ({"model.pack_growth": "u / crowding"}, "model.pack_growth: is not finite; check crowding"),
        ({"model.prey_growth": "y - u"}, "an interval lacks"),
        ({"constants": {"growth": 1}}, "constants.growth: is taken"),
        ({"constants": {"a b": 1}}, "no name for a formula"),
        ({"constants": {"allee": "x"}}, "constants.allee: must be a number"),
        ({**OWN, "constants.alee": 1}, "constants.alee: is in no formula"),
        ({"prey.growth": "sin(t)"}, r"prey.growth: is negative .* t = 3\.\d"),
        ({"prey.capacity": "10 * (t < 5)"}, "0 at some times"),
        ({"prey.growth": "t", "time.until_steady": True}, "no steady state"),
        ({"packs.prey_taxis": 1, "time.method": "explicit"}, "time.method"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals(changes, message, tmp_path):
    with pytest.raises(InputError, match=message) as caught:
        evolve(SMALL.replace(changes), out=tmp_path / "out", quiet=True)
    assert "\n" not in str(caught.value) and not (tmp_path / "out").exists()


def test_what_no_formula_uses_is_named():
    changes = {**OWN, "packs.handling_time": 0.2, "constants": {"allee": 1, "spare": 2}}
    notes = Problem(SMALL.replace(changes), SELF).notes
    assert [note.split()[0] for note in notes] == ["packs.handling_time", "constants.spare"]


def test_constants_stand_in_any_formula():
    keys = {"prey": {"capacity": "c + x", "initial": "c", "diffusion": "c / 2"}, "packs": {}}
    problem = Problem(Scenario(domain=SMALL.domain, constants={"c": 4}, **keys), SELF)
    problem.update(problem.scenario.replace({"constants.c": 6}))
    habitat = problem.habitat
    assert (habitat.rates.capacity.max(), habitat.diffusion[0], problem.start()[0, 0]) == (9, 3, 6)


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_blow_up_has_its_time_and_cause(method):
    """u' = u² from u = 2 ends at t = 1/2."""
    changes = {"model.prey_growth": "0 + 1 * u", "time.method": method}
    with pytest.raises(
        SolverError, match=r"blow-up at t = 0\.(499|5).*the prey.*model.prey_growth"
    ):
        evolve(FREE.replace(changes), quiet=True)


@pytest.mark.parametrize("capacity", [10, "10 + 1e-4 * x"])
def test_the_gain_is_not_taken_against_a_saddle(capacity):
    """Group defence gives a saddle at u = 5.75 with more predators than the state at u = 1."""
    scenario = Scenario(
        domain={"interval": [0, 1], "mesh_size": 0.25},
        prey={"capacity": capacity, "initial": 1},
        packs={"initial": 0.9},
        model={"response": "u * exp(-(u / 5)^4)"},
        time={"end": 0.1},
    )
    u = brentq(lambda u: u * np.exp(-((u / 5) ** 4)) - 1, 0.5, 2)
    total = evolve(scenario, quiet=True).summary["single_pack_total"]
    assert total == pytest.approx(u * (1 - u / 10), rel=1e-5)


def test_a_steep_switch_keeps_its_slope():
    rates = Problem(FREE, SELF).habitat.rates
    terms = terms_of(PAPER | {"prey_growth": "1 / (1 + exp(1000 * (u - 3)))"})
    u = np.array([[2.0], [3.0], [900.0]])
    found = replace(rates, terms=terms).evaluate("prey_growth", "prey_growth/u", u=u)
    assert np.hstack(found) == pytest.approx(np.array([[1, 0], [0.5, -250], [0, 0]]))


@pytest.mark.parametrize("method", ["explicit", "implicit"])
@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"model.prey_growth": "1 - 2 * (u > 3)"}, r"t = 0\.405.* jump in model.prey_growth"),
        ({"model.response": "2 * sqrt(u)", "packs.initial": 9}, "infinitely steep"),
    ],
    ids=["jump", "root"],
)
def test_what_no_step_can_follow_is_named(changes, message, method):
    """u = 2 exp(t) reaches 3 at t = 0.405."""
    with pytest.raises(SolverError, match=message):
        evolve(FREE.replace(changes | {"time.method": method}), quiet=True)


def test_continuation_does_not_step_through_a_pole():
    changes = {**OWN, "model.prey_growth": "growth * (1 - u / capacity) * u / (u + 1 / allee)"}
    with pytest.raises(InputError, match=r"not finite at constants\.allee = 0;"):
        continue_branch(SMALL.replace(changes), "constants.allee", -1, quiet=True)
