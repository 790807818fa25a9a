"""States whose territories are known exactly."""

import numpy as np
from scipy.spatial import Delaunay

from fem_territory.analysis.territories import find_territories
from fem_territory.domain.mesh import Mesh, Nodes, signed_area
from fem_territory.domain.state import State
from fem_territory.habitat.habitat import Habitat
from fem_territory.model.equations import PACK_RATES, PREY_RATES
from fem_territory.model.rates import Rates


def square(cells=40, *, jitter=0.3, keep=None, shift=(0, 0), crs=None):
    """The square (−5, 5)², irregular inside, with those triangles whose centres ``keep`` picks."""
    line = np.linspace(-5, 5, cells + 1)
    points = np.stack(np.meshgrid(line, line), axis=-1).reshape(-1, 2)
    noise = np.random.default_rng(0).uniform(-jitter, jitter, points.shape) * 10 / cells
    points += noise * (np.abs(points) < 5)
    triangles = Delaunay(points).simplices
    assert (signed_area(*points[triangles.T]) > 0).all()
    if keep is not None:
        triangles = triangles[keep(*points[triangles].mean(axis=1).T)]
    used, triangles = np.unique(triangles, return_inverse=True)
    return Mesh(points[used] + shift, triangles.reshape(-1, 3), crs=crs)


def interval(cells=200):
    """The interval (−5, 5), with its points out of order."""
    order = np.random.default_rng(0).permutation(cells + 1)
    points = np.empty((cells + 1, 1))
    points[order, 0] = np.linspace(-5, 5, cells + 1)
    return Mesh(points, np.column_stack([order[:-1], order[1:]]))


def state_of(mesh, packs, prey=lambda *x: 1.0, *, degree=1, names=None, time=None):
    """The state with densities given as functions of the coordinates."""
    nodes = Nodes(mesh, degree)
    fields = [np.broadcast_to(field(*nodes.points.T), len(nodes)) for field in (prey, *packs)]
    names = names or tuple(f"pack_{index}" for index in range(len(packs)))
    return State(nodes, np.column_stack(fields).astype(float), tuple(names), time)


def bumps(centres, spread=2.0):
    """Equal Gaussians, whose territories are the Voronoi cells of their centres."""
    return [
        lambda x, y, a=a, b=b: np.exp(-((x - a) ** 2 + (y - b) ** 2) / (2 * spread**2))
        for a, b in centres
    ]


def territories_of(state, *, diffusion=None, rivalry=1.0, aggression=1.0):
    count = len(state.names)
    ones = np.ones((1, count))
    arrays = dict.fromkeys(PREY_RATES, ones[:, :1]) | dict.fromkeys(PACK_RATES, ones)
    rates = Rates(arrays | {"aggression": aggression * ones}, rivalry)
    leak = np.zeros((len(state.nodes.mesh.boundary), 2))
    habitat = Habitat(rates, (1.0, *(diffusion or [1.0] * count)), leak, state.names)
    return find_territories(state, habitat)
