"""Hundreds of packs, beside one field a pack at an earlier commit, and beside nine packs.

python benchmarks/many_packs.py [seventy] [per_node] [most] [park --outline yellowstone.geojson]

Each run is a new process with the caches filled, and writes all of its output.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from earlier import ROOT, tree_at

RUN = """
import json, resource, sys
from fem_territory import Scenario, evolve
def peak(): return 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
scenario = Scenario(**json.load(sys.stdin))
evolve(Scenario(domain={"disk": 2, "mesh_size": 1}, packs={}, time={"end": 1e-3}), quiet=True)
idle, found = peak(), evolve(scenario, out=sys.argv[1], quiet=True)
keys = "nodes", "steps", "solve_seconds", "living_packs"
own = {"totals": found.totals[-1].tolist(), "memory": peak() - idle}
print(json.dumps({key: found.summary[key] for key in keys} | own))
"""


def shaken_lattice(columns, rows, mesh_size=0.35, end=40):
    """Territories 6 apart, with each centre moved by up to 0.6 along each axis."""
    rise = 3 * 3**0.5
    centres = [
        [6 * i + 1.5 + 3 * (j % 2), rise * (j + 0.5)] for j in range(rows) for i in range(columns)
    ]
    centres += np.random.default_rng(0).uniform(-0.6, 0.6, (len(centres), 2))
    domain = {"rectangle": [6 * columns, round(rise * rows, 1)], "mesh_size": mesh_size}
    return {"domain": domain, "packs": {"centres": centres.tolist()}, "time": {"end": end}}


def measure(scenario, tree=ROOT):
    with tempfile.TemporaryDirectory() as out:
        began = time.perf_counter()
        done = subprocess.run(
            [sys.executable, "-c", RUN, out],
            input=json.dumps(scenario).encode(),
            cwd=tree,
            env={**os.environ, "PYTHONPATH": str(tree)},
            check=True,
            stdout=subprocess.PIPE,
        )
        found = json.loads(done.stdout) | {"seconds": time.perf_counter() - began}
        return found | {"written": sum(f.stat().st_size for f in Path(out).rglob("*.*"))}


def warm(scenario, tree=ROOT):
    """Compile what the run will need."""
    measure({**scenario, "time": {"end": 0.5}, "output": {"frames": 1}}, tree)


def side_by_side(scenario, commit):
    with tree_at(commit) as earlier:
        for tree in (earlier, ROOT):
            warm(scenario, tree)
        first, old, last = measure(scenario), measure(scenario, earlier), measure(scenario)
    new = first | {key: (first[key] + last[key]) / 2 for key in ("solve_seconds", "seconds")}
    for key, unit in [
        ("solve_seconds", 1),
        ("seconds", 1),
        ("steps", 1),
        ("written", 1e6),
        ("memory", 1e6),
    ]:
        then, now = old[key] / unit, new[key] / unit
        print(f"  {key}: {then / now:.1f} × ({then:.4g} and {now:.4g})")
    ours, theirs = np.array(new["totals"]), np.array(old["totals"])
    print(
        f"  differences: prey {abs(ours[0] / theirs[0] - 1):.1e}, all predators "
        f"{abs(ours[1:].sum() / theirs[1:].sum() - 1):.1e}, any pack over the mean pack "
        f"{np.abs(ours - theirs)[1:].max() / theirs[1:].mean():.1e}; {new['nodes']:,} nodes; "
        f"{old['living_packs']} and {new['living_packs']} packs alive"
    )


def seventy(options):
    side_by_side(shaken_lattice(10, 7), options.against)


def park(options):
    """The rates of the island example."""
    packs = {"count": 110, "seed": 1, "spread": 1.5, "initial": 2}
    scenario = {
        "domain": {"file": str(options.outline.resolve()), "mesh_size": 0.45},
        "prey": {"growth": 0.5, "capacity": 40, "initial": 4},
        "packs": packs | {"mortality": 0.5, "predation": 0.25, "aggression": 9},
        "time": {"end": 200},
    }
    side_by_side(scenario, options.against)


def per_node(_):
    """On one mesh, since with few nodes the costs that do not grow would flatter the many."""
    many = shaken_lattice(25, 20)
    nine = [[25 + 50 * i, 17 + 35 * j] for i in range(3) for j in range(3)]
    cases = many, {**many, "packs": {"centres": nine}}, shaken_lattice(3, 3)
    for case in cases:
        warm(case)
    found, *few = map(measure, cases)
    for other in few:
        ratios = (
            f"{key} {found[key] / found['nodes'] / (other[key] / other['nodes']):.2f} × "
            f"({found[key]:.3g} and {other[key]:.3g})"
            for key in ("solve_seconds", "seconds", "memory")
        )
        print(f"  over nine packs on {other['nodes']:,} nodes:", ", ".join(ratios))


def most(_):
    """The limit on the number of packs, on a coarse mesh."""
    found = measure(shaken_lattice(100, 100, 0.7, 5) | {"output": {"frames": 2}})
    print(" ", {key: value for key, value in found.items() if key != "totals"})


if __name__ == "__main__":
    cases = {case.__name__: case for case in (seventy, per_node, most, park)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="+", choices=cases)
    parser.add_argument("--outline", type=Path, default=Path("yellowstone.geojson"))
    parser.add_argument("--against", default="b89af9d")
    options = parser.parse_args()
    for name in options.cases:
        print(name, flush=True)
        cases[name](options)
