"""Small random scenarios, and the changes to them that must change no conclusion.

A scenario is a dictionary of tables here, for ``Scenario(**keys)``.
"""

import copy
import re

import numpy as np

from fem_territory import Domain
from fem_territory.domain.build import build_mesh
from fem_territory.domain.mesh import Mesh
from fem_territory.scenario.sections import PER_PACK

# The powers of length, time and density in each key.
DIMENSIONS = {
    **dict.fromkeys(("interval", "rectangle", "polygon", "disk", "mesh_size"), (1, 0, 0)),
    **dict.fromkeys(("centres", "spread"), (1, 0, 0)),
    **dict.fromkeys(("growth", "mortality", "steady_rate"), (0, -1, 0)),
    **dict.fromkeys(("predation", "crowding", "aggression"), (0, -1, -1)),
    **dict.fromkeys(("capacity", "initial"), (0, 0, 1)),
    **dict.fromkeys(("handling_time", "end"), (0, 1, 0)),
    "diffusion": (2, -1, 0),
    "edge": (1, -1, 0),
}


def between(random, low, high):
    """Evenly in the logarithm."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def draw(random, *, dimension=None):
    """One to four packs, alike or not, in 1D or 2D, on at most a few hundred nodes.

    Every key that has a unit is given, so that `in_units` can convert it.
    """
    dimension = dimension or (1 if random.random() < 0.7 else 2)
    count, length = int(random.integers(1, 5)), between(random, 2, 12 if dimension == 1 else 6)
    extent = np.array([length, length * random.uniform(0.4, 1)])[:dimension]
    if dimension == 1:
        domain = {"interval": [0.0, length], "mesh_size": length / (random.integers(20, 60) - 0.5)}
    else:
        corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) + random.uniform(-0.1, 0.1, (4, 2))
        shapes = {"rectangle": extent.tolist()}, {"polygon": (corners * extent).tolist()}
        domain = {**shapes[random.integers(2)], "mesh_size": length / 10.5}

    def rate(low, high, varies=0.1):
        size = between(random, low, high)
        if random.random() > varies:
            return size
        wave = f"sin({between(random, 0.3, 1.5)!r} * x + {random.uniform(0, 6)!r})"
        return f"{size!r} * (1 + {random.uniform(0.1, 0.9)!r} * {wave})"

    def each(low, high, absent=0.0):
        if random.random() < absent:
            return 0.0
        return [rate(low, high) for _ in range(count)] if random.random() < 0.3 else rate(low, high)

    def edge():
        return ["reflecting", "absorbing", between(random, 0.03, 1)][
            random.choice(3, p=[0.8, 0.08, 0.12])
        ]

    prey = {
        "diffusion": rate(0.3, 3),
        "growth": rate(0.5, 2),
        "capacity": rate(1.5, 100),
        "initial": between(random, 0.5, 4),
        "edge": edge(),
    }
    packs = {
        "centres": (random.uniform(0.1, 0.9, (count, dimension)) * extent).tolist(),
        "spread": between(random, 0.5, 2),
        "initial": between(random, 0.3, 2),
        "diffusion": each(0.3, 2),
        "mortality": each(0.6, 1.5),
        "predation": each(0.7, 1.5),
        "crowding": each(0.02, 1, absent=0.6),
        "handling_time": each(0.02, 0.3, absent=0.7),
        "aggression": rate(0.1, 40),
        "rivalry": random.uniform(0.5, 1.5, (count, count)).tolist()
        if random.random() < 0.2
        else 1.0,
        "edge": edge(),
    }
    return {"domain": domain, "prey": prey, "packs": packs}


def units(random):
    """Factors on lengths, times and densities, each from 1e-9 to 1e9."""
    return tuple(between(random, 1e-9, 1e9) for _ in range(3))


def factor(key, length, time, density):
    """What the value at a key, dotted or not, is multiplied by."""
    name = next(part for part in key.split(".") if part in DIMENSIONS)
    return float(np.prod(np.float_power([length, time, density], DIMENSIONS[name])))


def _converted(value, times, x, y="y"):
    """A number, formula or list of them, multiplied and with other coordinates."""
    if isinstance(value, list):
        return [_converted(item, times, x, y) for item in value]
    if not isinstance(value, str):
        return value * times
    if value in ("reflecting", "absorbing"):
        return value
    formula = re.sub(r"\b[xy]\b", lambda axis: x if axis[0] == "x" else y, value)
    return f"{times!r} * ({formula})"


def in_units(keys, length, time, density):
    """The same scenario, with every length, time and density multiplied by its factor."""
    axes = f"(x / {length!r})", f"(y / {length!r})"
    return {
        name: {
            key: _converted(value, factor(key, length, time, density), *axes)
            if key in DIMENSIONS
            else value
            for key, value in table.items()
        }
        for name, table in keys.items()
    }


def reordered(keys, order):
    """Pack k of the result is pack ``order[k]``."""
    keys = copy.deepcopy(keys)
    packs = keys["packs"]
    for key in ("centres", *PER_PACK):
        if isinstance(packs.get(key), list):
            packs[key] = [packs[key][k] for k in order]
    if isinstance(packs.get("rivalry"), list):
        packs["rivalry"] = np.array(packs["rivalry"])[np.ix_(order, order)].tolist()
    return keys


def mirrored(keys, monkeypatch):
    """The image under x → −x. From then on the test gets the image of the mesh, too.

    Gmsh would mesh the image in another way, and the answers would differ by the mesh's error.
    """
    mesh, keys = build_mesh(Domain(**keys["domain"])), copy.deepcopy(keys)
    flip = np.array([-1, 1])[: mesh.dimension]
    image = Mesh(mesh.points * flip, np.ascontiguousarray(mesh.cells[:, ::-1]))
    monkeypatch.setattr("fem_territory.fem.problem.build_mesh", lambda *_, **__: image)
    for table in (keys["prey"], keys["packs"]):
        table |= {key: _converted(table[key], 1.0, "(-x)") for key in table if key in DIMENSIONS}
    keys["packs"]["centres"] = (keys["packs"]["centres"] * flip).tolist()
    return keys
