"""The tolerance of a whole run, its stop when steady, and whether it has settled."""

import re

import numpy as np
import pytest
from cases import HONEYCOMB, TWO_PACKS, honeycomb, settings, totals
from random_scenarios import in_units
from scipy.integrate import solve_ivp
from support import cli, summary

from fem_territory import Interrupted, Scenario, Solution, evolve, sweep
from fem_territory.output import paraview
from fem_territory.tasks import course
from fem_territory.tasks.job import Job

FRONT = """
domain = {interval = [0, 100], mesh_size = 0.25}
prey = {capacity = 10, initial = 10}
packs = {initial = "where(x < 2.1, 1, 0)"}
time = {end = 12}
"""
FRONT_TOTALS = [360.99814, 80.538836]  # SciPy's DOP853, on finite differences with the same nodes.


def line(length, mesh_size, prey, packs, **time):
    domain = {"interval": [0, length], "mesh_size": mesh_size}
    return {"domain": domain, "prey": prey, "packs": packs, "time": time}


def run(keys, **options):
    return evolve(Scenario(**keys), quiet=True, **options)


def noted(found, words):
    return [note for note in found["notes"] if re.search(words, note)]


@pytest.fixture
def front(tmp_path):
    (path := tmp_path / "front.toml").write_text(FRONT)
    return path


@pytest.fixture
def no_repeats(monkeypatch):
    monkeypatch.setattr(course, "_MOST_REPEATS", 0)


@pytest.mark.parametrize(
    ("method", "ranks"),
    [("auto", 1), pytest.param("auto", 2, marks=pytest.mark.slow), ("implicit", 1)],
)
@pytest.mark.slow
def test_an_invasion_front_meets_the_tolerance(front, method, ranks, tmp_path):
    out = tmp_path / "out"
    cli("run", front, "--set", f"time.method={method}", "--out", out, ranks=ranks)
    found = summary(out)
    assert totals(found) == pytest.approx(FRONT_TOTALS, rel=1e-3)
    assert not noted(found, "tolerance")
    assert paraview.frame_times(out) == pytest.approx(np.linspace(0, 12, 21))
    assert (np.diff(Solution.load(out).times) > 0).all()


def test_a_run_that_is_not_repeated_gives_its_error(front, no_repeats):
    found = evolve(front, quiet=True).summary
    error = np.abs(np.divide(totals(found), FRONT_TOTALS) - 1).max()
    assert error > 1e-3
    assert found["time_error"] == pytest.approx(error, rel=0.3)
    [remedy] = re.findall(r"time\.tolerance = (\S+)", *noted(found, "may not be met"))
    tighter = evolve(Scenario.read(front, {"time.tolerance": float(remedy)}), quiet=True)
    assert tighter.totals[-1] == pytest.approx(FRONT_TOTALS, rel=1e-3)


@pytest.mark.slow
def test_a_long_cycle_is_right_or_says_how_wrong():
    keys = line(1, 0.25, {"capacity": 40}, {"handling_time": 0.5}, end=750.3, method="implicit")
    found = run(keys).summary
    exact = [2.771598, 25.295296]  # SciPy's DOP853 on the two ordinary equations.
    error = np.abs(np.divide(totals(found), exact) - 1).max()
    assert error < 1e-3 or (noted(found, "tolerance") and found["time_error"] > min(error, 1) / 2)
    assert not found["settled"]


@pytest.mark.parametrize("stop", [40, 700], ids=["in the first try", "in the repeat"])
def test_a_stop_changes_neither_the_repeat_nor_the_estimate(front, stop, tmp_path, monkeypatch):
    whole, polls = evolve(front, quiet=True), iter(range(stop, -1, -1))
    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        patch.setattr(Job, "poll", lambda *_: (0 if next(polls) else 15, False))
        evolve(front, out=tmp_path / "out", quiet=True)
    resumed = evolve(front, out=tmp_path / "out", resume=True, quiet=True)
    assert resumed.totals == pytest.approx(whole.totals, rel=1e-7)
    assert resumed.summary["time_error"] == pytest.approx(whole.summary["time_error"], rel=1e-3)


def test_an_extension_counts_the_error_of_its_beginning(front, no_repeats, tmp_path):
    halves = {"out": tmp_path / "out", "resume": True, "quiet": True}
    evolve(Scenario.read(front, {"time.end": 11.4, "output.frames": 19}), **halves)
    whole = evolve(front, quiet=True).summary["time_error"]
    assert evolve(front, **halves).summary["time_error"] == pytest.approx(whole, rel=0.05)


