"""Count, gain and turnover of packs that split, against their limit and the size of a disk.

The count stays far below the Faber-Krahn bound. Splitting is this project's rule, not the paper's.
Under ``mpirun -n 2``, the ranks share the starts of each census.
"""

import argparse
import csv
import functools
from pathlib import Path

from matplotlib.figure import Figure
from mpi4py import MPI

from fem_territory import Domain, Packs, Prey, Scenario, Time, census, laplace_spectrum

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/pack_counts", help="results folder")
parser.add_argument("--quick", action="store_true", help="three short censuses of small disks")
arguments = parser.parse_args()

RADIUS, LIMIT = (6, 45) if arguments.quick else (10, 55)
radii = (4, 6) if arguments.quick else (5, 7, 10, 13)
limits = (45, 90) if arguments.quick else (40, 55, 80, 120)
speaks = MPI.COMM_WORLD.rank == 0


@functools.cache
def measured(radius: float, limit: float) -> dict[str, float]:
    scenario = Scenario(
        domain=Domain(disk=radius, mesh_size=0.4),
        prey=Prey(capacity=20),
        packs=Packs(count=round(radius**2 / 10), split_at=limit),
        time=Time(end=150 if arguments.quick else 1500, tolerance=1e-2),
    )
    found = census(scenario, starts=2, quiet=True).summary
    bounds = laplace_spectrum(scenario, count=1, quiet=True).summary["bounds"]
    row = {"area": found["area"], "split_at": limit, **found["count"], "gain": found["gain"]}
    row |= {"splits": 100 * found["turnover"], "bound": bounds["max_packs_by_area"]}
    row["settled"] = all(found["settled"])
    if speaks:
        text = (
            "Area {area:.0f}, split_at {split_at}: {mean:.1f} packs, under a bound of {bound:.0f}"
        )
        print(text.format(**row) + ("." if row["settled"] else "; not settled."), flush=True)
    return row


series = {
    "split_at": (f"On a disk of radius {RADIUS}", [measured(RADIUS, limit) for limit in limits]),
    "area": (f"On disks, with split_at = {LIMIT}", [measured(radius, LIMIT) for radius in radii]),
}

if speaks:
    figure = Figure(figsize=(9, 7.5), dpi=110, layout="constrained")
    panels = figure.subplots(3, 2, sharex="col", sharey="row")
    labels = {"mean": "packs", "gain": "gain", "splits": "splits in 100 lifetimes"}
    for column, (across, (title, rows)) in zip(panels.T, series.items(), strict=True):
        table = {key: [row[key] for row in rows] for key in rows[0]}
        x, faces = table[across], ["#0072b2" if done else "white" for done in table["settled"]]
        for axes, (key, label) in zip(column, labels.items(), strict=True):
            axes.plot(x, table[key], color="#0072b2", label="mean; hollow if not settled")
            axes.scatter(x, table[key], c=faces, edgecolors="#0072b2", zorder=3)
            axes.set(xlabel=across, ylabel=label)
            axes.label_outer()
        column[0].fill_between(x, table["low"], table["high"], alpha=0.2, label="least to most")
        column[0].plot(x, table["bound"], "--", color="#d55e00", label="Faber-Krahn bound")
        column[0].set(title=title, yscale="log")
        column[1].axhline(1, color="#555b62", linewidth=0.8)
    panels[0, 0].legend(loc="center right", frameon=False)
    arguments.out.mkdir(parents=True, exist_ok=True)
    figure.savefig(arguments.out / "pack_counts.png")
    rows = [row for _, rows in series.values() for row in rows]
    with (arguments.out / "pack_counts.csv").open("w", newline="") as file:
        csv.writer(file).writerows([rows[0].keys(), *(row.values() for row in rows)])
    print(f"See {arguments.out / 'pack_counts.png'}.")
