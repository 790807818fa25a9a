"""What must hold of ``steady``, ``sweep`` and the gain in any scenario."""

import copy
import itertools

import numpy as np
import pytest
from random_scenarios import between, draw, in_units, mirrored, reordered, units
from steady_cases import problem_of

from fem_territory import Scenario, steady_state, sweep
from fem_territory.analysis.gain import single_pack_total
from fem_territory.scenario.sections import PER_PACK
from fem_territory.solvers.stepping.stepper import Stepper


def steady(keys):
    return steady_state(Scenario(**keys), eigenvalues=2, quiet=True)


def evolution(problem, start, end, tolerance=1e-4):
    """The densities after each step, by default ten times more accurate than those of `steady`."""
    stepper = Stepper(problem, start, tolerance=tolerance, method="explicit")
    while stepper.clock.time < end:
        stepper.advance(end)
        yield stepper.densities


def end_state(problem, start):
    """Where the start has settled, with no rare pack on the rise; None if it has not."""
    for y in itertools.islice(evolution(problem, start, 2000), 50, 4000, 50):
        change = problem.equations.residual(y) / problem.equations.weights[:, None]
        rising = problem.totals(change) > 1e-6 * problem.totals(y)
        if np.abs(change).max() < 1e-6 * y.max() and not rising.any():
            return y
    return None


def assert_same(found, expected, *, time=1.0, mass=1.0, order=None):
    """``time`` and ``mass`` are the factors on times and on totals."""
    order = range(len(expected["packs"])) if order is None else order
    for key in ("stability", "living_packs"):
        assert found[key] == expected[key]
    fields = (
        [found["prey"], *found["packs"]],
        [expected["prey"], *(expected["packs"][k] for k in order)],
    )
    totals, wanted = (np.array([field["total"] for field in each]) for each in fields)
    assert totals / mass == pytest.approx(wanted, rel=1e-5, abs=0)
    assert (found["gain"] or 0) == pytest.approx(expected["gain"] or 0, rel=1e-5)
    values = time * np.array(found["eigenvalues"][0])
    assert values == pytest.approx(expected["eigenvalues"][0], rel=1e-4, abs=1e-6)
    assert len(found["notes"]) == len(expected["notes"])


@pytest.mark.seeds(5)
def test_other_units_give_the_same_state(seed):
    random = np.random.default_rng(seed)
    keys, (length, time, density) = draw(random), units(random)
    length = float(2.0 ** np.round(np.log2(length)))
    plain, scaled = steady(keys), steady(in_units(keys, length, time, density))
    if not np.allclose(*(s.state.points[-1] * k for s, k in ((plain, 1), (scaled, 1 / length)))):
        pytest.skip("Gmsh made another mesh")
    mass = density * length ** plain.state.points.shape[1]
    assert_same(scaled.summary, plain.summary, time=time, mass=mass)
    rate = time * scaled.summary["invasion_rate"]
    assert rate == pytest.approx(plain.summary["invasion_rate"], rel=1e-4, abs=1e-6)


@pytest.mark.seeds(4)
def test_the_order_of_packs_and_a_mirror_change_nothing(seed, monkeypatch):
    random = np.random.default_rng([seed, 1])
    keys = draw(random)
    order = random.permutation(len(keys["packs"]["centres"])).tolist()
    plain = steady(keys).summary
    assert_same(steady(mirrored(reordered(keys, order), monkeypatch)).summary, plain, order=order)


