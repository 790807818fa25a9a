import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import calculate

from fem_territory.runtime.errors import InputError

POINT = np.array([[3.0, 4.0]])
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("1 + 2*x^2", 19),
        ("-x^2 + 2^3^2", 503),
        ("x² − 2×y", 1),
        ("  sqrt(x**2\n + y**2)", 5),
        ("np.exp(-x) * cos(pi)", -math.exp(-3)),
        ("atan2(y, x) + ln(e)", math.atan2(4, 3) + 1),
        ("min(y, 9, x) + max(x, y) + clip(x, 0, 1)", 8),
        ("(x < y) + (x < y) - (1 < y < x)", 2),
        ("((x < 4) & (y < 4)) + 2*(x < 4 or y < 4) + 4*(not x)", 2),
        ("where(x > y, sqrt(-1), 7) + (1 if x == 3 else 0)", 8),
        ("x % 2 + 7 // y + 1/2", 2.5),
        ("9**9**9**9", math.inf),
        ("1" + "0" * 400, math.inf),
        ("+".join(["x"] * 1500), 4500),
    ],
    ids=lambda value: str(value)[:20],
)
def test_values(formula, value):
    assert calculate(formula, POINT, "key") == pytest.approx([value], rel=1e-15)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("2x", "every product"),
        ("", "cannot be read"),
        ("1,5", "decimals with a point"),
        ("X + 1", "did you mean 'x'"),
        ("sqr(x)", "did you mean 'sqrt'"),
        ("min(x)", "two or more"),
        ("exp(x, y)", "give it 1"),
        ("x < 1 & y < 2", r"\(x < 1\) &"),
        ("x # east\n + y", "comment"),
        ("cover.tif", "raster ="),
        ("open('notes')", "unknown function"),
        ("x.real", "not plain arithmetic"),
        ("[x for x in y]", "not plain arithmetic"),
        ("1j", "not plain arithmetic"),
        ("-" * 9000 + "x", "too deeply"),
        ("(" * 4000 + "x" + ")" * 4000, "brackets"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals(formula, message):
    with pytest.raises(InputError, match=f"^key: .*{message}"):
        calculate(formula, POINT, "key")


def test_an_interval_has_no_y():
    with pytest.raises(InputError, match="unknown name 'y'"):
        calculate("x + y", POINT[:, :1], "key")


def test_every_block_of_points_is_calculated():
    points = np.random.default_rng(0).random((40_000, 2))
    np.testing.assert_array_equal(calculate("x - y", points, "key"), points[:, 0] - points[:, 1])


ATOMS = ["x", "y", "0", "1", "2.5", "9", "1e308", "pi", "inf", "True"]
JOINS = ["+", "-", "*", "/", "^", "%", "//", "<", "==", "&", " and ", " in ", "@"]
FORMS = ["({}{}{})", "-{}{}{}", "log({}{}{})", "min({0},{2})", "where({0},{2},x)", "(not {}{}{})"]
formulas = st.recursive(
    st.sampled_from(ATOMS),
    lambda parts: st.builds(
        str.format, st.sampled_from(FORMS), parts, st.sampled_from(JOINS), parts
    ),
    max_leaves=8,
)
scraps = st.lists(st.sampled_from([*ATOMS, *JOINS, *"(),.[]'\\\0\n:", "exp", " if "])).map("".join)


@seeded
@given(formulas | scraps | st.text(st.characters(), max_size=10))
def test_any_text_gives_a_rate_or_one_line(habitat, box, formula):
    try:
        growth = habitat(box(cuts=2), {"growth": formula}).rates.arrays["growth"]
    except InputError as error:
        assert str(error).startswith("prey.growth: ") and "\n" not in str(error)
    else:
        assert np.isfinite(growth).all() and growth.min() >= 0


POINTS = np.random.default_rng(0).uniform(-3, 3, (20, 2))
UNARY = {"-": np.negative, "abs": np.abs, "sqrt": np.sqrt, "exp": np.exp, "ln": np.log}
UNARY |= {"sin": np.sin, "np.tanh": np.tanh, "floor": np.floor}
BINARY = {
    **{"({} + {})": np.add, "({}-{})": np.subtract, "({}*{})": np.multiply, "({}/{})": np.divide},
    **{
        "(({})^{})": np.power,
        "({} % {})": np.mod,
        "({} < {})": np.less,
        "({} >= {})": np.greater_equal,
    },
    **{"min({}, {})": np.minimum, "atan2({}, {})": np.arctan2, "({} and {})": np.logical_and},
    "where(x > y, {}, {})": lambda a, b: np.where(POINTS[:, 0] > POINTS[:, 1], a, b),
}


def joined(form, function, *parts):
    texts, values = zip(*parts, strict=True)
    with np.errstate(all="ignore"):
        return form.format(*texts), np.asarray(function(*values), dtype=float)


worked = st.recursive(
    st.sampled_from([("x", POINTS[:, 0]), ("y", POINTS[:, 1]), ("pi", np.pi)])
    | (st.integers(0, 99) | st.floats(0, 1e6)).map(lambda value: (repr(value), float(value))),
    lambda parts: (
        st.builds(lambda f, a: joined(f + "({})", UNARY[f], a), st.sampled_from([*UNARY]), parts)
        | st.builds(
            lambda f, a, b: joined(f, BINARY[f], a, b), st.sampled_from([*BINARY]), parts, parts
        )
    ),
    max_leaves=10,
)


@seeded
@given(worked)
def test_a_valid_formula_has_the_value_that_numpy_gives(case):
    formula, expected = case
    np.testing.assert_allclose(calculate(formula, POINTS, "key"), expected, rtol=1e-12)
