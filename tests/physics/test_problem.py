import numpy as np
import pytest

from femsets.mesh import box
from femsets.physics import Equation, Material, Problem, parse, symbol

NAMES = {name: symbol(name) for name in ("x", "u", "u_x", "p")}


def problem_of(**equations):
    mesh = box([[0], [1]], [2])
    stated = tuple(Equation((parse(flux, NAMES),), parse(source, NAMES)) for flux, source in equations.values())
    material = Material("all", np.arange(2), stated, {name: NAMES[name] for name in equations})
    return Problem(mesh, tuple(equations), (material,), (), {n: (n,) for n in equations}, (0.0,) * len(equations))


@pytest.mark.parametrize(
    ("flux", "source", "linear"),
    [
        ("exp(x) * u_x", "sin(x) - u", True),
        ("where(x > 0.5, u_x, 2 * u_x)", "0", True),
        ("u * u_x", "0", False),
        ("u_x", "u^2", False),
        ("u_x", "where(u > 0, 1, 0)", False),
    ],
)
def test_linear(flux, source, linear):
    assert problem_of(u=(flux, source)).linear is linear


def test_a_pressure_is_a_multiplier():
    assert problem_of(u=("u_x - p", "1"), p=("0", "u_x")).multipliers == ("p",)
    assert problem_of(u=("u_x - p", "1"), p=("0", "u_x - p")).multipliers == ()
