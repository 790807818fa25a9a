"""The spectrum command, and the demos of the bounds."""

import csv
import json

import numpy as np
import pytest
import support

from fem_territory import Domain, InputError, Packs, Prey, Scenario, laplace_spectrum

PI = np.pi
LINE = Domain(interval=(0, 6))
SCENARIO = """
[domain]
disk = 2
holes = [[[0, 0], [1, 0], [0, 1]]]
mesh_size = 0.2
scale = 2
[prey]
capacity = 10
[packs]
handling_time = [0, 0.2]
"""
# The command, with even a small mesh shared among the ranks.
SHARED = """
from fem_territory.cli.main import main
from fem_territory.solvers.laplace import eigenvalues
eigenvalues._FEWEST_SHARED = 0
raise SystemExit(main())
"""


def table(path):
    with path.open() as file:
        return list(csv.DictReader(file))


def test_command_gives_the_same_on_any_ranks(tmp_path):
    file, out = tmp_path / "ring.toml", tmp_path / "out"
    file.write_text(SCENARIO)
    words = "spectrum", file, "--out", out, "--count", 3
    said = support.python("-c", SHARED, *words, ranks=2).stdout
    found, alone = support.summary(out), laplace_spectrum(file, count=3, quiet=True).summary
    assert said.count("Most packs") == 1
    assert found["area"] == pytest.approx(4 * (4 * PI - 0.5), rel=1e-10)
    assert found["neumann"][0] == 0 < found["neumann"][1]
    assert found["faber_krahn"] == pytest.approx(found["area"] * found["dirichlet"][0])
    areas = [pack["minimal_area"] for pack in found["packs"]]
    assert areas == pytest.approx([18.168414536 / 9, 18.168414536 * 3 / 7])
    assert found["bounds"] == alone["bounds"]
    for kind in ("dirichlet", "neumann"):
        assert found[kind] == pytest.approx(alone[kind], rel=1e-9)
        assert found[f"{kind}_error"] == pytest.approx(alone[f"{kind}_error"], rel=1e-3)
        assert [float(row[kind]) for row in table(out / "eigenvalues.csv")] == found[kind]
    assert (out / "modes.png").read_bytes().startswith(b"\x89PNG")


def test_modes_for_paraview(tmp_path):
    import pyvista

    domain = Domain(polygon=[(5, 1), (7, 1), (7, 2), (5, 2)], mesh_size=0.2, scale=2)
    found = laplace_spectrum(Scenario(domain=domain), count=2, out=tmp_path, quiet=True)
    assert found.dirichlet == pytest.approx(PI**2 * np.array([5 / 16, 1 / 2]))
    assert "bounds" not in found.summary
    grid = pyvista.read(tmp_path / "modes.vtu")
    x, y = (grid.points[:, :2] - [10, 2]).T * PI
    exact = np.sin(x / 4) * np.sin(y / 2)
    assert grid["dirichlet_1"] == pytest.approx(exact / exact.max(), abs=1e-5)
    assert np.abs(grid["neumann_2"]) == pytest.approx(np.abs(np.cos(x / 4)), abs=1e-5)


@pytest.mark.parametrize(
    ("capacity", "most", "note"),
    [
        (10, 6, None),
        ("4 + x", 6, "best rates"),
        (0.5, 0, "starve"),
        (np.inf, "inf", "Nothing bounds"),
        (1e20, None, "too many"),
    ],
)
def test_bounds_say_what_they_rest_on(capacity, most, note):
    scenario = Scenario(domain=LINE, prey=Prey(capacity=capacity), packs=Packs())
    summary = laplace_spectrum(scenario, count=1, quiet=True).summary
    assert summary["bounds"]["max_packs_by_count"] == most
    assert [note in text for text in summary["notes"]] == [True] * bool(note)


