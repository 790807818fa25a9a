"""Running the product as users do."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
_BIN = Path(sys.executable).parent
ENVIRONMENT = {**os.environ, "PATH": f"{_BIN}{os.pathsep}{os.environ.get('PATH', '')}"}


def launcher(ranks):
    if ranks == 1:
        return [sys.executable]
    return [shutil.which("mpirun", path=ENVIRONMENT["PATH"]), "-n", str(ranks), sys.executable]


def python(*words, ranks=1, status=0, timeout=240, env=None, cwd=None):
    """Run Python, under mpirun if ranks > 1, and check the exit status (unless it is None)."""
    command = [*launcher(ranks), *map(str, words)]
    with subprocess.Popen(
        command,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        env={**ENVIRONMENT, "MPIEXEC_TIMEOUT": str(timeout), **(env or {})},
        cwd=cwd,
    ) as process:
        try:
            out, err = process.communicate(timeout=timeout + 10)
        except subprocess.TimeoutExpired:
            process.kill()
            raise
    assert status in (None, process.returncode), f"exit {process.returncode}\n{out}\n{err}"
    return subprocess.CompletedProcess(command, process.returncode, out, err)


def cli(*words, **options):
    return python("-m", "fem_territory", *words, **options)


def summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text())
