"""Special points and branches against exact results, reference values and collocation."""

import numpy as np
import pytest
from scipy.integrate import solve_bvp
from scipy.optimize import brentq, minimize_scalar

from fem_territory import Scenario, continue_branch

BETA = "packs.aggression"
H = 0.05
LINE = {"interval": [-1, 1], "mesh_size": H}
TINY = {"interval": [0, 0.1], "mesh_size": 0.025}  # Too small for any pattern.
SQUARE = {"rectangle": [2, 2], "mesh_size": 0.2}
TWO_SIDES = {"centres": [[-0.5], [0.5]], "spread": 0.3}


def follow(domain, packs, parameter, to, prey=None, **options):
    scenario = Scenario(domain=domain, prey=prey or {}, packs=packs)
    return continue_branch(scenario, parameter, to, quiet=True, **options)


def uniform(count, aggression=2):
    return {"count": count, "spread": np.inf, "aggression": aggression}


def points(diagram, branch=0):
    specials = [item for item in diagram.summary["special_points"] if item["branch"] == branch]
    return [(item["kind"], item["multiplicity"], item["value"]) for item in specials]


def endings(diagram):
    return [branch["ending"] for branch in diagram.summary["branches"]]


def last(diagram, branch, *columns):
    row = diagram.summary["branches"][branch]["last_point"]
    return [diagram.table[column][row] for column in columns]


def near(value, rel=1e-6):
    return pytest.approx(value, rel=rel)


def threshold(packs, gamma):
    """The β at which βw = γ in the uniform state, with K = 1000."""
    return packs * gamma / (0.999 - (packs - 1) * gamma / 1000)


def on_mesh(mode):
    """A Neumann eigenvalue of (−1, 1) for lumped P1 elements."""
    return (2 / H * np.sin(mode * np.pi * H / 4)) ** 2


def test_uniform_state_branches_where_theory_says():
    diagram = follow(LINE, uniform(2), BETA, 35)
    assert points(diagram) == [("branch", 1, near(threshold(2, on_mesh(k)))) for k in (1, 2)]
    assert endings(diagram) == ["target"] * 3
    assert diagram.summary["complete"]
    table = diagram.table
    assert table["residual"][table["special"] == ""].max() < 1e-8
    assert not table["stable"].any()


def test_switch_leads_to_the_tabulated_segregated_state():
    domain = {"interval": [-1.5, 1.5], "mesh_size": 0.05, "degree": 2}
    diagram = follow(domain, uniform(2), BETA, 35, max_branches=2)
    assert points(diagram)[0] == ("branch", 1, near(threshold(2, (np.pi / 3) ** 2)))
    found = last(diagram, 1, "max_prey", "max_pack_0", "total_prey", "total_pack_1", "growth_rate")
    assert found == near([2.4742, 1.4642, 6.6536, 1.5372, 0.26593], 1e-4)
    assert not diagram.summary["complete"]
    assert "--max-branches" in diagram.summary["notes"][-1]


def test_three_packs_have_a_double_point_with_two_classes_of_branch():
    diagram = follow(LINE, uniform(3, 5), BETA, 12)
    assert points(diagram) == [("branch", 2, near(threshold(3, on_mesh(1))))]
    assert endings(diagram) == ["target"] * 3
    # Either two packs mirror each other about the third, or two stay together against it.
    mirrored, together = (last(diagram, k, *(f"max_pack_{i}" for i in range(3))) for k in (1, 2))
    gaps = sorted(np.diff(np.sort(peaks)).argmin() for peaks in (mirrored, together))
    assert gaps == [0, 1]
    assert all(np.diff(np.sort(peaks)).min() < 1e-8 for peaks in (mirrored, together))


