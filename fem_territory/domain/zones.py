"""Tables that give a UTM zone for each row."""

import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from fem_territory.domain.plane import parse_crs, transform
from fem_territory.files.numerals import MISSING
from fem_territory.files.table import TextTable, simplified
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import counted

_ZONE = re.compile(r"(?:UTM|ZONE|\s)*0?([1-9]|[1-5]\d|60)(?:[.,]0+)?\s*(NORTH|SOUTH|[C-X]?)")


class Region(NamedTuple):
    """Where points are expected: its latitude, and how many points of a system lie in it."""

    latitude: float
    holds: Callable[[Floats, str], int]


def from_zones(
    xy: Floats,
    table: TextTable,
    east: int,
    crs: str | None,
    region: Region | None,
    key: str,
    notes: list[str],
) -> tuple[Floats, str | None]:
    """Points in the UTM zone of their row, moved into one zone: that of ``crs``, if any."""
    given = None if crs is None else parse_crs(crs, f"{key}.crs")
    own = given and given.utm_zone
    headers = [simplified(name) for name in table.header]
    stated = [k for k, name in enumerate(headers) if "utm" in name and "zone" in name]
    columns = stated or (table.find_all("zone") if own else [])
    if not columns or (given and not own) or table.find("utm-easting") not in (None, east):
        return xy, crs
    column, placed = columns[0], np.isfinite(xy).all(axis=1)
    cells = np.array([row[column].upper() for row in table.rows])
    spelt = {cell: _ZONE.fullmatch(cell) for cell in set(cells[placed])}
    zones = {cell: (int(match[1]), match[2]) for cell, match in spelt.items() if match}
    unknown = placed & ~np.isin(cells, list(zones))
    if not own and unknown.any():
        problem = "is not a UTM zone; write it as 12N or 34S, or give crs"
        raise table.fault(int(unknown.argmax()), column, problem)
    odd = [cell for cell in spelt if cell not in zones and cell.lower() not in MISSING]
    # A plain "zone" may as well be one of management.
    if own and not stated:
        numbers = [number for number, _ in zones.values()]
        if odd or any((number - int(own[:-1]) + 1) % 60 > 2 for number in numbers):
            return xy, crs
    heading = f"{key}: column {table.header[column]!r} of {table.path.name}"
    if odd:
        notes.append(f"{heading} has {min(odd)!r}, which is no zone; such rows are read in crs.")

    systems = _systems(zones, crs, region and region.latitude, key)
    if not systems:
        return xy, crs
    target, moved = crs or next(iter(systems.values())), xy.copy()
    for cell, system in systems.items():
        rows = placed & (cells == cell)
        moved[rows] = transform(xy[rows], system, target, key, strict=False)
    if not own:
        return moved, target
    shifted = np.isin(cells[placed], list(systems))
    gain = region.holds(moved, target) - region.holds(xy, target) if region else 0.0
    if not gain and (len(systems) > 1 or not shifted.all()):
        # The column may be left over from before the points were projected to one zone.
        gain = _spread(xy[placed]) - _spread(moved[placed])
    if gain < 0:
        return xy, crs
    if not gain and not stated:
        notes.append(f"{heading} is not taken for UTM zones; if it holds them, correct crs.")
        return xy, crs
    notes.append(
        f"{heading} puts {counted(int(shifted.sum()), 'row')} in another zone than crs ({own}); "
        "each is read in its own."
    )
    return moved, target


def _systems(
    zones: dict[str, tuple[int, str]], crs: str | None, latitude: float | None, key: str
) -> dict[str, str]:
    """The system of each zone but that of ``crs``. There is none if the hemisphere is unknown."""
    from pyproj.crs import ProjectedCRS
    from pyproj.crs.coordinate_operation import UTMConversion

    given = parse_crs(crs or "EPSG:4326", f"{key}.crs")
    own = given.utm_zone
    # Movebank's S is the southern hemisphere, but a GPS unit's is the band from 32°N to 40°N.
    letters = {letter for _, letter in zones.values()}
    north = own[-1] == "N" if own else None if latitude is None else latitude > 0
    band = bool(letters & {"R", "T"}) or ("N" not in letters and north and (own or latitude > 20))  # type: ignore[operator]
    if north is None and ("" in letters or (letters == {"S"})):
        return {}
    systems = {}
    for cell, (number, letter) in sorted(zones.items()):
        northern = {"": north, "S": band, "SOUTH": False}.get(letter, letter >= "N")
        name = f"{number}{'N' if northern else 'S'}"
        if name != own:
            conversion = UTMConversion(str(number), name[-1])
            system = ProjectedCRS(conversion, f"UTM {name}", geodetic_crs=given.geodetic_crs)
            systems[cell] = system.to_wkt()
    return systems


def _spread(xy: Floats) -> float:
    xy = xy[np.isfinite(xy).all(axis=1)]
    return float(np.linalg.norm(xy - np.median(xy, axis=0), axis=1).mean())
