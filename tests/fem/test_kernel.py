from pathlib import Path

import numpy as np
import pytest
from cases import HONEYCOMB
from support import python

from fem_territory import Domain, Packs, Scenario
from fem_territory.fem.problem import Problem
from fem_territory.runtime.parallel import SELF


@pytest.mark.parametrize("ranks", [1, 3])
def test_tuned_equations_equal_the_assembled_weak_form(ranks):
    script = Path(__file__).with_name("kernel_against_form.py")
    assert python(script, ranks=ranks).stdout == "4 agree\n"


@pytest.mark.parametrize("ranks", [1, 3])
def test_stages_done_together_equal_stages_done_in_turn(ranks):
    script = f"""
import numpy as np
from fem_territory import Scenario
from fem_territory.fem import wavefront
from fem_territory.fem.problem import Problem
from fem_territory.runtime.parallel import WORLD
from fem_territory.solvers.stepping.chebyshev import Chebyshev

scenario = Scenario.read("{HONEYCOMB}", {{"domain.mesh_size": 0.15}})
found = []
for wavefront._CACHE_BYTES in (0, 500_000):
    problem = Problem(scenario, WORLD)
    method, ones = Chebyshev(problem.equations, problem.start(), 1e-3), np.ones(10)
    trial = method.attempt(0.5, ones)
    method.accept(ones)
    found.append((problem.equations.wavefront._passes, method.densities, trial.error))
(one, in_turn, error), (several, together, same) = found
assert one == 1 and 2 < several < method.evaluations / 2
assert np.allclose(together, in_turn, rtol=0, atol=1e-11) and np.allclose(same, error, rtol=1e-9)
"""
    assert python("-c", script, ranks=ranks).stderr == ""


@pytest.mark.parametrize("matrix", [False, True])
def test_many_packs_react_as_the_model_says(matrix):
    """Beyond 15 packs the kernel works in several groups of vectors."""
    random, count = np.random.default_rng(0), 21
    keys = ["mortality", "predation", "crowding", "aggression", *["handling_time"] * matrix]
    rates = {key: random.uniform(0, 1, count) for key in keys}
    packs = Packs(**rates, rivalry=random.uniform(0, 1, (count, count)) if matrix else 0.7)
    problem = Problem(Scenario(domain=Domain(interval=(0, 1), mesh_size=0.1), packs=packs), SELF)
    equations, y = problem.equations, random.uniform(0, 1, (11, 1 + count))
    order = np.argsort(problem.space.numbers)
    mirrored = np.pad(y[order], ((1, 1), (0, 0)), mode="reflect")
    expected = equations.coefficients.rates.per_capita(y) * y
    expected[order] += np.diff(mirrored, 2, axis=0) / 0.01
    assert equations.residual(y) / equations.weights[:, None] == pytest.approx(expected, abs=1e-11)
