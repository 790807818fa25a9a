"""Features that are too narrow for the mesh are named, and others are not."""

import re

import numpy as np
import pytest
import rasterio
import shapely
import support
from scipy import ndimage

from fem_territory import InputError, Scenario, continue_branch, evolve
from fem_territory.domain.build import build_mesh
from fem_territory.domain.mesh import Nodes
from fem_territory.habitat.survey import Survey
from fem_territory.model.formula import _FUNCTIONS, parse

LINE, FIELD = {"interval": [0, 10], "mesh_size": 0.5}, {"rectangle": [10, 6], "mesh_size": 0.5}
PIXELS = np.array([(x + 0.5, 59.5 - y) for y, x in np.ndindex(60, 100)]) / 10
FENCED = """
[domain]
rectangle = [10, 2]
subregions = {fence = [[5, 0], [5.1, 0], [5.1, 2], [5, 2]]}
mesh_size = 0.5
[prey]
capacity = 5
[packs]
diffusion = {subregions = {fence = 0}, default = 1}
initial = "where(x < 2.1, 1, 0)"
[time]
end = 60
"""


def notes(domain, key, field):
    scenario = Scenario(domain=domain, packs={}).replace({key: field})
    survey = Survey(Nodes(build_mesh(scenario.domain), scenario.domain.degree))
    return [*survey.habitat(scenario).notes, *survey.start(scenario).notes]


def as_raster(folder, formula):
    header = "ncols 100\nnrows 60\nxllcorner 0\nyllcorner 0\ncellsize 0.1"
    values = parse(formula, "key", ("x", "y"))(PIXELS).reshape(60, 100)
    np.savetxt(folder / "cover.asc", values, "%g", header=header, comments="")
    return {"raster": folder / "cover.asc"}


def named_at(found, key):
    (note,) = (note for note in found if note.startswith(key) and "too narrow" in note)
    assert "mesh_size" in note
    return [float(value) for value in re.findall(r"[xy] = ([-\d.e]+)", note)]


@pytest.mark.parametrize(
    "words",
    [
        ["run", "--set", "time.end=0.1"],
        ["spectrum", "--count", 1],
        ["sweep", "--parameter", "prey.capacity=4,5", "--solve", "run", "--set", "time.end=0.1"],
    ],
)
def test_commands_name_a_fence_that_leaks(tmp_path, words):
    (tmp_path / "fenced.toml").write_text(FENCED)
    ranks = 2 if words[0] == "run" else 1
    support.cli(
        words[0], tmp_path / "fenced.toml", *words[1:], "--out", tmp_path / "out", ranks=ranks
    )
    x, _ = named_at(support.summary(tmp_path / "out")["notes"], "packs.diffusion")
    assert x == pytest.approx(5.05, abs=0.6)


def test_a_continuation_names_a_strip_that_appears_along_it():
    domain = {"rectangle": [4, 1], "mesh_size": 0.5}
    domain["subregions"] = {"road": [[2.1, 0], [2.3, 0], [2.3, 1], [2.1, 1]]}
    packs = {"diffusion": {"subregions": {"road": 1}, "default": 1}}
    scenario = Scenario(domain=domain, prey={"capacity": 5}, packs=packs)
    found = continue_branch(scenario, "packs.diffusion.subregions.road", 0.01, quiet=True)
    (note,) = (note for note in found.summary["notes"] if "barrier" in note)
    assert note.startswith("At packs.diffusion.subregions.road = 0.01: packs.diffusion")


