"""Six packs share out a real outline: a GeoJSON, Shapefile, GeoPackage or KML with a CRS.

The rates are illustrative. They are scaled to the area so that territories form, and are fitted
to no animal. Run it with plain ``python``, or as ``mpirun -n 4 python demos/landscape.py``.
"""

import argparse
import math
import sys
from pathlib import Path

from fem_territory import Domain, Packs, Prey, Scenario, TerritoryError, Time, Units, evolve

ISLAND = Path(__file__).parent.parent / "meshes" / "island.geojson"
PACKS = 6
ROOM = 42  # The area for each pack, in units of d/l. The stable honeycomb has 31.
MORTALITY = 0.5  # A year.

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("outline", nargs="?", default=ISLAND, help="by default an invented island")
parser.add_argument("--out", default="results/landscape", help="results folder, which is replaced")
parser.add_argument("--years", type=float, default=200)
arguments = parser.parse_args()


def scenario_for(area: float) -> Scenario:
    """The honeycomb's ratios of rates, with diffusion that leaves each pack enough room."""
    length = math.sqrt(area / (PACKS * ROOM))  # √(d/l), how far a predator strays in its life.
    diffusion = MORTALITY * length**2
    return Scenario(
        domain=Domain(file=arguments.outline, mesh_size=length / 5),
        prey=Prey(diffusion=diffusion, growth=MORTALITY, capacity=40, initial=4),
        packs=Packs(
            count=PACKS,
            seed=1,
            spread=length,
            initial=2,
            diffusion=diffusion,
            mortality=MORTALITY,
            predation=0.25,
            aggression=9,
        ),
        time=Time(end=arguments.years),
        units=Units(time="years"),
    )


try:
    # An instant's run on the default mesh measures the outline.
    glance = Scenario(domain=Domain(file=arguments.outline), packs=Packs(), time=Time(end=1e-9))
    scenario = scenario_for(evolve(glance, quiet=True).summary["area"])
    solution = evolve(scenario, out=arguments.out, overwrite=True)
except TerritoryError as error:
    from mpi4py import MPI

    if MPI.COMM_WORLD.rank == 0:
        print(f"error: {error}", file=sys.stderr)
    sys.exit(error.exit_status)

if solution.state is not None:  # Rank 0 alone holds it.
    summary = solution.summary
    areas = ", ".join(f"{pack['territory_area']:.0f}" for pack in summary["packs"])
    diffusion = summary["scenario"]["packs"]["diffusion"]
    print(f"On {summary['area']:.0f} km², with an illustrative d of {diffusion:.3g} km² a year,")
    print(f"{summary['living_packs']} of {PACKS} packs are alive. They hold {areas} km².")
    print(f"See {arguments.out}/territories.png, or open territories.gpkg there in QGIS.")
