"""``fem-territory two-predators``: one community, the paper's tables, or its grid."""

import argparse
import dataclasses
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

from matplotlib.figure import Figure
from tqdm import tqdm

from fem_territory.cli.options import add_output
from fem_territory.files.folder import ResultsFolder, check_free
from fem_territory.light import two_predators as loman
from fem_territory.light.two_predators import Community, figures
from fem_territory.light.two_predators.community import MODELS
from fem_territory.light.two_predators.paper import PRINTED_COUNTS
from fem_territory.runtime.errors import InputError, SolverError

_PREY = {
    "capacity": "K, the prey's carrying capacity",
    "prey_growth": "the prey's rate of increase per day",
    "initial_prey": "the prey's density on day 0",
}
_PREDATOR = {
    "break_even": "lambda, the prey density at which each holds its own",
    "growth": "r_max, per day",
    "ceiling": "Ki: 10 is territorial, 80 hardly so",
    "mortality": "d, per day without food",
    "feeding": "F_max, prey per day",
    "initial": "densities on day 0",
}


class _Results(NamedTuple):
    scenario: dict[str, Any]
    summary: dict[str, Any]
    tables: dict[str, list[dict[str, Any]]]
    figures: dict[str, Figure]
    notes: list[str]


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "study",
        nargs="?",
        choices=("run", "tables", "grid"),
        default="run",
        help="what to compute (run)",
    )
    add_output(parser, "results/two-predators")
    add, usual = parser.add_argument_group("options of 'run'").add_argument, Community()
    add("--model", choices=MODELS, help="the predators' equation (I)")
    add("--days", type=int, help="length of the run (10000)")
    for name, purpose in _PREY.items():
        add(_flag(name), type=float, metavar="X", help=f"{purpose} ({getattr(usual, name):g})")
    for name, purpose in _PREDATOR.items():
        pair = getattr(usual.p, name), getattr(usual.q, name)
        shown = "2 in model I, 10 in II" if name == "initial" else f"{pair[0]:g} {pair[1]:g}"
        add(_flag(name), type=float, nargs=2, metavar=("P", "Q"), help=f"{purpose} ({shown})")


def execute(arguments: argparse.Namespace) -> None:
    options = {name: getattr(arguments, name) for name in ("model", "days", *_PREY, *_PREDATOR)}
    given = {name: value for name, value in options.items() if value is not None}
    if given and arguments.study != "run":
        raise InputError(
            f"'{arguments.study}' uses the paper's parameters; leave out {_flag(next(iter(given)))}"
        )
    check_free(arguments.out, overwrite=arguments.overwrite)
    if arguments.study == "run":
        results = _run(given)
    else:
        results = _tables() if arguments.study == "tables" else _grid(arguments.quiet)
    with ResultsFolder(arguments.out, overwrite=arguments.overwrite) as folder:
        for name, rows in results.tables.items():
            folder.write_csv(name, list(rows[0]), (row.values() for row in rows))
        for name, figure in results.figures.items():
            with folder.writing(name) as path:
                figure.savefig(path, dpi=130)
        scenario = {"study": arguments.study, **results.scenario}
        folder.write_summary("two-predators", scenario, results.summary)
    if not arguments.quiet:
        print(*results.notes, f"results are in {arguments.out}", sep="\n")


