"""Options that several commands share."""

import argparse
from pathlib import Path


def add_output(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    shown = default or "results/SCENARIO/COMMAND"
    parser.add_argument(
        "--out", type=Path, default=default, metavar="DIR", help=f"results folder ({shown})"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace earlier results in DIR")
    parser.add_argument("--quiet", action="store_true", help="show no progress or notes")


def print_notes(arguments: argparse.Namespace, notes: list[str]) -> None:
    if not arguments.quiet:
        print(*notes, f"results are in {arguments.out}", sep="\n")