@pytest.mark.parametrize("method", ["explicit", pytest.param("implicit", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_beaten_pack_that_comes_back_is_followed(method):
    """Rock, paper, scissors: the first pack is all but wiped out, and is on its way back."""
    rivalry = np.array([[0, 0, 6], [6, 0, 0], [0, 6, 0]])
    packs = {"initial": [0.01, 1e-4, 0.6], "crowding": 1, "aggression": 1, "rivalry": rivalry}

    def rates(_, logs):
        u, *w = np.exp(logs)
        return [1 - u / 4 - sum(w), *(u - 1 - np.array(w) - rivalry @ w)]

    start = np.log([2, *packs["initial"]])
    exact = np.exp(solve_ivp(rates, (0, 68), start, "DOP853", rtol=1e-11, atol=1e-11).y)
    assert exact[1].min() < 1e-13 and 1e-4 < exact[1, -1] < 0.5
    found = run(line(1, 0.5, {"capacity": 4}, packs, end=68, method=method)).summary
    assert totals(found) == pytest.approx(exact[:, -1], rel=1e-3, abs=1e-7)


@pytest.mark.parametrize("factors", [(1, 5e5, 1), (1, 1e-9, 1), (1e9, 1e9, 1e-9), (1e-9, 1, 1e9)])
def test_until_steady_in_any_units(factors):
    prey = {"diffusion": 1, "growth": 1, "capacity": 5, "initial": 2}
    packs = {"diffusion": 1, "mortality": 1, "predation": 1, "initial": 1}
    keys, (length, time, density) = line(1, 0.1, prey, packs, end=400, until_steady=True), factors
    found = run(in_units(keys, *factors)).summary
    assert (found["stopped_steady"], found["settled"], found["living_packs"]) == (True, True, 1)
    assert np.divide(totals(found), length * density) == pytest.approx([1, 0.8], rel=1e-5)
    assert found["time"] / time == pytest.approx(run(keys).summary["time"], rel=1e-3)
    assert found["notes"] == []
    assert evolve(Scenario(**found["scenario"]), quiet=True).summary["time"] == found["time"]


@pytest.mark.slow
def test_a_steady_rate_that_is_given_is_in_the_users_units():
    slow = {"growth": 2e-6, "capacity": 5}, {"mortality": 2e-6, "predation": 2e-6}
    scenario = Scenario(**line(1, 0.5, *slow, end=2e8, until_steady=True))
    assert scenario.time.steady_rate == 1e-6
    assert evolve(scenario.replace({"time.end": 3e8}), quiet=True).summary["settled"]
    early = evolve(scenario.replace({"time.steady_rate": 1e-6}), quiet=True).summary
    assert early["stopped_steady"] and early["time"] < 3e6
    assert not early["settled"] and noted(early, r"not settled.*time\.steady_rate")


@pytest.mark.parametrize(("initial", "lost"), [(40, False), (550, True)])
@pytest.mark.slow
def test_a_crash_is_not_steady(initial, lost):
    keys = line(1, 0.5, {"capacity": 5}, {"initial": initial}, end=3000, until_steady=True)
    found = run(keys).summary
    assert totals(found) == pytest.approx([1, 0.8], rel=1e-5)
    assert bool(noted(found, "too low to follow")) == (found["time_error"] is None) == lost


@pytest.mark.parametrize("method", ["explicit", "implicit"])
@pytest.mark.slow
def test_a_faint_tail_beyond_a_desert_keeps_the_run_going(method):
    packs = {
        "mortality": "where(abs(x - 10) < 7.9, 30, 1)",
        "initial": "where(x < 2, 1, 0)",
        "crowding": 2,
    }
    keys = line(20, 0.25, {"capacity": 3}, packs, end=1e4, until_steady=True, method=method)
    solution = run(keys)
    densities = solution.state.packs[np.argsort(solution.state.points[:, 0]), 0]
    assert densities == pytest.approx(densities[::-1], abs=1e-4)
    assert solution.summary["stopped_steady"] and solution.summary["settled"]


@pytest.mark.parametrize("density", [1e-9, 1, 1e9])
def test_life_and_death_in_any_unit_of_density(density, tmp_path):
    for capacity, living in ((5, 1), (0.5, 0)):
        prey, packs = {"capacity": capacity, "initial": 2}, {"predation": 1, "initial": 1}
        keys = in_units(line(1, 0.5, prey, packs, end=60), 1, 1, density)
        assert run(keys, out=tmp_path, overwrite=True).summary["living_packs"] == living
        stored = Solution.load(tmp_path).state
        [frame] = paraview.read_frames(tmp_path, stored, [20])
        assert (paraview.state_fields(frame)["owner"] == living - 1).all()


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_prey_that_crashes_in_one_place_comes_back_there(method):
    prey = {"capacity": 3, "initial": 3, "diffusion": 0}
    packs = {"initial": ["where(x < 2, 60, 0.5)"], "diffusion": 0.1}
    found = run(line(6, 1, prey, packs, end=150, method=method)).summary
    assert totals(found) == pytest.approx([6, 4], rel=1e-3)  # u = l/p, w = (r/p)(1 − u/K)


@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
def test_a_capacity_that_fades_to_nearly_nothing(tolerance):
    prey = {"capacity": "40 * exp(-(x - 7)^2)"}
    found = run(line(14, 0.5, prey, {}, end=5, tolerance=tolerance)).summary
    assert totals(found) == pytest.approx([4.7852, 1.1422], rel=1e-3)
    assert not noted(found, "tolerance")


def test_both_paths_follow_a_border_that_is_thinner_than_a_cell():
    packs = {"initial": ["1 + x/4", "2.2 - x/4"], "diffusion": [1, 0.3], "aggression": 1e6}
    explicit, implicit = (
        run(line(4, 0.2, {"capacity": 5}, packs, end=5, method=method)).totals[-1]
        for method in ("explicit", "implicit")
    )
    assert implicit == pytest.approx(explicit, rel=1e-3)


def test_a_pack_at_rest_but_too_rare_to_count_does_not_unsettle_a_run():
    packs = {"initial": [0.1, 1e-8], "crowding": [2, 1e8], "aggression": 0}
    assert run(line(1, 0.5, {"capacity": 3}, packs, end=100)).summary["settled"]


FOUR = {"centres": [[0.5], [1.5], [2.5], [3.5]], "aggression": 0.02}


def test_a_count_that_is_still_falling_has_not_settled():
    keys = line(4, 0.1, {"capacity": 5}, {**FOUR, "mortality": [1, 1.02, 1.04, 1.06]}, end=100)
    found = run(keys).summary
    # By finite differences and SciPy.
    exact = [4.01906, 2.90404, 0.260507, 0.029302, 0.0030059]
    assert totals(found) == pytest.approx(exact, rel=1e-3)
    assert (found["living_packs"], found["settled"]) == (4, False)
    assert noted(found, r"not settled: 3 of the 4 alive .*\(pack_1, pack_2, pack_3\)")

    both = sweep(Scenario(**keys), {"time.end": [100, 1000]}, solve="run", quiet=True)
    assert both.table["living_packs"].tolist() == [4, 1]
    assert both.table["settled"].tolist() == [False, True]
    assert both.table["predators_total"][1] == pytest.approx(3.2, rel=1e-5)
    assert noted(both.summary, "At time.end = 100: The count of packs has not settled")


def test_a_decline_too_slow_to_see_has_not_settled():
    packs = {"initial": [0.4, 0.4], "mortality": [1, 1 + 1e-7], "aggression": 0}
    found = run(line(1, 0.5, {"capacity": 5}, packs, end=1e4, until_steady=True)).summary
    assert found["stopped_steady"] and not found["settled"]
    assert noted(found, "not settled")


@pytest.mark.parametrize(
    ("method", "ranks"), [("auto", 1), pytest.param("implicit", 2, marks=pytest.mark.slow)]
)
def test_a_run_that_lingers_at_an_unstable_state_has_not_settled(method, ranks, tmp_path):
    words = settings(domain__scale=0.5, domain__mesh_size=0.1, time__method=method)
    assert "not settled" in cli("run", TWO_PACKS, *words, "--out", tmp_path, ranks=ranks).stdout
    found = summary(tmp_path)
    assert (found["living_packs"], found["settled"]) == (2, False)
    assert noted(found, r"unstable state.*rate of 0\.27")


@pytest.mark.parametrize("degree", [1, 2])
def test_a_pack_that_never_came_does_not_unsettle_a_run(degree):
    packs = {"initial": [1, 0], "mortality": [1, 0.5], "aggression": 0}
    keys = line(1, 0.5, {"capacity": 3}, packs, end=80)
    keys["domain"]["degree"] = degree
    assert run(keys).summary["settled"]


def test_the_honeycomb_settles_without_a_note():
    early, late = (evolve(honeycomb(0.25, time__end=end), quiet=True).summary for end in (20, 100))
    assert (early["settled"], late["settled"]) == (False, True)
    assert early["notes"] == late["notes"] == []


@pytest.mark.parametrize("name", ["two_packs", "dumbbell", "island"])
@pytest.mark.slow
def test_the_examples_meet_their_tolerance(name):
    found = evolve(HONEYCOMB.with_stem(name), quiet=True).summary
    assert found["time_error"] < 1e-3
    assert not noted(found, "tolerance")
