"""Each case here has a known solution, which must zero every row and nothing else may."""

from dataclasses import replace

import numpy as np
import pytest
import sympy
import torch

from femsets.physics import evaluate, symbol
from femsets.sampling import values_at
from femsets.training.residuals import blocks
from femsets.training.residuals.loss import Checker

CASES = {
    "reaction, value, flux and the default": """
        mesh = { box = [[0, 0], [2, 1]], cells = [4, 3] }
        physics = { kind = "poisson", diffusion = "1 + x", reaction = 2, source = "2*x^2 - 2 - 4*x" }
        boundary.xmin.value = 0
        boundary.xmax.flux = 12
        exact.u = "x^2"
        """,
    "convection and radiation in 3D": """
        mesh = { box = [[0, 0, 0], [1, 1, 1]], cells = [2, 2, 2] }
        physics = { kind = "heat", conductivity = "temperature / 100", source = -100 }
        boundary.xmin.temperature = 300
        exact.temperature = "300 + 100*x"
        [boundary.xmax]
        heat_flux = "400 + 5*(400 - 350) + 0.5*5.670374419e-8*(400^4 - 200^4)"
        convection = { coefficient = 5, ambient = 350 }
        radiation = { emissivity = 0.5, ambient = 200 }
        """,
    "an interface": """
        mesh = { box = [[0, 0], [2, 1]], cells = [4, 2] }
        physics = { kind = "poisson" }
        region.stiff = { where = "x > 1", diffusion = 1000 }
        boundary.xmin.value = 0
        boundary.xmax.flux = 1
        exact.u = "where(x < 1, x, 1 + (x - 1)/1000)"
        """,
    "elasticity under pressure": """
        mesh = { box = [[0, 0], [2, 1]], cells = [3, 2] }
        physics = { kind = "elasticity", plane = "stress", young = 1, poisson_ratio = 0, body_force = [0, 1] }
        boundary.ymin.displacement = [0, 0]
        boundary.ymax.pressure = 2
        exact = { displacement_x = 0, displacement_y = "-y - y^2/2" }
        """,
    "periodic flow": """
        mesh = { box = [[0, 0], [2, 1]], cells = [3, 3] }
        physics = { kind = "flow", viscosity = 0.5, body_force = [1, 3] }
        boundary.xmin.periodic = "xmax"
        boundary.ymin.velocity = [0, 0]
        boundary.ymax.velocity = [0, 0]
        exact = { velocity_x = "y*(1 - y)", velocity_y = 0, pressure = "3*y" }
        """,
    "a periodic wave": """
        mesh = { box = [[0], [1]], cells = [8] }
        physics.kind = "custom"
        equation.u = { acceleration = 1, flux = ["4*u_x"] }
        boundary.xmin.periodic = "xmax"
        time.end = 1
        initial = { u = "sin(2*pi*x)", u_t = "-4*pi*cos(2*pi*x)" }
        exact.u = "sin(2*pi*(x - 2*t))"
        """,
    "a slow transient, which has weak rows": """
        mesh = { box = [[0], [1]], cells = [8] }
        physics = { kind = "heat", conductivity = 1000, density = 1, specific_heat = 1, source = "x^2 - 2000*t" }
        boundary.xmax.heat_flux = "2000*t"
        time.end = 1
        initial.temperature = 0
        exact.temperature = "t*x^2"
        """,
    "two ranges": """
        mesh = { box = [[0, 0], [2, 1]], cells = [4, 3] }
        parameters = { k = { range = [1, 4] }, q = { range = [-1, 3] } }
        physics = { kind = "poisson", diffusion = "k", source = "-2*q" }
        boundary.xmin.value = "q"
        boundary.xmax.flux = "4*q"
        exact.u = "q + q*x^2/k"
        """,
    "an integral term with a kink": """
        mesh = { box = [[0], [1]], cells = [8] }
        physics.kind = "custom"
        equation.u = { source = "x - u - x^4/6 + x/3 - 1/4", integral = { kernel = "abs(x - s)", of = "u^2" } }
        exact.u = "x"
        """,
    "measurements and guesses": """
        mesh = { box = [[0, 0], [2, 1]], cells = [4, 3] }
        parameters = { k = { guess = 3 }, q = { guess = -6 } }
        physics = { kind = "heat", conductivity = "k", source = "q" }
        boundary.xmin.temperature = 0
        boundary.xmax.unknown = true
        data.sensors = { file = "sensors.csv", noise = 0.01 }
        exact.temperature = "x^2"
        """,
    "a mesh too fine for Gauss points and hats": """
        mesh = { box = [[0, 0, 0], [1, 1, 1]], cells = [21, 21, 21] }
        physics = { kind = "poisson", source = "-6*x" }
        boundary.xmin.value = 0
        boundary.xmax.flux = 3
        exact.u = "x^3"
        """,
}
WITHOUT_WEAK_ROWS = ("a periodic wave", "an integral term with a kink")


