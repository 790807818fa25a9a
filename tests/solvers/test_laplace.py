"""Eigenvalues, their error estimates and their count, against closed forms."""

import numpy as np
import pytest
from scipy.special import jn_zeros, jnp_zeros

from fem_territory import Domain
from fem_territory.domain.build import build_mesh
from fem_territory.domain.mesh import Mesh
from fem_territory.model.territory import CHI
from fem_territory.runtime.parallel import WORLD
from fem_territory.solvers.laplace.counting import Count, count_below
from fem_territory.solvers.laplace.eigenvalues import lowest_eigenvalues
from fem_territory.solvers.laplace.region import Region

PI = np.pi
L_SHAPE = [(0, 0), (1, 0), (1, 1), (-1, 1), (-1, -1), (0, -1)]


def region(**keys):
    domain = Domain(**keys)
    return Region.of(build_mesh(domain, curved=True), domain.scale)


def regular(sides):
    return [(np.cos(turn), np.sin(turn)) for turn in 2 * PI * np.arange(sides) / sides]


def of_rectangle(width, height, first):
    """All low eigenvalues: Dirichlet if ``first`` is 1, Neumann if it is 0."""
    k = np.arange(first, 300)
    return np.sort(PI**2 * np.add.outer((k / width) ** 2, (k / height) ** 2), axis=None)


def of_disk(zeros):
    return np.sort(np.concatenate([np.repeat(zeros(n, 15) ** 2, 1 + (n > 0)) for n in range(45)]))


def check(found, exact, accuracy):
    """The values are right, and their estimates cover their errors without being idle."""
    exact = np.array(exact[: len(found.values)])
    values, errors = found.values[: len(exact)], found.errors[: len(exact)]
    assert values == pytest.approx(exact, rel=accuracy, abs=0)
    assert (np.abs(values - exact) <= errors).all()
    assert (errors <= 1000 * accuracy * exact).all()


def test_disk_gives_chi():
    disk = region(disk=1, mesh_size=0.1)
    found = lowest_eigenvalues(WORLD, disk, 10)
    assert disk.area * found.dirichlet.values[0] == pytest.approx(CHI, rel=1e-9)
    check(found.dirichlet, of_disk(jn_zeros), 1e-7)
    check(found.neumann, [0, *of_disk(jnp_zeros)], 1e-7)


@pytest.mark.parametrize(
    ("sides", "product", "accuracy"),
    [(3, 4 * PI**2 / np.sqrt(3), 1e-9), (4, 2 * PI**2, 1e-9), (6, 18.59012, 3e-7)],
)
def test_regular_polygons(sides, product, accuracy):
    shape = region(polygon=regular(sides), mesh_size=0.1)
    found = lowest_eigenvalues(WORLD, shape, 1)
    assert shape.area * found.dirichlet.values[0] == pytest.approx(product, rel=accuracy)


@pytest.mark.parametrize("graded", [True, False])
def test_l_shape(graded, monkeypatch):
    """Values of Trefethen and Betcke, and of Dauge. Ungraded, the estimate must still hold."""
    if not graded:
        monkeypatch.setattr(Region, "graded", lambda self, *_: self)
    found = lowest_eigenvalues(WORLD, region(polygon=L_SHAPE, mesh_size=0.1), 3)
    accuracy = 1e-7 if graded else 1e-3
    check(found.dirichlet, [9.6397238440219, 15.1972519265, 2 * PI**2], accuracy)
    check(found.neumann, [0, 1.47562182408, 3.53403136678], accuracy)


