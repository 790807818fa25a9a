"""The paper's games, one pair of packs, over-marking or a sweep, as tables and pictures."""

import dataclasses
import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from fem_territory.files.folder import check_free
from fem_territory.light import _checks as check
from fem_territory.light._files import Files, write_results
from fem_territory.light.scent import figures, studies
from fem_territory.light.scent.deer import deer_by_year, spring_deer
from fem_territory.light.scent.dynamics import evolve
from fem_territory.light.scent.game import GAMES, SEARCHED, Game, best_response, ess
from fem_territory.light.scent.parameters import Ecology, Strategy, as_strategy
from fem_territory.light.scent.steady import fitness, profiles
from fem_territory.runtime.errors import InputError

# Each study's own options, with their defaults.
OPTIONS: dict[str, dict[str, Any]] = {
    "paper": {},
    "run": {"own": [0, 2.95], "rival": None, "end": 2.0, "decay": 10.0, "years": 20},
    "overmarking": {"levels": [0, 0.5, 1, 2, 5], "saturation": 1.0},
    "sweep": {},
}
_SWEPT = {"alpha": [0.1, 0.25, 0.4, 0.55, 0.69, 1, 1.5, 2], "psi": [0.05, 0.1, 0.15, 0.2]}
_FIGURE_10 = Strategy(0, 2.95, overmarking=2, saturation=10)

type _Results = tuple[dict[str, Any], Files, list[str]]


def run_study(
    study: str,
    given: Mapping[str, Any],
    *,
    alpha: list[float] | None,
    psi: list[float] | None,
    deer_growth: float,
    out: Path,
    overwrite: bool,
    quiet: bool,
) -> list[str]:
    """Write the results in ``out``, and return the notes. An option of None has its default."""
    options = dict(OPTIONS[study])
    for owner, names in OPTIONS.items():
        for name in names:
            if (value := given[name]) is not None:
                if owner != study:
                    raise InputError(f"--{name} is not for '{study}'; use 'scent {owner}'")
                options[name] = value
    ecologies, rates = _ecologies(deer_growth, study == "sweep", alpha=alpha, psi=psi)
    check_free(out, overwrite=overwrite)

    if study == "paper":
        summary, files, notes = _paper(ecologies[0])
    elif study == "run":
        options["rival"] = options["rival"] or options["own"]
        summary, files, notes = _run(ecologies[0], **options)
    elif study == "overmarking":
        summary, files, notes = _overmarking(ecologies[0], quiet, **options)
    else:
        summary, files, notes = _sweep(ecologies, quiet)

    scenario = {"study": study, **rates, **options}
    write_results(out, "scent", scenario, summary, files, overwrite=overwrite)
    return notes


def _ecologies(
    deer_growth: float, sweep: bool, **given: list[float] | None
) -> tuple[list[Ecology], dict[str, Any]]:
    """Every ecology asked for, and their description for the summary."""
    values = {}
    for name, swept in _SWEPT.items():
        usual = swept if sweep else [getattr(Ecology(), name)]
        values[name] = sorted(set(given[name] or usual))
        if len(values[name]) > 1 and not sweep:
            raise InputError(f"--{name} has several values; give one, or use 'scent sweep'")
    pairs = itertools.product(values["alpha"], values["psi"])
    found = [Ecology(alpha, psi, deer_growth) for alpha, psi in pairs]
    return found, vars(found[0]) | (values if sweep else {})


def _said(row: dict[str, Any]) -> str:
    if row["fitness"] is None:
        return f"no ESS with gamma up to {SEARCHED:g}"
    return "gamma1 = {gamma1:.4f}, gamma2 = {gamma2:.4f}, r = {fitness:.4f}".format(**row)


