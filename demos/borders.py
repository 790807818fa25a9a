"""Two unequal packs on a line: as aggression β grows they stop overlapping, and pressures balance.

On the border a_ji d_i |∂w_i| = a_ij d_j |∂w_j|, the combination from which β cancels. The form
printed by Berestycki and Zilio (2019), a_ij |∂w_i| = a_ji |∂w_j|, does not hold for unequal packs.
"""

import argparse
import csv
from pathlib import Path

from matplotlib.figure import Figure

from fem_territory import Domain, Packs, Scenario, steady_state

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/borders", help="results folder")
out = parser.parse_args().out

d_1, d_2, a_12, a_21 = 1.0, 2.0, 1.0, 1.2
packs = Packs(centres=[[-1.5], [1.5]], diffusion=[d_1, d_2], rivalry=[[0, a_12], [a_21, 0]])
scenario = Scenario(domain=Domain(interval=(-3, 3), mesh_size=0.005), packs=packs)

rows, solution = [], None
for beta in (10, 100, 1000, 10_000, 100_000):
    fiercer = scenario.replace({"packs.aggression": beta})
    solution = steady_state(fiercer, start=solution, quiet=True)
    (border,) = solution.summary["borders"]
    slope_1, slope_2 = border["slopes"]
    rows.append(
        {
            "aggression": beta,
            "overlap": solution.summary["overlap"][0][1],
            "slope_1": slope_1,
            "slope_2": slope_2,
            "corrected_ratio": border["pressure_ratio"],
            "printed_ratio": a_12 * slope_1 / (a_21 * slope_2),
        }
    )

if solution.state is not None:  # Rank 0 alone holds it.
    print(*(f"{key:>15}" for key in rows[0]))
    for row in rows:
        print(*(f"{value:15.6g}" for value in row.values()))
    out.mkdir(parents=True, exist_ok=True)
    with (out / "borders.csv").open("w", newline="") as file:
        table = csv.DictWriter(file, rows[0])
        table.writeheader()
        table.writerows(rows)

    column = {key: [row[key] for row in rows] for key in rows[0]}
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.loglog(column["aggression"], column["overlap"], "o-", color="#0072b2")
    left.set(title="Overlap", xlabel="aggression β", ylabel="∫ w₁ w₂")
    right.axhline(1, color="grey", linewidth=0.8)
    for form, marks, colour in (("corrected", "o-", "#0072b2"), ("printed", "s--", "#d55e00")):
        right.semilogx(column["aggression"], column[f"{form}_ratio"], marks, c=colour, label=form)
    right.set(title="Pressure balance", xlabel="aggression β", ylabel="first pack / second pack")
    right.set_ylim(bottom=0)
    right.legend()
    figure.savefig(out / "borders.png", dpi=120)
    print(f"See {out / 'borders.png'}.")