@pytest.mark.slow
def test_faber_krahn_on_random_polygons():
    random = np.random.default_rng(4)
    for sides in random.integers(4, 14, 6):
        turns = 2 * PI * (np.arange(sides) + random.uniform(0, 0.8, sides)) / sides
        radii = random.uniform(random.uniform(0.3, 0.95), 1, sides)
        corners = radii[:, None] * np.column_stack([np.cos(turns), np.sin(turns)])
        shape = region(polygon=corners.tolist(), mesh_size=0.1)
        found = lowest_eigenvalues(WORLD, shape, 2)
        first, second = found.dirichlet.values
        assert shape.area * (first - found.dirichlet.errors[0]) >= CHI
        assert second / first <= (jn_zeros(1, 1) / jn_zeros(0, 1)) ** 2  # Ashbaugh-Benguria.
        assert shape.area * found.neumann.values[1] <= PI * jnp_zeros(1, 1) ** 2  # Weinberger.


def test_interval_scaled():
    found = lowest_eigenvalues(WORLD, region(interval=(3, 4), scale=2.5), 10)
    check(found.dirichlet, (PI * np.arange(1, 11) / 2.5) ** 2, 1e-8)
    check(found.neumann, (PI * np.arange(10) / 2.5) ** 2, 1e-8)


def test_a_coarse_mesh_far_from_the_origin():
    corners = np.array([(0, 0), (2, 0), (2, 1), (0, 1)]) + np.array([5e6, 4e6])
    found = lowest_eigenvalues(WORLD, region(polygon=corners.tolist(), mesh_size=1), 6)
    check(found.dirichlet, of_rectangle(2, 1, 1), 1e-7)
    check(found.neumann, of_rectangle(2, 1, 0), 1e-7)


def test_the_cluster_of_a_thin_strip():
    found = lowest_eigenvalues(WORLD, region(rectangle=(400, 1), mesh_size=1), 4)
    check(found.dirichlet, of_rectangle(400, 1, 1), 1e-4)
    check(found.neumann, of_rectangle(400, 1, 0), 1e-6)


@pytest.mark.parametrize("step", [1, 2])
def test_equal_squares_repeat_each_eigenvalue(step):
    """Along a diagonal: apart, or touching at points, through which nothing passes."""
    corners = np.array([(0, 0), (1, 0), (1, 1), (0, 0), (1, 1), (0, 1)], float)
    every = np.vstack([corners + step * k for k in range(7)])
    points, cells = np.unique(every, axis=0, return_inverse=True)
    found = lowest_eigenvalues(WORLD, Region.of(Mesh(points, cells.reshape(-1, 3))), 9)
    assert found.parts == 7
    check(found.dirichlet, np.repeat(of_rectangle(1, 1, 1), 7), 1e-6)
    check(found.neumann, np.repeat(of_rectangle(1, 1, 0), 7), 1e-6)


def test_annulus_from_a_geo_file(tmp_path):
    from scipy.optimize import brentq
    from scipy.special import j0, y0

    file = tmp_path / "annulus.geo"
    file.write_text(
        'SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 2}; Disk(2) = {0, 0, 0, 1};\n'
        "BooleanDifference{Surface{1}; Delete;}{Surface{2}; Delete;}\n"
    )
    root = brentq(lambda k: j0(k) * y0(2 * k) - j0(2 * k) * y0(k), 2, 4, xtol=1e-14)
    found = lowest_eigenvalues(WORLD, region(file=file, mesh_size=0.2), 1)
    check(found.dirichlet, [root**2], 1e-7)


def test_the_estimate_covers_a_coarse_ellipse(tmp_path):
    """The first mode is ce₀ Mc₀, so λ₁ = 4q/c² where Mc₀ vanishes on the rim."""
    from scipy.optimize import brentq
    from scipy.special import mathieu_modcem1

    file = tmp_path / "ellipse.geo"
    file.write_text('SetFactory("OpenCASCADE"); Disk(1) = {0, 0, 0, 2, 1};\n')
    q = brentq(lambda q: mathieu_modcem1(0, q, np.arctanh(0.5))[0], 2, 3, xtol=1e-14)
    found = lowest_eigenvalues(WORLD, region(file=file, mesh_size=0.4), 1)
    check(found.dirichlet, [4 * q / 3], 1e-4)


