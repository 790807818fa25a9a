"""What holds for every scenario."""

import copy
import math
import tomllib

import numpy as np
import pytest
from cases import HONEYCOMB
from hypothesis import given, settings
from hypothesis import strategies as st

from fem_territory import Domain, InputError, Packs, Prey, Scenario, Time, evolve
from fem_territory.domain.build import build_mesh
from fem_territory.domain.mesh import Mesh
from fem_territory.fem.problem import Problem
from fem_territory.runtime.parallel import SELF
from fem_territory.solvers.stepping.stepper import Stepper


def seeded(examples):
    return settings(max_examples=examples, derandomize=True, deadline=None, database=None)


def between(low, high):
    return st.floats(math.log(low), math.log(high)).map(math.exp)


def rates(low, high):
    formulas = between(low, high).map(lambda size: f"{size} * (1 + sin(3*x))")
    return st.one_of(between(low, high), st.just(0.0), formulas)


@st.composite
def stars(draw):
    radii = draw(st.lists(st.floats(1, 3), min_size=3, max_size=9))
    turn = 2 * math.pi / len(radii)
    return [(r * math.cos(k * turn), r * math.sin(k * turn)) for k, r in enumerate(radii)]


@st.composite
def scenarios(draw):
    count = draw(st.integers(1, 3))

    def each(values):
        return draw(st.one_of(values, st.lists(values, min_size=count, max_size=count)))

    shapes = st.one_of(st.just({"interval": (-2, 2)}), stars().map(lambda p: {"polygon": p}))
    edges = st.sampled_from(["reflecting", "absorbing", 0.5])
    return Scenario(
        domain=Domain(**draw(shapes), mesh_size=0.4),
        prey=Prey(
            diffusion=draw(rates(0.01, 10)),
            growth=draw(rates(0.1, 5)),
            capacity=draw(st.one_of(between(0.5, 1000), st.just(0.0))),
            initial=draw(between(0.01, 10)),
            edge=draw(edges),
        ),
        packs=Packs(
            count=count,
            seed=draw(st.integers(0, 9)),
            spread=draw(between(0.05, 10)),
            initial=each(rates(1e-20, 10)),
            diffusion=each(rates(0.01, 10)),
            mortality=each(rates(0.1, 3)),
            predation=each(rates(0.1, 3)),
            crowding=each(rates(0.01, 1)),
            handling_time=each(rates(0.01, 1)),
            aggression=each(rates(0.1, 1e4)),
            edge=draw(edges),
        ),
        time=Time(end=1, method=draw(st.sampled_from(["auto", "implicit"]))),
    )


@pytest.mark.slow
@seeded(40)
@given(scenarios())
def test_a_valid_scenario_gives_finite_non_negative_bounded_densities(scenario):
    densities = evolve(scenario, quiet=True).state.densities
    assert np.isfinite(densities).all()
    assert densities.min() >= 0
    bound = max(scenario.prey.capacity, scenario.prey.initial)
    assert densities[:, 0].max() <= bound * (1 + scenario.time.tolerance)


KEYS = tomllib.loads(HONEYCOMB.read_text())
PLACES = [
    (table, key)
    for table, kind in {"domain": Domain, "prey": Prey, "packs": Packs, "time": Time}.items()
    for key in kind.model_fields
]
JUNK = st.recursive(
    st.one_of(st.floats(), st.integers(), st.booleans(), st.text(max_size=8), st.dates()),
    lambda inner: st.one_of(
        st.lists(inner, max_size=3),
        st.dictionaries(st.sampled_from(["file", "raster", "subregions", "x"]), inner, max_size=2),
    ),
    max_leaves=6,
)


@seeded(500)
@given(st.sampled_from(PLACES), JUNK)
def test_any_value_is_taken_or_refused_in_one_line(place, value):
    keys, (table, key) = copy.deepcopy(KEYS), place
    keys[table][key] = value
    try:
        assert Scenario(**keys).domain is not None
    except InputError as error:
        assert str(error).startswith((table, "time.method", "packs.centres"))
        assert "\n" not in str(error)


CENTRES = np.array([[0.5, 0.5], [3, 1], [2, 2.5]])
RATES = {
    "diffusion": np.array([1, 0.5, 1.5]),
    "mortality": np.array([1, 0.8, 1.1]),
    "handling_time": np.array([0, 0.1, 0.05]),
}
RIVALRY = np.array([[0, 1, 2], [0.5, 0, 1], [1.5, 1, 0]])
BOX = Domain(rectangle=(4, 3), mesh_size=0.4)


def final(method, mesh, centres=CENTRES, order=(0, 1, 2)):
    order = list(order)
    own = {key: values[order] for key, values in RATES.items()}
    packs = Packs(centres=centres[order], rivalry=RIVALRY[order][:, order], **own)
    problem = Problem(Scenario(domain=BOX, packs=packs), SELF, mesh)
    stepper = Stepper(problem, problem.start(), method=method)
    while stepper.clock.time < 3:
        stepper.advance(3)
    return problem.state(stepper.densities).densities


@pytest.mark.parametrize("method", ["explicit", "implicit"])
def test_relabelling_packs_or_moving_the_mesh_changes_nothing_else(method):
    mesh = build_mesh(BOX)
    plain = final(method, mesh)
    assert final(method, mesh, order=(2, 0, 1)) == pytest.approx(plain[:, [0, 3, 1, 2]], abs=1e-7)

    def moved(points):
        return points @ np.array([[0.6, 0.8], [-0.8, 0.6]]) + [500, -4000]

    elsewhere = Mesh(moved(mesh.points), mesh.cells)
    assert final(method, elsewhere, moved(CENTRES)) == pytest.approx(plain, abs=1e-7)
