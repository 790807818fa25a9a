"""The scenario of a census as a commented file, which repeats the work from any folder."""

import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from fem_territory.output.report.page import as_toml
from fem_territory.scenario import Domain, Packs, Scenario, Time
from fem_territory.scenario.whole import resolved

SCENARIO = "scenario.toml"

# These keys are written even at their defaults.
_COMMENTS = {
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
    lines = [*textwrap.wrap(head, 96), "", f"  fem-territory census {SCENARIO} --starts {starts}"]
    lines = [f"# {line}".rstrip() for line in lines]
    usual = resolved(Scenario(domain=Domain(disk=1), packs=Packs(), time=Time(end=1)))
    del usual["domain"]["disk"], usual["time"]["end"]
    for name, table in _nearby(resolved(scenario), str(folder.resolve())).items():
        rows = []
        for key, value in table.items():
            comment = _COMMENTS.get(f"{name}.{key}")
            if comment or value != usual[name].get(key):
                pair = as_toml({name: {key: value}}).partition("\n")[2]
                if "<callable " in pair:  # It stays in, so that the file is refused until mended.
                    comment = "this was a Python function; give a formula in its place"
                rows.append(f"{pair:<24}  # {comment}" if comment else pair)
        lines += ["", f"[{name}]", *rows] if rows else []
    return "\n".join(lines) + "\n"


def _nearby(value: Any, folder: str) -> Any:
    if isinstance(value, dict):
        return {key: _nearby(item, folder) for key, item in value.items()}
    return value.removeprefix(folder + "/") if isinstance(value, str) else value