def test_the_estimate_covers_a_redrawn_shore():
    """A polygon of 2,000 sides is a disk to 2e-6, and the mesh keeps few of them."""
    found = lowest_eigenvalues(WORLD, region(polygon=regular(2000), mesh_size=0.2), 3)
    check(found.dirichlet, of_disk(jn_zeros), 3e-3)
    check(found.neumann, [0, *of_disk(jnp_zeros)], 3e-3)


def test_the_estimate_covers_a_filled_hole(tmp_path):
    """A pond of radius 0.01 in the unit disk is lost in meshing, but raises λ₁ by a third."""
    import shapely
    from scipy.optimize import brentq
    from scipy.special import j0, y0

    file, centre = tmp_path / "pond.geojson", shapely.Point(0, 0)
    file.write_text(shapely.to_geojson(centre.buffer(1, 200) - centre.buffer(0.01, 50)))
    root = brentq(lambda k: j0(k) * y0(k / 100) - j0(k / 100) * y0(k), 2, 4)
    found = lowest_eigenvalues(WORLD, region(file=file, crs="none", mesh_size=0.15), 1).dirichlet
    assert 1 < root**2 - found.values[0] < found.errors[0] < 4


def test_halving_keeps_a_curved_mesh_whole():
    disk = finer = region(disk=1, mesh_size=0.5)
    random = np.random.default_rng(0)
    for _ in range(4):
        finer = finer.halved(random.random(len(finer.mesh.cells)) < 0.2)
    mesh = finer.mesh
    assert len(mesh.cells) > 10 * len(disk.mesh.cells) and mesh.cell_areas.min() > 0
    assert mesh.area == pytest.approx(1, abs=1e-13)
    radii = np.linalg.norm(finer.placed.points[mesh.boundary_vertices], axis=2)
    assert radii == pytest.approx(1, abs=1e-3)  # A hanging node would make an edge inside.


@pytest.mark.parametrize(
    ("keys", "values", "level"),
    [
        ({"rectangle": (7, 5), "mesh_size": 0.4}, of_rectangle(7, 5, 0), 400),
        ({"disk": 1, "mesh_size": 0.1}, np.append(0, of_disk(jnp_zeros)), 300),
        ({"interval": (0, 6)}, (PI * np.arange(5000) / 6) ** 2, 1e6),
        ({"rectangle": (1, 1), "mesh_size": 0.2}, of_rectangle(1, 1, 0), 1e-20),
    ],
)
def test_count_is_exact(keys, values, level):
    exact = int(np.sum(values < level))
    assert count_below(WORLD, region(**keys), level) == Count(exact, exact, exact)


def test_count_at_an_eigenvalue_gives_a_range():
    """On this square the eigenvalues are m² + n²: nine lie below 9, and two on it."""
    assert count_below(WORLD, region(rectangle=(PI, PI), mesh_size=0.3), 9) == Count(9, 9, 11)


@pytest.mark.parametrize("level", [3e6, 1e300])
def test_a_count_out_of_reach_is_not_guessed(level):
    assert count_below(WORLD, region(rectangle=(1, 1), mesh_size=0.2), level) is None


@pytest.mark.slow
def test_count_of_sixteen_thousand():
    exact = int(np.sum(of_rectangle(20, 10, 0) < 999))
    assert count_below(WORLD, region(rectangle=(20, 10)), 999) == Count(exact, exact, exact)


@pytest.mark.slow
def test_estimates_cover_the_change_to_a_finer_shore(landscapes):
    file = landscapes / "outlines" / "craters_of_the_moon.geojson"
    coarse, fine = (lowest_eigenvalues(WORLD, region(file=file, mesh_size=h), 10) for h in (2, 0.7))
    for rough, better in ((coarse.dirichlet, fine.dirichlet), (coarse.neumann, fine.neumann)):
        assert (np.abs(rough.values - better.values) <= rough.errors - better.errors).all()
