"""The number that is varied, and the coordinate σ in which steps along it are measured."""

import math
import re

from fem_territory.runtime.checks import BadKey, number, within
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Scenario

SIZE = "domain.scale"

_RATES = {
    "prey": ("diffusion", "growth", "capacity", "edge"),
    "packs": (
        *("diffusion", "mortality", "predation", "crowding"),
        *("handling_time", "aggression", "rivalry", "edge"),
    ),
}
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


def _own_value(scenario: Scenario, key: str) -> float:
    table, rate, *rest = [*key.split("."), ""]
    if owners := [name for name in _RATES if table in _RATES[name]]:
        raise BadKey(key, f"needs its table; write {' or '.join(f'{o}.{key}' for o in owners)}")
    if key != SIZE and rate not in _RATES.get(table, ()):
        if table in _RATES and getattr(scenario, table) is not None and rate:
            fields = type(getattr(scenario, table)).model_fields
            if rate not in fields:
                scenario.replace({key: 1})  # Names the nearest key.
        raise BadKey(key, "cannot be continued; choose a rate, as packs.aggression, or size")
    if scenario.packs is None:
        raise BadKey("packs", "is missing; add a [packs] table, with count = 2, say")
    value = scenario.value(key)
    if rate == "rivalry" and len(rest) == 3 and int(rest[0]) == int(rest[1]):
        raise BadKey(key, f"is not used; continue packs.crowding.{rest[0]} instead")
    if isinstance(value, list | dict):
        part = "0.1" if rate == "rivalry" and len(rest) == 1 else _a_part(value)
        raise BadKey(key, f"holds several values; choose one of them, as {key}.{part}")
    if not isinstance(value, float):
        raise BadKey(key, "is not a number that can vary; set it to one, or choose another rate")
    if math.isinf(value):
        raise BadKey(key, f"is infinite; start from a finite value, with --set {key}=VALUE")
    return value


def _a_part(value: list[object] | dict[str, object]) -> str:
    if isinstance(value, list):
        return "0"
    return "scale" if "raster" in value else next(iter(value), "NAME")
