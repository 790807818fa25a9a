"""Cutting a territory across its long axis."""

import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from fem_territory import Domain
from fem_territory.domain.build import build_mesh
from fem_territory.domain.halves import Halves
from fem_territory.domain.mesh import Nodes

HORSESHOE = [(0, 0), (5, 0), (5, 12), (3, 12), (3, 2), (2, 2), (2, 12), (0, 12)]


def cut(seed=0, density=lambda x: 1 + 0 * x[:, 0], **region):
    nodes = Nodes(build_mesh(Domain(**{"mesh_size": 0.4, **region})), region.get("degree", 1))
    halves, w = Halves(nodes), density(nodes.points)
    share = halves.share(np.arange(len(nodes)), w, np.random.default_rng(seed))
    assert nodes.weights @ (share * w) == pytest.approx(nodes.weights @ w / 2, rel=0.01)
    pieces = [
        connected_components(halves._links[side][:, side])[0] for side in (share > 0.5, share < 0.5)
    ]
    return nodes.points, share, pieces


@pytest.mark.parametrize(
    "region", [{"rectangle": (3, 10)}, {"interval": (0, 10)}, {"rectangle": (3, 10), "degree": 2}]
)
def test_a_strip_is_cut_across_its_middle(region):
    points, share, _ = cut(**region)
    low, high = share[points[:, -1] < 4.4], share[points[:, -1] > 5.6]
    assert {*low, *high} == {0, 1} and np.ptp(low) == np.ptp(high) == 0


def test_the_axis_is_that_of_the_density_and_not_of_the_region():
    def slanted(x):
        return np.exp(-((x[:, 0] + x[:, 1]) ** 2) / 8 - (x[:, 0] - x[:, 1]) ** 2)

    points, share, _ = cut(density=slanted, disk=5)
    along, core = points.sum(axis=1), slanted(points) > 1e-3
    assert abs(np.corrcoef(np.sign(along[core]), share[core])[0, 1]) > 0.97


@pytest.mark.parametrize("seed", range(4))
def test_a_horseshoe_is_cut_at_its_bend_where_a_straight_cut_would_make_three(seed):
    points, share, pieces = cut(seed, polygon=HORSESHOE)
    assert pieces == [1, 1]
    assert np.ptp(share[(points[:, 0] < 2.1) & (points[:, 1] > 2)]) == 0


def test_a_ring_falls_into_two_arcs_where_the_seed_says():
    ring = {
        "disk": 5,
        "holes": [[(3 * np.cos(a), 3 * np.sin(a)) for a in np.arange(40) * np.pi / 20]],
    }
    (_, one, pieces), (_, same, _), (_, other, _) = (cut(seed, **ring) for seed in (0, 0, 1))
    assert pieces == [1, 1] and (one == same).all() and np.abs(one - other).mean() > 0.1
