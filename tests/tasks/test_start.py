"""A saved state is moved onto another mesh in the form that it has."""

import shutil
import signal
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse import csc_array
from support import cli

from fem_territory import InputError, Interrupted, Solution, evolve, steady_state
from fem_territory.domain.build import build_mesh
from fem_territory.domain.mesh import Nodes
from fem_territory.domain.state import State
from fem_territory.scenario import Scenario
from fem_territory.tasks.course import Course
from fem_territory.tasks.job import Job
from fem_territory.tasks.start import _fitted

PAIR = Scenario(
    domain={"interval": [-3, 3], "mesh_size": 0.2},
    packs={"centres": [-1, 1.5], "names": ["west", "east"]},
    time={"end": 1},
    output={"frames": 1},
)
DISK = PAIR.replace(
    {"domain": {"disk": 3, "mesh_size": 0.8}, "packs.centres": [[-1, 0], [1, 1]], "time.end": 0.01}
)


def nodes_of(size):
    return Nodes(build_mesh(Scenario(domain={"interval": [0, 4], "mesh_size": size}).domain))


@pytest.mark.parametrize("form", [np.array, csc_array])
@pytest.mark.parametrize("size", [0.5, 0.13])
def test_a_state_is_reordered_and_interpolated(form, size):
    def fields(nodes):
        x = nodes.points[:, 0]
        return np.column_stack([1 + x, (1 - x).clip(0), 0 * x, (x - 3).clip(0)])

    old, new = nodes_of(0.5), nodes_of(size)
    state = State(old, form(fields(old)), ("a", "b", "c"))
    space = SimpleNamespace(whole=new, scale=1.0)
    found = _fitted(SimpleNamespace(names=("c", "a", "b"), space=space, notes=[]), state)
    if form is csc_array:
        assert isinstance(found, csc_array) and found.nnz < 1.7 * len(new)
        assert "_built" not in vars(state)
        found = found.toarray()
    np.testing.assert_allclose(found, fields(new)[:, [0, 3, 1, 2]], atol=1e-14)


def run(scenario, changes=None, **options):
    return evolve(scenario.replace(changes or {}), quiet=True, **options)


@pytest.fixture(scope="module")
def earlier(tmp_path_factory):
    folder = tmp_path_factory.mktemp("earlier")
    run(PAIR, out=folder)
    return folder


def test_two_runs_in_turn_are_one_and_packs_go_by_name(earlier):
    found = run(PAIR, {"packs.names": ["east", "west"]}, start=earlier)
    whole = run(PAIR, {"time.end": 2}).state.totals
    np.testing.assert_allclose(found.state.totals[[0, 2, 1]], whole, rtol=1e-3)
    start = found.summary["start"]
    assert (found.times[0], start["from"], start["time"]) == (0, str(earlier), 1)


def test_a_steady_state_stays():
    steady = steady_state(PAIR, quiet=True)
    np.testing.assert_allclose(run(PAIR, start=steady).state.totals, steady.state.totals, 1e-6)


def test_another_mesh_keeps_the_totals_and_another_region_is_refused():
    saved = run(DISK)
    for changes in ({"domain.mesh_size": 0.4}, {"domain.mesh_size": 1.2}):
        found = run(DISK, changes, start=saved)
        np.testing.assert_allclose(found.totals[0], saved.state.totals, rtol=1e-12)
    lake = [[-0.8, -0.8], [0.8, -0.8], [0.8, 0.8], [-0.8, 0.8]]
    for changes in ({"domain.disk": 4}, {"domain.holes": [lake]}):
        with pytest.raises(InputError, match="another region"):
            run(DISK, changes, start=saved)
    with pytest.raises(InputError, match="another region"):
        run(PAIR, start=saved)


def test_packs_that_split_or_were_released_go_on():
    changes = {"packs.mortality": [1, 1.1], "time.end": 0.1}
    release = {"time": 0, "target": "new", "like": "east", "add": 0.5, "at": 0}
    first = run(PAIR, changes | {"events": [release]})
    second = run(
        PAIR, changes | {"packs.split_at": 0.99 * first.state.totals[1:].max()}, start=first
    )
    assert second.summary["splits"] and second.summary["lineage"][2]["founder"] == 1
    assert second.summary["start"]["from"] == "a Solution"
    born = second.state.names[-1]
    cull = {"events": [{"time": 0, "target": born, "remove": 1}], "domain.mesh_size": 0.1}
    third = run(PAIR, changes | cull, start=second)
    again = run(PAIR, changes | cull | {"packs.split_at": 5}, start=second)
    assert again.counts[:2].tolist() == [second.counts[-1], second.counts[-1] - 1]
    assert third.state.names == second.state.names
    assert third.summary["events"][0]["removed"] == pytest.approx(second.state.totals[-1])


