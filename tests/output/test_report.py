import base64
import html
import io
import json
import re
import shutil
import tomllib

import numpy as np
import pytest
import support
from analysis.synthetic import square, state_of
from cases import TWO_PACKS
from matplotlib import colormaps
from PIL import Image

from fem_territory import InputError, Scenario, evolve, steady_state, write_report
from fem_territory.files.folder import ResultsFolder
from fem_territory.output.report import lasting, theory, words
from fem_territory.output.report.film import Camera
from fem_territory.output.report.packs import outcome
from fem_territory.output.report.page import shown
from fem_territory.scenario import Units

NAMES = ("</td><script>window.ran = 1</script>", r"=1+1 {{ 7 * 7 }} $\frac{$ 狼")
SCENARIO = Scenario(
    domain={"rectangle": [12, 5], "mesh_size": 0.8},
    prey={"capacity": float("inf")},
    packs={"centres": [[2, 2], [7, 3]], "names": NAMES},
    time={"end": 3},
    output={"frames": 3},
    units={"length": "km", "time": "<i>years"},
)
BROWSER_FLAGS = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
    *("--disable-background-networking", "--disable-component-update"),
]


def contents(folder):
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*.*")}


def text_of(page):
    source = re.sub(r"<(style|script)>.*?</\1>", "", page.read_text(encoding="utf-8"), flags=re.S)
    return html.unescape(" ".join(re.sub(r"<[^>]*>", " ", source).split()))


def pictures_of(page):
    found = re.findall(r'src="data:image/\w+;base64,([^"]*)"', page.read_text(encoding="utf-8"))
    return [base64.b64decode(item) for item in found]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A run that was moved and then reported, and its files before the report."""
    base = tmp_path_factory.mktemp("report")
    evolve(SCENARIO, out=base / "first", quiet=True)
    folder = (base / "first").rename(base / "moved")
    before = contents(folder)
    script = (
        "import sys; from fem_territory.cli.main import main; "
        "assert main(['report', sys.argv[1]]) == 0; "
        "assert not {'mpi4py', 'dolfinx', 'petsc4py', 'gmsh'} & set(sys.modules)"
    )
    assert support.python("-c", script, folder).stderr == ""
    return folder, before


@pytest.fixture
def copy(run, tmp_path):
    """The run without its frames, which take most of a report's time."""
    return shutil.copytree(run[0], tmp_path / "copy", ignore=shutil.ignore_patterns("frames"))


def test_a_report_adds_two_files_and_touches_no_result(run):
    folder, before = run
    changed = {str(name) for name, data in contents(folder).items() if before.get(name) != data}
    assert changed == {".fem-territory", "report.html", "run.gif"}
    with Image.open(folder / "run.gif") as gif:
        assert gif.n_frames == 4


def test_the_page_tells_the_summary_and_gives_back_the_scenario(run):
    page, summary = run[0] / "report.html", support.summary(run[0])
    text = text_of(page)
    assert "In the model, at t = 3 <i>years: 2 of 2 packs are alive" in text
    for pack in summary["packs"]:
        assert f"{pack['name']} yes {pack['total']:.2g} {pack['territory_area']:.2g} " in text
    assert summary["notes"]
    assert all(note in text for note in summary["notes"])
    source = re.search("<pre>(.*)</pre>", page.read_text(encoding="utf-8"), re.S)[1]
    assert Scenario(**tomllib.loads(html.unescape(source))) == SCENARIO


