"""Events: what they take and add, and that each comes once. `beyond_the_paper` has a reference."""

import itertools
import json
import signal
import tomllib

import numpy as np
import pytest
from many_packs import in_a_row, on_a_plane
from scipy.integrate import solve_ivp
from support import python

from fem_territory import (
    Event,
    InputError,
    Interrupted,
    Scenario,
    Solution,
    census,
    evolve,
    steady_state,
    sweep,
)
from fem_territory.output import paraview
from fem_territory.output.scenario_file import scenario_text
from fem_territory.tasks.course import Course
from fem_territory.tasks.job import Job

PAIR = Scenario(
    domain={"interval": [-3, 3], "mesh_size": 0.2},
    packs={"centres": [-1, 1.5]},
    time={"end": 2},
    output={"frames": 2},
)
PARK = Scenario(
    domain={
        "rectangle": [4, 2],
        "mesh_size": 0.4,
        "subregions": {"west": [[0, 0], [1.3, 0], [1.3, 2], [0, 2]]},
    },
    prey={"initial": "1 + x"},
    packs={"centres": [[1, 1], [3, 1]]},
    time={"end": 0.01},
    output={"frames": 1},
)
FOUNDER = Scenario(
    domain={"interval": [0, 30], "mesh_size": 0.25},
    prey={"capacity": 4},
    packs={"split_at": 5, "initial": "exp(-x^2)"},
    time={"end": 14, "tolerance": 0.01},
    output={"frames": 2},
)
MIXED = [
    Event(time=0, target="prey", remove=0.1),
    Event(time=0.1, every=0.1, until=0.3, target="packs", remove=0.2),
    Event(time=1, target="pack_0", remove=1),
    Event(time=1, target="wolves", like="pack_1", add=2, at=-2),
    Event(time=2, target="prey", add=3),
]


def run(scenario, *events, changes=None, **options):
    return evolve(scenario.replace({"events": events, **(changes or {})}), quiet=True, **options)


def jumps(found):
    """The time of each pair of rows, and the totals before and after."""
    rows = np.flatnonzero(np.diff(found.times) == 0)
    return found.times[rows].tolist(), found.totals[rows], found.totals[rows + 1]


@pytest.mark.parametrize("method", ["explicit", "implicit"])
@pytest.mark.parametrize("every", [pytest.param(0.25, marks=pytest.mark.slow), 2])
def test_a_hunt_in_seasons_follows_another_solver(method, every):
    def rates(t, y):
        return [(1 + np.sin(t) / 2) * (1 - y[0] / 1000) * y[0] - y[0] * y[1], (y[0] - 1) * y[1]]

    y, taken, edges = np.array([2.0, 1.0]), 0.0, np.arange(0, 10.1, every)
    for span in itertools.pairwise(edges):
        y = solve_ivp(rates, span, y, rtol=1e-10, atol=1e-12).y[:, -1]
        taken, y = taken + 0.1 * every * y[0], y * [1 - 0.1 * every, 1]
    scenario = Scenario(
        domain={"interval": [0, 1], "mesh_size": 0.25},
        prey={"growth": "1 + sin(t) / 2"},
        packs={"count": 1},
        time={"end": 10, "method": method},
        output={"frames": 1},
    )
    found = run(scenario, Event(time=every, every=every, target="prey", remove=0.1 * every))
    error, (row,) = np.abs(found.state.totals / y - 1).max(), found.summary["events"]
    assert error < 1e-3 and error < 2 * found.summary["time_error"] < 2e-3
    assert row["count"] == len(edges) - 1 and row["removed"] == pytest.approx(taken, rel=1e-3)


