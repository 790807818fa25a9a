"""``fem-territory sweep``."""

import argparse

from fem_territory.cli.scenario_options import add_scenario, task_arguments, tell
from fem_territory.runtime.errors import InputError

_FORMS = "KEY=A,B,C or KEY=FROM:TO:COUNT, with :log added for equal ratios"


def configure(parser: argparse.ArgumentParser) -> None:
    add_scenario(parser, resumable=True)
    parser.add_argument(
        "--parameter",
        action="append",
        required=True,
        metavar="KEY=VALUES",
        help=f"{_FORMS}; once or twice",
    )
    parser.add_argument(
        "--solve",
        choices=("steady", "run"),
        default="steady",
        help="find steady states and their stability (the default), or evolve to time.end",
    )


def execute(arguments: argparse.Namespace) -> None:
    keywords = task_arguments(arguments)
    from fem_territory.tasks.sweep import MOST_POINTS, sweep

    grid = dict(_axis(text, MOST_POINTS) for text in arguments.parameter)
    if len(grid) < len(arguments.parameter):
        raise InputError("--parameter: names a key twice; give all of its values at once")
    summary = sweep(grid=grid, solve=arguments.solve, **keywords).summary
    tell(
        arguments,
        f"Solved {summary['points'] - summary['failed_points']} of {summary['points']} points.",
        f"Results are in {keywords['out']}: see sweep.png and sweep.csv.",
    )


def _axis(text: str, most: int) -> tuple[str, list[float]]:
    import numpy as np

    key, _, values = text.rpartition("=")  # A name in the key may hold spaces, and = too.
    key, values = key.strip(), values.replace(" ", "")
    try:
        if not key:
            raise ValueError
        if ":" not in values:
            return key, [float(value) for value in values.strip("[]").split(",")]
        *ends, count = values.removesuffix(":log").split(":")
        (first, last), logarithmic = map(float, ends), values.endswith(":log")
        if not 1 <= int(count) <= most or (logarithmic and np.sign(first) * np.sign(last) <= 0):
            raise ValueError
        spaced = (np.geomspace if logarithmic else np.linspace)(first, last, int(count))
    except ValueError:
        raise InputError(f"--parameter {text!r}: write {_FORMS}") from None
    # Round-off must not tell a point from the same one in a longer grid, nor from 0.
    if np.sign(first) * np.sign(last) < 0:
        spaced[1:-1][np.abs(spaced[1:-1]) < 1e-14 * abs(last - first)] = 0.0
    return key, [float(f"{value:.12g}") for value in spaced]
