"""The paper's tables and its grid of simulations, with the values that it prints."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from fem_territory.light import _checks as check
from fem_territory.light.two_predators.community import MODELS, Community, Predator
from fem_territory.light.two_predators.dynamics import Outcome, simulate

CAPACITIES = (1050, 2000, 4000, 6000)
BREAK_EVENS = (1000, 950, 900, 600, 200)
GROWTHS = ((0.001, 0.004), (0.002, 0.002), (0.004, 0.001))
CEILINGS = {"neither": (80, 80), "Q": (80, 10), "P": (10, 80), "both": (10, 10)}
"""Ki of P and of Q, by which of them is territorial."""

# By the model that gives the values, which is not the one that Table 1 names. In the order of
# GROWTHS, each at K = 1050 and 2000.
_TABLE_1 = {
    "I": ((0.52, 0.03), (1.18, 3.16), (0.32, 0.21), (1.10, 3.14), (0.10, 0.50), (1.11, 3.06)),
    "II": ((0.51, 0.09), (1.17, 6.04), (0.30, 0.43), (1.07, 6.12), (0.07, 0.88), (1.06, 6.11)),
}
_TABLE_2 = (
    *((0.52, 0.02), (0.72, 0.01), (0.96, 0.00), (2.09, 0.00)),
    *((0.02, 0.52), (0.13, 0.48), (0.48, 0.40), (2.25, 0.00)),
)
PRINTED_COUNTS = {
    "I": {
        "coexist_by_territorial": (14, 14, 19, 31),
        "coexist_by_growth": (20, 30, 28),
        "settled_by_territorial": (16, 16, 21, 21),
        "settled_by_growth": (23, 24, 23),
    },
    "II": {
        "coexist_by_territorial": (29, 26, 41, 45),
        "coexist_by_growth": (38, 52, 51),
        "settled_by_growth": (39, 40, 46),
    },
}


@dataclass(frozen=True)
class TableRow:
    """P and Q as the paper prints them, and as computed for day 10,000."""

    community: Community
    printed: tuple[float, float]
    computed: tuple[float, float]


def case(
    model: Literal["I", "II"],
    territorial: str,
    growths: tuple[float, float],
    break_even: float,
    capacity: float,
) -> Community:
    """A community of the grid, in which λ_q is always 1000."""
    ceilings = CEILINGS[territorial]
    p = Predator(break_even=break_even, growth=growths[0], ceiling=ceilings[0])
    q = Predator(growth=growths[1], ceiling=ceilings[1])
    return Community(model=model, capacity=capacity, p=p, q=q)


def table(number: int) -> list[TableRow]:
    """Table 1, with its model labels put right, or Table 2."""
    if check.integer("number", number, at_least=1, at_most=2) == 1:
        printed = [*_TABLE_1["I"], *_TABLE_1["II"]]
        cases = [
            case(model, "P", growths, 950, capacity)
            for model, growths, capacity in itertools.product(MODELS, GROWTHS, CAPACITIES[:2])
        ]
    else:
        printed = list(_TABLE_2)
        cases = [
            case("I", "neither", growths, break_even, 1050)
            for growths, break_even in itertools.product(GROWTHS[::2], BREAK_EVENS[:4])
        ]
    return [
        TableRow(community, values, simulate(community).outcome.final[1:])
        for community, values in zip(cases, printed, strict=True)
    ]


def grid(model: Literal["I", "II"]) -> dict[Community, Outcome]:
    """The 240 runs of Fig. 2 (model I) or Fig. 3 (model II)."""
    points = itertools.product(CEILINGS, GROWTHS, BREAK_EVENS, CAPACITIES)
    communities = [case(model, *point) for point in points]
    return {community: simulate(community).outcome for community in communities}


def counts(outcomes: Mapping[Community, Outcome]) -> dict[str, tuple[int, ...]]:
    """The runs of a `grid` that coexist, and that settle, as the paper's text counts them.

    "by_territorial" is for neither, Q, P and both; "by_growth" for r_p = 0.001, 0.002, 0.004.
    """
    found = {}
    for name in ("coexist", "settled"):
        chosen = [community for community, outcome in outcomes.items() if getattr(outcome, name)]
        ceilings = [(x.p.ceiling, x.q.ceiling) for x in chosen]
        growths = [(x.p.growth, x.q.growth) for x in chosen]
        found[f"{name}_by_territorial"] = tuple(map(ceilings.count, CEILINGS.values()))
        found[f"{name}_by_growth"] = tuple(map(growths.count, GROWTHS))
    return found
