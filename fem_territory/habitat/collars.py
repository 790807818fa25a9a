"""The rows of a file of fixes: whose each is, where and when, before any region is known."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from fem_territory.domain.mesh import Mesh
from fem_territory.files.dates import DAY, as_text, read_moments
from fem_territory.files.table import TextTable
from fem_territory.habitat.fix_columns import animal_column, fields_of, flagged, names_of
from fem_territory.habitat.fix_times import Times, read_times, tells_time
from fem_territory.habitat.points import Points, read_points
from fem_territory.habitat.relocations import KEY
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError
from fem_territory.scenario.sources import Relocations

type Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Collars:
    """The rows that meet ``where``, of ``total`` in the file.

    Attributes:
        names: of the animals, with "" for none.
        animal: the index among them of each row.
        xy: the place of each row in ``crs``, as in `Points`.
        dated: whether ``times`` count from 1970, and do not just give an order.
        left_out: the rows that cannot be used, with the reason, by its key in the summary.
    """

    total: int
    names: np.ndarray
    animal: Indices
    xy: Floats
    crs: str | None
    times: Floats | None
    dated: bool
    left_out: dict[str, tuple[Mask, str]]
    lines: Indices
    unit: str
    notes: tuple[str, ...]

    @property
    def usable(self) -> Mask:
        return ~np.any([rows for rows, _ in self.left_out.values()], axis=0)


def read_collars(source: Relocations, mesh: Mesh | None, key: str) -> Collars:
    """A start of packs can do without times, unless it names them or chooses by them."""
    name, window = source.file.name, bool(source.start or source.end)
    timed = key != KEY or window or source.time is not None
    notes: list[str] = []
    table, xy, crs, whole = _points(source, mesh, key, notes, timed)
    # In a layer, ``where`` may part the fixes from features of another kind.
    column = animal_column(table if table.unit == "feature" else whole, source, key, notes)
    names, animal = _animals(table, column, source)
    hidden = flagged(table, key, notes)
    incomplete = ~hidden & (np.isnan(xy).any(axis=1) | (names == "")[animal])
    if not (usable := ~hidden & ~incomplete).any():
        raise InputError(f"{key}: {name} has no visible fix with a place and an animal; check it")
    left_out = {
        "not_visible": (hidden, "are flagged as not visible or as outliers"),
        "incomplete": (incomplete, "lack a place or an animal"),
    }
    try:
        times = read_times(table, whole, source, key, notes if timed else [])
        if times and (odd := usable & np.isinf(times.seconds)).any():
            remedy = 'correct it, name another column as time, or give time = "none"'
            problem = f"is no date and time, as 2008-07-05 07:51 is; {remedy}"
            raise table.fault(int(odd.argmax()), times.column, problem)
    except InputError as error:
        if timed:
            raise InputError(
                str(error) if str(error).startswith(key) else f"{key}: {error}"
            ) from None
        times = None
    if times and not times.dated and source.time is None and _goes_round(times.seconds, animal):
        if timed:
            notes.append(
                f"{key}: column {table.header[times.column]!r} of {name} goes round, like an hour "
                "of the day, so it is not taken for the time. If it is that, name it as time."
            )
        times = None
    undated = usable & (np.isnan(times.seconds) if times else False)
    if not timed and undated.any():
        times, undated = None, np.zeros_like(undated)
    elif times and not window:
        _check_gaps(table, times, undated, np.bincount(animal, usable), animal, key)
    left_out["undated"] = (undated, "lack a time")
    left_out |= _outside_window(times, usable & ~undated, source, key)
    seconds, dated = (times.seconds, times.dated) if times else (None, False)
    # A line of many fixes is one row of the file.
    total = len(table) + (len(whole) - len(set(table.lines)) if source.where else 0)
    lines = np.array(table.lines)
    return Collars(
        total, names, animal, xy, crs, seconds, dated, left_out, lines, table.unit, tuple(notes)
    )


def _points(
    source: Relocations, mesh: Mesh | None, key: str, notes: list[str], timed: bool
) -> Points:
    fields, own = fields_of(source), list[str]()

    def times(field: str, is_date: bool) -> bool:
        return tells_time(field, source) or (is_date and source.time is None)

    try:
        points = read_points(source, fields, mesh, key, own, times)
    except InputError as error:
        if timed or "cannot read" not in str(error):
            raise
        return read_points(source, fields, mesh, key, notes)  # GDAL fails on 1987-00-00.
    notes += own
    return points


def _animals(table: TextTable, column: int, source: Relocations) -> tuple[np.ndarray, Indices]:
    cells = table.text(column)
    tidy = names_of(cells)
    spellings: dict[str, str] = {}
    for cell, animal in tidy.items():
        other = spellings.setdefault(animal.casefold(), animal)
        if other != animal and source.groups is None:
            problem = f"is also written {other!r}; spell it one way, or list the animals in groups"
            raise table.fault(cells.index(cell), column, problem)
    index = {animal: k for k, animal in enumerate(dict.fromkeys(tidy.values()))}
    return np.array(list(index)), np.array([index[tidy[cell]] for cell in cells])


def _goes_round(numbers: Floats, animal: Indices) -> bool:
    """Whether an animal's numbers mostly recur, other than in neighbouring rows."""
    pairs = (animal + 1j * np.where(np.isfinite(numbers), numbers, 0))[
        np.argsort(animal, kind="stable")
    ]
    runs = 1 + np.count_nonzero(np.diff(pairs))
    return bool(runs > 1.5 * len(np.unique(pairs)))


def _check_gaps(
    table: TextTable, times: Times, undated: Mask, sizes: np.ndarray, animal: Indices, key: str
) -> None:
    """A few fixes without a time can be spared, but not most of an animal's."""
    if (rows := undated & (2 * np.bincount(animal, undated) > sizes)[animal]).any():
        remedy = 'fill them in, leave the animal out with where, or give time = "none"'
        problem = f"gives no time, like most of that animal's; {remedy}"
        raise InputError(f"{key}: {table.fault(int(rows.argmax()), times.column, problem)}")


def _outside_window(
    times: Times | None, usable: Mask, source: Relocations, key: str
) -> dict[str, tuple[Mask, str]]:
    """Both ends are included, and an ``end`` that is a bare date with all of its day."""
    name, early, late = source.file.name, np.zeros_like(usable), np.zeros_like(usable)
    if source.start or source.end:
        key += ".start" if source.start else ".end"
        if times is None or not usable.any():
            raise InputError(f"{key}: found no times in {name}; name their column as time")
        if not times.dated:
            raise InputError(
                f"{key}: the times in {name} are plain numbers, not dates; choose them with "
                'where, as "t < 100"'
            )
        dates, clocks = read_moments([source.start or "", source.end or ""])
        start, end = dates + np.where(np.isnan(clocks), [0, DAY - 1e-4], clocks)
        early, late = usable & (times.seconds < start), usable & (times.seconds > end)
        if not (usable & ~early & ~late).any():
            first, last = (as_text(f(times.seconds[usable])) for f in (np.min, np.max))
            raise InputError(
                f"{key}: leaves no fix of {name}, whose times run from {first} to {last}; "
                "widen start and end"
            )
    return {
        "before_start": (early, f"are before the start, {source.start}"),
        "after_end": (late, f"are after the end, {source.end}"),
    }
