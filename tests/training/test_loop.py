from pathlib import Path

import numpy as np
import pytest
import torch

from femsets.case import load_case
from femsets.case.settings import TrainingSettings
from femsets.errors import InputError
from femsets.fem import solve_fem
from femsets.mesh import cell_quadrature
from femsets.training import NetworkField, train
from femsets.training.schedule import Schedule
from femsets.validation import compare

CASES = Path(__file__).parents[2] / "cases"
FIN = """
parameters = { metre = 1, zero = 0 }
mesh = { box = [[0, 0], [0.04, 0.01]], cells = [8, 3] }
physics = { kind = "heat", conductivity = "20 / metre" }
boundary.xmin.heat_flux = "1e4 / metre^2"
boundary.ymax.convection = { coefficient = "300 / metre^2", ambient = "20 + zero" }
network = { width = 6, local = false }
training.steps = 25
"""


def trained(case):
    return train(case.problem, case.network, case.training, progress=False)


def error(case, field):
    errors = compare(case.problem, field, solve_fem(case.problem, accuracy=1e-4).field, case.exact).errors
    return errors[case.problem.unknowns[0]]["relative_to_spread"]


def test_millimetres_and_kelvin_train_like_metres_and_celsius(case_from):
    scaled = {"mesh.scale": 1000, "parameters.metre": 1000, "parameters.zero": 273.15}
    errors = [error(case, trained(case).field) for case in (case_from(FIN), case_from(FIN, scaled))]
    assert errors[0] < 2e-3
    assert errors[1] == pytest.approx(errors[0], rel=0.5)


def test_a_re_entrant_corner_is_resolved():
    settings = {"training.steps": 30, "training.seconds": 1e6, "network.width": 8, "network.local": False}
    case = load_case(CASES / "l-shape.toml", settings)
    assert error(case, trained(case).field) < 1e-3


@pytest.mark.parametrize(
    "overrides",
    [
        {"training.loss": "paper", "training.sampler": "proportional", "training.steps": 10},
        {"training.optimizer": "adam-lbfgs", "training.steps": 104},
        {"network.model": "pinn", "training.steps": 10},
    ],
)
def test_every_method_lowers_its_loss(case_from, overrides):
    history = trained(case_from(FIN, overrides)).history
    assert history[-1]["loss"] < 0.1 * history[0]["loss"]


def test_a_seed_and_a_step_count_fix_the_weights(case_from):
    weights = [trained(case_from(FIN, {"training.steps": 3, "training.seed": k})).field.weights() for k in (0, 0, 1)]
    assert torch.equal(weights[0], weights[1])
    assert not torch.equal(weights[0], weights[2])


def test_a_prediction_does_not_depend_on_the_other_points_asked(case_from, tmp_path):
    case = case_from(FIN, {"training.steps": 3})
    field, sites = trained(case).field, cell_quadrature(case.mesh, 4).sites
    some = np.array([200, 3, 77])
    for together, alone in zip(field(sites), field(sites[some]), strict=True):
        np.testing.assert_allclose(together[some], alone, rtol=1e-12)

    field.save(tmp_path / "weights")
    np.testing.assert_array_equal(NetworkField.load(tmp_path / "weights", case.problem)(sites)[0], field(sites)[0])
    (tmp_path / "weights").write_bytes(b"damaged")
    with pytest.raises(InputError, match="cannot be read"):
        NetworkField.load(tmp_path / "weights", case.problem)


@pytest.mark.parametrize(("decay", "reason"), [(1.0, "converged"), (0.99, "steps")])
def test_training_stops_when_the_loss_stops_falling(decay, reason):
    schedule, step = Schedule(TrainingSettings(steps=1000)), 0
    while not (stopped := schedule.stop(step, 0.0)):
        schedule.record(step, 0.0, 1e-3 * decay**step)
        step += 1
    assert stopped == reason
    assert schedule.settling(step, 0.0) == 1


def test_an_enclosed_flows_pressure_has_zero_mean_at_every_time(case_from):
    walls = "\n".join(f"boundary.{side}.velocity = [0, 0]" for side in ("xmin", "xmax", "ymin", "ymax"))
    case = case_from(f"""
        mesh = {{ box = [[0, 0], [1, 1]], cells = [3, 3] }}
        physics = {{ kind = "flow", viscosity = 1, body_force = ["t", 0] }}
        time.end = 1
        initial.velocity = [0, 0]
        network.width = 4
        training.steps = 3
        {walls}
        """)
    field, points = trained(case).field, cell_quadrature(case.mesh, 4)
    for time in (0.3, 1.0):
        pressure = field(points.sites, np.full(len(points.sites), time))[0][:, 2]
        assert abs(points.weights @ pressure) < 1e-3 * pressure.std()


def test_an_unknown_that_only_another_drives_is_scaled_by_it(case_from, loss_of):
    case = case_from("""
        mesh = { box = [[0], [1]], cells = [20] }
        physics.kind = "custom"
        equation.a = { flux = ["a_x"], source = 8e3 }
        equation.b = { flux = ["1e9 * b_x"], source = "a" }
        boundary.xmin = { a = 0, b = 0 }
        boundary.xmax = { a = 0, b = 0 }
        """)
    # The true deviations are 298 and 3.2e-8.
    assert loss_of(case).field.units.spread == pytest.approx([298, 3.2e-8], rel=0.3)


def test_a_domain_with_no_boundary_trains(case_from):
    case = case_from("""
        mesh = { box = [[0, 0], [1, 1]], cells = [6, 6] }
        physics = { kind = "poisson", reaction = 10, source = "(10 + 8*pi^2) * sin(2*pi*x) * cos(2*pi*y)" }
        boundary.xmin.periodic = "xmax"
        boundary.ymin.periodic = "ymax"
        network = { width = 4, local = false }
        training.steps = 20
        """)
    assert error(case, trained(case).field) < 1e-2


def test_diffusion_is_sampled_most_at_its_start_with_weights_that_make_up_for_it(loss_of):
    case = load_case(CASES / "nafems-t3.toml", {"training.loss": "paper", "training.points": 20_000})
    rows = loss_of(case).collocation.draw(np.random.default_rng(0))[0]
    early, weights = rows.sides[0].known["t"] < 0.04 * case.problem.end, rows.row_scales[0].square()
    assert float(early.double().mean()) == pytest.approx(0.2, rel=0.02)
    assert float(weights[early].sum() / weights.sum()) == pytest.approx(0.04, rel=0.02)
