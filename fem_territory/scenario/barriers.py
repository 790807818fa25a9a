"""The ``[[barriers]]`` tables: roads, rivers and fences."""

from typing import Annotated, Any, Self

from pydantic import PlainValidator, model_validator

from fem_territory.runtime.checks import BadKey, non_negative
from fem_territory.scenario.base import Crs, File, Number, Table, each, pair
from fem_territory.scenario.held import is_data


def _line(value: Any) -> tuple[tuple[float, float], ...]:
    if len(set(vertices := each(pair, value))) < 2:
        raise ValueError("needs two different vertices or more, as [[x, y], ...]")
    return vertices


Permeability = Annotated[float, PlainValidator(lambda value: non_negative(value, infinite=True))]


class Barrier(Table):
    """A typed ``line``, the lines of a ``file``, or on an interval the point ``at``.

    ``prey`` and ``packs`` are permeabilities: the flux across is that × the jump in density.
    0 is a wall, and ``inf`` is no barrier.
    """

    line: Annotated[tuple[tuple[float, float], ...], PlainValidator(_line)] | None = None
    file: File | None = None
    at: Number | None = None
    layer: str | None = None
    where: str | None = None
    crs: Crs | None = None
    prey: Permeability = 0.0
    packs: Permeability = 0.0

    def __init__(self, /, **keys: Any) -> None:
        if is_data(keys.get("line")) and keys.get("file") is None:
            keys["file"] = keys.pop("line")
        super().__init__(**keys)

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        given = [key for key in ("line", "file", "at") if getattr(self, key) is not None]
        if not given:
            raise ValueError(
                "has no place; give line = [[x, y], ...], a file, or on an interval at"
            )
        if len(given) > 1:
            raise ValueError(f"has both {given[0]} and {given[1]}; keep one")
        for key in ("layer", "where"):
            if getattr(self, key) is not None and self.file is None:
                raise BadKey(key, "picks features from a file; give file, or leave it out")
        return self
