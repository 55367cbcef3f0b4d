import math
from contextlib import suppress

import numpy as np
import pytest

from femsets.errors import InputError
from femsets.physics import evaluate, parse, parse_condition, symbol
from femsets.physics.operations import FUNCTIONS

NAMES = {"x": symbol("x"), "y": symbol("y"), "lambda": parse(3, {})}
X, Y = np.array([-0.7, 0.0, 0.25, 2.0]), np.array([0.5, -1.0, 0.25, 0.1])


def values(expression):
    return evaluate([expression], {"x": X, "y": Y})[0]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 * x^2 + 1", 2 * X**2 + 1),
        ("-x^2", -(X**2)),
        ("-2**2", -4),
        ("(-2)^3", -8),
        ("2^3^2", 512),
        ("2^-x * 3", 3 * 2**-X),
        ("1 - x - y", 1 - X - Y),
        ("1/2/y", 0.5 / Y),
        ("1.5e-3 + .5 + 2. + 010", 12.5015),
        ("lambda *\n pi", 3 * math.pi),
        ("1.0001^5000", 1.0001**5000),
        ("atan2(y, x) + hypot(x, y)", np.arctan2(Y, X) + np.hypot(X, Y)),
        ("atan2(0, x - 1) + atan2(0, -1)", np.arctan2(0, X - 1) + math.pi),
        ("min(x, y, 0.2) + 10 * max(x, y)", np.minimum(np.minimum(X, Y), 0.2) + 10 * np.maximum(X, Y)),
        ("abs(x) + 10 * sign(x) + sqrt(y^2)", abs(X) + 10 * np.sign(X) + abs(Y)),
        ("cosh(0) + tanh(1) + sinh(-2)", 1 + math.tanh(1) - math.sinh(2)),
        ("log10(100) + log(exp(2)) + 8^(1/3)", 6),
        ("where(x > 0, sqrt(x), -1)", [-1, -1, 0.5, math.sqrt(2)]),
        ("10 * (x >= 0.25)", [0, 0, 10, 10]),
        ("0 <= x < 2", [0, 1, 1, 0]),
        ("x == y", [0, 0, 1, 0]),
        ("x != y", [1, 1, 0, 1]),
        ("x < 0 or x > 0 and y < 0.2", [1, 0, 0, 1]),
        ("not x > 0 and y > 0", [1, 0, 0, 0]),
        ("x > 0 and log(x) > 0", [0, 0, 0, 1]),
        ("max(sqrt(y), 0)", [0.5**0.5, np.nan, 0.5, 0.1**0.5]),
        ("1 < 2 and 0.5 == 1/2", 1),
        (7.5, 7.5),
    ],
)
def test_values(text, expected):
    np.testing.assert_allclose(values(parse(text, NAMES)), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "at the end"),
        ("2 x", "'x' at character 3"),
        ("1,5", "',' at character 2"),
        ("(x + 1", r"expected '\)'"),
        ("x.real", "found '.'"),
        ("open('file')", "no function 'open'"),
        ("lamda", "Did you mean 'lambda'"),
        ("sin", "is a function"),
        ("x(1 - x)", "to multiply"),
        ("atan2(x)", "takes 2"),
        ("min(x)", "2 or more"),
        ("x and y", "condition is needed"),
        ("where(x, 1, 2)", "condition is needed"),
        *[(text, "finite real") for text in ("9**9**9", "1/0", "x/0", "0/0", "sqrt(-1)", "log(0)", "1e999")],
        *[(text, "finite real") for text in ("(-8)^(1/3)", "asin(2)", "sqrt(-x^2)", "1e200*x*1e200", "exp(1e300)")],
        ("(-2)^x", "positive base"),
        ("(2*x)^(9^9)", "exponent"),
        ("(x^100)^100", "exponent"),
        pytest.param("(" * 500 + "x" + ")" * 500, "nests", id="brackets"),
        pytest.param("-" * 500 + "x", "nests", id="signs"),
        pytest.param("x+" * 3000 + "x", "characters", id="length"),
        pytest.param("abs(1+" * 20 + "x" + ")" * 20, "expands", id="growth"),
        pytest.param(" or ".join(f"x > {k}" for k in range(200)), "expands", id="height"),
        (True, "expected a number"),
        ([1], "expected a number"),
        (math.inf, "finite"),
        pytest.param(10**400, "finite", id="integer"),
    ],
)
def test_refusals(text, message):
    with pytest.raises(InputError, match=message):
        parse(text, NAMES)


@pytest.mark.parametrize("opening", ["tanh(1+", "cosh(y*", "sqrt(1/(y+1/", "exp(y*"])
def test_deep_nests_do_not_make_sympy_search_the_complex_plane(opening):
    text = opening * 10 + "log(x)" + ")" * 10 * opening.count("(")
    assert parse(text, NAMES).free_symbols >= {symbol("x")}


def test_a_root_of_a_high_power_is_not_expanded():
    inner = ((1 / Y + X + Y**2) / 20) ** 90 - 1
    np.testing.assert_allclose(values(parse("sqrt((((1/y + x + y^2) / 20)^90 - 1)^2)", NAMES)), abs(inner))


def test_slack_absorbs_round_off():
    for sign, expected in {"==": 1, ">=": 1, "<=": 1, "<": 0, ">": 0, "!=": 0}.items():
        assert values(parse_condition(f"x {sign} 0.25 + 1e-15", NAMES, slack=1e-12))[2] == expected


def test_random_expressions_are_refused_or_can_be_differentiated_twice():
    rng = np.random.default_rng(0)

    def draw(depth):
        if depth == 0:
            return rng.choice(["x", "y", "x", "0", "1", "-2", "0.5", "1e300"])
        if rng.random() < 0.5:
            return f"({draw(depth - 1)} {rng.choice(['+', '-', '*', '/', '^', '<', '=='])} {draw(depth - 1)})"
        name = rng.choice(list(FUNCTIONS))
        return f"{name}({', '.join(draw(depth - 1) for _ in range(FUNCTIONS[name][1] or 2))})"

    accepted = []
    for _ in range(150):
        with suppress(InputError):
            accepted.append(parse(draw(rng.integers(1, 4)), NAMES))
    assert len(accepted) > 75
    for expression in accepted:
        assert values(expression).shape == values(expression.diff(symbol("x")).diff(symbol("y"))).shape == X.shape
