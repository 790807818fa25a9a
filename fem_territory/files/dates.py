"""Dates and times of day, as collars, R and spreadsheets spell them."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import Any, NamedTuple, SupportsInt

import numpy as np
from numpy.typing import NDArray

type _Floats = NDArray[np.float64]

DAY = 86_400.0

# Cells are matched with each digit as 0, so a column has few shapes, and each is matched once.
_ZEROS = str.maketrans("123456789\xa0\u202f", "000000000  ")
_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DATES = (
    r"(?P<year>0000)[-/.](?P<month>00?)[-/.](?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
    r"(?P<first>00?)[-/.] ?(?P<second>00?)[-/.] ?(?P<year>0000|00)",
    rf"(?P<day>00?)(?:st|nd|rd|th)?[-/. ]*{_NAME}[-/, ]*(?P<year>0000|00)",
    rf"{_NAME}[-/ ](?P<day>00?)(?:st|nd|rd|th)?[-/, ]+(?P<year>0000|00)",
    rf"(?P<year>0000)[-/. ]{_NAME}[-/ ](?P<day>00?)",
)
_CLOCK = (
    r"(?P<hour>00?)(?:[:.h](?P<minute>00)(?:[:.](?P<seconds>00)(?:[.,](?P<part>0{1,9})0*)?)?"
    r"|(?= ?[ap]\.? ?m))(?: ?(?P<half>[ap])\.? ?m\.?)?"
)
_PACKED_CLOCK = r"T?(?P<hour>00)(?P<minute>00)(?P<seconds>00)?(?:[.,](?P<part>0{1,9})0*)?"
_ZONE = r" ?(?:Z|\(?(?:UTC|[A-Z]{2,4}T)\)?)? ?(?:(?P<sign>[-+])(?P<east>00?):?(?P<rest>00)?)?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?"
_SHAPES = [
    *(rf"{_WEEKDAY}{date}(?:(?:[T_:]|,? +){_CLOCK})?{_ZONE}" for date in _DATES),
    *(rf"{date} ?{_PACKED_CLOCK}{_ZONE}" for date in _DATES[:2]),
    rf"(?=00?:|.*m){_CLOCK}{_ZONE}",
]
_MONTHS = (
    *("jan|jän|ene|gen", "feb|f[eé]v", "m[aä]r|mrz|mrt", "a[pbv]r", "ma[yig]|mei", "jun|juin|giu"),
    *("jul|juil|lug", "aug|ago|ao[uû]", "se[pt]", "o[cktu]t", "nov", "d[eé][cz]|dic"),
)
_FIELDS = ("year", "month", "day", "first", "second", "hour", "minute", "seconds", "part")


class DateError(ValueError):
    """What is wrong with the cell ``row``, in words that follow its value."""

    def __init__(self, row: SupportsInt, problem: str) -> None:
        super().__init__(problem)
        self.row = int(row)


class Moments(NamedTuple):
    """Seconds from 1970 to each date, and from then to its time in UTC. NaN where there is none."""

    dates: _Floats
    clocks: _Floats


def read_moments(cells: Sequence[str], order: str | None = None) -> Moments:
    """``order`` is "dmy", "mdy" or "ymd". Without it, the cells must show theirs.

    A time with no offset is taken as it is written, as if in UTC.
    """
    found = _fields(cells)
    year, month, day = found["year"], found["month"], found["day"]
    if (unordered := ~np.isnan(found["first"])).any():
        first, second, last = (found[name][unordered] for name in ("first", "second", "year"))
        readings = {"dmy": (last, second, first), "mdy": (last, first, second)}
        readings["ymd"] = (first, second, last)
        order = order or _order(found, unordered, cells)
        year[unordered], month[unordered], day[unordered] = readings[order]
    dates = calendar(year, month, day)
    dates[np.isinf(found["clock"])] = np.nan
    return Moments(dates, np.where(np.isinf(found["clock"]), np.nan, found["clock"]))


def has_dates(cells: Sequence[str]) -> bool:
    """Whether most cells are spelt as dates, in whatever order."""
    return bool(2 * (_fields(cells)["year"] < 2200).sum() > len(cells))


def calendar(year: _Floats, month: _Floats, day: _Floats) -> _Floats:
    """Seconds from 1970, or NaN for a day that never was. Years of two digits run from 1969."""
    year = year + 1900 * (year < 100) + 100 * (year < 69)
    valid = (year >= 1800) & (year < 2200) & (month >= 1) & (month <= 12) & (day >= 1)
    months = np.where(valid, (year - 1970) * 12 + month - 1, 0).astype(int).astype("M8[M]")
    start, end = (
        one.astype("M8[D]").astype(int) for one in (months, months + np.timedelta64(1, "M"))
    )
    return np.where(valid & (day <= end - start), (start + day - 1) * DAY, np.nan)


def as_text(seconds: float, unit: str = "D") -> str:
    """ISO text, to the day or to another of NumPy's units."""
    return str(np.datetime64(round(seconds * 1e6), "us").astype(f"M8[{unit}]"))


