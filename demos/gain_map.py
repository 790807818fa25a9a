"""Two packs outnumber one only where prey is rich and aggression strong.

After Berestycki and Zilio (2019), Fig. 3, at r̄ = 3.5 and l̄ = 0.1. It runs under mpirun too.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

from fem_territory import Domain, Packs, Prey, Scenario, sweep

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/gain_map")
parser.add_argument("--quick", action="store_true", help="use a coarse grid")
arguments = parser.parse_args()

scenario = Scenario(
    domain=Domain(interval=(-1, 1), mesh_size=0.01),
    prey=Prey(diffusion=1 / 3.5),
    packs=Packs(centres=[[-0.5], [0.5]], spread=0.3, diffusion=1 / 0.1),
)
count = 3 if arguments.quick else 16
grid = {
    "prey.capacity": np.geomspace(50, 1e5, count),
    "packs.aggression": np.geomspace(1e5, 10, count),
}
result = sweep(scenario, grid, out=arguments.out, overwrite=True)
if MPI.COMM_WORLD.rank > 0:
    raise SystemExit

figure, panels = plt.subplots(1, 2, figsize=(10, 4.2), layout="constrained")
one_pack_prey = 2  # Its density is l/p = 1, on a length of 2.
for axes, ratio, title, levels in [
    (panels[0], result.table["gain"], "Predators", [0.6, 0.8, 0.9, 0.97, 1, 1.05, 1.08]),
    (panels[1], result.table["prey_total"] / one_pack_prey, "Prey", [10, 20, 26, 27, 28, 28.5, 29]),
]:
    axes.set(xscale="log", yscale="log", xlabel="capacity K", ylabel="aggression β")
    axes.clabel(axes.contour(*grid.values(), ratio.T, levels, colors="black"), fmt="%g")
    axes.set_title(f"{title} with two packs, over that with one")
figure.savefig(arguments.out / "gain_map.png", dpi=100)
