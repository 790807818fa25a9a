"""The mean count of packs that split, on a disk of radius 15, beside a finite-difference code's.

python benchmarks/split_counts.py [--limits 70 100] [--mesh-sizes 0.45] [--starts founder]
"""

import argparse
import itertools

import numpy as np

from fem_territory import Scenario, evolve

# For each limit: the mean count by five-point differences at h = 0.35, and the end of its run.
REFERENCE = {
    45: (32.6, 2000),
    55: (25.5, 2000),
    70: (21.7, 2000),
    100: (17.0, 2000),
    160: (10.4, 4000),
}
STARTS = {
    "founder": {"initial": "exp(-(x^2 + y^2) / 4)"},
    "crowded": {"count": 80, "spread": 0.7},
}


def mean_count(limit, mesh_size, start):
    """Its mean and standard deviation over the last three quarters, and splits in 100 of time."""
    end = REFERENCE[limit][1]
    scenario = Scenario(
        domain={"disk": 15, "mesh_size": mesh_size},
        packs={"split_at": limit, **STARTS[start]},
        time={"end": end, "tolerance": 0.01},
    )
    run, times = evolve(scenario, quiet=True), np.linspace(end / 4, end, 2000)
    counts = run.counts[np.searchsorted(run.times, times)]
    births = sum(life["birth"] > times[0] for life in run.summary["lineage"])
    return counts.mean(), counts.std(), 100 * births / np.ptp(times), run.summary["gain"]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limits", type=int, nargs="+", choices=REFERENCE, default=[*REFERENCE])
    parser.add_argument("--mesh-sizes", type=float, nargs="+", default=[0.45, 0.35])
    parser.add_argument("--starts", nargs="+", choices=STARTS, default=[*STARTS])
    options = parser.parse_args()
    print("| Limit | Mesh size | Start | Count | Over the reference | Splits | Gain |")
    for size, limit, start in itertools.product(options.mesh_sizes, options.limits, options.starts):
        mean, spread, splits, gain = mean_count(limit, size, start)
        cells = f"{mean:.1f} ± {spread:.1f}", f"{mean / REFERENCE[limit][0]:.3f}", f"{splits:.1f}"
        print("", limit, size, start, *cells, f"{gain:.3f} |", sep=" | ", flush=True)
