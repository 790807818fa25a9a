"""A sparse state measures as the same densities do in full."""

from dataclasses import replace

import numpy as np
import pytest
from analysis.synthetic import bumps, interval, square, state_of, territories_of
from scipy.sparse import csc_array

from fem_territory import Scenario
from fem_territory.analysis import territories
from fem_territory.analysis.bounds import Bounds
from fem_territory.analysis.resolution import resolution_notes
from fem_territory.domain.mesh import Nodes
from fem_territory.domain.state import State
from fem_territory.files.folder import plain
from fem_territory.habitat.survey import Survey


def leaves(value):
    if isinstance(value, dict | list):
        items = value.values() if isinstance(value, dict) else value
        return [leaf for item in items for leaf in leaves(item)]
    return [] if isinstance(value, str) else [np.nan if value is None else float(value)]


def both_forms(dimension, degree):
    """With empty ground, a pack with no entry, twins that tie, and values a little below 0."""
    centres = np.random.default_rng(1).uniform(-4.5, 3, (12, 2))
    if dimension == 2:
        mesh, packs = square(20), bumps(centres, 0.7)
    else:
        mesh, packs = interval(100), [lambda x, a=a: np.exp(-9 * (x - a) ** 2) for a, _ in centres]
    dense = state_of(mesh, [*packs, packs[3], lambda *x: 0.0], degree=degree, time=1.0)
    faint = dense.packs < 1e-3
    dense.packs[faint] *= -1.0 * (dense.packs[faint] > 1e-4)
    return dense, State(dense.nodes, csc_array(dense.densities), dense.names, 1.0)


def habitat_of(nodes, **packs):
    return Survey(nodes).habitat(Scenario(domain={"interval": [-5, 5]}, packs=packs))


@pytest.mark.parametrize(("dimension", "degree"), [(1, 1), (1, 2), (2, 1), (2, 2)])
def test_both_forms_have_the_same_territories(never_dense, dimension, degree):
    dense, sparse = both_forms(dimension, degree)
    rates = {
        "diffusion": list(np.linspace(1, 2, 14)),
        "rivalry": np.tri(14, k=-1) + np.tri(14, k=-1).T * 2,
    }
    expected, found = (plain(territories_of(one, **rates).summary()) for one in (dense, sparse))
    assert len(found["borders"]) > 4
    assert leaves(found) == pytest.approx(leaves(expected), rel=1e-11, abs=1e-14, nan_ok=True)
    products = (dense.packs.T * dense.nodes.weights) @ dense.packs
    assert np.allclose(found["overlap"], products, rtol=1e-12, atol=1e-15)
    i, j = (border := found["borders"][0])["packs"]
    assert border["overlap"] ** 2 == pytest.approx(
        products[i, j] ** 2 / products[i, i] / products[j, j]
    )
    assert np.array_equal(
        [sparse.lowest, sparse.highest], [dense.densities.min(0), dense.densities.max(0)]
    )


def test_entries_may_be_out_of_order_and_repeated():
    array = csc_array(([1.0, 2.0, 3.0, 4.0], [1, 2, 0, 2], [0, 1, 4, 4]), shape=(3, 3))
    state = State(Nodes(interval(2)), array, ("a", "b"))
    nodes, packs = np.indices((3, 2))
    assert state.at(nodes, packs).tolist() == [[3, 0], [0, 0], [6, 0]]
    assert state.pack(0).tolist() == state.pack(-2).tolist() == [3, 0, 6]


def test_both_forms_warn_alike_of_a_coarse_mesh(never_dense):
    dense, sparse = both_forms(1, 1)
    habitat = habitat_of(dense.nodes, count=14, aggression=1e5, diffusion="2 + x / 5")
    assert resolution_notes(sparse, habitat) == resolution_notes(dense, habitat) != []


def test_a_summary_of_very_many_packs_has_no_matrix(monkeypatch):
    monkeypatch.setattr(territories, "MOST_IN_MATRIX", 13)
    summary = territories_of(both_forms(1, 1)[1]).summary()
    assert summary["overlap"] is None
    assert all(0 < border["overlap"] <= 1 for border in summary["borders"][:2])


@pytest.mark.parametrize("aggression", [[1e-3, 50, 50, 50, 50], [50, 50, 50, 50, 1e-3]])
def test_like_packs_are_judged_as_if_each_were_tried(aggression):
    habitat = habitat_of(Nodes(interval(10)), count=5, aggression=aggression)
    each = replace(habitat, rates=replace(habitat.rates, rivalry=1 - np.eye(5)))
    found, expected = Bounds.of(habitat, 1), Bounds.of(each, 1)
    assert found.strong_rivals == [value == 50 for value in aggression]
    assert found.notes(habitat.names) == expected.notes(habitat.names)
