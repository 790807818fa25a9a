import numpy as np
import pytest

from fem_territory import Domain, InputError, Packs, Prey, Scenario, limit_system, steady_state

# r̄, l̄, and the totals of predators and prey over one pack's, from a separate collocation code.
TABLE = [
    (3.5, 0.1, 1.08954, 29.2829),
    (1, 1, 1.02348, 3.59013),
    (10, 0.1, 1.27141, 38.2898),
    (35, 0.1, 1.59285, 68.3283),
]


@pytest.mark.parametrize(("growth", "mortality", "gain", "prey_gain"), TABLE)
def test_the_reference_table(growth, mortality, gain, prey_gain):
    state = limit_system(growth, mortality)
    assert (state.gain, state.prey_gain) == pytest.approx((gain, prey_gain), rel=1e-5)


def test_it_is_the_full_system_with_infinite_capacity_and_a_lethal_border():
    scenario = Scenario(
        domain=Domain(interval=(0, 1), mesh_size=0.002),
        prey=Prey(diffusion=1 / 20, capacity=np.inf),
        packs=Packs(diffusion=1 / 2, edge={"left": "absorbing"}),
    )
    full, limit = steady_state(scenario, quiet=True).state, limit_system(20, 2)
    assert full.totals == pytest.approx([limit.prey_gain, limit.gain], rel=1e-4)
    assert np.interp(limit.x, full.points[:, 0], full.prey) == pytest.approx(limit.prey, rel=1e-3)


def test_a_small_territory_has_the_first_dirichlet_mode():
    state = limit_system(1e-4, 1e-4)
    assert state.pack == pytest.approx(np.pi / 2 * np.sin(np.pi / 2 * state.x), abs=1e-4)
    assert state.prey_gain == pytest.approx(1 + np.pi**2 / 4e-4, rel=1e-4)


@pytest.mark.parametrize("bad", [0, -1, np.nan, "one"])
def test_a_bad_rate_is_named(bad):
    with pytest.raises(InputError, match=r"^mortality: "):
        limit_system(1, bad)
