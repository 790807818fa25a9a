import numpy as np
import pytest
from steady_cases import on_interval, problem_of

from fem_territory.analysis import gain
from fem_territory.analysis.contenders import contenders


@pytest.mark.parametrize("rates", [1, 2, 3])
def test_the_best_is_among_the_few_that_are_tried(rates):
    for seed in range(5):
        random = np.random.default_rng(seed)
        traits, peak = random.random((120, rates)), random.uniform(-0.2, 1.2, rates)
        true = np.maximum(np.exp(-2 * ((traits - peak) ** 2).sum(axis=1)) - 0.2, 0)
        totals = np.full(len(true), np.nan)
        for row in contenders(traits, totals):
            totals[row] = true[row]
        assert np.nanmax(totals) == true.max() and np.isnan(totals).mean() > 0.7


def test_the_gain_skips_kinds_that_are_well_behind(monkeypatch):
    # A lone pack does best at a middling predation, with which it neither starves nor overhunts.
    predation = np.random.default_rng(0).permutation(np.geomspace(0.2, 3, 22)).tolist()
    prey = {"capacity": "5 + x"}
    problem = problem_of(on_interval(2, cells=16, prey=prey, count=22, predation=predation))
    every = gain.single_pack_total(problem)
    assert not any("solved for" in note for note in problem.notes)
    monkeypatch.setattr(gain, "_ALL_KINDS", 0)
    assert gain.single_pack_total(problem) == pytest.approx(every, rel=1e-8)
    assert "were not solved for" in problem.notes[-1]
