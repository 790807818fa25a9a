"""Six packs' home ranges, fitted to simulated relocations.

After Lewis and Moorcroft (2001), Fig. 1, whose coyotes were real. These fixes are drawn from the
model itself, so the fit can be set beside the true rates.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from mpi4py import MPI

from fem_territory import Domain, Ranges, Scenario, fit_ranges, home_ranges

DENS = [[2.6, 7.6], [6.6, 8.1], [10.9, 7.2], [3.1, 2.9], [7.0, 4.0], [11.2, 2.6]]
TRUTH = {"homing": 0.6, "avoidance": 100}
FIXES = 200  # Of each pack.
INTERVAL = 0.015  # Between contour lines.

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/home_ranges")
out = parser.parse_args().out

region = Domain(rectangle=(14, 10.5), mesh_size=0.16)
true = home_ranges(Scenario(domain=region, ranges=Ranges(dens=DENS, **TRUTH)), quiet=True).use
if true is not None:  # Rank 0 alone holds it.
    mesh, random, lines = true.nodes.mesh, np.random.default_rng(1), ["id,x,y"]
    for pack, density in enumerate(true.densities.T, 1):
        # A linear density is a mixture, over the corners of cells, of Dirichlet(2, 1, 1).
        odds = (mesh.cell_areas[:, None] * density[mesh.cells]).ravel()
        cell, corner = np.divmod(random.choice(odds.size, FIXES, p=odds / odds.sum()), 3)
        shares = random.gamma(1 + np.eye(3)[corner])[..., None]
        places = (shares * mesh.points[mesh.cells[cell]]).sum(axis=1) / shares.sum(axis=1)
        lines += [f"simulated_{pack},{x:.4f},{y:.4f}" for x, y in places]
    out.mkdir(parents=True, exist_ok=True)
    (out / "simulated.csv").write_text("\n".join(lines) + "\n")
MPI.COMM_WORLD.barrier()

ranges = Ranges(dens=DENS, relocations=out / "simulated.csv")
fitted = fit_ranges(Scenario(domain=region, ranges=ranges), quiet=True)

if (use := fitted.use) is not None:
    figure, axes = plt.subplots(figsize=(7.5, 6), layout="constrained")
    levels = np.arange(INTERVAL, use.densities.max(), INTERVAL)
    for pack, (density, fixes) in enumerate(zip(use.densities.T, use.fixes, strict=True)):
        style = {"colors": f"C{pack}", "linewidths": 0.8}
        axes.tricontour(*use.nodes.points.T, use.nodes.cells, density, levels, **style)
        axes.plot(*fixes.T, ".", color=f"C{pack}", markersize=3.5)
    axes.plot(*use.dens.T, "k^", markersize=9, markeredgecolor="white")
    axes.set(aspect="equal", xlim=(0, 14), ylim=(0, 10.5), xlabel="x (km)", ylabel="y (km)")
    axes.set_title(f"Simulated fixes (•), dens (▲) and fitted use, in steps of {INTERVAL} per km²")
    figure.savefig(out / "home_ranges.png", dpi=110)
    for name, rate in TRUTH.items():
        found = "{value:.2f} ({low:.2f} to {high:.2f})".format(**fitted.summary["estimates"][name])
        print(f"{name}: simulated with {rate:.2f}, fitted as {found}")
