import json

import numpy as np
import pyogrio
import pyproj
import pytest
import shapely
from scipy.spatial.distance import pdist

from fem_territory.habitat.places import distance_outside, inside
from fem_territory.runtime.errors import InputError

LONLAT = [[179.95, 71.0], [-179.9, 71.05]]


def two_parts_and_a_lake(x, y):
    return (abs(x - 7.5) > 0.5) & ((abs(x - 3.5) > 2) | (abs(y - 5) > 3))


def test_packs_share_the_start_as_gaussians(start, box):
    mesh, centres = box(), np.array([[1, 2], [10, 10], [4, 0]])
    found = start(mesh, {"initial": "x"}, centres=centres, spread=2, initial=[1, 3, 0])
    g = np.exp(-((mesh.points[:, None] - centres) ** 2).sum(axis=2) / 8)
    np.testing.assert_allclose(found.densities[:, 1:], [1, 3, 0] * g / g.sum(axis=1)[:, None])
    np.testing.assert_array_equal(found.densities[:, 0], mesh.points[:, 0])
    assert found.notes == ("pack_2 starts with nothing, and so stays absent.",)


def test_extreme_spreads(start, line):
    x = line.points[:, 0]
    sharp = start(line, centres=[[1], [9]], spread=1e-30).densities
    np.testing.assert_array_equal(sharp[:, 1], (1 + np.sign(5 - x)) / 2)
    assert (start(line, count=4, spread=np.inf, initial=2).densities[:, 1:] == 0.5).all()


def test_without_places_initial_is_the_density(start, line):
    found = start(line, initial=[lambda x: x, 2])
    assert found.centres is None
    assert found.densities[4].tolist() == [2, 1, 2]


def test_a_count_is_spread_well_inside(start, box, line):
    mesh = box(keep=two_parts_and_a_lake)
    centres = start(mesh, count=9, seed=1).centres
    assert two_parts_and_a_lake(*centres.T).all() and (centres[:, 0] > 8).any()
    assert pdist(centres).min() > 0.6 * np.sqrt(mesh.area / 9)
    np.testing.assert_array_equal(start(mesh, count=9, seed=1).centres, centres)
    assert (start(mesh, count=9, seed=2).centres != centres).any()
    even = np.sort(start(line, count=4).centres[:, 0])
    np.testing.assert_allclose(even, [1.25, 3.75, 6.25, 8.75], atol=0.1)
    assert len(np.unique(start(line, count=200).centres)) == 200


def test_a_finer_mesh_keeps_the_centres_of_a_seed(start, box):
    coarse, fine = (box(cuts=cuts, keep=two_parts_and_a_lake) for cuts in (20, 60))
    np.testing.assert_allclose(*(start(mesh, count=9, seed=1).centres for mesh in (coarse, fine)))


def test_a_count_is_shared_between_distant_islets(start, box):
    mesh = box(keep=lambda x, y: (x == y) & (abs(x - 5) > 4.5))
    centres = start(mesh, count=4).centres
    assert inside(centres, mesh).all() and (centres[:, 0] > 5).sum() == 2


def test_inside_and_distance(box):
    mesh = box(keep=two_parts_and_a_lake)
    points = np.random.default_rng(0).uniform(-1, 11, (2000, 2))
    points[:500, 1] = np.random.default_rng(1).choice([1, 3, 5], 500)  # Level with vertices.
    truth = two_parts_and_a_lake(*points.T) & (abs(points - 5) < 5).all(axis=1)
    np.testing.assert_array_equal(inside(points, mesh), truth)
    some = np.array([[1, 1], [3, 5], [13, 14], [0, 0]])
    assert distance_outside(some, mesh) == pytest.approx([0, 1.5, 5, 0])


