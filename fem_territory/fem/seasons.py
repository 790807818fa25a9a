"""The coefficients at any time, worked out by each rank for its own nodes."""

from fem_territory.fem.coefficients import Coefficients
from fem_territory.habitat.seasons import motion_at, rates_at
from fem_territory.habitat.vetting import check_coefficients
from fem_territory.runtime.errors import InputError, SolverError
from fem_territory.runtime.parallel import Comm, largest

MOMENT = 1e-11
"""The share of a time within which a switch in the rates counts as being at that time."""


def within(time: float, step: float, share: float) -> float:
    """The time at a share of a step. Its ends are moved in, to this side of any switch there."""
    near = min(MOMENT * (time + step), step / 4)
    return time + min(max(share * step, near), step - near)


def at_time(comm: Comm, coefficients: Coefficients, time: float) -> Coefficients:
    """Collective, since a rate may go wrong on one rank alone."""
    try:
        found, fault = _at_time(coefficients, time), None
    except InputError as error:
        found, fault = coefficients, str(error)
    if largest(comm, fault is not None):
        raise SolverError(next(filter(None, comm.allgather(fault))))
    return found


def _at_time(coefficients: Coefficients, time: float) -> Coefficients:
    rates = rates_at(coefficients.pack_rates, coefficients.seasons, coefficients.points, time)
    check_coefficients(rates, coefficients.points, time)
    return motion_at(coefficients.with_rates(rates), coefficients.corners, time)
