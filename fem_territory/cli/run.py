"""``fem-territory run``."""

import argparse
from pathlib import Path
from typing import Any

from fem_territory.cli.scenario_options import add_scenario, findings, task_arguments, tell


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser, resumable=True)
    parser.add_argument(
        "--from",
        dest="start",
        type=Path,
        metavar="DIR",
        help="start at t = 0 from earlier results or a state file, on any mesh of the same region",
    )


def execute(arguments: argparse.Namespace) -> None:
    keywords = task_arguments(arguments)
    from fem_territory.tasks.evolve import evolve

    summary = evolve(start=arguments.start, **keywords).summary
    ending = "It has settled." if summary["settled"] else "It has not settled, so these may change."
    if summary["equations"]["seasonal"]:
        ending = "The rates change with t, so these figures are for that moment."
    elif summary.get("events_go_on"):
        ending = "The events go on, so these figures are for that moment."
    tell(
        arguments,
        *(_told(k, row) for k, row in enumerate(summary.get("events", ()))),
        f"At t = {summary['time']:.6g}: {findings(summary)}.",
        ending,
        f"Results are in {keywords['out']}: see territories.png, or open fields.pvd in ParaView.",
    )


def _told(number: int, row: dict[str, Any]) -> str:
    verb, word = ("added", "to") if row["added"] else ("removed", "from")
    often = f" in {row['count']:,} rounds" * (row["count"] > 1)
    return f"Event {number} {verb} {row[verb]:.6g} {word} {row['target']}{often}."
