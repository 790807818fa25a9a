"""The report of a run in which columns change hands."""

import re

import numpy as np
import pytest
import support
from analysis.synthetic import bumps, interval, square, state_of
from scipy.sparse import csc_array

from fem_territory import Units, write_report
from fem_territory.domain.lineage import Life, Lineage
from fem_territory.domain.state import State
from fem_territory.files.folder import ResultsFolder
from fem_territory.output import paraview, store
from fem_territory.output.report import charts, film, tints

LINEAGE = Lineage(
    [
        Life("Ada", None, 0.0, None, 0, 0),
        Life("Bo", "Ada", 1.0, 2.0, 1, 0),
        Life("Cy", "Ada", 1.0, 4.0, 2, 0),
        Life("Di", "Cy", 3.0, None, 1, 0),
    ]
)
NAMES = [("Ada",), *[("Ada", "Bo", "Cy")] * 2, *[("Ada", "Di", "Cy")] * 2]
TIMES = np.arange(5.0)
TOTALS = np.array([[9, 8, 0, 0], [9, 2, 4, 3], [9, 5, 0, 6], [9, 7, 1, 2], [9, 8, 3, 0]], float)


def sparse(state):
    return State(state.nodes, csc_array(state.densities), state.names, state.time)


def stored_run(path, pack_fields):
    """A checkpoint and its frames."""
    with ResultsFolder(path) as folder:
        for index, names in enumerate(NAMES):
            sizes = zip(TOTALS[index, 1 : 1 + len(names)], (-3, 0, 3), strict=False)
            packs = [lambda x, a=a, size=size: size * np.exp(-((x - a) ** 2)) for size, a in sizes]
            state = sparse(state_of(interval(40), packs, names=names, time=TIMES[index]))
            fields = paraview.state_fields(state, pack_fields)
            paraview.write_grid(folder, paraview.frame_name(index), state.nodes, fields)
        paraview.write_series(folder, TIMES.tolist())
        store.write_nodes(folder, state.nodes)
        run = {"times": TIMES, "totals": TOTALS, "lineage": LINEAGE.rows, "command": "run"}
        store.write_state(folder, store.CHECKPOINT, state, 1, identity={"packs.split_at": 8}, **run)
    return state


@pytest.mark.parametrize("pack_fields", [False, True])
def test_frames_name_the_packs_of_their_own_time(tmp_path, pack_fields):
    last = stored_run(tmp_path, pack_fields)
    frames = list(paraview.read_frames(tmp_path, last, range(5), LINEAGE))
    assert [frame.names for frame in frames] == NAMES
    assert {isinstance(frame, paraview.Owned) for frame in frames} == {not pack_fields}
    assert frames[1].highest[1:] == pytest.approx([2, 4, 3], rel=1e-3)


def test_a_curve_holds_only_its_own_packs_totals():
    lines = [line.tolist() for line in charts.life_lines(TIMES, TOTALS, LINEAGE)]
    assert lines[1:] == [[[1, 4]], [[1, 3], [2, 6], [3, 2]], [[3, 1], [4, 3]]]
    assert [life.name for life in charts.family_order(LINEAGE.lives)] == ["Ada", "Cy", "Di", "Bo"]


def test_the_page_of_a_checkpoint(tmp_path, never_dense):
    stored_run(tmp_path, False)
    page = write_report(tmp_path).read_text(encoding="utf-8")
    assert "2 packs are alive, of 4 that have lived" in page
    assert "passes 8 model units. That rule is fem-territory" in page
    assert page.count('class="pair frame"') == 5 and page.count('class="chart"') == 4
    packs, lives = (
        re.findall("<tr><td>(.*?)</td></tr>", part) for part in page.split("<table")[1:3]
    )
    assert [row.partition("<")[0] for row in packs] == ["Ada", "Di"]
    assert lives[1].split("</td><td>") == ["Bo", "Ada", "1", "2", "1"]


def test_a_pack_keeps_its_colour_and_empty_ground_has_no_owner():
    mesh, places = square(20), {"a": (-4, -1), "b": (-4, 1), "c": (-2, 0), "d": (-2, 2)}
    states = [
        sparse(state_of(mesh, bumps(map(places.get, names), 0.7), names=tuple(names), time=1.0))
        for names in ("abc", "cdab")
    ]
    points, painter = states[0].points, tints.Tints()
    at = {name: np.hypot(*(points - place).T).argmin() for name, place in places.items()}
    before, after = (painter.of(tints.settled_ground(state)) for state in states)
    assert all((before[at[name]] == after[at[name]]).all() for name in "abc")
    assert len({tuple(after[at[name]]) for name in "bcd"}) == 3
    assert (after[points[:, 0] > 1] == 1).all()
    camera = film.Camera(states[0].nodes, Units())
    camera.scale_to(states, tinted=True)
    pixels = np.asarray(camera.take(states[0])[0]).reshape(-1, 3).astype(float)
    for name in "abc":
        assert (np.abs(pixels - 255 * before[at[name]]).max(axis=1) < 25).sum() > 100


@pytest.mark.slow
def test_colonisation_demo(tmp_path):
    support.python(
        support.ROOT / "demos" / "colonisation.py", "--quick", "--out", tmp_path, ranks=2
    )
    found = support.summary(tmp_path)
    assert [life["name"] for life in found["lineage"] if life["parent"] is None] == ["founder"]
    assert found["living_packs"] > 5
    assert found["prey"]["max"] == pytest.approx(6, rel=1e-3)  # Ahead of the front.
    assert (tmp_path / "report.html").read_text("utf-8").count('class="pair frame"') == 6
