import json

import numpy as np
import pytest
import shapely
from analysis.synthetic import bumps, interval, square, state_of, territories_of

from fem_territory.analysis.partition import inner_point
from fem_territory.files.folder import plain

CENTRES = np.array([(0.3, 0.1), (3.1, 0.9), (-0.4, 3.3), (-3.2, -0.6), (0.9, -3.4)])
BOX = shapely.box(-5, -5, 5, 5)


def voronoi(centres, region=BOX):
    cells = shapely.voronoi_polygons(shapely.multipoints(centres), extend_to=region, ordered=True)
    return shapely.intersection(shapely.get_parts(cells), region)


def areas(found):
    return np.array([pack.territory_area for pack in found.packs])


@pytest.mark.parametrize("degree", [1, 2])
def test_voronoi_cells(degree):
    found = territories_of(state_of(square(), bumps(CENTRES), degree=degree))
    for pack, cell in zip(found.packs, voronoi(CENTRES), strict=True):
        assert pack.polygon.is_valid
        assert pack.territory_area == pytest.approx(cell.area, rel=2e-3)
        # A junction stays within its cell, which can blunt a corner by a small part of a side.
        assert pack.perimeter == pytest.approx(cell.length, abs=0.25 / degree / 2)
        assert pack.centroid == pytest.approx(cell.centroid.coords[0], abs=5e-3)
    assert areas(found).sum() == pytest.approx(100, rel=1e-12)
    neighbours = [pack.neighbours for pack in found.packs]
    assert neighbours == [(1, 2, 3, 4), (0, 2, 4), (0, 1, 3), (0, 2, 4), (0, 1, 3)]
    assert [pack.touches_edge for pack in found.packs] == [False, True, True, True, True]


def test_borders_converge_at_second_order():
    disk = shapely.Point(0, 0).buffer(3, quad_segs=512)
    errors = []
    for cells in (40, 160):
        state = state_of(square(cells), [lambda x, y: 9.0, lambda x, y: x * x + y * y])
        errors.append(territories_of(state).packs[0].polygon.symmetric_difference(disk).area)
    assert np.log(errors[0] / errors[1]) / np.log(4) == pytest.approx(2, abs=0.1)


@pytest.mark.parametrize("degree", [1, 2])
def test_junction_angles_belong_to_their_packs(degree):
    """A Voronoi cell's angle is the supplement of the Delaunay triangle's at its centre."""
    found = territories_of(state_of(square(), bumps(CENTRES), degree=degree))
    assert [j.packs for j in found.junctions] == [(0, 1, 2), (0, 1, 4), (0, 2, 3), (0, 3, 4)]
    for junction in found.junctions:
        corners = CENTRES[list(junction.packs)] @ [1, 1j]
        turns = (np.roll(corners, 1) - corners) / (np.roll(corners, 2) - corners)
        assert junction.angles == pytest.approx(180 - np.abs(np.angle(turns, deg=True)), abs=1)


def test_angles_are_between_tangents_where_borders_curve():
    """The borders are x = 0 for y < 0, and the parabola y = x²/6: 180°, 90° and 90°."""
    packs = [
        lambda x, y: 99 + 9 * (y - x * x / 6) + abs(x),
        lambda x, y: 99 + x,
        lambda x, y: 99 - x,
    ]
    errors = []
    for cells in (40, 160):
        (junction,) = territories_of(state_of(square(cells), packs)).junctions
        errors.append(np.abs(np.subtract(junction.angles, (180, 90, 90))).max())
    assert errors[1] < min(1.5, errors[0] / 4)


@pytest.mark.parametrize("jitter", [0, 0.3])
def test_four_packs_at_a_point_make_no_diagonal_neighbours_or_triple_junction(jitter):
    """Without jitter, every border runs exactly through nodes."""
    packs = bumps([(2, 2), (-2, 2), (-2, -2), (2, -2)])
    found = territories_of(state_of(square(jitter=jitter), packs))
    assert areas(found) == pytest.approx(25, rel=2e-3)
    assert [pack.perimeter for pack in found.packs] == pytest.approx([20] * 4, rel=0.015)
    assert [pack.neighbours for pack in found.packs] == [(1, 3), (0, 2), (1, 3), (0, 2)]
    assert found.junctions == ()


