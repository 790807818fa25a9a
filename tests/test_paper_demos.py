"""The demos that redraw, or go beyond, the figures of the papers."""

import csv
import re

import pytest
from support import ROOT, python

from fem_territory import limit_system


def demo(name, out, *words, **options):
    """The numbers that a demo prints with a decimal point, line by line."""
    done = python(ROOT / "demos" / f"{name}.py", "--out", out, *words, **options)
    assert (out / f"{name}.png").stat().st_size > 10_000
    lines = done.stdout.splitlines()
    return [[float(word) for word in re.findall(r"\d+\.\d+(?:e-\d+)?", line)] for line in lines]


def swept(out):
    with (out / "sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    return {tuple(round(float(v), 3) for v in list(row.values())[:2]): row for row in rows}


@pytest.mark.slow
def test_buffer_zones(tmp_path):
    peaks = demo("buffer_zones", tmp_path)
    assert peaks[0] == pytest.approx([1.5975, 1.0716], rel=1e-3)
    assert peaks[-1] == pytest.approx([2.3746, 1.2946], rel=1e-3)
    assert peaks == sorted(peaks)


def test_best_territory(tmp_path):
    for ratio, (gain, length) in zip(
        (3, 10, 35), demo("best_territory", tmp_path, "--quick"), strict=True
    ):
        near = [limit_system(ratio * x**2, x**2).gain for x in (0.9 * length, length, 1.1 * length)]
        assert near[0] < near[1] > near[2]
        assert gain == pytest.approx(near[1], abs=1e-4)


@pytest.mark.slow
def test_gain_map(tmp_path):
    demo("gain_map", tmp_path, "--quick")
    rows = swept(tmp_path)
    assert all(row["living_packs"] == "2" for row in rows.values())
    # The limit system at one corner, and the uniform state 2/(2 + β/K) at the other.
    assert float(rows[1e5, 1e5]["gain"]) == pytest.approx(1.08954, rel=5e-3)
    assert float(rows[50, 10]["gain"]) == pytest.approx(2 / 2.2, rel=1e-8)


@pytest.mark.slow
def test_damped_cycles(tmp_path):
    (alone,), (small,), (large,) = demo("damped_cycles", tmp_path)
    assert small < 1e-3 < 0.5 < large < alone


@pytest.mark.slow
def test_honeycomb_stability(tmp_path):
    demo("honeycomb_stability", tmp_path, "--quick", ranks=2)
    rows = swept(tmp_path)
    assert rows[1, 35]["stability"] == "stable"
    assert float(rows[1, 35]["growth_rate"]) == pytest.approx(-0.04234, rel=0.05)
    assert (rows[0.667, 10]["living_packs"], rows[0.667, 10]["stability"]) == ("9", "unstable")


@pytest.mark.slow
def test_home_ranges(tmp_path):
    (homing, *_), (avoidance, *_) = rows = demo("home_ranges", tmp_path, ranks=2)
    assert (homing, avoidance) == (0.6, 100)
    assert all(low <= truth <= high < 3 * truth for truth, _, low, high in rows)
