"""Barriers against reference values and conservation. On any number of ranks."""

import numpy as np
from beyond_the_paper import BASE

from fem_territory import Scenario, evolve

REFERENCE = [10.9642, 5.4210, 2.9403]
ROAD = {"prey": np.inf, "packs": 0.1}
STILL = {"model.prey_growth": "0", "model.response": "0", "model.pack_growth": "0"}
RING = [[2.1, 1.2], [4.3, 1.6], [3.9, 3.7], [1.7, 3.1], [2.1, 1.2]]


def on_an_interval(**changes):
    state = evolve(BASE.replace({"barriers": [{"at": 1, **ROAD}], **changes}), quiet=True).state
    if state is not None:
        np.testing.assert_allclose(state.totals, REFERENCE, rtol=1e-3)


def on_a_strip():
    domain = {"polygon": [[-3, 0], [3, 0], [3, 0.1], [-3, 0.1]], "mesh_size": 0.025}
    changes = {"domain": domain, "packs.centres": [[-1, 0.05], [1.5, 0.05]]}
    changes["barriers"] = [{"line": [[1, -1], [1, 1]], **ROAD}]
    if (state := evolve(BASE.replace(changes), quiet=True).state) is not None:
        np.testing.assert_allclose(state.totals / 0.1, REFERENCE, rtol=1e-3)


def ring_keeps_its_totals(method):
    """A road crosses the wall, and ends within it."""
    import shapely

    def inside(x, y):
        return shapely.contains_xy(shapely.Polygon(RING), x, y)

    scenario = Scenario(
        domain={"rectangle": [6, 5], "mesh_size": 0.3},
        prey={
            "initial": lambda x, y: inside(x, y) * x,
            "predator_taxis": 0.1 * (method == "implicit"),
        },
        packs={"count": 1, "initial": lambda x, y: ~inside(x, y) * (1 + y)},
        barriers=[{"line": RING}, {"line": [[-1, 2], [3.2, 2.6]], **ROAD}],
        time={"end": 5, "method": method},
    )
    found = evolve(scenario.replace(STILL), quiet=True)
    if (state := found.state) is not None:
        within = inside(*state.points.T)
        assert np.abs(state.densities[~within, 0]).max() < 1e-14
        assert np.abs(state.densities[within, 1]).max() < 1e-14
        np.testing.assert_allclose(found.totals[-1], found.totals[0], rtol=1e-11)
        assert np.ptp(state.densities[within, 0]) < 1e-2


if __name__ == "__main__":
    on_an_interval()
    on_a_strip()
    for method in ("explicit", "implicit"):
        ring_keeps_its_totals(method)
