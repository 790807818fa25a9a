"""``fem-territory run``."""

import argparse

from fem_territory.cli.scenario_options import add_scenario, findings, task_arguments, tell


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser, resumable=True)


def execute(arguments: argparse.Namespace) -> None:
    keywords = task_arguments(arguments)
    from fem_territory.tasks.evolve import evolve

    summary = evolve(**keywords).summary
    ending = "It has settled." if summary["settled"] else "It has not settled, so these may change."
    if summary["equations"]["seasonal"]:
        ending = "The rates change with t, so these figures are for that moment."
    tell(
        arguments,
        f"At t = {summary['time']:.6g}: {findings(summary)}.",
        ending,
        f"Results are in {keywords['out']}: see territories.png, or open fields.pvd in ParaView.",
    )