def test_holes_parts_and_large_coordinates():
    def keep(x, y):
        return (np.maximum(np.abs(x + 2), np.abs(y)) > 1) & (np.abs(x - 3.5) > 0.5)

    shift = np.array([4e6, 7e6])
    mesh = square(jitter=0, keep=keep, shift=shift)
    packs = [lambda x, y: 5.0, lambda x, y: 5 + (x - shift[0]) - 0.6]
    left, right = territories_of(state_of(mesh, packs)).packs
    assert (left.territory_area, right.territory_area) == pytest.approx((52, 34))
    assert (left.perimeter, right.perimeter) == pytest.approx((31.2 + 8, 24.8 + 22))
    assert len(left.polygon.interiors) == 1
    assert len(right.polygon.geoms) == 2
    assert left.polygon.contains(shapely.Point(inner_point(left.polygon)))


def test_a_territory_within_a_hole_in_its_own_ring():
    packs = [lambda x, y: 200 - np.prod([np.hypot(x, y) - r for r in (1, 3, 4)], axis=0)]
    rings, rest = territories_of(state_of(square(80), [*packs, lambda x, y: 200.0])).packs
    assert rings.territory_area == pytest.approx(np.pi * (1 + 16 - 9), rel=5e-3)
    assert rings.territory_area + rest.territory_area == pytest.approx(100)


def test_territories_reach_an_absorbing_edge():
    def hill(x, y):
        return (25 - x * x) * (25 - y * y)

    packs = [lambda x, y: hill(x, y) * (6 - x), lambda x, y: hill(x, y) * (6 + x)]
    found = territories_of(state_of(square(), packs))
    assert areas(found) == pytest.approx(50, rel=3e-3)
    assert all(pack.touches_edge for pack in found.packs)


def test_an_empty_island_belongs_to_nobody():
    mesh = square(jitter=0, keep=lambda x, y: np.abs(x - 3.5) > 0.5)
    (pack,) = territories_of(state_of(mesh, [lambda x, y: 1.0 * (x < 3.5)])).packs
    assert (pack.territory_area, pack.perimeter, pack.neighbours) == (80, 36, ())


@pytest.mark.parametrize("mesh", [square(10), interval(10)], ids=["2D", "1D"])
@pytest.mark.parametrize("density", [1.0, 0.0], ids=["uniform", "extinct"])
def test_no_territories_to_speak_of(mesh, density):
    found = territories_of(state_of(mesh, [lambda *x: density] * 3))
    assert not areas(found).any()
    assert [pack.alive for pack in found.packs] == [density > 0] * 3
    assert found.borders == found.junctions == ()
    json.dumps(plain(found.summary()), allow_nan=False)


def test_a_dead_pack_holds_no_ground_even_where_it_is_densest():
    packs = [*bumps([(-3, 0)], spread=0.5), lambda x, y: 1e-10]
    alive, dead = territories_of(state_of(square(), packs)).summary()["packs"]
    assert alive["territory_area"] == pytest.approx(100)
    assert (dead["alive"], dead["territory_area"], dead["centroid"]) == (False, 0, None)


def test_ninety_packs():
    centres = np.random.default_rng(1).uniform(-5, 5, (90, 2))
    found = territories_of(state_of(square(120), bumps(centres, spread=1)))
    assert areas(found) == pytest.approx(shapely.area(voronoi(centres)), abs=0.01)
    assert areas(found).sum() == pytest.approx(100, rel=1e-12)
    assert all(sum(junction.angles) == pytest.approx(360) for junction in found.junctions)


