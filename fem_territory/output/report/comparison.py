"""A comparison in words, for the terminal, a notebook and its page."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from fem_territory.output.report.listing import picture_at
from fem_territory.output.report.page import Page, Picture, Section, Table, as_toml
from fem_territory.output.report.words import MODEL_UNITS, Measures, Summary, headed, rough
from fem_territory.runtime.errors import counted, first_few

_SIDES = ("before", "after")
_MOST_ROWS, _MOST_LETTERS = 3000, 120
_UNCLEAR = "no clear change"
_HEADS = (
    f" Predators and prey are in {MODEL_UNITS}, which are head counts only if the rates were "
    "measured for single animals."
)
_SIZES = {"total": "Total", "home_range_50": "50% range", "home_range_95": "95% range"}
_KINDS = {"taken": "", "split": "by a split", "emptied": "left empty", "occupied": "was empty"}
_MEANS = {
    "count": "Packs",
    "predators": "Predators in all",
    "territory": "Mean territory",
    "gain": "Gain over one pack alone",
}


def _measures(summary: Summary) -> Measures:
    each = [Measures.of(summary[side], summary["length_unit"]) for side in _SIDES]
    return replace(min(each, key=lambda one: one.digits), time=summary["time_unit"])


def _signed(value: float, digits: int = 2) -> str:
    return "+" * (value > 0) + rough(float(value), digits)


def _change(row: Summary, measures: Measures, prefix: str = "") -> str:
    """A change with its share, to no finer a digit than its margin allows."""
    before, change, margin = (row[prefix + key] for key in ("before", "change", "margin"))
    if not row[prefix + "clear"]:
        return _UNCLEAR
    digits = min(1 + sum(abs(change) > margin * step for step in (10, 100)), measures.digits)
    share = (
        f" ({_signed(100 * change / before, min(digits, 2))}%)"
        if before and row[prefix + "after"]
        else ""
    )
    return _signed(change, digits) + share


def findings(summary: Summary) -> list[str]:
    """The outcome in a few sentences, the most important first."""
    measures = _measures(summary)
    if summary["kind"] == "censuses":
        return [_verdict(summary, name, measures) for name in summary["means"] if name != "gain"]
    before, after = (summary["living_packs"][side] for side in _SIDES)
    count = f"{counted(before, 'pack')} before, and {after:,} after."
    totals = [
        f"{name.capitalize()}: {_change(row, measures)}, "
        f"from {measures.number(row['before'])} {MODEL_UNITS}."
        for name, row in _totals(summary).items()
    ]
    if not summary["related"]:
        return [count, "Packs of one name are not the same pack, so only totals compare.", *totals]
    for kind in ("lost", "gained"):
        count += f" {kind.capitalize()}: {_some(summary[kind])}." * bool(summary[kind])
    moved = summary["changed_hands"]
    ground = "No ground clearly changed hands."
    if moved["clear"]:
        size = f"{measures.about(moved['area'])} {measures.area_unit}"
        ground = f"Of the region, {rough(100 * moved['share'], 2)}% changed hands: {size}."
    return [count, ground, *totals]


def _totals(summary: Summary) -> dict[str, Summary]:
    """Home ranges have none."""
    return {name: summary[name] for name in ("predators", "prey") if name in summary}


def _some(names: Sequence[str]) -> str:
    return first_few(names) if len(names) <= 6 else counted(len(names), "pack")


def in_brief(summary: Summary) -> list[str]:
    """With the first sentence of each note."""
    notes = (f"{note.split('. ')[0].rstrip('.')}." for note in summary["notes"])
    return [*findings(summary), " ".join([*notes, "A model's result, and no forecast."])]


def _rounder(row: Summary) -> Any:
    """Rounds to the second digit of the interval's width, and to three digits at most."""
    size = max(abs(row["before"]), abs(row["after"])) or 1.0
    width = row["high"] - row["low"] if row["low"] is not None else 0.0
    place = math.floor(math.log10(max(width / 10, size / 100)))
    fine = math.floor(math.log10(max(width / 10, abs(row["change"]) / 10, size / 1e4)))

    def rounded(value: float, *, signed: bool = False) -> str:
        digits = -min(place, fine) if signed else -place
        value = round(value, digits) + 0.0
        text = f"{value:{'+' * (signed and value != 0)},.{max(digits, 0)}f}"
        return text.replace("-", "−")

    return rounded


