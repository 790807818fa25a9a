"""Where values come from: numbers, formulas, callables, subregions, rasters, layers and tables."""

import contextlib
import datetime
import itertools
import math
import numbers
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import PlainValidator, model_validator

from fem_territory.files.dates import DateError, as_text, read_moments
from fem_territory.runtime import limits
from fem_territory.runtime.checks import BadKey, non_negative, number, shown, within
from fem_territory.runtime.errors import suggestion
from fem_territory.scenario.base import (
    Crs,
    File,
    Number,
    Positive,
    Table,
    each,
    is_list,
    named,
    pair,
    whole,
)
from fem_territory.scenario.held import is_data


def _level(value: Any) -> float:
    return non_negative(value, infinite=True)


def _signed_level(value: Any) -> float:
    """Only a covariate may be negative, which `field` checks once it knows the use."""
    return number(value, infinite=True)


Level = Annotated[float, PlainValidator(_signed_level)]
Levels = Annotated[Mapping[str, float], PlainValidator(lambda value: named(_signed_level, value))]


class Layer(Table):
    """Features of a file, or its rows. ``where`` is in SQL; ``crs`` is for files with none."""

    file: File
    layer: str | None = None
    where: str | None = None
    crs: Crs | None = None


def _group(value: Any) -> tuple[str, ...]:
    """The animals of a pack. Collars often go by number, and a lone animal needs no brackets."""

    def animal(name: Any) -> str:
        if isinstance(name, bool) or not isinstance(name, str | numbers.Integral):
            raise ValueError(f'must name an animal, as "F53", not {shown(name)}')
        return str(name)

    return each(animal, value) if is_list(value) else (animal(value),)


def _moment(value: Any) -> str:
    """A date, or a moment in UTC, as ISO text: that can be stored, and sorts as time does."""
    text = value.isoformat() if isinstance(value, datetime.date) else str(value).strip()
    try:
        (date,), (clock,) = read_moments([text])
    except DateError:
        raise ValueError(
            f"{text!r} may have its day or month first; write it as 2008-07-25"
        ) from None
    if math.isnan(date):
        raise ValueError(f"must be a date, as 2008-07-25 or 2008-07-25 18:30:00, not {text!r}")
    if math.isnan(clock):
        return as_text(date)
    return as_text(date + clock, "us" if clock % 1 else "s")


def _time_columns(value: Any) -> tuple[str, ...]:
    names = tuple(value) if is_list(value) else (value,)
    if len(names) not in (1, 2) or not all(isinstance(name, str) for name in names):
        raise ValueError(
            f'must name a column, two as ["Date", "Time"], or be "none", not {shown(value)}'
        )
    return names


class Relocations(Layer):
    """Collar fixes, in a table or a layer. Each animal, or each listed group, is one pack.

    ``x``, ``y``, ``id`` and ``time`` name the columns where their headers do not tell. ``start``
    and ``end`` choose a period in UTC, both included. ``date_order`` settles dates such as 7/5/08.
    ``bandwidth`` is that of the Gaussian kernel, in mesh units.
    """

    x: str | None = None
    y: str | None = None
    id: str | None = None
    groups: (
        Annotated[Mapping[str, tuple[str, ...]], PlainValidator(lambda value: named(_group, value))]
        | None
    ) = None
    bandwidth: Positive | None = None
    encoding: str | None = None
    time: Annotated[tuple[str, ...], PlainValidator(_time_columns)] | None = None
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    start: Annotated[str, PlainValidator(_moment)] | None = None
    end: Annotated[str, PlainValidator(_moment)] | None = None

    @model_validator(mode="after")
    def _period_runs_forward(self) -> Self:
        if self.start and self.end and self.start[: len(self.end)] > self.end:
            raise BadKey("end", f"{self.end} is before the start, {self.start}; swap them")
        return self


class Subregions(Table):
    """One value for each named subregion, and ``default`` elsewhere."""

    subregions: Levels
    default: Level | None = None


def _nodata(value: Any) -> float | str:
    if isinstance(value, str) and (value := value.strip().lower()) != "inf":
        if value not in ("nearest", "error"):
            raise ValueError(f'must be "nearest", "error" or a number, not {shown(value)}')
        return value
    return _signed_level(value)


