from dataclasses import replace

import numpy as np
import pytest
import skfem
from scipy.optimize import brentq
from skfem.models import laplace
from sympy import S, cos, exp, log, pi, sin

from femsets.errors import SolverError
from femsets.fem import FemField, linear, solve_fem
from femsets.fem.assembly import WeakForm
from femsets.fem.elements import shape_functions
from femsets.fem.space import Space
from femsets.fem.steady import solve_steady
from femsets.mesh import box
from femsets.mesh.simplex import reference_nodes
from femsets.physics import Condition, Equation, gradient, symbol

x, y, z, u, v, p = map(symbol, "xyzuvp")


def solve(problem, degree=2):
    space = Space(problem, degree)
    return FemField(problem.mesh, 0, space.cell_nodes, space.nodal(solve_steady(space)))


def flow(problems, cells, exact, viscosity=0.025, density=1, natural=()):
    (u_x, u_y), (v_x, v_y) = gradient("u", 2), gradient("v", 2)
    equations = {
        "u": ([viscosity * u_x - p, viscosity * u_y], -density * (u * u_x + v * u_y)),
        "v": ([viscosity * v_x, viscosity * v_y - p], -density * (u * v_x + v * v_y)),
        "p": ([0, 0], u_x + v_y),
    }
    exact, groups = dict(zip("uvp", exact, strict=True)), {"velocity": ("u", "v"), "p": ("p",)}
    return problems.manufactured(problems.cube(2, cells), equations, exact, groups, natural, free="p")


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_scikit_fem_orders_its_nodes_as_the_mesh_does(dim):
    values, _ = shape_functions(2, reference_nodes(dim))
    np.testing.assert_allclose(values, np.eye(len(values)), atol=1e-14)


def test_stiffness_equals_that_of_scikit_fems_own_curved_mesh(problems):
    space = Space(problems.laplace(problems.cube(2, 3, curved=True), x))
    theirs = skfem.MeshTri2(space.stored.sites.points.T, space.cell_nodes.T)
    expected = laplace.assemble(skfem.Basis(theirs, skfem.ElementTriP2(), intorder=8)).toarray()
    actual = WeakForm(space).linearised(np.zeros(space.dofs))[1].toarray()
    np.testing.assert_allclose(np.linalg.eigvalsh(actual), np.linalg.eigvalsh(expected), atol=1e-4)


@pytest.mark.parametrize("degree", [2, 3])
@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize(("dim", "cells"), [(1, 8), (2, 6), (3, 3)])
def test_converges_at_an_order_above_its_degree(problems, dim, cells, curved, degree):
    exact = sin(2 * x + (y if dim > 1 else 0)) * exp(z if dim > 2 else 0)
    pair = [problems.laplace(problems.cube(dim, n, curved), exact) for n in (cells, 2 * cells)]
    coarse, fine = (problems.errors(problem, solve(problem, degree), [exact])[0] for problem in pair)
    assert np.log2(coarse / fine) == pytest.approx(degree + 1, abs=0.25)


def test_cubic_stiffness_equals_that_of_scikit_fem(problems):
    mesh = problems.cube(2, 3)
    space = Space(problems.laplace(mesh, x), 3)
    expected = laplace.assemble(skfem.Basis(skfem.MeshTri(mesh.points.T, mesh.cells.T), skfem.ElementTriP3())).toarray()
    actual = WeakForm(space).linearised(np.zeros(space.dofs))[1].toarray()
    np.testing.assert_allclose(np.linalg.eigvalsh(actual), np.linalg.eigvalsh(expected), atol=1e-10)


