import csv
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest
import shapely
import support
from analysis.synthetic import interval, square, state_of
from matplotlib.figure import Figure
from scipy import stats
from scipy.sparse import csc_array

import fem_territory as ft
from fem_territory import InputError, Scenario, Solution, compare
from fem_territory.analysis.difference import difference
from fem_territory.cli.main import main
from fem_territory.domain.build import build_mesh
from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.domain.overlay import other_region
from fem_territory.domain.plane import import_rasterio, local_plane
from fem_territory.files.folder import plain
from fem_territory.scenario.differences import differences
from fem_territory.scenario.whole import resolved

DATA = support.ROOT / "tests" / "data"
LINE = {"domain": {"interval": [0, 15], "mesh_size": 0.15}, "time": {"end": 1}}


def result(state, **more):
    """A made-up state as the result of a settled run."""
    shape = {"rectangle": [10, 10]} if state.nodes.mesh.dimension == 2 else {"interval": [-5, 5]}
    scenario = resolved(
        Scenario(domain=shape, packs={"seed": more.pop("seed", 0)}, time={"end": 1})
    )
    packs = [{"name": name, "territory_area": 0.0} for name in state.names]
    summary = {"command": "run", "scenario": scenario, "nodes": len(state.nodes), "time": 1.0}
    summary |= {"settled": True, "time_error": 0.0, "packs": packs, **more}
    return Solution(plain(summary), state)


def voronoi(mesh, centres, degree=1, **more):
    """Densities that are linear, so that any mesh gives the Voronoi cells exactly."""
    packs = [
        lambda *x, c=c: 200 + 2 * c @ np.array(x) - c @ c
        for c in map(np.atleast_1d, centres.values())
    ]
    return result(state_of(mesh, packs, degree=degree, names=tuple(centres)), **more)


def transfers(summary):
    rows = summary["transfers"]
    return {(row["from_pack"], row["to_pack"]): row["area"] for row in rows if row["clear"]}


def notes(*pair):
    return " ".join(compare(*pair, quiet=True).summary["notes"])


THREE = {"west": (-4, 0), "middle": (0, 0), "east": (4, 0)}
TWO = {"east": (4, 0), "west": (-2, 0)}  # Their border is at x = 1.


@pytest.mark.parametrize(
    "meshes",
    [(square(20), square(20), 1), (square(20), square(13), 2), (interval(), interval(77), 2)],
    ids=["one mesh", "two meshes", "interval"],
)
def test_areas_are_exact_in_either_order(meshes):
    first, second, degree = meshes
    width = 10 if first.dimension == 2 else 1
    cut = lambda centres: {name: c[: first.dimension] for name, c in centres.items()}  # noqa: E731
    pair = voronoi(first, cut(THREE)), voronoi(second, cut(TWO), degree)
    found, back = (compare(*two, quiet=True).summary for two in (pair, pair[::-1]))
    exact = {("middle", "west"): 3 * width, ("middle", "east"): width}
    assert transfers(found) == pytest.approx(exact, rel=1e-6)
    assert transfers(back) == pytest.approx({k[::-1]: v for k, v in exact.items()}, rel=1e-6)
    assert (found["lost"], found["gained"]) == (back["gained"], back["lost"]) == (["middle"], [])
    assert found["changed_hands"]["share"] == pytest.approx(0.4)
    west = found["packs"][0]
    assert [west["area_before"], west["area_after"]] == pytest.approx([3 * width, 6 * width])
    assert [west["total_before"], west["total_after"]] == pytest.approx(
        [1840 * width, 1960 * width]
    )
    assert found["related"] and found["same_mesh"] == (degree == 1)


def test_a_slanting_border_against_shapely():
    places = np.random.default_rng(1).uniform(-4, 4, (2, 2, 2))
    pair = [
        voronoi(square(n), dict(zip("ab", p, strict=True)))
        for n, p in zip((9, 14), places, strict=True)
    ]
    box = shapely.box(-5, -5, 5, 5)
    old, new = (
        shapely.voronoi_polygons(shapely.multipoints(p), extend_to=box, ordered=True).geoms
        for p in places
    )
    found = compare(*pair, quiet=True).summary["changed_hands"]["area"]
    assert found == pytest.approx(((old[0] ^ new[0]) & box).area, rel=1e-6)


