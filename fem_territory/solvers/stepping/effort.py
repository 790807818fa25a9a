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


def run_seconds(
    nodes: int, fields: int, dimension: int, steps: int, stages: int, implicit: int, tighter: float
) -> float:
    """The work of a run's explicit steps, their stages and its implicit steps, at a tolerance so
    many times tighter. Their numbers go as its square, fourth and cube roots.
    """
    explicit = 1e-4 * steps * tighter ** (1 / 2)
    explicit += stages * stage_seconds(nodes, fields) * tighter ** (1 / 4)
    return explicit + implicit * implicit_step_seconds(nodes, fields, dimension) * tighter ** (
        1 / 3
    )


def break_even(nodes: int, fields: int, dimension: int, tolerance: float) -> float:
    """The number of stages a step at which both paths cost the same for each unit of time."""
    if nodes * fields > _MOST_UNKNOWNS:
        return math.inf
    step = implicit_step_seconds(nodes, fields, dimension)
    return step / stage_seconds(nodes, fields) / stride(tolerance)
