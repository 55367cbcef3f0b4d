from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from sympy import S, atan2, exp, pi, sin

from femsets.case import load_case
from femsets.errors import FemsetsWarning, InputError, SolverError
from femsets.fem import FemField, adaptive, solve_fem
from femsets.mesh import Mesh, Subdivision, box, cell_quadrature
from femsets.physics import Condition, gradient, symbol
from femsets.validation import probe_values, sample

ROOT = Path(__file__).parents[2]
COMSOL = ROOT.parent / "shared/data/reference/poisson1_cg_data.dat"
x, y, z = map(symbol, "xyz")


def budget(monkeypatch, dofs):
    monkeypatch.setattr(adaptive, "_limit", lambda _: dofs)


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
    assert result.dofs == 49


@pytest.mark.parametrize("accuracy", [1e-2, 1e-4])
def test_estimate_is_near_the_error_of_a_smooth_solution(problems, accuracy):
    exact = 300 + sin(3 * x) * exp(y)
    problem = problems.laplace(problems.cube(2, 4, curved=True), exact)
    result = solve_fem(problem, accuracy=accuracy)
    (error,) = problems.errors(problem, result.field, [exact])
    assert 0.7 * error < result.estimated_error < min(accuracy, 12 * error)


@pytest.mark.parametrize(("dofs", "most"), [(250, 1e-2), (500, 4e-3), (1000, 1e-3), (4000, 3e-5)])
def test_estimate_is_honest_at_a_singular_corner(problems, monkeypatch, dofs, most):
    square = box([[-1, -1], [1, 1]], [8, 8])
    used, cells = np.unique(square.cells[(square.centroids * [1, -1] < 0).any(axis=1)], return_inverse=True)
    mesh = Mesh(square.points[used], cells.reshape(-1, 3))
    exact = (x**2 + y**2) ** (1 / 3) * sin(2 / 3 * (3 * pi / 4 + atan2(-x - y, y - x)))
    problem = problems.stated(mesh, {"u": (gradient("u", 2), 0)}, [Condition("rim", mesh.exterior, {"u": exact})])
    budget(monkeypatch, dofs)
    result = solve_fem(problem, accuracy=0)
    fine = replace(problem, mesh=(pieces := result.field.subdivision or Subdivision.whole(mesh)).mesh)
    (error,) = problems.errors(fine, lambda sites: result.field(pieces.ascend(sites)), [exact])
    assert error < most
    assert 0.7 < result.estimated_error / error < 3


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_cubic_elements_are_used_if_they_fit(problems, monkeypatch, dim):
    problem = problems.laplace(problems.cube(dim, 2), sin(x))
    budget(monkeypatch, 7**dim)
    assert (result := solve_fem(problem, accuracy=0)).dofs == 7**dim
    assert result.degree == 3
    budget(monkeypatch, 5**dim)
    assert solve_fem(problem, accuracy=0).degree == 2


def test_refinement_past_enough_is_only_what_is_cheap(problems, monkeypatch):
    problem = problems.laplace(problems.cube(2, 4), sin(3 * x) * exp(y))
    budget(monkeypatch, 4000)
    assert solve_fem(problem, accuracy=0, enough=1e-2).dofs <= 800 < 2500 < solve_fem(problem, accuracy=0).dofs


def test_failure_on_a_finer_mesh_keeps_the_coarser_answer(problems, monkeypatch):
    def solve_small(space, *guess, solve=adaptive.solve_steady):
        if space.dofs > 50:
            raise SolverError("Too large.")
        return solve(space, *guess)

    monkeypatch.setattr(adaptive, "solve_steady", solve_small)
    with pytest.warns(FemsetsWarning, match="stays at 49"):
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
