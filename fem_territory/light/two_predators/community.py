"""One prey and two predators: parameters and equations."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fem_territory.light import _checks as check
from fem_territory.light._jit import kernel
from fem_territory.runtime.errors import InputError

MODELS: tuple[Literal["I", "II"], ...] = ("I", "II")
_FASTEST = 100.0
"""The greatest rate of increase per day. Results are daily, and would show nothing faster."""

type Vector = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class Predator:
    """A predator, with rates per day.

    ``break_even``   λ, the prey density at which it just holds its own when rare
    ``growth``       r_max, its rate of increase when rare, with unlimited prey
    ``ceiling``      Ki, its density with unlimited prey: 10 is territorial, 80 hardly so
    ``mortality``    d, its rate of decrease without food
    ``feeding``      F_max, the most that one eats in a day
    ``initial``      its density on day 0; by default 2 in model I and 10 in model II
    """

    break_even: float = 1000.0
    growth: float = 0.002
    ceiling: float = 80.0
    mortality: float = 0.035
    feeding: float = 1.0
    initial: float | None = None

    def __post_init__(self) -> None:
        for name in ("break_even", "growth", "mortality", "feeding"):
            object.__setattr__(self, name, check.number(name, getattr(self, name), above=0))
        check.number("growth", self.growth, at_most=_FASTEST)
        # Far above this, rounding hides the prey's surplus over λ, which sets the equilibrium.
        ceiling = check.number("ceiling", self.ceiling, above=0, at_most=1e6)
        object.__setattr__(self, "ceiling", ceiling)
        if self.initial is not None:
            object.__setattr__(self, "initial", check.number("initial", self.initial, at_least=0))


@dataclass(frozen=True, kw_only=True)
class Community:
    """Prey V and predators P and Q (Loman 1985). With φ = V/(Fr + V) for each predator,

        dV/dt = r_v V (1 − V/K) − F_max,p φ_p P − F_max,q φ_q Q

        model I    dP/dt = P [φ (r_max + d − r_max P/Ki) − d]         Fr = λ r_max/d
        model II   dP/dt = P max(r_max [2 − (1 + P/Ki)/φ], −d)        Fr = λ

    and likewise for Q. K is the ``capacity`` and r_v the ``prey_growth``. The paper prints the
    two expressions for Fr the other way round, and λ is then not the break-even density.
    """

    model: Literal["I", "II"] = "I"
    capacity: float = 2000.0
    prey_growth: float = 0.008
    initial_prey: float = 500.0
    p: Predator = field(default=Predator(break_even=950, ceiling=10))
    q: Predator = field(default=Predator())

    def __post_init__(self) -> None:
        check.choice("model", self.model, MODELS)
        for name in ("capacity", "prey_growth", "initial_prey"):
            object.__setattr__(self, name, check.number(name, getattr(self, name), above=0))
        check.number("prey_growth", self.prey_growth, at_most=_FASTEST)
        for name in ("p", "q"):
            if not isinstance(getattr(self, name), Predator):
                raise InputError(f"{name} is not a predator; give {name}=Predator(...)")


def half_saturation(community: Community, predator: Predator) -> float:
    """Fr, the prey density at which the predator feeds at half its greatest rate."""
    scale = predator.growth / predator.mortality if community.model == "I" else 1.0
    return predator.break_even * scale


def initial_state(community: Community) -> Vector:
    default = 2.0 if community.model == "I" else 10.0
    predators = [default if x.initial is None else x.initial for x in (community.p, community.q)]
    return np.array([community.initial_prey, *predators])


def coefficients(community: Community) -> Vector:
    """The parameters as `per_capita` takes them: a row for the prey, and one a predator."""
    rows = [[community.prey_growth, community.capacity, community.model == "II", 0, 0]]
    for x in (community.p, community.q):
        rows.append([half_saturation(community, x), x.growth, x.ceiling, x.mortality, x.feeding])
    return np.array(rows, float)


@kernel
def per_capita(state: Vector, table: Vector) -> Vector:
    """(dV/dt)/V, (dP/dt)/P and (dQ/dt)/Q, which are defined at zero density too."""
    prey = state[0]
    rates = np.empty(3)
    rates[0] = table[0, 0] * (1 - prey / table[0, 1])
    for i in (1, 2):
        half, growth, ceiling = table[i, 0], table[i, 1], table[i, 2]
        mortality, feeding = table[i, 3], table[i, 4]
        fed = prey / (half + prey)
        rates[0] -= feeding * state[i] / (half + prey)
        if table[0, 2]:
            rates[i] = max(growth * (2 - (1 + state[i] / ceiling) / fed), -mortality)
        else:
            rates[i] = fed * (growth + mortality - growth * state[i] / ceiling) - mortality
    return rates


@kernel
def log_rates(logs: Vector, _: float, table: Vector, present: Vector) -> Vector:
    """The equations for the logarithms. Where ``present`` is 0 the species has no effect."""
    state = np.zeros(3)
    for i in range(3):
        if present[i]:
            state[i] = np.exp(min(logs[i], 300.0))  # A trial step may overshoot wildly.
    return per_capita(state, table)
