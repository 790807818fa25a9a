"""The terms of a model as symbols, which UFL differentiates.

All in a term that does not depend on the densities is gathered into coefficients, which NumPy works
out once. So ``growth * (1 - u / capacity)`` becomes c₀ + c₁ u, with c₁ = −growth / capacity.
Numbers are coefficients too, so compiled code does not depend on them. The exception is a small
whole power, which becomes a product.
"""

import functools
import math
import operator
from collections.abc import Callable, Mapping
from typing import Any, Literal

import basix.ufl
import numpy as np
import ufl
from ufl.algorithms import expand_derivatives

from fem_territory.model.equations import COORDINATES, PACK_RATES, PAPER, PREY_RATES, names_for
from fem_territory.model.formula import TESTS, Formula, parse
from fem_territory.runtime.errors import InputError

type Expr = Any
type Variant = Literal["plain", "full", "floored"]
type _Sum = dict[Expr, Formula | None]
"""Σ coefficient × part. The parts are symbolic, or `_ONE`; a coefficient of None is 1."""

FLOOR = 1e-75
"""What stands for a density of 0 in terms that have no value there, as u / (u + w) or log(u)."""

_DOMAIN = ufl.Mesh(basix.ufl.element("Lagrange", "interval", 1, shape=(1,)), ufl_id=-2)
_ONE = ufl.as_ufl(1)
_HIGHEST_EXPONENT = 600.0
_MOST_STEPS, _MOST_DEPTH, _LARGEST_PRODUCT = 400, 20, 8


def symbol(number: int) -> Expr:
    """u, w and R, and then the coefficients. Fixed numbers give the same code in every run."""
    return ufl.Constant(_DOMAIN, count=number)


U, W, RIVALS = map(symbol, range(3))


def _truth(condition: Expr) -> Expr:
    return ufl.conditional(condition, 1.0, 0.0)


def _where(test: Expr, then: Expr, otherwise: Expr) -> Expr:
    return ufl.conditional(ufl.ne(test, 0), then, otherwise)


def _clip(value: Expr, low: Expr, high: Expr) -> Expr:
    return ufl.min_value(ufl.max_value(value, low), high)


def _tanh(z: Expr) -> Expr:
    return ufl.tanh(_clip(z, -40.0, 40.0))  # Or UFL's derivative would overflow.


_PARTIAL: dict[Any, Callable[..., Expr]] = {
    **{np.sqrt: ufl.sqrt, np.log: ufl.ln, np.power: operator.pow},
    np.log2: lambda z: ufl.ln(z) / math.log(2),
    np.log10: lambda z: ufl.ln(z) / math.log(10),
    np.hypot: lambda a, b: ufl.sqrt(a * a + b * b),
    **{np.arctan2: ufl.atan2, np.arcsin: ufl.asin, np.arccos: ufl.acos},
}
"""The functions that lack a value or a slope somewhere."""
_FUNCTIONS: dict[Any, Callable[..., Expr]] = {
    **_PARTIAL,
    **{np.sin: ufl.sin, np.cos: ufl.cos, np.tan: ufl.tan},
    # Short of overflow, so that a steep switch such as 1 / (1 + exp(z)) keeps a slope.
    np.exp: lambda z: ufl.exp(ufl.min_value(z, _HIGHEST_EXPONENT)),
    np.sinh: lambda z: ufl.sinh(_clip(z, -_HIGHEST_EXPONENT, _HIGHEST_EXPONENT)),
    np.cosh: lambda z: ufl.cosh(_clip(z, -_HIGHEST_EXPONENT, _HIGHEST_EXPONENT)),
    **{np.arctan: ufl.atan, np.tanh: _tanh},
    **{np.abs: abs, np.sign: ufl.sign, np.minimum: ufl.min_value, np.maximum: ufl.max_value},
    **{np.where: _where, np.clip: _clip},
    np.less: lambda a, b: _truth(ufl.lt(a, b)),
    np.less_equal: lambda a, b: _truth(ufl.le(a, b)),
    np.greater: lambda a, b: _truth(ufl.gt(a, b)),
    np.greater_equal: lambda a, b: _truth(ufl.ge(a, b)),
    np.equal: lambda a, b: _truth(ufl.eq(a, b)),
    np.not_equal: lambda a, b: _truth(ufl.ne(a, b)),
    np.logical_not: lambda a: _where(a, 0.0, 1.0),
    np.logical_and: lambda a, b: _where(a, _where(b, 1.0, 0.0), 0.0),
    np.logical_or: lambda a, b: _where(a, 1.0, _where(b, 1.0, 0.0)),
}


