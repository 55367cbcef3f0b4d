from pathlib import Path

import numpy as np
import pytest
from sympy import S, atan2, exp, pi, sin

from femsets.case import load_case
from femsets.errors import FemsetsWarning, InputError, SolverError
from femsets.fem import FemField, reference, solve_fem
from femsets.mesh import Mesh, box, cell_quadrature
from femsets.physics import Condition, gradient, symbol
from femsets.validation import probe_values, sample

ROOT = Path(__file__).parents[2]
COMSOL = ROOT.parent / "shared/data/reference/poisson1_cg_data.dat"
x, y, z = map(symbol, "xyz")


def budget(monkeypatch, dofs):
    monkeypatch.setattr(reference, "BUDGET", dict.fromkeys((1, 2, 3), dofs))


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_linear_field_and_its_gradient_are_reproduced(problems, dim, curved):
    slope = [2.0, -3.0, 0.5][:dim]
    problem = problems.laplace(problems.cube(dim, 2, curved), 300 + np.dot(slope, [x, y, z][:dim]))
    result, sites = solve_fem(problem), cell_quadrature(problem.mesh, 5).sites
    values, gradients = result.field(sites)
    np.testing.assert_allclose(values[:, 0], 300 + sites.points @ slope, rtol=0, atol=1e-8)
    np.testing.assert_allclose(gradients[:, 0] - slope, 0, atol=1e-8)
    assert result.estimated_error < 1e-8


@pytest.mark.parametrize("constant", [0, 300])
def test_constant_solution_needs_one_refinement(problems, constant):
    result = solve_fem(problems.laplace(problems.cube(2, 2), S(constant)))
    assert result.estimated_error < 1e-10
    assert result.field.levels == 1


@pytest.mark.parametrize("accuracy", [1e-2, 1e-4])
def test_estimate_bounds_the_error_of_a_smooth_solution(problems, accuracy):
    exact = 300 + sin(3 * x) * exp(y)
    problem = problems.laplace(problems.cube(2, 4, curved=True), exact)
    result = solve_fem(problem, accuracy=accuracy)
    (error,) = problems.errors(problem, result.field, [exact])
    assert error < result.estimated_error < min(accuracy, 12 * error)


@pytest.mark.parametrize(("dofs", "levels"), [(300, 0), (1000, 1), (13_000, 3)])
def test_estimate_is_honest_at_a_singular_corner(problems, monkeypatch, dofs, levels):
    square = box([[-1, -1], [1, 1]], [8, 8])
    used, cells = np.unique(square.cells[(square.centroids * [1, -1] < 0).any(axis=1)], return_inverse=True)
    mesh = Mesh(square.points[used], cells.reshape(-1, 3))
    exact = (x**2 + y**2) ** (1 / 3) * sin(2 / 3 * (3 * pi / 4 + atan2(-x - y, y - x)))
    problem = problems.stated(mesh, {"u": (gradient("u", 2), 0)}, [Condition("rim", mesh.exterior, {"u": exact})])
    budget(monkeypatch, dofs)
    result = solve_fem(problem)
    (error,) = problems.errors(problem, result.field, [exact])
    assert result.field.levels == levels
    assert 0.8 < result.estimated_error / error < (1.5 if levels > 1 else 4)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_budget_is_met_to_the_last_unknown(problems, monkeypatch, dim):
    problem = problems.laplace(problems.cube(dim, 2), sin(x))
    for dofs, expected in (9**dim, 9**dim), (9**dim - 1, 5**dim):
        budget(monkeypatch, dofs)
        assert solve_fem(problem, accuracy=0).dofs == expected


def test_failure_on_a_finer_mesh_keeps_the_coarser_answer(problems, monkeypatch):
    def solve_small(space, *guess, solve=reference.solve_steady):
        if space.dofs > 100:
            raise SolverError("Too large.")
        return solve(space, *guess)

    monkeypatch.setattr(reference, "solve_steady", solve_small)
    with pytest.warns(FemsetsWarning, match="stays at 81"):
        assert solve_fem(problems.laplace(problems.cube(2, 2), sin(3 * x))).estimated_error > 1e-5


def test_field_round_trips_and_is_nan_outside(problems):
    problem = problems.laplace(problems.cube(2, 2, curved=True), sin(x + y))
    field = solve_fem(problem, accuracy=1e-4).field
    sites = problem.mesh.locate(np.array([[0.5, 0.4], [9.0, 9.0]]))
    values, gradients = FemField.from_arrays(problem, field.arrays())(sites)
    np.testing.assert_array_equal(values, field(sites)[0])
    np.testing.assert_allclose(gradients[:, 0], [[np.cos(0.9)] * 2, [np.nan] * 2], rtol=5e-3)
    with pytest.raises(InputError, match="another mesh"):
        FemField.from_arrays(problems.laplace(problems.cube(2, 3), x), field.arrays())
    with pytest.raises(InputError, match="incomplete"):
        FemField.from_arrays(problem, {})


def test_nafems_t4():
    case = load_case(ROOT / "cases/nafems-t4.toml")
    probe = probe_values(case, None, solve_fem(case.problem, accuracy=1e-4).field)["E"]
    assert probe["fem"] == pytest.approx(18.254, abs=2e-3)


@pytest.mark.skipif(not COMSOL.exists(), reason="needs the COMSOL solution of PINNacle's Poisson2d-C")
def test_perforated_plate_agrees_with_comsol():
    problem = load_case(ROOT / "cases/perforated-plate.toml").problem
    data = np.loadtxt(COMSOL, comments="%", encoding="utf-8")
    values = sample(problem, solve_fem(problem, accuracy=1e-2).field, data[:, :2])["u"]
    assert np.linalg.norm(values - data[:, 2]) < 5e-3 * np.linalg.norm(data[:, 2])
