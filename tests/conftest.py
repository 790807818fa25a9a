import os

import pytest
from support import ROOT

# Before NumPy loads, and for every process that a test starts.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("MPIR_CVAR_ENABLE_HEAVY_YIELD", "1")  # Tests run side by side.
os.environ.setdefault("FEM_TERRITORY_RENDERER", "matplotlib")  # PyVista has tests of its own.


@pytest.fixture(scope="session")
def landscapes():
    """Real outlines, rasters, meshes and fixes. Their licences keep them out of the repository."""
    folder = ROOT.parent / "shared" / "landscapes"
    if not folder.is_dir():
        pytest.skip(f"the real landscapes are not at {folder}")
    return folder