class Terms:
    """Make one with `terms_of`.

    Attributes:
        texts: each term as it was typed.
        used: the names that they use.
        coefficients: formulas in the rates, the constants and ``fields``, each with the key of
            its term. The first ``of_prey`` are those of the prey's growth.
        fields: the parts of terms that depend on x, y or t, by a name of their own.
        denominators: for each, the index of its coefficient that stands alone, and of the others.
        partial: whether some term has no value, or no slope, where a density is 0.
        jumping: the key of the first term that jumps at some density, if any.
    """

    def __init__(self, texts: tuple[str, ...], constants: tuple[str, ...]) -> None:
        self.texts, self._constants = dict(zip(PAPER, texts, strict=True)), constants
        self.coefficients: list[tuple[str, Formula]] = []
        self.fields: dict[str, tuple[str, Formula]] = {}
        self.denominators: list[tuple[int, list[int]]] = []
        self.partial, self._may_be_plain = False, True
        self.jumping = ""
        self.used: set[str] = set()
        self._depths: dict[Expr, int] = {}
        self._names: dict[str, _Sum] = {"u": {U: None}, "w": {W: None}, "rivals": {RIVALS: None}}
        prey = self._closed(self._read("prey_growth"))
        self.of_prey = len(self.coefficients)
        self._names["response"] = self._read("response")
        response, pack = self._closed(self._names["response"]), self._read("pack_growth")
        hostile = {part: c for part, c in pack.items() if _has(part, RIVALS)}
        self._full = {
            "prey_growth": prey,
            "response": response,
            "peaceful": self._closed({part: c for part, c in pack.items() if part not in hostile}),
            "hostility": self._closed(self._times(hostile, Formula((-1.0,)))),
        }
        self._symbols: dict[tuple[str, Variant], Expr] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (tuple(self.texts.values()), self._constants)

    @property
    def has_plain_variant(self) -> bool:
        return self._may_be_plain and bool(self.denominators)

    def symbolic(self, name: str, variant: Variant = "full") -> Expr:
        """A term, or its derivative by a density, as in "response/u".

        The growth of a pack also comes in two parts: pack_growth = peaceful − hostility, where the
        second has all that involves rivals. In the plain variant every denominator is 1, as for
        type I. In the floored one, densities are at least `FLOOR`.
        """
        if (name, variant) not in self._symbols:
            self._symbols[name, variant] = ufl.as_ufl(self._derive(name, variant))
        return self._symbols[name, variant]

    def _derive(self, name: str, variant: Variant) -> Expr:
        term, _, by = name.partition("/")
        if by:
            (density,) = self._names[by]
            if not _has(self.symbolic(term, variant), density):
                return 0
            variable = ufl.variable(density)
            marked = ufl.replace(self.symbolic(term, variant), {density: variable})
            return expand_derivatives(ufl.diff(marked, variable))
        if term == "pack_growth":
            return self.symbolic("peaceful", variant) - self.symbolic("hostility", variant)
        found = self._full[term]
        if variant == "plain" and self.has_plain_variant:
            values = {k: 0 for _, others in self.denominators for k in others}
            values |= {alone: 1 for alone, _ in self.denominators}
            return ufl.replace(found, {symbol(3 + k): ufl.as_ufl(v) for k, v in values.items()})
        if variant == "floored":
            # Unlike max(y, FLOOR), this keeps its slope at 0.
            kept = {y: ufl.conditional(ufl.lt(y, 0), 0.0, y) for y in (U, W, RIVALS)}
            found = ufl.replace(found, {y: above + FLOOR for y, above in kept.items()})
            return found * (kept[U] / (kept[U] + FLOOR)) if term == "response" else found
        return found

    def _read(self, term: str) -> _Sum:
        self._key = f"model.{term}"
        formula = parse(self.texts[term], self._key, names_for(term, self._constants))
        if len(formula.steps) > _MOST_STEPS:
            raise InputError(f"{self._key}: has over {_MOST_STEPS} parts; simplify it")
        self.used |= formula.names
        values = {name: self._names.get(name, Formula((name,))) for name in formula.names}
        return self._as_sum(formula.run(values, lambda number: Formula((number,)), self._apply))

    def _as_sum(self, value: Formula | _Sum) -> _Sum:
        return {_ONE: self._sealed(value)} if isinstance(value, Formula) else value

    def _sealed(self, known: Formula) -> Formula:
        if known.names.isdisjoint(COORDINATES):
            return known
        name = f"field {len(self.fields)}"
        self.fields[name] = self._key, known
        return Formula((name,))

    def _closed(self, total: _Sum) -> Expr:
        """One expression, with a new symbol for each coefficient."""
        found = ufl.as_ufl(0)
        for part, coefficient in total.items():
            if coefficient is not None:
                part = symbol(3 + len(self.coefficients)) * part
                self.coefficients.append((self._key, coefficient))
            found += part
        return found

    def _apply(self, function: Any, *operands: Formula | _Sum) -> Formula | _Sum:
        if len(known := [one for one in operands if isinstance(one, Formula)]) == len(operands):
            return self._combined(function, known)
        first, *others = map(self._as_sum, operands)
        if function is np.positive:
            return first
        if function is np.negative:
            return self._times(first, Formula((-1.0,)))
        if function is np.add:
            return self._plus(first, others[0])
        if function is np.subtract:
            return self._plus(first, self._times(others[0], Formula((-1.0,))))
        if function is np.multiply:
            return self._product(first, others[0])
        if function is np.divide:
            return self._quotient(first, others[0])
        power = operands[-1].steps if isinstance(operands[-1], Formula) else ()
        if function is np.power and power in [(n,) for n in range(1, _LARGEST_PRODUCT + 1)]:
            base = dict([self._single(first)])
            raised = functools.reduce(self._product, [base] * int(power[0]))  # type: ignore[arg-type]
            # A tower of powers would multiply the length of the product.
            return {self._deeper(part, raised, by=3): c for part, c in raised.items()}
        if function not in _FUNCTIONS:
            raise InputError(
                f"{self._key}: rounds a density, or takes a remainder, and so has no useful slope; "
                "use where(...) for a threshold"
            )
        self.partial |= function in _PARTIAL
        self.jumping = self.jumping or self._key * (function in TESTS or function is np.sign)
        sums = (first, *others)
        return {self._deeper(_FUNCTIONS[function](*map(self._closed, sums)), *sums): None}

    def _deeper(self, part: Expr, *within: _Sum, by: int = 1) -> Expr:
        depth = by + max(self._depths.get(one, 0) for total in within for one in total)
        if depth > _MOST_DEPTH:
            raise InputError(f"{self._key}: is nested too deeply; simplify it")
        self._depths[part] = depth
        return part

    def _combined(self, function: Any, operands: list[Formula]) -> Formula:
        if any(name in (*PREY_RATES, *PACK_RATES) or " " in name for name in _names(operands)):
            operands = list(map(self._sealed, operands))
        steps = tuple(step for operand in operands for step in operand.steps)
        if len(steps) > _MOST_STEPS * _MOST_DEPTH:
            raise InputError(f"{self._key}: is too long once multiplied out; simplify it")
        whole = Formula((*steps, (function, len(operands))))
        if whole.names:
            return whole
        if not np.isfinite(value := float(whole.run({}))) and np.isfinite(steps).all():  # type: ignore[arg-type]
            raise InputError(f"{self._key}: has numbers that come to {value:g}; correct them")
        return Formula((value,))

    def _times(self, total: _Sum, factor: Formula | None) -> _Sum:
        if factor is None:
            return total
        return {
            part: factor if c is None else self._combined(np.multiply, [c, factor])
            for part, c in total.items()
        }

    def _plus(self, first: _Sum, second: _Sum) -> _Sum:
        total, one = dict(first), Formula((1.0,))
        for part, c in second.items():
            total[part] = (
                self._combined(np.add, [total[part] or one, c or one]) if part in total else c
            )
        if len(total) == 2 and _ONE in total and isinstance(part := _other(total), ufl.classes.Exp):
            # Ivlev's 1 − exp(−u) would lose all its digits as u falls. UFL has no expm1.
            less_one = _tanh(part.ufl_operands[0] / 2) * (part + 1)
            alone = self._combined(np.add, [total[_ONE] or one, total[part] or one])
            if not alone.names and alone.steps == (0.0,):
                return {self._deeper(less_one, total): total[part]}
        return total

    def _single(self, total: _Sum) -> tuple[Expr, Formula | None]:
        """A sum as one part and its coefficient."""
        if len(total) == 1:
            return next(iter(total.items()))
        return self._deeper(self._closed(total), total), None

    def _product(self, first: _Sum, second: _Sum) -> _Sum:
        for known, other in ((first, second), (second, first)):
            if list(known) == [_ONE]:
                return self._times(other, known[_ONE])
        (a, p), (b, q) = self._single(first), self._single(second)
        self._depths[a * b] = max(self._depths.get(a, 0), self._depths.get(b, 0))
        return self._times({a * b: p}, q)

    def _quotient(self, above: _Sum, below: _Sum) -> _Sum:
        if list(below) == [_ONE]:
            return self._times(above, self._combined(np.divide, [Formula((1.0,)), below[_ONE]]))  # type: ignore[list-item]
        (part, coefficient), first = self._single(above), len(self.coefficients)
        divisor = self._closed(below)
        if _ONE in below:
            indices = list(range(first, len(self.coefficients)))
            alone = indices.pop([one for one, c in below.items() if c is not None].index(_ONE))
            self.denominators.append((alone, indices))
        self.partial |= _ONE not in below
        self._may_be_plain &= _ONE in below and None not in below.values()
        return {self._deeper(part / divisor, above, below): coefficient}


def _other(total: _Sum) -> Expr:
    return next(part for part in total if part is not _ONE)


def _names(formulas: list[Formula]) -> set[str]:
    return {name for formula in formulas for name in formula.names}


def _has(part: Expr, density: Expr) -> bool:
    return density in set(ufl.corealg.traversal.traverse_unique_terminals(part))


_cached = functools.lru_cache(maxsize=32)(Terms)


def terms_of(texts: Mapping[str, str] = PAPER, constants: tuple[str, ...] = ()) -> Terms:
    """The terms with these texts, given the names of the constants. Equal ones are one object."""
    return _rebuilt(tuple(texts[term] for term in PAPER), constants)


def _rebuilt(texts: tuple[str, ...], constants: tuple[str, ...]) -> Terms:
    return _cached(texts, constants)
