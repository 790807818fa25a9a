"""Far more packs start than a square can hold. The survivors stay under both bounds."""

import argparse
import csv
from pathlib import Path

from matplotlib.figure import Figure

from fem_territory import Domain, Packs, Prey, Scenario, Time, evolve, laplace_spectrum

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/crowding", help="results folder")
parser.add_argument("--quick", action="store_true", help="two small squares, on a coarser mesh")
arguments = parser.parse_args()

sides = (5, 8) if arguments.quick else (5, 8, 11, 14)
rows = []
for side in sides:
    scenario = Scenario(
        domain=Domain(rectangle=(side, side), mesh_size=0.5 if arguments.quick else 0.4),
        prey=Prey(capacity=3),
        packs=Packs(count=10 + side**2 // 2, seed=1, spread=0.5, aggression=35),
        time=Time(end=150),
    )
    bounds = laplace_spectrum(scenario, count=1, quiet=True).summary["bounds"]
    run = evolve(scenario, quiet=True)
    rows.append(
        {
            "area": side**2,
            "started": scenario.packs.count,
            "by_count": bounds["max_packs_by_count"],
            "by_area": bounds["max_packs_by_area"],
            "survivors": run.summary["living_packs"],
        }
    )

if run.state is not None:  # Rank 0 alone holds it.
    figure = Figure(figsize=(6, 4), dpi=110, layout="constrained")
    axes = figure.subplots()
    for key, label, style, colour in [
        ("started", "started", "x:", "#555b62"),
        ("by_count", "bound by the count of eigenvalues", "s--", "#d55e00"),
        ("by_area", "bound by area", "^--", "#e69f00"),
        ("survivors", f"alive at t = {scenario.time.end:g}", "o-", "#0072b2"),
    ]:
        areas, packs = ([row[column] for row in rows] for column in ("area", key))
        axes.plot(areas, packs, style, color=colour, label=label)
    axes.set(xlabel="area of the square", ylabel="packs", xlim=0, ylim=0)
    axes.legend()
    arguments.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.out / "crowding.png")
    run.plot(arguments.out / "territories.png")
    with (arguments.out / "crowding.csv").open("w", newline="") as file:
        csv.writer(file).writerows([rows[0].keys(), *(row.values() for row in rows)])
    for row in rows:
        print(
            "Area {area}: {survivors} of {started} packs survive; "
            "the bounds are {by_area:.1f} by area and {by_count} by count.".format(**row)
        )
    print(f"See {arguments.out / 'crowding.png'}, and territories.png for the largest square.")
