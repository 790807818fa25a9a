"""What a network of roads costs, for each node, in the hull of some fixes. Times are of the CPU.

python benchmarks/barriers.py FIXES ROADS --crs EPSG:32612 --where "DOT_CLASS = 'A'"
"""

import argparse
import time

import numpy as np

from fem_territory import Scenario, evolve

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("fixes")
parser.add_argument("roads")
parser.add_argument("--crs", help="of the fixes")
parser.add_argument("--where", help="picks the main roads")
parser.add_argument("--mesh-size", type=float, default=0.3)
parser.add_argument("--packs", type=int, help="so many, in place of the tracked animals")
parser.add_argument("--rounds", type=int, default=2)
given = parser.parse_args()
time.perf_counter = time.process_time  # For solve_seconds.

plain = Scenario(
    domain={"hull": 2, "mesh_size": given.mesh_size},
    packs={"relocations": {"file": given.fixes, "crs": given.crs}},
    time={"end": 20},
)
first = evolve(plain.replace({"time.end": 0.1}), quiet=True).summary
if given.packs:
    plain = plain.replace({"domain": first["scenario"]["domain"], "packs": {"count": given.packs}})
cases = {"no roads": plain}
for name, where in (("main roads", given.where), ("all roads", None)):
    for kind, prey, packs in (("as walls", 0, 0), ("open to prey", np.inf, 0.1)):
        barrier = {"file": given.roads, "where": where, "prey": prey, "packs": packs}
        cases[f"{name} {kind}"] = plain.replace({"barriers": [barrier]})

best = dict.fromkeys(cases, np.inf)
for _ in range(given.rounds):
    for name, scenario in cases.items():
        start = time.process_time()
        found = evolve(scenario, quiet=True).summary
        costs = np.array([time.process_time() - start, found["solve_seconds"]]) / found["nodes"]
        best[name] = np.minimum(costs, best[name])
        whole, steps = best[name] / best["no roads"]
        print(
            f"{name:<24}{found['nodes']:>7} nodes {found['steps']:>5} steps: "
            f"{whole:.2f} times in all, {steps:.2f} in the steps",
            flush=True,
        )
