"""Formulas in x and y. Python's parser reads them, but only the arithmetic listed here is run."""

import ast
import functools
import re
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from fem_territory.model.intervals import Range, bound
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.checks import shown
from fem_territory.runtime.errors import InputError, suggestion

type _Function = Callable[..., Any]
type _Step = float | str | tuple[_Function | list[_Function], int]
"""A number, a coordinate, or a function or chain of comparisons of so many values before it."""

_BLOCK = 16_384
_AXES = ("x", "y")
_SPELLINGS = {"^": "**", "−": "-", "–": "-", "×": "*", "·": "*", "²": "**2", "³": "**3"}
_CONSTANTS = {"pi": np.pi, "π": np.pi, "e": np.e, "inf": np.inf}


# Each function, with its number of arguments; None is two or more.
_FUNCTIONS: dict[str, tuple[_Function, int | None]] = {
    **{
        name: (getattr(np, name), 1)
        for name in (
            *("abs", "sqrt", "exp", "log", "log2", "log10", "floor", "ceil", "sign"),
            *("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"),
            *("arcsin", "arccos", "arctan"),
        )
    },
    **{name: (getattr(np, name), 2) for name in ("atan2", "arctan2", "hypot", "pow")},
    **dict.fromkeys(("min", "minimum"), (np.minimum, None)),
    **dict.fromkeys(("max", "maximum"), (np.maximum, None)),
    **dict.fromkeys(("where", "ifelse"), (np.where, 3)),
    "ln": (np.log, 1),
    "clip": (np.clip, 3),
}
_OPERATORS: dict[type, _Function] = {
    **{ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide},
    **{ast.Pow: np.power, ast.Mod: np.mod, ast.FloorDiv: np.floor_divide},
    **{ast.USub: np.negative, ast.UAdd: np.positive, ast.Not: np.logical_not},
    **{ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal},
    **{ast.Eq: np.equal, ast.NotEq: np.not_equal},
    **{ast.And: np.logical_and, ast.Or: np.logical_or},
}
_FOLDED = {np.minimum, np.maximum, np.logical_and, np.logical_or}  # Over any number of values.
_BITWISE = {ast.BitAnd: np.logical_and, ast.BitOr: np.logical_or}


class _Fault(Exception):
    """What is wrong with a formula, and the remedy."""


class Formula:
    """A formula in the coordinates of a region, or an `InputError` that names ``key``.

    All arithmetic is in floating point, so the cost is at most the length of the formula for each
    point, whatever the numbers in it.
    """

    def __init__(self, text: str, dimension: int, key: str) -> None:
        try:
            self._steps = _compile(_parse(text), _AXES[:dimension])
        except _Fault as fault:
            raise InputError(f"{key}: the formula {shown(text)} {fault}") from None

    def __call__(self, points: Floats) -> Floats:
        values = np.empty(len(points))
        for first in range(0, len(points), _BLOCK):
            block = slice(first, first + _BLOCK)
            values[block] = _run(self._steps, list(points[block].T), np.float64, _apply)
        return values

    def bounds(self, low: Floats, high: Floats) -> Range:
        """Limits to the values within each box, whose corners are a row of each array."""
        boxes = list(zip(low.T, high.T, strict=True))
        least, most = _run(self._steps, boxes, lambda number: (np.float64(number),) * 2, bound)
        return np.broadcast_to(least, len(low)), np.broadcast_to(most, len(low))


def calculate(formula: str, points: Floats, key: str) -> Floats:
    """The value at each point, which may be infinite or NaN."""
    return Formula(formula, points.shape[1], key)(points)


def _parse(formula: str) -> ast.expr:
    if re.search(r"\.(tiff?|asc|img|vrt)\s*$", formula, re.IGNORECASE):
        raise _Fault('looks like a file name; write {raster = "FILE"}')
    if "#" in formula:
        raise _Fault("holds a comment; put that outside the quotation marks")
    text = " ".join(formula.translate(str.maketrans(_SPELLINGS)).split())
    text = re.sub(r"\b(np|numpy|math)\.", "", text)
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse(text, mode="eval").body
    except (SyntaxError, ValueError):
        raise _Fault(
            "cannot be read; check its brackets, and write every product with *, as 2*x"
        ) from None
    except (RecursionError, MemoryError):
        raise _Fault("is nested too deeply; simplify it, or use a raster") from None


