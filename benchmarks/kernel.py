"""One stage alone: its share of the memory bandwidth, and its cost by the number of packs."""

import ctypes
import time

import numba
import numpy as np
from work import honeycomb

from fem_territory.fem.kernel import Step
from fem_territory.fem.problem import Problem
from fem_territory.runtime.parallel import SELF
from fem_territory.solvers.stepping.stepper import Stepper


def _least_seconds(work, repeats):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        work()
        times.append(time.perf_counter() - began)
    return min(times)


def stage(mesh_size, repeats=30):
    """Seconds for one stage on its own, and the bytes that it must move (so without padding)."""
    problem = Problem(honeycomb(mesh_size), SELF)
    equations, start = problem.equations, problem.start()
    scheme = np.full((9, 4), 0.5)
    buffers = [equations.buffer() for _ in range(4)]
    for buffer in buffers:
        equations.owned(buffer)[:] = start
    step = Step(stages=9, size=1e-9, scheme=scheme.ctypes.data)
    step.start, step.start_rate, step.even, step.odd = (buffer.address for buffer in buffers)
    kernel, stencil, address = equations.kernel, equations.stencil, ctypes.addressof(step)
    seconds = _least_seconds(
        lambda: kernel.sweep(kernel.model, address, 2, 1, len(start), None), repeats
    )
    operator = stencil.starts.nbytes + stencil.columns.nbytes + stencil.coupling.nbytes
    return seconds, 5 * start.nbytes + operator


def stage_in_run(mesh_size, packs):
    """Seconds for each stage of a run to t = 3, with all that the steps do besides."""
    problem = Problem(honeycomb(mesh_size, {"packs.centres": None, "packs.count": packs}), SELF)
    stepper, began = Stepper(problem, problem.start(), method="explicit"), time.perf_counter()
    while stepper.clock.time < 3:
        stepper.advance(3)
    return (time.perf_counter() - began) / stepper.method.evaluations


@numba.njit
def _triad(a, b, c):
    for i in range(len(a)):
        a[i] = b[i] + 3.0 * c[i]


def triad_bandwidth(length=30_000_000):
    """Bytes a second, counted as STREAM does."""
    arrays = [np.ones(length) for _ in range(3)]
    return 24 * length / _least_seconds(lambda: _triad(*arrays), 10)
