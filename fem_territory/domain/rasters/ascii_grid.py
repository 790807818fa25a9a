"""Esri and GRASS ASCII grids as people save them, checked before GDAL reads them.

GDAL takes any word for 0 and "1,200.5" for 1.2, and one missing value shifts all that follow.
"""

import re
from collections.abc import Iterator
from pathlib import Path

from fem_territory.files.text import marked_encoding
from fem_territory.runtime.checks import shown
from fem_territory.runtime.errors import InputError

_KEY = r"ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value"
_GRASS_KEY = r"north|south|east|west|rows|cols|null|type|multiplier"
_HEADER = re.compile(rf"\s*((?:{_KEY})\b|(?:{_GRASS_KEY}):)\s*(.*?)\s*", re.IGNORECASE)
_START = re.compile(r"(^|[\r\n])\s*(ncols\b|cols:)", re.IGNORECASE)
_NUMBERS = re.compile(r"(?: *+[+-]?+(?:\d++[.,]?+\d*+|[.,]\d++)(?:[eE][+-]?+\d++)?+(?= |$))*+ *+")
_MISSING = re.compile(
    r"na|#?n/a|null|\*|[+-]?(nan|inf(inity)?|1\.#(inf|ind|qnan)0*)", re.IGNORECASE
)


def start_of(path: Path) -> tuple[str, str | None]:
    """The first lines of a file, and its encoding if that is marked."""
    with path.open("rb") as file:
        start = file.read(4096)
    encoding = marked_encoding(start)
    return start.decode(encoding or "utf-8", "replace"), encoding


def is_ascii_grid(head: str) -> bool:
    # The header of R's own format has an ncols too.
    return "\0" not in head and "[georeference]" not in head and bool(_START.search(head))


def tidy_copy(path: Path, copy: Path, key: str) -> bool:
    """Check an ASCII grid, and write a copy if GDAL needs a tidier one. Says whether it did."""
    head, encoding = start_of(path)
    if not is_ascii_grid(head):
        return False
    changes = sum(line != tidy for line, tidy in _lines(path, encoding, key))
    if not changes and encoding is None:
        return False
    with copy.open("w", encoding="ascii") as out:
        out.writelines(f"{tidy}\n" for _, tidy in _lines(path, encoding, key) if tidy)
    return True


def _lines(path: Path, encoding: str | None, key: str) -> Iterator[tuple[str, str | None]]:
    """Each line as it stands, and as GDAL should see it: None if not at all."""
    header: dict[str, str] = {}
    marks: set[str] = set()
    count = 0
    with path.open(encoding=encoding or "utf-8", errors="replace") as file:
        for number, raw in enumerate(file, start=1):
            line, where = raw.rstrip("\n"), f"{key}: {path.name}, line {number}"
            entry = None if count else _HEADER.fullmatch(line)
            if entry and entry[1].lower() in ("type:", "multiplier:"):
                if entry[1].lower() != "type:" and not re.fullmatch(r"1([.,]0*)?", entry[2]):
                    raise InputError(
                        f"{where}: a multiplier is not applied; remove it, and give it as scale"
                    )
                yield line, None
                continue
            if entry:
                value = _numbers(entry[2], where)
                names_nodata = entry[1].lower() in ("nodata_value", "null:")
                if len(value.split()) != 1 or (value == "nan" and not names_nodata):
                    raise InputError(f"{where}: {entry[1]} needs one number; correct it")
                header[entry[1].lower()] = value
                tidy = line if line.isascii() and line == line.lstrip() else ""
                tidy = tidy if tidy and value == entry[2] else f"{entry[1]} {value}"
            elif not header or not line.strip(" \t\x1a"):
                yield line, line if count and not line.strip() else None
                continue
            else:
                tidy = _numbers(line, where)
                count += len(tidy.split())
            marks.update(mark for mark in ".," if mark in tidy)
            if len(marks) > 1:
                raise InputError(
                    f"{where}: numbers have both points and commas; use one decimal mark "
                    "throughout, and no thousands separators"
                )
            yield line, tidy
    sizes = (header.get(f"n{name}") or header.get(f"{name}:", "0") for name in ("cols", "rows"))
    columns, rows = (float(size.replace(",", ".")) for size in sizes)
    if count != columns * rows:
        raise InputError(
            f"{key}: {path.name} has {count:,} values for {rows:g} rows of {columns:g}; "
            "look for a short or long row, or export it again"
        )


def _numbers(line: str, where: str) -> str:
    """A line of numbers in plain ASCII, with "nan" for each that is missing."""
    if line.isascii() and _NUMBERS.fullmatch(line.replace("\t", " ")):
        return line
    words = ["nan" if _MISSING.fullmatch(word) else word for word in line.replace("−", "-").split()]
    for word in words:
        if word != "nan" and not (word.isascii() and _NUMBERS.fullmatch(word)):
            raise InputError(
                f"{where}: {shown(word)} is not a number; correct it, and part values with spaces"
            )
    return " ".join(words)
