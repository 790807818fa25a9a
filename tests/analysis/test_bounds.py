"""Minimal areas, the most packs, and the eigenvalues of enclosed territories."""

import numpy as np
import pytest
import shapely
from cases import honeycomb

from fem_territory import Domain, Packs, Prey, Scenario, evolve
from fem_territory.analysis.bounds import Bounds
from fem_territory.analysis.enclosed import dirichlet_eigenvalue
from fem_territory.domain.build import build_mesh
from fem_territory.domain.mesh import Nodes
from fem_territory.habitat.survey import Survey

PI, CHI = np.pi, 18.168414536


def bounds(capacity, dimension=2, **packs):
    domain = Domain(interval=(0, 1))
    scenario = Scenario(domain=domain, prey=Prey(capacity=capacity), packs=Packs(**packs))
    return Bounds.of(Survey(Nodes(build_mesh(domain))).habitat(scenario), dimension)


def test_type_one_type_two_and_starving():
    found = bounds(10, diffusion=[2, 1, 1], handling_time=[0, 0.2, 0], mortality=[1, 1, 10])
    assert found.minimal_areas == pytest.approx([2 * CHI / 9, CHI / (10 / 3 - 1), np.inf])
    assert found.max_packs_by_area(8) == pytest.approx(8 * 4.5 / (4 * PI))
    assert found.uniform


def test_limits():
    endless = bounds(np.inf, handling_time=[0, 0.2])
    assert endless.minimal_areas == pytest.approx([0, CHI / 4])
    assert endless.max_packs_by_area(1) == bounds(10, diffusion=0).level == np.inf
    assert bounds(1).max_packs_by_area(1) == bounds(0, diffusion=0).level == 0


def test_interval():
    found = bounds(10, dimension=1, mortality=[1, 20])
    assert found.minimal_areas == pytest.approx([PI / 3, np.inf])
    assert found.max_packs_by_area(PI) == pytest.approx(3)


def test_the_best_of_each_rate_bounds_a_varying_habitat():
    """The prey of the rich end may spread to the safe end."""
    found = bounds("5 + 5 * x", mortality="1 + 3 * x", diffusion="3 - x")
    assert not found.uniform
    assert found.level == pytest.approx((10 - 1) / 2)


@pytest.mark.parametrize(
    ("sides", "product"), [(3, 4 * PI**2 / 3**0.5), (4, 2 * PI**2), (6, 18.59012), (2000, CHI)]
)
@pytest.mark.parametrize("tilt", [0, 0.4])
def test_regular_territories(sides, product, tilt):
    turns = tilt + 2 * PI * np.arange(sides) / sides
    shape = shapely.Polygon(np.column_stack([np.cos(turns), np.sin(turns)]) + 5e6)
    assert shape.area * dirichlet_eigenvalue(shape) == pytest.approx(product, rel=5e-5)


def test_awkward_territories():
    corner = shapely.box(-1, -1, 1, 1) - shapely.box(0, 0, 1, 1)
    assert dirichlet_eigenvalue(corner) == pytest.approx(9.6397238, rel=2e-3)
    ring = shapely.Point(0, 0).buffer(2, 200) - shapely.Point(0, 0).buffer(1, 200)
    assert dirichlet_eigenvalue(ring) == pytest.approx(3.1230309**2, rel=2e-4)
    # The smaller part has the lower eigenvalue.
    parts = shapely.box(0, 0, 10, 1) | shapely.box(0, 5, 2, 7)
    assert dirichlet_eigenvalue(parts) == pytest.approx(PI**2 / 2, rel=5e-5)
    assert dirichlet_eigenvalue(shapely.box(0, 0, 1, 1e-7)) is None


def test_the_middle_of_the_honeycomb():
    summary = evolve(honeycomb(0.25, time__end=100), quiet=True).summary
    middle, *_ = enclosed = [pack for pack in summary["packs"] if pack["faber_krahn_ratio"]]
    assert enclosed == [summary["packs"][4]]
    assert middle["faber_krahn_ratio"] * CHI == pytest.approx(18.59012, rel=2e-3)
    assert middle["dirichlet_eigenvalue"] == pytest.approx(18.59012 / (18 * 3**0.5), rel=0.01)
    assert middle["area_over_minimal"] == pytest.approx(18 * 3**0.5 * 999 / CHI, rel=0.01)
    corner = summary["packs"][0]
    assert corner["minimal_area"] == pytest.approx(CHI / 999)
    assert corner["dirichlet_eigenvalue"] is corner["area_over_minimal"] is None
    assert summary["bounds"] == {"max_packs_by_area": pytest.approx(72 * 3**0.5 * 999 / (4 * PI))}
