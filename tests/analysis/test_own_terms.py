"""What is derived from a user's own terms, against values by hand, and what is null."""

import re

import numpy as np
import pytest
from analysis.synthetic import interval, state_of
from scipy.integrate import solve_bvp
from steady_cases import problem_of

from fem_territory import Scenario, evolve, laplace_spectrum
from fem_territory.analysis import gain
from fem_territory.analysis.bounds import SEASONAL, Bounds
from fem_territory.analysis.pressure import pressure_notes
from fem_territory.analysis.resolution import resolution_notes
from fem_territory.analysis.territories import find_territories
from fem_territory.cli.spectrum import _bounds
from fem_territory.domain.mesh import Nodes
from fem_territory.fem.capacity import TooLarge
from fem_territory.habitat.survey import Survey
from fem_territory.model.balances import balances
from fem_territory.model.equations import PAPER
from fem_territory.output.equations import equations_of
from fem_territory.output.report import theory, words

CHI = 18.168414536
ALLEE = {"prey_growth": "(1 - u / 10) * (u / 0.5 - 1)"}
HUMPED = {"response": "4 * u / (1 + u^2)"}
INTERFERING = {"response": "u / (1 + 0.2 * u + 0.5 * w)"}


def scenario(model, prey=None, **packs):
    return Scenario(
        domain={"interval": (-5, 5), "mesh_size": 0.1},
        prey={"capacity": 10, **(prey or {})},
        packs={"count": 2, **packs},
        model=model,
    )


def habitat(*arguments, **packs):
    return Survey(Nodes(interval())).habitat(scenario(*arguments, **packs))


@pytest.mark.parametrize(
    ("model", "packs", "growth"),
    [
        ({}, {"efficiency": 0.8}, 7),
        (ALLEE, {}, 9),
        ({"prey_growth": "(1 - u / 7) * (u / 6.99 - 1)"}, {}, 6),
        ({"prey_growth": "log((20 - x^2 / 5) / u)"}, {}, 19),
        ({"response": "u^2 / (1 + 0.2 * u^2)"}, {"efficiency": 0.8}, 80 / 21 - 1),
        (HUMPED, {}, 1),
        (INTERFERING, {}, 10 / 3 - 1),
        ({"response": "3 * u / (u + w)"}, {}, 2),
        ({"response": "u * (1 + 2 * w) / (1 + w)"}, {}, 19),
        ({"response": "u * (1 + w)", "pack_growth": "response - 1 - w^2"}, {}, 34),
        ({"pack_growth": "response - 1 + rivals * (6 - rivals)"}, {}, 18),
        # Packs feed the prey, which can then pass its capacity.
        ({"response": "u * (1 - w)", "pack_growth": "3 * u / (1 + u) - 1"}, {}, 2),
        # The best place is that of no rate's extreme.
        ({}, {"predation": "6 + x", "efficiency": "9 - x"}, 7.5**2 * 10 - 1),
    ],
)
def test_the_fastest_growth_sets_the_minimal_area(model, packs, growth):
    found = Bounds.of(habitat(model, **packs), 2)
    assert found.minimal_areas == pytest.approx([CHI / growth] * 2, rel=1e-9)


@pytest.mark.parametrize(
    ("model", "prey", "packs", "cause"),
    [
        ({"response": "u * (1 + w)"}, {}, {}, "no upper limit"),
        ({"response": "u / sqrt(w)"}, {}, {}, "no upper limit"),
        ({"pack_growth": "response - 1 + rivals"}, {}, {}, "no upper limit"),
        ({"response": "u * (1 - w)", "pack_growth": "u - 1"}, {}, {}, "no upper limit"),
        ({}, {"predator_taxis": 0.1}, {}, "taxis"),
        ({}, {}, {"prey_taxis": [0, 1]}, "taxis"),
        ({}, {"capacity": "10 + sin(t)"}, {}, "change with t"),
    ],
)
def test_no_bounds_without_a_sound_one(model, prey, packs, cause):
    found = Bounds.of(habitat(model, prey, **packs), 2)
    assert np.isnan([*found.minimal_areas, found.level, found.max_packs_by_area(1)]).all()
    assert found.strong_rivals == [None, None] and found.all_strong is None
    (note,) = found.notes(("a", "b"))
    assert cause in note


def test_nulls_in_a_spectrum_and_its_words():
    summary = laplace_spectrum(scenario({}, prey_taxis=1), count=1, quiet=True).summary
    assert set(summary["bounds"].values()) == {summary["packs"][0]["minimal_area"]} == {None}
    assert len(summary["notes"]) == len(_bounds(summary)) == 1
    (text,) = theory.bounds_section(summary, words.Measures("", "")).paragraphs
    assert "no smallest territory" in text


@pytest.mark.parametrize(
    ("harm", "strong"),
    [
        ("1.12 * rivals", True),
        ("1.11 * rivals", False),
        ("1.24 * rivals^2", True),
        ("1.23 * rivals^2", False),
        ("100 * w * rivals", False),
    ],
)
def test_strong_rivals_with_the_keys_unused(harm, strong):
    """Alone, w = 0.9, and an intruder must decline faster than 1."""
    found = Bounds.of(habitat({**ALLEE, "pack_growth": f"response - 1 - {harm}"}), 2)
    assert found.strong_rivals == [strong] * 2 and found.uniform


def test_rivals_are_untested_if_a_pack_alone_would_wipe_out_its_prey():
    found = Bounds.of(habitat(ALLEE, mortality=0.4), 2)
    assert found.all_strong is None and "untested" in found.notes(("a", "b"))[0]


