"""The scenario of a census or a fit as a commented file, which repeats the work from any folder."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fem_territory.output.report.page import as_toml
from fem_territory.scenario import Domain, Packs, Scenario, Time
from fem_territory.scenario.domain import SHAPES
from fem_territory.scenario.whole import resolved

SCENARIO = "scenario.toml"

# These keys are written even at their defaults.
_CENSUS = {
    "domain.mesh_size": "halve it to check a result",
    "prey.diffusion": "D, an area in unit time",
    "prey.growth": "r",
    "prey.capacity": 'K; or a formula in x and y, or {raster = "cover.tif", ...}',
    "prey.edge": 'a leak rate: 0 is "reflecting"; or "absorbing"',
    "packs.count": "how many there are at the start",
    "packs.seed": "start k has this seed + k",
    "packs.spread": "how blurred the borders start",
    "packs.diffusion": "d, an area in unit time",
    "packs.mortality": "l; a predator without prey lives for 1/l",
    "packs.predation": "p",
    "packs.aggression": "beta",
    "packs.edge": "as for the prey",
    "packs.split_at": "a pack with a larger total splits in two",
    "time.end": "the longest that a start may run",
    "time.tolerance": "a census needs no close one",
}
_FIT = {
    "domain.mesh_size": "halve it to check a result",
    "ranges.homing": "fitted; the pull towards the den, in 1 / length",
    "ranges.avoidance": "fitted; the further pull for each unit of foreign scent",
    "ranges.over_marking": "not fitted; the more marking for each unit of foreign scent",
}
# These stand behind a # while they are not set.
_HINTS = {
    "ranges.dens": ('"dens.csv"', "or [[x, y], ...] in order of name; else each mean fix"),
    "ranges.habitat": ('{trees = {raster = "trees.tif"}}', "each gets a fitted preference"),
    "ranges.relocations.where": ("\"sex = 'f'\"", "a test on the file's columns"),
    "ranges.relocations.start": ('"2020-01-01"', "groups should be tracked at the same time"),
    "ranges.relocations.end": ('"2020-12-31"', "and keep one range throughout"),
    "ranges.relocations.groups": ('{north = ["A1", "A2"], south = ["B1"]}', "else one an animal"),
}
_HULL = {
    "domain.file": ('"park.gpkg"', "shores and fences; else a margin round the fixes"),
    "domain.hull": ("5", "or another margin, in km on a map"),
}


def scenario_text(
    scenario: Scenario, folder: Path, starts: int, outline: Mapping[str, Any] | None
) -> str:
    """Files are named in full, but for those in ``folder``, which may then be moved with them."""
    head = "The scenario of this census. Edit a copy to try other rates or a habitat."
    if outline:
        head += (
            f" Its lengths were scaled for territories of {outline['territory']:g} on open ground. "
            "For k times that area, multiply both diffusions and split_at by k, and mesh_size and "
            "spread by the root of k. The other rates are the defaults, and fit no real animal."
        )
    tables = _nearby(resolved(scenario), str(folder.resolve()))
    return _text(head, [f"census {SCENARIO} --starts {starts}"], tables, _CENSUS, {})


def fit_scenario_text(scenario: Scenario, folder: Path) -> str:
    """The same for a scenario that holds fitted rates."""
    head = (
        "The scenario of this fit, with the rates that it found. Their intervals are in "
        "summary.json. Edit a copy to choose other fixes, or to add a habitat or a region, and fit "
        "again: the rates are then only first guesses."
    )
    tables = {"domain": {}} | _nearby(resolved(scenario), str(folder.resolve()))
    ranges = tables.pop("ranges")
    tables |= {"ranges": ranges, "ranges.relocations": ranges.pop("relocations")}
    shaped = any(shape in tables["domain"] for shape in SHAPES)
    commands = [f"fit {SCENARIO}", f"ranges {SCENARIO} --without NAME"]
    return _text(head, commands, tables, _FIT, _HINTS if shaped else _HINTS | _HULL)


def _text(
    head: str,
    commands: list[str],
    tables: Mapping[str, Any],
    comments: Mapping[str, str],
    hints: Mapping[str, tuple[str, str]],
) -> str:
    lines = [*textwrap.wrap(head, 96), "", *(f"  fem-territory {words}" for words in commands)]
    lines = [f"# {line}".rstrip() for line in lines]
    usual = resolved(Scenario(domain=Domain(disk=1), packs=Packs(), time=Time(end=1)))
    del usual["domain"]["disk"], usual["time"]["end"]
    usual["ranges"] = {"habitat": {}, "preference": {}}
    for name, table in tables.items():
        if isinstance(table, list):
            lines += ["", as_toml({name: table})] if table else []
            continue
        rows = []
        for key, value in table.items():
            comment = comments.get(f"{name}.{key}")
            if comment or value != usual.get(name, {}).get(key):
                pair = as_toml({name: {key: value}}).partition("\n")[2]
                if "<callable " in pair:  # It stays in, so that the file is refused until mended.
                    comment = "this was a Python function; give a formula in its place"
                rows.append(f"{pair:<24}  # {comment}" if comment else pair)
        for path, (example, comment) in hints.items():
            home, _, key = path.rpartition(".")
            if home == name and not table.get(key):
                rows.append(f"{f'# {key} = {example}':<24}  # {comment}")
        lines += ["", f"[{name}]", *rows] if rows else []
    return "\n".join(lines) + "\n"


def _nearby(value: Any, folder: str) -> Any:
    if isinstance(value, dict):
        return {key: _nearby(item, folder) for key, item in value.items()}
    if isinstance(value, list):
        return [_nearby(item, folder) for item in value]
    return value.removeprefix(folder + "/") if isinstance(value, str) else value
