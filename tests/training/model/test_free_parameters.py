"""Guesses and ranges in a limit of an integral, a term of a coefficient, and a load that can vanish."""

import numpy as np
import pytest
import torch

from femsets.errors import FemsetsWarning
from femsets.training import train
from femsets.training.model.inferred import InferredParameters
from femsets.training.optimisers.ropinn import PointJitter
from femsets.training.runtime.session import CPU

LINE = """
mesh = { box = [[0], [1]], cells = [8] }
network.width = 5
training = { steps = 12, points = 60 }
"""
DATA = 'data.sensors = { file = "sensors.csv", noise = 0.001 }\n'
X = np.linspace(0.05, 0.95, 10)


@pytest.fixture
def measured(case_from, tmp_path):
    def load(text, values, overrides=(), field="u"):
        rows = np.column_stack([X, values])
        np.savetxt(tmp_path / "sensors.csv", rows, delimiter=",", header=f"x,{field}", comments="")
        return case_from(LINE + DATA + text, overrides)

    return load


def inferred(case):
    return train(case.problem, case.network, case.training, progress=False).inferred


@pytest.mark.parametrize(("limits", "truth"), [('from = 0, to = "b"', 0.8), ('from = "b", to = 1', 0.6)])
def test_a_limit_of_an_integral_is_inferred(measured, limits, truth):
    # u = x + ∫ u ds is x + c, with c = ∫ s ds / (1 − ∫ ds): 1.6 up to 0.8, and 8/15 from 0.6.
    text = f"""
    parameters.b.guess = 0.7
    physics.kind = "custom"
    equation.u = {{ source = "x - u", integral = {{ kernel = 1, {limits} }} }}
    """
    found = inferred(measured(text, X + {0.8: 1.6, 0.6: 8 / 15}[truth]))["b"]
    assert found["value"] == pytest.approx(truth, abs=2e-3)
    assert 1e-6 < found["standard_error"] < 2e-3


ROD = 'physics.kind = "poisson"\nboundary.xmin.value = 0\nboundary.xmax.value = 1\n'


def test_a_term_of_a_coefficient_may_change_its_sign(measured):
    case = measured(ROD + 'physics.diffusion = "1 + b*x"\nparameters.b.guess = 0.3', np.log(1 - X / 2) / np.log(0.5))
    assert inferred(case)["b"]["value"] == pytest.approx(-0.5, abs=0.01)


@pytest.mark.parametrize(
    ("conductivity", "signed"),
    [
        ("a * (1 + b*temperature)", (True, False)),
        ("a * exp(b*x)", (True, False)),
        ("where(x < 0.5, a, 1/b)", (True, True)),
        ("a * (x < 0.5) + b * (x >= 0.5)", (True, True)),
    ],
)
def test_only_a_factor_of_a_stiffness_keeps_its_sign(measured, conductivity, signed):
    text = f"""
    parameters = {{ a.guess = 1, b.guess = 0.1, h.guess = 1, air.guess = 1 }}
    physics = {{ kind = "heat", conductivity = "{conductivity}" }}
    boundary.xmin.convection = {{ coefficient = "h", ambient = "air" }}
    boundary.xmin.radiation = {{ emissivity = 0.5, ambient = 1 }}
    """
    assert InferredParameters.of(measured(text, X, field="temperature").problem, CPU).keeps_sign == (
        *signed,
        True,
        False,
    )


def test_a_parameter_without_a_slope_has_no_standard_error(measured):
    case = measured(ROD + 'physics.source = "x < b"\nparameters.b.guess = 0.5', X, {"training.steps": 1})
    with pytest.warns(FemsetsWarning, match="cannot determine 'b'"):
        assert inferred(case)["b"]["standard_error"] is None


def test_a_large_network_forms_no_jacobian(measured):
    text = ROD + 'physics.source = "q"\nparameters.q.guess = 1'
    case = measured(text, X, {"network.preset": "paper", "training.steps": 1, "training.points": 8})
    with pytest.warns(FemsetsWarning, match="no standard errors"):
        assert inferred(case)["q"]["standard_error"] is None


@pytest.mark.parametrize("place", ["physics.source", "boundary.xmax.flux", "boundary.xmax.value"])
def test_a_range_around_zero_is_scaled_alike_in_any_units(case_from, loss_of, place):
    text = LINE + f'physics.kind = "poisson"\n{place} = "q"\nboundary.xmin.value = 0\n'
    small, large = (loss_of(case_from(text + f"parameters.q.range = [-{q}, {q}]")) for q in (1e-6, 1e3))
    assert 1e-8 < small.field.units.spread[0] < 1e-6
    assert large.field.units.spread[0] == pytest.approx(1e9 * small.field.units.spread[0])


def test_the_features_see_what_vanishes_at_the_middle_of_a_range(case_from, loss_of):
    text = """
    parameters.q.range = [-1, 1]
    physics = { kind = "poisson", source = "q * sin(20*x)" }
    boundary.xmin.value = "q"
    time.end = 1
    initial.u = 0
    """
    shape = loss_of(case_from(LINE + text)).field.shape
    assert (shape.fronts, shape.waves) == (1, 20)


def test_ropinn_leaves_the_ranged_parameters_where_they_are(case_from, loss_of):
    loss = loss_of(case_from(LINE + ROD + 'physics.source = "q"\nparameters.q.range = [1, 2]'))
    rng = np.random.default_rng(0)
    rows = loss.collocation.draw(rng)[:1]
    before, after = (block.sides[0].sets.inputs for block in (*rows, *PointJitter(rng).perturb(rows)))
    assert (after[0] > before[0]).all()
    assert torch.equal(after[1], before[1])
