"""Over random habitats: what the mesh loses is named, and nothing else is."""

import numpy as np
import pytest
import rasterio
import shapely
from random_scenarios import between, draw, in_units, units
from support import calculate

from fem_territory import InputError, Scenario, evolve
from fem_territory.domain.build import build_mesh
from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.habitat.survey import Survey

KEYS = ["prey.capacity", "prey.diffusion", "prey.growth", "prey.initial"]
KEYS += ["packs.diffusion", "packs.mortality", "packs.predation", "packs.initial"]


def narrow(scenario, mesh=None):
    """The notes on what is too narrow, from meshing, the habitat and the start."""
    mesh = mesh or build_mesh(scenario.domain)
    survey = Survey(Nodes(mesh, scenario.domain.degree))
    notes = *mesh.notes, *survey.habitat(scenario).notes, *survey.start(scenario).notes
    return [note for note in notes if "too narrow" in note or "however thin" in note]


def region(random, dimension):
    """A line or a square from 0 to 10, and the size of its cells."""
    size = between(random, 0.35, 0.6) / (1 if dimension == 2 else between(random, 1, 5))
    shape = {"interval": [0, 10]} if dimension == 1 else {"rectangle": [10, 10]}
    return {**shape, "mesh_size": size, "degree": 1 + int(random.random() < 0.25)}, size


def line(random, dimension):
    """The signed distance from a line or a ring as a formula, and the strip about it."""
    x, y = random.uniform(4.5, 5.5, 2).round(random.choice([0, 9])).tolist()
    if dimension == 1:
        return f"(x - {x})", None
    if random.random() < 0.35:
        radius = random.uniform(2.5, 3.2)
        ring = shapely.Point(x, y).buffer(radius, 64).exterior
        return f"(hypot(x - {x}, y - {y}) - {radius})", ring
    turn = random.choice([0, random.uniform(0, np.pi)])
    c, s = float(np.cos(turn)), float(np.sin(turn))
    ends = [(x - reach * s, y + reach * c) for reach in (-20, 20)]
    return f"({c} * (x - {x}) + {s} * (y - {y}))", shapely.LineString(ends)


def strip(random, domain, folder, width, inside, outside):
    """A field with a strip of some width, in any form, and the distance from the strip's middle."""
    dimension = 1 if "interval" in domain else 2
    distance, middle = line(random, dimension)
    forms = [f"abs({distance}) < {width / 2}", f"{-width / 2} < {distance} < {width / 2}"]
    formula = f"where({random.choice(forms)}, {inside}, {outside})"

    def function(*axes):
        return calculate(formula, np.column_stack(axes), "")

    form = random.choice(["formula", "function", "subregion", "raster"][: 2 * dimension])
    if form == "subregion":
        shape = middle.buffer(width / 2, cap_style="flat")
        if random.random() < 0.5:
            shape &= shapely.box(0, 0, 10, 10)
        if shape.interiors:
            (folder / "ring.geojson").write_text(shapely.to_geojson(shape))
            domain["subregions"] = {"strip": {"file": folder / "ring.geojson", "crs": "none"}}
        else:
            domain["subregions"] = {"strip": shapely.get_coordinates(shape)[:-1].tolist()}
        return {"subregions": {"strip": inside}, "default": outside}, distance
    if form == "raster" and width > 0.02 and inside < outside:
        count = int(10 / min(width / 1.5, 0.1)) + 1
        x, y = (np.meshgrid(np.arange(count), np.arange(count)[::-1]) + np.array(0.5)) * 10 / count
        place = rasterio.Affine(10 / count, 0, 0, 0, -10 / count, 10)
        with rasterio.open(
            folder / "strip.tif", "w", "GTiff", count, count, 1, transform=place, dtype="float64"
        ) as file:
            file.write(function(x.ravel(), y.ravel()).reshape(x.shape), 1)
        return {"raster": folder / "strip.tif"}, distance
    return function if form == "function" and width > 1e-3 else formula, distance


@pytest.mark.seeds(12, 16, 26, 133)
def test_a_fence_holds_or_is_named(seed, tmp_path):
    random = np.random.default_rng(seed)
    domain, size = region(random, 1 if random.random() < 0.3 else 2)
    cells = between(random, 1e-6, 0.3) if random.random() < 0.3 else random.uniform(0.3, 3)
    fence, distance = strip(random, domain, tmp_path, cells * size, 0, 1)
    if "rectangle" in domain and "hypot" not in distance and random.random() < 0.4:
        # A corridor, across which the fence is short.
        low, high = random.uniform(3, 4.3), random.uniform(5.7, 6.5)
        domain["polygon"] = shapely.get_coordinates(shapely.box(0, low, 10, high))[:-1].tolist()
        del domain["rectangle"]
    packs = {"diffusion": fence, "initial": f"{distance} < {-cells * size / 2 - size / 2}"}
    scenario = Scenario(domain=domain, prey={"capacity": 5}, packs=packs, time={"end": 0.02})
    try:
        named = [note for note in narrow(scenario) if note.startswith("packs.diffusion")]
    except InputError as error:
        assert "too narrow" in str(error) and cells < 1
        return
    state = evolve(scenario, quiet=True).state
    beyond = calculate(distance, state.points, "") > cells * size / 2 + size / 2
    leaked = state.packs[beyond].any()
    if "polygon" in domain and not leaked:
        # A fence that runs along the corridor may leave mere slivers of ground beside it.
        assert not (beyond.any() and state.packs.any() and any("leak" in note for note in named))
    else:
        assert bool(named) == leaked


