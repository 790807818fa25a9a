"""Tables as people save them. What is ambiguous is refused, never guessed."""

import csv
import itertools
import math
import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from fem_territory.files.numerals import MISSING, evident_marks, readings_of
from fem_territory.files.rows import (
    SAMPLE,
    Row,
    find_delimiter,
    find_header,
    is_units,
    split_rows,
    trim,
    usual_width,
)
from fem_territory.files.text import CODE_PAGE, DOUBTFUL, decoded, quoted
from fem_territory.runtime.errors import InputError, suggestion


def simplified(name: str) -> str:
    """A header without its case, punctuation and bracketed unit: "Location.Long (°)"."""
    return re.sub(r"(?<=.)[(\[].*[)\]]$|[\W_]", "", name.casefold())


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
            if len(found) > 1 and any(row[k] != row[found[0]] for row in self.rows for k in found):
                names = " and ".join(repr(self.header[index]) for index in found)
                raise InputError(f"{self.path} has columns {names}; rename all but one")
            if found:
                return found[0]
        return None

    def find_all(self, *aliases: str) -> list[int]:
        """Every column with one of the aliases, in their order."""
        names = [simplified(name) for name in self.header]
        return [
            k for one in map(simplified, aliases) for k, name in enumerate(names) if name == one
        ]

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
                if DOUBTFUL.search(cell):
                    raise self.fault(row, index, CODE_PAGE)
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
        own_marks = evident_marks(cells[:SAMPLE])
        # A cell such as 1,234.5 shows that the column has its thousands parted.
        parted = len(own_marks) == 1 and any("." in c and "," in c for c in cells[:SAMPLE])
        values = np.empty(len(cells))
        for row, cell in enumerate(cells):
            try:
                value = float(cell) if plain and "_" not in cell else math.nan
            except ValueError:
                value = math.nan
            if not math.isfinite(value) and not (missing and cell.lower() in MISSING):
                try:
                    found = spelt(cell) if spelt and not readings_of(cell) else None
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
        name = quoted(self.header[index]) if self.header else index + 1
        cell = quoted(self.rows[row][index]) if self.rows[row][index] else "the empty cell"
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
        return evident_marks([cell for row in self.rows[:SAMPLE] for cell in row])

    def _number(self, row: int, column: int, own_marks: set[str], parted: bool) -> float:
        cell = self.rows[row][column]
        readings = readings_of(cell)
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
    text, guessed = decoded(path, encoding)
    text = unicodedata.normalize("NFC", text)  # Or one name could be two that look alike.
    if declared := re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.IGNORECASE):
        delimiter, text = declared[1], text[declared.end() - 1 :]
    else:
        delimiter = find_delimiter(text)
    limit = csv.field_size_limit(min(max(len(text), csv.field_size_limit()), 2**31 - 1))
    try:
        rows = list(split_rows(text, delimiter))
    except csv.Error as error:
        raise InputError(f"{path}, {error}; check the quotation marks there") from None
    finally:
        csv.field_size_limit(limit)
    # R writes the number of each row in quotation marks, and no header above it.
    numbered = re.match(r'".*"\n"\d+"', text)
    if numbered and {len(row) - len(rows[0][1]) for _, row in rows[1:]} == {1}:
        rows[0][1].insert(0, "")
    return _headed(path, rows, delimiter, guessed)


def table_of(path: Path, rows: Iterable[Row]) -> TextTable:
    """As `read_table`, from the numbered rows of a sheet. Cells beyond the header are remarks."""
    filled = [(line, trimmed) for line, cells in rows if (trimmed := trim(cells))]
    header, _ = find_header([cells for _, cells in filled[:SAMPLE]])
    table = _headed(path, [(line, cells[: len(header) or None]) for line, cells in filled])
    return replace(table, unit="row")


def _headed(path: Path, rows: list[Row], delimiter: str = ",", guessed: bool = False) -> TextTable:
    header, first = find_header([cells for _, cells in rows[:SAMPLE]])
    rows = [(line, cells) for line, cells in rows[first:] if cells != header]
    if header and rows and is_units(rows[0][1]):
        pairs = itertools.zip_longest(header, rows.pop(0)[1][: len(header)], fillvalue="")
        header = [
            f"{name} ({unit.strip('()[]')})" if name and unit else name for name, unit in pairs
        ]
    if not rows:
        raise InputError(f"{path} has no rows of data; add some")
    width = len(header) or usual_width([cells for _, cells in rows])
    for line, cells in rows:
        if len(cells) > width:
            raise InputError(
                f"{path}, line {line}: {quoted(delimiter.join(cells))} has {len(cells)} values "
                f"for {width} columns; name every column, and quote values that hold {delimiter!r}"
            )
        cells.extend([""] * (width - len(cells)))
    lines, body = zip(*rows, strict=True)
    path = path if isinstance(path, Path) else Path(path)  # A subclass may have its own name.
    return TextTable(path, tuple(header), body, lines, delimiter, guessed)