def _compile(tree: ast.expr, axes: tuple[str, ...]) -> list[_Step]:
    """The steps in postfix order. There is no recursion, as a long sum is a deep tree."""
    steps, waiting = [], [tree]
    while waiting:
        step, operands = _step(waiting.pop(), axes)
        steps.append(step)
        waiting.extend(operands)
    return steps[::-1]


def _apply(function: _Function, *values: Any) -> Any:
    return np.asarray(function(*values), dtype=float)


def _run(steps: list[_Step], coordinates: list[Any], constant: _Function, apply: _Function) -> Any:
    """Work through the steps in the arithmetic, of numbers or of ranges, that ``apply`` does."""
    stack: list[Any] = []
    with np.errstate(all="ignore"):
        for step in steps:
            if not isinstance(step, tuple):
                stack.append(
                    coordinates[_AXES.index(step)] if isinstance(step, str) else constant(step)
                )
                continue
            function, count = step
            operands = stack[-count:]
            if isinstance(function, list):
                operands = list(map(apply, function, operands, operands[1:]))
                function = np.logical_and
            if function in _FOLDED:
                stack[-count:] = [functools.reduce(functools.partial(apply, function), operands)]
            else:
                stack[-count:] = [apply(function, *operands)]
    return stack[0]


def _step(node: ast.expr, axes: tuple[str, ...]) -> tuple[_Step, list[ast.expr]]:
    """What one node does, and its operands."""
    match node:
        case ast.Constant(int() | float() as value):
            return (float(value) if value < 1e308 else np.inf), []
        case ast.Name(name) if name in axes or name in _CONSTANTS:
            return _CONSTANTS.get(name, name), []
        case ast.Name(name):
            known = suggestion(name.lower(), [*axes, "pi", "e"])
            raise _Fault(f"uses the unknown name {shown(name)}; {known}")
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return (_OPERATORS[type(op)], 1), [operand]
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return (_OPERATORS[type(op)], 2), [left, right]
        case ast.BinOp(left, op, right) if type(op) in _BITWISE:
            # These bind tighter than comparisons, so x < 1 & y < 2 is not what it seems.
            if not all(map(_is_condition, (left, right))):
                raise _Fault("has & or | beside a number; write (x < 1) & (y < 2), or use and, or")
            return (_BITWISE[type(op)], 2), [left, right]
        case ast.BoolOp(op, values):
            return (_OPERATORS[type(op)], len(values)), values
        case ast.Compare(left, ops, others) if all(type(op) in _OPERATORS for op in ops):
            tests = [_OPERATORS[type(op)] for op in ops]
            return (tests, 1 + len(others)), [left, *others]
        case ast.IfExp(condition, then, otherwise):
            return (np.where, 3), [condition, then, otherwise]
        case ast.Call(ast.Name(name), arguments, []):
            return (_function(name, len(arguments)), len(arguments)), arguments
        case ast.Tuple():
            raise _Fault("has a stray comma; write decimals with a point, as 1.5")
    raise _Fault("is not plain arithmetic; use numbers, x, y, + - * / ^, comparisons and functions")


def _is_condition(node: ast.expr) -> bool:
    if isinstance(node, ast.BinOp):
        return type(node.op) in _BITWISE
    return isinstance(node, ast.Compare | ast.BoolOp)


def _function(name: str, given: int) -> _Function:
    if name not in _FUNCTIONS:
        known = suggestion(name.lower(), _FUNCTIONS)
        raise _Fault(f"uses the unknown function {shown(name)}; {known}")
    function, count = _FUNCTIONS[name]
    if given < 2 if count is None else given != count:
        raise _Fault(f"calls {name} with {given} arguments; give it {count or 'two or more'}")
    return function