def test_rows_frames_and_the_summary(tmp_path):
    found = run(PAIR, *MIXED, changes={"output.frames": 20}, out=tmp_path)
    times, before, after = jumps(found)
    assert times == [0, 0.1, 0.2, 0.3, 1, 2] and np.diff(np.unique(found.times)).min() > 1e-9
    assert set(times) <= set(paraview.frame_times(tmp_path))
    np.testing.assert_allclose(after[1:4], before[1:4] * [1, 0.8, 0.8, 0.8], rtol=1e-12)
    np.testing.assert_allclose(after[4], [before[4, 0], 0, before[4, 2], 2], rtol=1e-12)
    np.testing.assert_allclose(found.state.totals, before[5] + [3, 0, 0, 0], rtol=1e-12)
    table = np.loadtxt(tmp_path / "totals.csv", delimiter=",", skiprows=1)
    np.testing.assert_allclose(table[:, :-1], np.column_stack([found.times, found.totals]))
    rows, culled = found.summary["events"], 0.2 * before[1:4, 1:3].sum(axis=0)
    assert [row["count"] for row in rows] == [1, 3, 1, 1, 1]
    assert rows[1]["by_name"] == pytest.approx({"pack_0": culled[0], "pack_1": culled[1]})
    assert [rows[1]["removed"], rows[3]["added"]] == pytest.approx([culled.sum(), 2])
    assert found.summary["notes"] == ["Events removed 1 pack: pack_0."]
    assert found.state.names[2] == "wolves" and not found.summary["settled"]


def test_events_at_one_time_come_in_the_order_written():
    half, more = Event(time=0, target="prey", remove=0.5), Event(time=0, target="prey", add=4)
    short = {"time.end": 0.01}
    found = [run(PAIR, *pair, changes=short).totals[1, 0] for pair in [(half, more), (more, half)]]
    assert found == pytest.approx([10, 8])


def test_thirds_reach_the_end():
    found = run(PAIR, Event(time=1 / 3, every=1 / 3, target="prey", remove=0.1))
    assert jumps(found)[0][5:] == [2] and found.summary["events_go_on"]


@pytest.mark.parametrize("changes", [{}, {"domain.degree": 2}, {"domain.scale": 2}])
def test_amounts_are_exact(changes):
    events = [
        Event(time=0, target="prey", remove=0.5, within="west"),
        Event(time=0, target="pack_0", add=5, at=[0, 0], spread=1e-6),
        Event(time=0, target="packs", add=3, at=[4, 1]),
        Event(time=0, target="pack_1", add=2, within="west"),
    ]
    found = run(PARK, *events, changes={"packs.edge": "absorbing", **changes})
    west = 2 * (1.3 + 1.3**2 / 2) * changes.get("domain.scale", 1) ** 2
    joined = found.summary["events"][2]["by_name"]
    assert joined["pack_1"] > joined["pack_0"] and sum(joined.values()) == pytest.approx(3)
    expected = [-west / 2, 5 + joined["pack_0"], 2 + joined["pack_1"]]
    np.testing.assert_allclose(found.totals[1] - found.totals[0], expected, rtol=1e-12)
    assert "events.1.spread: the release is too narrow" in "".join(found.summary["notes"])


def test_a_release_is_a_bell_about_its_place():
    empty = {"packs.initial": [0, 1], "time.end": 0.01}
    found = run(PAIR, Event(time=0.01, target="pack_0", add=2, at=0.3, spread=0.4), changes=empty)
    x = found.state.points[:, 0]
    bell = 2 * np.exp(-((x - 0.3) ** 2) / 0.32) / np.sqrt(0.32 * np.pi)
    np.testing.assert_allclose(found.state.packs[:, 0], bell, rtol=1e-8)
    assert "absent" not in "".join(found.summary["notes"])


def test_a_pack_that_died_is_released_again():
    events = Event(time=30, target="pack_1", remove=1), Event(time=30, target="pack_0", add=3)
    found = run(PAIR, *events, changes={"packs.mortality": [3, 1], "time.end": 31})
    assert jumps(found)[1][0, 1] < 1e-12 < 0.1 < found.state.totals[1]
    assert found.summary["time_error"] < 1e-3 and "came back" not in str(found.summary["notes"])


