"""The packs of a state, their descent and their borders, in plain words and tables."""

from dataclasses import replace
from typing import Any

from fem_territory.output.report.lasting import seasonal, settled, splits_in
from fem_territory.output.report.page import Section, shown
from fem_territory.output.report.words import (
    MODEL_UNITS,
    Measures,
    Summary,
    finite,
    headed,
    rough,
    table_of,
)


def _size(pack: Summary) -> float:
    return pack.get("territory_area", pack.get("territory_length"))


def _lived(summary: Summary) -> int:
    """The packs of a summary leave out the dead whose places later packs have taken."""
    return len(summary.get("lineage") or summary["packs"])


def _gain(gain: float, measures: Measures) -> str:
    """With its zeros, since 1.0 says less than 1.00."""
    return f"{gain:.{max(measures.digits - 1, 1)}f}"


def outcome(summary: Summary, measures: Measures) -> str:
    """How many packs live, on how much ground, and whether that may yet change."""
    passing = settled(summary) is False and any(pack["alive"] for pack in summary["packs"])
    cause = "The rates change with time" if seasonal(summary) else "The run has not settled"
    if splits_in(summary):
        passing = settled(summary) is not True and any(pack["alive"] for pack in summary["packs"])
        cause = "Packs split and die"
    return _census(summary, measures) + f" {cause}, so this may change." * passing


def _census(summary: Summary, measures: Measures) -> str:
    packs, lived = summary["packs"], _lived(summary)
    alive = sum(pack["alive"] for pack in packs)
    sizes = sorted(_size(pack) for pack in packs if _size(pack) > 0)
    if not alive and summary.get("events"):
        return "No pack is left, or common enough to count."
    if not alive:
        return "The pack has died out." if lived == 1 else "Every pack has died out."
    if alive == 1:
        return "The pack is alive." if lived == 1 else f"One of {lived} packs is alive."
    living = f"{alive} of {lived} packs are alive"
    if splits_in(summary):
        living = f"{alive} packs are alive, of {lived:,} that have lived"
    if not sizes:
        return f"{living}, but they are evenly mixed, so there are no territories."
    if len(sizes) == 1:
        return f"{living}, but only one is anywhere the densest."
    least, most = measures.number(sizes[0]), measures.area(sizes[-1])
    span = most if least == measures.number(sizes[-1]) else f"{least} to {most}"
    holders = "They" if len(sizes) == alive else f"{len(sizes)} of them"
    return f"{living}. {holders} hold territories with {measures.extent}s of {span}."


def headline(summary: Summary, measures: Measures) -> dict[str, str]:
    packs = summary["packs"]
    alive = "packs alive so far" if settled(summary) is False else "packs alive"
    count, splits = sum(pack["alive"] for pack in packs), splits_in(summary)
    figures = {alive: f"{count} of {len(packs)}"}
    if splits:
        figures = {"packs alive now": shown(count), "splits": shown(splits)}
    figures |= {
        f"predators, in {MODEL_UNITS}": measures.about(
            sum(pack["total"] for pack in packs if pack["alive"])
        ),
        f"prey, in {MODEL_UNITS}": measures.about(summary["prey"]["total"]),
        f"{measures.extent} of the region, in {measures.area_unit}": rough(summary["area"]),
    }
    if finite(summary.get("gain")):
        figures["gain over one pack alone"] = _gain(summary["gain"], measures)
    if "stability" in summary:
        figures["after a disturbance"] = summary["stability"]
    return figures


def pack_section(summary: Summary, measures: Measures) -> Section:
    packs, unit = summary["packs"], measures.area_unit
    columns = {
        "name": "Pack",
        "alive": "Alive",
        "total": headed("Total", MODEL_UNITS),
        f"territory_{measures.extent}": headed("Territory", unit),
        "perimeter": headed("Perimeter", measures.length_unit),
        "home_range_50": headed("50% home range", unit),
        "home_range_95": headed("95% home range", unit),
        "touches_edge": "At the edge",
        "neighbours": "Neighbours",
    }
    rows = [
        {**pack, "neighbours": ", ".join(packs[k]["name"] for k in pack["neighbours"]) or "–"}
        | ({} if pack["alive"] else {"total": 0})
        for pack in packs
        if pack["alive"] or not splits_in(summary)  # The lineage lists the dead.
    ]
    caption = (
        "A territory is the ground on which a pack is the densest. A home range is the smallest "
        f"{measures.extent} that holds that share of the pack, and may cross a border."
    )
    gain: Any = summary.get("gain")
    paragraphs = []
    if finite(gain) and len(packs) > 1:
        excess = float(_gain(gain, measures)) - 1
        change = f"{abs(excess):,.0%} {'more' if gain > 1 else 'fewer'} predators than"
        many = change if abs(excess) > 5e-3 else "as many predators as"
        paragraphs.append(
            f"Together the packs hold about {many} the best of them would, settled alone in the "
            f"whole region (a gain of {_gain(gain, measures)})."
        )
        if "time" in summary and not settled(summary):
            paragraphs[0] += " Until the totals have settled, this may be a passing high or low."
    table = table_of(rows, columns, caption, measures.digits)
    tables = [replace(table, ends_in_words=True)] if rows else []
    return Section("The packs", paragraphs or ["None is left."] * (not rows), tables=tables)


