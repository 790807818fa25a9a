"""``fem-territory lattice``: one run, an ensemble, or a figure of the paper."""

import argparse
import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from fem_territory.cli.options import add_output
from fem_territory.files.folder import ResultsFolder
from fem_territory.light import _checks as check
from fem_territory.light.lattice import STATES, Ensemble, Game, Lattice, ensembles, figures, record
from fem_territory.light.lattice.game import CHOICES, MOST_RUNS, MOST_STEPS
from fem_territory.light.lattice.history import check_frames
from fem_territory.light.lattice.lattice import DIRECTIONS, EMPTY_COLUMNS, EXTINCTIONS
from fem_territory.light.lattice.workers import worker_count
from fem_territory.runtime.errors import InputError, Interrupted

_JOURNAL = "runs.jsonl"
_POINT = ("mobility", "awareness_A", "awareness_B", "awareness_C", "competition")
_LOW_AND_HIGH = [1e-5, 1e-3]
_SINGLE = {"size": 300, "mobility": [1e-5], "awareness": [1.0], "competition": "territorial"}
_PAIRED = _SINGLE | {"mobility": _LOW_AND_HIGH}
_TIMED = {"size": 48, "mobility": _LOW_AND_HIGH, "awareness": [0, 2, 5, 10, 20], "steps": 200_000}
_TIMED |= {"runs": 10, "measure_at": 160}

# Each study takes the options that it has a default for here, and refuses the others.
_QUICK: dict[str, dict[str, Any]] = {
    "run": _SINGLE | {"steps": 2000, "frames": 41},
    "ensemble": _SINGLE | {"steps": 1000, "runs": 10, "until": None, "measure_at": None},
    "fig2": _PAIRED | {"size": 100, "awareness": [5, 10, 20], "steps": 30_000},
    "fig3": _TIMED,
    "fig4": _PAIRED | {"awareness": [0.5, 2, 10, 20], "steps": 1000},
    "fig6": _TIMED | {"competition": "territorial"},
}
_TIMED_IN_FULL = {"size": 300, "steps": 2_000_000, "runs": 30, "measure_at": 1000}
_PAPER: dict[str, dict[str, Any]] = {
    "fig2": {"size": 300, "steps": 250_000},
    "fig3": _TIMED_IN_FULL,
    "fig4": {},
    "fig6": _TIMED_IN_FULL,
}
_RULES = {
    "predation": "p1, the rate of predation",
    "fighting": "p2, the rate of fights at k = 1",
    "reproduction": "r, the rate of breeding",
    "exchange_factor": "c in the exchange rate m = c M N",
    "empty": "share of sites that start empty",
    "actor": "which site of a drawn pair may act",
    "clock": "a step is N attempts, a unit of the rates, or N successful reactions",
}


def _awareness(text: str) -> float | tuple[float, ...]:
    try:
        return tuple(map(float, text.split(","))) if "," in text else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is neither a number nor kA,kB,kC") from None


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("study", nargs="?", choices=list(_QUICK), default="run", help="what to compute (run)")
    add("--paper", action="store_true", help="a figure at the paper's size; fig3 takes hours")
    add("--size", type=int, metavar="L", help="sites along a side")
    add("--mobility", type=float, nargs="+", metavar="M", help="one value, or several")
    add("--awareness", type=_awareness, nargs="+", metavar="K", help="each one k, or kA,kB,kC")
    add("--competition", choices=CHOICES["competition"], help="who fights within a species")
    add("--steps", type=int, help="time steps; for an extinction time, the limit")
    add("--seed", type=int, default=0, help="fixes every result (0)")
    add("--frames", type=int, help="frames of the animation (41)")
    add("--runs", type=int, help="independent runs at each point (10)")
    add("--until", choices=EXTINCTIONS, help="stop each run of an ensemble at this extinction")
    add("--measure-at", type=int, metavar="STEP", help="when an ensemble measures W and densities")
    add("--workers", type=int, help="threads (one a core)")
    add("--resume", action="store_true", help="keep the finished runs of an ensemble in DIR")
    add_output(parser, "results/lattice")
    add = parser.add_argument_group(
        "rules, and the choices that the paper leaves open"
    ).add_argument
    for name, purpose in _RULES.items():
        default = getattr(Game, name)
        flag = "--" + name.replace("_", "-")
        text = f"{purpose} ({default})"
        add(flag, type=type(default), choices=CHOICES.get(name), default=default, help=text)
    add("--margin", type=int, metavar="ROWS", help="rows left out of W at each edge (L/3)")
    add("--empty-columns", choices=EMPTY_COLUMNS, default="zero", help="a column lacking a type")
    add("--direction", choices=DIRECTIONS, default="down", help="W as overlap (down) or gap (up)")


