"""Text files and tables as people save them. What is ambiguous is refused, never guessed."""

import codecs
import csv
import io
import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fem_territory.runtime.errors import InputError, suggestion

__all__ = ["TextTable", "marked_encoding", "read_table", "read_text", "simplified", "table_of"]

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet, document or zip archive",
    b"\xd0\xcf\x11\xe0": "a spreadsheet or document",
    b"\x1f\x8b": "compressed",
    b"{\\rtf": "rich text",
}
# The characters that the Windows code pages for Latin scripts have in common, such as é, ü and °.
_AGREED = "".join(
    letter
    for byte in range(128, 256)
    if (letter := bytes([byte]).decode("cp1252", "ignore"))
    and all(bytes([byte]).decode(page, "ignore") == letter for page in ("cp1250", "cp1254"))
)
# Three such bytes in a row are more likely a word in another script.
_DOUBTFUL = re.compile(rf"[^\x00-\x7f{_AGREED}]|[^\x00-\x7f]{{3}}")
_STRING_OR_COMMENT = re.compile(
    r"""("{3}.*?"{3}|'{3}.*?'{3}|"(?:\\.|[^"\n])*"|'[^'\n]*')|#[^\n]*""", re.S
)
_ODD_SPACE = re.compile("[\xa0\u2000-\u200b\u202f\u3000]")
_CODE_PAGE = (
    "is not UTF-8, and what it says depends on the Windows code page; save the file as UTF-8"
)

_MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "."])
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group} '’\xa0\u202f]\d{{3}})+|\d+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
# A number that went wrong, and so no column's name: a spreadsheet's error, "1.2.3", "about 0.5".
_SPOILT = re.compile(r"^#[A-Z/0]+[!?]$|^[-+]?\d|\d[.,]\d|^[-+]?(?i:inf)$")
_ANGLE = re.compile(r"[NSEW]? ?[-+−]?\d+(?:[.,]\d+)? ?[°º˚][-\d.,'\"′″’” NSEW]*|[\d.]+ ?[NSEW]")
_SAMPLE = 200

type _Row = tuple[int, list[str]]


def read_text(path: Path, encoding: str | None = None) -> str:
    """The text of a file in which ``#`` starts a comment, with ``\\n`` for each line end.

    A byte-order mark overrules ``encoding``. With neither, the file is UTF-8 or UTF-16, or in a
    Windows code page provided that it does not matter which. No-break spaces outside quotation
    marks, which come with text copied from a page, become plain ones.
    """
    text, guessed = _decode(path, encoding)
    if guessed:
        bare = _STRING_OR_COMMENT.sub(lambda match: match[1] or "", text)
        for line, content in enumerate(bare.split("\n"), start=1):
            if _DOUBTFUL.search(content):
                raise InputError(f"{path}, line {line}: {_quoted(content.strip())} {_CODE_PAGE}")
    if _ODD_SPACE.search(text):
        outside = re.compile(f"{_STRING_OR_COMMENT.pattern}|({_ODD_SPACE.pattern})", re.S)
        text = outside.sub(lambda match: " " if match[2] else match[0], text)
    return text


def marked_encoding(data: bytes, given: str | None = None) -> str | None:
    """The encoding that a byte-order mark names, else the one given, else UTF-16 if it shows."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), given)
    even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
    if encoding is None and abs(even - odd) > min(len(data), 4096) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return encoding


def _decode(path: Path, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page was guessed."""
    try:
        data = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {path} ({error.strerror}); check the name") from None
    for magic, kind in _NOT_TEXT.items():
        if data.startswith(magic):
            raise InputError(f"{path} is {kind}; save it as plain text (a table as CSV)")
    encoding, guessed = marked_encoding(data, encoding), False
    try:
        text = data.decode(encoding or "utf-8")
    except (LookupError, ValueError) as error:
        if not isinstance(error, UnicodeError):
            raise InputError(
                f'{path}: {encoding!r} is not an encoding; give one such as "cp1252"'
            ) from None
        if encoding is not None:
            raise InputError(f"{path} is not valid {encoding}; save it again as UTF-8") from None
        text, guessed = data.decode("cp1252", "replace"), True
    text = text.lstrip("\ufeff").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError(f"{path} is not a text file; save it as plain text in UTF-8")
    if "\r" in text:
        text = re.sub(r"\r*\n|\r", "\n", text)
    if text.startswith("```"):  # Pasted from a page, with its fence. The lines keep their numbers.
        text = re.sub(r"(?m)^```\w* *$", "", text)
    return text, guessed


def _quoted(text: str) -> str:
    return repr(text if len(text) <= 60 else text[:57] + "...")


def simplified(name: str) -> str:
    """A header without its case, punctuation and bracketed unit: "Location.Long (°)"."""
    return re.sub(r"(?<=.)[(\[].*[)\]]$|[\W_]", "", name.casefold())


def _readings(cell: str) -> dict[str, float]:
    """The value of a cell under each decimal mark with which it is a number."""
    cell = cell.replace("−", "-")
    return {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", cell).replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(cell)
    }