def test_the_page_works_in_a_browser_with_no_network(run, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    if not (chromium := shutil.which("chromium")):
        pytest.skip("there is no chromium on the PATH")
    address = shutil.copy(run[0] / "report.html", tmp_path / "alone.html").as_uri()
    requests, complaints = [], []
    with playwright.sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium, args=BROWSER_FLAGS).new_page()
        page.on("request", lambda request: requests.append(request.url))
        page.on("console", complaints.append)
        page.on("pageerror", complaints.append)
        page.goto(address)
        shown_map = page.locator(".frame:visible img").first
        start, mark = shown_map.get_attribute("src"), page.locator(".mark").first
        before = mark.bounding_box()["x"]
        page.get_by_role("slider").press("ArrowRight")
        assert page.locator("#time").inner_text() == "t = 1 <i>years"
        assert page.locator(".frame:visible").count() == 1
        assert shown_map.get_attribute("src") != start
        assert mark.bounding_box()["x"] > before
        page.get_by_role("button", name="Play").click()
        playwright.expect(page.locator("#time")).to_have_text("t = 3 <i>years", timeout=60_000)
        assert page.evaluate("[...document.images].every(image => image.naturalWidth > 300)")
        assert page.evaluate("[window.ran, document.scripts.length]") == [None, 1]
        assert page.get_by_role("cell", name=NAMES[0], exact=True).count() == 2
        page.set_viewport_size({"width": 360, "height": 740})
        assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert [url for url in requests if not url.startswith("data:")] == [address]
    assert complaints == []


def test_each_picture_shows_its_own_state_on_the_shared_scale():
    states = [state_of(square(4), [lambda x, y, w=w: w], time=w) for w in (1.0, 2.0, 5.0)]
    camera = Camera(states[0].nodes, Units())
    camera.scale_to(states)
    first, second, again = (np.array(camera.take(states[k])[0], int) for k in (0, 1, 0))
    middle = first.shape[0] // 2, first.shape[1] // 2
    for image, share in ((first, 0.0), (second, 0.25)):
        assert image[middle] == pytest.approx(colormaps["magma"](share, bytes=True)[:3], abs=2)
    assert (again == first).all()


@pytest.mark.parametrize("summary", ["missing", "of an earlier end"])
def test_an_unfinished_run_is_told_from_its_checkpoint(copy, summary):
    finished = support.summary(copy)
    (copy / "state.npz").unlink()
    (copy / "summary.json").write_text(json.dumps({**finished, "time": 1.0}))
    if summary == "missing":
        (copy / "summary.json").unlink()
    text = text_of(write_report(copy))
    assert "has not finished" in text
    assert "too few frames" in text
    assert f"{finished['packs'][0]['territory_area']:.2g} " in text
    assert "Territory (km²)" in text


def test_a_steady_state_on_a_line(tmp_path):
    """Its rightmost eigenvalues are −0.09124 ± 1.18101i: a half-life of 7.6, a period of 5.32."""
    steady_state(TWO_PACKS, out=tmp_path, quiet=True)
    text = text_of(write_report(tmp_path))
    assert re.search(
        r"is stable.* halves every 7\.(6|59) model time units, in cycles that last 5.32", text
    )
    assert "lengths of 3" in text
    assert not (tmp_path / "run.gif").exists()


def folder_of(path, command, results, scenario=None):
    with ResultsFolder(path) as folder:
        folder.write_summary(command, scenario or {"rate": 2}, results)
        with folder.writing("diagram.png") as file:
            Image.new("RGB", (4, 4)).save(file)
    return path


def test_a_continuation_shows_its_diagram_and_special_points(tmp_path):
    point = {"kind": "branch", "value": 4.951971, "multiplicity": 2, "branch": 0}
    results = {"parameter": "packs.aggression", "from": 1, "to": 35, "special_points": [point]}
    page = write_report(folder_of(tmp_path, "continue", results))
    assert "packs.aggression goes from 1 to 35" in text_of(page)
    assert "branch point 4.95 2 0" in text_of(page)
    assert pictures_of(page) == [(tmp_path / "diagram.png").read_bytes()]


def test_any_other_folder_shows_its_figures_and_own_pictures(tmp_path):
    results = {"best": {"marking_rate": 0.25}, "runs": [{"x": 1, "y": None}, {"x": np.inf}]}
    folder = folder_of(tmp_path / "in", "scent", results)
    Image.new("RGB", (9, 9)).save(tmp_path / "elsewhere.png")
    (folder / "link.png").symlink_to(tmp_path / "elsewhere.png")
    page = write_report(folder)
    assert "best: marking rate 0.25 Runs x y 1 – ∞ –" in text_of(page)
    assert [Image.open(io.BytesIO(data)).size for data in pictures_of(page)] == [(4, 4)]
    first = page.read_bytes()
    assert write_report(folder).read_bytes() == first


