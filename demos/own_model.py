"""As the prey's Allee threshold rises, its state with one pack turns unstable and is lost."""

import argparse
from pathlib import Path

from fem_territory import Domain, Model, Packs, Prey, Scenario, continue_branch

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/own_model")
out = parser.parse_args().out

scenario = Scenario(
    domain=Domain(interval=(0, 1), mesh_size=0.05),
    constants={"allee": 0.8},
    model=Model(prey_growth="growth * (1 - u / capacity) * (u - allee)"),
    prey=Prey(capacity=4, initial=3),
    packs=Packs(count=1, crowding=2),
)
diagram = continue_branch(scenario, "constants.allee", 1.2, out=out, overwrite=True)

for point in diagram.summary["special_points"]:
    print(f"{point['kind']} at {point['value']:.6g}")
print(f"See {out}/diagram.png.")
