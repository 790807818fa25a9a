"""``fem-territory continue``."""

import argparse
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fem_territory.cli.scenario_options import add_scenario, task_arguments, tell

_KINDS = {"fold": "fold", "branch": "branch point", "hopf": "Hopf point"}
_LIMITS = {
    "depth": "switches in succession; 0 follows the first branch alone (1)",
    "max_branches": "most branches to follow, counting the first (8)",
    "max_points": "most points on one branch (1000)",
}


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser, resumable=True)
    # Before Python 3.14, argparse takes the number in --to -1e-3 for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add = parser.add_argument
    add(
        "--parameter",
        required=True,
        metavar="KEY",
        help="as packs.aggression, constants.NAME or size",
    )
    add("--to", required=True, type=float, metavar="VALUE", help="from the scenario's own value")
    add("--from", dest="start", type=Path, metavar="DIR", help="start from saved results")
    for name, purpose in _LIMITS.items():
        add("--" + name.replace("_", "-"), type=int, metavar="N", help=purpose)


def execute(arguments: argparse.Namespace) -> None:
    keywords = task_arguments(arguments)
    from fem_territory.tasks.continuation import continue_branch

    given = {name: getattr(arguments, name) for name in ("parameter", "to", "start", *_LIMITS)}
    keywords |= {name: value for name, value in given.items() if value is not None}
    tell(
        arguments,
        *_findings(continue_branch(**keywords).summary),
        f"Results are in {keywords['out']}: see diagram.png and branches.csv.",
    )


def _findings(summary: dict[str, Any]) -> Iterator[str]:
    specials = summary["special_points"]
    values = {None: summary["from"]} | {special["point"]: special["value"] for special in specials}
    for index, branch in enumerate(summary["branches"]):
        yield (
            f"Branch {index}, {summary['parameter']} from {values[branch['from_point']]:.7g} to "
            f"{branch['last_value']:.7g}, {branch['reason']}."
        )
        for special in (special for special in specials if special["branch"] == index):
            yield (
                f"  {_KINDS[special['kind']]} at {special['value']:.7g}, "
                f"multiplicity {special['multiplicity']} (point {special['point']})"
            )