@pytest.mark.parametrize(
    ("tables", "most"),
    [
        ({}, None),
        ({"packs": {"count": 2, "seed": 1, "split_at": 9}, "prey": {"initial": 3}}, None),
        ({"packs": {"centres": [[1], [4]], "edge": "absorbing"}}, None),
        ({"packs": {"mortality": 1}}, 61),  # The n from 0 with (nπ/6)² < 999.
        ({"packs": {}, "prey": {"capacity": 1000}}, 61),
        ({"packs": {}, "model": {"response": "u"}}, 61),
    ],
)
def test_no_count_comes_from_default_rates(tables, most):
    scenario = Scenario(domain=LINE, **tables).replace({"units.length": "km"})
    summary = laplace_spectrum(scenario, count=1, quiet=True).summary
    assert ["fem-territory census" in note for note in summary["notes"]] == [True] * (not most)
    if tables:
        assert len(summary["bounds"]) == 6 and summary["bounds"]["max_packs_by_count"] == most
        values = [*summary["bounds"].values(), *(pack["minimal_area"] for pack in summary["packs"])]
        assert {value is None for value in values} == {most is None}


@pytest.mark.parametrize(
    ("count", "mortality"), [(0, 1), (10**6, 1), (2.5, 1), (True, 1), (1, "-x")]
)
def test_bad_input_erases_nothing(tmp_path, count, mortality):
    (tmp_path / ".fem-territory").write_text("summary.json\n")
    (tmp_path / "summary.json").write_text("earlier")
    scenario = Scenario(domain=LINE, packs=Packs(mortality=mortality))
    with pytest.raises(InputError, match=r"^(count|packs\.mortality): "):
        laplace_spectrum(scenario, count=count, out=tmp_path, overwrite=True)
    assert (tmp_path / "summary.json").read_text() == "earlier"


@pytest.mark.slow
@pytest.mark.parametrize("shape", ["interval = [0, 400]", "rectangle = [400, 1]\nmesh_size = 1"])
def test_three_ranks_on_an_interval_and_a_strip(tmp_path, shape):
    (tmp_path / "thin.toml").write_text(f"[domain]\n{shape}\n")
    support.cli("spectrum", tmp_path / "thin.toml", "--out", tmp_path / "out", ranks=3)
    found, along = support.summary(tmp_path / "out"), (PI * np.arange(11) / 400) ** 2
    assert found["neumann"] == pytest.approx(along[:10], rel=1e-6)
    assert found["dirichlet"] == pytest.approx(along[1:] + PI**2 * ("rect" in shape), rel=1e-4)


def demo(name, out):
    support.python(support.ROOT / "demos" / f"{name}.py", "--quick", "--out", out)
    assert (out / f"{name}.png").read_bytes().startswith(b"\x89PNG")
    return table(out / f"{name}.csv")


@pytest.mark.slow
def test_threshold_demo(tmp_path):
    rows = demo("minimal_territory", tmp_path)
    alive = {(row["shape"], row["area_over_minimal"]) for row in rows if row["alive"] == "True"}
    assert len(rows) == 6 and alive == {("disk", "1.02"), ("disk", "1.11"), ("square", "1.11")}
    assert float(rows[-1]["threshold"]) == pytest.approx(2 * PI**2 / 18.168414536)


@pytest.mark.slow
def test_pack_counts_demo(tmp_path):
    rows = demo("pack_counts", tmp_path)
    low_limit, high_limit, small, large = (float(row["mean"]) for row in rows)
    assert 1 <= high_limit < low_limit and 1 <= small < large
    for row in rows:
        assert float(row["bound"]) == pytest.approx(float(row["area"]) * 19 / (4 * PI), rel=0.01)
        assert int(row["low"]) <= float(row["mean"]) <= int(row["high"]) < float(row["bound"])


def test_the_summary_tells_when_lengths_are_km(tmp_path):
    file = tmp_path / "park.geojson"
    ring = [[10, 0], [10.1, 0], [10.1, 0.1], [10, 0.1], [10, 0]]
    file.write_text(json.dumps({"type": "Polygon", "coordinates": [ring]}))
    park, line = (
        laplace_spectrum(Scenario(domain=domain), count=1, quiet=True).summary
        for domain in (Domain(file=file, mesh_size=3), LINE)
    )
    assert park["crs"] and line["crs"] is None
    assert park["area"] == pytest.approx(11.132 * 11.057, rel=1e-3)
