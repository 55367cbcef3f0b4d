import operator
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from femsets.errors import InputError
from femsets.physics import RESERVED, parse, symbol, values_at

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=150)
NAMES, X = {"x": symbol("x")}, np.array([-1.5, 0.25, 2.0])
OPERATORS = {"+": (operator.add, 0), "-": (operator.sub, 0), "*": (operator.mul, 1)}
FUNCTIONS = {"sin": np.sin, "tanh": np.tanh, "abs": np.abs, "atan": np.arctan, "-": np.negative}


def combined(sign, left, right):
    """Text with only the brackets that precedence needs, its values, and how tightly it binds."""
    function, level = OPERATORS[sign]
    first, second = left[0] if left[2] >= level else f"({left[0]})", right[0] if right[2] > level else f"({right[0]})"
    return f"{first} {sign} {second}", function(left[1], right[1]), level


TREES = st.recursive(
    st.just(("x", X, 2)) | st.just(("x^2", X**2, 2)) | st.floats(0, 3).map(lambda value: (repr(value), value, 2)),
    lambda trees: (
        st.builds(combined, st.sampled_from(list(OPERATORS)), trees, trees)
        | st.builds(lambda f, a: (f"{f}({a[0]})", FUNCTIONS[f](a[1]), 2), st.sampled_from(list(FUNCTIONS)), trees)
    ),
    max_leaves=8,
)


@SEEDED
@given(TREES)
def test_an_expression_means_what_numpy_computes(tree):
    text, expected, _ = tree
    assert values_at(parse(text, NAMES), X[:, None]) == pytest.approx(expected + 0 * X, abs=1e-9)


@SEEDED
@given(st.lists(st.sampled_from([*sorted(RESERVED), *"xxx(()),+-*/^<09. ", "**", "1e308"]) | st.text(max_size=2)))
def test_any_text_is_evaluated_or_refused_with_our_own_error(pieces):
    with suppress(InputError):
        assert values_at(parse("".join(pieces), NAMES), X[:, None]).shape == X.shape
