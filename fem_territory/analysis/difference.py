"""The difference between the means of two samples, with its interval."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import stdtrit

LEVEL = 0.95
_ROUND_OFF = 1e-9


def difference(before: Sequence[float], after: Sequence[float], *, paired: bool) -> dict[str, Any]:
    """The means, their spreads (standard deviations), and an interval at `LEVEL` for the change.

    It is Student's for paired values, and otherwise Welch's. ``low``, ``high`` and ``clear`` are
    None if a sample has one value, or if nothing varies, since then chance cannot be measured.
    """
    samples = [np.asarray(values, float) for values in (before, after)]
    a, b = (float(values.mean()) for values in samples)
    spreads = [float(values.std(ddof=1)) if len(values) > 1 else None for values in samples]
    found = {"before": a, "after": b, "change": b - a}
    found_too = {"spread_before": spreads[0], "spread_after": spreads[1]}
    interval: dict[str, Any] = dict.fromkeys(("low", "high", "clear"))
    if None not in spreads:
        parts = [samples[1] - samples[0]] if paired else samples
        variances = np.array([values.var(ddof=1) / len(values) for values in parts])
        if (error := np.sqrt(variances.sum())) > _ROUND_OFF * max(abs(a), abs(b)):
            shares = variances / variances.sum()
            freedom = 1 / sum(s**2 / (len(v) - 1) for s, v in zip(shares, parts, strict=True))
            half = float(stdtrit(freedom, (1 + LEVEL) / 2) * error)
            interval = {"low": b - a - half, "high": b - a + half, "clear": abs(b - a) > half}
    return found | found_too | interval
