"""Any summary as tables, and any folder's pictures, for commands with no account of their own."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from fem_territory.output.report.page import Picture, Section, Table, shown

_ELSEWHERE = ("format", "command", "scenario", "versions", "notes", "ranks", "equations")
_MOST_ROWS, _MOST_COLUMNS = 200, 16
_MOST_BYTES = 30e6


def _leaves(values: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, value in values.items():
        # A dotted key is the scenario's, and may hold a user's name.
        name = prefix + (key if "." in key else key.replace("_", " "))
        if isinstance(value, dict):
            yield from _leaves(value, f"{name}: ")
        else:
            yield name, value


def _are_records(value: Any) -> bool:
    return isinstance(value, list) and any(isinstance(item, dict) for item in value)


def _records(name: str, records: list[Any]) -> Iterator[Table]:
    rows = [dict(_leaves(record or {})) for record in records[:_MOST_ROWS]]
    keys = dict.fromkeys(key for row in rows for key in row)
    columns = [key for key in keys if not any(_are_records(row.get(key)) for row in rows)]
    cut = len(records) > _MOST_ROWS or len(keys) > min(len(columns), _MOST_COLUMNS)
    columns = columns[:_MOST_COLUMNS]
    labels = "This is a part; summary.json holds the rest." if cut else "", name.capitalize()
    if len(rows) == 1:
        yield Table((), [(key, shown(rows[0][key], 6)) for key in columns], *labels)
    elif columns:
        yield Table(columns, [[shown(row.get(key), 6) for key in columns] for row in rows], *labels)


def figures_section(summary: Mapping[str, Any]) -> Section | None:
    leaves = list(_leaves({key: item for key, item in summary.items() if key not in _ELSEWHERE}))
    pairs = [(name, shown(value, 8)) for name, value in leaves if not _are_records(value)]
    tables = [Table((), pairs)] if pairs else []
    tables += [table for leaf in leaves if _are_records(leaf[1]) for table in _records(*leaf)]
    return Section("Figures", tables=tables) if tables else None


def picture_at(file: Path, description: str) -> list[Picture]:
    # A link could bring a file from elsewhere into a page that is then passed on.
    found = file.is_file() and not file.is_symlink()
    return [Picture(file.read_bytes(), "png", description)] if found else []


def pictures_section(folder: Path, title: str, *paragraphs: str) -> Section | None:
    files = [file for kind in ("png", "gif") for file in sorted(folder.glob(f"[!.]*.{kind}"))]
    pictures, left_out, room = [], [], _MOST_BYTES
    # A link could bring a file from elsewhere into a page that is then passed on.
    for file in (file for file in files if file.is_file() and not file.is_symlink()):
        if (size := file.stat().st_size) > room:
            left_out.append(file.name)
        else:
            pictures.append(Picture(file.read_bytes(), file.suffix[1:], file.name))
            room -= size
    more = [f"Too large for this page: {', '.join(left_out)}."] if left_out else []
    return Section(title, [*paragraphs, *more], pictures=pictures) if pictures or more else None