def _is_numeric(cell: str) -> bool:
    return bool(_readings(cell) or _ANGLE.fullmatch(cell))


def _evident_marks(cells: Sequence[str]) -> set[str]:
    """The decimal marks without which some cell would be no number."""
    return {next(iter(readings)) for readings in map(_readings, cells) if len(readings) == 1}


@dataclass(frozen=True, eq=False)
class TextTable:
    """The cells of a delimited file. A column is given by its index from 0, or by its name.

    Attributes:
        header: the names of the columns as written; empty if the file has none.
        rows: the trimmed cells, as many in each row as there are columns.
        lines: the line of the file on which each row starts, from 1.
        unit: what ``lines`` counts.
    """

    path: Path
    header: tuple[str, ...]
    rows: Sequence[Sequence[str]] = field(repr=False)
    lines: Sequence[int] = field(repr=False)
    _delimiter: str = field(default=",", repr=False)
    _guessed: bool = field(default=False, repr=False)
    unit: str = "line"

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def take(self, rows: Iterable[int]) -> "TextTable":
        picked = list(rows)
        return replace(
            self, rows=[self.rows[k] for k in picked], lines=[self.lines[k] for k in picked]
        )

    def find(self, *aliases: str) -> int | None:
        """The column with the first alias that is present, whatever its case and punctuation."""
        for alias in aliases:
            plain = simplified(alias)
            found = [index for index, name in enumerate(self.header) if name == alias] or [
                index for index, name in enumerate(self.header) if simplified(name) == plain
            ]
            if len(found) > 1:
                names = " and ".join(repr(self.header[index]) for index in found)
                raise InputError(f"{self.path} has columns {names}; rename all but one")
            if found:
                return found[0]
        return None

    def column(self, *aliases: str) -> int:
        """As `find`, for a column that must be there."""
        if (index := self.find(*aliases)) is not None:
            return index
        names = [name for name in self.header if name]
        remedy = suggestion(aliases[0], names) if names else "add a row of column names"
        raise InputError(f"{self.path} has no column {aliases[0]!r}; {' '.join(remedy.split())}")

    def text(self, column: int | str) -> list[str]:
        index = self._index(column)
        cells = [row[index] for row in self.rows]
        if self._guessed:
            for row, cell in enumerate(cells):
                if _DOUBTFUL.search(cell):
                    raise self.fault(row, index, _CODE_PAGE)
        return cells

    def numbers(
        self,
        column: int | str,
        *,
        missing: bool = False,
        lenient: bool = False,
        spelt: Callable[[str], float | None] | None = None,
    ) -> NDArray[np.float64]:
        """Finite numbers.

        Args:
            missing: an empty cell or "NA" is NaN, rather than an error.
            lenient: any other cell that is no number is ∞. One that could be two is still refused.
            spelt: reads cells that are no plain number, or gives None. Its `ValueError` says why
                the whole column is refused.
        """
        index = self._index(column)
        cells = [row[index] for row in self.rows]
        plain = "," not in self._marks
        own_marks = _evident_marks(cells[:_SAMPLE])
        # A cell such as 1,234.5 shows that the column has its thousands parted.
        parted = len(own_marks) == 1 and any("." in c and "," in c for c in cells[:_SAMPLE])
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                value = float(cell) if plain and "_" not in cell else math.nan
            except ValueError:
                value = math.nan
            if not math.isfinite(value) and not (missing and cell.lower() in _MISSING):
                try:
                    found = spelt(cell) if spelt and not _readings(cell) else None
                except ValueError as error:
                    raise self.fault(row, index, str(error)) from None
                if found is None:
                    found = self._number(row, index, own_marks, parted)
                if not (math.isfinite(found) or lenient):
                    raise self.fault(row, index, "is not a finite number; correct it")
                value = found
            values[row] = value
        return values

    def fault(self, row: int, column: int | str, problem: str) -> InputError:
        """An error that names the file, line, column and value, followed by ``problem``."""
        index = self._index(column)
        name = _quoted(self.header[index]) if self.header else index + 1
        cell = _quoted(self.rows[row][index]) if self.rows[row][index] else "the empty cell"
        place = f"{self.unit} {self.lines[row]}, column {name}"
        return InputError(f"{self.path}, {place}: {cell} {problem}")

    def _index(self, column: int | str) -> int:
        if isinstance(column, str):
            return self.column(column)
        if column >= self.width:
            raise InputError(f"{self.path} has no column {column + 1}; check its separators")
        return column

    @cached_property
    def _marks(self) -> set[str]:
        return _evident_marks([cell for row in self.rows[:_SAMPLE] for cell in row])

    def _number(self, row: int, column: int, own_marks: set[str], parted: bool) -> float:
        cell = self.rows[row][column]
        readings = _readings(cell)
        if not readings or not all(map(math.isfinite, readings.values())):
            return math.inf
        if len(set(readings.values())) == 1:
            return next(iter(readings.values()))
        if parted:
            return readings[next(iter(own_marks))]
        # As in 1,234: the one mark is decimal if the rest of the column, or table, says so.
        mark = "," if "," in cell else "."
        usual = {",", "."} if self._delimiter == ";" else {"."}
        if mark in (own_marks or self._marks or usual):
            return readings[mark]
        raise self.fault(
            row,
            column,
            f"may be {min(readings.values()):g} or {max(readings.values()):g}; "
            "use one decimal mark throughout, and no thousands separators",
        )


