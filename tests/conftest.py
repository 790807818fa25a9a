import gc
import os

import pytest
from support import ROOT

# Before NumPy loads, and for every process that a test starts.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")  # Tests run side by side.
os.environ.setdefault("FEM_TERRITORY_RENDERER", "matplotlib")  # PyVista has tests of its own.


@pytest.fixture(autouse=True)
def no_gc_callbacks():
    """Hypothesis leaves one, which can swallow an exception that is passing through PETSc."""
    gc.callbacks.clear()


@pytest.fixture
def never_dense(monkeypatch):
    """Fails the test if the whole array of a sparse state is built."""
    from fem_territory.domain.state import State

    kind = type(vars(State)["densities"])
    read = kind.__get__

    def guarded(self, state, owner=None):
        assert state is None or not state.is_sparse, "an array of nodes by packs was built"
        return read(self, state, owner)

    monkeypatch.setattr(kind, "__get__", guarded)


def pytest_addoption(parser):
    parser.addoption("--seeds", metavar="FROM:TO", help="run each property test on these seeds")


def pytest_generate_tests(metafunc):
    """``@pytest.mark.seeds(count, *once_failing)`` gives a test its ``seed``."""
    if mark := metafunc.definition.get_closest_marker("seeds"):
        count, *found = mark.args
        asked = metafunc.config.getoption("seeds")
        seeds = range(*map(int, asked.split(":"))) if asked else sorted({*range(count), *found})
        metafunc.parametrize("seed", seeds)


@pytest.fixture(scope="session")
def landscapes():
    """Real outlines, rasters, meshes and fixes. Their licences keep them out of the repository."""
    folder = ROOT.parent / "shared" / "landscapes"
    if not folder.is_dir():
        pytest.skip(f"the real landscapes are not at {folder}")
    return folder