def lineage_section(summary: Summary, measures: Measures) -> Section | None:
    if not (lives := summary.get("lineage")):
        return None
    limit, splits = shown(summary["scenario"]["packs"]["split_at"]), splits_in(summary)
    rule = (
        f"A pack splits in two when its total passes {limit} {MODEL_UNITS}. That rule is "
        "fem-territory's own: in the model of Berestycki and Zilio (2019), packs only ever die."
    )
    if not splits:
        return Section("Splits and deaths", [rule, "No pack has split in this run."])
    dead = sum(life["death"] is not None for life in lives)
    first = sum(life["parent"] is None and life["birth"] == 0 for life in lives)
    released = f"Released: {len(lives) - splits - first:,}. " * (len(lives) > splits + first)
    tally = (
        f"Packs at the start: {first:,}. {released}Born in splits: {splits:,}. Dead: {dead:,}. "
        "This is one possible history; 'fem-territory census' averages over several."
    )
    rows = [
        {**life, "parent": life["parent"] or "–"}
        | {"age": None if life["death"] is None else life["death"] - life["birth"]}
        for life in lives
    ]
    times = {"birth": "Born", "death": "Died", "age": "Age at death"}
    columns = {"name": "Pack", "parent": "Split from"}
    columns |= {key: headed(title, measures.time_unit) for key, title in times.items()}
    caption = "One half keeps the pack's name, and the other is born. lineage.csv has this table."
    return Section("Splits and deaths", [rule, tally], tables=[table_of(rows, columns, caption)])


def border_section(summary: Summary, measures: Measures) -> Section | None:
    if not (borders := summary["borders"]):
        return None
    zones, packs, overlap = summary["buffer_zones"], summary["packs"], summary["overlap"]
    paragraphs = ["There are no buffer zones: the packs do not thin out much along their borders."]
    if zones["area"] > 0:
        paragraphs = [
            "Buffer zones, the strips along borders where predators are below half their usual "
            f"density, cover {zones['share']:.0%} of the region ({measures.area(zones['area'])})."
        ]
        if finite(ratio := zones["prey_enrichment"]):
            paragraphs[0] += f" Prey is {rough(ratio, 2)} times as dense there as elsewhere."
    if angles := [angle for three in summary.get("junction_angles", ()) for angle in three]:
        count, ends = len(angles) // 3, (f"{angle:.0f}°" for angle in (min(angles), max(angles)))
        paragraphs.append(
            f"Three territories meet at {count} point{'s' * (count > 1)}, at angles of "
            f"{' to '.join(dict.fromkeys(ends))}. Fierce, settled and evenly matched rivals "
            "meet at 120°, as in a honeycomb."
        )
    rows = []
    for border in borders:
        i, j = border["packs"]
        shared = border.get("overlap")
        if "overlap" not in border:  # Format 1.
            shared = overlap[i][j] / (overlap[i][i] ** 0.5 * overlap[j][j] ** 0.5)
        name = f"{packs[i]['name']} and {packs[j]['name']}"
        row = {**border, "name": name, "overlap": shared and float(f"{100 * shared:.2g}")}
        # A border in the middle of an interval is at 0, and not at some round-off.
        row["positions"] = [
            x if abs(x) > 1e-6 * summary["area"] else 0 for x in border.get("positions", ())
        ] or None
        rows.append(row)
    columns = {
        "name": "Border between",
        "length": headed("Length", measures.length_unit),
        "positions": headed("Position", measures.length_unit),
        "overlap": "Overlap (%)",
        "pressure_ratio": "Pressure ratio",
    }
    caption = (
        "Overlap is 0% for packs that never meet and 100% for packs that use the ground alike."
    )
    if any(border.get("pressure_ratio") is not None for border in borders):
        caption += (
            " The pressure ratio compares how hard the first and the second pack push on their "
            "border; it is near 1 where very fierce rivals are in balance, and need not be for "
            "milder ones."
        )
    table = table_of(rows, columns, caption, measures.digits)
    return Section("Borders and buffer zones", paragraphs, tables=[table])
