"""What all parts of a scenario share: strict values, and errors of one line that name the key."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from contextvars import ContextVar
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from fem_territory.model.equations import SYMBOLS
from fem_territory.runtime import limits
from fem_territory.runtime.checks import BadKey, non_negative, number, positive, shown, within
from fem_territory.runtime.errors import suggestion
from fem_territory.scenario.held import Held, hold, is_data

base_folder: ContextVar[Path] = ContextVar("base_folder", default=Path())
"""The folder that relative file names start from."""

# What people write from the equations, or in another spelling.
_SYNONYMS = {
    **SYMBOLS,
    **{"D": "diffusion", "d": "diffusion", "n": "count"},
    **{"a_ij": "rivalry", "h": "mesh_size", "predators": "packs"},
}


class Table(BaseModel):
    """An immutable table of a scenario, which raises `InputError` when built wrongly."""

    model_config = ConfigDict(frozen=True, extra="forbid", defer_build=True)

    def __init__(self, /, **keys: Any) -> None:
        known = type(self).model_fields
        for key in keys:
            if key not in known:
                meant = _SYNONYMS[key] if _SYNONYMS.get(key) in known else key.lower()
                raise BadKey(
                    key if key.isprintable() else repr(key),
                    f"unknown key; {suggestion(meant, known)}",
                )
        try:
            super().__init__(**keys)
        except ValidationError as error:
            raise _first_fault(error) from None


def _first_fault(error: ValidationError) -> BadKey:
    fault = error.errors()[0]
    path = [str(part) for part in fault["loc"]]
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, BadKey):
        return BadKey(".".join(filter(None, [*path, cause.path])), cause.problem)
    if cause is not None:
        problem = str(cause)
    elif fault["type"] == "missing":
        problem = "is missing; add it"
    elif fault["type"] == "model_type":
        problem = f"must be a table of keys, not {shown(fault['input'])}"
    else:
        wanted = fault["msg"].replace("Input should", "must").replace("valid tuple", "list")
        problem = f"{wanted}, not {shown(fault['input'])}"
    return BadKey(".".join(path), problem)


def is_list(value: object) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def all_floats(values: Iterable[Any]) -> bool:
    """Such a list is quick to handle as a whole, which tells in a matrix of many packs."""
    return set(map(type, values)) == {float}


def each[T](check: Callable[[Any], T], values: Any) -> tuple[T, ...]:
    if not is_list(values) or len(values) == 0:
        raise ValueError(f"must be a list with at least one item, not {shown(values)}")
    return tuple(within(index, check, value) for index, value in enumerate(values))


def whole(low: int, high: int) -> PlainValidator:
    def check(value: Any) -> int:
        checked = number(value)
        if not checked.is_integer() or not low <= value <= high:
            raise ValueError(f"must be a whole number from {low} to {high:,}, not {shown(value)}")
        return int(value)

    return PlainValidator(check)


def pair(value: Any, check: Callable[[Any], float] = number) -> tuple[float, float]:
    if not is_list(value) or len(value) != 2:
        raise ValueError(f"must be a list of two numbers, not {shown(value)}")
    first, second = each(check, value)
    return first, second


def ring(value: Any) -> tuple[tuple[float, float], ...]:
    if getattr(value, "geom_type", None) in ("Polygon", "LinearRing"):
        if getattr(value, "interiors", ()):
            raise ValueError("has holes of its own; give it as subtract")
        value = np.array(getattr(value, "exterior", value).coords).reshape(-1, 2 + value.has_z)[
            :-1, :2
        ]
    if is_list(value) and len(value) > limits.VERTICES:
        raise ValueError(f"has over {limits.VERTICES:,} vertices; simplify it first")
    vertices = each(pair, value)
    if len(set(vertices)) < 3:
        raise ValueError("needs three different vertices or more, as [[x, y], ...]")
    return vertices


def named[T](check: Callable[[Any], T], value: Any) -> dict[str, T]:
    if not isinstance(value, Mapping):
        raise ValueError(f"must be a table of name = value, not {shown(value)}")
    return {str(name): within(name, check, item) for name, item in value.items()}


def _file(value: Any) -> Path:
    if isinstance(value, Held):
        return value
    if is_data(value):
        return hold(value)
    if not isinstance(value, str | Path) or re.search("[\0-\x1f]", str(value)):
        raise ValueError(
            f"must be a file name, not {shown(value)}; write / rather than \\ between folders"
        )
    if re.match(r"/vsi\w+[/?]|\w{2,}://", str(value)):
        raise ValueError(f"{shown(value)} is not a local file; download or unpack it first")
    path = base_folder.get() / os.path.expanduser(value)  # pathlib's raises on an unknown ~name.
    try:
        if isinstance(value, str) and "\\" in value and not path.exists():
            path = base_folder.get() / value.replace("\\", "/")
        if path.is_file() or (path.suffix.lower() == ".gdb" and path.is_dir()):
            # A link may lead to a store whose names have no endings, as those of DVC.
            real = path.resolve()
            return real if real.suffix == path.suffix else path.parent.resolve() / path.name
    except OSError:
        pass
    raise ValueError(f"there is no file {path}; names are relative to the scenario file")


def _crs(value: Any) -> str:
    if hasattr(value, "to_wkt") and hasattr(value, "to_authority"):  # A frame's own.
        return str(value.to_string())
    if isinstance(value, int) and not isinstance(value, bool):
        return f"EPSG:{value}"
    if not isinstance(value, str):
        raise ValueError(f'must name a coordinate system, as "EPSG:4326", not {shown(value)}')
    return value


type Ring = tuple[tuple[float, float], ...]

Number = Annotated[float, PlainValidator(number)]
NonNegative = Annotated[float, PlainValidator(non_negative)]
Positive = Annotated[float, PlainValidator(positive)]
Point = Annotated[tuple[float, float], PlainValidator(pair)]
File = Annotated[Path, PlainValidator(_file)]
Crs = Annotated[str, PlainValidator(_crs)]
