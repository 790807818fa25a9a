import numpy as np
import pytest
from cases import honeycomb
from scipy.integrate import solve_ivp

from fem_territory import Domain, InputError, Packs, Prey, Scenario, SolverError, Time, evolve
from fem_territory.fem.problem import Problem
from fem_territory.runtime.parallel import SELF
from fem_territory.solvers.stepping import chebyshev, splitting
from fem_territory.solvers.stepping.rosenbrock import Rosenbrock
from fem_territory.solvers.stepping.stepper import Stepper

METHODS = ["explicit", "implicit"]
UNEQUAL = Scenario(
    domain=Domain(interval=(-3, 3), mesh_size=0.5),
    prey=Prey(capacity=10, diffusion=0.7),
    packs=Packs(
        centres=[[-1], [2]],
        spread=2,
        diffusion=[1, 0.4],
        handling_time=[0.2, 0.1],
        crowding=[0, 0.1],
        aggression=3,
        rivalry=[[0, 1], [0.5, 0]],
    ),
)


def line(method, end, *, mesh_size=0.1, prey=None, tolerance=1e-3, **packs):
    return Scenario(
        domain=Domain(interval=(-3, 3), mesh_size=mesh_size),
        prey=prey or Prey(),
        packs=Packs(**packs),
        time=Time(end=end, method=method, tolerance=tolerance),
    )


def by_scipy(problem, start, end, method="DOP853"):
    equations = problem.equations

    def rate(_, y):
        return (equations.residual(y.reshape(start.shape)) / equations.weights[:, None]).ravel()

    found = solve_ivp(rate, (0, end), start.ravel(), method, rtol=1e-11, atol=1e-13)
    assert found.success
    return found.y[:, -1].reshape(start.shape)


