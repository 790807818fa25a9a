"""Slurm's ways to start a process, and a terminal that is closed."""

import errno
import io
import os
import signal
from importlib.util import find_spec

import pytest
from steady_cases import on_rectangle
from support import python

from fem_territory import InputError, Interrupted, evolve
from fem_territory.output import store
from fem_territory.runtime import launcher, parallel
from fem_territory.solvers.stepping.stepper import Stepper

BATCH = {"SLURM_JOB_ID": 7, "SLURM_NTASKS": 8, "SLURM_PROCID": 0}
STEP = BATCH | {"SLURM_STEP_ID": 0, "SLURM_STEP_NUM_TASKS": 4, "SLURM_PROCID": 3}
HYDRA = {"PMI_RANK": 1, "PMI_SIZE": 2, "MPI_LOCALNRANKS": 2}
LAUNCHES = {
    "a batch script": (BATCH, 0, 1),
    "independent tasks": (STEP, 0, 1),
    "pmix": (STEP | {"PMIX_RANK": 3}, 3, 4),
    "pmi2": (STEP | {"PMI_RANK": 3, "PMI_SIZE": 4}, 3, 4),
    "a shell from srun --pty": (STEP | {"PMIX_RANK": 0, "SLURM_PTY_PORT": 4000}, 0, 1),
    "mpirun through srun": (STEP | {"PMIX_RANK": 0} | HYDRA, 1, 2),
}


def launch(monkeypatch, variables):
    added = {name: str(value) for name, value in variables.items()}
    monkeypatch.setattr(os, "environ", launcher.environment_outside_job() | added)


@pytest.mark.parametrize("name", LAUNCHES)
def test_rank_and_size(name, monkeypatch):
    variables, *expected = LAUNCHES[name]
    launch(monkeypatch, variables)
    assert [launcher.rank(), launcher.size()] == expected


@pytest.mark.parametrize(
    ("name", "words"), [("pmix", "srun --mpi=pmi2"), ("mpirun through srun", "this mpirun")]
)
def test_ranks_that_cannot_meet_are_told_of_their_own_launcher(name, words, monkeypatch):
    launch(monkeypatch, LAUNCHES[name][0])
    assert words in str(parallel._foreign())


@pytest.mark.skipif(not find_spec("dolfinx_solver"), reason="another MPI may speak PMIx")
def test_pmix_is_refused_before_mpi_aborts_unless_it_is_not_needed(monkeypatch):
    launch(monkeypatch, LAUNCHES["pmix"][0])
    with pytest.raises(InputError, match="srun --mpi=pmi2"):
        parallel._check_launcher()
    for name in ("a shell from srun --pty", "mpirun through srun"):
        launch(monkeypatch, LAUNCHES[name][0])
        parallel._check_launcher()
        assert "PMIX_RANK" not in os.environ


class Terminal(io.StringIO):
    gone = False

    def write(self, text):
        if self.gone:
            raise OSError(errno.EIO, "Input/output error")
        return len(text)


@pytest.mark.parametrize("nohup", [False, True])
def test_a_closed_terminal_leaves_a_checkpoint_unless_under_nohup(nohup, tmp_path, monkeypatch):
    terminal, advance = Terminal(), Stepper.advance

    def hang_up(stepper, until):
        terminal.gone = True
        signal.raise_signal(signal.SIGHUP)
        advance(stepper, until)

    monkeypatch.setattr("sys.stderr", terminal)
    monkeypatch.setattr(Stepper, "advance", hang_up)
    scenario = on_rectangle(2, 1, 0.5).replace({"time.end": 0.01})
    handler = signal.SIG_IGN if nohup else lambda *_: None
    earlier = signal.signal(signal.SIGHUP, handler)
    try:
        if nohup:
            assert evolve(scenario).summary["time"] == 0.01
        else:
            with pytest.raises(Interrupted, match="stopped by SIGHUP") as caught:
                evolve(scenario, out=tmp_path)
            assert caught.value.exit_status == 129
            assert store.read_state(tmp_path).time > 0
        assert signal.getsignal(signal.SIGHUP) is handler
    finally:
        signal.signal(signal.SIGHUP, earlier)


def test_loading_mpi_leaves_sighup_alone():
    script = """
import signal
signal.signal(signal.SIGHUP, signal.SIG_DFL)
import os; os.environ.pop("UCX_DEBUG_SIGNO", None)
import fem_territory.runtime.parallel
signal.raise_signal(signal.SIGHUP)
"""
    assert python("-c", script, status=-signal.SIGHUP).stdout == ""
