"""Formulas. Python's parser reads them, but only the arithmetic listed here is run."""

import ast
import functools
import keyword
import re
import unicodedata
import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from fem_territory.model.equations import SYMBOLS
from fem_territory.model.intervals import Range, bound
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.checks import shown
from fem_territory.runtime.errors import InputError, suggestion

type _Function = Callable[..., Any]
type _Step = float | str | tuple[_Function | tuple[_Function, ...], int]
"""A number, a name, or a function or chain of comparisons of so many values before it."""

_BLOCK = 16_384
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
TESTS = {np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal}
_FOLDED = {np.minimum, np.maximum, np.logical_and, np.logical_or}  # Over any number of values.
_BITWISE = {ast.BitAnd: np.logical_and, ast.BitOr: np.logical_or}


class _Fault(Exception):
    """What is wrong with a formula, and the remedy."""


def _apply(function: _Function, *values: Any) -> Any:
    return np.asarray(function(*values), dtype=float)


@dataclass(frozen=True)
class Formula:
    """Steps in postfix order. Make one with `parse`.

    All arithmetic is in floating point, so the cost is at most the length of the formula for each
    point, whatever the numbers in it.
    """

    steps: tuple[_Step, ...]

    @functools.cached_property
    def names(self) -> frozenset[str]:
        return frozenset(step for step in self.steps if isinstance(step, str))

    def given(self, values: Mapping[str, float]) -> "Formula":
        """With numbers in place of these names."""
        steps = (values.get(step, step) if isinstance(step, str) else step for step in self.steps)
        return Formula(tuple(steps))

    def __call__(self, points: Floats, time: float = 0.0) -> Floats:
        """The value at each point, which may be infinite or NaN."""
        values = np.empty(len(points))
        for first in range(0, len(points), _BLOCK):
            block = slice(first, first + _BLOCK)
            values[block] = self.run(dict(zip("xy", points[block].T, strict=False), t=time))
        return values

    def bounds(self, low: Floats, high: Floats) -> Range:
        """Limits to the values at t = 0 within each box, whose corners are a row of each array."""
        boxes = dict(zip("xy", zip(low.T, high.T, strict=True), strict=False), t=(0.0, 0.0))
        least, most = self.limits(boxes)
        return np.broadcast_to(least, len(low)), np.broadcast_to(most, len(low))

    def limits(self, ranges: Mapping[str, Range]) -> Range:
        return self.run(ranges, lambda number: (np.float64(number),) * 2, bound)

    def run(
        self, values: Mapping[str, Any], constant: _Function = np.float64, apply: _Function = _apply
    ) -> Any:
        """Work through the steps in the arithmetic that ``apply`` does: by default, of numbers."""
        stack: list[Any] = []
        with np.errstate(all="ignore"):
            for step in self.steps:
                if not isinstance(step, tuple):
                    stack.append(values[step] if isinstance(step, str) else constant(step))
                    continue
                function, count = step
                operands = stack[-count:]
                if isinstance(function, tuple):
                    operands = list(map(apply, function, operands, operands[1:]))
                    function = np.logical_and
                if function in _FOLDED:
                    result = functools.reduce(functools.partial(apply, function), operands)
                else:
                    result = apply(function, *operands)
                stack[-count:] = [result]
        return stack[0]


@functools.lru_cache(maxsize=4096)
def parse(text: str, key: str, names: tuple[str, ...]) -> Formula:
    """A formula that may use these names, or an `InputError` that names ``key``."""
    try:
        return Formula(tuple(_compile(_parse(text), names)))
    except _Fault as fault:
        raise InputError(f"{key}: the formula {shown(text)} {fault}") from None


@functools.lru_cache(maxsize=4096)
def names_in(text: str, key: str) -> frozenset[str]:
    """All the names in a formula, whether or not they are known."""
    try:
        return frozenset(node.id for node in ast.walk(_parse(text)) if isinstance(node, ast.Name))
    except _Fault as fault:
        raise InputError(f"{key}: the formula {shown(text)} {fault}") from None


def is_free(name: str) -> bool:
    """Whether a name could stand for something in a formula, and means nothing there yet."""
    plain = name.isidentifier() and name == unicodedata.normalize("NFKC", name)
    return plain and not (keyword.iskeyword(name) or name in _CONSTANTS or name in _FUNCTIONS)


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


def _compile(tree: ast.expr, names: tuple[str, ...]) -> list[_Step]:
    """The steps in postfix order. There is no recursion, as a long sum is a deep tree."""
    steps, waiting = [], [tree]
    while waiting:
        step, operands = _step(waiting.pop(), names)
        steps.append(step)
        waiting.extend(operands)
    return steps[::-1]


def _step(node: ast.expr, names: tuple[str, ...]) -> tuple[_Step, list[ast.expr]]:
    """What one node does, and its operands."""
    match node:
        case ast.Constant(int() | float() as value):
            return (float(value) if value < 1e308 else np.inf), []
        case ast.Name(name) if name in names or name in _CONSTANTS:
            return _CONSTANTS.get(name, name), []
        case ast.Name(name):
            known = suggestion(_meant(name, names), [*names, "pi", "e"])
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
            tests = tuple(_OPERATORS[type(op)] for op in ops)
            return (tests, 1 + len(others)), [left, *others]
        case ast.IfExp(condition, then, otherwise):
            return (np.where, 3), [condition, then, otherwise]
        case ast.Call(ast.Name(name), arguments, []):
            return (_function(name, len(arguments)), len(arguments)), arguments
        case ast.Tuple():
            raise _Fault("has a stray comma; write decimals with a point, as 1.5")
    raise _Fault("is not plain arithmetic; use numbers, + - * / ^, comparisons and functions")


def _meant(name: str, names: tuple[str, ...]) -> str:
    """What a name stands for, if it is the paper's symbol or differs in case."""
    alike = (known for known in names if known.lower() == name.lower())
    return SYMBOLS[name] if SYMBOLS.get(name) in names else next(alike, name.lower())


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
