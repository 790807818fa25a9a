"""The coordinates in a table: which columns hold them, how they are spelt, and in what system."""

import re
from typing import NamedTuple

import numpy as np

from fem_territory.domain.datasets import SHEETS, SUFFIXES
from fem_territory.domain.layers import read_sheet
from fem_territory.domain.plane import is_none, parse_crs, transform
from fem_territory.files.table import TextTable, read_table
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError, counted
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
_HEMISPHERES = ("EW", "NS")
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


def is_table(layer: Layer) -> bool:
    return layer.file.suffix.lower() in TABLES


def check_kind(layer: Layer, key: str, *others: str) -> None:
    if layer.file.suffix.lower() not in (*SUFFIXES, *TABLES):
        known = ", ".join([*SUFFIXES, *TABLES, *others])
        raise InputError(
            f"{key}.file: {layer.file.name} is not of a known kind; use one of {known}"
        )


def open_table(
    layer: Layer, key: str, notes: list[str], encoding: str | None = None, *named: str | None
) -> TextTable:
    """A text table, or the sheet of a workbook that has coordinates or the ``named`` columns."""
    sheets = layer.file.suffix.lower() in SHEETS
    for option in ("where",) if sheets else ("where", "layer"):
        if getattr(layer, option) is not None:
            raise InputError(f"{key}.{option}: does not apply to a table; delete rows instead")
    if not sheets:
        return read_table(layer.file, encoding)
    return read_sheet(layer, key, notes, lambda top: bool(find_columns(top, True, key, 2, *named)))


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
    latitude: float | None = None,
) -> tuple[Floats, str | None]:
    """A point for each row, and their system: ``crs``, unless a column of UTM zones stands for it.

    Args:
        missing: an empty cell or "NA" is NaN, rather than an error.
        lenient: any other cell that cannot be read is infinite, rather than an error.
        latitude: that of the region, which tells what an S after the number of a zone means.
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
        return _signed(xy, table, columns.indices), crs
    if len(values) == 1 or columns.degrees or (crs is not None and is_none(crs)):
        return xy, crs
    return _from_zones(xy, table, columns.indices[0], crs, latitude, key, notes)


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


def _signed(xy: Floats, table: TextTable, columns: list[int]) -> Floats:
    """GPS loggers put the letter of the hemisphere in a column of its own, after the number."""
    if max(columns) + 1 == table.width or len(columns) < 2:
        return xy
    marks = [np.array([row[column + 1][:5].upper() for row in table.rows]) for column in columns]
    words = (("E", "EAST", "W", "WEST", ""), ("N", "NORTH", "S", "SOUTH", ""))
    if all(np.isin(own, known).all() for own, known in zip(marks, words, strict=True)):
        for axis, (own, known) in enumerate(zip(marks, words, strict=True)):
            xy[:, axis] = np.where(np.isin(own, known[2:4]), -np.abs(xy[:, axis]), xy[:, axis])
    return xy


def _from_zones(
    xy: Floats,
    table: TextTable,
    east: int,
    crs: str | None,
    latitude: float | None,
    key: str,
    notes: list[str],
) -> tuple[Floats, str | None]:
    """Points in the UTM zone of their row, moved into one zone: that of ``crs``, if any."""
    from pyproj.crs import CRS, ProjectedCRS
    from pyproj.crs.coordinate_operation import UTMConversion

    given = None if crs is None else parse_crs(crs, f"{key}.crs")
    own = given and given.utm_zone
    column = table.find("utm-zone", *(("zone",) if own else ()))
    if column is None or (given and not own) or table.find("utm-easting") not in (None, east):
        return xy, crs
    cells = np.array([cell.upper() for cell in table.text(column)])
    placed = np.isfinite(xy).all(axis=1)
    spelt = {
        cell: re.fullmatch(r"0?([1-9]|[1-5]\d|60)\s*([C-X]?)", cell) for cell in set(cells[placed])
    }
    zones = {cell: (int(match[1]), match[2]) for cell, match in spelt.items() if match}
    if table.find("utm-zone") is None and not (
        # A plain "zone" may as well be one of management.
        own
        and len(zones) == len(spelt)
        and all((number - int(own[:-1]) + 1) % 60 <= 2 for number, _ in zones.values())
    ):
        return xy, crs
    if unknown := [cell for cell in spelt if cell not in zones and (cell or not own)]:
        row = int((placed & np.isin(cells, unknown)).argmax())
        raise table.fault(row, column, "is not a UTM zone; write it as 12N or 34S")

    # Movebank's S is the southern hemisphere, but a GPS unit's is the band from 32°N to 40°N.
    letters = {letter for _, letter in zones.values()}
    north = own[-1] == "N" if own else None if latitude is None else latitude > 0
    band = bool(letters & {"R", "T"}) or ("N" not in letters and north and (own or latitude > 20))  # type: ignore[operator]
    if north is None and ("" in letters or (letters == {"S"})):
        return xy, crs
    datum = given.geodetic_crs if given else CRS("EPSG:4326")
    systems = {}
    for cell, (number, letter) in sorted(zones.items()):
        northern = north if not letter else band if letter == "S" else letter >= "N"
        name = f"{number}{'N' if northern else 'S'}"
        if name != own:
            conversion = UTMConversion(str(number), name[-1])
            systems[cell] = ProjectedCRS(conversion, f"UTM {name}", geodetic_crs=datum).to_wkt()
    if not systems:
        return xy, crs
    target, moved = crs or next(iter(systems.values())), xy.copy()
    for cell, system in systems.items():
        rows = placed & (cells == cell)
        moved[rows] = transform(xy[rows], system, target, key, strict=False)
    if own:
        # The column may be left over from before the points were projected to one zone.
        if len(zones) > 1 and _spread(xy[placed]) < _spread(moved[placed]):
            return xy, crs
        rows = int((placed & np.isin(cells, list(systems))).sum())
        notes.append(
            f"{key}: {table.header[column]} puts {counted(rows, 'row')} of {table.path.name} in "
            f"another zone than crs ({own}); each is read in its own."
        )
    return moved, target


def _spread(xy: Floats) -> float:
    xy = xy[np.isfinite(xy).all(axis=1)]
    return float(np.linalg.norm(xy - np.median(xy, axis=0), axis=1).mean())
