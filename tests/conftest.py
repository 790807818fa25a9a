from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def landscapes():
    """Real outlines, rasters, meshes and fixes. Their licences keep them out of the repository."""
    folder = ROOT.parent / "shared" / "landscapes"
    if not folder.is_dir():
        pytest.skip(f"the real landscapes are not at {folder}")
    return folder
