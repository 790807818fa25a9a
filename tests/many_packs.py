"""Scenarios with enough packs for them to share slots."""

import numpy as np

from fem_territory import Scenario

COUNT = 24


def each(low, high):
    """A rate for each pack."""
    return np.random.default_rng(round(100 * high)).uniform(low, high, COUNT).round(3).tolist()


def in_a_row(changes=None):
    centres = 6 * np.arange(COUNT) + np.array(each(2.2, 3.8))
    domain = {"interval": [0, 6 * COUNT], "mesh_size": 0.25}
    scenario = Scenario(
        domain=domain, packs={"centres": centres[:, None].tolist()}, time={"end": 1}
    )
    return scenario.replace(changes or {})


def on_a_plane(changes=None):
    centres = [[6 * i + 1.5 + 3 * (j % 2), 5.2 * j + 2.6] for j in range(4) for i in range(6)]
    centres += np.column_stack([each(-0.5, 0.5), each(-0.5, 0.49)])
    domain = {"rectangle": [36, 20.8], "mesh_size": 0.5}
    scenario = Scenario(domain=domain, packs={"centres": centres.tolist()}, time={"end": 1})
    return scenario.replace(changes or {})
