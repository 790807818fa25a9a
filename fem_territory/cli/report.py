"""``fem-territory report``."""

import argparse
from pathlib import Path


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", type=Path, metavar="DIR", help="the results of any command")
    parser.add_argument(
        "--out", type=Path, metavar="OTHER", help="write there, if DIR is read-only or in use"
    )
    parser.add_argument("--quiet", action="store_true", help="print nothing")


def execute(arguments: argparse.Namespace) -> None:
    from fem_territory.tasks.report import write_report

    page = write_report(arguments.folder, out=arguments.out)
    if not arguments.quiet:
        print(f"Wrote {page}: open it in a browser.")