@pytest.mark.seeds(5)
def test_the_state_and_its_stability_are_those_of_the_evolution(seed):
    random = np.random.default_rng([seed, 2])
    keys = draw(random)
    found, problem = steady(keys), problem_of(Scenario(**keys))
    state, growth = problem.scatter(found.state.densities), found.summary["eigenvalues"][0][0]
    size = state.max() or 1.0

    if abs(growth) > 0.02:
        trace = 1e-5 * size * random.random(state.shape) * random.random(problem.fields)
        disturbed = problem.scatter(found.state.densities + trace)
        path = evolution(problem, disturbed, 14 / abs(growth), 1e-2)
        moved = (np.abs(y - state).max() / size for y in path)
        assert list(moved)[-1] < 2e-6 if growth < 0 else any(far > 1e-3 for far in moved)

    end = end_state(problem, start := problem.start())
    if end is not None and np.abs(end - state).max() > 0.01 * size:
        assert found.summary["stability"] == "unstable"
        # The packs have no symmetry, so the start must lie beside that state, or pass it.
        passes = (np.abs(y - state).max() < 0.02 * size for y in evolution(problem, start, 2000))
        assert np.abs(start - state).max() < 0.25 * size or any(passes)


@pytest.mark.seeds(1)
def test_a_point_of_a_sweep_is_that_of_steady(seed):
    random = np.random.default_rng([seed, 3])
    keys = draw(random)
    key, low, high = [
        ("prey.capacity", 0.7, 60),
        ("packs.aggression", 0.1, 40),
        ("packs.mortality", 0.3, 3),
        ("domain.scale", 0.4, 2),
    ][random.integers(4)]
    values = np.sort([between(random, low, high) for _ in range(3)])[:: random.choice([1, -1])]
    scenario = Scenario(**keys)
    swept = sweep(scenario, {key: values}, quiet=True)
    for index, value in enumerate(values.tolist()):
        row = {name: column[index] for name, column in swept.table.items()}
        if row["branch"] == "other":
            assert "branch" in row["message"] and "branch" in " ".join(swept.summary["notes"])
            continue
        alone = steady_state(scenario.replace({key: value}), eigenvalues=1, quiet=True).summary
        assert (row["stability"], row["living_packs"]) == (
            alone["stability"],
            alone["living_packs"],
        )
        measures = [row["prey_total"], np.nan_to_num(row["gain"]), row["growth_rate"]]
        expected = [alone["prey"]["total"], alone["gain"] or 0, alone["eigenvalues"][0][0]]
        assert measures == pytest.approx(expected, rel=1e-5, abs=1e-7)
        told = " ".join([row["message"], *swept.summary["notes"]])
        # A sweep gives no bounds on packs, and so need not qualify them.
        assert [note for note in alone["notes"] if note not in told and "bound" not in note] == []


@pytest.mark.seeds(4)
def test_the_reference_of_the_gain_is_the_best_pack_alone(seed):
    random = np.random.default_rng([seed, 4])
    keys = draw(random)
    packs, count = keys["packs"], len(keys["packs"]["centres"])
    # Each pack has a part of the region that is hard on it, or in which it cannot hunt.
    harsh = [
        f"sin({between(random, 0.3, 1.5)} * x + {random.uniform(0, 6)}) > {random.uniform(-0.9, 1)}"
        for _ in range(count)
    ]
    if random.random() < 0.5:
        packs["mortality"] = [f"where({place}, {between(random, 1, 30)}, 1)" for place in harsh]
    else:
        packs["predation"] = [f"where({place}, 0, {between(random, 0.5, 2)})" for place in harsh]
    problem = problem_of(Scenario(**keys))
    reference, totals = single_pack_total(problem) or 0.0, []
    assert not any("alone" in note for note in problem.notes)
    for pack in range(count):
        alone = copy.deepcopy(keys)
        own = {
            key: packs[key] for key in ("centres", *PER_PACK) if isinstance(packs.get(key), list)
        }
        alone["packs"] |= {key: [values[pack]] for key, values in own.items()} | {"rivalry": 1}
        lone = problem_of(Scenario(**alone))
        end = end_state(lone, lone.start())
        totals.append(np.nan if end is None else lone.totals(end)[1])
    assert reference >= np.nanmax([0, *totals]) * (1 - 1e-3) - 1e-3
    # A pack that cycles has an unstable state, and one with a handling time may have several.
    if not np.isnan(totals).any() and not np.any(
        problem.equations.coefficients.rates.arrays["handling_time"]
    ):
        assert reference == pytest.approx(max(totals), rel=1e-3, abs=1e-3)
