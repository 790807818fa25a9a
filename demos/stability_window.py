"""Two packs share (−L, L) equally only if it is neither too short nor too long."""

import argparse
from pathlib import Path

from fem_territory import Domain, Packs, Scenario, continue_branch

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/stability_window")
out = parser.parse_args().out

scenario = Scenario(
    domain=Domain(interval=(-1, 1), mesh_size=0.005),
    packs=Packs(centres=[[-0.5], [0.5]], spread=0.3, aggression=35),
)
diagram = continue_branch(scenario, "size", 5, out=out, overwrite=True)

shortest, longest = (point["value"] for point in diagram.summary["special_points"])
print(
    f"Equal territories are stable for {shortest:.3f} < L < {longest:.3f}; see {out}/diagram.png."
)
