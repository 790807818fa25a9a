import numpy as np
import pytest

from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.habitat.survey import Survey
from fem_territory.scenario import Scenario


@pytest.fixture(scope="session")
def box():
    """Makes a structured mesh of a box, of the squares whose middles `keep` accepts."""

    def make(low=(0, 0), high=(10, 10), cuts=20, keep=None, origin=None):
        x, y = np.meshgrid(*np.linspace(low, high, cuts + 1).T)
        points = np.column_stack([x.ravel(), y.ravel()])
        a = np.arange(len(points)).reshape(x.shape)[:-1, :-1].ravel()
        b, c, d = a + 1, a + cuts + 2, a + cuts + 1
        kept = slice(None) if keep is None else keep(*(points[a] + points[c]).T / 2)
        cells = np.vstack([np.column_stack(ends)[kept] for ends in [(a, b, c), (a, c, d)]])
        used, cells = np.unique(cells, return_inverse=True)
        crs = origin and "+proj=laea +lon_0={} +lat_0={} +datum=WGS84 +units=km".format(*origin)
        return Mesh(points[used], cells.reshape(-1, 3), crs=crs)

    return make


@pytest.fixture(scope="session")
def line():
    return Mesh(np.linspace(0, 10, 41)[:, None], np.arange(40)[:, None] + np.arange(2))


def _asker(verb):
    def ask(mesh, prey=None, degree=1, **packs):
        domain = {"disk": 1} if mesh.dimension == 2 else {"interval": [0, 1]}
        scenario = Scenario(domain=domain, prey=prey or {}, packs=packs)
        return verb(Survey(Nodes(mesh, degree)), scenario)

    return ask


@pytest.fixture(scope="session")
def habitat():
    return _asker(Survey.habitat)


@pytest.fixture(scope="session")
def start():
    return _asker(Survey.start)
