"""Territories beat home ranges, but honest marks lose to a bluffer (Lewis and Moorcroft)."""

import argparse
from pathlib import Path

from fem_territory.light import scent
from fem_territory.light.scent import figures

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/scent-demo")
out = parser.parse_args().out
out.mkdir(parents=True, exist_ok=True)

home, territory = scent.ess("home-range"), scent.ess("territorial")
print(f"home-range ESS: gamma1 = {home.resident.gamma1:.4f}, r = {home.fitness:.4f}")
print(f"territorial ESS: gamma2 = {territory.resident.gamma2:.4f}, r = {territory.fitness:.4f}")

honest = territory.resident
bluffer = scent.Strategy(0, honest.gamma2, overmarking=2)
print(f"a pack that over-marks against it earns r = {scent.fitness(bluffer, honest):.4f}")

pairs = [(home.resident, home.resident), (honest, honest), (bluffer, honest)]
figures.profiles(pairs).savefig(out / "profiles.png", dpi=130)
