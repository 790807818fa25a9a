"""One pack inside a lethal edge persists only above the minimal area; on a square it needs more."""

import argparse
import csv
import math
from pathlib import Path

from matplotlib.figure import Figure

from fem_territory import Domain, Packs, Prey, Scenario, Time, evolve, laplace_spectrum

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/minimal_territory", help="results folder")
parser.add_argument("--quick", action="store_true", help="three areas, on a coarser mesh")
arguments = parser.parse_args()

ratios = (0.98, 1.02, 1.11) if arguments.quick else (0.9, 0.98, 1.02, 1.065, 1.11, 1.15, 1.2)
mesh_size = 0.08 if arguments.quick else 0.04
colours = {"disk": "#0072b2", "square": "#d55e00"}


def scenario(shape, area):
    side, radius = math.sqrt(area), math.sqrt(area / math.pi)
    region = {"disk": radius} if shape == "disk" else {"rectangle": (side, side)}
    return Scenario(
        domain=Domain(**region, mesh_size=mesh_size),
        prey=Prey(capacity=10, initial=10),
        packs=Packs(initial=0.1, edge="absorbing"),
        time=Time(end=150),
    )


figure = Figure(figsize=(10, 3.8), dpi=110, layout="constrained")
by_area, in_time = figure.subplots(1, 2)
rows = []
for shape, colour in colours.items():
    theory = laplace_spectrum(scenario(shape, 2), count=1, quiet=True).summary
    minimal, threshold = theory["packs"][0]["minimal_area"], theory["faber_krahn_ratio"]
    totals = []
    for ratio in ratios:
        run = evolve(scenario(shape, ratio * minimal), quiet=True)
        pack = run.summary["packs"][0]
        totals.append(pack["total"])
        rows.append((shape, ratio, threshold, pack["alive"], pack["total"]))
        if ratio in (0.98, 1.02):
            style, label = "-" if ratio > 1 else ":", f"{shape}, {ratio} × minimal area"
            in_time.semilogy(run.times, run.totals[:, 1], style, color=colour, label=label)
    by_area.plot(ratios, totals, "o" if shape == "disk" else "s", color=colour, label=shape)
    by_area.axvline(
        threshold, color=colour, linestyle="--", label=f"its threshold, {threshold:.4f}"
    )

if run.state is not None:  # Rank 0 alone holds it.
    by_area.set(xlabel=f"area / minimal area ({minimal:.4f})", ylabel="pack total at the end")
    in_time.set(xlabel="time", ylabel="pack total", ylim=(1e-10, 1))
    by_area.legend()
    in_time.legend(loc="center right")
    arguments.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.out / "minimal_territory.png")
    with (arguments.out / "minimal_territory.csv").open("w", newline="") as file:
        header = ("shape", "area_over_minimal", "threshold", "alive", "total")
        csv.writer(file).writerows([header, *rows])
    for shape, ratio, _, alive, _ in rows:
        print(f"On a {shape} of {ratio} minimal areas the pack {'persists' if alive else 'dies'}.")
    print(f"See {arguments.out / 'minimal_territory.png'}.")
