import dataclasses
import itertools

import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.optimize import root

from fem_territory.light import patches
from fem_territory.light.patches import Network, TwoPatch, dynamics
from fem_territory.runtime.errors import InputError

EXAMPLE = TwoPatch(r1=10.5, r2=1, a11=0.5, a22=5, a=2.3, b=547.8, d1=1)
THREE = TwoPatch(r1=12.4, r2=1.3, a11=0.222, a22=19.7, a=0.239, b=424, d1=0.222)
HOPF = TwoPatch(r1=657, r2=2.68, a11=0.213, a22=0.00865, a=1.22, b=1203, d1=0.00327)
PAIR = np.array([[0, 1], [1, 0]])


def equations(x, m, d2, weights=PAIR):
    """Eq. 2.1, written out apart from the package."""
    u, v = x[::2], x[1::2]
    du = u * (m.r1 - m.a11 * u - v / (m.a + u)) + m.d1 * (weights @ u - weights.sum(1) * u)
    dv = v * (-m.r2 + m.b * u / (m.a + u) - m.a22 * v) + d2 * (weights @ v - weights.sum(1) * v)
    return np.column_stack([du, dv]).ravel()


def jacobian(x, *arguments):
    steps = 1e-30j * np.eye(len(x))
    return np.transpose([equations(x + step, *arguments).imag * 1e30 for step in steps])


def flat(state):
    return np.column_stack([state.prey, state.predators]).ravel()


def random_weights(n, seed):
    random = np.random.default_rng(seed)
    upper = np.triu(random.uniform(0, 1, (n, n)) * (random.random((n, n)) < 3 / n), 1)
    return upper + upper.T


def test_the_example():
    (state,) = EXAMPLE.equilibria()
    assert TwoPatch() == EXAMPLE
    assert (state.prey, state.predators) == approx((1, 33), rel=1e-14)
    assert state.theta == approx((167 / 66, 10 / 33, 3818, 165), rel=1e-14)
    assert all(EXAMPLE.conditions().values())
    assert EXAMPLE.turing_threshold() == approx(1008.357142857, abs=5e-10)


def test_table_1():
    table = patches.table()
    assert [row.computed.d2 for row in table] == [1000, 1010, 1015, 1020, 1030, 1050, 1100]
    for row in table:
        assert flat(row.computed) == approx(row.printed, abs=5e-9, rel=0)
        assert abs(equations(flat(row.computed), EXAMPLE, row.computed.d2)).max() < 1e-9
        assert row.computed.stable


def test_the_misprinted_conditions_pass_where_the_corrected_one_fails():
    m = TwoPatch(b=300)
    less, more = m.r1 - m.a * m.a11, m.r1 + m.a * m.a11
    assert m.b * less > m.a22 / (4 * m.a) * more**3 + m.r2 * more
    assert m.a**2 * m.a11 / 4 * (1 + m.r1 / (m.a * m.a11)) < (m.b * less / more - m.r2) / m.a22
    assert m.equilibria()[0].theta[0] == approx(-4.91, abs=0.005)
    assert not m.conditions()["2.11"]


def test_equilibria_and_conditions_agree_with_the_nullclines():
    random, counts = np.random.default_rng(0), set()
    for _ in range(200):
        m = TwoPatch(**{k: v * np.exp(random.normal(0, 1.5)) for k, v in vars(EXAMPLE).items()})
        u = np.linspace(0, 1, 20_000) ** 3 * m.r1 / m.a11
        gap = (m.a + u) * (m.r1 - m.a11 * u) - (m.b * u / (m.a + u) - m.r2) / m.a22
        states = m.equilibria()
        assert len(states) == np.count_nonzero(np.diff(np.sign(gap)))
        counts.add(len(states))
        for x in states:
            point = np.array([x.prey, x.predators] * 2)
            assert abs(equations(point, m, 0) / point).max() < 1e-9
            lone = jacobian(point[:2], m, 0, np.zeros((1, 1)))
            assert x.stable == (np.linalg.eigvals(lone).real.max() < 0)
        if len(states) == 1 and m.conditions()["2.4"]:
            assert m.conditions()["2.11"] == (states[0].theta[0] > 0)
    assert counts == {0, 1, 3}


