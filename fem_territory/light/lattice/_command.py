"""Play one study of the lattice game, and write its tables and pictures."""

import dataclasses
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from fem_territory.files.folder import ResultsFolder
from fem_territory.light._files import save_figure
from fem_territory.light.lattice import figures
from fem_territory.light.lattice._settings import games_of, resolve
from fem_territory.light.lattice.ensemble import Ensemble, ensembles
from fem_territory.light.lattice.game import STATES, Game
from fem_territory.light.lattice.history import check_frames, record
from fem_territory.light.lattice.lattice import EXTINCTIONS, Lattice
from fem_territory.light.lattice.workers import worker_count
from fem_territory.runtime.errors import Interrupted

_JOURNAL = "runs.jsonl"
_POINT = ("mobility", "awareness_A", "awareness_B", "awareness_C", "competition")


def run_study(
    study: str,
    options: Mapping[str, Any],
    *,
    rules: Mapping[str, Any],
    width: Mapping[str, Any],
    paper: bool,
    seed: int,
    workers: int | None,
    resume: bool,
    out: Path,
    overwrite: bool,
    quiet: bool,
) -> list[str]:
    """Write the results in ``out``, and return the notes. Bad input touches no folder."""
    settings = resolve(study, options, paper=paper, resume=resume)
    settings |= {**rules, "seed": seed, "width": width}
    worker_count(workers)
    first = Lattice(games_of(settings)[0], seed=seed)
    first.interface_width(**width)
    check_frames(settings.get("frames", 1), first.game.size**2)

    pace = {"workers": workers, "progress": not quiet}
    play = _play_ensembles if "runs" in settings else _play_once
    resume = resume and (out / _JOURNAL).is_file()
    with ResultsFolder(out, overwrite=overwrite, resume=resume) as folder:
        if "runs" in settings and not resume:
            folder.write_text(_JOURNAL, "")
        try:
            return play(folder, settings, pace)
        except KeyboardInterrupt:
            if "runs" not in settings:
                raise
            raise Interrupted(
                "stopped, and finished runs are kept; add --resume to go on"
            ) from None


def _point(game: Game) -> dict[str, Any]:
    return {name: getattr(game, name) for name in ("mobility", "awareness", "competition")}


def _cells(game: Game) -> list[Any]:
    each = game.awareness if isinstance(game.awareness, tuple) else (game.awareness,) * 3
    return [game.mobility, *each, game.competition]


def _play_once(folder: ResultsFolder, settings: dict[str, Any], pace: dict[str, Any]) -> list[str]:
    lattices = [Lattice(game, seed=settings["seed"]) for game in games_of(settings)]
    histories = record(lattices, settings["steps"], frames=settings.get("frames", 1), **pace)
    runs = [
        {
            **_point(lattice.game),
            "time": lattice.time,
            "densities": dict(zip(STATES, lattice.densities(), strict=True)),
            "interface_width": lattice.interface_width(**settings["width"]),
            "extinction_times": lattice.extinction_times,
        }
        for lattice in lattices
    ]
    rows = (
        [*_cells(history.game), time, *shares]
        for history in histories
        for time, shares in zip(history.times, history.densities, strict=True)
    )
    folder.write_csv("densities.csv", [*_POINT, "time", *STATES], rows)
    columns = len(settings["awareness"])
    save_figure(folder, "densities.png", figures.densities(histories, columns))
    save_figure(folder, "snapshot.png", figures.snapshots(histories, columns))
    if settings["study"] == "run":
        with folder.writing("animation.gif") as path:
            figures.animate(histories[0], path)
    folder.write_summary("lattice", settings, {"runs": runs})
    return [
        f"M = {run['mobility']:g}, k = {run['awareness']}: W = {run['interface_width']:.2f}"
        + "".join(
            f", {kind} lost at t = {time}" if time is not None else f", {kind} not lost"
            for kind, time in run["extinction_times"].items()
        )
        for run in runs
    ]


def _play_ensembles(
    folder: ResultsFolder, settings: dict[str, Any], pace: dict[str, Any]
) -> list[str]:
    study = settings["study"]
    shared = {name: settings[name] for name in ("runs", "steps", "measure_at", "width", "seed")}
    shared |= pace | {"journal": folder.path / _JOURNAL}
    if study == "ensemble":
        results = ensembles(games_of(settings), until=settings["until"], **shared)
        figure = figures.overview(results)
    else:
        low, high = sorted(settings["mobility"])
        games = games_of(settings, mobility=[low])
        if study == "fig3":
            games += games_of(settings, mobility=[low], competition="traditional")
        slow = ensembles(games, until="types", **shared)
        fast = ensembles(games_of(settings, mobility=[high]), until="species", **shared)
        draw = figures.extinction_times if study == "fig3" else figures.interface_widths
        results, figure = slow + fast, draw(slow, fast)
    save_figure(folder, f"{study}.png", figure)
    return _write_ensembles(folder, settings, results)


def _write_ensembles(
    folder: ResultsFolder, settings: dict[str, Any], results: Sequence[Ensemble]
) -> list[str]:
    lost = [f"{kind}_lost" for kind in EXTINCTIONS]
    header = [*_POINT, "seed", "time", *lost, "interface_width", *STATES]
    rows = (
        [
            *(*_cells(result.game), run.seed, run.time),
            *(run.extinction_times[kind] for kind in EXTINCTIONS),
            *(run.interface_width, *run.densities),
        ]
        for result in results
        for run in result.runs
    )
    folder.write_csv("runs.csv", header, rows)

    names = ["interface_width", "empty_share", *lost]
    table, points, notes = [], [], []
    for result in results:
        game, width = result.game, result.interface_width()
        times = [result.extinction_time(kind) for kind in EXTINCTIONS]
        estimates = [dataclasses.asdict(x) for x in (width, result.empty_share(), *times)]
        table.append([*_cells(game), *(x for estimate in estimates for x in estimate.values())])
        points.append(_point(game) | dict(zip(names, estimates, strict=True)))
        note = f"M = {game.mobility:g}, k = {game.awareness}, {game.competition}: "
        note += f"W = {width.mean:.2f} ± {width.error:.2f}"
        for kind, time in zip(EXTINCTIONS, times, strict=True):
            when = f"at {time.mean:.0f} ± {time.error:.0f}" if time.count else "in no run"
            note += f", {kind} lost {when}" + bool(time.censored) * f" ({time.censored} censored)"
        notes.append(note.replace(" ± nan", ""))
    parts = [f"{name}_{part}" for name in names for part in estimates[0]]
    folder.write_csv("ensemble.csv", [*_POINT, *parts], table)
    folder.write_summary("lattice", settings, {"points": points})
    return notes