@pytest.mark.seeds(20)
def test_a_thin_strip_in_any_field_is_named_and_a_wide_one_is_not(seed, tmp_path):
    random = np.random.default_rng(seed)
    domain, size = region(random, 1 if random.random() < 0.3 else 2)
    key, thin = str(random.choice(KEYS)), random.random() < 0.5
    cells = between(random, 1e-6, 0.03) if thin else random.uniform(3, 5)
    values = random.permutation([random.choice([0, 1]), between(random, 3, 1000)])
    field, _ = strip(random, domain, tmp_path, cells * size, *values.tolist())
    try:
        notes = narrow(Scenario(domain=domain, packs={}).replace({key: field}))
    except InputError as error:
        notes = [str(error)]
    assert any("too narrow" in note for note in notes) == thin


def smooth(random, dimension, size, key):
    """Waves, hills, slopes, bowls and steps, none of them finer than a few cells."""
    distance = line(random, dimension)[0]
    spot = " + ".join(f"({axis} - {random.uniform(0, 10)})^2" for axis in "xy"[:dimension])
    middle = " + ".join(f"({axis} - {random.uniform(4.5, 5.5)})^2" for axis in "xy"[:dimension])
    length = size * between(random, 1.5, 10)
    return random.choice(
        [
            f"1 + {random.uniform(0, 0.9)} * sin({distance} / {length})",
            f"exp(-({spot}) / {2 * length**2})",
            f"1 - 0.9 * exp(-({spot}) / {2 * length**2})",
            f"max(0, 40 * exp(-({spot}) / {2 * length**2}) - 0.1)",
            f"exp({distance} / {2 * length})",
            f"1 + tanh({distance} * {between(random, 0.1, 100)})",
            # On a line, a zero of diffusion is a barrier.
            f"{spot} + {size**2 * (dimension == 1 and 'diffusion' in key)}",
            f"0.3 + abs({distance})",
            f"where({distance} < 0, 1, 0)",
            f"10 * ({distance} < 0) + 0.1 * ({distance} >= 0)",
            f"{middle} < {random.uniform(1.5, 3) ** 2}",
            " and ".join(f"{random.uniform(2, 3)} < {axis} < 7" for axis in "xy"[:dimension]),
        ]
    ).item()


@pytest.mark.seeds(12, 59, 213)
def test_a_smooth_habitat_gets_no_note(seed):
    random = np.random.default_rng(seed)
    dimension = 1 if random.random() < 0.4 else 2
    domain, size = region(random, dimension)
    fields = {key: smooth(random, dimension, size, key) for key in KEYS}
    notes = narrow(Scenario(domain=domain, packs={}).replace(fields))
    assert [note for note in notes if "degree = 2" not in note] == [], fields
    assert narrow(Scenario(**draw(random))) == []


@pytest.mark.seeds(12)
def test_units_and_mirrors_change_no_note(seed):
    random = np.random.default_rng(seed)
    dimension = 1 if random.random() < 0.4 else 2
    domain, size = region(random, dimension)
    keys = {"domain": domain, "prey": {}, "packs": {}}
    for table, key in (key.split(".") for key in random.choice(KEYS, 3)):
        distance, width = line(random, dimension)[0], size * between(random, 0.01, 3)
        inside, outside = random.permutation([0, between(random, 0.1, 10)])
        keys[table][key] = f"where(abs({distance}) < {width / 2}, {inside}, {outside})"
    mesh = build_mesh(Scenario(**keys).domain)

    def named(length, time, density, flip=1):
        changed = in_units(keys, length, time, density)
        for table in (changed["prey"], changed["packs"]):
            table |= {key: text.replace("(x /", f"({flip} * x /") for key, text in table.items()}
        points = mesh.points * length * np.array([flip, 1])[:dimension]
        notes = narrow(Scenario(**changed), Mesh(points, mesh.cells[:, ::flip]))
        return [note.partition(" x = ")[0] for note in notes]

    assert named(*units(random)) == named(1.0, 1.0, 1.0) == named(1.0, 1.0, 1.0, flip=-1)
