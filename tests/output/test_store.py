"""Sparse states in archives and in files for ParaView."""

import numpy as np
import pytest
import pyvista
from scipy.sparse import csc_array

from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.domain.state import State
from fem_territory.files.folder import ResultsFolder
from fem_territory.output import paraview, store
from fem_territory.runtime.errors import InputError


def row_of_packs(count, sparse=True, size=301):
    x = np.linspace(0, count, size)
    cells = np.column_stack([np.arange(size - 1), np.arange(1, size)])
    packs = (1 - (x[:, None] - np.arange(count) - 0.503) ** 2).clip(0)
    packs[:, 1] = 0
    dense = np.column_stack([1 + x, packs])
    names = tuple(f"p{k}" for k in range(count))
    nodes = Nodes(Mesh(x[:, None], cells), 1)
    return State(nodes, csc_array(dense) if sparse else dense, names, 1.0), dense


@pytest.mark.parametrize("sparse", [False, True])
def test_a_state_comes_back_in_its_own_form(tmp_path, sparse):
    state, dense = row_of_packs(25, sparse)
    more = {
        "shadow": csc_array(2 * dense),
        "none": csc_array((3, 2)),
        "labels": np.eye(3, dtype=int),
    }
    with ResultsFolder(tmp_path) as folder:
        store.write_nodes(folder, state.nodes)
        store.write_state(folder, store.STATE, state, 1.0, **more)
    found, stored = store.read_state(tmp_path), store.read_archive(tmp_path / store.STATE)
    assert found.is_sparse == sparse
    assert np.array_equal(found.densities, dense)
    assert np.array_equal(stored["shadow"].toarray(), 2 * dense)
    assert stored["none"].shape == (3, 2)
    assert np.array_equal(stored["labels"], more["labels"])


@pytest.mark.parametrize(
    ("part", "garbled"),
    [
        ("indices", [0, 1, 3]),
        ("indices", [0, -1, 2]),
        ("indices", [0, 1.5, 2]),
        ("indptr", [0, 2, 1, 3]),
        ("indptr", [0, 1, 2, 2]),
        ("indptr", [0, 1, 3]),
        ("data", [1.0]),
        ("data", None),
    ],
)
def test_a_garbled_sparse_array_is_damage(tmp_path, part, garbled):
    with ResultsFolder(tmp_path) as folder:
        store.write_archive(folder, "a.npz", {"shadow": csc_array(np.eye(3))})
    with np.load(tmp_path / "a.npz") as file:
        arrays = {**file, f"shadow.{part}": garbled}
    np.savez(tmp_path / "a.npz", **{key: item for key, item in arrays.items() if item is not None})
    with pytest.raises(InputError, match="is damaged"):
        store.read_archive(tmp_path / "a.npz")


@pytest.mark.parametrize(
    ("count", "asked", "each", "size"),
    [
        (20, None, True, 301),
        (21, None, False, 301),
        (21, True, True, 301),
        (4, False, False, 2**17),
    ],
)
def test_frames_open_in_vtk_and_read_back(tmp_path, count, asked, each, size):
    state, dense = row_of_packs(count, size=size)
    with ResultsFolder(tmp_path) as folder:
        fields = paraview.state_fields(state, asked)
        paraview.write_grid(folder, paraview.frame_name(0), state.nodes, fields)
        paraview.write_series(folder, [1.0])
    path, packs = tmp_path / paraview.frame_name(0), dense[:, 1:]
    grid = pyvista.read(path)
    assert grid.array_names.count("p2") == each
    assert len(grid.array_names) == 3 + each * count
    assert np.array_equal(grid.points[:, :1], state.points)
    assert grid.integrate_data()["prey"][0] == pytest.approx(state.totals[0])
    assert np.array_equal(grid["prey"], dense[:, 0])
    assert np.allclose(grid["predators"], packs.sum(axis=1), rtol=1e-14, atol=0)
    assert np.array_equal(grid["owner"], np.where(packs.any(axis=1), packs.argmax(axis=1), -1))
    [frame] = paraview.read_frames(tmp_path, state, [0])
    assert np.allclose(frame.predators, grid["predators"], rtol=1e-14, atol=0)
    assert np.array_equal(frame.densities, dense) == each
    path.write_bytes(path.read_bytes()[:-100])
    if not each:
        with pytest.raises(InputError, match="is damaged"):
            list(paraview.read_frames(tmp_path, state, [0]))
