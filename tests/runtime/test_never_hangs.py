"""Faults of the installation and of single ranks end the job, with one message."""

import json
import os
import shutil
import sys

import pytest
from cases import TWO_PACKS, settings
from support import ENVIRONMENT, ROOT, cli, python, summary

from fem_territory.output import store

SHORT = ("run", TWO_PACKS, *settings(time__end=0.1, output__frames=1))


def test_an_error_on_one_rank_ends_them_all(tmp_path):
    script = """
import sys
from fem_territory.cli.main import main
from fem_territory.runtime.parallel import WORLD
from fem_territory.solvers.stepping.stepper import Stepper

def advance(*_):
    raise MemoryError

if WORLD.rank == 1:
    Stepper.advance = advance
sys.exit(main(sys.argv[1:]))
"""
    done = python("-c", script, *SHORT, "--out", tmp_path, ranks=3, status=1)
    assert done.stderr.count("error: out of memory") == 1
    assert "Traceback" not in done.stderr


def test_blow_up_is_exit_1_and_leaves_finite_results(tmp_path):
    runaway = settings(prey__capacity="inf", prey__growth=10, packs__initial=0, time__tolerance=0.1)
    done = cli("run", TWO_PACKS, *runaway, "--quiet", "--out", tmp_path, ranks=2, status=1)
    assert done.stderr.startswith("error: blow-up at t = 1")
    assert done.stderr.count("\n") == 1
    assert store.read_state(tmp_path).densities.max() < float("inf")
    assert "nan" not in (tmp_path / "totals.csv").read_text()


@pytest.mark.slow
def test_a_cache_left_by_a_killed_run_is_mended(tmp_path):
    cache = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    cli(*SHORT, "--out", tmp_path / "first", env=cache)
    compiled = sorted((tmp_path / "cache" / "fem-territory").iterdir())
    # One form never finished, and every library is cut short.
    next(file for file in compiled if file.name.endswith(".c.cached")).unlink()
    for file in compiled:
        if file.suffix == ".so":
            file.write_bytes(b"")
    cli(*SHORT, "--out", tmp_path / "second", env=cache, ranks=2)
    first, second = (summary(tmp_path / name)["prey"]["total"] for name in ("first", "second"))
    assert second == pytest.approx(first)


def test_an_installation_and_home_that_cannot_be_written(tmp_path):
    """Root can write anywhere, so home is put under a file, and the copy is seen not to change."""
    site = tmp_path / "site"
    shutil.copytree(ROOT / "fem_territory", site / "fem_territory")
    before = sorted(site.rglob("*"))
    env = {"HOME": "/dev/null/home", "XDG_CACHE_HOME": "", "TMPDIR": str(tmp_path)}
    env |= {"PYTHONPATH": str(site), "PYTHONDONTWRITEBYTECODE": "1"}
    cli(*SHORT, "--out", tmp_path / "out", env=env, cwd=tmp_path)
    assert sorted(site.rglob("*")) == before
    assert list(tmp_path.glob("fem-territory-*/kernel_*.so"))


def test_a_foreign_mpirun_is_told_which_to_use(tmp_path):
    as_open_mpi = {"OMPI_COMM_WORLD_SIZE": "2", "OMPI_COMM_WORLD_RANK": "0"}
    done = cli(*SHORT, "--out", tmp_path, env=as_open_mpi, status=2)
    own = shutil.which("mpirun", path=os.path.dirname(sys.executable))
    assert done.stderr.strip().endswith(f"start the job with {own}")


def test_doctor_finds_a_foreign_mpirun_and_nothing_else(tmp_path):
    mock = tmp_path / "mpirun"
    mock.write_text('#!/bin/sh\nshift 2\nOMPI_COMM_WORLD_SIZE=2 OMPI_COMM_WORLD_RANK=0 exec "$@"\n')
    mock.chmod(0o755)
    path = {"PATH": f"{tmp_path}{os.pathsep}{ENVIRONMENT['PATH']}"}
    lines = cli("doctor", env=path, status=1).stdout.splitlines()[1:]
    (failed,) = (line for line in lines if not line.startswith("ok"))
    assert str(mock) in failed
    assert f"use {os.path.dirname(sys.executable)}/mpirun" in failed


def test_changing_parameters_compiles_nothing(tmp_path):
    script = """
import json, sys
from fem_territory import Scenario, evolve
from fem_territory.fem.cache import cache_folder

def compiled(**changes):
    evolve(Scenario.read(sys.argv[1], {"time.end": 0.01, **changes}), quiet=True)
    return sorted(file.name for file in cache_folder().iterdir())

other = {"packs.aggression": 3, "prey.diffusion": 2, "packs.handling_time": 0.1,
         "packs.rivalry": [[0, 1], [2, 0]], "domain.mesh_size": 0.1, "domain.scale": 2}
p2 = {"domain.degree": 2}
print(json.dumps([compiled(), compiled(**other), compiled(**p2), compiled(**other, **p2)]))
"""
    done = python("-c", script, TWO_PACKS, env={"XDG_CACHE_HOME": str(tmp_path)})
    p1, p1_changed, p2, p2_changed = json.loads(done.stdout)
    assert p1 == p1_changed != p2 == p2_changed
