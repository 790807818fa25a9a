"""What a page says that it rests on: the rates, the habitat, the events, and its rounding."""

import shutil
import tomllib

import numpy as np
import pytest
import support
from analysis.synthetic import square
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from output.test_report import pictures_of, text_of

import fem_territory
from fem_territory import Scenario, evolve, write_report
from fem_territory.domain.mesh import Nodes
from fem_territory.habitat.survey import Survey
from fem_territory.output.habitat_file import read_habitat, varying_in
from fem_territory.output.isolines import draw_sweep
from fem_territory.output.report import lasting, plan, rates
from fem_territory.output.report.words import Measures, rough
from fem_territory.output.scenario_file import scenario_text
from fem_territory.scenario.whole import first_difference, identity, resolved
from fem_territory.tasks.census_outline import plan_for

EXAMPLES = support.ROOT / fem_territory.__name__ / "examples"
KM = Measures("km", "years")


def summary_of(scenario, **more):
    return {"command": "run", "scenario": resolved(scenario), **more}


def test_each_rate_is_traced_to_its_source():
    island = Scenario.read(EXAMPLES / "island.toml")
    assert rates.in_brief(summary_of(island), KM).startswith("All 7 are as in the example 'island'")
    found = rates.sources(summary_of(island.replace({"packs.mortality": 0.3, "packs.crowding": 1})))
    typed = [key for key, source in found.items() if "author" in source]
    assert typed == ["packs.mortality", "packs.crowding"]
    chance = Scenario(domain={"disk": 1}, packs={"mortality": 0.5, "predation": [1, 1]})
    text = rates.in_brief(summary_of(chance), KM)
    assert "1 of 7 is typed" in text and "6 of 7 are left at the toolkit's defaults" in text
    own = chance.replace({"model.prey_growth": "1 - u"})
    assert not {"prey.growth", "prey.capacity"} & rates.sources(summary_of(own)).keys()


def test_the_scenario_of_a_census_remembers_its_source_until_it_is_edited(tmp_path):
    made = plan_for(EXAMPLES / "island.geojson", 100, None, {}, tmp_path)
    again = Scenario(**tomllib.loads(scenario_text(made.scenario, tmp_path, 1, made.outline)))
    assert "3 of 8 are given with this note" in (text := rates.in_brief(summary_of(again), KM))
    assert "territory size of 100 km²" in text
    edited = rates.in_brief(summary_of(again.replace({"packs.diffusion": 2})), KM)
    assert "2 of 8 are given" in edited and "1 of 8 is typed" in edited
    assert first_difference(identity(again.replace({"origin": None})), again) is None


@pytest.mark.parametrize(
    ("tolerance", "more", "expected"),
    [
        (1e-6, {"time_error": 1e-7}, "17,600"),
        (1e-2, {"time_error": 1e-4}, "18,000"),
        (1e-3, {"time_error": 0.2}, "20,000"),
        (1e-3, {"time_error": None}, "18,000"),
        (1e-3, {"time_error": 1e-4, "notes": ["The mesh is too coarse for it."]}, "18,000"),
    ],
)
def test_a_total_has_the_digits_that_its_errors_leave(tolerance, more, expected):
    scenario = Scenario(domain={"disk": 1}, time={"end": 1, "tolerance": tolerance})
    measures = Measures.of(summary_of(scenario, **more), "")
    assert measures.area(17614.2) == f"{expected} model units"
    assert rough(17614) == "17,614"


@pytest.mark.parametrize(
    ("keys", "answer"),
    [
        ({"steps": 9, "settled": True}, "Yes."),
        ({"steps": 9, "settled": False}, "No."),
        ({"steps": 9, "settled": False, "events_go_on": True}, "No, and it cannot"),
        ({"steps": 9, "stopped_steady": False}, "Not known"),
        ({"stability": "unstable"}, "No."),
        ({"stability": "marginal"}, "In doubt"),
    ],
)
def test_whether_it_has_settled(keys, answer):
    assert lasting.in_brief(keys).startswith(answer)