class Raster(Table):
    """A grid of values, mapped to a rate cell by cell and then averaged onto the mesh.

    The mapping is ``offset + scale * value``; or ``table``, pairs [value, rate] joined by straight
    lines and level beyond the ends; or ``classes``, code = rate, with ``default`` for other codes.
    ``nodata`` says what cells without data get: the nearest rate, a given rate, or an error.
    ``variable`` chooses in a file that holds several grids, as NetCDF files do.
    """

    raster: File
    variable: str | None = None
    band: Annotated[int, whole(1, 65_535)] = 1
    crs: Crs | None = None
    scale: Number = 1.0
    offset: Number = 0.0
    table: (
        Annotated[tuple[tuple[float, float], ...], PlainValidator(lambda value: each(pair, value))]
        | None
    ) = None
    classes: Levels | None = None
    default: Level | None = None
    nodata: Annotated[float | Literal["nearest", "error"], PlainValidator(_nodata)] = "nearest"

    @model_validator(mode="after")
    def _one_mapping(self) -> Self:
        linear = (self.scale, self.offset) != (1, 0)
        if linear + (self.table is not None) + (self.classes is not None) > 1:
            raise ValueError("has several mappings; keep one of scale/offset, table and classes")
        if self.default is not None and self.classes is None:
            raise BadKey("default", "is for unmapped classes; use nodata for cells without data")
        if any(a[0] >= b[0] for a, b in itertools.pairwise(self.table or ())):
            raise BadKey("table", "must be sorted by rising raster value, with none repeated")
        for code in self.classes or ():
            if not code.removeprefix("-").isdecimal():
                raise BadKey("classes", f"{code!r} is not a class code; use whole numbers as keys")
        return self


type Field = float | str | Raster | Subregions | Callable[..., Any]
"""A quantity that may vary in space. Text is a formula; a callable is f(x, y)."""

type Edge = float | Mapping[str, float]
"""The leak rate κ in −d ∂w/∂n = κ w, for the whole edge or by named part: 0 reflects, ∞ absorbs."""


def _field(value: Any, check: Callable[[Any], float]) -> Field:
    if isinstance(value, Raster | Subregions) or callable(value):
        return value
    if isinstance(value, Mapping):
        keys = {str(key): item for key, item in value.items()}
        if "raster" in keys:
            return Raster(**keys)
        if "subregions" in keys:
            return Subregions(**keys)
        raise ValueError('as a table, needs raster = "FILE" or subregions = {NAME = VALUE}')
    if isinstance(value, str):
        if len(value) > limits.FORMULA_CHARACTERS:
            raise ValueError(
                f"is a formula of over {limits.FORMULA_CHARACTERS:,} characters; use a raster"
            )
        with contextlib.suppress(ValueError):
            value = float(value)
        if isinstance(value, str):
            return value
    return check(value)


def field(value: Any, *, infinite: bool = False) -> Field:
    found = _field(value, lambda one: non_negative(one, infinite=infinite))
    if isinstance(found, Raster | Subregions):
        for key in ("subregions", "classes", "default", "nodata"):
            if isinstance(levels := getattr(found, key, None), float):
                within(key, _level, levels)
            elif isinstance(levels, Mapping):
                within(key, lambda table: named(_level, table), levels)
    return found


def covariate(value: Any) -> Field:
    """As `field`, with either sign in every form."""
    return _field(value, number)


def signed_field(value: Any) -> Field:
    """As `field`, for a rate that may be negative."""
    if isinstance(value, str):
        with contextlib.suppress(ValueError):
            value = float(value)
    return number(value) if isinstance(value, numbers.Real) else field(value)


def pack_fields(value: Any, check: Callable[[Any], Field] = field) -> Field | tuple[Field, ...]:
    return each(check, value) if is_list(value) else check(value)


_LEAKS = {"reflecting": 0.0, "absorbing": float("inf")}


def _leak(value: Any) -> float:
    if isinstance(value, str) and (value := value.strip().lower()) != "inf":
        if value not in _LEAKS:
            raise ValueError(
                f"{value!r} is neither a leak rate nor a kind of edge; {suggestion(value, _LEAKS)}"
            )
        return _LEAKS[value]
    return _level(value)


def edge(value: Any) -> Edge:
    return named(_leak, value) if isinstance(value, Mapping) else _leak(value)


def from_file[T: Table](kind: type[T], value: Any) -> T:
    """A table with a ``file`` key, which may be shortened to the file's name."""
    if isinstance(value, kind):
        return value
    if isinstance(value, str | Path) or is_data(value):
        return kind(file=value)
    if isinstance(value, Mapping):
        return kind(**{str(key): item for key, item in value.items()})
    raise ValueError(f'must be a file name or {{file = "..."}}, not {shown(value)}')
