"""``fem-territory two-predators``: one community, the paper's tables, or its grid."""

import argparse

from fem_territory.cli.options import add_output, print_notes
from fem_territory.light.two_predators import Community
from fem_territory.light.two_predators._command import run_study
from fem_territory.light.two_predators.community import MODELS
from fem_territory.runtime.errors import InputError

_PREY = {
    "capacity": "K, the prey's carrying capacity",
    "prey_growth": "the prey's rate of increase per day",
    "initial_prey": "the prey's density on day 0",
}
_PREDATOR = {
    "break_even": "lambda, the prey density at which each holds its own",
    "growth": "r_max, per day",
    "ceiling": "Ki: 10 is territorial, 80 hardly so",
    "mortality": "d, per day without food",
    "feeding": "F_max, prey per day",
    "initial": "densities on day 0",
}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study",
        nargs="?",
        choices=("run", "tables", "grid"),
        default="run",
        help="what to compute (run)",
    )
    add_output(parser, "results/two-predators")
    add, usual = parser.add_argument_group("options of 'run'").add_argument, Community()
    add("--model", choices=MODELS, help="the predators' equation (I)")
    add("--days", type=int, help="length of the run (10000)")
    for name, purpose in _PREY.items():
        add(_flag(name), type=float, metavar="X", help=f"{purpose} ({getattr(usual, name):g})")
    for name, purpose in _PREDATOR.items():
        pair = getattr(usual.p, name), getattr(usual.q, name)
        shown = "2 in model I, 10 in II" if name == "initial" else f"{pair[0]:g} {pair[1]:g}"
        add(_flag(name), type=float, nargs=2, metavar=("P", "Q"), help=f"{purpose} ({shown})")


def execute(arguments: argparse.Namespace) -> None:
    options = {name: getattr(arguments, name) for name in ("model", "days", *_PREY, *_PREDATOR)}
    given = {name: value for name, value in options.items() if value is not None}
    if given and arguments.study != "run":
        raise InputError(
            f"'{arguments.study}' uses the paper's parameters; leave out {_flag(next(iter(given)))}"
        )
    notes = run_study(
        arguments.study,
        given,
        out=arguments.out,
        overwrite=arguments.overwrite,
        quiet=arguments.quiet,
    )
    print_notes(arguments, notes)
