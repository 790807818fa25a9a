"""What the step-size control asks of a one-step method."""

from dataclasses import dataclass
from typing import Protocol, Self

from fem_territory.runtime.arrays import Floats

RARE = 1e-2
"""The share of its root mean square below which a density hardly shows in a field's norm."""


@dataclass(frozen=True, eq=False)
class Trial:
    """A step that has been tried, with negative densities set to 0. One value for each field.

    Attributes:
        error, size, change: L² norms of the local error estimate, of the new densities, and of
            their difference from the old.
        growth: ∫ y y' / ∫ y², the rate at which the field now grows.
        drift: the integral of the local error estimate.
        total: the integral of the new densities.
        deficit: what setting negative densities to 0 added to ``total``.
        surge: one number for all fields, the fastest change |Δy|/(y step) of any `RARE` density,
            so far as breeding accounts for a rise, or predators for a fall of the prey.
    """

    error: Floats
    size: Floats
    change: Floats
    growth: Floats
    drift: Floats
    total: Floats
    deficit: Floats
    surge: float


class Method(Protocol):
    name: str
    order: int
    error_order: int
    """The power of the step size in the local error estimate."""
    error_constant: float
    """The local error allowed at a tolerance of 1e-3."""
    evaluations: int

    @property
    def densities(self) -> Floats:
        """Those of the last accepted step, to be read and not kept."""

    def beside(self, densities: Floats) -> Self:
        """The method at other densities. The two share their work space, so must take turns."""

    def longest_step(self) -> float: ...

    def attempt(self, step: float, unit: Floats, time: float = 0.0) -> Trial | None:
        """Try a step from a time; None if it broke down. ``unit`` is each field's rough size."""

    def accept(self, factor: Floats) -> None:
        """Keep the last trial, with each field multiplied by its factor."""
