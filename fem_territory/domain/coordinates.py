"""The coordinates in a table: which columns hold them, how they are spelt, and in what system."""

import re
import tempfile
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from fem_territory.domain.archives import SHEETS, extract, packed_table
from fem_territory.domain.datasets import SUFFIXES
from fem_territory.domain.layers import read_sheet, unreadable
from fem_territory.domain.plane import is_none, parse_crs
from fem_territory.domain.zones import Region, from_zones
from fem_territory.files.numerals import MISSING
from fem_territory.files.rows import SAMPLE
from fem_territory.files.table import TextTable, read_table, simplified
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError, first_few
from fem_territory.scenario.sources import Layer

TEXT_TABLES = (".csv", ".tsv", ".txt", ".dat")
TABLES = (*TEXT_TABLES, *SHEETS)

_DEGREES = (
    ("location-long", "longitude", "decimal longitude", "lon", "long", "lng", "gps longitude"),
    ("location-lat", "latitude", "decimal latitude", "lat", "gps latitude"),
)
_PLANAR = (
    ("x", "easting", "utm-easting", "utm x", "utm e", "point x", "x coord", "east"),
    ("y", "northing", "utm-northing", "utm y", "utm n", "point y", "y coord", "north"),
)
_SHAPES = ("wkt", "geometry", "geom", "the geom", "wkt geom")
_OUTLINE = re.compile(r"(?:MULTI)?(?:POLYGON|LINESTRING|GEOMETRYCOLLECTION)[ ZM]*\(", re.IGNORECASE)
_SUMMARY = re.compile(r"mean|average|avg|median|sum|(?:grand|sub)?totals?|centroid")
_NAME_OR_SUMMARY = re.compile(r"(?:min|max)(?:imum)?|count|sd|stdev")
_HEMISPHERES = ("EW", "NS")
_SIDES = (("east", "west"), ("north", "south"))
_OF_HEMISPHERES = re.compile(
    r"hemi|^(?:ew|we|ns|sn|eastwest|northsouth)(?:indicator)?$|(?:lon|lat).*(?:ref|dir|ind|ew$|ns$)"
)
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"""([NSEWnsew]?)\s*([-+−]?)\s*{_PART}\s*(?:[°º˚:d]|deg)?\s*
    (?:(?<!\d){_PART}\s*(?:['′’´:m]|min)?\s*
    (?:(?<!\d){_PART}\s*(?:["″”]|['′’´]{{2}}|(?<=\d)s(?=\s*[NSEW])|sec)?\s*)?)?
    ([NSEWnsew]?)""",
    re.VERBOSE,
)


class Columns(NamedTuple):
    """The columns of x and y, or one of shapes in WKT. ``degrees`` if headed as lon and lat."""

    indices: list[int]
    degrees: bool = False
    wkt: bool = False


def is_table(layer: Layer, key: str) -> bool:
    return layer.file.suffix.lower() in TABLES or packed_table(layer, key) is not None


def check_kind(layer: Layer, key: str, *others: str) -> None:
    if layer.file.suffix.lower() not in (*SUFFIXES, *TABLES):
        known = ", ".join([*SUFFIXES, *TABLES, *others])
        raise InputError(
            f"{key}.file: {layer.file.name} is not of a known kind; use one of {known}"
        )


def open_table(
    layer: Layer, key: str, notes: list[str], encoding: str | None = None, *named: str | None
) -> TextTable:
    """A text table, or the sheet of a workbook that has coordinates or the ``named`` columns.

    It has all its rows: ``layer.where`` is for the caller to apply.
    """
    if packed := packed_table(layer, key):
        member, rest = packed
        if rest:
            notes.append(f"Read {member} of {layer.file.name}, and left out {first_few(rest)}.")
        sheet = None if member.endswith(layer.layer or "") else layer.layer
        with tempfile.TemporaryDirectory() as scratch:
            with unreadable(layer, key), zipfile.ZipFile(layer.file) as archive:
                (file,) = extract(archive, [member], Path(scratch))
            try:
                inner = layer.model_copy(update={"file": file, "layer": sheet})
                table = open_table(inner, key, notes, encoding, *named)
            except InputError as error:
                raise InputError(str(error).replace(scratch, str(layer.file))) from None
        return replace(table, path=layer.file / member)
    sheets = layer.file.suffix.lower() in SHEETS
    if layer.layer is not None and not sheets:
        raise InputError(f"{key}.layer: does not apply to a table; pick rows with where")
    if sheets:
        table = read_sheet(
            layer, key, notes, lambda top: bool(find_columns(top, True, key, 2, *named))
        )
    else:
        table = read_table(layer.file, encoding)
    return _without_summary(table, notes)


