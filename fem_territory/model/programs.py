"""Symbolic terms as lists of operations, for NumPy to run and for C to be written from.

Nothing that a user typed reaches either: only the names of operations, and numbered symbols.
"""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import ufl
from ufl.corealg.traversal import unique_post_traversal

from fem_territory.model.intervals import Range, bound
from fem_territory.model.terms import Terms, Variant

_SAME = ("exp", "sqrt", "sin", "cos", "tan", "sinh", "cosh", "tanh", "asin", "acos", "atan")
# By UFL's name for it, each operation in NumPy and in the vectors of ``fem/kernel.c``.
_OPERATIONS: dict[str, tuple[Any, str]] = {
    **{name: (getattr(np, name), f"LANEWISE({name}({{}}[l]))") for name in _SAME},
    "sum": (np.add, "{} + {}"),
    "product": (np.multiply, "{} * {}"),
    "division": (np.divide, "{} / {}"),
    "power": (np.power, "LANEWISE(pow({}[l], {}[l]))"),
    "ln": (np.log, "LANEWISE(log({}[l]))"),
    "abs": (np.abs, "LANEWISE(fabs({}[l]))"),
    "atan2": (np.arctan2, "LANEWISE(atan2({}[l], {}[l]))"),
    "max_value": (np.maximum, "larger({}, {})"),
    "min_value": (np.minimum, "-larger(-{}, -{})"),
    "conditional": (np.where, "choose((mask){}, {}, {})"),
    "lt": (np.less, "(vec)({} < {})"),
    "le": (np.less_equal, "(vec)({} <= {})"),
    "gt": (np.greater, "(vec)({} > {})"),
    "ge": (np.greater_equal, "(vec)({} >= {})"),
    "eq": (np.equal, "(vec)({} == {})"),
    "ne": (np.not_equal, "(vec)({} != {})"),
}


class Program(NamedTuple):
    """Each step is a number, the index of a symbol, or an operation on earlier results."""

    steps: list[float | int | tuple[str, list[int]]]
    results: list[int]

    def run(self, symbols: Sequence[Any]) -> list[Any]:
        return self._run(symbols, lambda number: number, operator.call)

    def bounds(self, symbols: Sequence[Range]) -> list[Range]:
        """Ranges that hold the results, for any symbols in theirs."""
        return self._run(symbols, lambda number: (number, number), bound)

    def _run(
        self, symbols: Sequence[Any], constant: Callable[[float], Any], apply: Callable[..., Any]
    ) -> list[Any]:
        values: list[Any] = []
        last_use = {k: n for n, step in enumerate(self.steps) for k in _operands(step)}
        with np.errstate(all="ignore"):
            for n, step in enumerate(self.steps):
                if isinstance(step, tuple):
                    values.append(apply(_OPERATIONS[step[0]][0], *(values[k] for k in step[1])))
                else:
                    values.append(symbols[step] if isinstance(step, int) else constant(step))
                for k in _operands(step):
                    if last_use[k] == n and k not in self.results:
                        values[k] = None  # Each may be as large as the state.
        return [values[k] for k in self.results]

    def in_c(self, symbols: Sequence[str], targets: Sequence[str]) -> str:
        lines = []
        for n, step in enumerate(self.steps):
            if isinstance(step, tuple):
                code = _OPERATIONS[step[0]][1].format(*(f"v{k}" for k in step[1]))
            else:
                code = symbols[step] if isinstance(step, int) else f"spread({step.hex()})"
            lines.append(f"vec v{n} = {code};")
        lines += [f"{target} = v{k};" for target, k in zip(targets, self.results, strict=True)]
        return "\n".join(lines)


def _operands(step: Any) -> list[int]:
    return step[1] if isinstance(step, tuple) else []


@functools.lru_cache(maxsize=256)
def program(terms: Terms, names: tuple[str, ...], variant: Variant) -> Program:
    """For the `Terms.symbolic` of these names. What they have in common is worked out once."""
    steps: list[Any] = []
    places: dict[Any, int] = {}
    wanted = [terms.symbolic(name, variant) for name in names]
    for node in (node for one in wanted for node in unique_post_traversal(one)):
        if node in places or isinstance(node, ufl.classes.Label):
            continue
        name = node._ufl_handler_name_
        if name in ("variable", "real", "conj"):
            places[node] = places[node.ufl_operands[0]]
            continue
        places[node] = len(steps)
        if node.ufl_operands:
            steps.append((name, [places[operand] for operand in node.ufl_operands]))
        else:
            steps.append(node.count() if name == "constant" else float(node))
    return Program(steps, [places[one] for one in wanted])