def _resolve(arguments: argparse.Namespace) -> dict[str, Any]:
    """The study's settings, all checked, so that no folder is touched for a bad one."""
    study = arguments.study
    settings = dict(_QUICK[study])
    if arguments.paper:
        if study not in _PAPER:
            raise InputError(f"--paper is for a figure; name one of {', '.join(_PAPER)}")
        settings |= _PAPER[study]
    for name in sorted({name for defaults in _QUICK.values() for name in defaults}):
        if (value := getattr(arguments, name)) is None:
            continue
        if name not in settings:
            raise InputError(f"'{study}' has no use for --{name.replace('_', '-')}; leave it out")
        settings[name] = value
    if arguments.resume and "runs" not in settings:
        raise InputError(f"'{study}' cannot be resumed; use --overwrite to start it again")
    if study == "run" and len(settings["mobility"]) * len(settings["awareness"]) > 1:
        raise InputError("'run' takes one --mobility and one --awareness; use 'ensemble' for more")
    for name in ("mobility", "awareness"):
        if len(set(settings[name])) < len(settings[name]):
            raise InputError(f"--{name} holds a value twice; give each once")
    if study in ("fig3", "fig6") and len(settings["mobility"]) != 2:
        raise InputError(f"'{study}' compares two values of --mobility; give a low and a high one")
    steps = check.integer("steps", settings["steps"], at_least=0, at_most=MOST_STEPS)
    check.integer("runs", settings.get("runs", 1), at_least=1, at_most=MOST_RUNS)
    if (measure_at := settings.get("measure_at")) is not None and not 0 <= measure_at <= steps:
        raise InputError(f"--measure-at is {measure_at}; give it a step from 0 to --steps, {steps}")
    worker_count(arguments.workers)
    settings |= {name: getattr(arguments, name) for name in (*_RULES, "seed")}
    settings["width"] = {x: getattr(arguments, x) for x in ("margin", "empty_columns", "direction")}
    first = Lattice(_games(settings)[0], seed=arguments.seed)
    first.interface_width(**settings["width"])
    check_frames(settings.get("frames", 1), first.game.size**2)
    return {"study": study, **settings}


def _games(settings: Mapping[str, Any], **changes: Any) -> list[Game]:
    given = {
        field.name: settings.get(field.name, field.default) for field in dataclasses.fields(Game)
    }
    given |= changes
    return [
        Game(**given | {"mobility": mobility, "awareness": awareness})
        for mobility in given["mobility"]
        for awareness in given["awareness"]
    ]


def execute(arguments: argparse.Namespace) -> None:
    settings = _resolve(arguments)
    pace = {"workers": arguments.workers, "progress": not arguments.quiet}
    play = _play_ensembles if "runs" in settings else _play_once
    resume = arguments.resume and (arguments.out / _JOURNAL).is_file()
    with ResultsFolder(arguments.out, overwrite=arguments.overwrite, resume=resume) as folder:
        if "runs" in settings and not resume:
            folder.write_text(_JOURNAL, "")
        try:
            notes = play(folder, settings, pace)
        except KeyboardInterrupt:
            if "runs" not in settings:
                raise
            raise Interrupted(
                "stopped, and finished runs are kept; add --resume to go on"
            ) from None
    if not arguments.quiet:
        print(*notes, f"results are in {arguments.out}", sep="\n")


def _save(folder: ResultsFolder, name: str, figure: Figure) -> None:
    with folder.writing(name) as path:
        figure.savefig(path, dpi=130)


def _point(game: Game) -> dict[str, Any]:
    return {name: getattr(game, name) for name in ("mobility", "awareness", "competition")}


def _cells(game: Game) -> list[Any]:
    each = game.awareness if isinstance(game.awareness, tuple) else (game.awareness,) * 3
    return [game.mobility, *each, game.competition]


def _play_once(folder: ResultsFolder, settings: dict[str, Any], pace: dict[str, Any]) -> list[str]:
    lattices = [Lattice(game, seed=settings["seed"]) for game in _games(settings)]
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
    _save(folder, "densities.png", figures.densities(histories, columns))
    _save(folder, "snapshot.png", figures.snapshots(histories, columns))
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
        results = ensembles(_games(settings), until=settings["until"], **shared)
        figure = figures.overview(results)
    else:
        low, high = sorted(settings["mobility"])
        games = _games(settings, mobility=[low])
        if study == "fig3":
            games += _games(settings, mobility=[low], competition="traditional")
        slow = ensembles(games, until="types", **shared)
        fast = ensembles(_games(settings, mobility=[high]), until="species", **shared)
        draw = figures.extinction_times if study == "fig3" else figures.interface_widths
        results, figure = slow + fast, draw(slow, fast)
    _save(folder, f"{study}.png", figure)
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
