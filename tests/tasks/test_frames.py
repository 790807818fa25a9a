"""Frames and shapes in place of files give what the files give."""

import json
import pickle
import subprocess
import sys
import tempfile

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
import shapely
from support import ENVIRONMENT

import fem_territory as ft
from fem_territory.domain.build import build_mesh
from fem_territory.habitat.fixes import read_fixes
from fem_territory.habitat.roster import read_centres
from fem_territory.scenario.whole import identity

LAKE = shapely.box(10.04, 60.02, 10.08, 60.04)
BOW_TIE = shapely.Polygon([(10.3, 60), (10.5, 60.1), (10.5, 60), (10.3, 60.1)])
PARK = shapely.box(10, 60, 10.2, 60.1)


def park():
    return gpd.GeoDataFrame({"name": ["a", "b"]}, geometry=[PARK - LAKE, BOW_TIE], crs=4326)


def fixes():
    rng, animal = np.random.default_rng(0), np.repeat([0, 1], 60)
    lon, lat = (
        np.array([[10.1, 60.06], [10.15, 60.04]])[animal] + rng.normal(0, 0.008, (120, 2))
    ).T
    times = pd.date_range("2020-01-01", periods=60, freq="25h", tz="America/Denver")
    names = pd.Categorical(np.array(["F1", "M2"])[animal])
    return pd.DataFrame({"animal": names, "timestamp": [*times] * 2, "lon": lon, "lat": lat})


def as_points(table):
    points = gpd.points_from_xy(table.lon, table.lat, crs=4326)
    return gpd.GeoDataFrame(table.drop(columns=["lon", "lat"]), geometry=points)


@pytest.fixture(scope="module")
def mesh():
    return build_mesh(ft.Domain(polygon=PARK, crs=4326, mesh_size=2))


def test_a_region_is_that_of_its_file_in_every_spelling(tmp_path):
    park().to_file(tmp_path / "park.gpkg")
    wanted = build_mesh(ft.Domain(file=tmp_path / "park.gpkg", mesh_size=2))
    for domain in (
        ft.Domain(file=park(), mesh_size=2),
        ft.Domain(polygon=park().geometry, mesh_size=2),
        ft.Domain(file=list(park().geometry), crs=park().crs, mesh_size=2),
        ft.Scenario(domain=park()).replace({"domain.mesh_size": 2}).domain,
        ft.Scenario(domain=PARK).replace({"domain.polygon": park(), "domain.mesh_size": 2}).domain,
    ):
        found = build_mesh(domain)
        assert np.array_equal(found.points, wanted.points) and found.crs == wanted.crs
        assert found.notes[0].startswith("Repaired 1 invalid polygon")


def test_subregions_and_subtract_may_be_shapes_or_frames(mesh):
    lake = gpd.GeoSeries([LAKE], crs=4326).to_crs(32632)
    chosen = build_mesh(ft.Domain(file=park(), where="name = 'a'", mesh_size=2))
    for cut in (LAKE, lake):
        found = build_mesh(ft.Domain(polygon=PARK, crs=4326, subtract=cut, mesh_size=2))
        assert found.area == pytest.approx(chosen.area, rel=1e-4)
        assert found.area < 0.97 * mesh.area
    halves = {"west": shapely.box(0, 0, 2, 3)}
    plane = ft.Domain(
        polygon=shapely.box(0, 0, 4, 3),
        holes=[shapely.box(3, 1, 3.5, 2)],
        subregions=halves,
        mesh_size=0.3,
    )
    plane = build_mesh(plane)
    assert plane.crs is None and plane.area == pytest.approx(11.5)
    assert plane.cell_areas[plane.subregions["west"]].sum() == pytest.approx(6, rel=0.05)


def test_fixes_are_those_of_their_file(tmp_path, mesh):
    table = fixes()
    table.to_csv(tmp_path / "fixes.csv", index=False)
    keys = {"where": "animal = 'M2'", "start": pd.Timestamp("2020-01-10"), "end": "2020-02-10"}
    (wanted,) = read_fixes(ft.Relocations(file=tmp_path / "fixes.csv", **keys), mesh).packs["M2"]
    utc = table.timestamp.dt.tz_convert("UTC").dt.tz_localize(None)
    kept = (table.animal == "M2") & (utc >= "2020-01-10") & (utc < "2020-02-11")
    assert wanted.times == pytest.approx((utc[kept] - pd.Timestamp(0)).dt.total_seconds(), abs=1e-3)
    odd = as_points(table).assign(
        gap=pd.Timedelta("1h"), tags=[[1]] * 120, n=pd.array([None] * 120, "Int64")
    )
    odd.loc[0, "geometry"], odd.loc[1, "geometry"] = None, shapely.Point()
    for frame in (table, table.set_index("timestamp"), as_points(table.assign(timestamp=utc)), odd):
        packs = read_fixes(ft.Relocations(file=frame, **keys), mesh).packs
        assert list(packs) == ["M2"]
        assert np.array_equal(packs["M2"][0].places, wanted.places)
        assert np.array_equal(packs["M2"][0].times, wanted.times)
    assert (
        sum(len(own[0].places) for own in read_fixes(ft.Relocations(file=odd), mesh).packs.values())
        == 118
    )


