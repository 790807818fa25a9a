"""A type II response makes one pack cycle. Small territories damp the cycle, and large ones do not.

The claim is from Berestycki and Zilio (2019). Here K = 10 and T = 0.2, beyond the Hopf point.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from fem_territory import Domain, Packs, Prey, Scenario, Time, evolve

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/damped_cycles")
out = parser.parse_args().out

cases = {
    "One pack": (3, [[0]]),
    "Two packs, territories of length 3": (3, [[-1.5], [1.5]]),
    "Two packs, territories of length 15": (15, [[-1.5], [1.5]]),
}
figure, panels = plt.subplots(3, sharex=True, figsize=(8, 6), layout="constrained")
for axes, (title, (length, centres)) in zip(panels, cases.items(), strict=True):
    scenario = Scenario(
        domain=Domain(interval=(-length, length), mesh_size=0.05),
        prey=Prey(capacity=10),
        packs=Packs(centres=centres, handling_time=0.2),
        time=Time(end=200),
    )
    solution = evolve(scenario, quiet=True)
    prey = solution.totals[:, 0] / (2 * length)
    axes.plot(solution.times, prey, color="#0072b2", linewidth=1)
    axes.set(title=title, ylabel="mean prey density")
    if solution.state is not None:
        print(f"{title}: the prey ends up swinging by {np.ptp(prey[solution.times > 180]):.3g}")
panels[-1].set_xlabel("time")
if solution.state is not None:
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "damped_cycles.png", dpi=100)
