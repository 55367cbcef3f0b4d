"""Each kind of physics against values worked out by hand."""

import numpy as np
import pytest

from femsets.physics import KINDS, Entries, evaluate, symbol


def given(**table):
    return Entries("table", table, {"x": symbol("x")}, np.array([[0.5, 0.5]]))


def test_poisson():
    physics = KINDS["poisson"](2)
    (equation,), _ = physics.material(given(diffusion="1 + x", reaction=3, source=10))
    state = {"x": 1.0, "u": 2.0, "u_x": 5.0, "u_y": 7.0}
    assert evaluate([*equation.flux, equation.source], state) == [10, 14, 4]
    assert physics.condition(given(flux=2)) == ({}, {"u": 2})
    assert physics.condition(given(value=2)) == ({"u": 2}, {})


def test_heat_flows_down_the_gradient():
    table = given(conductivity="2 * temperature", source="-temperature", density=3, specific_heat=4)
    (equation,), fields = KINDS["heat"](2).material(table)
    state = {"x": 0.0, "temperature": 5.0, "temperature_x": 1.0, "temperature_y": -2.0}
    assert evaluate([*equation.flux, equation.source, equation.rate], state) == [10, -20, -5, 12]
    assert evaluate([fields["heat_flux_x"], fields["heat_flux_y"]], state) == [-10, 20]


def test_heat_sums_what_enters_a_boundary():
    table = given(
        heat_flux=100, convection={"coefficient": 10, "ambient": 300}, radiation={"emissivity": 0.5, "ambient": 300}
    )
    _, fluxes = KINDS["heat"](2).condition(table)
    (inflow,) = evaluate([fluxes["temperature"]], {"x": 0.0, "temperature": 400.0})
    assert inflow == pytest.approx(100 - 1000 - 496.15776)
