"""Minimal areas, the most packs, and the eigenvalues of enclosed territories."""

import numpy as np
import pytest
import shapely
from cases import honeycomb

from fem_territory import Domain, Packs, Prey, Scenario, evolve, laplace_spectrum, steady_state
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
    assert summary["bounds"] == {
        "max_packs_by_area": pytest.approx(72 * 3**0.5 * 999 / (4 * PI)),
        "strong_rivals": True,
    }


@pytest.mark.parametrize(
    ("packs", "strong"),
    [
        ({}, [True] * 3),
        ({"aggression": 2, "handling_time": 0.1}, [True] * 3),
        ({"crowding": 1, "predation": [1, 1.2, 0.8], "mortality": "1 + x"}, [True] * 3),
        ({"mortality": "1 + 12 * x"}, [True] * 3),
        ({"aggression": 0}, [False] * 3),
        ({"aggression": 0.01}, [False] * 3),
        ({"aggression": 35, "crowding": 40}, [False] * 3),
        ({"aggression": "where(x < 0.9, 35, 0)"}, [False] * 3),
        ({"aggression": [35, 35, 0.1]}, [True, True, False]),
        ({"rivalry": [[0, 1, 1], [0, 0, 1], [1, 1, 0]]}, [True, False, True]),
        ({"predation": [1, 1, 100]}, [True, True, False]),
        # One that starves is nobody's rival.
        ({"aggression": [35, 35, 0], "mortality": [1, 1, 20]}, [True] * 3),
    ],
)
def test_which_rivals_are_strong(packs, strong):
    found = bounds(10, count=3, **packs)
    assert found.strong_rivals == strong
    assert len(found.notes(("a", "b", "c"))) == (not all(strong))


@pytest.mark.parametrize("capacity", [10, np.inf])
def test_strong_rivals_turn_on_the_decline_of_an_intruder(capacity):
    """Alone, w = (1 − 1/K)/(1 + a/K), and an intruder declines at (β − a) w, against l = 1."""
    least = 2 + (1 + 2 / capacity) / (1 - 1 / capacity)
    for share, strong in ((0.999, False), (1.001, True)):
        assert bounds(capacity, crowding=2, aggression=share * least).strong_rivals == [strong]


def test_weak_rivals_outnumber_the_bound_and_every_summary_says_so():
    scenario = Scenario(
        domain=Domain(interval=(0, 1), mesh_size=0.05),
        prey=Prey(capacity=10),
        packs=Packs(count=5, crowding=1, aggression=0.2),
    )
    steady, spectrum = (
        task(scenario, quiet=True).summary for task in (steady_state, laplace_spectrum)
    )
    assert [pack["total"] for pack in steady["packs"]] == pytest.approx([9 / 51.8] * 5)
    assert steady["stability"] == "stable"
    assert spectrum["bounds"]["max_packs_by_count"] == 1
    for summary in (steady, spectrum):
        assert not any(part["strong_rivals"] for part in (summary["bounds"], *summary["packs"]))
        assert sum("only for strong rivals" in note for note in summary["notes"]) == 1


def test_the_estimate_by_area_is_no_bound_on_a_small_region():
    """Two packs of a strip 0.2 wide have 0.86 by area, and six Neumann eigenvalues below 9."""
    scenario = Scenario(
        domain=Domain(rectangle=(6, 0.2), mesh_size=0.2),
        prey=Prey(capacity=10),
        packs=Packs(centres=[(1.5, 0.1), (4.5, 0.1)]),
    )
    steady, spectrum = (
        task(scenario, quiet=True).summary for task in (steady_state, laplace_spectrum)
    )
    assert steady["living_packs"] == 2
    assert any("though max_packs_by_area is 0.859" in note for note in steady["notes"])
    assert any("the count of eigenvalues, 6" in note for note in spectrum["notes"])
