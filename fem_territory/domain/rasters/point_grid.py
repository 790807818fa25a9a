"""Grids saved as tables, with a row for each pixel.

GDAL guesses which column holds the values, and needs the rows in order.
"""

import re
from pathlib import Path

import numpy as np

from fem_territory.domain.coordinates import TEXT_TABLES, find_columns
from fem_territory.domain.rasters.ascii_grid import is_ascii_grid, start_of
from fem_territory.domain.rasters.netcdf import choose
from fem_territory.domain.rasters.raster_files import open_dataset
from fem_territory.files.table import TextTable, read_table, simplified
from fem_territory.runtime.arrays import Floats, Indices
from fem_territory.runtime.errors import InputError, first_few
from fem_territory.scenario.sources import Raster

_PLAIN = re.compile(r"(?i)x\W+y\W+z|[-+.\de]+([ \t,;]+[-+.\dena]+){2}")
_OFF_GRID = 0.1  # How far a rounded coordinate may stray, in pixels.
_SPARSEST = 1000  # Pixels for each row. Rounded places lie on a fine grid, however scattered.


def is_table(path: Path) -> bool:
    """Whether a staged file is a table that GDAL cannot be left to read. It is faster if it can."""
    from rasterio.errors import RasterioIOError

    suffix = path.suffix.lower()
    if suffix not in (*TEXT_TABLES, ".xyz") or any(path.parent.glob("*.[hH][dD][rR]")):
        return False
    head = start_of(path)[0]
    lines = head.lstrip("\ufeff").strip().splitlines()[:20]
    if "\0" in head or is_ascii_grid(head) or head.startswith("DSAA") or len(lines) < 2:
        return False
    if not _PLAIN.fullmatch(lines[0].strip()):
        return True
    try:
        open_dataset(path, ("XYZ",)).close()
    except RasterioIOError:
        return True
    return False


def restage(path: Path, source: Raster, key: str) -> list[str]:
    """Put a GeoTIFF in the place of a staged table, and give notes on what was left out."""
    import rasterio

    table, what = read_table(source.raster), f"{key}.raster: {source.raster.name}"
    x, y = _coordinates(table, key)
    names = table.header or [str(column + 1) for column in range(table.width)]
    # R and pandas put the numbers of the rows in a column without a name.
    others = [name for column, name in enumerate(names) if name and column not in (x, y)]
    notes = []
    if source.variable is None and others[1:] and names[2].lower() in ("z", "3"):
        name = names[2]
        notes.append(
            f"{key}: {source.raster.name} has values in the columns {first_few(others)}, and only "
            f"{name} is used; choose one, as variable = {name!r}."
        )
    else:
        name = choose(others, source, key)
    columns, left, width = _places(table.numbers(x), what)
    rows, top, height = _places(-table.numbers(y), what)
    shape = int(rows.max()) + 1, int(columns.max()) + 1
    if shape[0] * shape[1] > _SPARSEST * len(table):
        raise _scattered(what)
    first = np.unique(rows * shape[1] + columns, return_index=True)[1]
    if len(first) < len(table):
        again = np.setdiff1d(np.arange(len(table)), first)[0]
        raise InputError(
            f"{what}, line {table.lines[again]}: repeats a place; keep one row for each pixel"
        )
    values = np.full(shape, np.nan)
    column = table.column(name) if table.header else names.index(name)
    values[rows, columns] = table.numbers(column, missing=True)
    place = rasterio.Affine(width, 0, left, 0, -height, -top)
    with rasterio.MemoryFile() as memory:
        with memory.open("GTiff", *shape[::-1], 1, transform=place, dtype="float64") as file:
            file.write(values, 1)
        path.unlink()  # It may be a link to the user's file.
        path.write_bytes(memory.read())
    return notes


def _coordinates(table: TextTable, key: str) -> list[int]:
    if not table.header and table.width > 2:
        return [0, 1]
    try:
        found = find_columns(table, False, f"{key}.raster")
    except InputError:
        if table.width != 3:
            raise
        swapped = simplified(table.header[0]).startswith(("lat", "north", "y"))
        return [1, 0] if swapped else [0, 1]
    if found.wkt:
        raise InputError(f"{key}.raster: {table.path.name} holds shapes; give columns x and y")
    return found.indices


def _places(middles: Floats, what: str) -> tuple[Indices, float, float]:
    """The number of each pixel along one axis, the edge of the first, and their size."""
    distinct, which = np.unique(middles, return_inverse=True)
    span, gaps = distinct[-1] - distinct[0], np.diff(distinct)
    if not span:
        raise _scattered(what)
    real = gaps[gaps > 1e-6 * span]
    step = real[real < 1.5 * real.min()].mean() if len(real) else span
    numbers = np.r_[0, np.cumsum(np.rint(gaps / step))].astype(np.int64)
    step = span / max(numbers[-1], 1)
    if np.abs(distinct - distinct[0] - step * numbers).max() > _OFF_GRID * step:
        raise _scattered(what)
    return numbers[which], distinct[0] - step / 2, step


def _scattered(what: str) -> InputError:
    return InputError(
        f"{what} has points that are not on a regular grid of two or more rows and columns; "
        "interpolate them to one, as with gdal_grid"
    )
