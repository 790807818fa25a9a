from dataclasses import replace

import numpy as np
import pytest

from fem_territory.domain.mesh import Nodes
from fem_territory.habitat.seasons import rates_at
from fem_territory.habitat.survey import Survey
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Scenario


def test_rates_have_one_row_unless_they_vary(habitat, box):
    mesh = box()
    found = habitat(
        mesh,
        {"growth": "1 + x*y", "capacity": "inf"},
        degree=2,
        mortality=[2, lambda x, y: x],
        predation="y",
        diffusion="1 + x^2",
        rivalry=[[9, 1], [2, 9]],
    )
    nodes = Nodes(mesh, 2)
    x, y = nodes.points.T
    assert found.names == ("pack_0", "pack_1")
    assert found.rates.capacity.tolist() == [[np.inf]]
    assert found.rates.arrays["aggression"].tolist() == [[35]] and found.rates.packs == 2
    assert found.rates.rivalry.tolist() == [[0, 1], [2, 0]]
    np.testing.assert_array_equal(found.rates.arrays["growth"], (1 + x * y)[:, None])
    np.testing.assert_array_equal(found.rates.arrays["mortality"].T, [2 + 0 * x, x])
    np.testing.assert_array_equal(found.rates.arrays["predation"].T, [y])
    assert found.diffusion[0] == 1 and found.diffusion[1] is found.diffusion[2]
    np.testing.assert_array_equal(found.diffusion[1], 1 + x[nodes.cells] ** 2)


@pytest.mark.parametrize("mortality", ["1 + x + t", ["1 + x + t"] * 30])
def test_a_rate_that_all_packs_share_has_one_column(box, habitat, mortality):
    nodes = Nodes(box())
    found = habitat(nodes.mesh, {}, count=30, mortality=mortality, crowding=list(range(30)))
    later = rates_at(found.rates, found.seasons, nodes.points, 2.0)
    assert max(one.size for one in later.coefficients) == len(nodes)
    some = later.at_places([3, 5]).of_packs([7, 2, 9])
    (growth,) = some.evaluate("pack_growth", u=0.0, w=1.0)
    np.testing.assert_allclose(growth, -(3 + nodes.points[[3, 5], :1]) - [7, 2, 9])


def test_a_change_to_one_key_leaves_the_other_arrays_alone(box):
    calls = []

    def slope(x, y):
        calls.append(1)
        return x

    survey = Survey(Nodes(box()))
    scenario = Scenario(
        domain={"disk": 1},
        prey={"capacity": {"subregions": {}, "default": 5}},
        packs={"mortality": [slope, 1], "diffusion": "1 + y"},
    )
    before = survey.habitat(scenario)
    after = survey.habitat(scenario.replace({"packs.mortality.1": 9, "domain.scale": 2}))
    assert len(calls) == 1
    assert after.rates.capacity is before.rates.capacity
    assert after.diffusion[1] is before.diffusion[1]
    assert after.leak is before.leak
    assert (before.rates.arrays["mortality"][0, 1], after.rates.arrays["mortality"][0, 1]) == (1, 9)
    assert not before.notes and after.notes[0].startswith("pack_1 will starve")
    changed = survey.habitat(scenario.replace({"prey.capacity.default": 7}))
    np.testing.assert_allclose(changed.rates.capacity, 7)


def test_starving_needs_too_little_prey_everywhere(habitat, box):
    found = habitat(box(), {"capacity": "x"}, mortality=[9.9, 10, 2], handling_time=[0, 0, 0.5])
    assert [note.split()[0] for note in found.notes] == ["pack_1", "pack_2"]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("9.7 - x", r"negative \(-0.3\) at x = 10, y = 0"),
        ("1e31 + x", "keep it finite"),
        ("1/x", "is inf at x = 0"),
        ("log(x - 1)", "not a number at x = 0"),
        (lambda x: x, r"raised TypeError.*f\(x, y\)"),
        (lambda x, y: 1 / 0, "raised ZeroDivisionError"),
        (lambda x, y: np.c_[x, y], "returned"),
        (lambda x, y: [1, 2], "returned"),
        (lambda x, y: None, "returned None"),
        (lambda x, y: x + 1j, "returned"),
        (lambda x, y: np.ma.masked_less(x, 1), "not a number"),
        ({"subregions": {"forest": 1}}, "no subregion 'forest'"),
    ],
)
def test_a_bad_rate_names_its_key_and_place(habitat, box, source, message):
    with pytest.raises(InputError, match=rf"^packs.mortality.1: .*{message}"):
        habitat(box(), mortality=[1, source])


def test_subregions_keep_their_integral_and_their_zeros(habitat, box):
    mesh = box()
    x = mesh.points[mesh.cells, 0].mean(axis=1)
    parts = {"lake": np.flatnonzero(x < 2), "west": np.flatnonzero(x < 5)}
    mesh = replace(mesh, subregions=parts)
    source = {"subregions": {"lake": 0, "west": 3}, "default": 1}
    found = habitat(mesh, {"capacity": source, "diffusion": source}, degree=2)
    nodes, capacity = Nodes(mesh, 2), found.rates.capacity[:, 0]
    assert nodes.weights @ capacity == pytest.approx(3 * 30 + 50)
    np.testing.assert_array_equal(capacity == 0, nodes.points[:, 0] <= 1.5)
    np.testing.assert_array_equal(found.diffusion[0].T, [np.select([x < 2, x < 5], [0, 3], 1)] * 6)
    with pytest.raises(InputError, match="50% of the region is in none"):
        habitat(mesh, {"growth": {"subregions": {"west": 1}}})


def test_edges_by_name(habitat, box):
    mesh = box()
    x, y = mesh.points[mesh.boundary_vertices].mean(axis=1).T
    parts = {"gate": np.flatnonzero((x == 0) & (y < 1)), "west": np.flatnonzero(x == 0)}
    mesh = replace(mesh, edges=parts)
    edge = {"gate": "absorbing", "west": 2, "default": 0.5}
    leak = habitat(mesh, {"edge": {"west": 3}}, edge=edge).leak
    np.testing.assert_array_equal(leak[:, 0], 3 * (x == 0))
    np.testing.assert_array_equal(leak[:, 1], np.select([x > 0, y > 1], [0.5, 2], np.inf))
    assert (habitat(mesh, edge="Absorbing").leak == [0, np.inf]).all()
    with pytest.raises(InputError, match=r"packs.edge: .*did you mean 'west'"):
        habitat(mesh, edge={"West": 1})
