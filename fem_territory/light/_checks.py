"""Checks of the light models' parameters. Each returns the clean value or raises one line."""

import math
import numbers
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fem_territory.runtime.errors import InputError, suggestion


def number(
    name: str,
    value: object,
    *,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
) -> float:
    """A finite real number within the bounds that are given."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        try:
            found = float(value)
        except OverflowError:
            found = math.inf
        if math.isfinite(found) and _within(found, above, at_least, at_most):
            return found
    raise _refusal(name, value, "a finite number" + _bounds(above, at_least, at_most))


def integer(
    name: str, value: object, *, at_least: int | None = None, at_most: int | None = None
) -> int:
    """A whole number within the bounds that are given."""
    whole = isinstance(value, numbers.Integral) or (isinstance(value, float) and value.is_integer())
    if whole and not isinstance(value, bool):
        found = int(value)  # type: ignore[call-overload]
        if _within(found, None, at_least, at_most):
            return int(found)
    raise _refusal(name, value, "a whole number" + _bounds(None, at_least, at_most))


def array(
    name: str,
    value: ArrayLike,
    *,
    shape: Sequence[int | None] | None = None,
    above: float | None = None,
    at_least: float | None = None,
    at_most: float | None = None,
) -> NDArray[np.float64]:
    """A read-only copy of finite numbers. ``None`` in ``shape`` is any length but zero."""
    try:
        raw = np.asarray(value)
    except ValueError:
        raise InputError(f"{name} has rows of unequal length; give a rectangular array") from None
    if raw.dtype.kind not in "iuf":
        raise _refusal(name, value, "numbers")
    if raw.size == 0:
        raise InputError(f"{name} is empty; give at least one number")
    if shape is not None and (
        raw.ndim != len(shape)
        or any(want not in (None, got) for want, got in zip(shape, raw.shape, strict=True))
    ):
        sizes = " × ".join("n" if size is None else str(size) for size in shape)
        raise InputError(f"{name} has shape {raw.shape}; give {sizes} numbers")
    found = raw.astype(np.float64)
    for extreme in (found.min(), found.max()):
        if not (math.isfinite(extreme) and _within(extreme, above, at_least, at_most)):
            wanted = "finite numbers" + _bounds(above, at_least, at_most)
            raise InputError(f"{name} holds {extreme:g}; give {wanted}")
    found.flags.writeable = False
    return found


def choice[Word: str](name: str, value: Word, choices: Sequence[str]) -> Word:
    """One of a few words."""
    if isinstance(value, str) and value in choices:
        return value
    raise InputError(f"{name} is {_shown(value)}; {suggestion(str(value), choices)}")


def _within(
    value: float, above: float | None, at_least: float | None, at_most: float | None
) -> bool:
    return (
        (above is None or value > above)
        and (at_least is None or value >= at_least)
        and (at_most is None or value <= at_most)
    )


def _bounds(above: float | None, at_least: float | None, at_most: float | None) -> str:
    limits = (("above", above), ("at least", at_least), ("at most", at_most))
    said = [f"{word} {limit:.12g}" for word, limit in limits if limit is not None]
    return ", " + " and ".join(said) if said else ""


def _refusal(name: str, value: object, wanted: str) -> InputError:
    return InputError(f"{name} is {_shown(value)}; give {wanted}")


def _shown(value: object) -> str:
    text = " ".join(repr(value.item() if isinstance(value, np.generic) else value).split())
    return text if len(text) <= 40 else text[:37] + "..."
