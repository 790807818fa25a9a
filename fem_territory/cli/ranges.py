"""``fem-territory ranges``."""

import argparse

from fem_territory.cli.scenario_options import add_scenario, task_arguments, tell


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser)
    parser.add_argument(
        "--without",
        action="append",
        default=[],
        metavar="NAME",
        help="show how the others' ranges change once this group is gone; may be repeated",
    )


def execute(arguments: argparse.Namespace) -> None:
    keywords = task_arguments(arguments)
    from fem_territory.output.report.ranges import caveat, change_table, groups_table, outcome
    from fem_territory.tasks.ranges import home_ranges

    summary = home_ranges(**keywords, without=arguments.without).summary
    table, picture = (change_table, "change") if arguments.without else (groups_table, "ranges")
    tell(
        arguments,
        outcome(summary) + "\n",
        table(summary).text(),
        *[caveat(summary)] * bool(arguments.without),
        f"Results are in {keywords['out']}: see {picture}.png and ranges.csv.",
    )