def test_dens_keep_their_names_and_order(mesh):
    table = pd.DataFrame({"name": ["z", "a"], "lon": [10.15, 10.05], "lat": [60.02, 60.08]})
    one, other = (
        read_centres(ft.Ranges(dens=f).dens, mesh, "dens") for f in (table, as_points(table))
    )
    assert one.names == other.names == ("z", "a") and np.array_equal(one.centres, other.centres)
    plane = build_mesh(ft.Domain(rectangle=(4, 4), mesh_size=2))
    for dens in (pd.DataFrame([[3, 1], [1, 2]]), list(shapely.points([[3, 1], [1, 2]]))):
        found = read_centres(ft.Packs(centres=dens).centres, plane, "dens")
        assert found.centres.tolist() == [[3, 1], [1, 2]]


def test_a_scenario_holds_the_data_as_it_was_even_in_another_process():
    table = fixes()
    scenario = ft.Scenario(domain=park(), packs={"relocations": table})
    before = identity(scenario)
    assert identity(ft.Scenario(domain=park(), packs=ft.Packs(relocations=fixes()))) == before
    table.loc[3, "lon"] += 1e-9
    assert identity(scenario) == before != identity(scenario.replace({"packs.relocations": table}))
    sent = pickle.dumps(scenario)
    assert str(scenario.domain.file.parent).encode() not in sent
    code = (
        "import json, pickle, sys; from fem_territory.scenario.whole import identity;"
        "print(json.dumps(identity(pickle.load(sys.stdin.buffer))));"
        "assert 'pandas' not in sys.modules"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], input=sent, env=ENVIRONMENT, capture_output=True, check=True
    )
    assert json.loads(done.stdout) == before
    assert len(repr(scenario)) < 200


@pytest.mark.slow
def test_the_folder_of_a_fit_repeats_it_after_a_move(tmp_path):
    changes = {"domain.mesh_size": 0.3, "ranges.relocations.end": "2020-02-20"}
    first = ft.fit_ranges(
        fixes(), where="animal = 'F1'", changes=changes, quiet=True, out=tmp_path / "a"
    )
    assert tempfile.gettempdir() not in json.dumps(first.summary)
    moved = (tmp_path / "a").rename(tmp_path / "b")
    again = ft.fit_ranges(moved / "scenario.toml", out=moved, overwrite=True, quiet=True)
    assert again.summary["log_likelihood"] == pytest.approx(first.summary["log_likelihood"])
    assert (
        ft.Scenario.read(moved / "scenario.toml").ranges.relocations.file.parent == moved / "inputs"
    )


def test_a_run_resumes_with_an_equal_frame_and_no_other(tmp_path, monkeypatch):
    monkeypatch.setenv("FEM_TERRITORY_RENDERER", "matplotlib")

    def run(dens, end):
        keys = {"packs": {"centres": pd.DataFrame({"x": dens})}, "time": {"end": end}}
        scenario = ft.Scenario(domain={"interval": (0, 6), "mesh_size": 0.2}, **keys)
        return ft.evolve(
            scenario.replace({"output.frames": 1}), out=tmp_path, resume=True, quiet=True
        )

    run([1, 5], 0.1)
    summary = run([1, 5], 0.2).summary
    assert pd.read_csv(tmp_path / summary["scenario"]["packs"]["centres"]["file"]).x.tolist() == [
        1,
        5,
    ]
    with pytest.raises(ft.InputError, match=r"packs\.centres\.file: differs"):
        run([1, 4], 0.3)


def test_bad_frames_get_one_line(mesh):
    with pytest.raises(ft.InputError, match=r"^file: is a GeoDataFrame with no rows"):
        ft.Domain(file=park()[:0])
    with pytest.raises(ft.InputError, match="has both polygon and file"):
        ft.Domain(file=park(), polygon=PARK)
    with pytest.raises(ft.InputError, match=r"^domain.crs: GeoSeries-\w+.fgb does not state"):
        build_mesh(ft.Domain(file=gpd.GeoSeries([PARK])))
    with pytest.raises(ft.InputError, match="has no shapes"):
        build_mesh(ft.Domain(polygon=shapely.Polygon()))
    with pytest.raises(ft.InputError, match=r"DataFrame-\w+.csv has no column 'wolf'") as caught:
        read_fixes(ft.Relocations(file=fixes(), id="wolf"), mesh)
    assert "/" not in str(caught.value)
    with pytest.raises(ft.InputError, match="territory: is missing"):
        ft.census(park())
