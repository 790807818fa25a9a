"""Packs that share slots, held to a field for each pack on cases that force them to meet."""

from dataclasses import replace

import numpy as np
import pytest
from many_packs import COUNT, each, in_a_row, on_a_plane

from fem_territory.fem.layout import Layout
from fem_territory.fem.problem import Problem
from fem_territory.runtime.parallel import SELF
from fem_territory.solvers.newcomers import best_growth
from fem_territory.solvers.stepping.stepper import Stepper
from fem_territory.solvers.stepping.tails import Tails, cut_for

RIVALRY = np.random.default_rng(2).uniform(0.7, 1.3, (COUNT, COUNT)).tolist()
OPEN_GROUND = {"domain.interval": [0, 190], "packs.initial": "x < 144", "prey.capacity": 5}
DIFFERENCES = {
    "rates": {"packs.mortality": each(0.8, 1.2), "packs.aggression": each(25, 45)},
    "a field times a list": {"packs.predation": "1 + sin(x) / 9", "packs.efficiency": each(0.8, 1)},
    "diffusion": {"packs.diffusion": each(0.5, 2), "prey.diffusion": "1 + cos(x) / 2"},
    "diffusion in space": {"packs.diffusion": [f"{d} + sin(x) / 3" for d in each(0.5, 2)]},
    "rivalry": {"packs.rivalry": RIVALRY},
    "taxis": {"packs.prey_taxis": each(0, 1), "packs.rival_taxis": 0.3, "prey.predator_taxis": 0.2},
    "edges": {"packs.edge": "absorbing", "prey.edge": 0.5, "prey.capacity": "9 * (x > 20)"},
}


def evolved(scenario, end, cut=None, **options):
    """The problem, its stepper and its tails, and the number of slots of each layout."""
    cut = cut_for(1e-3) if cut is None else cut
    problem = Problem(scenario, SELF, share=True)
    stepper, tails = Stepper(problem, problem.start(cut), **options), Tails(problem, cut)
    slots = [problem.layout.slots]
    while stepper.clock.time < end and not tails.failed:
        stepper.advance(end)
        if cut and (layout := tails.review(stepper)):
            (y,) = problem.lay_out(layout, stepper.densities)
            stepper = Stepper(problem, y, clock=stepper.clock, **options)
            slots.append(layout.slots)
    return problem, stepper, tails, slots


def agree(scenario, end, within, **options):
    problem, stepper, tails, slots = evolved(scenario, end, **options)
    whole = evolved(scenario, end, cut=0, **options)[1].densities
    assert not tails.failed
    assert np.abs(problem.state(stepper.densities).densities - whole).max() < within
    return stepper, slots


@pytest.mark.parametrize("name", DIFFERENCES)
def test_the_equations_are_the_full_ones_with_each_pack_held_outside_its_plot(name):
    problem = Problem(in_a_row(DIFFERENCES[name]), SELF, share=True)
    y, random = problem.start(1e-8), np.random.default_rng(0)
    layout, free = problem.layout, ~problem.equations.coefficients.held
    y, v = ((y + random.random(y.shape)) * free for _ in range(2))
    assert layout.slots == 8

    def images(equations, y, v):
        times = equations.jacobian(y) @ equations.vector(v)
        return equations.residual(y), equations.array(times)

    shared = images(problem.equations, y, v)
    outside = ~layout.sparse(free).toarray()
    y, v = problem.lay_out(Layout(1 + COUNT), y, v)
    problem.equations.update(replace(problem.equations.coefficients, held=outside))
    for ours, theirs in zip(shared, images(problem.equations, y, v), strict=True):
        assert layout.sparse(ours).toarray() == pytest.approx(theirs, abs=1e-11)


def test_no_two_plots_of_a_slot_touch_and_each_holds_its_pack():
    problem = Problem(on_a_plane(), SELF, share=True)
    start = problem._survey.start(problem.scenario).densities
    present = start > 1e-8 * start[:, 1:].sum(axis=1, keepdims=True)
    layout = problem._plots.plan(Layout(start.shape[1]).sparse(present).tocsc())
    assert layout.slots <= 12
    assert (layout.sparse(~layout.moat & ~layout.rim).toarray() >= present).all()
    labels = np.ma.masked_array(layout.labels, layout.moat)[problem.space.whole.cells]
    assert (labels.max(axis=1) == labels.min(axis=1)).all()


def test_neighbours_die_and_their_heirs_meet():
    starving = [2.0 if 4 <= pack < 13 else 1.0 for pack in range(COUNT)]
    scenario = in_a_row({"packs.mortality": starving, "prey.capacity": 3})
    stepper, slots = agree(scenario, 45, 1e-4)
    assert len(slots) > 1
    assert stepper.totals[5:14].max() < 1e-9 and stepper.totals[[4, 14]].min() > 15


def test_a_faint_tail_leads_into_empty_ground_at_its_true_speed():
    """A tail that is cut at 1e-8 would slow the front by 3%."""
    stepper, _ = agree(in_a_row(OPEN_GROUND), 9, 1e-6)
    assert stepper.totals[-1] > 4 * stepper.totals[-3]


