"""The region that fixes make for themselves."""

import numpy as np
import pyproj
import pytest
import shapely

from fem_territory.domain.build import build_mesh
from fem_territory.habitat.fixes import read_fixes
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Domain, Packs, Ranges, Scenario
from fem_territory.tasks.job import Job

CLOUD = np.random.default_rng(0).normal(0, 1, (2, 100, 2)) + np.array([[[-2, 0]], [[2, 1]]])
RADIUS = np.sqrt(CLOUD.var(axis=1).sum(axis=1)).max()


@pytest.fixture
def job(tmp_path):
    def make(clouds, header="x,y", domain=None, **keys):
        rows = (f"a{k},{x},{y}" for k, own in enumerate(clouds) for x, y in own)
        (tmp_path / "a.csv").write_text("\n".join([f"id,{header}", *rows]))
        ranges = Ranges(relocations={"file": tmp_path / "a.csv", **keys})
        scenario = Scenario(ranges=ranges, **({"domain": domain} if domain else {}))
        return Job("mesh", scenario, out=None, quiet=True)

    return make


def meshed(job):
    mesh = build_mesh(job.scenario.domain)
    return mesh, read_fixes(job.scenario.ranges.relocations, mesh, "ranges.relocations")


def area_with(margin):
    """Steiner's formula."""
    hull = shapely.MultiPoint(np.vstack(CLOUD)).convex_hull
    return pytest.approx(hull.area + hull.length * margin + np.pi * margin**2, rel=0.03)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_the_margin_has_no_unit(job, unit):
    made = job(CLOUD * unit)
    domain = made.scenario.domain
    assert shapely.Polygon(domain.polygon).area / unit**2 == area_with(2 * RADIUS)
    assert domain.mesh_size <= unit * RADIUS / 8 and len(made.notes) == 1


@pytest.mark.parametrize("origin", [(180, -17), (-57, -19), (0, 89.99)])
def test_on_a_map(job, origin):
    plane = pyproj.Proj(proj="aeqd", lon_0=origin[0], lat_0=origin[1], units="km")
    groups = [np.column_stack(plane(*own.T, inverse=True)) for own in CLOUD]
    made = job(groups, "lon,lat", Domain(hull=3, mesh_size=1))
    mesh, fixes = meshed(made)
    assert mesh.area == area_with(3) and fixes.counts["used"] == 200
    assert "margin of 3 km" in made.notes[0]


def test_projected_fixes(job):
    utm = CLOUD * 1000 + [4e5, 42e5]
    assert "look like UTM metres" in job(utm).notes[1]
    assert "look like degrees" in job(CLOUD / 100 + [-57, -19]).notes[1]
    assert len(job(utm, crs="none").notes) == 1
    for domain, keys in (({}, {"crs": 32612}), ({"crs": 32612}, {})):
        mesh, fixes = meshed(job(utm, domain={"mesh_size": 1, **domain}, **keys))
        assert mesh.area == area_with(2 * RADIUS) and fixes.counts["used"] == 200


def test_wild_fixes_stay_outside(job):
    groups = [own / 111 + [30, 1] for own in CLOUD]
    groups[0] = np.vstack([groups[0], np.zeros((60, 2)), [[33, 1], [-150, -1], [30, 999]]])
    made = job(groups, "lon,lat", {"mesh_size": 1})
    mesh, fixes = meshed(made)
    assert mesh.area == area_with(2 * RADIUS) and "wild places" in made.notes[1]
    assert fixes.counts["used"] == 200 and fixes.counts["outside"] >= 61


def test_many_distant_fixes_are_pointed_at(job):
    made = job([np.vstack([CLOUD[0], CLOUD[1, :20] + 500])])
    assert "widen the hull" in made.notes[1]


def test_distant_groups_are_refined(job):
    groups = CLOUD + np.array([[[0, 0]], [[900, 0]]])
    domain = job([*groups, CLOUD[0] + [0, 900]]).scenario.domain
    assert len(domain.refine) == 3
    assert domain.refine[1].centre == pytest.approx(groups[1].mean(axis=0))
    assert all(spot.mesh_size <= 1.01 * RADIUS / 8 for spot in domain.refine)


def test_only_chosen_fixes_count(job):
    groups = [*CLOUD, CLOUD[0] + 50]
    for keys in ({"where": "id != 'a2'"}, {"groups": {"west": "a0", "east": "a1"}}):
        polygon = job(groups, **keys).scenario.domain.polygon
        assert shapely.Polygon(polygon).area == area_with(2 * RADIUS)


def test_scenarios_with_and_without_a_region(job, tmp_path):
    with pytest.raises(InputError, match="all fixes are at one place"):
        job([[(1, 1), (1, 1), (1, 1)]])
    scenario = Scenario(packs=Packs(relocations=tmp_path / "a.csv"))
    assert scenario.replace({"domain.mesh_size": 0.2}).domain.mesh_size == 0.2
    assert scenario.replace({"domain.disk": 3}).domain.disk == 3
    for make, words in [
        (Domain, "has no region"),
        (lambda: Scenario(packs=Packs()), "domain: is missing"),
        (lambda: Scenario(domain={"mesh_size": 1}), "domain: has no region"),
        (lambda: Scenario(domain={"hull": True}), "give relocations"),
        (lambda: Domain(hull=2, disk=1), "both disk and hull"),
        (lambda: Domain(hull=False), "must be true, or the margin"),
    ]:
        with pytest.raises(InputError, match=words):
            make()
