"""The settings of each study of the lattice game: their defaults, and their checks."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from fem_territory.light import _checks as check
from fem_territory.light.lattice.game import MOST_RUNS, MOST_STEPS, Game
from fem_territory.runtime.errors import InputError

_LOW_AND_HIGH = [1e-5, 1e-3]
_SINGLE = {"size": 300, "mobility": [1e-5], "awareness": [1.0], "competition": "territorial"}
_PAIRED = _SINGLE | {"mobility": _LOW_AND_HIGH}
_TIMED = {"size": 48, "mobility": _LOW_AND_HIGH, "awareness": [0, 2, 5, 10, 20], "steps": 200_000}
_TIMED |= {"runs": 10, "measure_at": 160}

# Each study takes the options that it has a default for here, and refuses the others.
QUICK: dict[str, dict[str, Any]] = {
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


def resolve(study: str, options: Mapping[str, Any], *, paper: bool, resume: bool) -> dict[str, Any]:
    """The study's defaults, overruled by those of ``options`` that are not None."""
    settings = dict(QUICK[study])
    if paper:
        if study not in _PAPER:
            raise InputError(f"--paper is for a figure; name one of {', '.join(_PAPER)}")
        settings |= _PAPER[study]
    for name, value in sorted(options.items()):
        if value is None:
            continue
        if name not in settings:
            raise InputError(f"'{study}' has no use for --{name.replace('_', '-')}; leave it out")
        settings[name] = value
    if resume and "runs" not in settings:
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
    return {"study": study, **settings}


def games_of(settings: Mapping[str, Any], **changes: Any) -> list[Game]:
    given = {
        field.name: settings.get(field.name, field.default) for field in dataclasses.fields(Game)
    }
    given |= changes
    return [
        Game(**given | {"mobility": mobility, "awareness": awareness})
        for mobility in given["mobility"]
        for awareness in given["awareness"]
    ]
