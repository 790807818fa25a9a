"""Two packs on (−3, 3) under other terms, against reference values. On any number of ranks."""

import numpy as np

from fem_territory import Scenario, evolve

BASE = Scenario(domain={"interval": [-3, 3]}, packs={"centres": [-1, 1.5]}, time={"end": 20})
OWN = {
    **{"prey.capacity": 10, "packs.efficiency": 0.8, "constants": {"allee": 0.5}},
    "model.prey_growth": "growth * (1 - u / capacity) * u / (u + allee)",
    "model.response": "predation * u^2 / (1 + 0.2 * u^2)",
}
TAXIS = {"packs.prey_taxis": 0.5, "packs.rival_taxis": 0.4, "prey.predator_taxis": 0.3}
CULLS = [
    {"time": 10, "target": "pack_0", "remove": 0.5},
    {"time": 15, "target": "prey", "remove": 0.3},
]
ROWS = {
    "paper": ({}, [9.1529, 3.0879, 3.0697]),
    "own terms": (OWN, [10.1869, 1.9244, 1.9084]),
    "taxis": (TAXIS, [10.0670, 3.1446, 3.0988]),
    "seasons": ({"prey.growth": "1 + 0.5 * sin(2 * pi * t / 4)"}, [3.8373, 2.7565, 2.7299]),
    "events": ({"events": CULLS}, [6.9756, 3.0530, 3.2788]),
}


def check(row, **options):
    changes, totals = ROWS[row]
    found = evolve(BASE.replace(changes | options), quiet=True)
    if found.state is not None:
        np.testing.assert_allclose(found.state.totals, totals, rtol=1e-3)


if __name__ == "__main__":
    for row in ROWS:
        check(row)