@pytest.fixture(autouse=True)
def sensors(tmp_path):
    (tmp_path / "sensors.csv").write_text("x,y,temperature,heat_flux_x\n0.5,0.2,0.25,\n1.5,0.7,2.25,-9\n1,0.5,,-6\n")


class Exact(torch.nn.Module):
    """Stands in for a network, and gives the jets of known expressions."""

    def __init__(self, field, expressions):
        super().__init__()
        self.unused = torch.nn.Parameter(torch.zeros(1, dtype=torch.float64))
        self.units, self.expressions = field.units, expressions
        self.ranges = field.problem.ranges
        self.names = [*"xyz"[: field.shape.dim], "t"][: field.shape.coordinates]

    def forward(self, sets, tape):
        units, orders = self.units, tape.orders
        # Pulled a hair toward its companions, a point on an interface is on its own side.
        inputs = sets.inputs[: len(self.names)] + 1e-13 * sets.offsets.mean(0)
        state = {name: inputs[k] * units.half[k] + units.centre[k] for k, name in enumerate(self.names)}
        fractions = (sets.inputs[len(self.names) :].T.numpy() + 1) / 2
        state |= dict(zip(self.ranges, torch.tensor(values_at(self.ranges, fractions).T), strict=True))

        def along(term, axis):
            return sympy.diff(term, symbol(self.names[axis])) * units.half[axis]

        jets = []
        for expression, level, spread in zip(self.expressions, units.level, units.spread, strict=True):
            value = (expression - level) / spread
            channels = [value, *(along(value, axis) for axis in range(orders.first))]
            channels += [sum(along(along(value, a), b) for a, b in pairs) for pairs in orders.second]
            jets.append(torch.stack(evaluate(channels, state, torch)))
        return torch.stack(jets)


def squares(loss, expressions):
    """The loss of each block of rows, and of a check, with the network replaced by the expressions."""
    field = replace(loss.field, network=Exact(loss.field, expressions))
    parts = {name: replace(part, field=field) for name, part in vars(loss).items() if hasattr(part, "field")}
    parts["collocation"] = replace(parts["collocation"], terms=[t for t in loss.collocation.terms if t.place != "seam"])
    loss, rng = replace(loss, **parts), np.random.default_rng(0)
    check = Checker(loss, rng)()
    drawn = [rows for rows in loss.draw(rng, check) if not isinstance(rows, blocks.PriorBlock)]
    return [float(blocks.residual_of([rows]).detach().square().sum()) for rows in drawn] + [check.loss]


@pytest.mark.parametrize("name", CASES)
def test_the_exact_solution_zeroes_every_kind_of_row(name, case_from, loss_of):
    case = case_from(CASES[name])
    loss, exact = loss_of(case), [case.exact[unknown] for unknown in case.problem.unknowns]
    assert bool(loss.weak) == (name not in WITHOUT_WEAK_ROWS)
    assert max(squares(loss, exact)) < 1e-16
    bump = sympy.exp(sum(k * symbol(axis) for k, axis in enumerate("xyz"[: case.mesh.dim], 1)) - 1)
    bump *= 1 + symbol("t") if case.problem.end else 1
    assert min(squares(loss, [term + bump * (k + 1) for k, term in enumerate(exact)])) > 1e-10


@pytest.mark.parametrize("name", [name for name in CASES if "too fine" not in name])
def test_the_jacobian_equals_autograds_and_finite_differences(name, case_from, loss_of):
    loss, rng = loss_of(case_from(CASES[name], {"network.width": 5})), np.random.default_rng(0)
    field = loss.field
    weights = field.weights() + field.tensor(rng.normal(size=len(field.weights()))) / 20
    field.assign(weights)
    rows = loss.draw(rng, Checker(loss, rng)())
    transposed = weights.new_empty(len(weights), sum(map(len, rows)))
    residual = blocks.linearize(rows, transposed)
    torch.testing.assert_close(residual, blocks.residual_of(rows).detach())

    direction = field.tensor(rng.normal(size=len(residual)))
    gradients = torch.autograd.grad(blocks.residual_of(rows) @ direction, field.parameters)
    expected = torch.cat([gradient.ravel() for gradient in gradients])
    assert (transposed @ direction - expected).norm() < 1e-12 * expected.norm()

    step, ends = field.tensor(rng.normal(size=len(weights))) * 1e-6, []
    for sign in (1, -1):
        field.assign(weights + sign * step)
        ends.append(blocks.residual_of(rows).detach())
    assert ((ends[0] - ends[1]) / 2 - step @ transposed).norm() < 1e-6 * (step @ transposed).norm()
