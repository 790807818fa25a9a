"""Checks of single values, whose errors name the key."""

import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from fem_territory.runtime import limits
from fem_territory.runtime.errors import InputError


class BadKey(InputError):
    """A fault at a path of keys. Each enclosing table puts its own key in front."""

    def __init__(self, path: str, problem: str) -> None:
        super().__init__(f"{path}: {problem}" if path else problem)
        self.path, self.problem = path, problem

    def __reduce__(self) -> tuple[Any, ...]:
        return BadKey, (self.path, self.problem)


def shown(value: object) -> str:
    """A value as it fits in a one-line message."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 60 else text[:57] + "..."


def within[T](key: object, check: Callable[[Any], T], value: Any) -> T:
    """Check one item of a list or table, and name it on failure."""
    try:
        return check(value)
    except BadKey as error:
        raise BadKey(".".join(filter(None, [str(key), error.path])), error.problem) from None
    except ValueError as error:
        raise BadKey(str(key), str(error)) from None


def number(value: Any, *, infinite: bool = False) -> float:
    # JSON has no infinity, so stored scenarios spell it as text.
    if isinstance(value, str) and value == "inf":
        value = math.inf
    if isinstance(value, bool | np.bool_) or not isinstance(value, numbers.Real):
        raise ValueError(f"must be a number, not {shown(value)}")
    if infinite and value == math.inf:
        return math.inf
    if not abs(value) <= limits.MAGNITUDE:  # type: ignore[operator]
        raise ValueError(f"must be a finite number below {limits.MAGNITUDE:g}, not {shown(value)}")
    return float(value)


def non_negative(value: Any, *, infinite: bool = False) -> float:
    if (checked := number(value, infinite=infinite)) < 0:
        raise ValueError(f"cannot be negative ({checked:g}); give 0 or more")
    return checked


def positive(value: Any, *, infinite: bool = False) -> float:
    if (checked := number(value, infinite=infinite)) < 1 / limits.MAGNITUDE:
        raise ValueError(f"must be above 0 (at least {1 / limits.MAGNITUDE:g}), not {checked:g}")
    return checked
