import numpy as np
import pytest
from scipy import sparse

from femsets import linalg
from femsets.errors import SolverError
from femsets.linalg import TooLarge, direct_solver, is_symmetric, threads


def laplacian(side=12):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sparse.csc_array(sparse.kronsum(line, line))


def matrix_of(kind):
    plain = laplacian()
    identity = sparse.eye_array(plain.shape[0], format="csr")
    constraints = identity[::5] - identity[1::5]
    return sparse.csc_array(
        {
            "definite": plain,
            "indefinite": plain - 1.37 * identity,
            "unsymmetric": plain + 0.7 * sparse.eye_array(plain.shape[0], k=1),
            "complex": plain - (1.37 + 0.2j) * identity,
            "saddle": sparse.block_array([[plain, constraints.T], [constraints, None]]),
        }[kind]
    )


def wanted(matrix):
    return np.random.default_rng(1).standard_normal(matrix.shape[0])


def assert_solves(solve, matrix):
    assert solve(matrix @ wanted(matrix)) == pytest.approx(wanted(matrix), abs=1e-8)


@pytest.fixture
def large(monkeypatch):
    """Sends every matrix to rslab first."""
    monkeypatch.setattr(linalg, "_SMALL", 0)


@pytest.fixture(params=["superlu", "rslab"])
def either(request, monkeypatch):
    """Leaves one of the two libraries to do the work."""
    if request.param == "rslab":
        monkeypatch.setattr(linalg, "_SMALL", 0)
        monkeypatch.setattr(linalg, "_FALLBACK", 0)


@pytest.mark.parametrize("kind", ["definite", "indefinite", "unsymmetric", "complex", "saddle"])
def test_each_kind_of_matrix_is_solved_and_left_as_it_was(either, kind):
    matrix = matrix_of(kind)
    assert_solves(direct_solver(matrix), matrix)
    assert (matrix != matrix_of(kind)).nnz == 0


@pytest.mark.parametrize("kind", ["definite", "indefinite", "saddle"])
def test_a_lower_triangle_stands_for_the_symmetric_matrix(either, kind):
    matrix = matrix_of(kind)
    assert_solves(direct_solver(sparse.csc_array(sparse.tril(matrix)), lower=True), matrix)


@pytest.mark.parametrize("kind", ["definite", "complex"])
def test_a_load_may_be_real_or_complex_whatever_the_matrix_is(either, kind):
    matrix = matrix_of(kind)
    for load in wanted(matrix), (1 + 2j) * wanted(matrix):
        assert matrix @ direct_solver(matrix)(load) == pytest.approx(load, abs=1e-8)


def test_the_units_of_the_unknowns_do_not_matter(either):
    matrix = laplacian()
    units = 10.0 ** np.random.default_rng(0).uniform(-8, 8, matrix.shape[0])
    scaled = sparse.diags_array(units) @ matrix @ sparse.diags_array(units)
    assert units * direct_solver(scaled)(units * (matrix @ wanted(matrix))) == pytest.approx(wanted(matrix), abs=1e-8)


def test_a_singular_matrix_is_refused_before_any_load(either):
    floating = laplacian() - sparse.diags_array(laplacian().sum(axis=1))
    for matrix in floating, sparse.block_diag([laplacian(), sparse.csc_array((1, 1))], format="csc"):
        with pytest.raises(SolverError, match="no unique solution"):
            direct_solver(matrix)


def test_no_equations_no_load_and_a_load_that_is_not_finite(either):
    assert direct_solver(sparse.csc_array((0, 0)))(np.empty(0)).shape == (0,)
    solve = direct_solver(laplacian())
    assert not solve(np.zeros(144)).any()
    assert np.isnan(solve(np.full(144, np.nan))).all()


def test_inexact_factors_are_refined_until_the_residual_is_small(monkeypatch):
    exact = linalg._superlu
    monkeypatch.setattr(linalg, "_superlu", lambda matrix: exact(1.001 * matrix))
    assert_solves(direct_solver(laplacian()), laplacian())


def test_an_answer_that_misses_the_equations_is_never_returned(monkeypatch):
    exact = linalg._superlu
    monkeypatch.setattr(linalg, "_superlu", lambda matrix: lambda load: exact(matrix)(load) + 1e-6)
    solve = direct_solver(laplacian())
    with pytest.raises(SolverError, match="does not satisfy its 144 equations"):
        solve(np.ones(144))


@pytest.mark.parametrize("error", [1e-6, 1e3, np.nan])
def test_superlu_takes_over_from_wrong_factors(large, monkeypatch, error):
    exact = linalg._rslab
    monkeypatch.setattr(linalg, "_rslab", lambda *given: lambda load: exact(*given)(load) + error)
    assert_solves(direct_solver(laplacian()), laplacian())


def test_superlu_takes_over_from_a_failed_library_unless_it_would_take_too_long(large, monkeypatch):
    def failing(*_, **__):
        raise RuntimeError("breakdown")

    monkeypatch.setattr(linalg.rslab, "analyze", failing)
    assert_solves(direct_solver(sparse.csc_array(sparse.tril(laplacian())), lower=True), laplacian())
    monkeypatch.setattr(linalg, "_FALLBACK", 100)
    with pytest.raises(SolverError):
        direct_solver(laplacian())


@pytest.mark.parametrize("kind", ["definite", "unsymmetric"])
def test_factors_that_would_not_fit_are_refused(large, kind):
    with pytest.raises(TooLarge, match="Factorising 144 equations"):
        direct_solver(matrix_of(kind), most_bytes=1000)
    assert_solves(direct_solver(matrix_of(kind), most_bytes=1e9), matrix_of(kind))


def test_symmetry_is_seen_in_rows_of_any_size():
    assert is_symmetric(sparse.block_diag([1e16 * laplacian(), matrix_of("saddle")], format="csc"))
    assert not is_symmetric(sparse.block_diag([1e16 * laplacian(), matrix_of("unsymmetric")], format="csc"))


def test_the_environment_can_only_lower_the_number_of_threads(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    cores = threads()
    for asked, expected in ("1", 1), ("0", 1), ("100000", cores), ("many", cores):
        monkeypatch.setenv("OMP_NUM_THREADS", asked)
        assert threads() == expected


@pytest.mark.parametrize("form", [sparse.csr_array, sparse.csc_array])
def test_unknowns_that_need_no_others_are_solved_for_first(monkeypatch, form):
    rng, sizes = np.random.default_rng(0), []
    chain = sparse.diags_array([-1.0, 2.5, -1.0], offsets=[-1, 0, 1], shape=(60, 60))
    order = rng.permutation(120)
    matrix = form(
        sparse.block_array([[chain, 0 * chain], [sparse.eye_array(60), 2 * chain]], format="csr")[order][:, order]
    )
    monkeypatch.setattr(linalg, "_SMALL", 10)
    monkeypatch.setattr(linalg, "_rslab", lambda part, symmetric, _: sizes.append((part.shape[0], symmetric)))
    load = rng.random(120)
    np.testing.assert_allclose(matrix @ linalg.direct_solver(matrix)(load), load, atol=1e-12)
    assert sizes == [(60, True), (60, True)]
