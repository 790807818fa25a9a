import errno
import math
import signal
import sys
from pathlib import Path

import pytest
from cases import HONEYCOMB, TWO_PACKS, settings
from support import cli, python, summary

from fem_territory import Scenario
from fem_territory.cli.main import COMMANDS, main

EXAMPLES = sorted(path.stem for path in HONEYCOMB.parent.glob("*.toml") if path.stem != "collars")
LONG = {"dumbbell": pytest.mark.slow, "island": pytest.mark.slow}


@pytest.mark.parametrize(
    "example", [pytest.param(one, marks=LONG.get(one, ())) for one in EXAMPLES]
)
def test_init_then_run(example, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["init", example]) == 0
    assert main(["run", "--quiet", *settings(output__frames=1)]) == 0
    found = summary(tmp_path / "results" / example / "run")
    assert found["living_packs"] > 1
    assert not any("too coarse" in note for note in found["notes"])
    assert Scenario(**found["scenario"]) == Scenario.read(f"{example}.toml", {"output.frames": 1})


def test_init_keeps_an_edited_scenario(tmp_path):
    (tmp_path / "honeycomb.toml").write_text("mine")
    assert main(["init", "--out", str(tmp_path)]) == 2
    assert (tmp_path / "honeycomb.toml").read_text() == "mine"


def test_init_on_a_full_disk_damages_nothing(tmp_path, monkeypatch):
    def fail(path, _):
        path.write_text("")
        raise OSError(errno.ENOSPC, "No space left on device")

    (tmp_path / "honeycomb.toml").write_text("mine")
    monkeypatch.setattr(Path, "write_bytes", fail)
    assert main(["init", "--out", str(tmp_path), "--overwrite"]) == 2
    assert [file.read_text() for file in tmp_path.iterdir()] == ["mine"]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_run_outlives_its_log(tmp_path, monkeypatch):
    words = settings(time__end=0.1, output__frames=1, domain__mesh_size=0.2)
    with open("/dev/full", "w") as out, open("/dev/full", "w") as err, monkeypatch.context() as own:
        own.setattr(sys, "stdout", out)
        own.setattr(sys, "stderr", err)
        assert main(["run", str(TWO_PACKS), "--out", str(tmp_path), *words]) == 0
    assert summary(tmp_path)["time"] == 0.1


def test_mesh_needs_the_domain_alone(tmp_path):
    (tmp_path / "disk.toml").write_text("[domain]\ndisk = 2\nmesh_size = 0.2\ndegree = 2\n")
    cli("mesh", "--set", "domain.scale=3", ranks=2, cwd=tmp_path)
    out = tmp_path / "results" / "disk" / "mesh"
    assert summary(out)["area"] == pytest.approx(36 * math.pi, rel=1e-5)
    assert summary(out)["quality"]["least_angle"] > 30
    assert (out / "mesh.png").stat().st_size > 10_000


def test_sigterm_with_nothing_to_save_is_no_crash():
    script = (
        "import signal, fem_territory.runtime.parallel; from petsc4py import PETSc; "
        "signal.raise_signal(signal.SIGTERM)"
    )
    assert python("-c", script, status=-signal.SIGTERM).stderr == ""


def test_help_loads_no_numerical_library():
    done = python("-X", "importtime", "-m", "fem_territory", "--help")
    assert all(command in done.stdout for command in COMMANDS)
    assert not any(name in done.stderr for name in ("numpy", "mpi4py", "pydantic"))


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert capsys.readouterr().out.startswith(f"usage: fem-territory {command}")
