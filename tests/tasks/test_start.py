"""A saved state is moved onto another mesh in the form that it has."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.sparse import csc_array

from fem_territory.domain.build import build_mesh
from fem_territory.domain.mesh import Nodes
from fem_territory.domain.state import State
from fem_territory.scenario import Scenario
from fem_territory.tasks.start import _fitted


def nodes_of(size):
    return Nodes(build_mesh(Scenario(domain={"interval": [0, 4], "mesh_size": size}).domain))


@pytest.mark.parametrize("form", [np.array, csc_array])
@pytest.mark.parametrize("size", [0.5, 0.13])
def test_a_state_is_reordered_and_interpolated(form, size):
    def fields(nodes):
        x = nodes.points[:, 0]
        return np.column_stack([1 + x, (1 - x).clip(0), 0 * x, (x - 3).clip(0)])

    old, new = nodes_of(0.5), nodes_of(size)
    state = State(old, form(fields(old)), ("a", "b", "c"))
    space = SimpleNamespace(whole=new, scale=1.0)
    found = _fitted(SimpleNamespace(names=("c", "a", "b"), space=space, notes=[]), state)
    if form is csc_array:
        assert isinstance(found, csc_array) and found.nnz < 1.7 * len(new)
        assert "_built" not in vars(state)
        found = found.toarray()
    np.testing.assert_allclose(found, fields(new)[:, [0, 3, 1, 2]], atol=1e-14)
