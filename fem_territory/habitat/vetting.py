"""What must hold of a model's terms, before anything is solved."""

from dataclasses import replace

import numpy as np

from fem_territory.domain.mesh import Nodes
from fem_territory.habitat.evaluated import place
from fem_territory.habitat.habitat import Habitat
from fem_territory.habitat.seasons import in_season, rates_at
from fem_territory.habitat.tiles import Densities, blocks
from fem_territory.model.batches import by_pack, narrow
from fem_territory.model.equations import PACK_RATES, PAPER, PREY_RATES
from fem_territory.model.rates import Rates
from fem_territory.model.terms import FLOOR, Terms
from fem_territory.runtime.arrays import Floats
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Scenario
from fem_territory.scenario.whole import keys_using

_PROBES = (1e-6, 1.0, 1e6)
_ROUND_OFF = 1e-12
_SAMPLES, _FEWER, _TILE = 300, 7, 2048


def checked_terms(rates: Rates, nodes: Nodes) -> Rates:
    """The rates, floored if need be, unless a coefficient is no number or absent prey is eaten."""
    floored = False
    for some in narrow(rates):
        check_coefficients(some, nodes.points)
        floored |= some.needs_floor
    _check_response(rates)
    return replace(rates, floored=True) if floored else rates


def check_coefficients(rates: Rates, points: Floats, time: float | None = None) -> None:
    for (key, formula), values in zip(rates.terms.coefficients, rates.coefficients, strict=True):
        # An infinite K may stand alone, as in min(u, capacity).
        bad = np.isnan(values) if formula.steps == ("capacity",) else ~np.isfinite(values)
        if bad.any():
            point = points[bad.any(axis=1).argmax()] if len(bad) > 1 else np.zeros(0)
            where = f" at {place(point, time)}".removesuffix(" at ")
            names = ", ".join(sorted(name for name in formula.names if " " not in name))
            raise InputError(
                f"{key}: is not finite{where}; check {names or 'its numbers'}, and look for a "
                "division by 0, or a root or log of a negative"
            )


def check_seasons(habitat: Habitat, nodes: Nodes, end: float) -> None:
    """Refuse now, and not in mid-run, a rate that is seen to go wrong at some places and times."""
    some = slice(None, None, 1 + len(nodes) // _SAMPLES)
    points, rates = nodes.points[some], habitat.rates.at_places(some)
    # No period divides the golden ratio.
    times = end * np.sort(np.arange(_SAMPLES) * (5**0.5 - 1) / 2 % 1)
    for index, time in enumerate(times.tolist()):
        for season in habitat.seasons:
            in_season(season, points, time, rates.capacity[:, 0])
        if index % _FEWER == 0:
            then = rates_at(rates, habitat.seasons, points, time)
            check_coefficients(then, points, time)
            _check_response(then)


def _check_response(rates: Rates) -> None:
    if rates.terms.texts["response"] == PAPER["response"]:
        return
    if by_pack(rates, lambda some: np.full(some.packs, _eats_absent_prey(some))).any():
        raise InputError(
            "model.response: is not 0 at u = 0, so predators would eat prey where there is none; "
            "make it fall to 0 with u, as predation * u does"
        )


def _eats_absent_prey(rates: Rates) -> bool:
    def response(u: float, w: float, rivals: float) -> Floats:
        return np.abs(rates.evaluate("response", u=u, w=w, rivals=rivals)[0])

    for w in _PROBES:
        for rivals in (0.0, w):
            at_zero = response(0.0, w, rivals)
            at_zero = np.where(np.isnan(at_zero), response(FLOOR, w, rivals), at_zero)
            if at_zero.any():
                usual = np.fmin.reduce([response(u, w, rivals) for u in _PROBES[1:]])
                if (at_zero > _ROUND_OFF * usual).any() or np.isinf(at_zero).any():
                    return True
    return False


def check_start(rates: Rates, densities: Densities, nodes: Nodes) -> None:
    """Refuse a term that is not finite. At a density of 0, a quotient such as 0/0 has its limit."""
    if isinstance(densities, np.ndarray):
        _check_state(rates, densities, nodes.points)
        return
    each = np.arange(len(nodes))[:, None]
    for rows, fields, block in blocks(densities, nodes.points, each, _TILE):
        y = block[:, 0]
        y[:, 1:] = np.maximum(y[:, 1:], FLOOR)  # A tail that was cut off is no fault of the terms.
        _check_state(rates.at_places(rows).of_packs(list(fields[1:] - 1)), y, nodes.points[rows])


def _check_state(rates: Rates, densities: Floats, points: Floats) -> None:
    bare = replace(rates, floored=False) if rates.floored else rates
    for term in PAPER:
        values = bare.at_state(densities, term)[0]
        if rates.floored:
            values = np.where(np.isnan(values), rates.at_state(densities, term)[0], values)
        if (bad := ~np.isfinite(values)).any():
            node, pack = np.argwhere(bad)[0]
            u, w = densities[node, [0, 1 + pack]]
            state = f"u = {u:g}" + f" and w = {w:g}" * (term != "prey_growth")
            raise InputError(
                f"model.{term}: is {values[node, pack]:g} at the start, at "
                f"{place(points[node])} where {state}; change the term or the start"
            )


def unused_notes(scenario: Scenario, terms: Terms) -> tuple[str, ...]:
    """On rates that were changed from their defaults, and constants, that no formula has."""
    tables = [("prey", scenario.prey, PREY_RATES), ("packs", scenario.packs, PACK_RATES)]
    unused = [
        f"{name}.{key}"
        for name, table, keys in tables
        for key in keys
        if key not in terms.used and getattr(table, key) != type(table).model_fields[key].default  # type: ignore[union-attr]
    ]
    if "rivals" not in terms.used and scenario.packs and scenario.packs.rivalry != 1:
        unused.append("packs.rivalry")
    unused += [f"constants.{name}" for name in scenario.constants if not keys_using(scenario, name)]
    return tuple(f"{key} has no effect, since no formula uses it." for key in unused)
