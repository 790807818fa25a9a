"""Nine rival packs, started off any lattice, settle into a honeycomb of territories.

Run it as ``mpirun -n 8 python demos/hexagons.py``, or with plain ``python``.
"""

import argparse
import math

from fem_territory import Domain, Packs, Scenario, Time, evolve

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--out", default="results/hexagons", help="results folder, which is replaced")
parser.add_argument("--mesh-size", type=float, default=0.125)
arguments = parser.parse_args()

height = 6 * math.sqrt(3)
rhombus = Domain(
    polygon=[(0, 0), (12, 0), (18, height), (6, height)], mesh_size=arguments.mesh_size
)
centres = [
    *[(0.6, 0.3), (5.2, 0.4), (11.5, 0.5)],
    *[(3.6, 4.6), (9.7, 5.8), (14.4, 4.7)],
    *[(6.5, 9.8), (12.8, 9.9), (17.2, 10.1)],
]
scenario = Scenario(domain=rhombus, packs=Packs(centres=centres, aggression=35), time=Time(end=100))
solution = evolve(scenario, out=arguments.out, overwrite=True)

if solution.state is not None:  # Rank 0 alone holds it.
    summary, middle = solution.summary, solution.summary["packs"][4]
    print(f"{summary['living_packs']} packs are alive, with a gain of {summary['gain']:.4f}.")
    print(
        f"The middle one has {len(middle['neighbours'])} neighbours and an area of "
        f"{middle['territory_area']:.2f}; the regular hexagon's is {18 * math.sqrt(3):.2f}."
    )
    print(f"See {arguments.out}/territories.png, or open {arguments.out}/fields.pvd in ParaView.")