@pytest.mark.parametrize("stages", [2, 9, None], ids=["2 stages", "9 stages", "Rosenbrock"])
def test_order_in_time(stages, monkeypatch):
    monkeypatch.setattr(chebyshev, "stages_for", lambda _: stages)
    problem = Problem(UNEQUAL, SELF)
    start, ones = problem.start(), np.ones(3)
    exact, errors = by_scipy(problem, start, 1.0), []
    for steps in (100, 200):
        if stages:
            method = chebyshev.Chebyshev(problem.equations, start, 1e-3)
        else:
            method = Rosenbrock(problem.equations, start, 1e-3)
        for _ in range(steps):
            method.attempt(1 / steps, ones)
            method.accept(ones)
        errors.append(np.abs(method.densities - exact).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(2 if stages else 3, abs=0.1)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("tolerance", [1e-3, 1e-5])
@pytest.mark.parametrize("aggression", [35, 1e4, 1e6])
def test_totals_meet_the_tolerance(method, tolerance, aggression):
    scenario = line(
        method, 10, mesh_size=0.2, tolerance=tolerance, centres=[[-2], [1]], aggression=aggression
    )
    problem = Problem(scenario, SELF)
    exact = problem.totals(by_scipy(problem, problem.start(), 10, "LSODA"))
    state = evolve(scenario, quiet=True).state
    assert state.totals == pytest.approx(exact, rel=tolerance)
    assert state.densities.min() >= 0


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("size", [1e-20, 1e-150])
def test_a_rare_pack_grows_at_its_linear_rate(method, size):
    """The resident holds the prey at 1, so the newcomer grows at p u − l − β w."""
    scenario = line(
        method,
        10,
        prey=Prey(initial=1),
        initial=[0.999, f"{size} * (1 + cos(x))"],
        predation=[1, 2],
        aggression=0.5,
    )
    totals = evolve(scenario, quiet=True).totals
    assert np.log(totals[-1, 2] / totals[0, 2]) / 10 == pytest.approx(1 - 0.4995, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_an_unstable_steady_state_stays_fixed(method):
    density = 0.999 / (2 + 35 / 1000)
    prey = Prey(initial=1 + 35 * density)
    state = evolve(line(method, 0.5, prey=prey, initial=[density] * 2), quiet=True).state
    assert state.packs == pytest.approx(density, rel=1e-9)


@pytest.mark.parametrize("method", METHODS)
def test_it_stops_once_steady(method):
    scenario = line(method, 1e4, mesh_size=0.05, centres=[[-1], [2]])
    summary = evolve(scenario.replace({"time.until_steady": True}), quiet=True).summary
    assert summary["stopped_steady"]
    assert 50 < summary["time"] < 300
    assert [pack["total"] for pack in summary["packs"]] == pytest.approx([3.2737] * 2, rel=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_a_sharp_start_stays_non_negative_and_keeps_its_total(method):
    """With no births or deaths, mending negative densities must not change a total."""
    scenario = line(
        method, 1, initial=["max(0, 1 - 20*abs(x))"], mortality=0, predation=0, mesh_size=0.02
    )
    problem = Problem(scenario, SELF)
    stepper = Stepper(problem, problem.start(), method=method)
    first = stepper.totals[1]
    while stepper.clock.time < 1:
        stepper.advance(1)
        assert stepper.densities.min() >= 0
        assert problem.totals(stepper.densities)[1] == pytest.approx(first, rel=1e-11)


def test_both_paths_and_both_degrees_agree_in_2d():
    def totals(size, **changes):
        scenario = Scenario(
            domain=Domain(disk=3, mesh_size=size),
            packs=Packs(centres=[[-1, 0], [1.5, 1]], aggression=10),
            time=Time(end=2),
        )
        return evolve(scenario.replace(changes), quiet=True).state.totals

    explicit = totals(0.3, **{"time.method": "explicit"})
    assert totals(0.3, **{"time.method": "implicit"}) == pytest.approx(explicit, rel=1e-3)
    assert totals(0.5, **{"domain.degree": 2}) == pytest.approx(totals(0.05), rel=2e-3)


@pytest.mark.parametrize("method", METHODS)
def test_blow_up_is_reported_with_its_time(method):
    """2 exp(10 t) passes 1e80 at t = 18.4. The absent pack's growth rate must not stall the run."""
    scenario = line(method, 100, prey=Prey(capacity=np.inf, growth=10), initial=[0])
    with pytest.raises(SolverError, match=r"blow-up at t = 18\..*prey grew"):
        evolve(scenario.replace({"time.tolerance": 0.1}), quiet=True)


def test_the_explicit_path_refuses_p2():
    with pytest.raises(InputError, match=r"time\.method"):
        evolve(honeycomb(2, domain__degree=2, time__method="explicit"), quiet=True)


@pytest.mark.parametrize(("capacity", "handling_time"), [(1000, 0), (10, 0.2)])
def test_totals_meet_the_tolerance_through_undamped_cycles(capacity, handling_time):
    def rates(_, y):
        eaten = y[0] * y[1] / (1 + handling_time * y[0])
        return [y[0] * (1 - y[0] / capacity) - eaten, eaten - y[1]]

    prey = Prey(capacity=capacity)
    run = evolve(line("auto", 20, prey=prey, handling_time=handling_time), quiet=True)
    exact = solve_ivp(rates, (0, 20), [2, 1], "DOP853", run.times, rtol=1e-11, atol=1e-13)
    assert run.totals == pytest.approx(6 * exact.y.T, rel=1e-3)


def test_auto_turns_implicit_where_that_is_cheaper_and_says_so(capsys):
    fine = line("auto", 5, mesh_size=0.0005, centres=[[-2], [1]])
    found = evolve(fine)
    assert "implicit stepping, the cheaper above" in capsys.readouterr().err
    assert found.summary["implicit_steps"] > found.summary["steps"] / 2
    coarse = evolve(fine.replace({"domain.mesh_size": 0.02}), quiet=True)
    assert coarse.summary["implicit_steps"] == 0
    assert found.state.totals == pytest.approx(coarse.state.totals, rel=1e-3)


@pytest.mark.parametrize("iterations", [60, 1], ids=["split", "falling back on LU"])
def test_implicit_steps_solved_field_by_field(iterations, monkeypatch):
    monkeypatch.setattr(splitting, "_MOST_ITERATIONS", iterations)
    explicit, implicit = (
        evolve(honeycomb(0.5, time__end=1, time__method=method), quiet=True).state.totals
        for method in METHODS
    )
    assert implicit == pytest.approx(explicit, rel=1e-3)


@pytest.mark.slow
def test_a_run_that_cannot_get_on_is_given_up():
    scenario = line("explicit", 1, prey=Prey(growth="1e25 * (x + 3)"))
    with pytest.raises(SolverError, match=r"time step collapsed.*implicit"):
        evolve(scenario, quiet=True)


def test_a_slowly_dying_pack_does_not_keep_a_run_going():
    scenario = line(
        "auto", 5000, prey=Prey(capacity=4), centres=[-1, 1], mortality=[1, 1.1], aggression=0.1
    )
    run = evolve(scenario.replace({"time.until_steady": True}), quiet=True)
    assert run.times[-1] < 300
    assert run.totals[-1] == pytest.approx([6, 4.5, 0], abs=1e-5)


def test_a_state_at_rest_is_carried_to_any_end_in_few_steps():
    found = evolve(line("auto", 1e9, mesh_size=0.05, centres=[-1, 2]), quiet=True).summary
    assert found["steps"] < 5000
    assert [pack["total"] for pack in found["packs"]] == pytest.approx([3.2737] * 2, rel=1e-3)
