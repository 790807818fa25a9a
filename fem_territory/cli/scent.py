"""``fem-territory scent``: the paper's games, one pair of packs, over-marking, or a sweep."""

import argparse

from fem_territory.cli.options import add_output, print_notes
from fem_territory.light.scent._command import OPTIONS, run_study


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("study", nargs="?", choices=OPTIONS, default="paper", help="(paper)")
    add_output(parser, "results/scent")
    add = parser.add_argument_group("ecology").add_argument
    several = "; 'sweep' takes several"
    add("--alpha", type=float, nargs="+", metavar="X", help=f"cost of fights (0.69){several}")
    add("--psi", type=float, nargs="+", metavar="X", help=f"predation rate (0.15){several}")
    add("--deer-growth", type=float, default=2.0, metavar="X", help="the deer's lambda (2)")
    add = parser.add_argument_group("options of 'run'").add_argument
    traits = "gamma1 gamma2 [overmarking [saturation]]"
    add("--own", type=float, nargs="+", metavar="X", help=f"{traits} of pack u (0 2.95)")
    add("--rival", type=float, nargs="+", metavar="X", help="the same for pack v (as --own)")
    add("--end", type=float, metavar="T", help="length of the run, in units of L^2/d (2)")
    add("--decay", type=float, metavar="X", help="decay rate of marks, in the same units (10)")
    add("--years", type=int, help="years for which to follow the deer (20)")
    add = parser.add_argument_group("options of 'overmarking'").add_argument
    add("--levels", type=float, nargs="+", metavar="M", help="over-marking (0 0.5 1 2 5)")
    add("--saturation", type=float, metavar="X", help="foreign scent at half the response (1)")


def execute(arguments: argparse.Namespace) -> None:
    given = vars(arguments)
    options = {name: given[name] for names in OPTIONS.values() for name in names}
    shared = "alpha", "psi", "deer_growth", "out", "overwrite", "quiet"
    notes = run_study(arguments.study, options, **{name: given[name] for name in shared})
    print_notes(arguments, notes)