def test_a_fence_that_the_mesh_follows_holds_without_a_note(tmp_path):
    """The totals are by finite differences that resolve the fence."""
    (tmp_path / "fenced.toml").write_text(FENCED.replace("mesh_size = 0.5", "mesh_size = 0.1"))
    found = evolve(tmp_path / "fenced.toml", quiet=True)
    assert not found.state.packs[found.state.points[:, 0] > 5.09].any()
    assert found.state.totals == pytest.approx([52.43, 12.04], rel=0.02)
    assert not any("narrow" in note for note in found.summary["notes"])


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("domain", [LINE, FIELD])
@pytest.mark.parametrize(
    ("key", "field"),
    [
        ("packs.diffusion", "where(abs(x - 5.13) < 1e-7, 0, 1)"),
        ("packs.diffusion", "1 - (x > 5.13) * (x < 5.1301)"),
        ("packs.diffusion", "where(abs(x - 5) < 0.01, 0, 1)"),
        ("packs.diffusion", "where(x < 5.12, 1, where(x < 5.13, 0, 0.01))"),
        ("packs.diffusion", "min(1, max(0, abs(x - 5.13) - 0.05))"),
        ("prey.diffusion", "1 - 0.999 * exp(-((x - 5.13) / 1e-4)^2)"),
        ("prey.diffusion", lambda x, *y: np.where(abs(x - 5.13) < 2e-3, 1e-3, 1)),
        ("prey.capacity", "10 * (sin(pi * x / 10.26) < 0.99999)"),
        ("prey.capacity", "where(5.1 < x < 5.15, 5, inf)"),
        ("packs.mortality", "1 + 100 * (abs(x - 5) < 0.01)"),
        ("packs.mortality", "1 + 50 / cosh((x - 5.13) * 300)"),
        ("packs.initial", "floor(x * 100) == 513"),
    ],
)
def test_a_strip_is_named_where_it_is(domain, degree, key, field):
    found = notes({**domain, "degree": degree}, key, field)
    assert named_at(found, key)[0] == pytest.approx(5.1, abs=0.65)


@pytest.mark.parametrize(
    ("key", "field"),
    [
        ("prey.capacity", "where(hypot(x - 3.1, y - 2.2) < 1e-4, 100, 2)"),
        ("packs.initial", "exp(-((x - 3.1)^2 + (y - 2.2)^2) / 1e-5)"),
        ("packs.initial", lambda x, y: np.hypot(x - 3.1, y - 2.2) < 0.05),
        ("prey.capacity", {"subregions": {"wood": 100}, "default": 2}),
        # A gate in a wall, and a short fence between two lakes.
        ("packs.diffusion", "abs(x - 3.1) > 0.7 or abs(y - 2.2) < 0.001"),
        ("packs.diffusion", "abs(x - 3.1) > 0.001 and abs(y - 2.2) < 0.7"),
    ],
)
def test_a_small_feature_is_named_where_it_is(tmp_path, key, field):
    wood = shapely.box(7, 1, 9, 5) | shapely.Point(3.1, 2.2).buffer(0.01)
    (tmp_path / "wood.geojson").write_text(shapely.to_geojson(wood))
    domain = {**FIELD, "subregions": {"wood": {"file": tmp_path / "wood.geojson", "crs": "none"}}}
    assert named_at(notes(domain, key, field), key) == pytest.approx([3.1, 2.2], abs=1)


@pytest.mark.parametrize("key", ["packs.diffusion", "prey.capacity", "packs.initial"])
@pytest.mark.parametrize(
    "field",
    [
        "where(x < 2.1, 2, 0)",
        "2 * (x < 5.1) + 3 * (x >= 5.1)",
        "where(abs(x - 5) < 1 and abs(y - 3) < 1, 0, 2)",
        "where(abs(x - 5) < 1 and abs(y - 3) < 1, 2, 0)",
        "x * y",
        "2 + sin(x) * cos(2 * y)",
        lambda x, y: np.random.default_rng(0).random(len(x)) * 4,
        lambda x, y: 2 * x / x.max(),
    ],
)
def test_plain_fields_get_no_note(key, field):
    assert notes(FIELD, key, field) == []


def test_a_gmsh_strip_holds_as_a_fence_but_is_not_lethal(tmp_path):
    (tmp_path / "strip.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 5, 2};'
        "Rectangle(2) = {5, 0, 0, 0.1, 2}; Rectangle(3) = {5.1, 0, 0, 5, 2}; Coherence;"
        'Physical Surface("strip") = {2}; Physical Surface("rest") = {1, 3};'
    )
    domain = {"file": tmp_path / "strip.geo", "mesh_size": 0.5}
    field = {"subregions": {"strip": 0, "rest": 5}}
    assert notes(domain, "packs.diffusion", field) == []
    found = notes(domain, "prey.capacity", field)
    assert named_at(found, "prey.capacity")[0] == pytest.approx(5.05, abs=0.05)