def test_without_aggression_every_pack_gets_its_own_field():
    scenario = in_a_row({"packs.aggression": 0, "packs.diffusion": 30, "prey.capacity": 3})
    _, slots = agree(scenario, 3, 1e-6)
    assert slots[0] == 8 and slots[-1] == 1 + COUNT


def test_packs_that_start_mixed_share_slots_once_they_have_parted():
    _, slots = agree(in_a_row({"packs.spread": 7, "prey.capacity": 3}), 8, 1e-5)
    assert slots[0] == 1 + COUNT and slots[-1] <= 16


def test_implicit_steps_agree():
    agree(in_a_row({"packs.rivalry": RIVALRY}), 0.5, 1e-8, method="implicit")


@pytest.mark.slow
@pytest.mark.parametrize(
    "changes",
    [
        {"packs.mortality": [f"{rate} + sin(3 * t) / 3" for rate in each(0.9, 1.1)]},
        {"model.response": "predation * u^2 / (1 + 0.2 * u^2)", "prey.capacity": 10},
    ],
)
def test_seasons_and_other_terms_agree(changes):
    agree(in_a_row(changes), 5, 1e-8, patient=True)


@pytest.mark.parametrize(
    "changes",
    [
        {"packs.aggression": 0.1, "packs.crowding": 10, "packs.diffusion": 0.1},
        {
            "packs.mortality": ["1 + 20 * (x > 120)"] * (COUNT - 10)
            + [1]
            + ["1 + 20 * (x > 120)"] * 9
        },
        {"packs.diffusion": [1] * (COUNT - 3) + [6, 1, 0.3], **OPEN_GROUND},
        {
            "packs.rivalry": (1 - np.eye(COUNT, k=7)).tolist(),
            "packs.mortality": each(0.1, 0.2)[:7] + [1] * 17,
        },
        {
            "packs.diffusion": [0.05] + [1] * (COUNT - 1),
            "packs.mortality": "where(abs(x % 6 - 3) < 1.5, 1, 30)",
            "packs.aggression": 0.1,
        },
    ],
    ids=[
        "rivals that can coexist",
        "a distant refuge",
        "a faster pack behind",
        "a meek stranger",
        "a stay-at-home",
    ],
)
def test_a_tail_that_would_grow_is_noticed(changes):
    assert evolved(in_a_row({"prey.capacity": 5, **changes}), 30)[2].failed


def test_nine_packs_share_on_a_large_mesh_and_keep_the_rarest():
    changes = {"domain.interval": [0, 54], "domain.mesh_size": 0.01}
    changes |= {
        "packs.centres": [[3 + 6 * k] for k in range(9)],
        "packs.initial": [1] * 4 + [1e-30] + [1] * 4,
    }
    scenario = in_a_row(changes)
    problem = Problem(scenario, SELF, share=True, evolving=True)
    y = problem.start(1e-8)
    assert problem.layout.slots == 8 and not problem.state(y).is_sparse
    assert problem.totals(y)[5] == pytest.approx(6e-30, rel=1e-3, abs=0)


@pytest.mark.parametrize(("length", "fails"), [(0.01, False), (0.2, True)])
def test_a_short_season_counts_for_its_length(length, fails):
    """All others die at 100 more, so a trace of the last pack gains e or e to the 20."""
    cull = f"1 + 100 * (t > 1) * (t < {1 + length})"
    scenario = in_a_row({"packs.mortality": [cull] * (COUNT - 1) + [1], "prey.capacity": 4})
    assert evolved(scenario, 2, method="explicit")[2].failed == fails


def test_a_routed_pack_dies_in_its_time_without_setting_the_step():
    scenario = in_a_row({"prey.capacity": 6, "packs.aggression": each(10, 100)})

    def deaths(**options):
        problem = Problem(scenario, SELF, share=True)
        stepper, times = Stepper(problem, problem.start(1e-12), **options), np.zeros(1 + COUNT)
        while stepper.clock.time < 12:
            stepper.advance(12)
            times[stepper.totals > 1e-5] = stepper.clock.time
        return times, stepper.clock.steps

    (rough, few), (exact, steps) = deaths(tolerance=0.004), deaths(tolerance=0.01, patient=True)
    assert (exact < 12).sum() > 3 and few < steps / 2
    assert rough == pytest.approx(exact, abs=0.5)


@pytest.mark.parametrize("name", ["rates", "a field times a list", "rivalry"])
def test_the_best_growth_of_a_trace_is_that_of_the_best_pack(name):
    problem = Problem(in_a_row(DIFFERENCES[name]), SELF, share=True)
    y = problem.start(1e-8)
    whole, rates = problem.layout.sparse(y).toarray(), problem.coefficients.rates
    rivals = whole[:, 1:] @ (rates.rivalry_matrix + np.max(rates.rivalry) * np.eye(COUNT)).T
    exact = rates.evaluate("pack_growth", u=whole[:, :1], rivals=rivals)[0].max(axis=1)
    assert (best_growth(problem, y, np.inf) >= exact - 1e-12).all()
    assert best_growth(problem, y, -np.inf) == pytest.approx(exact, rel=1e-6)