def walled(crs=None):
    """The square, with hair-thin cells along x = 1."""
    x, y = np.sort([*np.linspace(-5, 5, 11), 1 + 1e-4]), np.linspace(-5, 5, 11)
    points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
    a = np.arange(len(points)).reshape(12, 11)[:-1, :-1].ravel()
    cells = np.vstack([np.column_stack([a, a + 11, a + 12]), np.column_stack([a, a + 12, a + 1])])
    return Mesh(points, cells, crs=crs)


@pytest.fixture(scope="module")
def fenced(tmp_path_factory):
    """Behind a wall a pack is gone, and only a trace of its neighbour is there."""
    crs = local_plane(np.array([[10.0, 50.0]]), "EPSG:4326", "crs")
    names = ("<b>west", "=east")
    packs = [lambda x, y: 2 - 0.1 * x, lambda x, y: 2 + 0.1 * x]
    before = result(state_of(square(15, crs=crs), packs, names=names))
    packs = [lambda x, y: np.where(x <= 1, 5, 1e-9), lambda x, y: 0.0]
    folder = tmp_path_factory.mktemp("compare")
    after = result(state_of(walled(crs), packs, names=names))
    return compare(before, after, out=folder, quiet=True), folder


def test_ground_behind_a_wall_is_left_empty_and_the_jump_stays_sharp(fenced):
    import pyogrio.raw

    found, folder = fenced[0].summary, fenced[1]
    assert found == support.summary(folder)
    exact = {("=east", None): 40, ("=east", "<b>west"): 10}
    assert transfers(found) == pytest.approx(exact, rel=1e-3)
    assert found["empty"] == pytest.approx({"before": 0, "after": 40}, rel=1e-3)
    with import_rasterio().open(folder / "change.tif") as raster:
        x = raster.xy(np.zeros(raster.width), np.arange(raster.width))[0]
        assert np.allclose(raster.read(1), np.where(x < 1, 1, -4), atol=1e-5)
    shapes = shapely.from_wkb(pyogrio.raw.read(folder / "change.gpkg", layer="transfers")[2])
    assert shapely.bounds(shapes[0]) == pytest.approx([1, -5, 5, 5], abs=1e-3)
    feature = json.loads((folder / "transfers.geojson").read_text())["features"][0]
    assert feature["properties"]["kind"] == "emptied"
    assert shapely.geometry.shape(feature["geometry"]).centroid.y == pytest.approx(50, abs=1e-3)
    rows = list(csv.DictReader((folder / "packs.csv").read_text().splitlines()))
    assert [(row["name"], row["status"]) for row in rows] == [
        ("<b>west", "kept"),
        ("'=east", "lost"),
    ]


def test_the_page_is_written_again_from_the_folder_alone(fenced, tmp_path):
    page = (fenced[1] / "report.html").read_text()
    assert ft.write_report(fenced[1], out=tmp_path).read_text() == page
    assert "50% changed hands: about 50 km²" in page and "<b>west" not in page
    assert page.count("<img") == 5


