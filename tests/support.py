"""Running the product as users do."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

from fem_territory.model.formula import parse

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


def nothing(*_):
    """Stands in for a writer. Unlike a lambda, it can be pickled."""


def summary(folder):
    return json.loads((Path(folder) / "summary.json").read_text())


def family(pid):
    """A process that a test started, and all that it started in turn."""
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    children = [int(word) for file in lists for word in file.read_text().split()]
    return [pid, *(member for child in children for member in family(child))]


def start_until(path, ranks, *words):
    """Start a command, and return its process as soon as a file exists."""
    process = subprocess.Popen(
        [*launcher(ranks), "-m", "fem_territory", *map(str, words)],
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env={**ENVIRONMENT, "MPIEXEC_TIMEOUT": "240"},
    )
    while not path.exists():
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.001)
    return process


def send(pids, number):
    """Signal children before parents. The death of one rank may have ended the others already."""
    for pid in reversed(pids):
        with contextlib.suppress(ProcessLookupError):
            os.kill(pid, number)


def calculate(formula, points, key):
    return parse(formula, key, tuple("xy"[: points.shape[1]]))(points)
