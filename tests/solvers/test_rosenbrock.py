"""The order conditions of W-methods: Hairer and Wanner, Solving ODEs II, section IV.7."""

import numpy as np
import pytest

from fem_territory.solvers.stepping.rosenbrock import _ALPHAS, _EMBEDDED, _GAMMAS, _WEIGHTS

A, G, ONE = _ALPHAS, _GAMMAS, np.ones(4)
CONDITIONS = {
    1: [(ONE, 1)],
    2: [(A @ ONE, 1 / 2), (G @ ONE, 0)],
    3: [
        ((A @ ONE) ** 2, 1 / 3),
        (A @ A @ ONE, 1 / 6),
        *((left @ right @ ONE, 0) for left, right in [(A, G), (G, A), (G, G)]),
    ],
}


def defect(weights, order):
    return max(abs(weights @ terms - value) for terms, value in CONDITIONS[order])


@pytest.mark.parametrize(("weights", "order"), [(_WEIGHTS, 3), (_EMBEDDED, 2)])
def test_the_order_holds_to_round_off_with_any_jacobian(weights, order):
    assert max(defect(weights, k) for k in range(1, order + 1)) < 2e-15


def test_the_embedded_method_differs_at_third_order():
    assert defect(_EMBEDDED, 3) > 0.01


def test_the_method_damps_the_stiffest_modes_wholly():
    assert _WEIGHTS @ np.linalg.solve(A + G, ONE) == pytest.approx(1, abs=1e-14)