def test_a_folder_in_use_can_be_reported_elsewhere(tmp_path):
    folder = folder_of(tmp_path / "in", "lattice", {})
    with ResultsFolder(folder, resume=True):
        with pytest.raises(InputError, match=r"another process.*--out"):
            write_report(folder)
        assert write_report(folder, out=tmp_path / "out") == tmp_path / "out" / "report.html"


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("summary.json", b"{"),
        ("summary.json", b'{"format": 1, "command": "run", "time": 3.0}'),
        ("state.npz", b"PK"),
        ("fields.pvd", b"<"),
    ],
)
def test_damage_is_named_and_the_earlier_page_kept(copy, name, content):
    (copy / name).write_bytes(content)
    before = contents(copy)
    with pytest.raises(InputError, match="damaged"):
        write_report(copy)
    assert contents(copy) == before


def test_a_folder_without_results_is_refused_and_not_made(tmp_path):
    for folder in (tmp_path, tmp_path / "absent"):
        with pytest.raises(InputError, match="give the"):
            write_report(folder)
    assert not list(tmp_path.iterdir())


def test_bounds_in_words():
    packs = [
        {"name": "A", "minimal_area": 2.0, "area_over_minimal": 0.5, "faber_krahn_ratio": None},
        {"name": "B", "minimal_area": "inf", "area_over_minimal": None},
    ]
    summary = {"packs": packs, "bounds": {"max_packs_by_area": 41.26, "max_packs_by_count": 47}}
    section = theory.bounds_section(summary, words.Measures("km", ""))
    text = " ".join(section.paragraphs)
    for part in ("below 2 km²", "for 1 of the packs", "about 41 packs", "is 47", "size: A."):
        assert part in text
    assert section.tables[0].rows == [["A", "2", "0.5"]]


@pytest.mark.parametrize(
    ("stability", "value", "expected"),
    [
        ("stable", [-0.0427, 0], "halves every 16.2 years."),
        (
            "unstable",
            [0.01264, 0.83905],
            "doubles every 54.8 years, in cycles that last 7.49 years",
        ),
        ("marginal", [1e-12, 0], "neither grows nor fades"),
    ],
)
def test_stability_in_words(stability, value, expected):
    summary = {"stability": stability, "eigenvalues": [value], "invasion_rate": None}
    assert expected in lasting.stability_section(summary, words.Measures("", "years")).paragraphs[0]


def test_numbers_for_reading():
    values = [12345.6, -0.00123456, 1e-12, None, "inf", True, [[1, 2.5]]]
    assert [*map(shown, values)] == ["12,346", "−0.001235", "1e−12", "–", "∞", "yes", "(1, 2.5)"]


@pytest.mark.parametrize("strong", [True, False, None])
def test_bounds_in_words_state_their_condition(strong):
    bounds = {"max_packs_by_area": 0.95, "max_packs_by_count": 1}
    bounds |= {} if strong is None else {"strong_rivals": strong}
    paragraphs = theory.bounds_section({"bounds": bounds}, words.Measures("", "")).paragraphs
    assert all("fierce rivals" in paragraph for paragraph in paragraphs)
    assert ("too weak" in paragraphs[0]) == (strong is False)


@pytest.mark.parametrize(
    ("keys", "moving"),
    [
        ({"settled": True, "stopped_steady": False}, "had stopped changing"),
        ({"settled": False, "stopped_steady": False}, "was still changing"),
        ({"stopped_steady": True}, "had stopped changing"),
        ({"stopped_steady": False}, "may still be changing"),
    ],
)
def test_a_count_that_may_change_is_not_stated_flatly(keys, moving):
    summary = {"packs": [{"alive": True, "territory_area": 1.0}], **keys}
    measures = words.Measures("", "")
    assert moving in lasting.stability_section(summary, measures).paragraphs[0]
    assert ("not settled" in outcome(summary, measures)) == (keys.get("settled") is False)