@pytest.mark.parametrize("units", [1, 1e-9, 1e9])
def test_two_coupled_nonlinear_unknowns_in_any_units(problems, units):
    exact = {"u": sin(2 * x) + y, "v": units * exp(x * y)}
    equations = {
        "u": ([(1 + u**2) * slope for slope in gradient("u", 2)], -u * v / units),
        "v": ([units * slope for slope in gradient("v", 2)], units**2 * symbol("u_x") - v**2),
    }
    pair = [problems.manufactured(problems.cube(2, n), equations, exact) for n in (4, 8)]
    coarse, fine = (problems.errors(problem, solve(problem), list(exact.values())) for problem in pair)
    np.testing.assert_allclose(np.log2(coarse / fine), 3, atol=0.25)


def test_tangent_is_the_derivative_of_the_residual(problems):
    form = WeakForm(Space(flow(problems, 2, [y**2, x, x])))
    vector, direction = np.random.default_rng(0).standard_normal((2, form.space.dofs))
    difference = (form.residual(vector + direction) - form.residual(vector - direction)) / 2  # exact for quadratics
    np.testing.assert_allclose(form.linearised(vector)[1] @ direction, difference, atol=1e-12)


def test_two_materials_in_series(problems):
    mesh = problems.cube(2, 4)
    ends = [Condition(side, mesh.boundaries[side], {"u": S(value)}) for side, value in (("xmin", 0), ("xmax", 1))]
    problem = problems.stated(mesh, {"u": (gradient("u", 2), 0)}, ends)
    left, (material,) = mesh.centroids[:, 0] < 0.5, problem.materials
    stiff = (Equation(tuple(1000 * slope for slope in gradient("u", 2)), S(0)),)
    halves = (
        replace(material, cells=np.flatnonzero(left)),
        replace(material, cells=np.flatnonzero(~left), equations=stiff),
    )
    field = solve_fem(replace(problem, materials=halves)).field
    values, gradients = field(mesh.locate(np.array([[0.5, 0.3], [0.2, 0.4], [0.9, 0.6]])))
    assert values[0, 0] == pytest.approx(1000 / 1001)
    assert gradients[1:, 0, 0] == pytest.approx([2000 / 1001, 2 / 1001])


def test_flux_on_interior_facets_is_a_surface_source(problems):
    mesh = problems.cube(2, 2)
    middle = np.flatnonzero((mesh.points[mesh.facets][:, :, 0] == 0.5).all(axis=1))
    ends = np.concatenate([mesh.boundaries["xmin"], mesh.boundaries["xmax"]])
    conditions = [Condition("ends", ends, {"u": S(0)}), Condition("sheet", middle, {}, {"u": S(4)})]
    assert solve(problems.stated(mesh, {"u": (gradient("u", 2), 0)}, conditions)).values.max() == pytest.approx(1)


@pytest.mark.parametrize("start", [30.0, 300.0, 5000.0])
def test_radiating_slab_meets_its_heat_balance(problems, start):
    mesh, emission = box([[0], [0.1]], [3]), 0.98 * 5.67e-8
    conditions = [
        Condition("hot", mesh.boundaries["xmin"], {"u": S(1000)}),
        Condition("radiating", mesh.boundaries["xmax"], {}, {"u": emission * (300**4 - u**4)}),
    ]
    field = solve(problems.stated(mesh, {"u": ([55.6 * symbol("u_x")], 0)}, conditions, start=start))
    surface = brentq(lambda t: 55.6 * (1000 - t) / 0.1 - emission * (t**4 - 300**4), 300, 1000)
    assert field.values.min() == pytest.approx(surface, rel=1e-9)


def test_damping_reaches_a_solution_that_full_steps_overflow(problems):
    mesh = problems.cube(1, 2)
    conditions = [Condition("end", mesh.boundaries["xmax"], {}, {"u": 1e4 - exp(u)})]
    field = solve(problems.stated(mesh, {"u": (gradient("u", 1), 0)}, conditions))
    np.testing.assert_allclose(field.values, np.log(1e4))


