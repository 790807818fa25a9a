"""Meshes that follow barriers."""

import itertools
import json

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
from matplotlib.image import imread
from scipy import sparse
from scipy.sparse.linalg import eigsh

from fem_territory.domain.barriers import follow_barriers
from fem_territory.domain.build import build_mesh
from fem_territory.domain.delaunay import cotangents, twins
from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.domain.plane import from_plane
from fem_territory.domain.quality import quality
from fem_territory.domain.seams import joined, slit
from fem_territory.output.exports import barrier_layer, geopackage
from fem_territory.output.picture import draw_mesh
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Domain, Units
from fem_territory.scenario.barriers import Barrier

HOLE = [[3, 3], [5, 3], [4, 5.5]]
PEN = [[6, 1], [9, 1], [9, 4], [6, 4]]
BOX = Domain(rectangle=(10, 8), mesh_size=0.5)
RICH = Domain(rectangle=(10, 8), holes=[HOLE], subregions={"pen": PEN}, mesh_size=0.4)
DISK = Domain(disk=5, mesh_size=0.4)
PARK = Domain(
    polygon=[[-112, 38], [-111.9, 38], [-111.9, 38.1], [-112, 38.1]], crs="EPSG:4326", mesh_size=0.7
)
_meshes = {}


def plain(domain):
    if repr(domain) not in _meshes:
        _meshes[repr(domain)] = build_mesh(domain)
    return _meshes[repr(domain)]


def follow(domain, *lines):
    barriers = [one if isinstance(one, Barrier) else Barrier(line=one) for one in lines]
    return follow_barriers(plain(domain), domain, barriers)


def length(mesh, sides):
    return np.linalg.norm(np.diff(mesh.points[sides], axis=1), axis=2).sum()


def circle(x, y, radius, count=400):
    turn = 2 * np.pi * (np.arange(count + 1) % count) / count
    return np.column_stack([x + radius * np.cos(turn), y + radius * np.sin(turn)]).tolist()


def on_barriers(mesh, sides):
    pairs = np.sort(np.vstack(sides))
    return np.isin(mesh.facet_keys().ravel(), pairs[:, 0] * len(mesh.points) + pairs[:, 1])