@pytest.mark.parametrize("seed", range(5))
def test_any_labels_at_all_give_valid_polygons_that_tile_the_region(seed):
    """Small whole numbers make ties of every kind, and every cell a border cell."""
    random = np.random.default_rng(seed)
    packs = [lambda x, y: random.integers(0, 4, len(x)) + seed % 2 * random.random(len(x))] * 4
    found = territories_of(state_of(square(10, shift=(1e6, -1e6)), packs))
    polygons = [pack.polygon for pack in found.packs]
    assert shapely.is_valid(polygons).all()
    assert shapely.union_all(polygons).area == pytest.approx(areas(found).sum())
    assert areas(found).sum() == pytest.approx(100, rel=1e-6 if seed % 2 else 0.25)


@pytest.mark.parametrize("degree", [1, 2])
def test_home_ranges_and_overlap_of_gaussians(degree):
    found = territories_of(state_of(square(80), bumps([(-1, 0), (1, 0)], 0.8), degree=degree))
    pack = found.packs[0]
    assert pack.home_range_50 == pytest.approx(-2 * np.pi * 0.64 * np.log(0.5), rel=5e-3)
    assert pack.home_range_95 == pytest.approx(-2 * np.pi * 0.64 * np.log(0.05), rel=5e-3)
    apart = np.exp(-1 / 0.64)
    assert found.overlap == pytest.approx(np.pi * 0.64 * np.array([[1, apart], [apart, 1]]), 5e-3)


@pytest.mark.parametrize(("mesh", "width"), [(square(41), 10), (interval(41), 1)], ids=["2D", "1D"])
def test_buffer_zone_between_two_ramps(mesh, width):
    """Each mean is 2.5, so the zone is |x| < 1.25; x² averages 25/48 there, 175/16 beyond."""
    packs = [lambda x, *y: (-x).clip(0), lambda x, *y: x.clip(0)]
    zones = territories_of(state_of(mesh, packs, lambda x, *y: 12 - x * x / 3)).buffer_zones
    assert zones.area == pytest.approx(2.5 * width, rel=5e-3)
    assert zones.share == pytest.approx(0.25, rel=5e-3)
    assert zones.prey_enrichment == pytest.approx((12 - 25 / 144) / (12 - 175 / 48), rel=2e-3)


def test_poor_ground_away_from_borders_is_no_buffer_zone():
    packs = [lambda x: np.sin(-x * np.pi / 5).clip(0), lambda x: np.sin(x * np.pi / 5).clip(0)]
    zones = territories_of(state_of(interval(), packs)).buffer_zones
    assert zones.area == pytest.approx(2 * np.arcsin(1 / np.pi) * 5 / np.pi, rel=0.02)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("mesh", [square(), interval()], ids=["2D", "1D"])
def test_pressure_ratio(mesh, degree):
    def across(x, y=0):
        return (x + y / 2) / np.hypot(1, 0.5 * (mesh.dimension - 1)) - 0.13

    packs = [lambda *x: 3 * (-across(*x)).clip(0), lambda *x: 2 * across(*x).clip(0)]
    state = state_of(mesh, packs, degree=degree)
    found = territories_of(
        state,
        diffusion=[np.full(state.nodes.cells.shape, 0.5), 7.0],
        rivalry=np.array([[0, 11.0], [13.0, 0]]),
        aggression=np.array([[2.0, 5.0]]),
    )
    (border,) = found.borders
    assert border.slopes == pytest.approx((3, 2), rel=0.03)
    assert border.pressure_ratio == pytest.approx((5 * 13 * 0.5 * 3) / (2 * 11 * 7 * 2), rel=0.03)


@pytest.mark.parametrize("degree", [1, 2])
def test_lengths_on_an_interval(degree):
    packs = [lambda x: 6 - x, lambda x: 7.234, lambda x: 5 + x]
    summary = territories_of(state_of(interval(), packs, degree=degree)).summary()
    rows = summary["packs"]
    assert [row["territory_length"] for row in rows] == pytest.approx([3.766, 3.468, 2.766])
    assert [row["centroid"][0] for row in rows] == pytest.approx([-3.117, 0.5, 3.617])
    assert [row["neighbours"] for row in rows] == [[1], [0, 2], [1]]
    assert [row["touches_edge"] for row in rows] == [True, False, True]
    assert [row["positions"][0] for row in summary["borders"]] == pytest.approx([-1.234, 2.234])