def _unit(name: str, measures: Measures) -> str:
    return {"predators": MODEL_UNITS, "territory": measures.area_unit}.get(name, "")


def _verdict(summary: Summary, name: str, measures: Measures) -> str:
    row = summary["means"][name]
    rounded = _rounder(row)
    text = f"{headed(_MEANS[name], _unit(name, measures))}: "
    text += f"{rounded(row['before'])} before and {rounded(row['after'])} after, on average. "
    if min(summary["starts"].values()) == 1:
        return text + "One start has no spread, so a difference may be chance."
    if row["clear"] is None:
        alike = "Every start gave that difference" if row["change"] else "No start differed"
        return f"{text}{alike}, though more starts might show a rarer outcome."
    span = " to ".join(rounded(row[key], signed=True) for key in ("low", "high"))
    change = (
        f"{'rise' if row['change'] > 0 else 'fall'} is more than chance between starts explains"
    )
    verdict = f"The {change}" if row["clear"] else "Chance between starts could explain that"
    return f"{text}{verdict}: with many more starts, the change would likely be {span}."


def comparison_page(page: Page, folder: Path, summary: Summary) -> Page:
    measures, lines = _measures(summary), findings(summary)
    origins = [summary[side]["rates"] for side in _SIDES]
    basis = {
        "What this is": "The difference between two outcomes of a model, and no forecast.",
        **{side.capitalize(): _described(summary[side], measures) for side in _SIDES},
        "What differs": _differing(summary),
        "The rates": origins[0]
        if len(set(origins)) == 1
        else "Before: {} After: {}".format(*origins),
        "Units": f"Ground is in {measures.area_unit}." + _HEADS * (summary["kind"] != "ranges"),
    }
    if summary["kind"] == "censuses":
        lead, (figures, sections) = lines[0], _on_censuses(folder, summary, measures)
    else:
        lead, (figures, sections) = " ".join(lines[:2]), _on_states(folder, summary, measures)
    sections += [_settings(summary), _own(summary)]
    return replace(page, lead=lead, figures=figures, basis=basis, sections=sections)


def _described(side: Summary, measures: Measures) -> str:
    where = (
        f"The folder '{Path(side['folder']).name or side['folder']}'"
        if side["folder"]
        else "Computed in Python"
    )
    if side["command"] == "census":
        settled = side["settled"]
        what = f"a census of {counted(len(settled), 'start')}, of which {sum(settled)} had settled"
    elif side["command"] == "steady":
        what = f"a steady state, which is {side['stability']}"
    elif side["command"] != "run":
        what = "home ranges" + ", fitted to collar fixes" * (side["command"] == "fit")
    else:
        state = {True: "had", False: "had not", None: "may not have"}[side["settled"]]
        what = f"a run of {measures.duration(side['time'])}, which {state} settled"
    return f"{where}: {what}."


def _differing(summary: Summary) -> str:
    if keys := [row["key"] for row in summary["differences"]]:
        return f"In the scenarios: {first_few(keys)}. Their values are further down."
    return "No key of the scenarios. Their starts, or the contents of their files, may."


def _maps(folder: Path, **described: str) -> list[Picture]:
    found = (picture_at(folder / "maps" / f"{name}.png", text) for name, text in described.items())
    return [picture for one in found for picture in one]


def _table(
    header: Sequence[str], rows: Sequence[Sequence[str]], caption: str, file: str
) -> list[Table]:
    caption += f" {file} has all {len(rows):,} rows." * (len(rows) > _MOST_ROWS)
    return [Table(header, rows[:_MOST_ROWS], caption)] * bool(rows)


