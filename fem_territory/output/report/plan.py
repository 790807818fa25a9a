"""What a scenario did to the region: its start, its events and its barriers."""

from pathlib import PurePath
from typing import Any

from fem_territory.output.report.page import Section, Table, shown
from fem_territory.output.report.words import Measures, Summary, headed


def start(summary: Summary) -> str:
    """Where the first state came from."""
    if not (packs := summary["scenario"].get("packs")):
        return ""
    if summary["command"] == "steady" and "start" not in summary:
        return "Earlier results, given with --from."
    if packs.get("relocations"):
        return f"Packs began where their collar fixes lie, in {_file(packs['relocations'])}."
    if isinstance(packs.get("centres"), dict):
        return f"Packs began about the places in {_file(packs['centres'])}."
    if packs.get("centres") or packs.get("lonlat"):
        return "Packs began about places that were typed into the scenario."
    if packs.get("count"):
        seed = "each start's seed" if summary["command"] == "census" else f"seed {packs['seed']}"
        if "packs.seed" in summary.get("grid", ()):
            seed = "each seed"
        return (
            f"Packs began at arbitrary places, spread out by {seed}. Another seed gives another "
            "map, so no border is a statement about that spot."
        )
    return "Packs began at the densities that the scenario gives."


def _file(table: Summary) -> str:
    """An unfinished result knows its files only by their content."""
    return "a file" if table["file"].startswith("sha256:") else PurePath(table["file"]).name


def barriers_section(summary: Summary, measures: Measures) -> Section | None:
    if not (barriers := summary["scenario"].get("barriers")):
        return None
    unit = measures.rate(measures.length)
    ranges = summary["command"] in ("ranges", "fit")
    kinds = {"packs": "Groups"} if ranges else {"prey": "Prey", "packs": "Packs"}
    rows = [[_place(one, measures), *(_crossing(one[kind]) for kind in kinds)] for one in barriers]
    header = ["Barrier", *(headed(f"{who} cross", unit) for who in kinds.values())]
    caption = (
        "A number is a permeability: the flow across, for each unit by which the density differs "
        "between the two sides. It is an assumption, as any rate is."
    )
    return Section("Barriers", tables=[Table(header, rows, caption)])


def _place(barrier: Summary, measures: Measures) -> str:
    if barrier.get("file"):
        where = f", where {barrier['where']}" if barrier.get("where") else ""
        return f"The lines in {_file(barrier)}{where}"
    if line := barrier.get("line"):
        first, last = (f"({shown(point, 6)})" for point in (line[0], line[-1]))
        return f"A ring through {first}" if first == last else f"A line from {first} to {last}"
    return f"At x = {shown(barrier['at'], 6)} {measures.length}".rstrip()


def _crossing(permeability: Any) -> str:
    return {"inf": "freely", 0: "never (a wall)"}.get(permeability) or shown(permeability)
