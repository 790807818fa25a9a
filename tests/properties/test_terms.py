"""Random terms: NumPy, the kernel, the weak form and the Jacobians all say what the text says."""

import numpy as np
import pytest

from fem_territory import Scenario
from fem_territory.fem.assembled import AssembledEquations
from fem_territory.fem.problem import Problem
from fem_territory.model.equations import PACK_RATES, PREY_RATES
from fem_territory.model.formula import parse
from fem_territory.model.rates import Rates
from fem_territory.model.terms import terms_of
from fem_territory.runtime.parallel import SELF

# Each is finite, and of modest size, for any such arguments.
SHAPES = (
    *("({} + {})", "({} - {})", "({} * {})", "(-{})", "({})^2", "({} / (1 + ({})^2))"),
    *("({} / (u + abs({})))", "(1 - exp(-({})^2))", "tanh({})", "sin({})", "cos({})", "atan({})"),
    *("sqrt(1 + ({})^2)", "log(2 + abs({}))", "(1 + abs({}))^(-c)", "hypot(1, {})", "(u^c * {})"),
    *("max({}, {})", "min({}, 0.9)", "clip({}, -0.5, 1.1)", "where({} > 0.77, {}, {})"),
    *("((0.3 < u < 1.2) * {})", "((u < 1 or not c > 5) * {})", "({} / c)", "(0.3 * {})"),
)


def drawn(random, names, depth):
    if depth == 0 or random.random() < 0.15:
        return str(random.choice(names))
    shape = random.choice(SHAPES)
    return shape.format(*(drawn(random, names, depth - 1) for _ in range(shape.count("{}"))))


def model(random, depth, *places):
    prey = ["u", "u", "growth", "capacity", "c", "1.3", *places]
    packs = [*prey, "w", "w", "rivals", "rivals", *random.choice(PACK_RATES, 2)]
    return {
        "prey_growth": drawn(random, prey, depth),
        "response": f"u * {drawn(random, packs, depth)}",
        "pack_growth": f"{drawn(random, [*packs, 'response'], depth)} + response - rivals",
    }


def as_typed(texts, values, rivalry, y):
    """The reactions, by running each text on numbers."""
    u, w = y[:, :1], y[:, 1:]
    values = {**values, "u": u, "w": w, "rivals": w @ rivalry.T}
    for term, text in texts.items():
        values[term] = parse(text, term, tuple(values)).run(values)
    eaten = (values["response"] * w).sum(axis=1, keepdims=True)
    return np.hstack([values["prey_growth"] * u - eaten, values["pack_growth"] * w])


def close(found, wanted, tolerance):
    return np.abs(found - wanted).max() <= tolerance * np.abs(wanted).max()


@pytest.mark.seeds(40)
def test_rates_and_their_jacobian_follow_the_text(seed):
    random = np.random.default_rng(seed)
    texts, rivalry = model(random, 3), random.uniform(0, 2, (3, 3)) * (1 - np.eye(3))
    values = {name: random.uniform(0.5, 2, (5, 1)) for name in PREY_RATES}
    values |= {name: random.uniform(0.5, 2, (1, 3)) for name in PACK_RATES}
    others = {"c": np.full((1, 1), 0.7)}
    terms = terms_of(texts, ("c",))
    rates = Rates(values | others, rivalry, terms, terms.partial)
    y, direction = random.uniform(0.1, 2, (2, 5, 4))

    def reaction(y):
        return as_typed(texts, values | others, rivalry, y)

    assert close(rates.per_capita(y) * y, reaction(y), 1e-12)
    slope = (reaction(y + 1e-7 * direction) - reaction(y - 1e-7 * direction)) / 2e-7
    assert close(np.einsum("pij,pj->pi", rates.jacobian(y), direction), slope, 1e-6)


@pytest.mark.seeds(2)
def test_kernel_weak_form_and_jacobians_agree(seed):
    random = np.random.default_rng(seed)
    count = (2, 5, 1, 3, 17)[seed % 5]
    packs = {name: random.uniform(0.5, 2, count) for name in PACK_RATES}
    packs["rivalry"] = random.uniform(0, 2, (count, count)) if seed % 2 else 0.8
    scenario = Scenario(
        domain={"interval": (0, 1), "mesh_size": 0.1},
        prey={"capacity": "2 + x" if seed % 3 else 2, "edge": 0.3 * (seed % 3)},
        packs=packs,
        model=model(random, 3 if count < 9 else 1, *["x"] * (seed % 3)),
        constants={"c": 0.7},
    )
    problem = Problem(scenario, SELF)
    tuned = problem.equations
    form = AssembledEquations(problem.space, tuned.coefficients)
    y, direction = random.uniform(0.1, 2, (2, 11, 1 + count))
    assert close(tuned.residual(y), form.residual(y), 1e-12)
    ours, theirs = (one.jacobian(y)[:, :] for one in (tuned, form))
    assert close(ours, theirs, 1e-12)
    slope = (tuned.residual(y + 1e-7 * direction) - tuned.residual(y - 1e-7 * direction)) / 2e-7
    assert close(ours @ direction.ravel(), slope.ravel(), 1e-6)
