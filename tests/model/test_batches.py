"""What is found for many packs in batches, against the closed forms of the paper's terms."""

import numpy as np
import pytest

from fem_territory.domain.mesh import Mesh, Nodes
from fem_territory.habitat.survey import Survey
from fem_territory.model import batches
from fem_territory.model.ceilings import best_growth, prey_ceiling, starving
from fem_territory.model.equations import PAPER
from fem_territory.model.scales import scales_of
from fem_territory.runtime.errors import InputError
from fem_territory.scenario import Scenario

LINE = Nodes(Mesh(np.linspace(0, 1, 41)[:, None], np.arange(40)[:, None] + np.arange(2)))
EFFICIENCY = np.random.default_rng(0).permutation(np.linspace(0.01, 1, 23).repeat(2))
MORTALITY = 1 + EFFICIENCY**2


@pytest.fixture(autouse=True)
def small_batches(monkeypatch):
    monkeypatch.setattr(batches, "_AT_ONCE", 1)


def rates_of(model=None, **packs):
    packs = {"efficiency": EFFICIENCY, "mortality": MORTALITY, "predation": "1 + x"} | packs
    prey = {"capacity": "9 - x"}
    scenario = Scenario(domain={"interval": [0, 1]}, prey=prey, packs=packs, model=model or {})
    return Survey(LINE).habitat(scenario).rates


@pytest.mark.parametrize("model", [{}, {"pack_growth": f"({PAPER['pack_growth']})"}])
def test_the_best_growth_of_each_pack(model):
    rates = rates_of(model)
    wanted = EFFICIENCY * 2 * 9 - MORTALITY
    np.testing.assert_allclose(best_growth(rates, prey_ceiling(rates)).growth, wanted)
    assert (starving(rates) == (wanted <= 0)).all() and (wanted <= 0).any()
    assert "coefficients" not in vars(rates)


def test_scales_are_those_of_each_pack():
    aggression = np.where(np.arange(46) == 7, 90.0, 30.0)
    rates = rates_of(aggression=aggression, rivalry=0.5)
    scales = scales_of(rates)
    np.testing.assert_allclose(scales.paces, [1, *MORTALITY])
    np.testing.assert_allclose(scales.fastest, [1, *MORTALITY])
    harm = (0.5 * aggression / MORTALITY)[:, None] * (1 - np.eye(46))
    np.testing.assert_allclose(scales.telling[1:], 1 / (2 + harm.max(axis=0)), rtol=1e-5)
    assert "coefficients" not in vars(rates)


def test_a_fault_of_the_last_pack_is_found():
    crowding = np.linspace(2, 0.99, 46)
    with pytest.raises(InputError, match=r"model.pack_growth: is not finite at x = 1;"):
        rates_of({"pack_growth": "sqrt(1 + crowding - predation) * u - w"}, crowding=crowding)
    with pytest.raises(InputError, match=r"model.response: is not 0 at u = 0"):
        rates_of({"response": "u + max(0, predation - 1 - crowding)"}, crowding=crowding)


@pytest.mark.parametrize("bad", [-1.0, np.nan, 1e31, True, "1"])
def test_each_entry_of_a_rivalry_matrix_is_checked(bad):
    with pytest.raises(InputError, match=r"^packs.rivalry.1.1: "):
        Scenario(domain={"disk": 1}, packs={"rivalry": [[0, 1], [1.0, bad]]})