def _on_states(
    folder: Path, summary: Summary, measures: Measures
) -> tuple[dict[str, str], list[Section]]:
    counts, moved = summary["living_packs"], summary["changed_hands"]
    figures = {"packs alive": f"{counts['before']:,} → {counts['after']:,}"}
    if summary["related"]:
        share = f"{rough(100 * moved['share'], 2)}%" if moved["clear"] else "none clearly"
        figures["of the ground changed hands"] = share
    for name in _totals(summary):
        figures[f"{name} in all"] = (
            _change(summary[name], measures).rpartition("(")[2].removesuffix(")")
        )
    causes = "the computation" if summary["same_mesh"] else "two different meshes"
    unclear = f"“{_UNCLEAR.capitalize()}” is one that the errors of {causes} could make alone."
    totals = [
        [headed(name.capitalize(), MODEL_UNITS), *_cells(summary[name], "", measures)]
        for name in _totals(summary)
    ]
    if any((empty := summary["empty"]).values()):
        cells = [measures.number(empty[side]) for side in _SIDES]
        change = _signed(empty["after"] - empty["before"]) if len(set(cells)) > 1 else _UNCLEAR
        totals.append([headed("Empty ground", measures.area_unit), *cells, change])
    doubt = ["The packs do not match by name, so read the warning above first."] * (
        not summary["related"]
    )
    sections = [
        Section(
            "Where it changed",
            [
                *doubt,
                "A territory is where a pack is the densest. Ground that changed hands has the "
                "full colour of its new holder. On maps of change, red is more and blue is less.",
            ],
            pair=_maps(
                folder,
                before="The territories before",
                after="The territories after",
                ground="The ground that changed hands",
                predators="The change in the density of predators",
                prey="The change in the density of prey",
                use="The change in the use of each place by all groups",
            ),
        ),
        *[Section("Totals", tables=[Table(["", "Before", "After", "Change"], totals)])]
        * bool(totals),
        Section("Pack by pack", [*doubt, unclear], tables=_packs(summary, measures)),
        _transfers(summary, measures, doubt),
    ]
    return figures, sections


def _cells(row: Summary, prefix: str, measures: Measures) -> list[str]:
    return [
        *(measures.number(row[prefix + side]) for side in _SIDES),
        _change(row, measures, prefix),
    ]


def _packs(summary: Summary, measures: Measures) -> list[Table]:
    def fate(row: Summary) -> str:
        return row["status"] + f"; a split from {row['parent']}" * bool(row["parent"])

    packs = sorted(
        summary["packs"], key=lambda row: (row["status"] == "kept", -abs(row["area_change"]))
    )
    sizes = {key: title for key, title in _SIZES.items() if packs and f"{key}_before" in packs[0]}
    header, rows = ["Pack", "Fate"], [[row["name"], fate(row)] for row in packs]
    for key, title in {"area": "Territory", **sizes}.items():
        unit = MODEL_UNITS if key == "total" else measures.area_unit
        header += [headed(f"{title} before", unit), "after", "change"]
        for cells, row in zip(rows, packs, strict=True):
            cells += _cells(row, f"{key}_", measures)
    return _table(
        header, rows, "Packs lost and gained come first, then the largest changes.", "packs.csv"
    )


def _transfers(summary: Summary, measures: Measures, doubt: Sequence[str]) -> Section:
    rows = [
        [
            row["from_pack"] or "nobody",
            row["to_pack"] or "nobody",
            rough(row["area"], 2),
            _KINDS[row["kind"]],
        ]
        for row in summary["transfers"]
        if row["clear"]
    ]
    text = [*doubt] if rows else ["No ground clearly changed hands."]
    if slight := [row["area"] for row in summary["transfers"] if not row["clear"]]:
        text.append(
            f"Left out: {counted(len(slight), 'strip')} too slight to tell from the errors of the "
            f"computation, with {rough(sum(slight), 1)} {measures.area_unit} in all."
        )
    header = ["From", "To", headed(measures.extent.capitalize(), measures.area_unit), "Note"]
    if not any(row[-1] for row in rows):
        header, rows = header[:-1], [row[:-1] for row in rows]
    return Section("From whom to whom", text, tables=_table(header, rows, "", "transfers.csv"))