def test_a_subregion_that_its_cells_misrepresent(tmp_path):
    centre = (lambda mesh: mesh.points[mesh.cells[40]].mean(axis=0))(
        build_mesh(Scenario(domain=FIELD).domain)
    )

    def mesh(offset):
        ring = centre + offset + 0.01 * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]])
        return build_mesh(Scenario(domain={**FIELD, "subregions": {"den": ring.tolist()}}).domain)

    assert re.match(r"domain.subregions.den: is too narrow.* cover \d{5}%", mesh(0).notes[0])
    with pytest.raises(InputError, match=r"den: is too narrow.* holds no cell; refine"):
        mesh(0.03)


@pytest.mark.parametrize("key", ["packs.diffusion", "prey.capacity"])
@pytest.mark.parametrize("fenced", [False, True])
def test_a_line_of_pixels_is_named_and_speckle_is_not(tmp_path, key, fenced):
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(120, 200)), 1)
    values = 5.0 * (noise > np.quantile(noise, 0.12))
    values[np.arange(120), 40 + np.arange(120)] *= not fenced
    place = rasterio.Affine(0.05, 0, 0, 0, -0.05, 6)
    with rasterio.open(
        tmp_path / "cover.tif", "w", "GTiff", 200, 120, 1, transform=place, dtype="float64"
    ) as file:
        file.write(values, 1)
    found = notes(FIELD, key, {"raster": tmp_path / "cover.tif"})
    assert len(found) == fenced
    assert not fenced or sum(named_at(found, key)) == pytest.approx(8, abs=0.8)


@pytest.mark.parametrize("key", ["packs.diffusion", "prey.capacity"])
@pytest.mark.parametrize(
    ("barrier", "named"),
    [
        ("5.2 < x < 5.3 and y < 5.8", True),
        ("5.1 < x < 5.3 and y < 5.8", True),
        ("5.2 < x < 5.3 and y < 3.5", True),
        ("5.2 < x < 5.3 and abs(y - 3) > 0.1", True),
        ("5.2 < x < 5.3 and 0.3 < y < 5.7", True),
        ("abs(x - y - 2) < 0.05 and y < 5.7", True),
        ("3.2 < y < 3.3 and x < 9.8 or sin(370 * x * y) > 0.99", True),
        ("5.2 < x < 5.3 and 2 < y < 3", False),
        ("4 < x < 6.5 and y < 5", False),
    ],
)
def test_a_long_line_of_pixels_is_named_though_it_has_a_gap(tmp_path, key, barrier, named):
    found = notes(FIELD, key, as_raster(tmp_path, f"where({barrier}, 0, 5)"))
    assert len(found) == named
    if named:
        shut = PIXELS[parse(barrier, key, ("x", "y"))(PIXELS) > 0]
        assert np.linalg.norm(shut - named_at(found, key), axis=1).min() < 0.7


def test_rich_pixels_far_off_hide_no_fence(tmp_path):
    field = as_raster(tmp_path, "where(x > 4.5, 1e4, abs(x - 2.25) > 0.05)")
    found = notes(FIELD, "packs.diffusion", field)
    assert named_at(found, "packs.diffusion")[0] == pytest.approx(2.25, abs=0.6)


@pytest.mark.parametrize("domain", [LINE, FIELD])
@pytest.mark.parametrize(("strip", "ground"), [(50, 1), (50, 0), (0, 1)])
@pytest.mark.parametrize("high", ["where(x > 7.9, 1e4, {})", "where(x > 5.4, 1e9, {})"])
def test_a_high_value_far_off_hides_no_strip(domain, strip, ground, high):
    field = f"where(abs(x - 3.2) < 0.02, {strip}, {high.format(ground)})"
    found = notes(domain, "packs.mortality", field)
    assert named_at(found, "packs.mortality")[0] == pytest.approx(3.2, abs=0.1)
    assert not any("narrow" in n for n in notes(domain, "packs.mortality", high.format(ground)))


