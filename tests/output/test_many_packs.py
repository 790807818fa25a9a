"""Results folders and reports of many packs."""

import csv
import re
from itertools import combinations

import numpy as np
import rasterio
from analysis.synthetic import bumps, interval, square, state_of, territories_of
from scipy.sparse import csc_array
from support import ROOT

from fem_territory import Scenario, Solution, evolve, write_report
from fem_territory.analysis.partition import Partition
from fem_territory.domain.state import State
from fem_territory.files.folder import ResultsFolder
from fem_territory.output import paraview, store
from fem_territory.output.colouring import colouring
from fem_territory.output.report import words
from fem_territory.output.report.atlas import atlas
from fem_territory.output.report.packs import pack_section
from fem_territory.output.totals import TotalsTable
from fem_territory.tasks.course import Course


def sparse(state):
    array = csc_array(state.densities * (state.densities > 1e-9))
    return State(state.nodes, array, state.names, state.time, state.least_density)


def forty():
    centres = np.random.default_rng(0).uniform(-5, 5, (40, 2))
    return sparse(state_of(square(50), bumps(centres, 0.5), time=1.0))


def test_a_sparse_state_is_never_filled_in_on_the_way_to_a_report(
    tmp_path, monkeypatch, never_dense
):
    """The frames are of both kinds, since the option changes when the run resumes."""
    park = Scenario.read(ROOT / "tests" / "data" / "format_1" / "park.toml")
    evolve(park, out=tmp_path, quiet=True)
    dense = Course.state
    monkeypatch.setattr(Course, "state", lambda course: sparse(dense(course)))
    changes = {"time.end": 2, "output.pack_fields": False}
    last = evolve(park.replace(changes), out=tmp_path, resume=True, quiet=True).state
    assert last.is_sparse and Solution.load(tmp_path).state.is_sparse
    frames = list(paraview.read_frames(tmp_path, last, range(3)))
    assert [isinstance(frame, paraview.Owned) for frame in frames] == [False, False, True]
    assert np.array_equal(frames[2].predators, last.predators)
    with rasterio.open(tmp_path / "densities.tif") as raster:
        assert raster.descriptions == ("prey", "predators")
    assert write_report(tmp_path).read_text(encoding="utf-8").count('class="pair frame"') == 3


def test_a_report_of_many_packs_on_a_line(tmp_path, never_dense):
    packs = [lambda x, a=a: np.exp(-40 * (x - a) ** 2) for a in np.linspace(-5, 5, 40)]
    state = sparse(state_of(interval(390), [*packs, lambda x: 0.0], time=1.0))
    run = {"times": np.array([0.0, 1.0]), "totals": np.array([state.totals] * 2)}
    with ResultsFolder(tmp_path) as folder:
        store.write_nodes(folder, state.nodes)
        store.write_state(folder, store.CHECKPOINT, state, 1.0, command="run", identity={}, **run)
        for index in (0, 1):
            fields = paraview.state_fields(state, bool(index))
            paraview.write_grid(folder, paraview.frame_name(index), state.nodes, fields)
        paraview.write_series(folder, [0.0, 1.0])
    page = write_report(tmp_path).read_text(encoding="utf-8")
    assert "40 of 41 packs are alive" in page
    assert re.findall("<summary>(.*?)</summary>", page) == ["Show all 41 rows", "Show all 39 rows"]


def test_predators_that_nobody_owns_are_in_the_frame(tmp_path):
    state = state_of(interval(10), [lambda x: 2.0] * 21, time=0.0)
    with ResultsFolder(tmp_path) as folder:
        fields = paraview.state_fields(state)
        paraview.write_grid(folder, paraview.frame_name(0), state.nodes, fields)
        paraview.write_series(folder, [0.0])
    [frame] = paraview.read_frames(tmp_path, state, [0])
    assert (frame.predators == 42).all()
    assert not Partition(frame).pairs


def test_neighbours_differ_in_colour_and_labels_keep_apart():
    state = forty()
    found = atlas(Partition(state), words.Measures("km", ""))
    patches = {patch.title.partition(":")[0]: patch for patch in found.patches}
    borders = territories_of(state).borders
    assert len(borders) > 60
    assert all(len({patches[state.names[k]].colour for k in one.packs}) == 2 for one in borders)
    places = [patch.place for patch in found.patches if patch.label]
    assert len(places) > 30
    for (x, y, size), (other_x, other_y, other_size) in combinations(places, 2):
        assert max(abs(x - other_x), abs(y - other_y)) > 0.4 * (size + other_size)


def test_colours_are_added_where_all_packs_touch():
    assert sorted(colouring(12, combinations(range(12), 2), 8)) == list(range(12))


def test_a_long_table_gives_the_range_of_the_living():
    summary = territories_of(forty()).summary()
    summary["packs"][0] |= {"alive": False, "total": 0.0}
    [table] = pack_section(summary, words.Measures("km", "")).tables
    totals = [pack["total"] for pack in summary["packs"][1:]]
    assert (len(table.rows), table.digest.header[0]) == (40, "Of the 39 alive")
    title, *figures = table.digest.rows[0]
    assert title == "Total (model units)"
    assert list(map(float, figures)) == [
        float(f"{x:.3g}") for x in np.percentile(totals, [0, 50, 100])
    ]


def test_totals_are_whole_after_a_run_grows_or_starts_again(tmp_path):
    values, table = np.random.default_rng(0).random((6, 5)), TotalsTable()
    with ResultsFolder(tmp_path) as folder:
        for rows in (values[:2, :4], values[:5, :4], values[1:, :4], values[1:3, :4], values):
            names = ["=a", "prey", "c"][: rows.shape[1] - 2]
            table.write(folder, names, rows[:, 0], rows[:, 1:])
            header, *found = csv.reader((tmp_path / "totals.csv").read_text().splitlines())
            assert header[:4] == ["time", "prey", "'=a", "pack_prey"]
            expected = np.column_stack([rows, rows[:, 2:].sum(axis=1)])
            assert np.array_equal(np.array(found, float), expected)
