import numpy as np
import pytest
import sympy
import torch

from femsets.physics import evaluate, parse, symbol

x = symbol("x")
POINTS = [-0.8, -0.3, 0.2, 0.7]
TEXTS = [
    "sin(x) * cos(2*x) + tan(x) + asin(x) * acos(x) + atan(x) + atan2(x, x - 2)",
    "sinh(x) * cosh(x) + tanh(x) + asinh(x) + acosh(x + 2) + atanh(x)",
    "2^x + (x + 1)^x + log(x + 1) / sqrt(x + 1) + exp(-x^2)",
    "abs(log(x + 1))^3 + sign(x) * x^2 + min(x, x^2, 0.3) * max(x^3, 0)",
    "sqrt((x + 0.5)^2) * log(1 / (x + 2)) + (exp(x) / (x + 2))^1.5",
    "where(x > 0, x^2.5, x^3)",
]


@pytest.mark.parametrize("text", TEXTS)
def test_symbolic_derivatives_equal_autograd(text):
    expression = parse(text, {"x": x})
    points = torch.tensor(POINTS, dtype=torch.float64, requires_grad=True)
    (value,) = evaluate([expression], {"x": points}, torch)
    (first,) = torch.autograd.grad(value.sum(), points, create_graph=True)
    (second,) = torch.autograd.grad(first.sum(), points)
    symbolic = evaluate([expression, expression.diff(x), expression.diff(x, 2)], {"x": np.array(POINTS)})
    np.testing.assert_allclose(torch.stack([value, first, second]).detach(), symbolic, rtol=1e-11, equal_nan=False)


@pytest.mark.parametrize("xp", [np, torch])
def test_constants_are_broadcast_in_double_precision(xp):
    (result,) = evaluate([sympy.sin(symbol("t"))], {"x": xp.zeros((2, 3)), "t": 0.1}, xp)
    assert result.shape == (2, 3)
    assert float(result[1, 2]) == pytest.approx(np.sin(0.1), rel=1e-15)
