import json
import re
import zlib

import numpy as np
import pytest
from cases import HONEYCOMB, TWO_PACKS, honeycomb, settings, totals
from steady_cases import on_interval, on_rectangle
from support import cli, python, summary

from fem_territory import InputError, Solution, SolverError, steady_state, steady_states
from fem_territory.output import store


def steady(scenario, **options):
    return steady_state(scenario, quiet=True, **options)


def eigenvalues(found):
    return np.array(found["eigenvalues"]) @ [1, 1j]


def mode_field(path, name):
    head, _, body = path.read_bytes().partition(b'<AppendedData encoding="raw">_')
    offset = int(re.search(rf'Name="{re.escape(name)}"[^>]*offset="(\d+)"', head.decode())[1])
    blocks, _, _, size = np.frombuffer(body, "<u8", 4, offset).tolist()
    assert blocks == 1
    return np.frombuffer(zlib.decompress(body[offset + 32 :][:size]), "<f8")


@pytest.fixture(scope="module")
def coarse_honeycomb():
    return steady(honeycomb(0.25))


def test_the_honeycomb_converges_to_the_reference(coarse_honeycomb):
    coarse = coarse_honeycomb.summary
    fine = steady(honeycomb(0.125), start=coarse_honeycomb).summary
    assert fine["residual"] < 1e-8 and fine["stable"] is True and fine["invasion_rate"] < 0
    assert fine["gain"] == pytest.approx(1.12552, rel=2e-4)
    assert np.take(totals(fine), [0, 5]) == pytest.approx([262.930, 35.0551], rel=2e-4)
    extrapolated = (4 * eigenvalues(fine) - eigenvalues(coarse)) / 3
    assert extrapolated[0] == pytest.approx(-0.0427, abs=1e-3)
    # P2 elements of size 0.25 give this, so the reference's last digit is in doubt.
    assert extrapolated[0] == pytest.approx(-0.042343, abs=2e-6)
    assert extrapolated[1:3] == pytest.approx([-0.129, -0.129], abs=1e-3)
    assert extrapolated[4] == pytest.approx(-0.169 + 1.33j, abs=5e-3)


def test_two_ranks_agree(coarse_honeycomb, tmp_path):
    done = cli("steady", HONEYCOMB, *settings(domain__mesh_size=0.25), "--out", tmp_path, ranks=2)
    found, serial = summary(tmp_path), coarse_honeycomb.summary
    assert done.stdout.count("It is stable") == 1
    assert totals(found) == pytest.approx(totals(serial), rel=1e-8)
    assert eigenvalues(found) == pytest.approx(eigenvalues(serial), abs=1e-6)
    assert found["invasion_rate"] == pytest.approx(serial["invasion_rate"], rel=1e-7)


SMALL = """
import json
from fem_territory import Scenario, steady_states
from fem_territory.runtime.parallel import SELF, WORLD

for cells, degree in ((2, 1), (2, 2), (80, 1)):
    scenario = Scenario(
        domain={"interval": (-3, 3), "mesh_size": 6 / cells, "degree": degree},
        prey={"capacity": "50 + x * x"},
        packs={"centres": [[-1], [1]], "aggression": 2, "crowding": 0.5, "edge": 0.2},
    )
    both = [steady_states(scenario, 1, quiet=True, comm=comm)[0].summary for comm in (WORLD, SELF)]
    if WORLD.rank == 0:
        print(json.dumps([[s["gain"], s["invasion_rate"], *s["eigenvalues"][0]] for s in both]))
"""


@pytest.mark.slow
def test_more_ranks_than_cells():
    lines = python("-c", SMALL, ranks=3).stdout.splitlines()
    assert len(lines) == 3
    for shared, alone in map(json.loads, lines):
        assert shared == pytest.approx(alone, abs=1e-6)


def test_the_folder_holds_the_state_and_its_modes(tmp_path):
    solution = steady(on_interval(1.5, cells=100), eigenvalues=3, out=tmp_path)
    stored = Solution.load(tmp_path)
    assert stored.summary == solution.summary
    assert (stored.summary["stable"], stored.summary["stability"]) == (False, "unstable")
    assert (stored.state.densities == solution.state.densities).all()
    assert len(list((tmp_path / "modes").iterdir())) == 3
    # The border slides: one pack gains what the other, in mirror image, loses.
    first, second = (mode_field(tmp_path / "modes/mode_0.vtu", f"pack_{k} (real)") for k in (0, 1))
    assert first == pytest.approx(-second[::-1], abs=1e-7) and np.abs(first).max() > 0.3
    prey = mode_field(tmp_path / "state.vtu", "prey")
    assert (prey == solution.state.prey).all()


