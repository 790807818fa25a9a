"""The rows of a table: what separates their cells, and which of them is the header."""

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from fem_territory.files.numerals import MISSING, is_numeric

# A number that went wrong, and so no column's name: a spreadsheet's error, "1.2.3", "about 0.5".
_SPOILT = re.compile(r"^#[A-Z/0]+[!?]$|^[-+]?\d|\d[.,]\d|^[-+]?(?i:inf)$")
_UNIT = re.compile(
    r"[(\[]?(?:(?:dec(?:imal|\.)? ?)?(?:deg(?:rees?)?|[°º])[ _]?(?:[NSEW]|north|south|east|west)?"
    r"|dd|k?m|(?:kilo)?met(?:er|re)s?|ft|feet)[)\]]?",
    re.IGNORECASE,
)
SAMPLE = 200

type Row = tuple[int, list[str]]


def trim(raw: Iterable[str]) -> list[str]:
    cells = [cell.strip().strip("\ufeff\u200b") for cell in raw]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def split_rows(text: str, delimiter: str) -> Iterator[Row]:
    """The rows that are not blank, without their trailing empty cells."""
    if delimiter == " ":
        text = re.sub(r"(?m)^# ", "", text.replace("\t", " "))  # As numpy writes a header.
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line, lines = 1, text.split("\n") if '"' in text else []
    try:
        for raw in reader:
            # An open quotation mark would swallow the rows below without a word.
            if reader.line_num > line and any(
                cell.endswith("\n") and cell.count(delimiter) >= len(raw) - 1 for cell in raw
            ):
                raise csv.Error("a quoted value does not end")
            if reader.line_num > line and _are_rows(
                lines[line - 1 : reader.line_num], raw, delimiter
            ):
                raise csv.Error("a quoted value takes in the rows below")
            if cells := trim(raw):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(f"line {line}: {error}") from None


def _are_rows(lines: list[str], cells: list[str], delimiter: str) -> bool:
    """Whether the lines that make one row of cells are rather rows of their own."""

    def numbers(row: list[str]) -> set[int]:
        return {k for k, cell in enumerate(row) if is_numeric(cell.strip('" '))}

    apart = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, quoting=csv.QUOTE_NONE)
    rows, own = list(filter(None, apart)), numbers(cells)
    if len(own) > 1:
        return sum(len(numbers(row) & own) > 1 for row in rows) > 1
    # The first may be a missed fix, which does not show where numbers belong.
    return min(map(len, rows)) >= len(cells) and any(len(numbers(row)) > 1 for row in rows[1:])


def is_units(cells: list[str]) -> bool:
    return not any(map(is_numeric, cells)) and sum(bool(_UNIT.fullmatch(c)) for c in cells) > 1


def usual_width(rows: Sequence[list[str]]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def find_delimiter(text: str) -> str:
    """The separator that splits the rows and leaves the most numbers whole."""
    sample = "".join(itertools.islice(io.StringIO(text), SAMPLE))
    scores: dict[str, float] = {}
    for delimiter in "\t;|, ":
        rows = []
        try:
            for _, cells in split_rows(sample, delimiter):
                rows.append(cells)
        except csv.Error:
            pass  # The sample may end inside a quoted value.
        if usual_width(rows) < 2:
            continue
        numeric = [[is_numeric(cell) for cell in cells] for cells in rows]
        # Spaces also occur within names and dates, so they come last unless all is numbers.
        if delimiter == " " and scores and not all(numeric[-1]):
            continue
        last = rows[len(rows) // 2 :]
        strays = sum(mark in cell for cells in last for cell in cells for mark in "\t;")
        count = sum(map(sum, numeric[len(rows) // 2 :]))
        scores[delimiter] = count - strays / 2 - (delimiter == ",") * _spaced(last) / 2
    return max(scores, key=scores.__getitem__, default=",")


def _spaced(rows: Sequence[list[str]]) -> int:
    """How many cells look like the "5 2" that commas cut out of "1,5 2,5"."""
    return sum(bool(re.fullmatch(r"\d+ +-?\d+", cell)) for cells in rows for cell in cells)


def find_header(rows: Sequence[list[str]]) -> tuple[list[str], int]:
    """The header, if any, and the index of the first row of data.

    The header is the row above the numbers that has most words over the columns of numbers.
    """
    numbers = [{k for k, cell in enumerate(cells) if is_numeric(cell)} for cells in rows]
    words = [
        {k for k, cell in enumerate(cells) if cell.lower() not in MISSING} - found
        for cells, found in zip(rows, numbers, strict=True)
    ]
    lower = range(len(rows) // 2, len(rows))
    votes = Counter(k for row in lower for k in numbers[row])
    votes.subtract(k for row in lower for k in words[row])
    numeric = {k for k, lead in votes.items() if lead >= 0}
    if not numeric:
        width = usual_width(rows)
        above = next((row for row, cells in enumerate(rows) if len(cells) >= width), None)
        return ([], 0) if above is None else (rows[above], above + 1)
    enough = min(2, len(numeric))
    data = (
        row
        for row in range(len(rows))
        if len(numbers[row] & numeric) >= enough and not words[row] & numeric
    )
    first = next(data, len(rows))
    titles = [
        row
        for row in range(first)
        # Columns may be headed by years.
        if all(
            rows[row][k].isdecimal() and len(words[row] & numeric) > 1
            for k in numbers[row] & numeric
        )
        and not (row and all(_SPOILT.search(rows[row][k]) for k in words[row] & numeric))
    ]
    values = {
        (k, rows[row][k])
        for row in range(first, len(rows))
        if numbers[row] & numeric
        for k in words[row] - numeric
    }

    def rank(row: int) -> tuple[int, bool, int]:
        """Below the header may come units, or a row such as "F1, No fix, No fix"."""
        names = [rows[row][k] for k in words[row] & numeric]
        odd = (
            len(set(names)) < len(names) or is_units(rows[row]) or values & {*enumerate(rows[row])}
        )
        return len(names), not odd, row

    best = max(titles, key=rank, default=None)
    if best is not None and len(words[best] & numeric) >= enough:
        return rows[best], best + 1
    return [], next(row for row in range(len(rows)) if numbers[row] & numeric)
