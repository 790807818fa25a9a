"""Numbers as people spell them: with either decimal mark, parted thousands, or as angles."""

import re
from collections.abc import Sequence

MISSING = frozenset(["", "na", "n/a", "#n/a", "nan", "null", "none", "-", "."])
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(?:(?:[1-9]\d{{0,2}}(?:[{group} '’\xa0\u202f]\d{{3}})+|\d+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}
_ANGLE = re.compile(r"[NSEW]? ?[-+−]?\d+(?:[.,]\d+)? ?[°º˚][-\d.,'\"′″’” NSEW]*|[\d.]+ ?[NSEW]")


def readings_of(cell: str) -> dict[str, float]:
    """The value of a cell under each decimal mark with which it is a number."""
    cell = cell.replace("−", "-")
    return {
        mark: float(re.sub(rf"[^\deE+\-{mark}]", "", cell).replace(",", "."))
        for mark, pattern in _NUMBER.items()
        if pattern.fullmatch(cell)
    }


def is_numeric(cell: str) -> bool:
    return bool(readings_of(cell) or _ANGLE.fullmatch(cell))


def evident_marks(cells: Sequence[str]) -> set[str]:
    """The decimal marks without which some cell would be no number."""
    return {next(iter(readings)) for readings in map(readings_of, cells) if len(readings) == 1}