def rooms(mesh, sides):
    """For each cell, a label that it shares with those that it reaches without crossing."""
    twin = twins(mesh)
    doors = np.flatnonzero((twin >= 0) & ~on_barriers(mesh, sides))
    return joined(len(mesh.cells), np.column_stack([doors, twin[doors]]) // 3)


def largest_eigenvalue(mesh):
    cells = np.delete(mesh.cells, mesh.seams, axis=0)
    mesh = Mesh(mesh.points, cells)
    pairs = cells[:, [1, 2, 0]].ravel(), cells[:, [2, 0, 1]].ravel()
    links = sparse.coo_array((cotangents(mesh).ravel() / 2, pairs), (len(mesh.points),) * 2).tocsr()
    links += links.T
    scale = sparse.diags_array(Nodes(mesh).weights ** -0.5)
    laplacian = scale @ (sparse.diags_array(links.sum(axis=1)) - links) @ scale
    return eigsh(laplacian, 1, which="LA", tol=1e-3, v0=np.cos(np.arange(len(mesh.points))))[0][0]


def geojson(folder, *shapes, name="lines.geojson"):
    features = [
        {"type": "Feature", "properties": {"k": k}, "geometry": shapely.geometry.mapping(shape)}
        for k, shape in enumerate(shapes)
    ]
    (folder / name).write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    return folder / name


def random_lines(rng, low, high):
    lines = []
    for kind in rng.integers(5, size=rng.integers(1, 9)):
        a, b = rng.uniform(low - 1, high + 1, (2, 2))
        if kind == 0:
            lines.append(circle(*a, rng.uniform(0.1, 4), rng.choice([3, 4, 7, 100])))
        elif kind == 1:
            turns = rng.uniform(0, 7) + rng.normal(0, 0.4, 100).cumsum()
            lines.append(a + 0.12 * np.column_stack([np.cos(turns), np.sin(turns)]).cumsum(axis=0))
        elif kind == 2 and lines:  # A branch.
            trunk = shapely.LineString(lines[-1])
            lines.append([trunk.interpolate(rng.uniform(), normalized=True).coords[0], b])
        elif kind == 3:  # Whole numbers overlap, and run along the edge and the pen.
            lines.append(np.round([a, [a[0], b[1]], [b[0] + 1.01, b[1] + 0.01]]))
        else:
            lines.append([2 * a - b, 2 * b - a])
    return [shapely.LineString(line) for line in lines]


def check_network(domain, seed):
    old, rng = plain(domain), np.random.default_rng(seed)
    size = old.facts["mesh_size"]
    region = shapely.build_area(shapely.multilinestrings(old.points[old.boundary_vertices]))
    lines = random_lines(rng, old.points.min(axis=0), old.points.max(axis=0))
    lines = [line for line in lines if line.intersection(region).length > 0.01]
    lines = lines or [shapely.LineString([[-9, 1], [19, 2]])]
    mesh, sides = follow(domain, *(Barrier(line=list(one.coords), crs="none") for one in lines))

    assert mesh.cell_areas.min() > 0 and len(np.unique(mesh.cells)) == len(mesh.points)
    assert mesh.area == pytest.approx(old.area, rel=1e-4 if domain.disk else 1e-12)
    assert len(mesh.boundary) == len(old.boundary)
    for name, rows in old.edges.items():
        before = length(old, old.boundary_vertices[rows])
        after = length(mesh, mesh.boundary_vertices[mesh.edges[name]])
        assert after == pytest.approx(before, rel=1e-12 if domain.rectangle else 1e-4)
    for name in old.subregions:
        assert mesh.subregion_area(name) == pytest.approx(old.subregion_area(name), rel=1e-12)
    on = on_barriers(mesh, sides)
    assert on.sum() == 2 * len(np.unique(np.sort(np.vstack(sides)), axis=0))
    for line, own in zip(lines, sides, strict=True):
        assert shapely.distance(line, shapely.points(mesh.points[own])).max(initial=0) < 1.5 * size

    # No room of the mesh reaches into two of the spaces that the true lines make.
    walls = shapely.union_all([region.boundary, *lines], grid_size=1e-7)
    spaces = shapely.get_parts(shapely.polygonize(shapely.get_parts(walls)))
    centroids = shapely.points(mesh.points[mesh.cells].mean(axis=1))
    clear = np.flatnonzero(~shapely.dwithin(shapely.union_all(lines), centroids, size))
    cell, space = shapely.STRtree(spaces).query(centroids[clear], "within")
    pairs = np.unique(np.column_stack([rooms(mesh, sides)[clear[cell]], space]), axis=0)
    assert len(np.unique(pairs[:, 0])) == len(pairs)
    if mesh.notes == old.notes:  # Nor is a space divided without a word.
        assert len(np.unique(pairs[:, 1])) == len(pairs)
    return largest_eigenvalue(slit(mesh, sides)) / largest_eigenvalue(old)


@pytest.mark.seeds(8, 24)
@pytest.mark.parametrize("domain", [RICH, DISK], ids=["rich", "disk"])
def test_random_networks_keep_the_region_and_never_leak(domain, seed):
    assert check_network(domain, seed) < 3.5


@pytest.mark.parametrize(
    ("domain", "line", "inside"),
    [
        (BOX, [[5.13, -1e9], [5.13, 1e9]], 8),
        (BOX, [[-4, -2], [12, 10]], 28 / 3 * 1.25),
        (BOX, [[0, 0], [10, 8]], np.hypot(10, 8)),
        (BOX, [[2, 2], [5, 6]], 5),
        (RICH, [[4, -1], [4, 9]], 5.5),
        (RICH, [[-1, 1], [11, 1]], 10),
        (DISK, [[3, -9], [3, 9]], 8),
        (DISK, [[0, 0], [-3, 4]], 5),
        (Domain(rectangle=(6, 0.1), mesh_size=0.5), [[1.3, -1], [1.3, 1]], 0.1),
    ],
)
def test_a_straight_line_is_followed_exactly(domain, line, inside):
    mesh, (sides,) = follow(domain, line)
    assert length(mesh, sides) == pytest.approx(inside, rel=1e-12)
    assert mesh.facts["meshed_barrier_lengths"] == pytest.approx([inside])
    assert mesh.facts["barrier_lengths"] == pytest.approx([inside], rel=2e-3)
    assert (
        shapely.distance(shapely.LineString(line), shapely.points(mesh.points[sides])).max() < 1e-9
    )
    assert mesh.notes == ()
    cut = slit(mesh, [sides])
    assert largest_eigenvalue(cut) < 3 * largest_eigenvalue(plain(domain))
    assert quality(cut)["least_angle"] > min(20, quality(plain(domain))["least_angle"] / 2)


@pytest.mark.parametrize("x", np.linspace(4, 4.5, 5))
def test_a_line_meets_the_edge_wherever_its_vertices_are(x):
    mesh, (sides,) = follow(
        Domain(rectangle=(9.6, 8), mesh_size=0.5), [[x - 0.04, -1], [x - 0.04, 9]]
    )
    np.testing.assert_allclose(mesh.points[sides, 0], x - 0.04, rtol=1e-14)


def test_a_paddock_keeps_its_corners_and_a_circle_converges_at_second_order():
    ring = [[2.1, 1.2], [6.3, 1.6], [4.4, 3.1], [5.9, 6.7], [1.7, 5.1], [2.1, 1.2]]
    mesh, sides = follow(BOX, ring)
    areas = np.bincount(rooms(mesh, sides), mesh.cell_areas)
    assert areas.min() == pytest.approx(shapely.Polygon(ring).area, rel=1e-12)
    assert mesh.notes == ()
    errors = []
    for size in (0.5, 0.25, 0.125):
        mesh, sides = follow(Domain(rectangle=(4, 4), mesh_size=size), circle(2, 2, 1.3, 5000))
        area = np.bincount(rooms(mesh, sides), mesh.cell_areas).min()
        errors.append([np.pi * 1.3**2 - area, 2 * np.pi * 1.3 - length(mesh, sides[0])])
        assert mesh.notes == () and quality(slit(mesh, sides))["non_delaunay_share"] == 0
    np.testing.assert_allclose(-np.diff(np.log2(errors), axis=0), 2, atol=0.25)


@pytest.mark.parametrize(
    ("lines", "count", "note"),
    [
        ([[[5, -1], [5, 4]], [[5, 4.4], [5, 9]]], 1, None),
        ([[[5, -1], [5, 4]], [[5, 4.05], [5, 9]]], 2, "close 1 gap"),
        ([[[5, -1], [5, 4]], [[5, 4], [6, 9]]], 2, None),
        ([[[5, -1], [5, 7.9]]], 2, "close 1 gap"),
        ([[[5, -1], [5, 7.6]]], 1, None),
        ([[[5, -1], [5, 9]], [[-1, 3], [4.9, 3]]], 3, "close 1 gap"),
        ([[[5, -1], [5, 9]], [[-1, 3], [5.01, 3]]], 3, None),
        ([[[-1, 3], [11, 5]], [[-1, 5], [11, 3]]], 4, None),
        ([circle(5, 3, 4.95)], 5, "merge lines"),
        ([[[5, -1], [5, 9]], [[5.1, -1], [5.1, 9]]], 2, "merge lines"),
        ([[[5, -1], [5, 9]], [[5, -1], [5, 9]]], 2, None),
        ([[[5, 4], [5.3, 4]]], 1, "leave out 1 short line"),
        ([circle(5, 4, 0.1)], 1, "leave out 1 small enclosure"),
        ([[[-1, 0], [11, 0]]], 1, "has no effect"),
    ],
)
def test_what_the_mesh_cannot_keep_gets_one_note(lines, count, note):
    mesh, sides = follow(BOX, *lines)
    assert rooms(mesh, sides).max() + 1 == count
    assert [note in one and "barriers." in one for one in mesh.notes] == [True] * bool(note)
    assert slit(mesh, sides).area == pytest.approx(80)


def test_a_corner_of_the_edge_is_not_left_in_a_flat_cell():
    domain = Domain(polygon=[[0, 0], [6, 0], [8, 3], [0, 3]], mesh_size=0.5)
    mesh, sides = follow(domain, [[5.47, -0.1], [6.32, 0.3]], [[2, -1], [2, 4]])
    assert largest_eigenvalue(slit(mesh, sides)) < 3 * largest_eigenvalue(plain(domain))


def test_resistances_add_where_lines_merge_but_a_duplicate_counts_once(tmp_path):
    road, beside = (shapely.LineString([[x, -1], [x, 9]]) for x in (5, 5.05))
    file = geojson(tmp_path, road, road.reverse(), beside)
    mesh, sides = follow(BOX, *(Barrier(file=file, crs="none", where=f"k < {k}") for k in (2, 3)))
    assert [length(mesh, own) for own in sides] == pytest.approx([8, 16], rel=1e-3)


def test_a_wall_to_the_true_shore_reaches_the_simplified_one():
    turn = np.linspace(0, 2 * np.pi, 700, endpoint=False)
    shore = (4 + 0.25 * np.sin(40 * turn))[:, None] * np.column_stack([np.cos(turn), np.sin(turn)])
    domain = Domain(polygon=shore.tolist(), mesh_size=0.8)
    for k in range(0, 18, 3):
        mesh, sides = follow(domain, [shore[k].tolist(), shore[k + 300].tolist()])
        assert rooms(mesh, sides).max() == 1
        assert not any("gap at" in note for note in mesh.notes)
    for k, reach in itertools.product((13, 31, 48), (1, 1.01)):  # A corner at the head of a bay.
        bend = [(reach * shore[k]).tolist()]
        mesh, sides = follow(domain, [[-9, -1], [0, -1], *bend, [-1, 0.5], [-9, 1]])
        assert rooms(mesh, sides).max() == 2
    mesh, sides = follow(domain, [(0.99 * shore[4]).tolist(), [-9, 0]])
    assert rooms(mesh, sides).max() == 1 and "close 1 gap" in mesh.notes[-1]


def test_the_mesh_depends_on_neither_units_nor_offsets():
    old = plain(RICH)
    lines = [np.array(line.coords) for line in random_lines(np.random.default_rng(29), 0, 9)]
    lines = [line for line in lines if shapely.LineString(line).intersects(shapely.box(1, 1, 9, 7))]
    lines.append(np.array([[5, -1], [5, 9]]))
    found = []
    for factor, offset in ((1, 0), (1e-6, 0), (1e3, 4e6)):
        moved = Mesh(old.points * factor + offset, old.cells, edges=old.edges)
        ring = np.array([[0, 0], [10, 0], [10, 8], [0, 8]]) * factor + offset
        domain = Domain(polygon=ring.tolist(), holes=[(np.array(HOLE) * factor + offset).tolist()])
        barriers = [Barrier(line=(line * factor + offset).tolist()) for line in lines]
        mesh, sides = follow_barriers(moved, domain, barriers)
        found.append(((mesh.points - offset) / factor, mesh.cells, np.vstack(sides)))
    for other in found[1:]:
        for a, b in zip(found[0], other, strict=True):
            np.testing.assert_allclose(a, b, atol=1e-7)


def test_lines_on_a_map_are_typed_or_read_in_any_system(tmp_path):
    road = np.array([[-111.95, 37.9], [-111.95, 38.2]])
    utm = np.column_stack(pyproj.Proj("EPSG:32612")(*road.T))
    (tmp_path / "road.csv").write_text("id,lon,lat\n" + "".join(f"a,{x},{y}\n" for x, y in road))
    (tmp_path / "wkt.csv").write_text(f'wkt\n"{shapely.LineString(utm).wkt}"\n')
    high = shapely.force_3d(shapely.MultiLineString([road]), 1500)
    for barrier in (
        Barrier(line=road.tolist()),
        Barrier(line=utm.tolist(), crs="EPSG:32612"),
        Barrier(file=geojson(tmp_path, high)),
        Barrier(file=tmp_path / "road.csv", crs="EPSG:4326"),
        Barrier(file=tmp_path / "wkt.csv", crs="EPSG:32612"),
    ):
        mesh, sides = follow(PARK, barrier)
        lon = from_plane(mesh.points[sides[0].ravel()], mesh, "EPSG:4326")[:, 0]
        np.testing.assert_allclose(lon, -111.95, atol=1e-4)
        assert rooms(mesh, sides).max() == 1 and mesh.notes == ()


def test_paddocks_share_the_fence_between_them(tmp_path):
    a, b = (-111.96, 38.02), (-111.94, 38.08)
    pens = shapely.Polygon([a, b, (-111.99, 38.05)]), shapely.Polygon([b, a, (-111.91, 38.05)])
    mesh, sides = follow(PARK, Barrier(file=geojson(tmp_path, *pens)))
    assert rooms(mesh, sides).max() == 2 and mesh.notes == ()
    assert len(np.unique(np.sort(sides[0]), axis=0)) == len(sides[0])


def test_a_line_may_cross_the_antimeridian():
    ring = [[179.9, -17], [180.1, -17], [180.1, -16.9], [179.9, -16.9]]
    domain = Domain(polygon=ring, crs="EPSG:4326", mesh_size=2)
    mesh, sides = follow(domain, [[179.8, -16.95], [-179.8, -16.95]])
    assert rooms(mesh, sides).max() == 1


def test_a_gmsh_file_keeps_its_groups(tmp_path):
    (tmp_path / "a.geo").write_text(
        'SetFactory("OpenCASCADE"); Mesh.MeshSizeMax = 0.4;\n'
        "Rectangle(1) = {0, 0, 0, 6, 4}; Rectangle(2) = {6, 0, 0, 2, 4}; Disk(3) = {3, 2, 0, 1};\n"
        "BooleanDifference(4) = {Surface{1}; Delete;}{Surface{3}; Delete;}; Coherence;\n"
        'Physical Surface("west") = {4}; Physical Surface("east") = {2};\n'
    )
    domain = Domain(file=tmp_path / "a.geo")
    mesh, sides = follow(domain, [[3.6, 2.8], [9, 2.1]], [[2.4, 1.2], [2, -1]])
    assert rooms(mesh, sides).max() == 1 and mesh.notes == plain(domain).notes
    assert mesh.subregion_area("east") == pytest.approx(8, rel=1e-12)
    assert mesh.area == pytest.approx(plain(domain).area, rel=1e-12)


def test_an_interval_gets_a_vertex_at_each_barrier():
    domain = Domain(interval=(-3, 3), mesh_size=0.1)
    mesh, sides = follow(domain, *(Barrier(at=at) for at in (1.234, -2, 1.234)))
    assert mesh.points[np.vstack(sides)].ravel().tolist() == [1.234, -2, 1.234]
    assert mesh.area == pytest.approx(6) and np.allclose(mesh.cell_areas, 0.1, rtol=0.05)
    assert quality(slit(mesh, sides))["smallest_size"] > 0.095 and mesh.notes == ()


def test_bad_lines_are_refused_in_one_line(tmp_path):
    dots = geojson(tmp_path, shapely.Point(-111.95, 38.05), name="dots.geojson")
    far = geojson(tmp_path, shapely.LineString([[10, 50], [11, 50]]))
    island = Domain(file=geojson(tmp_path, shapely.Polygon(PARK.polygon), name="park.geojson"))
    island = island.model_copy(update={"mesh_size": 1.0})
    for domain, barrier, message in (
        (RICH, Barrier(line=[[20, 0], [20, 9]]), r": misses the region, which spans x = 0 to 10"),
        (RICH, Barrier(line=[[3.9, 3.5], [4.1, 4]]), ": misses the region"),
        (RICH, Barrier(file=far), ".crs: is in WGS 84, but the region is not on a map"),
        (island, Barrier(line=[[-111.95, 38], [-111.95, 39]]), ": misses .* lon/lat, give crs"),
        (island, Barrier(line=[[4e5, 42e5], [4e5, 43e5]]), ": misses .* metres, give its crs"),
        (PARK, Barrier(line=[[1, 1], [2, 2]]), ": misses the region; it was read in WGS 84"),
        (PARK, Barrier(line=[[4e5, 42e5], [4e5, 43e5]]), ".crs: .* is no place in WGS 84"),
        (PARK, Barrier(file=far), ": misses the region"),
        (PARK, Barrier(file=dots), ".file: dots.geojson has only points"),
        (PARK, Barrier(file=far, where="k = 7"), ".where: .* matches no feature"),
        (Domain(interval=(0, 1)), Barrier(at=1), ".at: 1 is not inside the interval"),
    ):
        good = Barrier(at=0.5) if domain.interval else Barrier(line=[[1, -9], [1, 9]], crs="none")
        with pytest.raises(InputError, match=f"^barriers.1{message}") as error:
            follow(domain, good, barrier)
        assert "\n" not in str(error.value)


def test_a_line_crosses_a_slit_that_the_mesh_has_already(tmp_path):
    mesh, sides = follow(BOX, [[5, 2], [5, 6]])
    cut = slit(mesh, sides)
    old = Mesh(np.round(cut.points, 3), cut.cells[cut.ground])
    (tmp_path / "a.msh").touch()
    across = Barrier(line=[[-10, 2.2], [20, 5.2]])
    mesh, sides = follow_barriers(old, Domain(file=tmp_path / "a.msh"), [across])
    assert rooms(mesh, sides).max() == 1 and mesh.area == pytest.approx(80)
    assert length(mesh, sides[0]) == pytest.approx(np.hypot(10, 1), rel=1e-3)


def test_maps_and_layers_show_barriers(tmp_path):
    mesh = slit(*follow(PARK, [[-111.95, 37.9], [-111.95, 38.2]]))
    draw_mesh(mesh, tmp_path / "mesh.png", Units())
    red, green, blue, _ = np.moveaxis(imread(tmp_path / "mesh.png"), 2, 0)
    assert ((red < 0.4) & (green > 0.8) & (blue > 0.9)).sum(axis=0).max() > 500
    (tmp_path / "a.gpkg").write_bytes(geopackage(barrier_layer(mesh), mesh.crs))
    (line,) = shapely.from_wkb(pyogrio.raw.read(tmp_path / "a.gpkg", layer="barriers")[2])
    assert line.length == pytest.approx(11.1, rel=1e-3)