def read_table(path: Path, encoding: str | None = None) -> TextTable:
    """A table with at least one row, separated by commas, semicolons, tabs, bars or spaces.

    Titles above the header, blank rows and repeats of the header are dropped. A table of numbers
    needs no header. Text in an unknown code page is refused only when its column is asked for.
    """
    text, guessed = _decode(path, encoding)
    text = unicodedata.normalize("NFC", text)  # Or one name could be two that look alike.
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = _delimiter(text)
    limit = csv.field_size_limit(min(max(len(text), csv.field_size_limit()), 2**31 - 1))
    try:
        rows = list(_split(text, delimiter))
    except csv.Error as error:
        raise InputError(f"{path}, {error}; check the quotation marks there") from None
    finally:
        csv.field_size_limit(limit)
    return _headed(path, rows, delimiter, guessed)


def table_of(path: Path, rows: Iterable[_Row]) -> TextTable:
    """As `read_table`, from the numbered rows of a sheet. Cells beyond the header are remarks."""
    filled = [(line, trimmed) for line, cells in rows if (trimmed := _trimmed(cells))]
    header, _ = _head([cells for _, cells in filled[:_SAMPLE]])
    table = _headed(path, [(line, cells[: len(header) or None]) for line, cells in filled])
    return replace(table, unit="row")


def _trimmed(raw: Iterable[str]) -> list[str]:
    cells = [cell.strip().strip("\ufeff\u200b") for cell in raw]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _headed(path: Path, rows: list[_Row], delimiter: str = ",", guessed: bool = False) -> TextTable:
    header, first = _head([cells for _, cells in rows[:_SAMPLE]])
    rows = [(line, cells) for line, cells in rows[first:] if cells != header]
    if not rows:
        raise InputError(f"{path} has no rows of data; add some")
    width = len(header) or _usual_width([cells for _, cells in rows])
    for line, cells in rows:
        if len(cells) > width:
            raise InputError(
                f"{path}, line {line}: {_quoted(delimiter.join(cells))} has {len(cells)} values "
                f"for {width} columns; name every column, and quote values that hold {delimiter!r}"
            )
        cells.extend([""] * (width - len(cells)))
    lines, body = zip(*rows, strict=True)
    return TextTable(Path(path), tuple(header), body, lines, delimiter, guessed)


def _split(text: str, delimiter: str) -> Iterator[_Row]:
    """The rows that are not blank, without their trailing empty cells."""
    if delimiter == " ":
        text = re.sub(r"(?m)^# ", "", text.replace("\t", " "))  # As numpy writes a header.
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    line = 1
    try:
        for raw in reader:
            # An open quotation mark would swallow the rows below without a word.
            if reader.line_num > line and any(
                cell.endswith("\n") and cell.count(delimiter) >= len(raw) - 1 for cell in raw
            ):
                raise csv.Error("a quoted value does not end")
            if cells := _trimmed(raw):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        raise csv.Error(f"line {line}: {error}") from None


def _usual_width(rows: Sequence[list[str]]) -> int:
    counts = Counter(map(len, rows))
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _delimiter(text: str) -> str:
    """The separator that splits the rows and leaves the most numbers whole."""
    sample = "".join(itertools.islice(io.StringIO(text), _SAMPLE))
    scores: dict[str, float] = {}
    for delimiter in "\t;|, ":
        rows = []
        try:
            for _, cells in _split(sample, delimiter):
                rows.append(cells)
        except csv.Error:
            pass  # The sample may end inside a quoted value.
        if _usual_width(rows) < 2:
            continue
        numeric = [[_is_numeric(cell) for cell in cells] for cells in rows]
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


def _head(rows: Sequence[list[str]]) -> tuple[list[str], int]:
    """The header, if any, and the index of the first row of data.

    The header is the row above the numbers that has most words over the columns of numbers.
    """
    numbers = [{k for k, cell in enumerate(cells) if _is_numeric(cell)} for cells in rows]
    words = [
        {k for k, cell in enumerate(cells) if cell.lower() not in _MISSING} - found
        for cells, found in zip(rows, numbers, strict=True)
    ]
    lower = range(len(rows) // 2, len(rows))
    votes = Counter(k for row in lower for k in numbers[row])
    votes.subtract(k for row in lower for k in words[row])
    numeric = {k for k, lead in votes.items() if lead >= 0}
    if not numeric:
        width = _usual_width(rows)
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
        if not numbers[row] & numeric
        and not (row and all(_SPOILT.search(rows[row][k]) for k in words[row] & numeric))
    ]
    best = max(titles, key=lambda row: (len(words[row] & numeric), row), default=None)
    if best is not None and len(words[best] & numeric) >= enough:
        return rows[best], best + 1
    return [], next(row for row in range(len(rows)) if numbers[row] & numeric)
