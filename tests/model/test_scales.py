"""The scales of several models, against values by hand."""

import numpy as np
import pytest

from fem_territory.model.equations import PAPER
from fem_territory.model.rates import Rates
from fem_territory.model.scales import scales_of
from fem_territory.model.terms import terms_of

RATES = {"growth": 2.0, "capacity": 10.0, "mortality": 0.5, "predation": 4.0, "crowding": 0.25}
RATES |= {"handling_time": 0.1, "aggression": 30.0, "efficiency": 1.0}


def rates_of(model=None, **changes):
    arrays = {name: np.atleast_2d(value) for name, value in (RATES | changes).items()}
    arrays |= {name: arrays[name] * np.ones(2) for name in list(RATES)[2:]}
    rates = Rates(arrays, rivalry=1.0, terms=terms_of(PAPER | (model or {})))
    return Rates(arrays, rivalry=1.0, terms=rates.terms, floored=rates.needs_floor)


def test_the_papers_scales():
    scales = scales_of(rates_of(mortality=[0.5, 0.8]))
    assert scales.paces.tolist() == [2.0, 0.5, 0.8]
    assert scales.ceiling == pytest.approx(10, rel=1e-4)
    effects = [1 / 10 + 4 / 0.5, 4 / 2 + 0.25 / 0.5 + 30 / 0.8, 4 / 2 + 0.25 / 0.8 + 30 / 0.5]
    assert 1 / scales.telling == pytest.approx(effects, rel=1e-6)
    assert 1 / scales.alone == pytest.approx([4 / 2 + 0.25 / 0.5, 4 / 2 + 0.25 / 0.8], rel=1e-6)


ALLEE = {"prey_growth": "growth * (4 * u / capacity - 0.04) * (1 - u / capacity)"}
GOMPERTZ = {"prey_growth": "growth * log(capacity / u)"}
RATIO = {"response": "predation * capacity * u / (u + w)"}
LESLIE = {"pack_growth": "mortality * (1 - w / u)"}
MODELS = [
    (ALLEE, [2 * 0.99**2, 0.5]),
    (GOMPERTZ, [2, 0.5]),
    (RATIO, [2, 0.5]),
    (GOMPERTZ | RATIO | LESLIE, [2, 0.5]),
    ({"response": "predation * u^2 / capacity"}, [2, 0.5]),
    ({"response": "predation * sqrt(capacity * u)"}, [2, 0.5]),
    ({"pack_growth": "response + mortality - crowding * w"}, [2, 0.5]),
    ({"pack_growth": "response - aggression * w * rivals / capacity"}, [2, 0]),
    ({"prey_growth": "-growth"}, [2, 0.5]),
    ({"prey_growth": "0"}, [0, 0.5]),
]


@pytest.mark.parametrize(("model", "paces"), MODELS)
def test_scales_of_other_terms_are_finite_and_free_of_units(model, paces):
    scales = scales_of(rates_of(model))
    assert scales.paces[:2] == pytest.approx(paces)
    assert ((scales.telling > 1e-3) & (scales.telling < 1e2)).all()
    time, density = 3e-5, 7e8
    units = dict.fromkeys(["predation", "crowding", "aggression"], 1 / time / density)
    units |= {"growth": 1 / time, "mortality": 1 / time, "capacity": density, "handling_time": time}
    other = scales_of(rates_of(model, **{key: RATES[key] * unit for key, unit in units.items()}))
    assert other.paces * time == pytest.approx(scales.paces)
    assert other.telling / density == pytest.approx(scales.telling, rel=1e-3)


def test_a_few_places_stand_for_all_however_they_are_shared_out():
    random = np.random.default_rng(0)
    growth, mortality = random.integers(1, 4, (2, 999, 1)).astype(float)
    whole = rates_of(growth=growth, mortality=mortality, capacity=random.integers(0, 3, (999, 1)))
    scales, parts = scales_of(whole), []
    assert (scales.paces.tolist(), scales.fastest.tolist()) == ([3, 1, 1], [3, 3, 3])
    assert scales.ceiling == pytest.approx(2, rel=1e-4)
    for rows in np.split(np.arange(999), [0, 1, 500]):
        shared = scales_of(whole.at_places(rows), lambda own: parts.append(own) or parts)
    assert len(shared.rates.arrays["growth"]) == len(scales.rates.arrays["growth"]) < 10
    assert shared.telling.tolist() == scales.telling.tolist()
