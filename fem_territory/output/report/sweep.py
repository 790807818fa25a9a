"""The page of a sweep. It is drawn from ``sweep.csv``, so that of an older folder is like any."""

import csv
import io
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from fem_territory.output.isolines import draw_sweep, has_order
from fem_territory.output.report.page import Page, Picture, Section
from fem_territory.output.report.words import MODEL_UNITS, Measures, Summary, headed, table_of
from fem_territory.runtime.errors import counted

type Row = dict[str, Any]


def read_points(folder: Path) -> tuple[list[str], list[Row]]:
    """The keys that were varied, and a row for each point that was tried."""

    def cell(text: str) -> Any:
        try:
            return float(text)
        except ValueError:
            return {"": None, "True": True, "False": False}.get(text, text)

    with (folder / "sweep.csv").open(encoding="utf-8", errors="replace", newline="") as file:
        header, *rows = [*csv.reader(file)] or [[]]
    keys = header[: {name: k for k, name in enumerate(header)}["status"]]
    return keys, [dict(zip(header, map(cell, row), strict=False)) for row in rows]


def settled_points(rows: Sequence[Row]) -> str:
    done = [row for row in rows if row["status"] == "done"]
    if done and "stability" in done[0]:
        good = sum(row["stability"] == "stable" for row in done)
        how, rest = "is steady and stable", "are in balance, but may not outlast a disturbance"
    elif done and "settled" in done[0]:
        good = sum(row["settled"] is True for row in done)
        how, rest = "had stopped changing", "are of one moment, and may change in a longer run"
    else:
        return "Not known: this result does not record it."
    if good == len(done):
        return f"Yes. At every point that was solved, the state {how}."
    if not good:
        return f"No. The states of all points {rest}."
    return f"In part. At {good:,} of {len(done):,} points the state {how}. The others {rest}."


def sweep_page(
    page: Page,
    summary: Summary,
    rows: Sequence[Row],
    measures: Measures,
    units: Mapping[str, str],
) -> Page:
    """``units`` has that of each key that was varied."""
    failed = sum(row["status"] == "failed" for row in rows)
    lead = f"The model at {counted(len(rows), 'point')}, over {' and '.join(units)}."
    lead += f" {failed:,} of them failed." * bool(failed)
    figures = {}
    for key, title in (
        ("living_packs", "packs alive, over the points"),
        ("predators_total", f"predators, in {MODEL_UNITS}"),
        ("prey_total", f"prey, in {MODEL_UNITS}"),
    ):
        if values := [row[key] for row in rows if row[key] is not None]:
            show = replace(measures, digits=min(measures.digits, 2)).number
            ends = (
                int(end) if key == "living_packs" else end for end in (min(values), max(values))
            )
            figures[title] = " to ".join(dict.fromkeys(map(show, ends)))
    sections = [_picture(summary, rows), _points(rows, measures, units)]
    return replace(page, lead=lead, figures=figures, sections=[*filter(None, sections)])


def _picture(summary: Summary, rows: Sequence[Row]) -> Section | None:
    grid = {key: np.array(values) for key, values in summary.get("grid", {}).items()}
    shape = [len(values) for values in grid.values()]
    if not grid or len(rows) != math.prod(shape):  # It is unfinished.
        return None
    words = ("status", "branch")
    table = {
        key: np.array(
            [row[key] or "" for row in rows] if key in words else [row[key] for row in rows],
            str if key in words else float,
        ).reshape(shape)
        for key in (*words, "gain", "prey_total", "living_packs", "growth_rate")
        if key in rows[0]
    }
    draw_sweep(grid, table, file := io.BytesIO())
    paragraphs = [
        f"The values of {key} are labels and have no order, so nothing is drawn between them."
        + " A seed only shuffles the start: what differs between seeds is chance."
        * key.endswith("seed")
        for key in grid
        if not has_order(key)
    ]
    picture = Picture(file.getvalue(), "png", "The main measures at each point")
    return Section("The sweep", paragraphs, pictures=[picture])


def _points(rows: Sequence[Row], measures: Measures, units: Mapping[str, str]) -> Section:
    columns = {key: headed(key, unit) for key, unit in units.items()} | {
        "living_packs": "Packs alive",
        "predators_total": headed("Predators", MODEL_UNITS),
        "prey_total": headed("Prey", MODEL_UNITS),
        "gain": "Gain",
        "stability": "Stability",
        "settled": "Settled",
        "failed": "Failed",
    }
    cells = [
        row
        | {key: f"{row[key]:{'.6g' if has_order(key) else '.0f'}}" for key in units}
        | {"living_packs": row["living_packs"] and int(row["living_packs"])}
        | {"failed": row["status"] == "failed" or None}
        for row in rows
    ]
    caption = "The gain is the predators' total over that of one pack alone. sweep.csv has more."
    table = table_of(cells, columns, caption, measures.digits, "sweep.csv")
    return Section("The points", tables=[table])