def _paper(ecology: Ecology) -> _Results:
    found = {game: ess(game, ecology) for game in GAMES}
    best = {game: x.resident if x else None for game, x in found.items()}
    verdicts = {game: studies.verdict(x) for game, x in found.items()}
    notes = [f"{game}: {_said(row)}" for game, row in verdicts.items()]
    if ecology == Ecology():
        for k, game in enumerate(GAMES):
            printed = studies.PRINTED[game]
            notes[k] += " (paper: {:g}, {:g}, {:g})".format(*printed)
            names = "printed_gamma1", "printed_gamma2", "printed_fitness"
            verdicts[game] |= dict(zip(names, printed, strict=True))
    files: Files = {"ess.csv": [{"game": game, **row} for game, row in verdicts.items()]}

    def draw(name: str, *packs: Strategy | None) -> None:
        shown = [pack for pack in packs if pack]
        files[f"{name}.png"] = figures.profiles([(pack, pack) for pack in shown], ecology)
        files[f"{name}.csv"] = [
            vars(pack) | row for pack in shown for row in studies.profile_rows(pack, pack, ecology)
        ]

    def play(name: str, game: Game, symbol: str) -> None:
        gamma = pack.gamma1 + pack.gamma2 if (pack := best[game]) else None
        rows, dots = studies.payoffs(game, top, ecology), studies.responses(game, top, ecology)
        files[f"{name}.csv"], files[f"{name}_responses.csv"] = rows, dots
        files[f"{name}.png"] = figures.payoffs(rows, dots, symbol, gamma)

    top = max([6.0, *(2 * max(x.gamma1, x.gamma2) for x in best.values() if x)])
    draw("fig4", best["home-range"], Strategy(6, 0))
    draw("fig5", best["territorial"], Strategy(0, 20))
    play("fig6", "home-range", "γ₁")
    play("fig7", "territorial", "γ₂")
    ridges = studies.ridges(top, ecology)
    files |= {"fig8.csv": ridges, "fig8.png": figures.ridges(ridges, best["combined"])}
    if resident := best["combined"]:
        mutants = studies.mutants(resident, top, ecology)
        files |= {"fig9.csv": mutants, "fig9.png": figures.mutants(mutants, resident)}
    draw("fig10", _FIGURE_10)
    limit = studies.partition_fitness(ecology)
    notes.append(f"a perfect partition would give r = {limit:.4f}")
    return {"ess": verdicts, "partition_fitness": limit}, files, notes


def _run(
    ecology: Ecology, own: list[float], rival: list[float], end: float, decay: float, years: int
) -> _Results:
    u, v = as_strategy("own", own), as_strategy("rival", rival)
    end = check.number("end", end, at_least=1e-6, at_most=1e4)
    steady = profiles(u, v, points=201)
    wolves = steady.u + steady.v
    deer = deer_by_year(wolves, years, ecology)
    run = evolve(u, v, [0, *np.geomspace(end / 64, end, 7)], decay=decay)
    payoffs = [fitness(u, v, ecology), fitness(v, u, ecology)]
    summary: dict[str, Any] = {"fitness": payoffs, "best_response": None}
    notes = ["r = {:.4f} for pack u and {:.4f} for pack v".format(*payoffs)]
    if np.isfinite(payoffs[0]):
        reply = best_response(v, "combined", ecology)
        row = dataclasses.asdict(reply) | {"fitness": fitness(reply, v, ecology)}
        summary["best_response"] = row
        notes.append(f"best response to pack v: {_said(row)}")
    files: Files = {
        "profiles.csv": studies.profile_rows(u, v, ecology),
        "profiles.png": figures.profiles([(u, v)], ecology),
        "history.csv": [
            {"time": time, "x": x, **{name: getattr(run, name)[k, j] for name in "uvpq"}}
            for k, time in enumerate(run.times)
            for j, x in enumerate(run.x)
        ],
        "history.png": figures.history(run),
        "deer.csv": [
            {"year": year, "x": x, "spring_deer": h}
            for year, spring in enumerate(deer)
            for x, h in zip(steady.x, spring, strict=True)
        ],
        "deer.png": figures.deer(steady.x, deer, spring_deer(wolves, ecology)),
    }
    return summary, files, notes


def _overmarking(ecology: Ecology, quiet: bool, levels: list[float], saturation: float) -> _Results:
    levels = sorted({Strategy(0, 0, level, saturation).overmarking for level in levels})
    rows = [
        studies.overmarking_row(level, saturation, ecology)
        for level in tqdm(levels, "over-marking", leave=False, disable=quiet or None)
    ]
    notes = [f"over-marking {row['overmarking']:g}: {_said(row)}" for row in rows]
    for k, row in enumerate(rows):
        if row["fitness"] is not None:
            bluff = "; marking at {best_overmarking:.3g} would gain {marking_advantage:.3f}"
            notes[k] += bluff.format(**row)
    files: Files = {"overmarking.csv": rows, "overmarking.png": figures.overmarking(rows)}
    return {"overmarking": rows}, files, notes


def _sweep(ecologies: list[Ecology], quiet: bool) -> _Results:
    progress = tqdm(ecologies, "ecologies", leave=False, disable=quiet or None)
    rows = [row for ecology in progress for row in studies.sweep_rows(ecology)]
    notes = [
        f"alpha = {row['alpha']:g}, psi = {row['psi']:g}: {_said(row)}"
        for row in rows
        if row["game"] == "combined"
    ]
    return {"sweep": rows}, {"sweep.csv": rows, "sweep.png": figures.sweep(rows)}, notes
