import math

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st

from fem_territory.domain import regions
from fem_territory.domain.build import build_mesh
from fem_territory.domain.crowding import stiffness
from fem_territory.domain.mesh import Mesh
from fem_territory.domain.quality import quality
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Domain

RHOMBUS = [[0, 0], [12, 0], [18, 10.392304845], [6, 10.392304845]]
SQUARE = [[0, 0], [10, 0], [10, 10], [0, 10]]
HOLE = [[2, 2], [5, 2], [5, 6]]


def mesh_of(**keys):
    return build_mesh(Domain(**keys))


def edge_lengths(mesh):
    lengths = np.linalg.norm(np.diff(mesh.points[mesh.boundary_vertices], axis=1)[:, 0], axis=1)
    return {name: lengths[rows].sum() for name, rows in mesh.edges.items()}


def test_interval_mirrors_about_its_middle():
    mesh = mesh_of(interval=[-3, 3], mesh_size=0.07)
    x = mesh.points[:, 0]
    assert np.array_equal(x, -x[::-1])
    assert np.diff(x).max() <= 0.07
    ends = {name: x[mesh.boundary_vertices[rows, 0]].tolist() for name, rows in mesh.edges.items()}
    assert ends == {"left": [-3], "right": [3], "outer": [-3, 3]}
    assert quality(mesh)["parts"] == 1


@pytest.mark.parametrize(("size", "nodes"), [(0.25, 2401), (0.125, 9409)])
def test_rhombus_is_equilateral(size, nodes):
    mesh = mesh_of(polygon=RHOMBUS, mesh_size=size)
    assert len(mesh.points) == nodes
    assert quality(mesh)["least_angle"] == pytest.approx(60, abs=1e-4)
    assert stiffness(mesh) == pytest.approx(4 / size**2, rel=1e-5)


def test_huge_meshes_are_cut_from_coarse_ones(monkeypatch):
    monkeypatch.setattr(regions, "_LARGEST_DIRECT", 200)
    mesh = mesh_of(polygon=RHOMBUS, mesh_size=0.25)
    assert len(mesh.points) == 2401
    assert quality(mesh)["least_angle"] == pytest.approx(60, abs=1e-4)
    mesh = mesh_of(polygon=SQUARE, subregions={"wood": HOLE}, mesh_size=0.1)
    assert mesh.cell_areas[mesh.subregions["wood"]].sum() == pytest.approx(6)
    assert quality(mesh)["non_delaunay_share"] == 0
    assert quality(mesh)["median_size"] == pytest.approx(0.1, rel=0.05)


def test_rectangle_names_its_sides_and_holes():
    mesh = mesh_of(rectangle=[20, 10], holes=[HOLE], mesh_size=0.7)
    assert mesh.area == pytest.approx(194)
    assert edge_lengths(mesh) == pytest.approx(
        {"outer": 60, "bottom": 20, "top": 20, "left": 10, "right": 10, "holes": 12, "hole_0": 12}
    )
    assert (mesh.points[mesh.boundary_vertices[mesh.edges["top"]], 1] == 10).all()
    assert mesh.notes == ()


def test_curved_disk_converges_at_fourth_order():
    errors = [
        [math.pi - build_mesh(Domain(disk=1, mesh_size=size), curved=c).area for c in (False, True)]
        for size in (math.pi / 11.999, math.pi / 23.999)
    ]
    assert np.log2(np.divide(*errors)) == pytest.approx([2, 4], abs=0.1)
    assert mesh_of(disk=1, mesh_size=0.3, degree=2).midpoints is not None


def test_default_size_and_same_mesh_every_time():
    first, second = (mesh_of(disk=3, holes=[[[0, 0], [1, 0], [0, 1]]]) for _ in range(2))
    assert len(first.points) == pytest.approx(10_000, rel=0.05)
    assert np.array_equal(first.points, second.points)
    assert np.array_equal(first.cells, second.cells)


@pytest.mark.parametrize("place", [{"centre": [5, 2], "radius": 1}, {"edge": "hole_0"}])
def test_refinement_is_local(place):
    mesh = mesh_of(
        polygon=SQUARE, holes=[HOLE], mesh_size=0.6, refine=[{**place, "mesh_size": 0.1}]
    )
    sizes = np.sqrt(mesh.cell_areas * 4 / math.sqrt(3))
    away = np.linalg.norm(mesh.points[mesh.cells].mean(axis=1) - [5, 2], axis=1)
    assert np.median(sizes[away < 0.2]) == pytest.approx(0.11, rel=0.25)
    assert np.median(sizes[away > 7]) == pytest.approx(0.6, rel=0.15)
    assert quality(mesh)["non_delaunay_share"] == 0


def test_cells_follow_typed_subregions():
    areas = {"wood": HOLE, "east": [[7, -5], [20, -5], [20, 20], [7, 20]]}
    mesh = mesh_of(polygon=SQUARE, subregions=areas, mesh_size=0.45)
    found = {name: mesh.cell_areas[cells].sum() for name, cells in mesh.subregions.items()}
    assert found == pytest.approx({"wood": 6, "east": 30})


