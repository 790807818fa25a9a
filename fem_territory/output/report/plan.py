"""What a scenario did to the region: its start, its events and its barriers."""

from collections.abc import Sequence
from pathlib import PurePath
from typing import Any

from fem_territory.output.report.page import Section, Table, shown
from fem_territory.output.report.words import MODEL_UNITS, Measures, Summary, finite, headed, is_run
from fem_territory.runtime.errors import counted


def start(summary: Summary) -> str:
    """Where the first state came from."""
    if not (packs := summary["scenario"].get("packs")):
        return ""
    if "from" in (began := summary.get("start", {})):
        state = "the steady state"
        if began["time"] is not None:
            state = f"the state at t = {shown(began['time'])}"
        source = "a result in Python" if began["from"] == "a Solution" else f"'{began['from']}'"
        clock = " The clock began at 0 again." * (summary["command"] == "run")
        return f"Earlier results: {state} of {source}.{clock}"
    if not began and summary["command"] == "steady":
        return "Earlier results, which this one does not name."
    if not began and summary["command"] == "continue":
        return "This result does not record it."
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


def in_brief(summary: Summary) -> str:
    """For the top of the page; "" if there is nothing to tell."""
    counts = {
        "event": len(_events(summary)),
        "barrier": len(summary["scenario"].get("barriers", ())),
    }
    if summary["command"] == "spectrum" or not any(counts.values()):
        return ""
    listed = " and ".join(counted(count, noun) for noun, count in counts.items() if count)
    return f"The scenario has {listed}, as listed below."


def sections(summary: Summary, measures: Measures, varied: Sequence[str]) -> list[Section]:
    """``varied`` are the keys of a sweep or a continuation."""
    found = []
    for name, make in (("events", _events_table), ("barriers", _barriers_table)):
        if in_brief(summary) and (table := make(summary, measures)):
            keys = " and ".join(key for key in varied if key.startswith(name))
            text = f"These are the scenario's own values. The work varied {keys}."
            found.append(Section(name.capitalize(), [text] * bool(keys), tables=[table]))
    return found


def _events(summary: Summary) -> Sequence[Summary]:
    """Only steps in time apply them."""
    return summary["scenario"].get("events", ()) if is_run(summary) else ()


def _events_table(summary: Summary, measures: Measures) -> Table | None:
    if not (events := _events(summary)):
        return None
    header = [headed("When", measures.time_unit), "What"]
    rows = [[_when(event), _what(event)] for event in events]
    if ledger := summary.get("events"):
        header.append(headed("In all", MODEL_UNITS))
        for row, event, done in zip(rows, events, ledger, strict=True):
            verb = "removed" if event.get("add") is None else "added"
            times = f", over {done['count']:,} times" * (done["count"] > 1)
            row.append(
                f"{measures.number(done[verb])} {verb}{times}" if done["count"] else "not yet"
            )
    return Table(header, rows, is_prose=True)


def _when(event: Summary) -> str:
    text = f"t = {shown(event['time'], 6)}"
    if event.get("every"):
        text += f", then every {shown(event['every'], 6)}"
        text += f" until {shown(event['until'], 6)}" if finite(event.get("until")) else ""
    return text


def _what(event: Summary) -> str:
    target, place = event["target"], event.get("at") or event.get("lonlat")
    whom = {"prey": "the prey", "packs": "every pack"}.get(target, target)
    if (share := event.get("remove")) is not None:
        text = f"Remove {'all' if share == 1 else f'{100 * share:.6g}%'} of {whom}"
    else:
        whom = "the packs together" if target == "packs" else whom
        text = f"Add {shown(event['add'], 6)} {MODEL_UNITS} to {whom}"
    text += f", a new pack like {event['like']}" if event.get("like") else ""
    if place:
        text += f", about {'longitude and latitude ' * ('lonlat' in event)}({shown(place, 6)})"
    return text + (f", within {event['within']}" if event.get("within") else "")


def _barriers_table(summary: Summary, measures: Measures) -> Table | None:
    if not (barriers := summary["scenario"].get("barriers")):
        return None
    ranges = summary["command"] in ("ranges", "fit")
    unit = MODEL_UNITS if ranges else measures.rate(measures.length)
    kinds = {"packs": "Groups"} if ranges else {"prey": "Prey", "packs": "Packs"}
    rows = [[_place(one, measures), *(_crossing(one[kind]) for kind in kinds)] for one in barriers]
    header = ["Barrier", *(headed(f"{who} cross", unit) for who in kinds.values())]
    caption = (
        "A number is a permeability: the flow across, for each unit by which the density differs "
        "between the two sides. It is an assumption, as any rate is."
    )
    return Table(header, rows, caption, is_prose=True)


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