def test_a_run_is_not_steady_before_its_last_event():
    calm = {"prey.capacity": 3, "time.end": 500, "time.until_steady": True}
    alone = run(PAIR, changes=calm)
    found = run(PAIR, Event(time=300, target="prey", remove=0.5), changes=calm)
    assert alone.summary["time"] < 300 < found.summary["time"] < 500 and found.summary["settled"]
    endless = run(PAIR, Event(time=1, every=600, target="prey", remove=0.5), changes=calm).summary
    assert endless["time"] == 500 and not endless["settled"]


@pytest.mark.parametrize(
    ("scenario", "far"),
    [(in_a_row(), 130), pytest.param(on_a_plane(), [30, 17], marks=pytest.mark.slow)],
)
def test_packs_that_share_slots_fare_as_with_one_each(scenario, far, never_dense):
    events = [
        Event(time=0.5, target="pack_8", remove=1),
        Event(time=0.5, target="pack_9", remove=1),
        Event(time=1, target="pack_2", add=40, at=far),
        Event(time=1.5, target="packs", add=10),
        Event(time=2, target="pack_8", add=30, at=np.divide(far, 2)),
        Event(time=2, target="new", like="pack_0", add=30, at=np.divide(far, 10)),
    ]
    changes = {"time.end": 6, "prey.capacity": 10, "output.frames": 1}
    shared = run(scenario, *events, changes=changes)
    apart = run(scenario, *events, changes=changes | {"packs.share_fields": False})
    assert shared.state.is_sparse and shared.state.sparse.nnz < 0.6 * apart.state.densities.size
    assert [row["added"] for row in shared.summary["events"]] == pytest.approx(
        [0, 0, 40, 10, 30, 30], rel=1e-12
    )
    largest = apart.state.totals[1:].max()
    np.testing.assert_allclose(shared.state.totals, apart.state.totals, 1e-3, 1e-3 * largest)


def test_packs_that_split_are_found_by_name():
    events = [
        Event(time=0, target="pack_9", remove=1),
        Event(time=8, target="pack_1", remove=1),
        Event(time=12, target="pack_1", add=8, at=28),
    ]
    found = run(FOUNDER, *events)
    lives = found.summary["lineage"]
    own = [(life["birth"], life["death"]) for life in lives if life["name"] == "pack_1"]
    assert own[0][1] == 8 and own[1:] == [(12, None)]
    assert ("pack_1", 12) in [(life["parent"], life["birth"]) for life in lives]
    assert np.diff(found.counts)[np.diff(found.times) == 0].tolist() == [0, -1, 2]
    assert "events.0: changed nothing" in "".join(found.summary["notes"])


def stopped(scenario, out, monkeypatch, when, **options):
    """Run until a step ends at a time, or later."""

    advance, times = Course.advance, []

    def watched(course, until):
        advance(course, until)
        times.append(course.stepper.clock.time)

    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        patch.setattr(Course, "advance", watched)
        patch.setattr(Job, "poll", lambda *_: (signal.SIGINT * (times[-1] >= when), False))
        evolve(scenario, out=out, resume=True, quiet=True, **options)


def test_a_resumed_run_applies_each_event_once(tmp_path, monkeypatch):
    scenario = PAIR.replace({"events": MIXED})
    for when in (0, 0.1, 0.25, 1, 2):
        stopped(scenario, tmp_path, monkeypatch, when)
    longer = scenario.replace({"time.end": 3})
    found, whole = evolve(longer, out=tmp_path, resume=True, quiet=True), run(longer, *MIXED)
    assert jumps(found)[0] == jumps(whole)[0]
    assert [row["count"] for row in found.summary["events"]] == [1, 3, 1, 1, 1]
    np.testing.assert_allclose(found.state.totals, whole.state.totals, rtol=1e-3)
    with pytest.raises(InputError, match="events: differs"):
        evolve(longer.replace({"events.0.remove": 0.2}), out=tmp_path, resume=True, quiet=True)


RESUME = """
import json, sys
from fem_territory import Scenario, evolve
evolve(Scenario(**json.loads(sys.argv[1])), out=sys.argv[2], resume=True, quiet=True)
"""