def _on_censuses(
    folder: Path, summary: Summary, measures: Measures
) -> tuple[dict[str, str], list[Section]]:
    rows = []
    for name, row in summary["means"].items():
        rounded = _rounder(row)
        change, *ends = (
            "" if row[k] is None else rounded(row[k], signed=True)
            for k in ("change", "low", "high")
        )
        spreads = (row[f"spread_{side}"] for side in _SIDES)
        rows.append(
            [
                headed(_MEANS[name], _unit(name, measures)),
                *(rounded(row[side]) for side in _SIDES),
                change,
                " and ".join(
                    "–" if one is None else rounded(one, signed=True).lstrip("+") for one in spreads
                ),
                " to ".join(ends) if all(ends) else "–",
                {True: "yes", False: "no", None: "cannot tell"}[row["clear"]],
            ]
        )
    header = [
        "Mean",
        "Before",
        "After",
        "Change",
        "Spread between starts",
        "Likely change",
        "Beyond chance?",
    ]
    method = (
        "Each start after began as one before did, so they are compared in pairs (Student's t)."
        if summary["paired"]
        else "The starts do not pair up, so the two sets are taken as independent (Welch's t)."
    )
    caption = (
        "The spread is the standard deviation, before and after. The likely change is a 95% "
        "interval. It allows for chance between starts, and not for wrong rates; more starts "
        f"narrow it. {method * (min(summary['starts'].values()) > 1)}"
    )
    count = rows[0]
    figures = {"packs, on average": f"{count[1]} → {count[2]}", "change in packs": count[3]}
    figures |= {"likely change (95%)": count[5], "beyond chance?": count[6]}
    pictures = _maps(
        folder,
        border="The change in how often each place is on a border",
        beyond_chance="The same, where it is more than the spread between starts explains",
        refuge="The change in how often each place is a prey refuge",
    )
    where = "Red places are on a border, or a prey refuge, more often after, and blue ones less. "
    if min(summary["starts"].values()) > 1:
        where += (
            "Much of that may be chance. The second map keeps what the spread between starts does "
            "not explain, and even there a few specks may be chance."
        )
    else:
        where += "With one start, all of that may be chance."
    return figures, [
        Section(
            "The change, beside chance",
            findings(summary)[1:],
            tables=[Table(header, rows, caption)],
        ),
        Section("Where borders recur", [where], pair=pictures),
    ]


def _settings(summary: Summary) -> Section:
    def told(value: Any) -> str:
        text = (
            "not set" if value is None else as_toml({"key": [value]}).removeprefix("key = [")[:-1]
        )
        text = text.replace('"inf"', "inf")
        return text if len(text) <= _MOST_LETTERS else text[: _MOST_LETTERS - 1] + "…"

    lines = [
        f"{row['key']}: {told(row['before'])} → {told(row['after'])}"
        for row in summary["differences"]
    ]
    text = "Files are compared by their names, and not by their contents."
    return Section(
        "What differs in the scenarios",
        [text if lines else _differing(summary)],
        formulas="\n".join(lines),
    )


def _own(summary: Summary) -> Section:
    before, after = (summary[side].get("notes", []) for side in _SIDES)
    notes = [f"{'Both' if note in after else 'Before'}: {note}" for note in before]
    notes += [f"After: {note}" for note in after if note not in before]
    notes.append("These are all the settings of the result after.")
    return Section(
        "The results' own notes and settings", notes, code=as_toml(summary["after"]["scenario"])
    )