def _fields(cells: Sequence[str]) -> dict[str, _Floats]:
    """The numbers in each cell, with "clock" in seconds: ∞ for a time that no clock shows."""
    shapes: dict[str, list[int]] = {}
    for row, cell in enumerate("\n".join(map(_one_line, cells)).translate(_ZEROS).split("\n")):
        shapes.setdefault(cell, []).append(row)
    found = {name: np.full(len(cells), np.nan) for name in (*_FIELDS[:5], "clock")}
    for shape, rows in shapes.items():
        matches = (re.fullmatch(one, shape, re.I) for one in _SHAPES if 3 < len(shape) < 60)
        if not (match := next(filter(None, matches), None)):
            continue
        digits = np.array([cells[row] for row in rows]).view(np.uint32).reshape(len(rows), -1)
        text = {name: part for name, part in match.groupdict().items() if part}
        value: dict[str, Any] = {
            name: (digits[:, slice(*match.span(name))] - 48) @ 10.0 ** np.arange(len(part))[::-1]
            for name, part in text.items()
            if part[0] == "0"
        }
        if "name" in text:
            named = (k for k, one in enumerate(_MONTHS, 1) if re.match(one, text["name"].lower()))
            value["month"] = next(named, np.nan)
        if "hour" in text:
            value["clock"] = _clock(defaultdict(int, value), text)
        for name in found.keys() & value.keys():
            found[name][rows] = value[name]
    return found


def _one_line(cell: str) -> str:
    return "" if "\n" in cell else cell


def _clock(value: dict[str, Any], text: dict[str, str]) -> _Floats:
    hour, minute, seconds = value["hour"], value["minute"], value["seconds"]
    valid = (minute < 60) & (seconds <= 60) & (hour + (minute + seconds > 0) <= 24)
    if "half" in text:
        valid &= hour <= 12
        hour = hour % 12 + 12 * (text["half"] in "pP")
    offset = (60 * value["east"] + value["rest"]) * (-1 if text.get("sign") == "-" else 1)
    seconds = seconds + value["part"] / 10 ** len(text.get("part", ""))
    return np.where(valid, 3600 * hour + 60 * (minute - offset) + seconds, np.inf)


def _order(found: dict[str, _Floats], unordered: NDArray[np.bool_], cells: Sequence[str]) -> str:
    """The one order in which the cells are dates."""
    first, second, last = found["first"], found["second"], found["year"]
    dmy, mdy = calendar(last, second, first), calendar(last, first, second)
    only_dmy, only_mdy = np.isnan(mdy) & ~np.isnan(dmy), np.isnan(dmy) & ~np.isnan(mdy)
    if only_dmy.any() and only_mdy.any():
        rare, usual = sorted((only_dmy, only_mdy), key=np.sum)
        problem = f"has its day and month in another order than {cells[int(usual.argmax())]!r}"
        raise DateError(rare.argmax(), f"{problem}; write all dates one way, as 2008-07-05")
    dates = mdy if only_mdy.any() else dmy
    if not (unordered := unordered & ~np.isnan(dates)).any():
        return "dmy"
    settled, ask = only_dmy | only_mdy, 'give date_order = "dmy"'
    if not settled.any() and (unlike := unordered & (dmy != mdy)).any():
        row = int(unlike.argmax())
        problem = f"may be {as_text(dmy[row])} or {as_text(mdy[row])}, and no other date tells"
        raise DateError(row, f'{problem}; {ask} or "mdy"')
    # Read from the wrong end, the days of one month become as many years.
    ymd = calendar(first, second, last)[unordered]
    if 3 * np.ptp(ymd) < np.ptp(dates[unordered]):
        raise DateError(unordered.argmax(), f'may begin with its year; {ask}, "mdy" or "ymd"')
    # A spreadsheet converts the dates that fit its own order, and leaves the others as text.
    days = found["day"][~np.isnan(found["day"])]
    if len(set(days)) > 1 and days.max() <= 12 and settled[unordered].all():
        problem = "is text among dates whose day and month a spreadsheet may have swapped"
        raise DateError(settled.argmax(), f"{problem}; import the column again, as text")
    return "mdy" if only_mdy.any() else "dmy"
