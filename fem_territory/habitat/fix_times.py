"""When each fix was taken: which columns tell, and what their cells mean."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from fem_territory.files.dates import DAY, DateError, calendar, has_dates, read_moments
from fem_territory.files.numerals import MISSING, readings_of
from fem_territory.files.rows import SAMPLE
from fem_territory.files.table import TextTable, simplified
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError
from fem_territory.scenario.sources import Relocations

_QUALIFIER = re.compile(r"utc|gmt|lmt|local|study|gps|fix|acquisition|acq|posix(?:ct)?|unix|of")
_STAMPS = ("timestamp", "datetime", "dateandtime", "t", "when")
_DATES = ("date", "datum", "fecha", "data")
_CLOCKS = ("time", "timeday", "zeit", "uhrzeit", "hora", "heure")
_COUNTS = ("day", "days", "epoch")
_HEADERS = (*_STAMPS, *_DATES, *_CLOCKS, *_COUNTS)
_PARTS = (
    *(("year", "yr"), ("month",), ("day", "julian day", "julian", "doy", "yday")),
    *(("hour", "hr"), ("minute", "min"), ("second", "sec")),
)
_SERIAL_1970 = 25_569


class Times(NamedTuple):
    """Seconds for each row, since 1970 if ``dated``. NaN for none, and ∞ if ``column`` is amiss."""

    seconds: Floats
    column: int
    dated: bool = True


def tells_time(header: str, source: Relocations) -> bool:
    """Whether a field of a layer is worth reading for the time."""
    if source.time is not None:
        return source.time != ("none",) and simplified(header) in map(simplified, source.time)
    parts = (simplified(alias) for part in _PARTS for alias in part)
    return _core(header) in (*_HEADERS, *parts) or bool(re.search("(?i)date|time", header))


def read_times(
    table: TextTable, whole: TextTable, source: Relocations, key: str, notes: list[str]
) -> Times | None:
    """The times of ``table``, whose order of day and month ``whole`` may settle."""
    if source.time == ("none",):
        return None
    if source.time:
        try:
            columns = [table.column(name) for name in source.time]
        except InputError as error:
            raise InputError(f"{key}.time: {error}") from None
    else:
        columns = _find(whole, key, notes)
    if not columns:
        return None
    parts = [table.find(*aliases) for aliases in _PARTS]
    if columns[0] == parts[2] and parts[0] is not None and not has_dates(_sample(whole, parts[2])):
        times = _from_parts(table, parts[0], parts[1], columns[0])
    else:
        times = _from_column(table, whole, columns[0], source.date_order, len(columns) > 1)
    if len(columns) == 1:
        return times
    clocks = _clocks(table, columns[1])
    if columns[1] == parts[3]:
        for part, unit in zip(parts[4:], (60, 1), strict=True):
            clocks += 0 if part is None else unit * _numbers(table, part)
    column = columns[1] if np.isinf(clocks).any() else times.column
    return Times(times.seconds + clocks, column, times.dated)


def _core(header: str) -> str:
    return _QUALIFIER.sub("", simplified(header))


def _sample(table: TextTable, column: int) -> list[str]:
    """Some filled cells from all along a column."""
    for step in (len(table) // SAMPLE + 1, 1):
        cells = [row[column] for row in table.rows[::step] if row[column].lower() not in MISSING]
        if cells:
            break
    return cells[:SAMPLE]


def _find(table: TextTable, key: str, notes: list[str]) -> list[int]:
    """The column of the time, or those of the date and of the time of day."""
    cores = list(map(_core, table.header))
    samples = {k: cells for k in range(len(cores)) if (cells := _sample(table, k))}

    def rank(k: int) -> tuple[bool, int]:
        return bool(re.search("(?i)local|lmt", table.header[k])), _HEADERS.index(cores[k])

    headed = sorted((k for k in samples if cores[k] in _HEADERS), key=rank)
    headed = [k for k in headed if re.search(r"\d", "".join(samples[k]))]  # Not "night".
    moments = {k: read_moments(samples[k], "dmy") for k in headed}
    dated = [k for k in headed if has_dates(samples[k])]
    # A spreadsheet puts a bare time of day on a date of its own, in 1899 or 1900.
    dated = [k for k in dated if not (moments[k].dates < -69 * 365 * DAY).all()]
    if whole := [k for k in dated if len(set(np.nan_to_num(moments[k].clocks))) > 1]:
        return whole[:1]
    clocks = [k for k in headed if k not in dated and cores[k] in (*_CLOCKS, "timestamp")]
    day = table.find(*_PARTS[2]) if table.find(*_PARTS[0]) is not None else None
    # T is as often a temperature, and a day beside a month counts no further than 31.
    counts = [k for k in headed if table.header[k] != "T" and cores[k] not in ("data", "datum")]
    counts = [k for k in counts if cores[k] != "day" or table.find("month") is None]
    dates = dated or [k for k in [day] if k in samples]
    dates = dates or [k for k in counts if cores[k] in (*_DATES, "day")]
    if not dated and not (dates and dates[0] == day):
        stamps = [k for k in counts if cores[k] in _STAMPS and np.isnan(moments[k].clocks).all()]
        others = [k for k in samples if k not in headed and has_dates(samples[k])]
        others = [k for k in others if 4 * len(set(samples[k])) > len(samples[k]) > 4]
        if others and not stamps and not dates:
            dates = [max(others, key=lambda k: len(set(samples[k])))]
            notes.append(
                f"{key}: took the times from column {table.header[dates[0]]!r} of "
                f'{table.path.name}. To choose, give time, or time = "none".'
            )
            if np.nan_to_num(read_moments(samples[dates[0]], "dmy").clocks).any():
                return dates
        if stamps or not dates:
            return (stamps or counts)[:1]
    # Beside a date, a time that outruns the day is the whole moment.
    for k in clocks:
        if all(readings_of(cell) for cell in samples[k]) and not _is_clock(_numbers(table, k)):
            return [k]
    own = _QUALIFIER.findall(simplified(table.header[dates[0]]))
    clocks.sort(key=lambda k: _QUALIFIER.findall(simplified(table.header[k])) != own)
    return [dates[0], *(clocks or [k for k in [table.find(*_PARTS[3])] if k in samples])][:2]


def _numbers(table: TextTable, column: int) -> Floats:
    return table.numbers(column, missing=True, lenient=True)


def _unread(seconds: Floats, cells: Sequence[str]) -> Floats:
    """Tell a cell that was not understood from one that is empty."""
    for row in np.flatnonzero(np.isnan(seconds)).tolist():
        if cells[row].lower() not in MISSING and cells[row] != "NaT":
            seconds[row] = np.inf
    return seconds


def _from_parts(table: TextTable, year: int, month: int | None, day: int) -> Times:
    years, days = _numbers(table, year), _numbers(table, day)
    if month is None:
        one = np.ones(len(table))
        seconds = calendar(years, one, one) + (days - 1) * DAY
    else:
        seconds = calendar(years, _numbers(table, month), days)
    return Times(_unread(seconds, table.text(day)), day)


def _from_column(
    table: TextTable, whole: TextTable, column: int, order: str | None, has_clock: bool
) -> Times:
    cells, sample = table.text(column), _sample(whole, column)
    if not has_dates(sample) and 2 * sum(map(bool, map(readings_of, sample))) > len(sample):
        return _from_numbers(_numbers(table, column), column, _core(table.header[column]))
    # ISO dates need no other rows to tell their order.
    settled = table is whole or order or all(re.match(r"\d{4}-", cell) for cell in sample)
    try:
        dates, clocks = read_moments(cells if settled else whole.text(column) + cells, order)
    except DateError as error:
        raise (table if settled else whole).fault(error.row, column, str(error)) from None
    if not has_clock:
        dates += np.nan_to_num(clocks)
    return Times(_unread(dates[-len(cells) :], cells), column)


def _from_numbers(values: Floats, column: int, header: str) -> Times:
    """Unix time and a spreadsheet's serial days are known by their size. Others give an order."""
    finite = values[np.isfinite(values)]
    low, high = np.quantile(finite, [0.01, 0.99]) if len(finite) else (0, 0)
    for unit in (1, 1e3):
        if low >= 1e8 * unit and high < 5e9 * unit:
            return Times(values / unit, column)
    counts = header in ("t", "step") and not (finite % 1).any()
    if low >= 20_000 and high < 80_000 and not counts:
        return Times(np.round((values - _SERIAL_1970) * DAY), column)
    return Times(values * (DAY if header in (*_DATES, "day", "days") else 1), column, dated=False)


def _is_clock(values: Floats) -> bool:
    """Whether numbers are hours, shares of a day, or times written as 1430 or 143000."""
    values = values[np.isfinite(values)]
    packed = (values % 1 == 0) & (values % 100 < 60) & (values <= 240_000)
    return bool((values <= 24).all() or packed.all())


def _clocks(table: TextTable, column: int) -> Floats:
    cells = table.text(column)
    if not all(map(readings_of, _sample(table, column))):
        return _unread(read_moments(cells, "dmy").clocks, cells)
    values = _numbers(table, column)
    if not _is_clock(values):
        return np.where(np.isnan(values), np.nan, np.inf)
    finite = np.where(np.isfinite(values), values, 0)
    if (top := finite.max()) <= 24:
        seconds = np.round(finite * (DAY if top < 1 else 3600))
    else:
        finite *= 100 if top <= 2400 else 1
        seconds = finite // 10_000 * 3600 + finite // 100 % 100 * 60 + finite % 100
    return np.where(np.isfinite(values), seconds, values)
