"""What two fully segregated packs gain over one, and the territory length that gains most.

After Berestycki and Zilio (2019), Fig. 2. Both r̄ = r L²/D and l̄ = l L²/d grow as L², so a change
of length moves along a ray from the origin.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize_scalar

from fem_territory import limit_system

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/best_territory")
parser.add_argument("--quick", action="store_true", help="use a coarse grid")
arguments = parser.parse_args()

count = 5 if arguments.quick else 21
growths, mortalities = np.geomspace(1, 300, count), np.geomspace(0.1, 30, count)
states = [[limit_system(growth, mortality) for growth in growths] for mortality in mortalities]

figure, (predators, prey, rays) = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
for axes, key, title, levels in [
    (predators, "gain", "Predators, over one pack's", [1.05, 1.1, 1.2, 1.5, 2, 3]),
    (prey, "prey_gain", "Prey, over that with one pack", [1.5, 2, 5, 10, 20, 50, 100, 200]),
]:
    ratios = [[getattr(state, key) for state in row] for row in states]
    axes.set(xscale="log", yscale="log", xlabel="r L²/D", ylabel="l L²/d", title=title)
    axes.clabel(axes.contour(growths, mortalities, ratios, levels, colors="black"), fmt="%g")
    axes.autoscale(False)

lengths = np.geomspace(0.5, 12, 2 * count)
for ratio, colour in [(3, "#0072b2"), (10, "#009e73"), (35, "#d55e00")]:

    def gain(length, ratio=ratio):
        return limit_system(ratio * length**2, length**2).gain

    best = minimize_scalar(lambda length: -gain(length), bounds=(0.5, 12), options={"xatol": 1e-3})
    print(f"r̄/l̄ = {ratio}: the gain is greatest, {-best.fun:.4f}, at L = {best.x:.3f} √(d/l)")
    predators.plot(ratio * lengths**2, lengths**2, color=colour)
    predators.plot(ratio * best.x**2, best.x**2, "o", color=colour)
    rays.plot(lengths, list(map(gain, lengths)), color=colour, label=f"r d / (l D) = {ratio}")
    rays.plot(best.x, -best.fun, "o", color=colour)
rays.set(xlabel="territory length L, in √(d/l)", ylabel="gain", title="Along each ray")
rays.legend(frameon=False)
arguments.out.mkdir(parents=True, exist_ok=True)
figure.savefig(arguments.out / "best_territory.png", dpi=100)
