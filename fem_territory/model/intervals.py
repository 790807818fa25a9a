"""Bounds on the functions of a formula, when each argument is known to lie in a range.

The bounds may be too wide, and take no account of rounding. They only guide a search.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

type Range = tuple[Any, Any]
"""The least and the greatest value, as numbers or arrays."""


def bound(function: Callable[..., Any], *ranges: Range) -> Range:
    """The range of one of the functions that `formula` runs."""
    if function in _RISING:
        low, high = (function(*ends) for ends in zip(*ranges, strict=True))
    else:
        low, high = _RULES[function](*ranges)
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _hull(*values: Any) -> Range:
    return functools.reduce(np.fmin, values), functools.reduce(np.fmax, values)


def _unless(broken: Any, found: Range, instead: Range = (-np.inf, np.inf)) -> Range:
    return np.where(broken, instead[0], found[0]), np.where(broken, instead[1], found[1])


def _holds_zero(a: Range) -> Any:
    return (a[0] <= 0) & (a[1] >= 0)


def _corners(function: Callable[..., Any], *ranges: Range) -> Range:
    """For a function of two arguments that is monotone in each."""
    return _hull(*(function(a, b) for a in ranges[0] for b in ranges[1]))


def _within(function: Callable[..., Any], low: float, high: float) -> Callable[[Range], Range]:
    """For a monotone function that is defined from ``low`` to ``high``."""
    return lambda a: _hull(*(function(np.clip(end, low, high)) for end in a))


def _size(a: Range) -> Range:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _divide(a: Range, b: Range) -> Range:
    return _unless((b[0] < 0) & (b[1] >= 0), _corners(np.divide, a, b))


def _power(a: Range, b: Range) -> Range:
    whole = (b[0] == b[1]) & (b[0] % 1 == 0)
    odd = whole & (b[0] % 2 == 1)
    base = _unless(odd, _unless(whole, (np.maximum(a[0], 0), a[1]), _size(a)), a)
    return _unless(odd & (b[0] < 0) & _holds_zero(a), _corners(np.power, base, b))


def _meets(a: Range, phase: float, period: float) -> Any:
    return np.floor((a[1] - phase) / period) >= np.ceil((a[0] - phase) / period)


def _sine(a: Range) -> Range:
    low, high = _hull(np.sin(a[0]), np.sin(a[1]))
    trough, crest = (_meets(a, phase, 2 * np.pi) for phase in (-np.pi / 2, np.pi / 2))
    return np.where(trough, -1.0, low), np.where(crest, 1.0, high)


def _floor_divide(a: Range, b: Range) -> Range:
    return bound(np.floor, _divide(a, b))


def _mod(a: Range, b: Range) -> Range:
    least, most = _floor_divide(a, b)
    rest = bound(np.subtract, a, _corners(np.multiply, (least, least), b))
    return _unless(least != most, rest, _hull(0.0, *b))


def _angle(y: Range, x: Range) -> Range:
    return _unless(_holds_zero(y) & (x[0] <= 0), _corners(np.arctan2, y, x), (-np.pi, np.pi))


def _condition(surely: Any, perhaps: Any) -> Range:
    return np.asarray(surely, dtype=float), np.asarray(perhaps, dtype=float)


def _truth(a: Range) -> Range:
    return _condition(~np.asarray(_holds_zero(a)), (a[0] != 0) | (a[1] != 0))


def _not(a: Range) -> Range:
    surely, perhaps = _truth(a)
    return 1 - perhaps, 1 - surely


def _equal(a: Range, b: Range) -> Range:
    return _not(bound(np.subtract, a, b))


def _where(condition: Range, then: Range, otherwise: Range) -> Range:
    surely, perhaps = _truth(condition)
    return _unless(surely > 0, _unless(perhaps == 0, _hull(*then, *otherwise), otherwise), then)


_RISING = {
    *(np.add, np.positive, np.minimum, np.maximum, np.clip, np.floor, np.ceil, np.sign),
    *(np.exp, np.sinh, np.tanh, np.arctan),
}
_RULES: dict[Callable[..., Any], Callable[..., Range]] = {
    **{rising: _within(rising, 0, np.inf) for rising in (np.sqrt, np.log, np.log2, np.log10)},
    **{inverse: _within(inverse, -1, 1) for inverse in (np.arcsin, np.arccos)},
    np.negative: lambda a: (-a[1], -a[0]),
    np.subtract: lambda a, b: (a[0] - b[1], a[1] - b[0]),
    np.multiply: functools.partial(_corners, np.multiply),
    np.divide: _divide,
    np.floor_divide: _floor_divide,
    np.mod: _mod,
    np.power: _power,
    np.abs: _size,
    np.cosh: lambda a: _hull(*map(np.cosh, _size(a))),
    np.hypot: lambda a, b: _corners(np.hypot, _size(a), _size(b)),
    np.sin: _sine,
    np.cos: lambda a: _sine((a[0] + np.pi / 2, a[1] + np.pi / 2)),
    np.tan: lambda a: _unless(_meets(a, np.pi / 2, np.pi), (np.tan(a[0]), np.tan(a[1]))),
    np.arctan2: _angle,
    np.less: lambda a, b: _condition(a[1] < b[0], a[0] < b[1]),
    np.less_equal: lambda a, b: _condition(a[1] <= b[0], a[0] <= b[1]),
    np.greater: lambda a, b: bound(np.less, b, a),
    np.greater_equal: lambda a, b: bound(np.less_equal, b, a),
    np.equal: _equal,
    np.not_equal: lambda a, b: _not(_equal(a, b)),
    np.logical_not: _not,
    np.logical_and: lambda a, b: bound(np.minimum, _truth(a), _truth(b)),
    np.logical_or: lambda a, b: bound(np.maximum, _truth(a), _truth(b)),
    np.where: _where,
}