@pytest.mark.parametrize(("packs", "multiplicity"), [(2, 2), (3, 4)])
def test_a_square_has_one_multiple_point_though_its_mesh_splits_it(packs, multiplicity):
    value = threshold(packs, np.pi**2 / 4)
    diagram = follow(SQUARE, uniform(packs, 0.7 * value), BETA, 1.3 * value, depth=3 - packs)
    assert points(diagram) == [("branch", multiplicity, near(value, 1e-2))]
    assert np.ptp(diagram.summary["special_points"][0]["crossings"]) > 1e-5 * value
    if packs == 2:  # A border parallel to a side, and one along a diagonal.
        assert endings(diagram) == ["target"] * 3
        assert last(diagram, 2, "max_pack_0")[0] > 1.05 * last(diagram, 1, "max_pack_0")[0]


def test_a_rectangle_has_two_simple_points():
    diagram = follow(SQUARE | {"rectangle": [2, 2.04]}, uniform(2, 4), BETA, 6, depth=0)
    values = [threshold(2, (np.pi / side) ** 2) for side in (2.04, 2)]
    assert points(diagram) == [("branch", 1, near(value, 1e-2)) for value in values]


def test_stability_window_and_the_lopsided_states_beyond():
    diagram = follow(LINE | {"degree": 2, "mesh_size": 0.025, "scale": 3}, TWO_SIDES, "size", 5)
    assert points(diagram) == [("branch", 1, near(3.8702, 1e-4))]
    table = diagram.table
    first = table["branch"] == 0
    assert np.array_equal(table["stable"][first], table["value"][first] < 3.87)
    assert last(diagram, 0, "growth_rate") == near([0.00892], 1e-3)
    one, other, stable = last(diagram, 1, "total_pack_0", "total_pack_1", "stable")
    assert stable
    assert max(one, other) > 1.5 * min(one, other)


def test_one_type_ii_pack_starts_to_cycle():
    diagram = follow(LINE, {"handling_time": 0.2}, "prey.capacity", 10, {"capacity": 4})
    assert points(diagram) == [("hopf", 1, near(7.5))]
    # ω² = f(u) f'(u) w, at u = 5/4 and w = 25/24.
    assert diagram.summary["special_points"][0]["frequency"] == near(np.sqrt(2 / 3))


def collocated_fold():
    """The greatest mortality of pack 0 on (−3, 3), over states labelled by u(−3)."""

    def slopes(_, y, mortality):
        u, v, w = y[:3]
        growth = [1 - u / 1000 - v - w, u - mortality[0] - 35 * w, u - 1 - 35 * v]
        return np.vstack([y[3:], -np.array(growth) * y[:3]])

    x = np.linspace(-3, 3, 121)
    side = 1 / (1 + np.exp(5 * x))
    y = np.array([1 + 1.3 * np.exp(-(x**2) / 2), 1.3 * side, 1.3 * (1 - side)])
    state = [x, np.vstack([y, np.gradient(y, x, axis=1)])]

    def solve(condition, guess):
        def ends(left, right, mortality):
            return [*left[3:], *right[3:], condition(left, right, mortality)]

        found = solve_bvp(slopes, ends, *state, p=[guess], tol=1e-6, max_nodes=5000)
        assert found.success
        state[1] = found.sol(x)
        return found

    for mortality in (1, 1.1, 1.2, 1.3, 1.35):
        solve(lambda _, __, p, value=mortality: p[0] - value, mortality)
    start = state[1][0, 0]

    def lowered(prey):
        return -solve(lambda left, *_: left[0] - prey, 1.36).p[0]

    return -minimize_scalar(lowered, (start, 1.02 * start), tol=1e-5).fun


def test_fold_agrees_with_collocation():
    domain = LINE | {"degree": 2, "mesh_size": 0.02, "scale": 3}
    diagram = follow(domain, TWO_SIDES, "packs.mortality.0", 2)
    assert points(diagram) == [("fold", 1, near(collocated_fold(), 1e-5))]
    assert endings(diagram) == ["start"]


def test_crossings_that_cancel_in_the_count_are_both_found():
    """A resident starts to cycle at K = 7.5, and two absent packs cease to invade at 7.52."""
    mortality = 1 - 0.5 * 1.25 * (1 - 1.25 / 7.52)
    packs = {"initial": [1, 0, 0], "mortality": [1, mortality, mortality], "aggression": 0.5}
    packs |= {"handling_time": 0.2}
    diagram = follow(TINY, packs, "prey.capacity", 12, {"capacity": 4}, depth=0)
    assert points(diagram) == [("hopf", 1, near(7.5)), ("branch", 2, near(7.52))]