def test_two_ranks_carry_on_with_events_and_shared_slots(tmp_path, monkeypatch):
    events = [
        Event(time=0.2, every=0.2, target="packs", remove=0.1),
        Event(time=0.4, target="pack_3", remove=1),
        Event(time=0.6, target="new", like="pack_0", add=9, at=20),
        Event(time=0.8, target="packs", add=9, at=100),
    ]
    scenario = in_a_row({"events": events, "output.frames": 1})
    whole = evolve(scenario, quiet=True)
    stopped(scenario, tmp_path, monkeypatch, 0.4)
    python("-c", RESUME, json.dumps(whole.summary["scenario"]), tmp_path, ranks=2)
    found = Solution.load(tmp_path)
    assert jumps(found)[0] == [0.2, 0.4, 0.6, 0.8, 1] and found.summary["ranks"] == 2
    np.testing.assert_allclose(found.state.totals, whole.state.totals, rtol=1e-6)


def test_other_commands_apply_events_or_say_that_they_do_not():
    scenario = PAIR.replace({"events": [Event(time=2, target="prey", remove=0.1)]})
    grid = {"events.0.remove": [0, 0.5]}
    prey = sweep(scenario, grid, solve="run", quiet=True).table["prey_total"]
    assert prey[1] == pytest.approx(prey[0] / 2)
    with pytest.raises(InputError, match="add --solve run"):
        sweep(scenario, grid, quiet=True)
    with pytest.raises(InputError, match="no pack 'elk'"):
        sweep(scenario.replace({"events.0.target": "elk"}), grid, solve="run", quiet=True)
    swept = sweep(scenario, {"packs.aggression": [35]}, quiet=True)
    for found in (steady_state(scenario, quiet=True), swept):
        assert "events are not applied" in found.summary["notes"][0]


def test_a_census_waits_for_a_late_event():
    keys = {"domain": PAIR.domain, "packs": PAIR.packs, "prey": {"capacity": 3}}
    late = Scenario(**keys, events=[Event(time=1500, target="pack_0", remove=1)])
    found = census(late, quiet=True).summary
    assert found["counts"] == [1] and found["settled"] == [True]


def test_a_written_scenario_keeps_its_events(tmp_path):
    forever = Event(time=1, every=1, until=np.inf, target="prey", add=1, at=0, spread=np.inf)
    scenario = PAIR.replace({"events": [*MIXED, forever]})
    assert Scenario(**tomllib.loads(scenario_text(scenario, tmp_path, 1, None))) == scenario


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"target": "pack0"}, "events.0.target: there is no pack 'pack0'; did you mean 'pack_0'"),
        ({"target": "elk", "remove": None, "add": 1}, 'a new pack needs like = "pack_0"'),
        ({"target": "a", "like": "b", "remove": None, "add": 1}, "like: there is no pack 'b'"),
        ({"remove": 20}, "events.0.remove: is 20; give a share from 0 to 1"),
        ({"remove": -0.1}, "give a share"),
        ({"time": 3}, "events.0.time: is 3, after the end at 0.01"),
        ({"time": -1}, "cannot be negative"),
        ({"every": 0}, "must be above 0"),
        ({"every": 1e-12}, "is too short"),
        ({"until": 1}, "give every"),
        ({"time": 0.01, "every": 1, "until": 0}, "is before the first time"),
        ({"add": 1}, "has both remove and add"),
        ({"remove": None}, "does nothing"),
        ({"at": [1, 1]}, "a removal takes within"),
        ({"within": "wets"}, "did you mean 'west'"),
        ({"remove": None, "add": 1, "at": 1}, "wrong number of coordinates"),
        ({"remove": None, "add": 1, "at": [40, 1]}, "outside the region"),
        ({"remove": None, "add": 1, "lonlat": [4, 1]}, "not on a map"),
    ],
)
def test_bad_input(keys, words, tmp_path):
    with pytest.raises(InputError, match=words):
        run(PARK, {"time": 0, "target": "prey", "remove": 0.5} | keys, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
