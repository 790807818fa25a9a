"""The scenario file, ``--set`` and ``--out``, which the finite-element commands share."""

import argparse
import tomllib
from pathlib import Path
from typing import Any

from fem_territory.cli.options import add_output
from fem_territory.runtime import launcher
from fem_territory.runtime.errors import InputError


def add_scenario(
    parser: argparse.ArgumentParser, *, resumable: bool = False, kind: str = "a TOML file"
) -> None:
    parser.add_argument(
        "scenario",
        type=Path,
        nargs="?",
        help=f"{kind} (by default the only one in this folder)",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="change the scenario, as packs.aggression=10; may be repeated",
    )
    add_output(parser)
    if resumable:
        parser.add_argument("--resume", action="store_true", help="carry on from DIR's checkpoint")


def task_arguments(arguments: argparse.Namespace) -> dict[str, Any]:
    """The keywords of a task: scenario, out, overwrite, quiet and, where it is offered, resume."""
    from fem_territory.runtime.parallel import WORLD, from_root
    from fem_territory.scenario import Scenario

    keywords = unread_arguments(arguments)
    path, changes = keywords["scenario"], keywords.pop("changes")
    return keywords | {"scenario": from_root(WORLD, lambda: Scenario.read(path, changes))}


def unread_arguments(arguments: argparse.Namespace) -> dict[str, Any]:
    """The same, with the scenario as the name of a file, and the changes to it."""
    path = arguments.scenario or _only_scenario()
    flags = {key: getattr(arguments, key, None) for key in ("overwrite", "quiet", "resume")}
    return {
        "scenario": path,
        "changes": dict(map(_change, arguments.set)),
        "out": arguments.out or Path("results", path.stem, arguments.command),
        **{key: value for key, value in flags.items() if value is not None},
    }


def _only_scenario() -> Path:
    found = sorted({*Path().glob("*.toml")} - {Path("pyproject.toml")})
    if len(found) != 1:
        remedy = f"name one, as {found[0]}" if found else "write one with 'fem-territory init'"
        raise InputError(f"this folder has {len(found) or 'no'} scenario files; {remedy}")
    return found[0]


def _change(text: str) -> tuple[str, Any]:
    key, equals, value = (part.strip() for part in text.partition("="))
    if not (key and equals and value):
        raise InputError(f"--set {text!r}: write KEY=VALUE, as packs.aggression=10")
    try:
        return key, tomllib.loads(f"value = {value}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        pass
    try:
        return key, float(value)  # As .5 and 5., which TOML does not allow.
    except ValueError:
        return key, value  # The shell has taken the quotes off a text.


def tell(arguments: argparse.Namespace, *lines: str) -> None:
    """Print a command's findings, once."""
    if launcher.rank() == 0 and not arguments.quiet:
        print(*lines, sep="\n")


def findings(summary: dict[str, Any]) -> str:
    """One line on a state."""
    packs, gain = summary["packs"], summary["gain"]
    lived = len({pack["name"] for pack in summary.get("lineage", packs)})
    return (
        f"{summary['living_packs']} of {lived} packs alive; "
        f"prey {summary['prey']['total']:.6g}, "
        f"predators {sum(pack['total'] for pack in packs):.6g}"
        + ("" if gain is None else f", gain {gain:.5g}")
    )