def test_packs_that_split_keep_their_rates_when_the_scenario_lists_them_in_another_order():
    changes = {"domain.interval": [-12, 12], "packs.centres": [-6, 6], "packs.split_at": 8}
    scenario = PAIR.replace(changes | {"packs.mortality": [1, 1.3], "time.end": 0.5})
    first = evolve(scenario, quiet=True)
    assert len(first.state.names) > 2
    swapped = scenario.replace({"packs.names": ["east", "west"], "packs.mortality": [1.3, 1]})
    one, other = (evolve(own, start=first, quiet=True).state for own in (scenario, swapped))
    np.testing.assert_allclose(other.totals, one.totals, rtol=1e-9)


def test_packs_keep_their_founders_through_a_chain_of_starts():
    release = {"time": 0, "target": "new", "like": "west", "add": 9, "at": 3}
    found = evolve(PAIR.replace({"events": [release], "time.end": 0.1}), quiet=True)
    for _ in range(2):
        found = evolve(PAIR.replace({"time.end": 0.1}), start=found, quiet=True)
        assert list(found.state.founders) == [0, 1, 0]


def test_a_release_renames_no_pack_that_is_born():
    changes = {"domain.interval": [-12, 12], "packs.centres": [-6, 6], "packs.split_at": 8}
    scenario = PAIR.replace(changes | {"time.end": 0.5})
    release = {"time": 0.5, "target": "new", "like": "west", "add": 0.01, "at": 0}
    control, released = (
        dict(zip(state.names, state.totals[1:], strict=True))
        for events in ([], [release])
        for state in [evolve(scenario.replace({"events": events}), quiet=True).state]
    )
    assert released == pytest.approx(control | {"new": 0.01}, rel=1e-3)


def test_a_run_takes_no_start_from_a_region_that_is_nearly_the_same():
    with pytest.raises(InputError, match="another region"):
        evolve(DISK.replace({"domain.disk": 3.1}), start=evolve(DISK, quiet=True), quiet=True)


def test_a_resumed_run_remembers_its_start(earlier, tmp_path, monkeypatch):
    source, out = shutil.copytree(earlier, tmp_path / "source"), tmp_path / "out"
    with monkeypatch.context() as patch, pytest.raises(Interrupted):
        patch.setattr(Job, "poll", lambda *_: (signal.SIGINT, False))
        run(PAIR, start=source, out=out)
    with pytest.raises(InputError, match="had another start"):
        run(PAIR, start=run(PAIR, {"time.end": 0.01}), out=out, resume=True)
    shutil.rmtree(source)
    whole = run(PAIR, start=earlier)
    with monkeypatch.context() as patch:  # A repeat must go back to the saved state.
        again = {"patient": False, "shares": True}
        patch.setattr(Course, "repeat", lambda it: not it.attempt.repeats and it._again(1, **again))
        found = run(PAIR, start=source, out=out, resume=True)
    np.testing.assert_allclose(found.totals, whole.totals, rtol=1e-9)
    assert found.summary["start"]["from"] == str(source)


@pytest.mark.slow
def test_the_command_on_two_ranks(earlier, tmp_path):
    (file := tmp_path / "pair.toml").write_text(
        "domain = {interval = [-3, 3], mesh_size = 0.1}\npacks = {count = 2}\ntime = {end = 1}\n"
        '[[events]]\ntime = 1\ntarget = "pack_0"\nremove = 1\n'
    )
    words = "--from", earlier, "--set", "events.0.time=0", "--out", tmp_path / "out"
    done = cli("run", file, *words, ranks=2)
    assert f"removed {Solution.load(earlier).state.totals[1]:.6g} from pack_0" in done.stdout
    assert "pack_0 was west" in done.stderr and "died out" not in done.stderr