@pytest.mark.parametrize(
    ("model", "prey", "packs", "starves"),
    [
        ({}, {}, {"efficiency": 0.1}, True),
        ({"prey_growth": "1 - 2 * u"}, {}, {}, True),
        ({"prey_growth": "1 - u / 20"}, {}, {"mortality": 15}, False),
        (HUMPED, {}, {}, False),
        (HUMPED, {}, {"mortality": 2.01}, True),
        ({"response": "u * (1 + w)"}, {}, {"mortality": 15}, False),
        ({}, {"predator_taxis": 1}, {"mortality": 15}, False),
        ({}, {}, {"mortality": "15 - t"}, False),
    ],
)
def test_who_will_starve(model, prey, packs, starves):
    notes = habitat(model, prey, **packs).notes
    assert sum("will starve" in note for note in notes) == 2 * starves


@pytest.mark.parametrize(
    ("model", "states"),
    [
        (ALLEE, [(1, 0.9)]),
        (HUMPED, [(u, u * (1 - u / 10)) for u in (2 - 3**0.5, 2 + 3**0.5)]),
        (INTERFERING, [(u, 1.6 * u - 2) for u in [29**0.5 - 3]]),
        ({"pack_growth": "response + 2 - w"}, [(0, 2)]),
        ({"response": "0", "pack_growth": "u - 2 * w"}, [(10, 5)]),
        ({"response": "3 * u / (u + w)"}, []),
    ],
)
@pytest.mark.parametrize("unit", [1, 1e-9])
def test_uniform_states_of_one_pack(model, states, unit):
    model = {**PAPER, **model}
    scaled = {key: re.sub(r"\b([uw])\b", rf"(\1 / {unit})", text) for key, text in model.items()}
    found = balances(habitat(scaled).rates.of_packs([0]))
    assert np.array(found) == pytest.approx(unit * np.array(states), rel=1e-10, abs=0)


def test_the_pressure_ratio_takes_its_weights_from_the_terms():
    slopes = [lambda x: np.maximum(-x, 0), lambda x: np.maximum(3 * x, 0)]
    state = state_of(interval(), slopes, lambda x: 2.0)

    def ratio(harm, **packs):
        found = habitat({"pack_growth": f"response - 1 - {harm}"}, **packs)
        (border,) = find_territories(state, found).borders
        assert np.isnan(border.pressure_ratio) == bool(pressure_notes(found))
        return border.pressure_ratio

    assert ratio("(crowding + u) * rivals", crowding=[1, 4]) == pytest.approx(6 / (3 * 3))
    assert ratio("rivals", aggression=[1, 9]) == pytest.approx(1 / 3)
    assert np.isnan([ratio("rivals^2"), ratio("w * rivals"), ratio("rivals", rival_taxis=1)]).all()


def test_the_resolution_warning_takes_the_harm_from_the_terms():
    """On the border w = 1/2, so packs fade over √(2/β), against cells of 0.05."""
    state = state_of(interval(), [lambda x: 0.5 - x / 10, lambda x: 0.5 + x / 10])
    for harm, warned in ((780, False), (820, True)):
        found = habitat({"pack_growth": f"response - 1 - {harm} * rivals"})
        assert bool(resolution_notes(state, found)) == warned


def test_a_lone_pack_keeps_its_taxis():
    def slopes(x, z):
        u, w, du, flux = z
        return [du, flux + 0.5 * w * du, -(1 - u / (10 + x) - w) * u, -(u - 1) * w]

    x = np.linspace(-5, 5, 2001)
    guess = np.tile([[1], [1], [0], [0]], 41)
    exact = solve_bvp(
        slopes, lambda a, b: [a[2], b[2], a[3] - a[1], b[3] + b[1]], x[::50], guess, tol=1e-6
    )
    assert exact.success
    moving = scenario({}, {"capacity": "10 + x"}, prey_taxis=0.5, rival_taxis=2, edge=1)
    total = gain.single_pack_total(problem_of(moving))
    assert total == pytest.approx(np.trapezoid(exact.sol(x)[1], x), rel=5e-4)


def test_no_gain_with_seasons_or_without_memory(monkeypatch):
    def too_large(*_):
        raise TooLarge("no room")

    monkeypatch.setattr(gain, "finish", too_large)
    for prey, cause in (({"growth": "1 + sin(t)"}, SEASONAL), ({"capacity": "10 + x"}, "memory")):
        problem = problem_of(scenario({}, prey))
        assert gain.single_pack_total(problem) is None
        assert sum(cause in note for note in problem.notes) == 1


@pytest.mark.slow
def test_a_strong_allee_effect():
    allee = scenario({"prey_growth": "(1 - u / capacity) * (u / 0.5 - 1)"})
    tilted = problem_of(allee.replace({"prey.capacity": "10 + 1e-6 * x"}))
    assert gain.single_pack_total(tilted) == pytest.approx(9, rel=1e-6)
    summary = evolve(allee.replace({"prey.initial": 0.3, "time.end": 40}), quiet=True).summary
    assert summary["settled"] and summary["living_packs"] == 0
    assert summary["single_pack_total"] == pytest.approx(9, rel=1e-12)
    assert summary["equations"]["prey_growth"] == allee.model.prey_growth


def test_the_equations_show_taxis_and_constants_that_are_in_use():
    stored = {"prey": {"predator_taxis": 0}, "packs": {"prey_taxis": [0, 0], "rival_taxis": "x"}}
    plain = equations_of(stored)
    assert "taxis" not in plain["prey"] and plain["packs"].count("taxis") == 1
    assert plain["response"] == PAPER["response"]
    varied = equations_of(
        {**stored, "constants": {"a": 1, "b": 2}}, ["packs.prey_taxis.1", "constants.b"]
    )
    code = theory.equations_section(varied).formulas
    assert "− ∇·(prey_taxis w_i ∇u) + ∇·(rival_taxis" in code and code.endswith(
        "a = 1\nb is varied"
    )