def test_centres_outside(start, box, line):
    assert start(box(), centres=[[0, 0], [10.01, 5]]).notes == ()
    assert "centre 0 is 1 outside" in start(box(), centres=[[11, 5]]).notes[0]
    with pytest.raises(InputError, match=r"packs.centres: centre 1 \(x = 30\) is 20 outside"):
        start(line, centres=[[1], [30]])
    with pytest.raises(InputError, match="give them as lonlat"):
        start(box(origin=(-113, 37)), centres=[[-113, 37]])
    with pytest.raises(InputError, match=r"packs.lonlat: .*not on a map"):
        start(box(), lonlat=[[-113, 37]])
    with pytest.raises(InputError, match=r"packs.lonlat: .*longitude"):
        start(box(origin=(-113, 37)), lonlat=[[37, -113]])


def test_degrees_that_would_pass_for_km_get_a_note(start, box):
    bavaria = box((-60, -60), (60, 60), origin=(11, 48.5))
    (note,) = start(bavaria, centres=[[10.8, 48.3], [11.2, 48.9]]).notes
    assert "give them as lonlat" in note
    assert start(bavaria, centres=[[10.8, 48.3], [-20, 5]]).notes == ()


@pytest.fixture
def island(box):
    return box((-10, -10), (10, 10), origin=(180, 71))


def test_lonlat_lands_at_the_geodesic_distance(start, island):
    azimuth, _, metres = pyproj.Geod(ellps="WGS84").inv([180] * 2, [71] * 2, *np.array(LONLAT).T)
    angle = np.radians(azimuth)
    expected = (metres / 1000 * np.array([np.sin(angle), np.cos(angle)])).T
    np.testing.assert_allclose(start(island, lonlat=LONLAT).centres, expected, atol=1e-3)


@pytest.mark.parametrize("name", ["dens.csv", "dens.geojson"])
def test_centres_and_names_from_a_file(start, habitat, island, tmp_path, name):
    features = [
        {
            "type": "Feature",
            "properties": {"Name": pack},
            "geometry": {"type": "Point", "coordinates": point},
        }
        for pack, point in zip(["West", "East"], LONLAT, strict=True)
    ]
    path = tmp_path / name
    path.write_text(
        "Dens\nLat;Lon;Name\n71;179,95;West\n71,05;-179,9;East\n"
        if name == "dens.csv"
        else json.dumps({"type": "FeatureCollection", "features": features})
    )
    expected = start(island, lonlat=LONLAT).densities
    np.testing.assert_allclose(start(island, centres=path).densities, expected, atol=1e-9)
    assert habitat(island, centres=path).names == ("West", "East")
    assert habitat(island, centres=path, names=["a", "b"]).names == ("a", "b")
    with pytest.raises(InputError, match=r"^packs.mortality: has 3 values for 2 packs"):
        habitat(island, centres=path, mortality=[1, 2, 3])


def test_centres_picked_from_a_projected_layer(start, island, tmp_path):
    path, to_polar = tmp_path / "dens.gpkg", pyproj.Proj("EPSG:3995")
    points = shapely.points([to_polar(*place) for place in [*LONLAT, [179.9, 70.95]]])
    points, years = [*points, None], np.array([2020, 2020, 1999, 2020])
    options = {"geometry_type": "Point", "crs": "EPSG:3995", "layer": "dens"}
    pyogrio.raw.write(path, shapely.to_wkb(points), [years], ["year"], **options)
    found = start(island, centres={"file": path, "layer": "dens", "where": "year = 2020"})
    np.testing.assert_allclose(found.centres, start(island, lonlat=LONLAT).centres, atol=1e-6)
    assert found.notes[0].startswith("Left out 1 of the features")


def test_plain_coordinates_need_a_crs_only_on_a_map(start, box, line, island, tmp_path):
    path = tmp_path / "dens.csv"
    path.write_text("id,x,y\nA,1,2\nA,3,4\n")
    found = start(box(), centres=path)
    assert found.centres.tolist() == [[1, 2], [3, 4]] and "repeat" in found.notes[0]
    assert start(line, centres=path).centres.tolist() == [[1], [3]]
    assert start(island, centres={"file": path, "crs": "none"}).centres.tolist() == [[1, 2], [3, 4]]
    with pytest.raises(InputError, match=r"^packs.centres.crs: .*does not state"):
        start(island, centres=path)