def _without_summary(table: TextTable, notes: list[str]) -> TextTable:
    """The last rows may be headed "Mean" or "Total". "Max" alone is rather a name."""

    def label(row: int) -> str:
        return simplified(next(filter(None, table.rows[row]), ""))

    end = len(table)
    while end > 1 and (
        _SUMMARY.fullmatch(label(end - 1)) or _NAME_OR_SUMMARY.fullmatch(label(end - 1))
    ):
        end -= 1
    labels = [label(row) for row in range(end, len(table))]
    if len(set(labels)) < 2 and not any(map(_SUMMARY.fullmatch, labels)):
        return table
    # A label that several rows have is a name.
    while end < len(table) and labels.count(label(end)) > 1:
        end += 1
    if end < len(table):
        notes.append(
            f"Left out the summary ({first_few([label(row) for row in range(end, len(table))])}) "
            f"of {table.path.name}, from {table.unit} {table.lines[end]}."
        )
    return table.take(range(end))


def is_geographic(crs: str | None, key: str) -> bool:
    return crs is not None and not is_none(crs) and parse_crs(crs, f"{key}.crs").is_geographic


def find_columns(
    table: TextTable,
    degrees_first: bool,
    key: str,
    dimension: int = 2,
    x: str | None = None,
    y: str | None = None,
) -> Columns:
    axes, name, given = range(dimension), table.path.name, (x, y)
    if not table.header and not any(given):
        if table.width != dimension:
            raise InputError(f"{key}: {name} has no header; add one that names x, y and the rest")
        return Columns(list(axes))
    for aliases in (_DEGREES, _PLANAR) if degrees_first else (_PLANAR, _DEGREES):
        found = [
            table.column(chosen) if (chosen := given[axis]) else table.find(*aliases[axis])
            for axis in axes
        ]
        if len(columns := [column for column in found if column is not None]) == dimension:
            if any(given):
                return Columns(columns, columns == [table.find(*_DEGREES[axis]) for axis in axes])
            return Columns(columns, aliases is _DEGREES)
    if dimension == 2 and (shapes := table.find(*_SHAPES)) is not None:
        return Columns([shapes], wkt=True)
    raise InputError(
        f"{key}: {name} has no coordinates among its columns {list(table.header[:12])}; "
        "head them x and y, or lon and lat"
    )


def shapes_column(table: TextTable) -> Columns | None:
    """The first column with lines or polygons in WKT, whatever its header."""
    found = (k for row in table.rows[:SAMPLE] for k, cell in enumerate(row) if _OUTLINE.match(cell))
    return next((Columns([k], wkt=True) for k in found), None)


def read_shapes(table: TextTable, column: int, *, lenient: bool = False) -> np.ndarray:
    """Shapely geometries from a column of WKT. If ``lenient``, None where there is none."""
    import shapely

    shapes = shapely.force_2d(shapely.from_wkt(table.text(column), on_invalid="ignore"))
    if not lenient and (lost := shapely.is_missing(shapes)).any():
        raise table.fault(int(lost.argmax()), column, "is not a shape in WKT; correct it")
    return shapes


def read_coordinates(
    table: TextTable,
    columns: Columns,
    crs: str | None,
    key: str,
    notes: list[str],
    *,
    missing: bool = False,
    lenient: bool = False,
    region: Region | None = None,
) -> tuple[Floats, str | None]:
    """A point for each row, and their system: ``crs``, unless a column of UTM zones stands for it.

    Args:
        missing: an empty cell or "NA" is NaN, rather than an error.
        lenient: any other cell that cannot be read is infinite, rather than an error.
        region: where the points should lie, which settles what a column of zones means.
    """
    angles = is_geographic(crs, key) or (crs is None and columns.degrees)
    values = []
    for axis, column in enumerate(columns.indices):
        letters = _HEMISPHERES[axis]
        values.append(
            table.numbers(
                column,
                missing=missing,
                lenient=lenient,
                spelt=(lambda cell, letters=letters: _angle(cell, letters)) if angles else None,  # type: ignore[misc]
            )
        )
    xy = np.column_stack(values)
    if angles:
        return _signed(xy, table, columns.indices, notes), crs
    if len(values) == 1 or columns.degrees or (crs is not None and is_none(crs)):
        return xy, crs
    return from_zones(xy, table, columns.indices[0], crs, region, key, notes)