def test_polygon_in_lon_lat_is_in_km():
    mesh = mesh_of(polygon=[[0, 0], [1, 0], [1, 1], [0, 1]], crs=4326, mesh_size=5)
    assert mesh.area == pytest.approx(12_308.46, rel=1e-4)
    lengths = edge_lengths(mesh)
    assert [lengths["side_0"], lengths["side_1"]] == pytest.approx([111.32, 110.57], rel=1e-3)


def test_crossed_polygon_is_repaired():
    mesh = mesh_of(polygon=[[0, 0], [10, 10], [10, 0], [0, 10]], mesh_size=0.4)
    assert mesh.area == pytest.approx(50, rel=1e-4)
    assert quality(mesh)["parts"] == 2
    assert "self-intersection at 5 5" in mesh.notes[0]


def test_dense_polygon_makes_no_tiny_cells():
    turn = np.linspace(0, 2 * np.pi, 3000, endpoint=False)
    ring = (5 + 0.3 * np.cos(90 * turn))[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])
    mesh = mesh_of(polygon=ring, mesh_size=0.4)
    assert mesh.area == pytest.approx(shapely.Polygon(ring).area, rel=1e-4)
    assert quality(mesh)["smallest_size"] > 0.4 / 3


def test_needle_is_kept_with_a_warning():
    mesh = mesh_of(polygon=[*SQUARE, [0, 5.1], [-10, 5], [0, 4.9]], mesh_size=0.5)
    assert mesh.area == pytest.approx(101)
    assert "tiny cells" in mesh.notes[0]


def test_coarse_mesh_is_no_needle():
    assert mesh_of(disk=1, mesh_size=100).notes == ()


def test_quality_of_an_obtuse_triangle():
    figures = quality(
        Mesh(np.array([[0, 0], [2 * math.sqrt(3), 0], [3**0.5, 1]]), np.array([[0, 1, 2]]))
    )
    assert figures["least_angle"] == pytest.approx(30)
    assert figures["non_delaunay_share"] == pytest.approx(1 / 3)
    assert figures["smallest_size"] == pytest.approx(2)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        (
            {"rectangle": [2e4, 2e4], "mesh_size": 1},
            r"mesh_size: .*4.6e\+08 nodes.*mesh_size = 217",
        ),
        ({"disk": 1e30, "mesh_size": 1e-30}, "mesh_size: would make"),
        ({"interval": [0, 1], "mesh_size": 1e-9}, "mesh_size: .*try 0.0025"),
        ({"interval": [1e15, 1e15 + 1]}, "interval: is too short"),
        ({"disk": 9, "refine": [{"edge": "outer", "mesh_size": 1e-7}]}, "refine.0.mesh_size"),
        ({"disk": 9, "refine": [{"edge": "outr", "mesh_size": 0.1}]}, "did you mean 'outer'"),
        ({"disk": 9, "refine": [{"centre": [50, 0], "mesh_size": 0.1}]}, "lies 41 outside"),
        ({"disk": 9, "crs": 4326}, "domain.crs"),
        ({"polygon": [[0, 0], [1, 1], [2, 2]]}, "encloses no area"),
        ({"polygon": [[0, 0], [1, 1e-12], [2, 0]]}, "encloses no area"),
        ({"polygon": HOLE, "holes": [SQUARE]}, "holes.0: covers the whole"),
        ({"disk": 1, "holes": [HOLE]}, "holes.0: lies outside"),
        ({"disk": 1, "mesh_size": 0.5, "subregions": {"far": HOLE}}, "far: holds no cell"),
        ({"polygon": [[0, 0], [5e5, 0], [0, 5e6]], "crs": 4326}, "no place in WGS 84"),
    ],
)
def test_refusals(keys, message):
    with pytest.raises(InputError, match=message):
        mesh_of(**keys)


COORDINATE = st.one_of(st.integers(0, 5).map(float), st.floats(0, 5))
RING = st.lists(st.tuples(COORDINATE, COORDINATE), min_size=3, max_size=9)


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(RING, st.lists(RING, max_size=1))
def test_any_polygon_is_meshed_or_refused(ring, holes):
    polygon = shapely.Polygon(ring, holes)
    sound = polygon.is_valid and polygon.minimum_clearance > 0.01
    try:
        mesh = mesh_of(polygon=ring, holes=holes, mesh_size=0.3)
    except InputError as error:
        assert not sound and "\n" not in str(error)
        return
    assert mesh.cell_areas.min() > 0
    assert quality(mesh)["non_delaunay_share"] == 0
    if sound:
        assert mesh.area == pytest.approx(polygon.area, rel=1e-9)
    elif polygon.is_valid:
        assert mesh.area == pytest.approx(polygon.area, rel=0.1 if mesh.notes else 1e-9)
    else:
        assert mesh.notes
