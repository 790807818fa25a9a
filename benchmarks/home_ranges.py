"""Whether the intervals of `fit` hold known rates, and what a fit costs.

python benchmarks/home_ranges.py coverage [--sets 100] [--cases tracks] [--seed 0]
python benchmarks/home_ranges.py cost
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from fem_territory import Scenario, fit_ranges, home_ranges
from fem_territory.solvers.ranges.equilibrium import Equilibrium

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import simulated

DENS = [[2, 2], [7, 3], [4, 6]]
HABITAT = {"cover": "sin(x) * cos(y / 2)"}
TRUE = {"homing": 0.2, "avoidance": 30, "preference": {"cover": 0.5}}
# The rates, the fixes of each group, the step between them, and the hours (None for no times).
CASES = {
    "independent": (TRUE, 500, None, None),
    "tracks": (TRUE, 1500, 0.7, 4),
    "short": (TRUE, 500, 0.7, 4),
    "no-avoidance": (TRUE | {"homing": 0.8, "avoidance": 0}, 1500, 0.7, 4),
    "times-withheld": (TRUE, 1500, 0.7, None),
}


def scenario(size, **ranges):
    domain = {"rectangle": [10, 8], "mesh_size": size}
    return Scenario(domain=domain, ranges={"dens": DENS, "habitat": HABITAT, **ranges})


def flat(rates):
    return [rates["homing"], rates["avoidance"], rates["preference"]["cover"]]


def coverage(case, sets, seed, folder):
    """The data come from a mesh three times as fine as that of the fit."""
    (rates, count, step, hours), random = CASES[case], np.random.default_rng(seed)
    use = home_ranges(scenario(0.1, **rates), quiet=True).use
    if step:
        drawn = [simulated.tracks(use, k, count, step, random, sets) for k in range(len(DENS))]
    else:
        drawn = [simulated.independent(use, k, count * sets, random) for k in range(len(DENS))]
    found, sizes, notes = [], [], 0
    for fixes in np.reshape(drawn, (len(DENS), sets, count, 2)).swapaxes(0, 1):
        file = simulated.write_fixes(
            folder / "fixes.csv", dict(zip("abc", fixes, strict=True)), hours
        )
        summary = fit_ranges(scenario(0.3, relocations=file), quiet=True).summary
        found.append(
            [
                [float(one[k]) for k in ("low", "value", "high")]
                for one in flat(summary["estimates"])
            ]
        )
        sizes += [pack["effective_fixes"] for pack in summary["packs"]]
        notes += bool(summary["notes"])
    print(f"{case}: {count} fixes a group, worth {np.median(sizes):.0f}; {notes} fits with notes")
    for name, true, (low, value, high) in zip(
        TRUE, flat(rates), np.transpose(found, (1, 2, 0)), strict=True
    ):
        print(
            f"  {name:<10} true {true:<4} mean {value.mean():<7.3g} s.d. {value.std():<7.2g} "
            f"width {np.median(high - low):<7.2g} covered {((low <= true) & (true <= high)).sum()} "
            f"of {sets} ({(high < true).sum()} too low)",
            flush=True,
        )


def timed(work):
    """The least processor time of three, in all and within the outermost solver calls."""
    solve, found = Equilibrium.solve, []

    def counted(*arguments):
        start = time.process_time()
        steady = solve(*arguments)
        found[-1][1] += time.process_time() - start
        return steady

    Equilibrium.solve = counted
    for _ in range(3):
        found.append([-time.process_time(), 0.0])
        work()
        found[-1][0] += time.process_time()
    Equilibrium.solve = solve
    return np.min(found, axis=0)


def cost(folder):
    turns = np.arange(6) * np.pi / 3
    dens = [[0.3, -0.2], *(5 * np.column_stack([np.cos(turns), np.sin(turns)])).tolist()]
    for habitat in ({}, HABITAT):
        keys = {"dens": dens, "habitat": habitat}
        rates = {"homing": 0.3, "avoidance": 30, "preference": dict.fromkeys(habitat, 0.5)}
        known = Scenario(domain={"disk": 8}, ranges=keys | rates)
        whole, solve = timed(lambda: home_ranges(known, quiet=True))  # noqa: B023
        use, random = home_ranges(known, quiet=True).use, np.random.default_rng(0)
        print(f"{len(use.nodes)} nodes, {[*habitat]}: ranges {whole:.2f} s, solve {solve:.2f} s")
        for count in (1000, 10_000):
            fixes = {f"g{k}": simulated.independent(use, k, count, random) for k in range(7)}
            file = simulated.write_fixes(folder / "fixes.csv", fixes, hours=4)
            unknown = Scenario(domain={"disk": 8}, ranges=keys | {"relocations": file})
            fit = timed(lambda: fit_ranges(unknown, quiet=True))[0]  # noqa: B023
            print(
                f"  {7 * count} fixes: {fit:.1f} s, {fit / whole:.1f} and {fit / solve:.1f} times",
                flush=True,
            )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["coverage", "cost"])
    parser.add_argument("--sets", type=int, default=100)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=[*CASES])
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        if arguments.what == "cost":
            cost(Path(scratch))
        for case in arguments.cases if arguments.what == "coverage" else ():
            coverage(case, arguments.sets, arguments.seed, Path(scratch))
