"""As aggression grows, two packs draw apart and leave the prey a refuge.

After Berestycki and Zilio (2019), Fig. 1.
"""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from fem_territory import Domain, Packs, Scenario, steady_state

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/buffer_zones")
out = parser.parse_args().out

aggressions = [2, 5, 10, 20, 35]
region = Domain(interval=(-10, 10), mesh_size=0.025)
states = [
    steady_state(
        Scenario(domain=region, packs=Packs(centres=[[-5], [5]], aggression=beta)), quiet=True
    ).state
    for beta in aggressions
]

if states[0] is not None:
    figure, (above, below) = plt.subplots(2, sharex=True, figsize=(7, 6), layout="constrained")
    for beta, state, shade in zip(aggressions, states, np.linspace(0.4, 1, 5), strict=True):
        x = state.points[:, 0]
        above.plot(x, state.prey, color=plt.cm.Blues(shade), label=f"β = {beta}")
        below.plot(x, state.packs, color=plt.cm.Oranges(shade), label=[f"β = {beta}", "_"])
        print(f"β = {beta}: prey peaks at {state.prey.max():.4f}, packs at {state.packs.max():.4f}")
    above.set(ylabel="prey density", title="The buffer zone between two packs")
    below.set(ylabel="density of each pack", xlabel="x")
    above.legend(frameon=False)
    below.legend(frameon=False, loc="center left")
    out.mkdir(parents=True, exist_ok=True)
    figure.savefig(out / "buffer_zones.png", dpi=110)
