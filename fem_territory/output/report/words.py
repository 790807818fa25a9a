"""Figures with their units, rounded to what they can bear, and tables of them.

Any figure of a summary may be absent, null or "inf".
"""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import median
from typing import Any

from fem_territory.output.report.page import Table, shown

type Summary = Mapping[str, Any]

MODEL_UNITS = "model units"
MOST_DIGITS = 3
"""No result estimates the error of its mesh, so none is shown more closely."""

_NAMES = ("name", "neighbours", "parent")  # Shown as they are, even if one is "inf".
_MOST_OPEN, _MOST_ROWS = 30, 3000


def finite(value: Any) -> bool:
    return isinstance(value, int | float)


def rough(value: Any, digits: int = MOST_DIGITS) -> str:
    """As `shown`, but a large number too has no more significant digits. A count stays whole."""

    def cut(item: Any) -> Any:
        if isinstance(item, list):
            return [*map(cut, item)]
        return float(f"{item:.{digits}g}") if isinstance(item, float) else item

    return shown(cut(value), max(digits, 4))


def digits_for(error: float) -> int:
    """The significant digits that a relative error leaves."""
    return max(1, round(-math.log10(max(error, 10.0**-MOST_DIGITS))))


def is_coarse(summary: Summary) -> bool:
    return any(re.search("mesh is (too )?coarse", note) for note in summary.get("notes", ()))


def is_run(summary: Summary) -> bool:
    """Whether it comes from steps in time."""
    return summary.get("solve", summary.get("command")) in ("run", "census")


def time_error(summary: Summary) -> float:
    """The tolerance of the steps, or their estimated error if that is more; 0 without steps."""
    tolerance = summary["scenario"].get("time", {}).get("tolerance", 1e-2)
    return max(tolerance, float(summary.get("time_error") or 0)) if is_run(summary) else 0.0


@dataclass(frozen=True)
class Measures:
    """What ground and time are measured in, and to how many digits.

    A unit that is not known is "". On an interval, areas are lengths.
    """

    length: str
    time: str
    flat: bool = True
    digits: int = MOST_DIGITS

    @classmethod
    def of(cls, summary: Summary, length: str) -> "Measures":
        scenario, error = summary["scenario"], time_error(summary)
        unchecked = summary["command"] == "run" and summary.get("time_error") is None
        if unchecked or "estimates" in summary or is_coarse(summary):  # A fit has wider intervals.
            error = max(error, 1e-2)
        time, flat = scenario.get("units", {}).get("time", ""), scenario.get("domain", {})
        return cls(length, time, "interval" not in flat, digits_for(error))

    @property
    def extent(self) -> str:
        return "area" if self.flat else "length"

    @property
    def length_unit(self) -> str:
        return self.length or MODEL_UNITS

    @property
    def area_unit(self) -> str:
        return self.length + "²" * self.flat if self.length else MODEL_UNITS

    @property
    def time_unit(self) -> str:
        return self.time or "model time units"

    @property
    def per_square(self) -> str:
        return f"1/{self.length}²" if self.length else MODEL_UNITS

    def rate(self, of: str = "1") -> str:
        """The unit of so much in unit time, as km/year."""
        one = re.sub(r"^(hour|day|week|month|season|year|decade|lifetime)s$", r"\1", self.time)
        return f"{of}/{one}" if of and one else MODEL_UNITS

    def number(self, value: Any) -> str:
        return rough(value, self.digits)

    def about(self, value: float) -> str:
        """For a headline, which is quoted without its conditions."""
        return f"about {rough(float(value), min(self.digits, 2))}" if value else "0"

    def area(self, value: Any) -> str:
        return f"{self.number(value)} {self.area_unit}"

    def duration(self, value: float) -> str:
        return f"{self.number(value)} {self.time_unit}"


def headed(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def table_of(
    rows: Sequence[Summary],
    columns: Mapping[str, str],
    caption: str,
    digits: int = MOST_DIGITS,
    file: str = "summary.json",
) -> Table:
    """The columns that have any value. Many rows are folded away under the range of each."""
    kept = [key for key in columns if any(row.get(key) is not None for row in rows)]
    cells = [
        [row[key] if key in _NAMES else rough(row.get(key), digits) for key in kept]
        for row in rows[:_MOST_ROWS]
    ]
    digest = _digest(rows, columns, digits, file) if len(rows) > _MOST_OPEN else None
    return Table([columns[key] for key in kept], cells, caption, digest=digest)


def _digest(rows: Sequence[Summary], columns: Mapping[str, str], digits: int, file: str) -> Table:
    """The dead are left out, or they would be the least of everything."""
    counted = [row for row in rows if row.get("alive", True)]
    ranges = [
        [title, *(rough(pick(values), digits) for pick in (min, median, max))]
        for key, title in columns.items()
        if (values := [row[key] for row in counted if type(row.get(key)) in (int, float)])
    ]
    which = f"all {len(rows):,}" if len(counted) == len(rows) else f"the {len(counted):,} alive"
    opener = f"Show all {len(rows):,} rows"
    if len(rows) > _MOST_ROWS:
        opener = f"Show the first {_MOST_ROWS:,} of {len(rows):,} rows; {file} holds all"
    return Table([f"Of {which}", "Least", "Median", "Greatest"], ranges, opener)
