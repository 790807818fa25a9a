"""What the derived code costs: the honeycomb against an earlier commit, and with its terms retyped.

python benchmarks/terms.py [--against b89af9d] [--rounds 7]

Each run is a new process, timed from its start to its end, with the caches already filled.
"""

import argparse
import compileall
import json
import os
import statistics
import subprocess
import sys
import time

from earlier import ROOT, tree_at

RETYPED = {
    "model.prey_growth": "growth - u * growth / capacity",
    "model.response": "u / (1 / predation + handling_time * u)",
    "model.pack_growth": "-(mortality + aggression * rivals + w * crowding) + response",
}
RUN = """
import json, sys
from fem_territory import Scenario, evolve
scenario = Scenario.read("fem_territory/examples/honeycomb.toml", json.loads(sys.argv[1]))
print(evolve(scenario, quiet=True).summary["solve_seconds"])
"""


def seconds(tree, changes):
    """Of the whole process, and of its time steps."""
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", RUN, json.dumps(changes)],
        cwd=tree,
        env={**os.environ, "PYTHONPATH": str(tree)},
        check=True,
        stdout=subprocess.PIPE,
    )
    return time.perf_counter() - start, float(done.stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", default="b89af9d")
    parser.add_argument("--rounds", type=int, default=7)
    options = parser.parse_args()
    with tree_at(options.against) as earlier:
        cases = [(earlier, {}), (ROOT, {}), (ROOT, RETYPED)]
        for tree, changes in cases:
            compileall.compile_dir(tree / "fem_territory", quiet=1)
            seconds(tree, changes)
        rounds = [[seconds(*case) for case in cases] for _ in range(options.rounds)]
    print("| Median ratio, and range | Whole process | Time steps |\n|---|---|---|")
    for k, title in enumerate([f"Now / {options.against}", "Retyped / default"]):
        ratios = ([row[k + 1][part] / row[k][part] for row in rounds] for part in (0, 1))
        cells = (f"{statistics.median(r):.2f} ({min(r):.2f} to {max(r):.2f})" for r in ratios)
        print(f"| {title} | {' | '.join(cells)} |")


if __name__ == "__main__":
    main()