@pytest.mark.parametrize(
    ("rates", "reason"),
    [
        ({"b": 1}, "no positive equilibrium"),
        ({"b": 300}, "Allee zone"),
        ({"d1": 1.3}, "below 1.26515"),
        ({"a22": 0.001, "b": 2}, "stable even without migration"),
    ],
)
def test_says_why_there_is_no_threshold(rates, reason):
    model = TwoPatch(**rates)
    assert model.turing_threshold() is None
    assert reason in model.onset().reason
    with pytest.raises(InputError, match=reason):
        patches.branch(model)


def test_jacobian_at_any_state():
    weights, x = random_weights(6, 1), np.random.default_rng(2).uniform(1, 30, 12)
    found = EXAMPLE.jacobian(x[::2], x[1::2], 700, Network(weights))
    assert found == approx(jacobian(x, EXAMPLE, 700, weights), rel=1e-12)


@pytest.mark.parametrize(("model", "d2"), [(EXAMPLE, 1925), (EXAMPLE, 1), (THREE, 1), (THREE, 300)])
def test_steady_states_are_those_that_many_newton_starts_find(model, d2):
    found = np.array([flat(state) for state in patches.steady_states(model, d2)])
    top = [model.r1 / model.a11, model.b / model.a22] * 2
    hit = set()
    for start in np.log(top) - np.random.default_rng(0).uniform(0, [6, 2, 6, 2], (400, 4)):
        with np.errstate(all="ignore"):
            search = root(lambda y: equations(np.exp(y), model, d2) / np.exp(y), start, tol=1e-13)
        if abs(search.fun).max() < 1e-8 and search.x.min() > -15:
            distance = abs(np.log(found) - search.x).max(axis=1)
            assert distance.min() < 1e-6
            hit.add(distance.argmin())
    assert len(hit) == len(found)


def test_patterns_appear_at_the_threshold_and_between_the_folds():
    counts = {1008.357: 1, 1008.3572: 3, 1919.97: 3, 1919.98: 7, 1932.1: 7, 1932.101: 3}
    assert {d2: len(patches.steady_states(EXAMPLE, d2)) for d2 in counts} == counts


def test_branch_through_its_folds():
    branch = patches.branch(EXAMPLE, 2500)
    assert branch.curvature == approx(325.54, abs=0.005)
    assert [(x.kind, round(x.state.d2)) for x in branch.special_points] == [
        ("fold", 1932),
        ("fold", 1920),
    ]
    assert branch.states[-1].d2 == approx(2500)
    folds = [x.state for x in branch.special_points]
    for state in branch.states:
        assert abs(equations(flat(state), EXAMPLE, state.d2)).max() < 1e-8
    for fold in folds:
        assert abs(np.linalg.eigvals(jacobian(flat(fold), EXAMPLE, fold.d2))).min() < 1e-8
    stable = [x.stable for x in branch.states[1:] if x not in folds]
    assert [key for key, _ in itertools.groupby(stable)] == [True, False, True]


@pytest.mark.parametrize(("end", "folds"), [(1008.358, 0), (1500, 0), (1925, 2)])
def test_branch_ends_where_it_passes_the_end_for_good(end, folds):
    branch = patches.branch(EXAMPLE, end)
    assert branch.states[-1].d2 == approx(end, rel=1e-9)
    assert len(branch.special_points) == folds


@pytest.mark.parametrize("model", [HOPF, TwoPatch(d1=0.3), TwoPatch(d1=1.2)])
def test_curvature_matches_the_start_of_the_branch(model):
    branch = patches.branch(model)
    start, near = branch.states[0], branch.states[1]
    chord = (near.d2 - start.d2) / (near.prey[0] - near.prey[1]) ** 2
    assert branch.curvature == approx(chord, rel=0.01)


def test_hopf_point_has_an_imaginary_pair():
    (point,) = patches.branch(HOPF).special_points
    values = np.linalg.eigvals(jacobian(flat(point.state), HOPF, point.state.d2))
    rightmost = values[values.real.argmax()]
    assert point.kind == "hopf"
    assert abs(rightmost.real) < 1e-7 * abs(rightmost.imag)


def test_runs_settle_on_the_states_of_table_1():
    for row in patches.table()[::6]:
        run = patches.simulate(EXAMPLE, row.computed.d2, 10_000, prey=[1.01, 0.99])
        assert run.prey[-1] == approx(row.printed[::2], abs=1e-7)
        assert run.predators[-1] == approx(row.printed[1::2], abs=1e-7)