@pytest.mark.slow
def test_the_page_fits_a_phone(fenced):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("there is no chromium on the PATH")
    with playwright.sync_playwright() as driver:
        flags = ["--disable-gpu", "--disable-background-networking", "--disable-component-update"]
        browser = driver.chromium.launch(executable_path=chromium, args=flags)
        page = browser.new_page(viewport={"width": 360, "height": 740})
        page.goto((fenced[1] / "report.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
        assert page.evaluate("[...document.images].every(image => image.width > 300)")


def test_it_shows_itself_in_a_notebook(fenced):
    comparison, axes = fenced[0], Figure().subplots()
    assert len(repr(comparison)) < 500 and "Lost: =east" in repr(comparison)
    assert "data:image/png" in comparison._repr_html_()
    assert comparison.plot(ax=axes) is axes.figure
    assert axes.get_title("left") == "Ground that changed hands"


def test_hundreds_of_packs_stay_sparse(never_dense):
    mesh = square(60, jitter=0)
    centres = np.stack(np.meshgrid(*[np.linspace(-4.5, 4.5, 19)] * 2), axis=-1).reshape(-1, 2)
    densities = (0.3 - ((mesh.points[:, None] - centres) ** 2).sum(axis=2)).clip(0)
    pair = []
    for kept in (np.ones(361), np.arange(361) != 180):
        fields = csc_array(np.column_stack([np.ones(len(densities)), densities * kept]))
        names = tuple(f"pack_{k}" for k in range(361))
        pair.append(result(replace(state_of(mesh, []), densities=fields, names=names)))
    found = compare(*pair, quiet=True).summary
    assert found["lost"] == ["pack_180"]
    assert {giver for giver, _ in transfers(found)} == {"pack_180"}
    assert found["changed_hands"]["area"] == pytest.approx(0.25, rel=0.05)


def life(name, parent=None, birth=0.0):
    return {"name": name, "parent": parent, "birth": birth}


def test_lineage_tells_packs_of_one_name_apart():
    mesh, founders = interval(), [life("a"), life("b")]
    start = voronoi(mesh, {"a": -2, "b": 2})
    left = voronoi(mesh, {"a": -1, "b": 2, "c": -4}, lineage=[*founders, life("c", "a", 1.0)])
    right = voronoi(mesh, {"a": -2, "b": 1, "c": 4}, lineage=[*founders, life("c", "b", 2.0)])
    for pair in ((start, left), (left, start)):
        found = compare(*pair, quiet=True).summary
        assert (found["packs"][2]["parent"], found["transfers"][0]["kind"]) == ("a", "split")
    found = compare(left, right, quiet=True).summary
    assert (found["lost"], found["gained"]) == (["c (before)"], ["c (after)"])
    later = voronoi(mesh, {"a": -1, "b": 2, "c": -3}, start={"from": "left", "centres": None})
    assert compare(left, later, quiet=True).summary["lost"] == []


def test_unrelated_and_renumbered_packs_are_noted():
    def run(**packs):
        return ft.evolve(Scenario(**LINE, packs={"aggression": 10, **packs}), quiet=True)

    assert "other seeds placed them" in notes(run(count=3, seed=0), run(count=3, seed=1))
    assert "renumbered: pack_1" in notes(run(centres=[2, 7, 12]), run(centres=[2, 12]))
    mesh = interval()
    swapped = compare(
        voronoi(mesh, {"a": -2, "b": 2}), voronoi(mesh, {"a": 2, "b": -2}), quiet=True
    )
    assert not swapped.summary["related"] and "only totals compare" in repr(swapped)


def test_a_state_that_has_not_settled_is_noted():
    def state(**more):
        return voronoi(interval(), {"a": -2, "b": 2}, **more)

    assert notes(state(), state()) == ""
    assert "after has not settled, so the difference may be only the passing of time" in notes(
        state(), state(settled=False, time=2.0)
    )
    assert "Neither state has settled" in notes(state(settled=False), state(settled=False))


def test_another_mesh_alone_makes_no_clear_change_but_another_rate_does():
    scenario = Scenario(
        **LINE, packs={"centres": [3, 10], "mortality": [1, 1.02], "aggression": 10}
    )
    base, *others = (
        ft.evolve(scenario.replace({"time.end": 4, **changes}), quiet=True)
        for changes in (
            {},
            {"domain.mesh_size": 0.07},
            {"domain.mesh_size": 0.1, "packs.mortality.1": 1.3},
        )
    )
    remeshed, changed = (compare(base, other, quiet=True).summary for other in others)
    assert (
        "That alone could make the change in prey, predators and the ground of every pack"
        in remeshed["notes"][1]
    )
    for found, clear in ((remeshed, False), (changed, True)):
        flags = [found[key]["clear"] for key in ("prey", "changed_hands")]
        assert [*flags, *(row["area_clear"] for row in found["packs"])] == [clear] * 4
    assert [row["key"] for row in changed["differences"]] == [
        "domain.mesh_size",
        "packs.mortality.1",
    ]


def test_old_formats_differ_in_no_key_that_they_lack(tmp_path):
    old, new = DATA / "format_1" / "steady", DATA / "format_2" / "dense"
    assert main(["compare", str(old), str(new), "--out", str(tmp_path), "--quiet"]) == 0
    found = support.summary(tmp_path)
    assert [row["key"] for row in found["differences"]] == ["time.end", "output.frames"]
    assert found["prey"]["after"] == pytest.approx(support.summary(new)["prey"]["total"])
    assert (tmp_path / "profiles.csv").exists()
    park = compare(*[DATA / "format_1" / "run"] * 2, quiet=True).summary
    assert park["transfers"] == [] and "is known to have settled" in park["notes"][0]


def test_an_added_event_is_one_difference():
    cull, hunt = {"time": 1, "remove": 0.5}, {"time": 2, "remove": 0.1}
    found = differences({"events": [cull]}, {"events": [hunt, cull]})
    assert found == [{"key": "events.0", "before": None, "after": hunt}]


_TURNS = np.linspace(0, 2 * np.pi, 300, endpoint=False)
SHORE = (4 + 0.5 * np.sin(5 * _TURNS) + 0.1 * np.sin(40 * _TURNS))[:, None] * np.column_stack(
    [np.cos(_TURNS), np.sin(_TURNS)]
)


@pytest.mark.parametrize(
    ("first", "second", "same"),
    [
        ({"disk": 4}, {"disk": 4, "degree": 2}, True),
        ({"polygon": SHORE}, {"polygon": SHORE}, True),
        ({"polygon": SHORE}, {"polygon": SHORE * [1, -1]}, False),
        ({"polygon": SHORE}, {"polygon": SHORE + 0.5}, False),
        ({"disk": 4}, {"disk": 4.04}, False),
        ({"rectangle": [8, 6]}, {"rectangle": [6, 8]}, False),
        ({"rectangle": [8, 6]}, {"polygon": [[0.2, 0], [8.2, 0], [8.2, 6], [0.2, 6]]}, False),
        ({"interval": [0, 8]}, {"interval": [0.1, 8.1]}, False),
        ({"interval": [0, 8]}, {"disk": 4}, False),
    ],
)
def test_which_regions_are_the_same(first, second, same):
    domains = ft.Domain(**first, mesh_size=0.9), ft.Domain(**second, mesh_size=0.5)
    pair = [Nodes(build_mesh(domain), domain.degree) for domain in domains]
    assert [other_region(*two, (1, 1)) is None for two in (pair, pair[::-1])] == [same] * 2


def test_one_shape_in_two_places_is_two_regions():
    planes = (local_plane(np.array([[lon, 50.0]]), "EPSG:4326", "crs") for lon in (10, 10.1))
    with pytest.raises(InputError, match="different regions"):
        compare(*(voronoi(square(5, crs=crs), TWO) for crs in planes))


def test_bad_input_gets_one_line_and_loses_nothing(tmp_path, capsys):
    own = shutil.copytree(DATA / "format_2" / "dense", tmp_path / "own")
    for other, out, words in [
        (
            DATA / "format_2" / "sparse",
            tmp_path / "new",
            "different regions: one runs from -3 to 3",
        ),
        (DATA / "format_1" / "sweep", tmp_path / "new", "a result of 'run' with one of 'sweep'"),
        (tmp_path / "none", tmp_path / "new", "is not a folder"),
        (own, own, "is one of the results to compare"),
    ]:
        assert main(["compare", str(own), str(other), "--out", str(out), "--overwrite"]) == 2
        (line,) = capsys.readouterr().err.splitlines()
        assert words in line
    assert not (tmp_path / "new").exists() and support.summary(own)["command"] == "run"


@pytest.mark.parametrize("paired", [True, False])
def test_intervals_against_scipy(paired):
    a, b = np.random.default_rng(0).normal([[10], [12]], [[1], [3]], (2, 6))
    test = stats.ttest_rel(b, a) if paired else stats.ttest_ind(b, a[:4], equal_var=False)
    found = difference(a if paired else a[:4], b, paired=paired)
    assert (found["low"], found["high"]) == pytest.approx(test.confidence_interval())
    assert found["clear"] == (test.pvalue < 0.05)
    assert difference([6, 6], [5, 5], paired=paired)["clear"] is None


def count(starts, changes, out=None):
    scenario = Scenario(**LINE, packs={"count": 3, "aggression": 10})
    return ft.census(scenario, starts, changes=changes, out=out, quiet=True)


def test_two_censuses(tmp_path):
    base, harsh = count(3, {}), count(3, {"prey.growth": 0.5})
    found = compare(base, harsh, out=tmp_path, quiet=True).summary
    gains = ([row["gain"] for row in one.summary["starts"]] for one in (harsh, base))
    gain, exact = found["means"]["gain"], stats.ttest_rel(*gains).confidence_interval()
    assert found["paired"] and (gain["low"], gain["high"]) == pytest.approx(exact)
    assert found["means"]["predators"]["high"] < 0
    assert "3 of 3 starts had not settled" in found["notes"][0]
    assert "The fall is more than chance" in (tmp_path / "report.html").read_text()
    table = np.genfromtxt(tmp_path / "profiles.csv", delimiter=",", names=True)
    assert table["border_after"] == pytest.approx(harsh.border)

    assert not compare(base, count(3, {"packs.seed": 7}), quiet=True).summary["paired"]
    alone = compare(base, count(1, {}), quiet=True)
    assert alone.summary["means"]["count"]["low"] is None and "no spread" in repr(alone)
    with pytest.raises(InputError, match="'census' with one of 'run'"):
        compare(base, DATA / "format_2" / "dense")


def ranges(**more):
    table = {"dens": [3, 7, 12], "homing": 1, "avoidance": 5}
    return ft.home_ranges(Scenario(domain=LINE["domain"], ranges=table), quiet=True, **more)


def test_home_ranges_against_the_measures_of_without():
    whole = ranges()
    less = ranges(without=whole.use.names[1])
    found = compare(whole, less, quiet=True).summary
    assert found["lost"] == less.summary["without"] == found["differences"][0]["after"]
    last, own = found["packs"][2], less.summary["packs"][1]
    assert last["home_range_95_change"] == own["home_range_95"] - own["before"]["home_range_95"]
    assert "prey" not in found


@pytest.mark.slow
def test_folders_give_what_memory_does(tmp_path):
    for own, other, key in (
        (count(2, {}, tmp_path / "means"), count(2, {"prey.growth": 0.5}), "means"),
        (ranges(out=tmp_path / "packs"), ranges(), "packs"),
    ):
        stored = compare(tmp_path / key, other, out=tmp_path / "out", overwrite=True, quiet=True)
        assert stored.summary[key] == compare(own, other, quiet=True).summary[key]
    assert "95% range" in (tmp_path / "out" / "report.html").read_text()


@pytest.mark.slow
def test_under_mpi(tmp_path):
    old, new = DATA / "format_1" / "steady", DATA / "format_2" / "dense"
    done = support.cli("compare", old, new, "--out", tmp_path, ranks=2)
    assert done.stdout.count("2 packs before") == 1
    assert support.summary(tmp_path)["packs"] == compare(old, new, quiet=True).summary["packs"]
    script = (
        "import fem_territory as ft; "
        f"run = ft.evolve(ft.Scenario(**{LINE}, packs={{'count': 2}}), quiet=True); "
        "found = ft.compare(run, run); found.plot(); assert found.summary['transfers'] == []"
    )
    support.python("-c", script, ranks=2)
    refused = support.cli(
        "compare", old, DATA / "format_2" / "sparse", ranks=2, status=2, cwd=tmp_path
    )
    assert refused.stderr.count("different regions") == 1