def test_the_habitat_of_hundreds_of_packs_takes_a_few_fields():
    nodes = Nodes(square(6))
    x, y = nodes.points.T
    packs = {"count": 300, "mortality": [f"{k + 6} + x" for k in range(300)], "predation": "6 + y"}
    packs["diffusion"] = ["7 + x", *[2] * 299]
    scenario = Scenario(domain={"disk": 1}, prey={"growth": "6 + x * sin(t)"}, packs=packs)
    found = {one[:2]: one.values for one in varying_in(Survey(nodes).habitat(scenario), nodes)}
    expected = {
        ("prey.growth", ""): 6 + 0 * x,
        ("packs.mortality", "least of 300 packs"): 6 + x,
        ("packs.mortality", "mean of 300 packs"): 155.5 + x,
        ("packs.mortality", "greatest of 300 packs"): 305 + x,
        ("packs.predation", ""): 6 + y,
        ("packs.diffusion", "pack_0"): 7 + x,
        ("packs.diffusion", "pack_1 and 298 more"): np.full(len(nodes.cells), 2),
    }
    assert found.keys() == expected.keys()
    assert all(found[key] == pytest.approx(values) for key, values in expected.items())


def test_the_habitat_is_drawn_after_its_raster_has_gone(tmp_path):
    grid = tmp_path / "cover.asc"
    grid.write_text("ncols 2\nnrows 1\nxllcorner 0\nyllcorner 0\ncellsize 2\n10 30\n")
    scenario = Scenario(
        domain={"rectangle": [4, 2], "mesh_size": 0.5, "scale": 2},
        prey={"capacity": {"raster": grid}},
        packs={"count": 2},
        time={"end": 0.01},
        output={"frames": 1},
    )
    evolve(scenario, out=(out := tmp_path / "out"), quiet=True)
    grid.unlink()
    shutil.rmtree(out / "frames")
    nodes, [field] = read_habitat(out)
    x = nodes.points[:, 0]
    assert (field.key, x.max()) == ("prey.capacity", 8)
    assert field.values[abs(x - 4) > 2] == pytest.approx(np.where(x < 4, 10, 30)[abs(x - 4) > 2])
    page = write_report(out)
    assert 'alt="Most prey that the ground holds, prey.capacity' in page.read_text("utf-8")
    top = text_of(page).partition("Where the model puts")[0]
    assert all(words in top for words in ("no forecast", "Has it settled? No.", "head count"))


@pytest.mark.slow
def test_the_habitat_is_alike_on_two_ranks(tmp_path):
    changes = ["--set", "prey.capacity=20 + x", "--set", "packs.diffusion=4 + x"]
    support.cli("steady", EXAMPLES / "two_packs.toml", *changes, "--out", tmp_path, ranks=2)
    nodes, fields = read_habitat(tmp_path)
    for field, level in zip(fields, (20, 4), strict=True):
        assert field.values == pytest.approx(level + nodes.points[:, 0])


@pytest.mark.parametrize(
    ("kind", "words"),
    [("continue", "no rate differs from place"), ("sweep", "the state is steady and stable")],
)
def test_an_older_result_says_what_it_can(kind, words, tmp_path):
    page = write_report(support.ROOT / "tests" / "data" / "format_1" / kind, out=tmp_path)
    assert words in text_of(page) and "1 of 7 is varied: packs.aggression" in text_of(page)
    assert len(pictures_of(page)) == (kind == "sweep")


@pytest.mark.parametrize("other", [{}, {"packs.aggression": [5.0, 9.0]}])
def test_nothing_is_drawn_between_seeds(other, monkeypatch):
    drawn = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: drawn.append(figure))
    grid = {key: np.array(one) for key, one in (other | {"packs.seed": [1.0, 2.0, 90.0]}).items()}
    values = np.arange(3.0 * (1 + len(other))).reshape([*map(len, grid.values())])
    table = {"status": np.full(values.shape, "done"), "gain": values, "living_packs": values}
    draw_sweep(grid, table, None)
    for axes in (axes for axes in drawn[0].axes if axes.get_title("left")):
        assert all(line.get_linestyle() == "None" for line in axes.lines)
        assert [type(one) for one in axes.collections] == [QuadMesh] * len(other)
        labels = axes.get_yticklabels() if other else axes.get_xticklabels()
        assert [label.get_text() for label in labels] == ["1", "2", "90"]


def test_barriers_in_words():
    barriers = [
        {"line": [[5.0, -1.0], [5.0, 9.0]], "prey": "inf", "packs": 0.1},
        {"file": "/maps/roads.shp", "where": "lanes > 2", "prey": 0.0, "packs": 0.0},
    ]
    [section] = plan.sections({"command": "steady", "scenario": {"barriers": barriers}}, KM, ())
    assert section.tables[0].header[2] == "Packs cross (km/year)"
    assert section.tables[0].rows == [
        ["A line from (5, −1) to (5, 9)", "freely", "0.1"],
        ["The lines in roads.shp, where lanes > 2", "never (a wall)", "never (a wall)"],
    ]
