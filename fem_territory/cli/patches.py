"""``fem-territory patches``: the Turing threshold, and the patterns beyond it."""

import argparse
from pathlib import Path

from fem_territory.cli.options import add_output, print_notes
from fem_territory.light.patches import TwoPatch
from fem_territory.light.patches._command import run_study

_RATES = {
    "r1": "the prey's growth rate",
    "r2": "the predator's death rate",
    "a11": "crowding among prey",
    "a22": "crowding among predators",
    "a": "the half-saturation density of prey",
    "b": "the predator's greatest birth rate",
    "d1": "the prey's migration rate",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_output(parser, "results/patches")
    add = parser.add_argument_group("model").add_argument
    for name, purpose in _RATES.items():
        usual = getattr(TwoPatch(), name)
        add(f"--{name}", type=float, default=usual, metavar="X", help=f"{purpose} ({usual:g})")
    add("--d2", type=float, metavar="X", help="the predator's migration rate (1.1 thresholds)")
    add("--network", type=Path, metavar="FILE", help="table of links: from, to, weight (2 patches)")
    add("--to", type=float, metavar="D2", help="end of the two-patch diagram (2.5 thresholds)")
    add = parser.add_argument_group("the run in time").add_argument
    add("--end", type=float, default=500.0, metavar="T", help="its length (500)")
    for name in ("prey", "predators"):
        purpose = "starting density, for all patches or for each (near the equilibrium)"
        add(f"--{name}", type=float, nargs="+", metavar="X", help=purpose)
    add("--seed", type=int, default=0, help="of the 1%% disturbance of the starting prey (0)")


def execute(arguments: argparse.Namespace) -> None:
    given = vars(arguments)
    options = "d2", "network", "to", "end", "prey", "predators", "seed", "out", "overwrite"
    model = TwoPatch(**{name: given[name] for name in _RATES})
    print_notes(arguments, run_study(model, **{name: given[name] for name in options}))
