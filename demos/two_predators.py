"""Territoriality lets two predators share one prey (Loman, Figs. 2 and 3)."""

import argparse
from pathlib import Path

from fem_territory.light import two_predators

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/two_predators")
out = parser.parse_args().out
out.mkdir(parents=True, exist_ok=True)

for model in ("I", "II"):
    outcomes = two_predators.grid(model)
    neither, _, _, both = two_predators.counts(outcomes)["coexist_by_territorial"]
    print(f"model {model}: coexistence in {neither} of 60 runs, and {both} if both are territorial")
    two_predators.figures.grid(outcomes).savefig(out / f"model-{model}.png", dpi=130)
