"""Other units, a mirror and another order of packs change no mesh, spectrum, bound or measure."""

import numpy as np
import pytest
import shapely
from random_scenarios import between, draw, in_units, mirrored, reordered, units

from fem_territory import Domain, Scenario, laplace_spectrum
from fem_territory.analysis.bounds import Bounds
from fem_territory.analysis.enclosed import enclosed_measures
from fem_territory.analysis.resolution import resolution_notes
from fem_territory.analysis.territories import find_territories
from fem_territory.domain.build import build_mesh
from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.domain.state import State
from fem_territory.habitat.survey import Survey


def kinds(notes):
    return [note.split()[:2] for note in notes]


@pytest.mark.seeds(4)
def test_a_mesh_in_other_units(seed):
    random = np.random.default_rng(seed)
    count = random.choice([5, 8, 150])
    turns = 2 * np.pi * (np.arange(count) + random.uniform(0, 0.7, count)) / count
    radii = 4 + np.sin(3 * turns) + random.uniform(0, 0.4, count)
    shapes = {
        "polygon": radii[:, None] * np.column_stack([np.cos(turns), np.sin(turns)]),
        "disk": random.uniform(3, 4),
        "interval": random.uniform(0, 1, 2) + np.array([-5, 4]),
    }
    kind, size = str(random.choice(list(shapes), p=[0.7, 0.2, 0.1])), between(random, 0.3, 0.6)
    slit = shapely.get_coordinates(shapely.box(-1, -0.5, 0.7, -0.5 + between(random, 1e-5, 0.5)))
    extra = random.choice(["holes", "subregions", "refine"])

    def meshed(length):
        keys = {kind: np.multiply(shapes[kind], length).tolist(), "mesh_size": size * length}
        options = {
            "holes": [(slit[:-1] * length).tolist()],
            "subregions": {"wood": (np.array([[-1, -1], [1, -1], [0, 1]]) * length).tolist()},
            "refine": [{"centre": [length, 0], "mesh_size": size * length / 3}],
        }
        return build_mesh(Domain(**keys, **({} if kind == "interval" else {extra: options[extra]})))

    length = units(random)[0]
    plain, other, exact = meshed(1.0), meshed(length), 2.0 ** round(np.log2(length))
    assert meshed(exact).points / exact == pytest.approx(plain.points, abs=1e-6)
    assert other.area / length**plain.dimension == pytest.approx(plain.area, rel=2e-4)
    assert len(other.points) == pytest.approx(len(plain.points), rel=0.05)
    assert kinds(other.notes) == kinds(plain.notes)
    assert list(other.edges) == list(plain.edges)


@pytest.mark.seeds(4)
def test_a_spectrum_in_other_units_and_order(seed):
    random = np.random.default_rng(seed)
    keys, factors = draw(random), units(random)
    order = random.permutation(len(keys["packs"]["centres"]))
    length, dimension = factors[0], len(keys["packs"]["centres"][0])
    plain, other = (
        laplace_spectrum(Scenario(**given), count=3, quiet=True).summary
        for given in (keys, in_units(reordered(keys, order), *factors))
    )
    for kind in ("dirichlet", "neumann"):
        errors = np.add(plain[f"{kind}_error"], np.multiply(other[f"{kind}_error"], length**2))
        assert (abs(np.multiply(other[kind], length**2) - plain[kind]) <= errors).all()
    # Gmsh may place the nodes differently, and so find other extremes of a rate.
    close = 1e-9 if dimension == 1 else 0.05
    for pack, k in zip(other["packs"], order, strict=True):
        area = float(pack["minimal_area"]) / length**dimension
        assert area == pytest.approx(float(plain["packs"][k]["minimal_area"]), rel=close)
    for key in ("max_packs_by_area", "max_packs_by_count"):
        assert other["bounds"][key] == pytest.approx(plain["bounds"][key], rel=close)
    assert len(other["notes"]) == len(plain["notes"])


@pytest.mark.seeds(16)
def test_measures_in_other_units_and_order_and_in_a_mirror(seed, monkeypatch):
    random = np.random.default_rng(seed)
    keys, factors = draw(random, dimension=1 + seed % 2), units(random)
    mesh, count = build_mesh(Domain(**keys["domain"])), len(keys["packs"]["centres"])
    dimension, degree = mesh.dimension, int(random.integers(1, 3))
    keys["packs"]["spread"] /= 2

    def measures(length, time, density, order, mirror=False):
        given, nodes = in_units(reordered(keys, order), length, time, density), mesh.scaled(length)
        if mirror:
            given = mirrored(given, monkeypatch)
            nodes = Mesh(mesh.points * [-1, 1][:dimension], mesh.cells[:, ::-1])
        scenario, survey = Scenario(**given), Survey(Nodes(nodes, degree))
        habitat, start = survey.habitat(scenario), survey.start(scenario)
        state = State(survey.nodes, start.densities**2 / density, habitat.names)
        found, bounds = find_territories(state, habitat), Bounds.of(habitat, dimension)
        area, back = length**dimension, np.argsort(order)
        rows = [
            [
                *np.divide([pack.territory_area, pack.home_range_50, row["minimal_area"]], area),
                *((pack.perimeter or 0) / length, pack.total / area / density),
                *(pack.touches_edge, len(pack.neighbours), row["strong_rivals"]),
                row.get("faber_krahn_ratio") or 0,
            ]
            for pack, row in zip(found.packs, enclosed_measures(found.packs, bounds), strict=True)
        ]
        return [
            *np.array(rows, dtype=float)[back].ravel(),
            *sorted(np.nan_to_num(abs(np.log(border.pressure_ratio))) for border in found.borders),
            *sorted(angle for junction in found.junctions for angle in junction.angles),
            found.buffer_zones.share,
            bounds.max_packs_by_area(mesh.area * area),
            *map(len, (habitat.notes, start.notes, resolution_notes(state, habitat))),
        ]

    plain = measures(1.0, 1.0, 1.0, np.arange(count))
    assert measures(*factors, random.permutation(count)) == pytest.approx(plain, rel=1e-5, abs=1e-9)
    assert measures(1.0, 1.0, 1.0, np.arange(count), mirror=True) == pytest.approx(
        plain, rel=2e-3, abs=1e-9
    )
