"""The rows of a table that meet an SQL condition, which SQLite evaluates."""

import contextlib
import difflib
import re
import sqlite3
import unicodedata
from typing import Any

import numpy as np

from fem_territory.files.dates import has_dates
from fem_territory.files.numerals import MISSING, readings_of
from fem_territory.files.rows import SAMPLE
from fem_territory.files.table import TextTable
from fem_territory.runtime.errors import InputError, first_few, suggestion

_KEYWORD = re.compile(
    "and|or|not|in|is|null|i?like|glob|escape|between|true|false|as|integer|real|float|numeric"
    "|text|character",
    re.IGNORECASE,
)
_TOKENS = r"""'(?:[^']|'')*'|"(?:[^"]|"")*"|`[^`]*`|\[[^]]*]|[\d.]+(?:e[-+]?\d+)?(?!\w)|\w+"""
_ORDERING = ("<", "<=", ">", ">=", "between")
_COMPARING = (*_ORDERING, "=", "==", "!=", "<>", "like", "ilike", "in", "is")
_NULLS = frozenset(["", "NA", "N/A", "#N/A", "NULL", "NaN"])
_TRUTHS = {"true": 1, "false": 0}
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:|$)")
_FORM = "is not a condition on its columns, such as \"sex = 'Female'\""


def rows_where(table: TextTable, condition: str, key: str) -> TextTable:
    """At least one row. ``key`` names the condition in messages."""
    try:
        return _selected(table, unicodedata.normalize("NFC", condition))
    except InputError:
        raise
    except (sqlite3.Error, ValueError) as error:
        problem = f"{_FORM} ({error}); correct it" if isinstance(error, sqlite3.Error) else error
        message = f"{key}: {condition!r} in {table.path.name} {problem}"
        raise InputError(" ".join(message.split())) from None


def _selected(table: TextTable, condition: str) -> TextTable:
    # A header with dots or hyphens needs no quotation marks.
    odd = [name for name in table.header if re.match(r"[^\W\d]\w*\W", name)]
    headers = "".join(rf"{re.escape(name)}(?!\w)|" for name in sorted(odd, key=len, reverse=True))
    tokens = re.findall(rf"{headers}{_TOKENS}|[<>!=]=|<>|\S", condition, re.IGNORECASE)
    named = _columns(table, tokens)
    texts = [token[1:-1].replace("''", "'") for token in tokens if token[0] == "'"]
    cells = {column: table.text(column) for column in named.values()}
    values = {column: _values(table, column, own, texts) for column, own in cells.items()}
    sql = ["LIKE" if token.lower() == "ilike" else token for token in tokens]
    for at, column in named.items():
        sql[at] = f"c{column}"
        _align(sql, at, table.header[column], values[column])

    rows = list(zip(*cells.values(), strict=True)) or [()] * len(table)
    distinct = list(dict.fromkeys(rows))
    typed = [[own[row[k]] for row in distinct] for k, own in enumerate(values.values())]
    with contextlib.closing(sqlite3.connect(":memory:")) as base:
        declared = "".join(f", c{column} NUMERIC COLLATE NOCASE" for column in cells)
        base.execute(f"CREATE TABLE t (k{declared})")
        filling = zip(range(len(distinct)), *typed, strict=True)
        base.executemany(f"INSERT INTO t VALUES (?{', ?' * len(cells)})", filling)
        met = {distinct[k] for (k,) in base.execute(f"SELECT k FROM t WHERE {' '.join(sql)}")}
    if not met:
        if not values:
            raise ValueError("matches no row; name a column in it")
        column = min(values, key=lambda k: bool(values[k].keys() & texts))
        wanted = next((text for text in texts if text not in values[column]), "")
        found = difflib.get_close_matches(wanted, values[column]) + list(values[column])
        shown = first_few([repr(cell) for cell in dict.fromkeys(found)])
        raise ValueError(f"matches no row; for {table.header[column]}, choose from {shown}")
    return table.take(k for k, row in enumerate(rows) if row in met)


