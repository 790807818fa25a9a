"""``fem-territory compare``."""

import argparse
from pathlib import Path

from fem_territory.cli.options import add_output
from fem_territory.cli.scenario_options import tell


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "before", type=Path, help="the results folder of run, steady, census, ranges or fit"
    )
    parser.add_argument("after", type=Path, help="another, of the same region")
    add_output(parser, "results/compare")


def execute(arguments: argparse.Namespace) -> None:
    from fem_territory.output.report.comparison import findings
    from fem_territory.tasks.compare import compare

    keywords = {key: getattr(arguments, key) for key in ("out", "overwrite", "quiet")}
    summary = compare(arguments.before, arguments.after, **keywords).summary
    tell(arguments, *findings(summary), f"Results are in {arguments.out}: open report.html.")
