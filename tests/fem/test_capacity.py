from dataclasses import replace

import numpy as np
import pytest
from sympy import exp, sin

from femsets.fem import TooLarge, assembly, capacity, solve_fem
from femsets.fem.space import Space
from femsets.physics import gradient, symbol

x, y, z = map(symbol, "xyz")


def limit(monkeypatch, name, dofs):
    monkeypatch.setattr(capacity, name, dict.fromkeys((1, 2, 3), dofs))


@pytest.mark.parametrize(("most", "degree", "dofs"), [(289, 2, 289), (288, 1, 81), (81, 1, 81)])
def test_the_highest_degree_that_fits_is_used(problems, monkeypatch, most, degree, dofs):
    limit(monkeypatch, "MULTIGRID", most)
    space = capacity.fitting(Space(problems.laplace(problems.cube(2, 8), sin(x))))
    assert (space.degree, space.dofs) == (degree, dofs)


def test_linear_elements_converge_and_claim_no_error(problems, monkeypatch):
    exact, errors = sin(2 * x) * exp(y), []
    for cells in (8, 16):
        limit(monkeypatch, "MULTIGRID", (cells + 1) ** 2)
        result = solve_fem(problem := problems.laplace(problems.cube(2, cells), exact))
        assert (result.degree, result.estimated_error, result.field.levels) == (1, None, 0)
        errors += list(problems.errors(problem, result.field, [exact]))
    assert errors[0] / errors[1] == pytest.approx(4, rel=0.1)


def test_coupled_unknowns_share_the_limit(problems, monkeypatch):
    problem = problems.elastic(problems.cube(3, 2), [x / 1e3, y / 1e3, x / 1e3])
    limit(monkeypatch, "MULTIGRID", 3 * 81)
    assert (result := solve_fem(problem)).dofs == 81
    assert problems.errors(problem, result.field, [x / 1e3, y / 1e3, x / 1e3]).max() < 1e-9
    limit(monkeypatch, "MULTIGRID", 3 * 81 - 1)
    with pytest.raises(TooLarge, match="375 finite-element unknowns"):
        solve_fem(problem)


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("source", [3, 2 - symbol("u"), symbol("u_x"), x**2, symbol("u") ** 2])
def test_shorter_rules_and_sorted_cells_assemble_the_same_system(problems, monkeypatch, degree, source):
    problem = problems.stated(problems.cube(3, 2), {"u": (gradient("u", 3), source)}, [])
    space = replace(Space(problem), degree=degree)
    vector = np.random.default_rng(0).random(space.dofs)
    monkeypatch.setattr(assembly, "SCATTERED", 0)
    residual, tangent = assembly.WeakForm(space).linearised(vector)
    monkeypatch.undo()
    monkeypatch.setattr(assembly, "_exact_degree", lambda *_: 4)
    expected = assembly.WeakForm(space).linearised(vector)
    np.testing.assert_allclose(residual, expected[0], atol=1e-12)
    np.testing.assert_allclose(tangent.toarray(), expected[1].toarray(), atol=1e-12)
