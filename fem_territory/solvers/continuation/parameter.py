"""The number that is varied, and the coordinate σ in which steps along it are measured."""

import math
import re

import numpy as np

from fem_territory.model.equations import PACK_RATES, PREY_RATES
from fem_territory.model.rates import Rates
from fem_territory.runtime.checks import BadKey, number, within
from fem_territory.runtime.errors import InputError, suggestion
from fem_territory.scenario import Scenario
from fem_territory.scenario.whole import keys_using

SIZE = "domain.scale"

_RATES = {
    "prey": ("diffusion", *PREY_RATES, "predator_taxis", "edge"),
    "packs": ("diffusion", *PACK_RATES, "prey_taxis", "rival_taxis", "rivalry", "edge"),
}
_NAMES_IN_TERMS = {rate: rate for rate in (*PREY_RATES, *PACK_RATES)} | {"rivalry": "rivals"}
_PIECES, _NARROWINGS = 16, 9
_SHORTEST_RANGE = 2.0  # In σ, so that a narrow range still gets a score of points.


class Parameter:
    """One number p of a scenario, from its own value (σ = 0) to a target (σ = ``end``).

    σ is a multiple of log p, so steps are relative and no unit matters. If the range holds 0, it
    is a multiple of asinh(p/p₀), with p₀ a twentieth of the larger end.
    """

    def __init__(self, scenario: Scenario, key: str, target: float) -> None:
        if not isinstance(key, str) or not key.isprintable() or not key:
            raise InputError("parameter: must name a key of the scenario, as packs.aggression")
        self.key = SIZE if key == "size" else re.sub(r"\[(\d+)\]", r".\1", key)
        self._scenario = scenario
        self.start = _own_value(scenario, self.key)
        _check_effect(scenario, self.key)
        self.target: float = within("--to", number, target)
        if math.isclose(self.target, self.start, rel_tol=1e-6):
            raise InputError(
                f"--to: {self.key} is {self.start:g} already; give another target, or start "
                f"elsewhere with --set {self.key}=VALUE"
            )
        scenario.replace({self.key: self.target})
        sizes = abs(self.start), abs(self.target)
        # Far above p₀, asinh is the logarithm.
        self._unit = 1e-6 * min(sizes) if self.start * self.target > 0 else max(sizes) / 20
        self._origin = math.asinh(self.start / self._unit)
        span = math.asinh(self.target / self._unit) - self._origin
        self.end = max(abs(span), _SHORTEST_RANGE)
        self._stretch = span / self.end

    def value(self, sigma: float) -> float:
        """p, which is exact at both ends."""
        if sigma in (0, self.end):
            return self.target if sigma else self.start
        return self._unit * math.sinh(self._origin + self._stretch * sigma)

    def sigma(self, value: float) -> float:
        if value == self.target:
            return self.end
        return (math.asinh(value / self._unit) - self._origin) / self._stretch

    def slope(self, value: float) -> float:
        """dp/dσ."""
        return self._stretch * math.hypot(self._unit, value)

    def scenario(self, sigma: float) -> Scenario:
        return self._scenario.replace({self.key: self.value(sigma)})


def check_poles(rates: Rates, varied: Parameter) -> None:
    """Refuse a constant's range if a coefficient of the terms is infinite somewhere within it.

    Eigenvalues would change their sign through ∞ there, and pass for a branch point.
    """
    table, _, name = varied.key.partition(".")
    known = {key: (values, values) for key, values in rates.arrays.items()}
    for key, formula in rates.terms.coefficients if table == "constants" else ():
        if name not in formula.names:
            continue
        low, high = sorted((varied.start, varied.target))
        for _ in range(_NARROWINGS):
            ends = np.linspace(low, high, _PIECES + 1)[:, None, None]
            bounds = formula.limits({**known, name: (ends[:-1], ends[1:])})
            if not (open_ := np.flatnonzero(~np.isfinite(bounds).all(axis=(0, 2, 3)))).size:
                break
            low, high = ends[open_[0] : open_[0] + 2].ravel()
        else:
            pole = 0.0 if low * high <= 0 or abs(low) < 2 * (high - low) else low
            raise InputError(
                f"--to: {key} is not finite at {varied.key} = {pole:.6g}; stop short of that"
            )