def invader(mortality):
    """A resident with predation p, and an absent pack that invades for a window of p about 4."""

    def growth(p):
        return 4 / (p + 4) - mortality - (1 - 1 / (1000 * p)) / p

    packs = {"initial": [1, 0], "predation": [2, 4], "handling_time": [0, 1], "aggression": 1}
    window = [("branch", 1, near(brentq(growth, 4, end))) for end in (2, 12)]
    return packs | {"mortality": [1, mortality], "crowding": [0, 10]}, window


@pytest.mark.parametrize("to", [9, 12, 30])
def test_a_window_much_narrower_than_a_step_is_found(to):
    packs, window = invader(0.25006)
    assert points(follow(TINY, packs, "packs.predation.0", to, depth=0)) == window


def test_a_branch_between_two_points_is_followed_once():
    packs, window = invader(0.23)
    diagram = follow(TINY, packs, "packs.predation.0", 12)
    assert points(diagram) == window
    assert "branch" not in [kind for kind, *_ in points(diagram, 1)]
    assert endings(diagram) == ["target", "joins"]


@pytest.mark.parametrize(
    ("twist", "kind", "multiplicity"), [(1e-8, "branch", 2), (0.01, "hopf", 1)]
)
def test_a_complex_pair_is_a_hopf_point_only_beyond_round_off(twist, kind, multiplicity):
    rivalry = [np.roll([0, 1 + twist, 1 - twist], k).tolist() for k in range(3)]
    diagram = follow(LINE, uniform(3, 6) | {"rivalry": rivalry}, BETA, 9, depth=0)
    assert points(diagram) == [(kind, multiplicity, near(threshold(3, on_mesh(1))))]


def test_a_pitchfork_met_from_the_side_is_a_branch_point_and_no_fold():
    diagram = follow(LINE, TWO_SIDES | {"aggression": 12}, BETA, 2)
    assert points(diagram) == [("branch", 1, near(threshold(2, on_mesh(1))))]
    assert endings(diagram) == ["joins", "target", "start"]
    assert last(diagram, 1, "max_pack_0") == near([0.999 / 2.002])


def test_varying_habitat_and_a_transcritical_point_from_both_branches(tmp_path):
    prey = {"growth": "1 + 0.5*x"}
    outward = follow(LINE, uniform(3, 6), BETA, 9, prey, out=tmp_path)
    ((_, multiplicity, value),) = points(outward)
    assert multiplicity == 2
    start = tmp_path / f"states/point_{outward.summary['branches'][2]['last_point']:05}.npz"
    back = follow(LINE, uniform(3, 9), BETA, 6, prey, start=start, depth=0)
    assert points(back) == [("branch", 2, near(value)), ("fold", 1, near(points(outward, 1)[0][2]))]


def test_a_slight_asymmetry_is_followed_and_not_jumped():
    diagram = follow(LINE | {"scale": 3}, TWO_SIDES | {"mortality": [1, 1 + 1e-6]}, "size", 5)
    assert points(diagram) == []
    assert diagram.table["stable"].all()
    assert any("passes close" in note for note in diagram.summary["notes"])


def test_a_branch_ends_where_packs_die_out():
    diagram = follow(TINY, uniform(2), "prey.capacity", 0.5, {"capacity": 3})
    assert points(diagram) == [("branch", 2, near(1))]
    assert endings(diagram) == ["extinction"]
    assert diagram.table["total_predators"].min() == 0


def test_a_pack_needs_room_between_absorbing_edges():
    diagram = follow(LINE, {"edge": "absorbing"}, "size", 0.3, {"capacity": 5})
    assert points(diagram) == [("branch", 1, near(np.sqrt(on_mesh(1) / 4)))]


