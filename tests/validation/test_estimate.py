"""The estimate must find a known error, far below what finite elements resolve on the same mesh."""

from pathlib import Path

import numpy as np
import pytest
from scipy.stats import spearmanr

from femsets.case import load_case
from femsets.fem import correction, solve_fem
from femsets.physics import evaluate, symbol
from femsets.training import train
from femsets.validation import compare, deciding_groups, estimate

CASES = Path(__file__).parents[2] / "cases"
INTERFACE = """
mesh = { box = [[0, 0], [2, 1]], cells = [8, 4] }
physics = { kind = "poisson" }
region.stiff = { where = "x > 1", diffusion = 10 }
boundary.xmin.value = 0
boundary.xmax.flux = 1
exact.u = "where(x < 1, x, 1 + (x - 1)/10)"
"""


def exact_plus(case, size):
    """The exact solution plus a smooth error, which also misses the given values."""
    problem, axes = case.problem, [symbol(axis) for axis in "xyz"[: case.mesh.dim]]
    error = size * (1 + axes[0] - 2 * axes[-1] ** 2 + 3 * axes[0] ** 2 * axes[-1])
    terms = [case.exact[name] + (0 if name in problem.floating else error) for name in problem.unknowns]

    def field(sites, time=None):
        columns = evaluate([t for term in terms for t in (term, *map(term.diff, axes))], problem.state(sites.points))
        jets = np.column_stack(columns).reshape(len(sites), len(terms), -1)
        return jets[..., 0], jets[..., 1:]

    return field


def assert_close(case, field, truth, factor):
    found, true = estimate(case.problem, field), compare(case.problem, field, truth)
    group = deciding_groups(case.problem)[0]
    assert 1 / factor < found.errors[group] / true.errors[group]["relative_to_spread"] < factor
    assert spearmanr(found.cell_errors[group], true.cell_errors[group]).statistic > 0.7


@pytest.mark.parametrize("name", ["l-shape", "kovasznay", "reaction-diffusion"])
@pytest.mark.parametrize("size", [0.1, 1e-6])
def test_a_known_error_is_found(name, size):
    case = load_case(CASES / f"{name}.toml")
    assert_close(case, exact_plus(case, size), exact_plus(case, 0), 1.2)


@pytest.mark.parametrize("large", [False, True])
def test_a_jump_at_an_interface_counts_on_the_whole_far_side(tmp_path, monkeypatch, large):
    monkeypatch.setattr(correction, "_MOST_CELLS", 0 if large else 10**6)
    (tmp_path / "case.toml").write_text(INTERFACE)
    case = load_case(tmp_path / "case.toml")
    stiff = case.mesh.centroids[:, 0] > 1

    def field(sites, time=None):
        x, beyond = sites.points[:, :1], stiff[sites.cells, None]
        return np.where(beyond, 1.01 + (x - 1) / 10, x), (np.where(beyond, 0.1, 1.0) * [1, 0])[:, None]

    errors = estimate(case.problem, field).cell_errors["u"]
    assert errors[stiff] == pytest.approx(0.01 / 0.34325, rel=0.1)
    # Degree 1 cannot follow the jump within the cells that touch it.
    assert errors[case.mesh.centroids[:, 0] < (0.75 if large else 1)].max() < (3e-4 if large else 1e-9)


def test_a_trained_networks_error_is_found():
    case = load_case(CASES / "nafems-t4.toml", {"training.steps": 15, "training.seconds": 1e6, "network.width": 6})
    field = train(case.problem, case.network, case.training, progress=False).field
    assert_close(case, field, solve_fem(case.problem).field, 1.5)


def test_there_is_no_estimate_of_nan():
    steady = load_case(CASES / "l-shape.toml")
    assert estimate(steady.problem, lambda s, t=None: (np.full((len(s), 1), np.nan), np.ones((len(s), 1, 2)))) is None
