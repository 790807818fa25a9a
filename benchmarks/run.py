"""The table of docs/performance.md. Name rows to run only those, as in ``make bench ROWS=imex``.

Every figure is a ratio of two measurements made in this run, or a size. Use an idle machine.
"""

import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from fem_territory.runtime import launcher

launcher.share_cores()  # Before NumPy loads.

import kernel  # noqa: E402
import numpy as np  # noqa: E402
import peers  # noqa: E402
import steady as steady_peer  # noqa: E402
import work  # noqa: E402
from work import ACCURACY, converged, error, honeycomb, in_fresh_job, solve  # noqa: E402


def _ours(mesh_size, aggression=35, tolerances=(1e-3,)):
    """At the first of the tolerances that is accurate enough."""
    for tolerance in tolerances:
        changes = {"packs.aggression": aggression, "time.tolerance": tolerance}
        seconds, totals = solve(honeycomb(mesh_size, changes), 5)
        if (missed := error(totals, converged(mesh_size, aggression))) <= ACCURACY:
            return seconds, f"{seconds:.3g} s at tolerance {tolerance:g}, error {missed:.1e}"
    raise AssertionError(f"the error is {missed:.1e}")


def _against(peer, mesh_size, steps, **options):
    """The peer at the longest step that is accurate enough, of a ladder that rises by 10%."""
    ours = _ours(mesh_size, tolerances=(3e-3, 2e-3, 1.5e-3, 1e-3)), _ours(mesh_size)
    failed = False
    while True:
        seconds, totals = peer(mesh_size, steps, **options)
        if (missed := error(totals, converged(mesh_size))) <= ACCURACY:
            assert failed, "start the ladder at a longer step"
            theirs = f"{seconds:.3g} s at step {work.END / steps:.3g}, error {missed:.1e}"
            loosest, default = (f"{seconds / own:.0f} × ({figures})" for own, figures in ours)
            return f"{loosest}; by default {default}; peer {theirs}"
        steps, failed = math.ceil(1.1 * steps), True


def imex():
    """Faster than SciPy IMEX Euler, 9,409 nodes"""
    return _against(peers.scipy_imex, 0.125, 1300)


def sbdf2():
    """Faster than second-order SciPy IMEX, 9,409 nodes"""
    return _against(peers.scipy_imex, 0.125, 800, order=2)


def textbook():
    """Faster than textbook DOLFINx, 2,401 nodes"""
    return _against(peers.textbook_dolfinx, 0.25, 80)


def bandwidth():
    """Stage kernel's share of a triad's bandwidth, 591,361 nodes"""
    seconds, moved = kernel.stage(1 / 64)
    ours, triad = moved / seconds, kernel.triad_bandwidth()
    return f"{ours / triad:.0%} ({ours / 1e9:.1f} of {triad / 1e9:.1f} GB/s)"


def ranks():
    """Two ranks over one, and eight ranks' time over two's"""
    lines = []
    for mesh_size, repeats in ((0.031, 1), (0.125, 3)):
        runs = [[in_fresh_job(n, mesh_size) for _ in range(repeats)] for n in (1, 2, 8)]
        one, two, eight = (min(run["solve_seconds"] for run in alike) for alike in runs)
        lines.append(
            f"{runs[0][0]['nodes']:,} nodes: {one / two:.2f} × and {eight / two:.2f} × "
            f"({one:.3g}, {two:.3g}, {eight:.3g} s)"
        )
    return "; ".join(lines)


def area():
    """Ten times the area at mesh size 0.125: time, and memory above idle"""
    scenario = honeycomb(0.125)
    stretched = {
        key: (math.sqrt(10) * np.array(scenario.value(key))).tolist()
        for key in ("domain.polygon", "packs.centres")
    }
    small, large = (
        min((in_fresh_job(1, 0.125, changes) for _ in range(3)), key=lambda r: r["solve_seconds"])
        for changes in (None, stretched)
    )
    less, more = ((run["memory"] - run["idle"]) / 1e6 for run in (small, large))
    return (
        f"{large['solve_seconds'] / small['solve_seconds']:.1f} × ({small['steps']} and "
        f"{large['steps']} steps); {more / less:.1f} × ({less:.0f} and {more:.0f} MB)"
    )


def packs():
    """Time a stage with 90 packs over that with 9, with one field a pack, 9,409 nodes"""
    few, many = (min(kernel.stage_in_run(0.125, n) for _ in range(5)) for n in (9, 90))
    return f"{many / few:.1f} × ({few * 1e3:.3g} and {many * 1e3:.3g} ms)"


def million():
    """A million nodes on two ranks, with three frames and all other output: peak memory"""
    with tempfile.TemporaryDirectory() as out:
        run = in_fresh_job(2, 0.012, {"output.frames": 2}, out)
    return f"{run['memory'] / 1e9:.2f} GB ({run['nodes']:,} nodes, {run['solve_seconds']:.0f} s)"


def aggression():
    """Time with β = 1e4 over that with 35, 9,409 nodes"""
    (mild, _), (fierce, figures) = _ours(0.125), _ours(0.125, 1e4)
    return f"{fierce / mild:.1f} × ({figures})"


def graded():
    """A mesh graded 100 : 1: auto's time over the better path's"""
    refined = {"domain.refine": [{"centre": [6, 3.5], "mesh_size": 0.0025}]}
    auto, explicit, implicit = (
        solve(honeycomb(0.25, {**refined, "time.method": method}), 1)[0]
        for method in ("auto", "explicit", "implicit")
    )
    times = f"auto {auto:.3g}, explicit {explicit:.3g}, implicit {implicit:.3g} s"
    return f"{auto / min(explicit, implicit):.2f} × ({times})"


def steady():
    """Faster than SciPy's splu and ARPACK to a steady state and its stability, 9,409 nodes"""
    found = steady_peer.measure()
    return "{ratio:.1f} × ({seconds:.3g} and {peer_seconds:.3g} s)".format(**found)


def start_up():
    """Whole commands with warm caches: --help, and tiny runs in 1D and 2D with all output"""

    def seconds(*words):
        began = time.perf_counter()
        subprocess.run(
            [sys.executable, "-m", "fem_territory", *words], check=True, capture_output=True
        )
        return time.perf_counter() - began

    with tempfile.TemporaryDirectory() as out:
        tiny = "--set", "time.end=1", "--out", out, "--overwrite", "--quiet"
        commands = [
            ["--help"],
            ["run", str(Path(work.SCENARIO).with_name("two_packs.toml")), *tiny],
            ["run", work.SCENARIO, "--set", "domain.mesh_size=0.5", *tiny],
        ]
        return ", ".join(f"{min(seconds(*w) for _ in range(3)):.2f} s" for w in commands)


ROWS = [
    *(imex, sbdf2, textbook, bandwidth, ranks, area),
    *(packs, million, aggression, graded, steady, start_up),
]

if __name__ == "__main__":
    by_name = {row.__name__: row for row in ROWS}
    if unknown := set(sys.argv[1:]) - set(by_name):
        sys.exit(f"there is no row {unknown.pop()}; choose from {', '.join(by_name)}")
    for name in sys.argv[1:] or by_name:
        print(f"| `{name}` | {by_name[name].__doc__} | {by_name[name]()} |", flush=True)
