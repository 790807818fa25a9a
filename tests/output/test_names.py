"""A user's names and paths come out as they went in, and never as formulas or markup."""

import csv
import io
import json
import os
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest
import rasterio
from analysis.synthetic import bumps, interval, square, state_of, territories_of
from matplotlib.backends.backend_agg import RendererAgg
from matplotlib.figure import Figure
from pyogrio.raw import read

from fem_territory.cli.main import main
from fem_territory.cli.sweep import _axis
from fem_territory.files.folder import ResultsFolder, read_summary
from fem_territory.output import paraview, store
from fem_territory.output.exports import write_exports
from fem_territory.output.isolines import draw_sweep
from fem_territory.output.picture import draw_state
from fem_territory.output.report import charts, listing
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Units

NAMES = (r"_$a^$ \$ {0} %s", 'Ø <&amp;"]]>')
KEY = r"prey.capacity.subregions.North $\x$ rim_=5"
FOLDER = "zip:a!b#c?d%20e $H 'q\" [é狼].zip"


@pytest.fixture
def drawn(monkeypatch):
    """The texts drawn as they are written, under settings that ask for LaTeX."""
    texts = []

    def record(self, gc, x, y, text, prop, angle, ismath=False, mtext=None):
        texts.extend([] if ismath else [text])

    monkeypatch.setattr(RendererAgg, "draw_text", record)
    with matplotlib.rc_context({"text.usetex": True}):
        yield texts
        assert Figure().text(0, 0, "").get_usetex()


def test_a_sweep_names_its_parameter(drawn, tmp_path):
    table = {"status": np.array(["ok", "ok"]), "living_packs": np.array([1.0, 2])}
    draw_sweep({KEY: np.array([4.0, 6])}, table, tmp_path / "sweep.png")
    assert KEY in drawn


def test_a_legend_names_every_pack(drawn):
    charts.totals_charts(np.arange(2.0), np.ones((2, 3)), NAMES, Units(time="$%$"))
    assert {*NAMES, "time ($%$)"} <= {*drawn}


def test_profiles_name_every_pack(drawn, tmp_path):
    state = state_of(interval(4), [lambda x: 6 - x, lambda x: 6 + x], names=NAMES)
    draw_state(state, tmp_path / "state.png", Units())
    assert {*NAMES} <= {*drawn}


def test_a_parameter_may_hold_any_name():
    assert _axis(f" {KEY} = 4, 6", 10) == (KEY, [4, 6])
    with pytest.raises(InputError, match="write KEY="):
        _axis("4,6", 10)


def test_the_report_lists_a_parameter_as_it_is_written():
    (table,) = listing.figures_section({"grid": {KEY: [4]}, "failed_points": 0}).tables
    assert [name for name, _ in table.rows] == [f"grid: {KEY}", "failed points"]


def written(path, names):
    with ResultsFolder(path) as folder:
        folder.write_csv("table.csv", names, [[name, -1.5, name] for name in names])
    return (path / "table.csv").read_bytes().decode()


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("quoting", [csv.QUOTE_MINIMAL, csv.QUOTE_NONE])
def test_no_cell_is_a_formula_however_the_table_is_split(separator, quoting, tmp_path):
    starts = ["", " ", "x;", "x; ", "x\t", "x\n", "x\r", 'x;"', ";;", "x;\t"]
    text = written(tmp_path, [f"{start}{sign}2+2;" for start in starts for sign in "=+-@＝"])
    rows = csv.reader(io.StringIO(text, newline=""), delimiter=separator, quoting=quoting)
    cells = {cell.lstrip(' \t"') for row in rows for cell in row}
    risky = {cell for cell in cells if cell.startswith(tuple("=+-@＝"))}
    assert risky == ({"-1.5"} if separator == "," else set())


def test_other_names_are_written_as_they_are(tmp_path):
    names = [*NAMES, "North; South", "a-b=c", "x, y", "O'Neil"]
    assert next(csv.reader(io.StringIO(written(tmp_path, names)))) == names


def test_exports_keep_names_in_a_folder_of_any_name(tmp_path):
    mesh = square(6, crs="+proj=laea +lat_0=45 +lon_0=10 +datum=WGS84 +units=km")
    state = state_of(mesh, bumps([(-2, 1), (2, 0)]), names=NAMES)
    found = territories_of(state)
    with ResultsFolder(tmp_path / FOLDER) as folder:
        write_exports(folder, state, found, found.summary()["packs"])
        paraview.write_grid(folder, "state.vtu", state.nodes, paraview.state_fields(state))
        store.write_nodes(folder, state.nodes)
        store.write_state(folder, store.STATE, state, 1.0)
    assert store.read_state(folder.path).names == NAMES
    out = folder.path.rename(tmp_path / "plain")
    features = json.loads((out / "territories.geojson").read_bytes())["features"]
    assert tuple(feature["properties"]["name"] for feature in features) == NAMES
    assert tuple(read(out / "territories.gpkg", columns=["name"])[3][0]) == NAMES
    with rasterio.open(out / "densities.tif") as raster:
        assert raster.descriptions[2:] == NAMES
    head = (out / "state.vtu").read_bytes().partition(b"<AppendedData")[0] + b"</VTKFile>"
    fields = ElementTree.fromstring(head).findall(".//PointData/DataArray")
    assert tuple(field.get("Name") for field in fields[1:3]) == NAMES


def test_a_summary_keeps_a_path_that_is_not_utf_8(tmp_path):
    scenario = {"file": os.fsdecode(b"/for\xeat/park.shp")}
    with ResultsFolder(tmp_path) as folder:
        folder.write_summary("mesh", scenario, {})
    assert read_summary(tmp_path)["scenario"] == scenario


def test_a_log_escapes_what_its_encoding_lacks(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(log := io.BytesIO(), "cp1252"))
    assert main(["init", "--out", str(tmp_path / FOLDER)]) == 0
    assert b"[\xe9\\u72fc]" in log.getvalue()