def _columns(table: TextTable, tokens: list[str]) -> dict[int, int]:
    """The column that each name stands for, by its place among the tokens.

    Slips are refused that SQLite would take for true or false in every row.
    """
    named, around = {}, ["", *map(str.lower, tokens), ""]
    for at, token in enumerate(tokens):
        before, after = around[at], around[at + 2]
        if token in "'\"`[":
            raise ValueError(f"{_FORM}; close its {token}")
        if token in "&|;" or (token, after) in (("-", "-"), ("/", "*")):
            raise ValueError(f"{_FORM}; join its parts with AND or OR")
        if token[0] == "'" or re.fullmatch(r"[\d.]+(?:e[-+]?\d+)?", token, re.IGNORECASE):
            if before == "or" and after in ("", ")", "or", "and"):
                raise ValueError(f"has {token} on its own; list values as id IN (1, 2)")
            if token[0] == "'" and after in _COMPARING and token[1:-1] in table.header:
                raise ValueError(f"takes {token} for text; put a column in double quotes")
        elif re.match(r'\w|["`[].', token) and not _KEYWORD.fullmatch(token):
            if after == "(" and token.isidentifier():
                continue
            name = token[1:-1].replace('""', '"') if token[0] in '"`[' else token
            if not name or (column := table.find(name)) is None:
                remedy = suggestion(name, filter(None, table.header))
                if before in (*_COMPARING, ",") or around[max(at - 1, 0)] == "in":
                    remedy = f"put text in single quotes, as '{name}'"
                raise ValueError(f"names no column {name!r}; {remedy}")
            named[at] = column
    return named


def _values(table: TextTable, column: int, cells: list[str], texts: list[str]) -> dict[str, Any]:
    """What SQLite gets for each cell. It makes numbers of those that have a decimal point."""
    values: dict[str, Any] = {cell: cell for cell in cells}
    filled = [cell for cell in values if cell.lower() not in MISSING]
    if all(cell.lower() in _TRUTHS for cell in filled):
        values |= {cell: _TRUTHS[cell.lower()] for cell in filled}
    numeric = any(map(readings_of, filled[:SAMPLE]))
    if numeric and any(re.search("[,−' ’\xa0\u202f]", cell) for cell in filled):
        numbers = table.numbers(column, missing=True, lenient=True)
        values |= {c: v for c, v in zip(cells, numbers.tolist(), strict=True) if np.isfinite(v)}
    blank = {cell for cell in values if (cell.lower() in MISSING if numeric else cell in _NULLS)}
    return values | dict.fromkeys(blank.difference(texts))


def _align(sql: list[str], at: int, name: str, values: dict[str, Any]) -> None:
    """Spell a column of truths or of dates, and what it is compared with, in one way."""
    if any(isinstance(value, int) for value in values.values()):
        for k in range(at + 1, min(at + 4, len(sql))):
            sql[k] = str(_TRUTHS.get(sql[k].strip("'").lower(), sql[k]))
    texts = [cell for cell, value in values.items() if value is not None]
    after = [token for token in sql[at + 1 :] if token.lower() != "not"]
    if not after or after[0].lower() not in _ORDERING:
        return
    sample = [text for text in texts[:SAMPLE] if not readings_of(text)]
    bounds = after[1:4:2] if after[0].lower() == "between" else after[1:2]
    # A workbook's dates are numbers, which to SQLite are less than any text.
    dates = has_dates(sample) or any(map(has_dates, ([b[1:-1]] for b in bounds if b[0] == "'")))
    if dates or any(re.match(r"\d:\d\d", text) for text in sample):
        if not all(_ISO.match(text.strip("'")) for text in [*texts, *bounds]):
            raise ValueError(f"would compare the times in {name} as text; give start and end")
        values |= {text: text.replace("T", " ", 1).removesuffix("Z") for text in texts}
        for k in (k for k, token in enumerate(sql) if token in bounds):
            sql[k] = sql[k].replace("T", " ", 1).replace("Z", "")