def test_packs_invade_the_prey_alone_or_together():
    diagram = follow(TINY, uniform(2), "prey.capacity", 2, {"capacity": 0.5})
    assert points(diagram) == [("branch", 2, near(1))]
    peaks = [sorted(last(diagram, k, "max_pack_0", "max_pack_1")) for k in (1, 2)]
    assert sorted(peaks) == [near([0, 1 / 2]), near([1 / 6, 1 / 6])]


@pytest.mark.parametrize(("start", "to"), [(0, 6), (6, 0)])
def test_the_range_may_end_at_zero_where_the_state_is_not_isolated(start, to):
    diagram = follow(LINE, uniform(2, start), BETA, to, depth=0)
    assert points(diagram) == [("branch", 1, near(threshold(2, on_mesh(1))))]
    assert last(diagram, 0, "value") == [to]


def test_units_change_nothing():
    plain = follow(LINE, uniform(2, 4), BETA, 7)
    time, length, packs = 1e3, 1e2, 1e-3
    d = length**2 / time
    other = follow(
        {"interval": [-length, length], "mesh_size": H * length},
        uniform(2, 4 / time / packs)
        | {"diffusion": d, "mortality": 1 / time, "predation": 1 / time / packs, "initial": packs},
        BETA,
        7 / time / packs,
        {"diffusion": d, "growth": 1 / time, "capacity": 1000 * packs, "initial": 2 * packs},
    )
    assert other.table["value"] * time * packs == near(plain.table["value"], 1e-5)


def test_a_note_gives_a_split_point_its_listed_value():
    diagram = follow(SQUARE, uniform(2, 4.8), BETA, 5.1, depth=0)
    ((_, multiplicity, value),) = points(diagram)
    assert multiplicity == 2
    assert f"Branch points at {value:.6g} " in " ".join(diagram.summary["notes"])


def hopf_times(capacity):
    """The roots of K = 2l/(p(1 − lT)) + 1/(pT)."""
    return sorted(np.roots([capacity, 1 - capacity, 1]))


@pytest.mark.parametrize(
    ("start", "to"), [(0.05, 0.7), (0.7, 0.05), (0.412, 0.8), (0.42, 0.05), (0.05, 0.4159)]
)
@pytest.mark.parametrize("growth", [1, 1e6])
def test_two_close_hopf_points_are_found_in_any_step(start, to, growth):
    """With fast prey the pair is real, and not the rightmost, until just before the window."""
    prey = {"capacity": 5.8284854, "growth": growth}
    packs = {"handling_time": start, "spread": np.inf}
    domain = {"interval": [0, 1], "mesh_size": 0.1}
    diagram = follow(domain, packs, "packs.handling_time", to, prey | {"diffusion": growth})
    assert hopf_times(5.8284854) == near([0.412657, 0.415772], 2e-6)
    expected = [("hopf", 1, near(value)) for value in hopf_times(5.8284854)]
    assert points(diagram) == expected[:: 1 if to > start else -1]
    assert diagram.summary["complete"]


def test_two_close_hopf_points_are_found_just_after_a_resume(tmp_path):
    def up_to(end):
        prey, packs = {"capacity": 5.8284854}, {"handling_time": 0.05}
        return follow(TINY, packs, "packs.handling_time", end, prey, out=tmp_path, resume=True)

    assert points(up_to(0.412)) == []
    assert points(up_to(0.7)) == [("hopf", 1, near(value)) for value in hopf_times(5.8284854)]


@pytest.mark.parametrize(
    ("domain", "error"),
    [
        ({"interval": [0, 8], "mesh_size": 0.1}, 1e-4),
        ({"rectangle": [8, 2], "mesh_size": 0.7}, 1e-2),
        ({"rectangle": [8, 2], "mesh_size": 1.4, "degree": 2}, 1e-3),
    ],
)
def test_fast_prey_makes_no_branch_points_of_hopf_points(domain, error):
    prey = {"diffusion": 1000, "growth": 1000, "capacity": 12}
    packs = dict.fromkeys(("diffusion", "mortality", "predation"), 0.001) | {"handling_time": 500}
    diagram = follow(domain, packs, "prey.capacity", 4, prey, depth=0)
    assert points(diagram) == [("hopf", 1, near(8.67585, error)), ("hopf", 1, near(6))]
    frequencies = [point["frequency"] for point in diagram.summary["special_points"]]
    assert frequencies == near([0.620, 0.577], 2e-3)