@pytest.mark.parametrize("domain", [LINE, FIELD])
@pytest.mark.parametrize("at", [5, 5 + 1e-13, 5.01, 5.1, 5.2, 5.25])
@pytest.mark.parametrize(
    "form",
    ["min(1, {}^2)", "({} / 5)^2", "1 - exp(-{}^2)", "1e-5 + {}^2", "abs({})", "{}^4"],
)
def test_a_smooth_zero_of_diffusion_is_a_barrier(domain, at, form):
    """∫ dx / d diverges across it, or is far greater than on the mesh."""
    found = notes(domain, "packs.diffusion", form.format(f"(x - {at})"))
    assert named_at(found, "packs.diffusion")[0] == pytest.approx(at, abs=0.8)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize(
    "domain", [FIELD, *({**LINE, "mesh_size": size} for size in (0.5, 0.37, 0.1, 0.03))]
)
@pytest.mark.parametrize("field", ["5 * (1 + sin(x))", "(x - 5.2)^2", "5 * cos(x / 2)^2"])
def test_a_smooth_zero_of_capacity_gets_no_note(domain, degree, field):
    assert notes({**domain, "degree": degree}, "prey.capacity", field) == []


def test_a_pack_without_mortality_does_not_starve():
    assert notes(LINE, "packs", {"mortality": 0, "predation": 0}) == []
    assert "will starve" in notes(LINE, "packs", {"mortality": 0.1, "predation": 0})[0]


@pytest.mark.parametrize(("diffusion", "named"), [(0, False), ([0, 1e-3], True), (1e-3, True)])
def test_only_packs_that_diffuse_have_buffer_zones(diffusion, named):
    packs = {"initial": ["x < 5.2", "x > 5.2"], "diffusion": diffusion}
    scenario = Scenario(domain=LINE, packs=packs, time={"end": 0.1})
    found = [note for note in evolve(scenario, quiet=True).summary["notes"] if "fade" in note]
    assert len(found) == named
    assert not any("over 0 or" in note for note in found)


def test_quadratic_elements_hold_no_fence_and_say_so():
    packs = {"diffusion": "abs(x - 5) > 1", "initial": "x < 2"}
    for degree in (1, 2):
        scenario = Scenario(domain={**LINE, "degree": degree}, packs=packs, time={"end": 0.05})
        found = evolve(scenario, quiet=True)
        crossed = found.state.packs[found.state.points[:, 0] > 6].any()
        assert (
            crossed == any("degree = 2" in note for note in found.summary["notes"]) == (degree == 2)
        )


def test_a_start_about_a_centre_that_falls_between_nodes():
    found = notes(LINE, "packs", {"centres": [[5.1], [5.25], [5.4]], "spread": 0.05})
    assert named_at(found, "packs.spread") == [5.25]


@pytest.mark.parametrize(
    "text",
    [
        *(
            f"{name}({', '.join(['x', 'y', 'x + 2'][: count or 3])})"
            for name, (_, count) in _FUNCTIONS.items()
        ),
        *(
            f"x {sign} y"
            for sign in [
                "+",
                "-",
                "*",
                "/",
                "//",
                "%",
                "^",
                "<",
                "<=",
                ">",
                ">=",
                "==",
                "!=",
                "and",
                "or",
            ]
        ),
        *(f"x ^ {power}" for power in (2, 3, -1, -2, 0.5, 0)),
        *("-x", "+x", "not floor(x)", "-1 < x < y", "x % 0.7", "1 / abs(x)", "floor(x) == 1"),
    ],
)
def test_the_bounds_of_a_formula_hold_its_values(text):
    random, formula = np.random.default_rng(0), parse(text, "key", ("x", "y"))
    low = random.uniform(-4, 4, (500, 2))
    if text in ("x ^ y", "pow(x, y)"):
        low[:, 0] += 4
    size = 10 ** random.uniform(-3, 0.7, low.shape)
    least, most = formula.bounds(low, low + size)
    for _ in range(20):
        values = formula(low + size * random.random(low.shape))
        assert not ((values < least - 1e-12) | (values > most + 1e-12)).any()
    # On a point they are exact.
    values = formula(low)
    for limit in formula.bounds(low, low):
        assert limit[np.isfinite(values)] == pytest.approx(values[np.isfinite(values)])
