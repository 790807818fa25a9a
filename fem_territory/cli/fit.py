"""``fem-territory fit``."""

import argparse

from fem_territory.cli.scenario_options import add_scenario, tell, unread_arguments


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser, kind="a file of collar fixes, or a TOML file")
    parser.add_argument("--where", metavar="TEST", help="the fixes to use, as \"sex = 'f'\"")


def execute(arguments: argparse.Namespace) -> None:
    keywords = unread_arguments(arguments)
    from fem_territory.output.report import ranges
    from fem_territory.tasks.fit import fit_ranges

    summary = fit_ranges(keywords.pop("scenario"), **keywords, where=arguments.where).summary
    tables = ranges.groups_table, ranges.estimates_table, ranges.models_table
    tell(
        arguments,
        ranges.outcome(summary) + "\n",
        *(table(summary).text() for table in tables),
        *summary["verdict"],
        *[ranges.SHARED] * (len(summary["packs"]) > 1),
        f"Results are in {keywords['out']}: see ranges.png, and scenario.toml to edit.",
    )
