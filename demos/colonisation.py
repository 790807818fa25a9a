"""One founder pack colonises an island, splitting as it grows. The report shows it as a film.

The rates are illustrative, and splitting is this project's rule, not the paper's. Run it with plain
``python``, or as ``mpirun -n 4 python demos/colonisation.py``.
"""

import argparse
from pathlib import Path

from fem_territory import Domain, Output, Packs, Prey, Scenario, Time, Units, evolve, write_report

ISLAND = Path(__file__).parent.parent / "meshes" / "island.geojson"

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", type=Path, default="results/colonisation", help="results folder")
parser.add_argument("--quick", action="store_true", help="the first years, on a coarser mesh")
arguments = parser.parse_args()

years = 15 if arguments.quick else 60
scenario = Scenario(
    domain=Domain(file=ISLAND, mesh_size=0.5 if arguments.quick else 0.3),
    # The front moves at up to 2 √(d (K p − l)), 1.4 km a year. Rich prey would make it a boom.
    prey=Prey(diffusion=0.5, growth=0.5, capacity=6, initial=6),
    packs=Packs(
        names=["founder"],
        initial="where((x + 13)^2 + (y + 2)^2 < 4, 1, 0)",  # Near the western shore.
        diffusion=0.5,
        mortality=0.5,
        predation=0.25,
        aggression=9,
        split_at=50,
    ),
    time=Time(end=years, tolerance=1e-2),
    output=Output(frames=5 if arguments.quick else years),
    units=Units(time="years"),
)
run = evolve(scenario, out=arguments.out, overwrite=True)

if run.state is not None:  # Rank 0 alone holds it.
    summary = run.summary
    print(f"In {years} years, {summary['splits']} splits left {summary['living_packs']} packs.")
    print(f"Open {write_report(arguments.out)} and press Play, or see run.gif beside it.")