def test_deaths_are_told():
    found = steady(on_interval(3, cells=60, mortality=[1, 3])).summary
    assert found["living_packs"] == 1 and found["packs"][1]["max"] == 0
    assert found["gain"] == pytest.approx(1)
    assert any("died" in note for note in found["notes"])


def test_ripples_of_p2_are_never_reported_as_densities():
    found = steady(on_interval(3, cells=12, degree=2, aggression=300)).summary
    assert [pack["min"] for pack in found["packs"]] == [0, 0]
    assert any("dips below 0" in note for note in found["notes"])


@pytest.mark.parametrize(
    "changes", [{}, {"domain.mesh_size": 0.05}, {"domain.degree": 2}, {"domain.scale": 1.05}]
)
def test_a_saved_unstable_state_is_kept_on_another_mesh(changes, tmp_path):
    scenario = on_interval(1.5, cells=30)
    saved = steady(scenario, out=tmp_path)
    expected = totals(steady(scenario.replace(changes)).summary)
    lopsided = scenario.replace({**changes, "packs.centres": [[-1], [0.3]]})
    for start in (saved, tmp_path, tmp_path / store.STATE):
        assert totals(steady(lopsided, start=start).summary) == pytest.approx(expected, rel=1e-8)


def test_a_start_from_another_triangulation():
    scenario = on_rectangle(6, 2, 0.4, centres=[[1.5, 1], [4.5, 1]])
    finer = scenario.replace({"domain.mesh_size": 0.2, "packs.centres": [[4.5, 1], [1.5, 1]]})
    found = steady(finer, start=steady(scenario))
    assert totals(found.summary) == pytest.approx(2 * np.array([9.3024, 3.2737, 3.2737]), rel=1e-3)
    assert found.state.packs[found.state.points[:, 0] < 1, 0].min() > 0.5


def test_bad_input_and_failure_leave_earlier_results(tmp_path):
    scenario = on_interval(3, cells=30)
    steady(scenario, out=tmp_path)
    before = summary(tmp_path)
    for changes, options, words in [
        ({"packs.centres": [[0]]}, {"start": tmp_path}, "has 2 packs"),
        ({"domain.interval": (0, 6)}, {"start": tmp_path}, "another region"),
        ({}, {"start": tmp_path / "nothing"}, "there is no"),
        ({}, {"start": 3}, "start: must be"),
        ({}, {"eigenvalues": 0}, "eigenvalues: is 0"),
        ({}, {"eigenvalues": 2.5}, "whole number"),
    ]:
        with pytest.raises(InputError, match=words):
            steady(scenario.replace(changes), out=tmp_path, overwrite=True, **options)
    unbounded = scenario.replace({"prey.capacity": np.inf, "packs.handling_time": 2})
    with pytest.raises(SolverError, match="residual"):
        steady(unbounded, out=tmp_path, overwrite=True)
    assert summary(tmp_path) == before


def test_failure_is_one_line_and_exit_1(tmp_path):
    changes = settings(prey__capacity="inf", packs__handling_time=2, domain__mesh_size=0.5)
    done = cli("steady", TWO_PACKS, *changes, "--out", tmp_path, "--quiet", status=1)
    assert re.fullmatch(r"error: no steady state .* residual .*; .*\n", done.stderr)


def test_distinct_states_are_stored_and_can_be_started_from(tmp_path):
    changes = settings(domain__mesh_size=0.2)
    done = cli("steady", TWO_PACKS, *changes, "--distinct", 2, "--out", tmp_path)
    listed = summary(tmp_path)["states"]
    assert done.stdout.count("State ") == len(listed) == 2
    assert listed[0]["totals"] == totals(summary(tmp_path)) != listed[1]["totals"]
    again = steady(on_interval(3, cells=30), start=tmp_path / listed[1]["file"])
    assert totals(again.summary) == pytest.approx(listed[1]["totals"])
    with pytest.raises(InputError, match="count"):
        steady_states(on_interval(3), 0)
