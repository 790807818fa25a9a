"""One community, the paper's tables or its grid, as tables and pictures."""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from tqdm import tqdm

from fem_territory.files.folder import check_free
from fem_territory.light._files import Files, write_results
from fem_territory.light.two_predators import figures
from fem_territory.light.two_predators.community import MODELS, Community
from fem_territory.light.two_predators.dynamics import simulate
from fem_territory.light.two_predators.long_run import equilibria, invasion_rates
from fem_territory.light.two_predators.paper import PRINTED_COUNTS, counts, grid, table
from fem_territory.runtime.errors import SolverError


class _Results(NamedTuple):
    scenario: dict[str, Any]
    summary: dict[str, Any]
    files: Files
    notes: list[str]


def run_study(
    study: str, given: Mapping[str, Any], *, out: Path, overwrite: bool, quiet: bool
) -> list[str]:
    """Write the results in ``out``, and return the notes. A predator's rate is given as (P, Q)."""
    check_free(out, overwrite=overwrite)
    if study == "run":
        scenario, summary, files, notes = _run(dict(given))
    else:
        scenario, summary, files, notes = _tables() if study == "tables" else _grid(quiet)
    scenario = {"study": study, **scenario}
    write_results(out, "two-predators", scenario, summary, files, overwrite=overwrite)
    return notes


def _run(given: dict[str, Any]) -> _Results:
    days = given.pop("days", 10_000)
    pairs = {name: given.pop(name) for name in vars(Community().p) if name in given}
    p, q = (
        dataclasses.replace(usual, **{name: pair[i] for name, pair in pairs.items()})
        for i, usual in enumerate((Community().p, Community().q))
    )
    community = Community(p=p, q=q, **given)
    run = simulate(community, days)
    states = equilibria(community)
    try:
        rates = invasion_rates(community)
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
    files: Files = {"densities.csv": rows, "densities.png": figures.trajectory(run)}
    return _Results(scenario, summary, files, notes)


def _densities(state: Sequence[float]) -> str:
    return "V = {:.5g}, P = {:.4g}, Q = {:.4g}".format(*state)


def _row(community: Community, **measured: Any) -> dict[str, Any]:
    """The parameters that the paper varies, what was measured, and the long run."""
    row: dict[str, Any] = {"model": community.model, "capacity": community.capacity}
    for name in ("break_even", "growth", "ceiling"):
        row |= {f"{name}_{x}": getattr(getattr(community, x), name) for x in "pq"}
    row |= measured
    stable = next((state for state in equilibria(community) if state.stable), None)
    row |= {f"equilibrium_{name}": getattr(stable, name, None) for name in ("prey", "p", "q")}
    row["invasion_p"], row["invasion_q"] = invasion_rates(community)
    return row


def _tables() -> _Results:
    both = table(1), table(2)
    rows, notes = {}, []
    for number, lines in enumerate(both, 1):
        rows[f"table{number}"] = [
            _row(
                x.community,
                printed_p=x.printed[0],
                printed_q=x.printed[1],
                p=x.computed[0],
                q=x.computed[1],
            )
            for x in lines
        ]
        notes.append(f"Table {number}: P and Q on day 10,000 (and in the paper)")
        notes += [
            "  model {model:2} K = {capacity:.0f}  r_p = {growth_p}  lambda_p = {break_even_p:4.0f}"
            "  {p:.3f} ({printed_p:.2f})  {q:.3f} ({printed_q:.2f})"
            "  equilibrium {equilibrium_p:.3f} {equilibrium_q:.3f}".format(**row)
            for row in rows[f"table{number}"]
        ]
    files: Files = {f"{name}.csv": lines for name, lines in rows.items()}
    return _Results({}, rows, files | {"tables.png": figures.tables(*both)}, notes)


def _grid(quiet: bool) -> _Results:
    grids = {model: grid(model) for model in MODELS}
    found = {model: counts(outcomes) for model, outcomes in grids.items()}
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
        f"model {model}, {name.replace('_', ' ')}: {found[model][name]}; paper {printed}"
        for model in MODELS
        for name, printed in PRINTED_COUNTS[model].items()
    ]
    pictures = {f"fig{n}.png": figures.grid(grids[model]) for n, model in enumerate(MODELS, 2)}
    summary = {"counts": found, "printed_counts": PRINTED_COUNTS}
    return _Results({}, summary, {"grid.csv": rows, **pictures}, notes)