def test_a_slow_chase_is_a_hopf_point_on_a_coarse_mesh():
    """Its frequency is a small part of the mesh's error in the eigenvalue."""
    rivalry = [np.roll([0, 1.001, 0.999], k).tolist() for k in range(3)]
    domain = {"rectangle": [2, 1], "mesh_size": 0.25}
    diagram = follow(domain, uniform(3, 6) | {"rivalry": rivalry}, BETA, 9, depth=0)
    assert points(diagram) == [("hopf", 1, near(threshold(3, np.pi**2 / 4), 2e-2))]


def test_packs_far_slower_than_their_prey_have_their_branch_point():
    slow = 1e-8
    packs = uniform(2, 4 * slow**2) | dict.fromkeys(("diffusion", "mortality", "predation"), slow)
    diagram = follow(LINE | {"mesh_size": 0.1}, packs, BETA, 6 * slow**2, depth=0)
    gamma = (20 * np.sin(np.pi / 40)) ** 2
    value = threshold(2, gamma)
    assert [(k, m, beta / slow**2) for k, m, beta in points(diagram)] == [
        ("branch", 1, near(value))
    ]


@pytest.mark.parametrize(("start", "to"), [(4, 10), (10, 4)])
def test_a_mode_with_no_sign_hides_no_hopf_point_and_is_owned_up_to(start, to):
    """Without aggression, two equal packs can share the prey in any proportion."""
    packs = uniform(2, 0) | {"handling_time": 0.2}
    diagram = follow(TINY, packs, "prey.capacity", to, {"capacity": start})
    assert points(diagram) == [("hopf", 1, near(7.5))]
    assert not diagram.summary["complete"]
    assert f"from {start} to {to}, a disturbance" in diagram.summary["notes"][-1]


def invaded_pair(mortality, capacity):
    """A pack that invades empty prey at K = 1, and an absent rival that needs u > mortality."""
    packs = {"initial": [1, 0], "mortality": [1, mortality], "crowding": [10, 0], "aggression": 0}
    return packs | {"spread": np.inf}, {"capacity": capacity}


def test_a_special_point_just_after_a_branch_point_is_found():
    """With the resident, u = (1 + 10)/(1 + 10/K), which is 1.002 at a length of 0.003."""
    packs, prey = invaded_pair(1.002, 0.5)
    diagram = follow(TINY, packs, "prey.capacity", 2, prey)
    assert points(diagram) == [("branch", 1, near(1)), ("branch", 1, near(1.002))]
    assert points(diagram, 1) == [("branch", 1, near(10 / (11 / 1.002 - 1)))]


def test_a_special_point_too_near_a_branch_point_is_owned_up_to():
    packs, prey = invaded_pair(1.0001, 0.5)
    summary = follow(TINY, packs, "prey.capacity", 2, prey, depth=2).summary
    assert not summary["complete"]
    assert any("Branch 1 changes its stability just after" in note for note in summary["notes"])


def test_a_crossing_just_before_a_pitchfork_is_not_undone_by_its_mirror_image():
    """An absent pack could live on the prey between two territories, until they nearly merge."""
    beta = threshold(2, on_mesh(1))
    packs = {"centres": [[-0.5], [0.5], [0]], "spread": 0.3, "initial": [1, 1, 0], "aggression": 6}
    packs["rivalry"] = [[0, 1, 1], [1, 0, 1], [0, 0, 0]]
    prey = 1 + beta * 0.999 / (2 + beta / 1000)
    packs["mortality"] = [1, 1, prey + 5e-5]
    diagram = follow(LINE, packs, BETA, 4, depth=0)
    (kind, _, value), pitchfork = points(diagram)
    assert (kind, pitchfork) == ("branch", ("branch", 1, near(beta)))
    assert beta < value < 1.002 * beta
