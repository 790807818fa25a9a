"""Esri ASCII grids as people save them, checked before GDAL reads them.

GDAL takes any word for 0 and "1,200.5" for 1.2, and one missing value shifts all that follow.
"""

import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fem_territory.errors import InputError
from fem_territory.scenario.base import shown
from fem_territory.text import marked_encoding

_KEY = r"ncols|nrows|[xy]ll(?:corner|center)|cellsize|d[xy]|nodata_value"
_HEADER = re.compile(rf"\s*({_KEY})\b\s*(.*?)\s*", re.IGNORECASE)
_NUMBERS = re.compile(r"(?: *+[+-]?+(?:\d++[.,]?+\d*+|[.,]\d++)(?:[eE][+-]?+\d++)?+(?= |$))*+ *+")
_MISSING = ("na", "n/a", "#n/a", "nan", "-nan", "null", "*")


@contextmanager
def checked(path: Path, key: str) -> Iterator[Path]:
    """The raster to open: the file itself, or a tidy copy of an ASCII grid that needs one."""
    try:
        with path.open("rb") as file:
            start = file.read(4096)
    except OSError as error:
        raise InputError(f"{key}: cannot read {path} ({error.strerror}); check it") from None
    encoding = marked_encoding(start)
    head = start.decode(encoding or "utf-8", "replace")
    if "\0" in head or not re.search(r"(?i)(^|[\r\n])\s*ncols\b", head):
        yield path
        return
    changes = sum(line != tidy for line, tidy in _lines(path, encoding, key))
    if not changes and encoding is None:
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name)
        with copy.open("w", encoding="ascii") as out:
            out.writelines(f"{tidy}\n" for _, tidy in _lines(path, encoding, key) if tidy)
        for sidecar in (f"{path.stem}.prj", f"{path.stem}.PRJ", f"{path.name}.aux.xml"):
            if path.with_name(sidecar).is_file():
                shutil.copyfile(path.with_name(sidecar), copy.with_name(sidecar))
        yield copy


def _lines(path: Path, encoding: str | None, key: str) -> Iterator[tuple[str, str | None]]:
    """Each line as it stands, and as GDAL should see it: None if not at all."""
    header: dict[str, str] = {}
    marks: set[str] = set()
    count = 0
    with path.open(encoding=encoding or "utf-8", errors="replace") as file:
        for number, raw in enumerate(file, start=1):
            line, where = raw.rstrip("\n"), f"{key}: {path.name}, line {number}"
            entry = None if count else _HEADER.fullmatch(line)
            if entry:
                value = _numbers(entry[2], where)
                if len(value.split()) != 1 or (value == "nan" and "_" not in entry[1]):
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
    columns, rows = (float(header.get(name, "0").replace(",", ".")) for name in ("ncols", "nrows"))
    if count != columns * rows:
        raise InputError(
            f"{key}: {path.name} has {count:,} values for {rows:g} rows of {columns:g}; "
            "look for a short or long row, or export it again"
        )


def _numbers(line: str, where: str) -> str:
    """A line of numbers in plain ASCII, with "nan" for each that is missing."""
    if line.isascii() and _NUMBERS.fullmatch(line.replace("\t", " ")):
        return line
    words = ["nan" if word.lower() in _MISSING else word for word in line.replace("−", "-").split()]
    for word in words:
        if word != "nan" and not (word.isascii() and _NUMBERS.fullmatch(word)):
            raise InputError(
                f"{where}: {shown(word)} is not a number; correct it, and part values with spaces"
            )
    return " ".join(words)
