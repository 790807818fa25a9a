"""Territorial awareness narrows the interface between territories (Wang et al., Fig. 4)."""

import argparse
from pathlib import Path

from fem_territory.light.lattice import Lattice, figures, record

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/lattice-demo")
parser.add_argument("--quick", action="store_true", help="a small lattice")
arguments = parser.parse_args()
out, (size, steps) = arguments.out, (60, 200) if arguments.quick else (300, 1000)
out.mkdir(parents=True, exist_ok=True)

lattices = [
    Lattice(size=size, mobility=mobility, awareness=awareness, seed=0)
    for mobility in (1e-5, 1e-3)
    for awareness in (0.5, 2, 10, 20)
]
histories = record(lattices, steps)
for lattice in lattices:
    game = lattice.game
    print(f"M = {game.mobility:g}, k = {game.awareness:g}: W = {lattice.interface_width():.1f}")
figures.snapshots(histories).savefig(out / "snapshots.png", dpi=130)
