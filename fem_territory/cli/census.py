"""``fem-territory census``."""

import argparse

from fem_territory.cli.scenario_options import add_scenario, tell, unread_arguments
from fem_territory.runtime.errors import InputError


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser, resumable=True, kind="an outline, with --territory; or a TOML file")
    add = parser.add_argument
    add("--starts", type=int, metavar="N", help="runs to average, each with its own seed (4)")
    add(
        "--territory",
        type=float,
        metavar="AREA",
        help="for an outline: the mean area of a territory on open ground, in km² on a map",
    )
    add("--where", metavar="TEST", help="features of the outline, as \"name = 'Zion'\"")


def execute(arguments: argparse.Namespace) -> None:
    if arguments.territory is not None and arguments.scenario is None:
        raise InputError("--territory needs an outline; name its file, as park.gpkg")
    keywords = unread_arguments(arguments)
    keywords |= {key: getattr(arguments, key) for key in ("starts", "territory", "where")}
    from fem_territory.output.report.census import details, origin, outcome
    from fem_territory.tasks.census import census

    summary = census(**keywords).summary
    tell(
        arguments,
        outcome(summary),
        *details(summary),
        *origin(summary),
        f"Results are in {keywords['out']}: see counts.png, frequency.png and scenario.toml.",
    )
