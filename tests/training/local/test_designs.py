"""Local probes over ranges of parameters, against closed forms."""

import numpy as np
import pytest
import torch

from femsets.mesh import cell_quadrature
from femsets.physics import Adapted, Balanced, Modal, evaluate
from femsets.sampling import draw_values
from femsets.training.local import Adaptation, LocalField, Overrun

ROD = "mesh = { box = [[0], [1]], cells = [8] }\n"
FIN = ROD + """
    parameters = { k = { range = [1, 1000] }, h = { range = [0.1, 10] }, air = { range = [-20, 40] } }
    physics = { kind = "heat", conductivity = "k", source = 50 }
    boundary.xmax.convection = { coefficient = "h", ambient = "air" }
    exact.temperature = "air + 50 / h + 25 * (1 - x^2) / k"
"""  # fmt: skip
WALL = ROD + """
    parameters = { k = { range = [0.1, 100] }, hot = { range = [30, 90] } }
    physics = { kind = "heat", conductivity = 1 }
    region.outer = { where = "x > 0.5", conductivity = "k" }
    boundary = { xmin.temperature = 20, xmax.temperature = "hot" }
    exact.temperature = "20 + (hot - 20) / (0.5 + 0.5 / k) * where(x < 0.5, x, 0.5 + (x - 0.5) / k)"
"""  # fmt: skip
SEPARABLE = {
    "a tiny spread on a large level": FIN,
    "a contrast and a given value": WALL,
    "a contact": """
        mesh = { box = [[0, 0], [1, 1]], cells = [4, 2] }
        parameters.R = { range = [0.01, 10] }
        physics = { kind = "heat", conductivity = 1 }
        boundary.xmin.temperature = 0
        boundary.xmax.temperature = 1
        boundary.joint = { where = "x == 0.5", contact_resistance = "R" }
        exact.temperature = "where(x < 0.5, x, x + R) / (1 + R)"
    """,
    "a heated solid": """
        mesh = { box = [[0, 0], [1, 1]], cells = [2, 2] }
        parameters = { E = { range = [1e9, 1e11] }, nu = { range = [0.1, 0.45] }, k = { range = [1, 100] } }
        boundary.xmin = { displacement = ["-5e-4 * y^2 / k", "(2e-4 - nu * 1e6 / E) * y"], temperature = 20 }
        boundary.xmax = { heat_flux = 100, traction = [1e6, 0] }
        exact.temperature = "20 + 100 * x / k"
        exact.displacement_x = "(2e-4 + 1e6 / E) * x + 5e-4 * (x^2 - y^2) / k"
        exact.displacement_y = "(2e-4 - nu * 1e6 / E) * y + 1e-3 * x * y / k"
        physics.kind = "thermoelasticity"
        physics.plane = "stress"
        physics.young = "E"
        physics.poisson_ratio = "nu"
        physics.conductivity = "k"
        physics.thermal_expansion = 1e-5
        physics.reference_temperature = 0
    """,
    "a load that moves": ROD + """
        parameters.a = { range = [0, 3] }
        physics = { kind = "poisson", source = "9 * sin(3 * x - a) + a * exp(a * x) * a" }
        boundary.ends = { where = ["xmin", "xmax"], value = "sin(3 * x - a) - exp(a * x)" }
        exact.u = "sin(3 * x - a) - exp(a * x)"
    """,
}  # fmt: skip
NONLINEAR = ROD + """
    parameters.b = { range = [0.1, 2] }
    physics = { kind = "heat", conductivity = "1 + b * temperature" }
    boundary = { xmin.temperature = 0, xmax.heat_flux = 1 }
    exact.temperature = "(sqrt(1 + 2 * b * x) - 1) / b"
"""  # fmt: skip


def unseen(case):
    ranges = case.problem.ranges
    return [dict(zip(ranges, row, strict=True)) for row in draw_values(ranges, 8, np.random.default_rng(5)).tolist()]


def errors(found):
    """Over the spread, for each unseen design and each group of unknowns."""
    problem, sites = found.case.problem, cell_quadrature(found.case.mesh, 4).sites
    for values in unseen(found.case):
        formulas = [found.case.exact[name] for name in problem.unknowns]
        exact = np.column_stack(evaluate(formulas, problem.at(values).state(sites.points)))
        misfit, deviation = found.field.at(values)(sites)[0] - exact, exact - exact.mean(axis=0)
        for members in problem.unknown_groups.values():
            yield np.linalg.norm(misfit[:, members]) / np.linalg.norm(deviation[:, members])


@pytest.mark.parametrize("name", SEPARABLE)
def test_unseen_designs_are_right_with_no_whole_solve_for_each(probed, name):
    found = probed(SEPARABLE[name])
    assert max(errors(found)) < 3e-4
    assert found.rounds[-1]["solves"] == 0


def test_a_nonlinear_problem_is_solved_whole_for_each_design(probed):
    found = probed(NONLINEAR, rounds=4)
    assert max(errors(found)) < 3e-4
    assert found.rounds[-1]["solves"] >= 8


def test_a_design_has_its_own_reactions_and_estimate(probed):
    found = probed(WALL, rounds=2)
    field, mesh = found.field.at({"k": 50, "hot": 80}), found.case.mesh
    assert all(isinstance(field, kind) for kind in (Adapted, Balanced, Modal))
    assert sorted(field.inflow(facet)[0] for facet in mesh.exterior) == pytest.approx([-60 / 0.51, 60 / 0.51], rel=1e-3)
    assert max(errors(found)) / 3 < field.errors["temperature"] < 1e-3
    assert field.at({"k": 1e4}).errors["temperature"] > 100 * field.errors["temperature"]


def test_modes_and_amplitudes_give_the_field_and_its_derivatives_after_saving(probed):
    trained = probed(FIN).field
    field, mesh = LocalField.from_arrays(trained.shared, trained.arrays()), trained.problem.mesh
    assert field.errors == trained.errors
    field.modes(mesh.locate(np.array([[0.9]])))
    modes = torch.tensor(field.modes(mesh.locate(np.array([[0.0]])))[0, :, 0, 0])
    design = torch.tensor([[5.0, 2.0, 10.0]], dtype=torch.float64, requires_grad=True)
    (temperature := field.amplitudes(design, torch)[0] @ modes).backward()
    assert temperature.item() == pytest.approx(40, rel=1e-4)
    assert design.grad[0].tolist() == pytest.approx([-1, -12.5, 1], rel=1e-2)


def test_a_round_that_overruns_changes_nothing(case_from, loss_of):
    adaptation = Adaptation(loss_of(case_from(WALL)).field, False)
    with pytest.raises(Overrun):
        adaptation.step(2, 0)
    assert (adaptation.latest, adaptation.rounds) == (None, [])