def _run(given: dict[str, Any]) -> _Results:
    days = given.pop("days", 10_000)
    pairs = {name: given.pop(name) for name in _PREDATOR if name in given}
    p, q = (
        dataclasses.replace(usual, **{name: pair[i] for name, pair in pairs.items()})
        for i, usual in enumerate((Community().p, Community().q))
    )
    community = Community(p=p, q=q, **given)
    run = loman.simulate(community, days)
    states = loman.equilibria(community)
    try:
        rates = loman.invasion_rates(community)
        invasion = f"invasion rates per day: P {rates[0]:.3g}, Q {rates[1]:.3g}"
    except SolverError as error:  # The run itself is sound, and is what was asked for.
        rates, invasion = (math.nan, math.nan), str(error)
    found = [dataclasses.asdict(state) | {"stable": state.stable} for state in states]
    summary = dataclasses.asdict(run.outcome) | {"equilibria": found, "invasion_rates": rates}
    series = zip(run.days.astype(int), run.prey, run.p, run.q, strict=True)
    rows = [dict(zip(("day", "prey", "p", "q"), row, strict=True)) for row in series]
    notes = [
        f"day {days}: {_densities(run.outcome.final)}; {run.outcome.dynamics}, "
        + ("coexisting" if run.outcome.coexist else "not coexisting"),
        *(f"stable equilibrium: {_densities((x.prey, x.p, x.q))}" for x in states if x.stable),
        invasion,
    ]
    scenario = dataclasses.asdict(community) | {"days": days}
    picture = {"densities.png": figures.trajectory(run)}
    return _Results(scenario, summary, {"densities.csv": rows}, picture, notes)


def _densities(state: Sequence[float]) -> str:
    return "V = {:.5g}, P = {:.4g}, Q = {:.4g}".format(*state)


def _row(community: Community, **measured: Any) -> dict[str, Any]:
    """The parameters that the paper varies, what was measured, and the long run."""
    row: dict[str, Any] = {"model": community.model, "capacity": community.capacity}
    for name in ("break_even", "growth", "ceiling"):
        row |= {f"{name}_{x}": getattr(getattr(community, x), name) for x in "pq"}
    row |= measured
    stable = next((state for state in loman.equilibria(community) if state.stable), None)
    row |= {f"equilibrium_{name}": getattr(stable, name, None) for name in ("prey", "p", "q")}
    row["invasion_p"], row["invasion_q"] = loman.invasion_rates(community)
    return row


def _tables() -> _Results:
    both = loman.table(1), loman.table(2)
    rows, notes = {}, []
    for number, table in enumerate(both, 1):
        rows[f"table{number}"] = [
            _row(
                x.community,
                printed_p=x.printed[0],
                printed_q=x.printed[1],
                p=x.computed[0],
                q=x.computed[1],
            )
            for x in table
        ]
        notes.append(f"Table {number}: P and Q on day 10,000 (and in the paper)")
        notes += [
            "  model {model:2} K = {capacity:.0f}  r_p = {growth_p}  lambda_p = {break_even_p:4.0f}"
            "  {p:.3f} ({printed_p:.2f})  {q:.3f} ({printed_q:.2f})"
            "  equilibrium {equilibrium_p:.3f} {equilibrium_q:.3f}".format(**row)
            for row in rows[f"table{number}"]
        ]
    files = {f"{name}.csv": table for name, table in rows.items()}
    return _Results({}, rows, files, {"tables.png": figures.tables(*both)}, notes)


def _grid(quiet: bool) -> _Results:
    grids = {model: loman.grid(model) for model in MODELS}
    counts = {model: loman.counts(outcomes) for model, outcomes in grids.items()}
    runs = [run for outcomes in grids.values() for run in outcomes.items()]
    rows = [
        _row(
            community,
            dynamics=end.dynamics,
            coexist=end.coexist,
            **dict(zip(("prey", "p", "q"), end.final, strict=True)),
        )
        for community, end in tqdm(runs, "invasion rates", leave=False, disable=quiet)
    ]
    notes = [
        f"model {model}, {name.replace('_', ' ')}: {counts[model][name]}; paper {printed}"
        for model in MODELS
        for name, printed in PRINTED_COUNTS[model].items()
    ]
    pictures = {f"fig{n}.png": figures.grid(grids[model]) for n, model in enumerate(MODELS, 2)}
    summary = {"counts": counts, "printed_counts": PRINTED_COUNTS}
    return _Results({}, summary, {"grid.csv": rows}, pictures, notes)
