"""Draw error against solve time on the honeycomb: ``python benchmarks/precision.py FILE.png``."""

import sys

import matplotlib.pyplot as plt
import peers
from work import converged, error, honeycomb, solve

SIZE = 0.125


def ours(method, tolerances):
    for tolerance in tolerances:
        changes = {"time.method": method, "time.tolerance": tolerance}
        yield solve(honeycomb(SIZE, changes), 3 if method == "explicit" else 1)


def imex(order, counts):
    return (peers.scipy_imex(SIZE, steps, order) for steps in counts)


curves = {
    "explicit": ("#0072b2", "o", ours("explicit", [1e-1, 1e-2, 1e-3, 1e-4, 1e-5])),
    "implicit": ("#009e73", "s", ours("implicit", [1e-1, 1e-2, 1e-3])),
    "SciPy IMEX Euler": ("#d55e00", "^", imex(1, [800, 1600, 3200])),
    "SciPy SBDF2": ("#cc79a7", "v", imex(2, [1200, 2400])),
}
figure, axes = plt.subplots(figsize=(6.5, 4.2), layout="constrained")
for label, (colour, marker, runs) in curves.items():
    points = [(seconds, error(totals, converged(SIZE))) for seconds, totals in runs]
    print(label, *(f"{seconds:.3g} s: {missed:.1e};" for seconds, missed in points), flush=True)
    axes.loglog(*zip(*points, strict=True), color=colour, marker=marker, label=label)
axes.axhline(1e-3, color="grey", linewidth=0.8, linestyle=":")
axes.set(xlabel="solve time (s)", ylabel="largest relative error of the ten totals")
axes.set_title("The honeycomb to t = 20, on 9,409 nodes and one core")
axes.legend(frameon=False)
figure.savefig(sys.argv[1], dpi=110)