@pytest.mark.parametrize("most_dense", [0, 100])
def test_run_on_a_network_matches_another_integrator(monkeypatch, most_dense):
    monkeypatch.setattr(dynamics, "_MOST_DENSE", most_dense)
    weights, x = random_weights(6, 1), np.random.default_rng(2).uniform(1, 30, 12)
    run = patches.simulate(
        EXAMPLE, 900, 3, network=Network(weights), prey=x[::2], predators=x[1::2]
    )
    other = solve_ivp(
        lambda _, x: equations(x, EXAMPLE, 900, weights), (0, 3), x, "Radau", rtol=1e-9, atol=1e-11
    )
    assert run.prey[-1] == approx(other.y[::2, -1], rel=1e-6)
    assert run.predators[-1] == approx(other.y[1::2, -1], rel=1e-6)


def test_prey_comes_back_from_a_crash_at_the_right_time():
    model = TwoPatch(a22=0.001, b=10)
    run = patches.simulate(model, 1, 45, prey=5, predators=1)
    options = {"t_eval": run.times, "rtol": 1e-11, "atol": 1e-200}
    other = solve_ivp(lambda _, x: equations(x, model, 1), (0, 45), [5, 1] * 2, "DOP853", **options)
    crash = run.prey[:300, 0].argmin()
    assert run.prey[crash, 0] < 1e-30 < 1 < run.prey[crash:].max()
    assert run.prey[:, 0] == approx(other.y[0], rel=1e-4, abs=0)


@pytest.mark.parametrize("seed", range(5))
def test_network_threshold_against_dense_eigenvalues(seed):
    weights = random_weights(15, seed)
    onset = EXAMPLE.onset(Network(weights))
    uniform = np.tile([1.0, 33.0], 15)

    def rightmost(d2):
        values, vectors = np.linalg.eig(jacobian(uniform, EXAMPLE, d2, weights))
        return values.real.max(), vectors[::2, values.real.argmax()].real

    assert (
        rightmost(onset.threshold * (1 - 1e-7))[0] < 0 < rightmost(onset.threshold * (1 + 1e-7))[0]
    )
    mode = rightmost(onset.threshold)[1]
    assert mode / mode[onset.mode.argmax()] == approx(onset.mode, abs=1e-6)


def test_spectra_of_a_ring_and_of_separate_pairs():
    ring = Network.from_edges((j, (j + 1) % 12, 0.5) for j in range(12))
    assert ring.eigenvalues == approx(np.sort(1 - np.cos(np.arange(12) * np.pi / 6)))
    pairs = Network.from_edges([("a", "b"), ("b", "a"), ("c", "d"), ("e", "e")])
    assert pairs.eigenvalues[:3].tolist() == [0, 0, 0]
    assert EXAMPLE.turing_threshold(pairs) == approx(EXAMPLE.turing_threshold())


@pytest.mark.parametrize(
    ("make", "word"),
    [
        *((lambda n=x.name: TwoPatch(**{n: -1}), x.name) for x in dataclasses.fields(TwoPatch)),
        (lambda: TwoPatch(b=float("nan")), "b is nan"),
        (lambda: patches.steady_states(EXAMPLE, 0), "d2"),
        (lambda: patches.branch(EXAMPLE, 1000), "end"),
        (lambda: patches.simulate(EXAMPLE, 1, prey=[1, 2, 3]), "prey"),
        (lambda: patches.simulate(EXAMPLE, 1, predators=0), "predators"),
        (lambda: patches.simulate(TwoPatch(b=1), 1), "give prey and predators"),
        (lambda: Network([[0, 1], [2, 0]]), "symmetric"),
        (lambda: Network([[0, -1], [-1, 0]]), "weights"),
        (lambda: Network(np.eye(2)), "link no two"),
        (lambda: Network(PAIR, ["a", "a"]), "names"),
        (lambda: Network.from_edges([(1, 2, 1), (2, 1, 3)]), "both 1 and 3"),
        (lambda: Network.from_edges((0, j) for j in range(6000)), "6000 patches"),
    ],
)
def test_bad_input_is_named_in_one_line(make, word):
    with pytest.raises(InputError, match=word) as caught:
        make()
    assert "\n" not in str(caught.value)
