"""Which path is the cheaper, from a model of their work and so alike on every machine and run.

The constants are fitted to what ``benchmarks/effort.py`` prints, in seconds on one core.
"""

import math

_MOST_UNKNOWNS = 2_000_000  # Beyond these, factors would take far more memory than all else.


def stride(tolerance: float) -> float:
    """How many explicit steps an implicit one replaces, being of third order against second."""
    return 2.5 * (1e-3 / tolerance) ** (1 / 6)


def stage_seconds(nodes: int, fields: int) -> float:
    return 1e-9 * nodes * (3 + fields)


def implicit_step_seconds(nodes: int, fields: int, dimension: int) -> float:
    if dimension == 1:
        return 1e-3 + 1e-7 * nodes * fields * (5 + fields)
    return 1e-3 + 2.3e-6 * nodes * fields * (nodes / 2400) ** 0.25


def break_even(nodes: int, fields: int, dimension: int, tolerance: float) -> float:
    """The number of stages a step at which both paths cost the same for each unit of time."""
    if nodes * fields > _MOST_UNKNOWNS:
        return math.inf
    step = implicit_step_seconds(nodes, fields, dimension)
    return step / stage_seconds(nodes, fields) / stride(tolerance)
