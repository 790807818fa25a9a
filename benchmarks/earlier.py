"""The package as it was at an earlier commit, to be timed beside the present one."""

import contextlib
import io
import subprocess
import tarfile
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent


@contextlib.contextmanager
def tree_at(commit):
    archive = subprocess.check_output(["git", "archive", commit, "fem_territory"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)
