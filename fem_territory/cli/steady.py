"""``fem-territory steady``."""

import argparse
from pathlib import Path
from typing import Any

from fem_territory.cli.scenario_options import add_scenario, findings, task_arguments, tell


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument(
        "--from",
        dest="start",
        type=Path,
        metavar="DIR",
        help="start from earlier results or a state file, on any mesh of the same region",
    )
    parser.add_argument(
        "--eigenvalues", type=int, default=6, metavar="N", help="how many of the rightmost (6)"
    )
    parser.add_argument(
        "--distinct", type=int, metavar="N", help="look for up to N different steady states"
    )


def execute(arguments: argparse.Namespace) -> None:
    keywords = task_arguments(arguments)
    keywords |= {"start": arguments.start, "eigenvalues": arguments.eigenvalues}
    from fem_territory.tasks.steady import steady_state, steady_states

    if arguments.distinct is None:
        lines = [f"Steady state: {_described(steady_state(**keywords).summary)}"]
        shown = "see territories.png, or open state.vtu and modes/ in ParaView"
    else:
        states = steady_states(count=arguments.distinct, **keywords)
        lines = [f"State {k}: {_described(state.summary)}" for k, state in enumerate(states)]
        shown = "see the pictures in states/"
    tell(arguments, *lines, f"Results are in {keywords['out']}: {shown}.")


def _described(summary: dict[str, Any]) -> str:
    text = f"{findings(summary)}.\nIt is {summary['stability']}"
    for real, imaginary in summary["eigenvalues"][:1]:
        text += f", with rightmost eigenvalue {real:.5g}" + f" ± {imaginary:.5g}i" * bool(imaginary)
    return f"{text}; residual {summary['residual']:.2g}."
