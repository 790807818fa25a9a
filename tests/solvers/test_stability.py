import numpy as np
import pytest
from steady_cases import at_random, dense, on_interval, on_rectangle, problem_of, whole_spectrum

from fem_territory.solvers.stability import spectrum as stability
from fem_territory.solvers.stability.invasion import invasion_rate
from fem_territory.solvers.stability.spectrum import Spectrum, rightmost, verdict
from fem_territory.solvers.steady.newton import settle


def steady(scenario):
    problem = problem_of(scenario)
    return problem, settle(problem, problem.start()).root


def assert_is_right_end(spectrum, every):
    values = spectrum.values
    assert len(values) >= max(6, np.sum(every.real > 1e-7))
    assert values.real == pytest.approx(every[: len(values)].real, abs=1e-6)
    assert np.abs(values[:, None] - every).min(axis=1).max() < 1e-6
    assert abs(values[0].real - every[0].real) <= spectrum.accuracy
    assert values.imag.sum() == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    "seed", [*range(20), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(20, 150))]
)
def test_against_dense_spectra(seed, monkeypatch):
    problem, y = steady(at_random(seed))
    every = whole_spectrum(problem, y)
    assert_is_right_end(rightmost(problem, y), every)
    if seed % 2:
        monkeypatch.setattr(stability, "polynomials_pay", lambda *_: True)
        assert_is_right_end(rightmost(problem, y), every)


@pytest.mark.parametrize("polynomial", [False, True])
def test_a_complex_pair_behind_dozens_of_real_eigenvalues(polynomial, monkeypatch):
    prey = {"capacity": 8, "diffusion": 0.1}
    packs = {"count": 2, "initial": [1, 0], "mortality": [1, 1.1], "handling_time": 0.2}
    scenario = on_rectangle(8, 8, 0.7, prey=prey, **packs, diffusion=[1, 0.01], aggression=0)
    problem, y = steady(scenario)
    every = whole_spectrum(problem, y)
    assert every[0].real > 0 and np.sum(np.abs(every) < abs(every[0])) > 100
    monkeypatch.setattr(stability, "polynomials_pay", lambda *_: polynomial)
    monkeypatch.setattr(stability, "_MOST_DENSE", 0)
    assert_is_right_end(rightmost(problem, y), every)


@pytest.mark.parametrize(("count", "aggression"), [(2, 35), (4, 35), (3, 1e4)])
def test_every_unstable_eigenvalue_of_the_uniform_state(count, aggression):
    problem, y = steady(
        on_interval(1, cells=200, count=count, spread=np.inf, aggression=aggression)
    )
    laplace = (200 * np.sin(np.arange(201) * np.pi / 400)) ** 2  # Of lumped P1 elements.
    growth = aggression * y[0, 1] - laplace
    expected = np.repeat(growth[growth > 0], count - 1)
    values = rightmost(problem, y, 1).values
    assert values == pytest.approx(expected, rel=1e-8)
    assert not values.imag.any()
    assert rightmost(problem, y, 1, most=2).values == pytest.approx(expected[:2], rel=1e-8)


@pytest.mark.parametrize(("cells", "degree"), [(2, 1), (20, 1), (100, 1), (50, 2)])
def test_modes_are_independent_eigenvectors(cells, degree):
    problem, y = steady(on_interval(2, cells=cells, degree=degree, count=3, spread=np.inf))
    spectrum, equations = rightmost(problem, y, 12), problem.equations
    modes = spectrum.modes.reshape(len(spectrum.values), -1).T
    pushed = dense(equations.jacobian(y)) @ modes
    assert pushed == pytest.approx(dense(equations.mass) @ modes * spectrum.values, abs=1e-7)
    assert np.abs(modes).max(axis=0) == pytest.approx(1)
    assert np.linalg.matrix_rank(modes, 1e-6) == len(spectrum.values)


@pytest.mark.parametrize(
    ("packs", "word"),
    [
        ({"count": 1, "prey": {"capacity": np.inf}}, "marginal"),  # Lotka and Volterra's centre.
        ({"aggression": 0}, "marginal"),  # Any shares of the two packs are steady.
        ({"count": 1, "handling_time": 0.2, "prey": {"capacity": 7.499}}, "stable"),
        ({"count": 1, "handling_time": 0.2, "prey": {"capacity": 7.5}}, "marginal"),
        ({"count": 1, "handling_time": 0.2, "prey": {"capacity": 7.501}}, "unstable"),
    ],
)
def test_verdicts(packs, word):
    assert verdict(rightmost(*steady(on_interval(3, cells=100, **packs)))) == word


def test_ctrl_c_within_slepc_is_still_ctrl_c(monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    problem, y = steady(on_interval(3, cells=100))
    monkeypatch.setattr(stability.Resolvent, "__call__", interrupt)
    with pytest.raises(KeyboardInterrupt):
        rightmost(problem, y)


def test_a_sign_below_the_accuracy_is_marginal():
    assert verdict(Spectrum(np.array([-1e-7 + 1j]), np.empty(0), 1e-6)) == "marginal"


@pytest.mark.parametrize("degree", [1, 2])
def test_invasion_of_uniform_states(degree):
    # One pack with crowding has f − l = a w, against which a newcomer meets β w.
    problem, y = steady(on_interval(2, cells=20, degree=degree, count=1, crowding=3, aggression=2))
    before = problem.equations.residual(2 * y)
    assert invasion_rate(problem, y) == pytest.approx((3 - 2) * y[0, 1])
    assert problem.equations.residual(2 * y) == pytest.approx(before)


def test_invasion_of_an_empty_region_with_a_lethal_edge():
    problem, y = steady(on_interval(0.5, prey={"capacity": 5}, count=1, edge=np.inf))
    assert invasion_rate(problem, y) == pytest.approx(5 - 1 - np.pi**2, abs=1e-4)


def test_the_invasion_rate_is_the_eigenvalue_of_an_absent_pack():
    rates = {"aggression": "3 + x / 3", "crowding": 0.5}
    two, y = steady(on_interval(3, cells=60, **rates, rivalry=[[0, 1.5], [1.4, 0]]))
    rivalry = [[0, 1.5, 1], [1.4, 0, 1], [1.5, 1.5, 0]]
    three = problem_of(on_interval(3, cells=60, count=3, **rates, rivalry=rivalry))
    jacobian = dense(three.equations.jacobian(np.pad(y, ((0, 0), (0, 1)))))[3::4, 3::4]
    expected = np.linalg.eigvals(jacobian / three.equations.volumes[:, None]).real.max()
    assert invasion_rate(two, y) == pytest.approx(expected, rel=1e-8)


def test_tiny_cells_and_rates_make_no_pivot_zero(monkeypatch):
    monkeypatch.setattr(stability, "_MOST_DENSE", 0)
    plain = on_interval(3, cells=100, count=1, prey={"capacity": 5})
    rates = dict.fromkeys(("prey.growth", "packs.mortality", "packs.predation"), 1e-9)
    spread = dict.fromkeys(("prey.diffusion", "packs.diffusion"), 1e-27)
    tiny = plain.replace({**rates, **spread, "domain.scale": 1e-9})
    expected = rightmost(*steady(plain)).values
    assert 1e9 * rightmost(*steady(tiny)).values == pytest.approx(expected, abs=1e-7)
