"""Where a honeycomb of territories is stable, over the spacing of its packs and their aggression.

Nine packs start on the lattice points of a rhombus. Its reflecting edges are mirror lines of the
endless honeycomb, whose stability is thus tested against the disturbances that share them.
The full map takes a quarter of an hour or so; it runs under mpirun too.
"""

import argparse
import math
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

from fem_territory import Domain, Packs, Scenario, sweep

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/honeycomb_stability")
parser.add_argument("--quick", action="store_true", help="use a coarse grid and mesh")
arguments = parser.parse_args()

rise = 3 * math.sqrt(3)
scenario = Scenario(
    domain=Domain(
        polygon=[(0, 0), (12, 0), (18, 2 * rise), (6, 2 * rise)],
        mesh_size=0.4 if arguments.quick else 0.15,
    ),
    packs=Packs(centres=[(6 * i + 3 * j, rise * j) for j in range(3) for i in range(3)]),
)
spacings = np.array([4, 6] if arguments.quick else [3, 3.5, 4, 4.5, 5, 6, 7, 8, 9, 10, 11, 12])
aggressions = np.array([35, 10] if arguments.quick else [50, 35, 20, 12, 8, 6, 4, 3])
grid = {"domain.scale": spacings / 6, "packs.aggression": aggressions}
table = sweep(scenario, grid, out=arguments.out, overwrite=True).table
if MPI.COMM_WORLD.rank > 0:
    raise SystemExit

# Packs that are mixed uniformly have an overlap of 8/9.
exists = (table["living_packs"] == 9) & (table["overlap"] < 0.88)
stable = exists & (table["stability"] == "stable")
x, y = np.meshgrid(spacings, aggressions, indexing="ij")
figure, axes = plt.subplots(figsize=(7.5, 4.8), layout="constrained")
rates = np.where(exists, table["growth_rate"], np.nan)
axes.contourf(x, y, rates, [-np.inf, 0], colors="#cfe6f5")
axes.contour(x, y, rates, [0], colors="grey")
axes.plot(x[stable], y[stable], "o", color="#0072b2", label="stable")
axes.plot(
    x[exists & ~stable], y[exists & ~stable], "o", color="#d55e00", mfc="none", label="unstable"
)
axes.plot(x[~exists], y[~exists], "x", color="grey", label="no honeycomb found")
axes.set(xlabel="spacing of the packs, in √(d/l)", ylabel="aggression β", yscale="log")
axes.set_yticks(aggressions, map(str, aggressions))
axes.minorticks_off()
axes.set(
    xlim=(spacings[0] - 0.3, spacings[-1] + 0.3), ylim=(aggressions[-1] / 1.1, 1.1 * aggressions[0])
)
axes.set_title("Where the honeycomb is stable")
figure.legend(loc="outside lower center", ncols=3, frameon=False)
figure.savefig(arguments.out / "honeycomb_stability.png", dpi=110)
