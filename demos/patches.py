"""Fast-moving predators make identical patches differ: two patches, then a ring of twenty."""

import argparse
from pathlib import Path

from fem_territory.light import patches
from fem_territory.light.patches import figures

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/patches-demo")
out = parser.parse_args().out
out.mkdir(parents=True, exist_ok=True)

model = patches.TwoPatch()
branch = patches.branch(model)
print(f"two patches: threshold {model.turing_threshold():.6f}")
for point in branch.special_points:
    print(f"{point.kind} at d2 = {point.state.d2:.2f}")
figures.diagram(branch).savefig(out / "diagram.png", dpi=130)

ring = patches.Network.from_edges((j, (j + 1) % 20) for j in range(20))
threshold = model.turing_threshold(ring)
run = patches.simulate(model, 1.2 * threshold, 100, network=ring)
prey = run.prey[-1]
print(f"ring: threshold {threshold:.4f}; prey from {prey.min():.2f} to {prey.max():.2f}")
figures.trajectory(run).savefig(out / "ring.png", dpi=130)
