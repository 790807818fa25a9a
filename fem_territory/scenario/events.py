"""The ``[[events]]`` tables: culls, hunts and releases."""

import math
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from fem_territory.runtime import limits
from fem_territory.runtime.checks import BadKey, number, positive, shown
from fem_territory.scenario.base import NonNegative, Point, Positive, Table, each, is_list

AT_ONCE = 1 + 1e-12
"""Times within this ratio differ only by rounding."""

_NEEDS = {
    "until": (("every",), "ends a series"),
    "at": (("add",), "places a release, while a removal takes within"),
    "lonlat": (("add",), "places a release, while a removal takes within"),
    "spread": (("at", "lonlat"), "is the width of a release about a place"),
    "like": (("add",), "gives its rates to a new pack"),
}


def _name(value: Any) -> str:
    if isinstance(value, bool) or not isinstance(value, str | int):  # A file may number its packs.
        raise ValueError(f"must be one name, in quotation marks, not {shown(value)}")
    return str(value)


def _share(value: Any) -> float:
    if not 0 <= (share := number(value)) <= 1:
        raise ValueError(f"is {share:g}; give a share from 0 to 1, as 0.2 for 20%")
    return share


def _place(value: Any) -> tuple[float, ...]:
    return each(number, value) if is_list(value) else (number(value),)


_Name = Annotated[str, PlainValidator(_name)]
_Unbounded = Annotated[float, PlainValidator(lambda value: positive(value, infinite=True))]


class Event(Table):
    """A sudden change to the ``target``, which is "prey", "packs" or the name of a pack.

    It comes at ``time``, and again ``every`` so often up to ``until``. It takes away the share
    ``remove``, or brings in the total ``add``, everywhere or ``within`` a subregion. What is added
    lies evenly, or about ``at`` (or ``lonlat``) as exp(−|x − at|² / (2 spread²)), with a ``spread``
    of 1 by default. With ``like``, the target is a new pack that has the rates of that one.
    """

    time: NonNegative
    every: Positive | None = None
    until: Annotated[float, PlainValidator(lambda value: number(value, infinite=True))] | None = (
        None
    )
    target: _Name
    remove: Annotated[float, PlainValidator(_share)] | None = None
    add: NonNegative | None = None
    within: _Name | None = None
    at: Annotated[tuple[float, ...], PlainValidator(_place)] | None = None
    lonlat: Point | None = None
    spread: _Unbounded | None = None
    like: _Name | None = None

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        given = {key for key, value in self if value is not None}
        if not given & {"remove", "add"}:
            raise ValueError("does nothing; give remove, a share, or add, a total")
        for one, other in (("remove", "add"), ("at", "lonlat")):
            if {one, other} <= given:
                raise ValueError(f"has both {one} and {other}; keep one")
        for key, (needed, purpose) in _NEEDS.items():
            if key in given and given.isdisjoint(needed):
                raise BadKey(key, f"{purpose}; give {needed[0]}, or leave it out")
        if self.like is not None and self.target in ("prey", "packs"):
            raise BadKey("like", "is for a new pack; give its name as the target")
        if self._last < self.time:
            raise BadKey("until", f"is before the first time, {self.time:g}; give a later one")
        return self

    @property
    def _last(self) -> float:
        return self.time if not self.every else math.inf if self.until is None else self.until

    def _time_after(self, count: int) -> float:
        """When it comes next, or ∞. In decimals, three times 0.1 is 0.3."""
        if count and not self.every:
            return math.inf
        time = float(Decimal(repr(self.time)) + count * Decimal(repr(self.every or 0)))
        return time if time <= self._last * AT_ONCE else math.inf


def as_list(value: Any) -> Any:
    if isinstance(value, Mapping | Event):
        raise ValueError("must be a list of tables; write [[events]] above each")
    return value


def check_events(events: Sequence[Event], end: float | None, dimension: int) -> None:
    for k, event in enumerate(events):
        if event.at is not None and len(event.at) != dimension:
            form = "x on an interval" if dimension == 1 else "[x, y] in 2D"
            raise BadKey(f"events.{k}.at", f"has the wrong number of coordinates; write {form}")
        if end is None:
            continue
        if event.time > end * AT_ONCE:
            raise BadKey(
                f"events.{k}.time",
                f"is {event.time:g}, after the end at {end:g}; give an earlier time, or a later "
                "time.end",
            )
        span = max(min(event._last, end) - event.time, event.time / limits.EVENTS)
        if event.every and span > event.every * limits.EVENTS:
            raise BadKey(
                f"events.{k}.every",
                f"is too short, at {event.every:g}; write so steady a change into [model]",
            )