def _angle(cell: str, letters: str) -> float | None:
    """Degrees from 30°03'36"W, W 30 03.6, −30:03:36, 30.06°W and their like, or else None."""
    if not (match := _ANGLE.fullmatch(cell)):
        return None
    before, sign, *spelt, after = match.groups()
    parts = [float(part.replace(",", ".")) for part in spelt if part]
    letter = (before + after).upper()
    if letter == "S" and re.search(r"m.*\ds$", cell):  # Seconds, as in 30d03m36s.
        letter = ""
    if letter and (letter not in letters or len(letter) > 1):
        raise ValueError(f"is not marked {' or '.join(letters)}; put longitude first")
    if any(part >= 60 for part in parts[1:]) or any(part % 1 for part in parts[:-1]):
        return None
    negative = sign in ("-", "−")
    if negative and letter == letters[0]:
        return None
    degrees = sum(part / 60**power for power, part in enumerate(parts))
    return -degrees if negative or letter == letters[1] else degrees


def _signed(xy: Floats, table: TextTable, columns: list[int], notes: list[str]) -> Floats:
    """West and south may be told by a header, or by a column of letters, as GPS loggers write."""
    placed, headers = np.isfinite(xy).all(axis=1), table.header or ("",) * table.width

    def sides(column: int, axis: int) -> np.ndarray:
        """For each row 1 or −1 by its letter, 0 without one, and NaN for any other text."""
        if not 0 <= column < table.width or column in columns:
            return np.zeros(len(table))
        ahead, behind = _SIDES[axis]
        known = {ahead: 1, ahead[0]: 1, behind: -1, behind[0]: -1, **dict.fromkeys(MISSING, 0)}
        return np.where(placed, [known.get(row[column].lower(), np.nan) for row in table.rows], 0)

    def lettered(column: int, axis: int) -> bool:
        return bool((found := sides(column, axis)).any() and np.isfinite(found).all())

    # One column of "East" and "West" may as well name packs, unless its header says otherwise.
    paired = (s for s in (1, -1) if all(lettered(k + s, a) for a, k in enumerate(columns)))
    step = next(paired, 0)
    headed = [k for k, name in enumerate(headers) if _OF_HEMISPHERES.search(simplified(name))]
    for axis, column in enumerate(columns):
        values, behind = xy[:, axis], _SIDES[axis][1]
        unit = rf"[(\[](?:dd|decimal|deg|degrees?|[\W_º])*(?:{behind}|{behind[0]})[)\]]$"
        if re.search(unit, headers[column], re.IGNORECASE):
            if (values > 0).any() and (mixed := (values < 0) & (values >= -360)).any():
                problem = (
                    f"is negative among degrees {behind}; write all with signs, headed plainly"
                )
                raise table.fault(int(mixed.argmax()), column, problem)
            xy[:, axis] = -np.abs(values)
        marks = [column + step] if step else [k for k in headed if (sides(k, axis) == -1).any()]
        if marks:
            found = sides(marks[0], axis)
            if np.isnan(found).any():
                problem = f"is not {' or '.join(_HEMISPHERES[axis])}; correct it"
                raise table.fault(int(np.isnan(found).argmax()), marks[0], problem)
            xy[:, axis] = np.where(found < 0, -np.abs(values), values)
        elif lettered(column + 1, axis) and (values[sides(column + 1, axis) < 0] > 0).any():
            notes.append(
                f"Did not take column {headers[column + 1]!r} of {table.path.name} for the "
                f"hemisphere; if it is, head it {'/'.join(_HEMISPHERES[axis])}."
            )
    return xy