def test_enclosed_flow_converges_with_a_pressure_of_zero_mean(problems):
    rate = 20 - np.sqrt(400 + 4 * np.pi**2)
    pressure = (np.expm1(2 * rate) / (2 * rate) - exp(2 * rate * x)) / 2
    exact = [1 - exp(rate * x) * cos(2 * pi * y), rate / (2 * pi) * exp(rate * x) * sin(2 * pi * y), pressure]
    pair = [flow(problems, n, exact) for n in (6, 12)]
    coarse, fine = (problems.errors(problem, solve(problem), exact) for problem in pair)
    assert (np.log2(coarse / fine) > [2.8, 2.8, 1.9]).all()


@pytest.mark.parametrize("viscosity", [1e-9, 1, 1e9])
def test_channel_flow_is_exact_at_any_viscosity(problems, viscosity):
    problem = flow(problems, 4, [y * (1 - y), S(0), 2 * viscosity * (1 - x)], viscosity, viscosity, ["xmax"])
    along, across = Space(problem).stored.sites.points.T
    expected = np.column_stack([across * (1 - across), 0 * along, 2 * (1 - along)])
    np.testing.assert_allclose(solve(problem).values / [1, 1, viscosity], expected, atol=1e-9)


def test_newton_stops_although_the_pressure_is_only_rounding(problems):
    assert np.abs(solve(flow(problems, 4, [y, S(0), S(0)])).values[:, 1:]).max() < 1e-12


@pytest.mark.parametrize("kind", ["diffusion", "elasticity", "convection"])
@pytest.mark.parametrize("degree", [2, 3])
def test_multigrid_equals_direct(problems, monkeypatch, kind, degree):
    mesh = problems.cube(3, 6 - degree, curved=True)
    if kind == "elasticity":
        problem = problems.elastic(mesh, [x * y * z, sin(x), x * y])
    else:
        source = -5 * symbol("u_x") if kind == "convection" else 0
        problem = problems.manufactured(mesh, {"u": (gradient("u", 3), source)}, {"u": sin(x + y) * z})
    direct = solve(problem, degree).values
    monkeypatch.setattr(linear, "DIRECT_FASTER", {3: 0})
    monkeypatch.setattr(linear, "COUPLED_FASTER", {3: 0})
    monkeypatch.setattr(linear, "DIRECT_FITS", {3: 0})
    monkeypatch.setattr(linear, "COARSEST", 30)
    monkeypatch.setattr(linear, "ITERATIONS", 80)
    np.testing.assert_allclose(solve(problem, degree).values, direct, atol=1e-8)


def test_unconverged_multigrid_gives_way_to_factors_or_raises(problems, monkeypatch):
    problem = problems.laplace(problems.cube(2, 6), x * y)
    monkeypatch.setattr(linear, "DIRECT_FASTER", {2: 0})
    monkeypatch.setattr(linear, "ITERATIONS", 1)
    assert problems.errors(problem, solve(problem), [x * y])[0] < 1e-12
    monkeypatch.setattr(linear, "DIRECT_FITS", {2: 0})
    with pytest.raises(SolverError, match="Multigrid did not converge"):
        solve(problem)


@pytest.mark.parametrize(
    ("source", "value", "message"),
    [
        (10 * exp(u), S(0), "did not converge"),
        (cos(pi * x), None, "no unique solution"),
        (log(x - 0.5), S(0), "not finite somewhere"),
        (1, 1 / x, "'rim' is not finite at"),
    ],
)
def test_problems_without_a_solution_raise(problems, source, value, message):
    mesh = problems.cube(1, 8)
    conditions = [] if value is None else [Condition("rim", mesh.exterior, {"u": value})]
    with pytest.raises(SolverError, match=message):
        solve(problems.stated(mesh, {"u": (gradient("u", 1), source)}, conditions))


def test_body_that_is_free_to_turn_raises(problems):
    problem = problems.elastic(problems.cube(2, 3), [x, y])
    sides = problem.mesh.boundaries
    sliding = (Condition("a", sides["ymin"], {"u": S(0)}), Condition("b", sides["xmin"], {"v": S(0)}))
    with pytest.raises(SolverError, match="no unique solution"):
        solve(replace(problem, conditions=sliding))