def in_equations(scenario: Scenario, key: str) -> bool:
    """Whether the equations depend on a key, and not only the start, or nothing."""
    table, name, *_ = [*re.split(r"[.[]", key), ""]
    if table == "constants":
        return any(in_equations(scenario, user) for user in keys_using(scenario, name))
    if name in _NAMES_IN_TERMS:
        return any(
            user.startswith("model.") for user in keys_using(scenario, _NAMES_IN_TERMS[name])
        )
    return name not in ("initial", "split_at")


def _check_effect(scenario: Scenario, key: str) -> None:
    if in_equations(scenario, key):
        return
    if key == "packs.split_at":
        raise BadKey(key, "changes no steady state; use 'census', or 'sweep --solve run'")
    users = keys_using(scenario, key.partition(".")[2]) if key.startswith("constants.") else []
    if starts := [user for user in users if user.split(".")[1] == "initial"]:
        raise BadKey(key, f"changes only the start, {starts[0]}, and no branch; use 'sweep'")
    cause = f"it is only in {users[0]}, which no term uses" if users else "no formula uses it"
    raise BadKey(key, f"has no effect, since {cause}; put it in [model], or vary another key")


def _own_value(scenario: Scenario, key: str) -> float:
    table, rate, *rest = [*key.split("."), ""]
    tables = _RATES | {"constants": tuple(scenario.constants)}
    if table not in tables and (owners := [one for one in tables if table in tables[one]]):
        raise BadKey(key, f"needs its table; write {' or '.join(f'{o}.{key}' for o in owners)}")
    if table == "constants":
        if (name := key.partition(".")[2]) not in scenario.constants:
            raise BadKey(key, f"is not in [constants]; {_a_constant(scenario, name)}")
        return scenario.constants[name]
    permeability = table == "barriers" and rest[:1] in (["prey"], ["packs"])
    if key != SIZE and not permeability and rate not in _RATES.get(table, ()):
        if table in _RATES and getattr(scenario, table) is not None and rate:
            fields = type(getattr(scenario, table)).model_fields
            if rate not in fields:
                scenario.replace({key: 1})  # Names the nearest key.
        raise BadKey(
            key, "cannot be continued; choose a rate, as packs.aggression, a constant or size"
        )
    if scenario.packs is None:
        raise BadKey("packs", "is missing; add a [packs] table, with count = 2, say")
    value = scenario.value(key)
    if rate == "rivalry" and len(rest) == 3 and int(rest[0]) == int(rest[1]):
        raise BadKey(key, f"is not used; continue packs.crowding.{rest[0]} instead")
    if isinstance(value, list | dict):
        part = "0.1" if rate == "rivalry" and len(rest) == 1 else _a_part(value)
        raise BadKey(key, f"holds several values; choose one of them, as {key}.{part}")
    if isinstance(value, str):
        raise BadKey(key, "is not a number that can vary; set it to one, or vary a constant in it")
    if not isinstance(value, float):
        raise BadKey(key, "is not a number that can vary; set it to one, or choose another rate")
    if math.isinf(value):
        raise BadKey(key, f"is infinite; start from a finite value, with --set {key}=VALUE")
    return value


def _a_constant(scenario: Scenario, name: str) -> str:
    if scenario.constants:
        return suggestion(name, scenario.constants)
    return "add that table with its first value, and use the name in a formula"


def _a_part(value: list[object] | dict[str, object]) -> str:
    if isinstance(value, list):
        return "0"
    return "scale" if "raster" in value else next(iter(value), "NAME")
