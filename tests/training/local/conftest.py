import tomllib
from types import SimpleNamespace

import numpy as np
import pytest

from femsets.case import build_case
from femsets.mesh import EDGES, Mesh, box, cell_quadrature
from femsets.physics import evaluate, symbol
from femsets.training.local import Adaptation
from femsets.training.local.budget import GROWTH


def misfits(case, field):
    """The RMS errors against `[exact]`: of the values over their spread, and of the gradients over their size."""
    problem, rule = case.problem, cell_quadrature(case.mesh, 5)
    state, shares = problem.state(rule.sites.points), rule.weights / rule.weights.sum()
    formulas = [case.exact[name] for name in problem.unknowns]
    slopes = [formula.diff(symbol(axis)) for formula in formulas for axis in "xyz"[: case.mesh.dim]]
    values, gradients = (np.column_stack(evaluate(each, state)) for each in (formulas, slopes))
    found = field(rule.sites)

    def size(columns):
        return np.sqrt(shares @ np.square(columns).sum(axis=1))

    spread = size(values - shares @ values) if gradients.any() else 1
    return size(found[0] - values) / spread, size(found[1].reshape(gradients.shape) - gradients) / (
        size(gradients) or 1
    )


@pytest.fixture
def probed(case_from, loss_of):
    """Takes rounds of local probes beside an untrained network, so that all the accuracy is theirs."""

    def take(text, mesh=None, rounds=3, sees_shared=False):
        text += "\nnetwork.width = 4"
        case = case_from(text) if mesh is None else build_case(tomllib.loads(text), mesh)
        adaptation = Adaptation(loss_of(case).field, sees_shared)
        for _ in range(rounds):
            adaptation.step(GROWTH)
        error, slope_error = misfits(case, adaptation.latest) if case.exact else (None, None)
        return SimpleNamespace(
            case=case, field=adaptation.latest, rounds=adaptation.rounds, error=error, slope_error=slope_error
        )

    return take


@pytest.fixture
def quarter_ring():
    """Curved cells between the radii 1 and 2, in the first quadrant."""
    polar = box([[1, 0], [2, np.pi / 2]], [2, 8])

    def bent(points):
        return np.round(points[..., :1] * np.stack([np.cos(points[..., 1]), np.sin(points[..., 1])], axis=-1), 15)

    return Mesh(bent(polar.points), polar.cells, bent(polar.points[polar.cells[:, EDGES[2]]].mean(axis=2)))


@pytest.fixture
def carved():
    """Gives the cells of a box whose centroids pass a test."""

    def mesh(corners, cells, keeps):
        whole = box(corners, cells)
        used, numbers = np.unique(whole.cells[keeps(*whole.centroids.T)], return_inverse=True)
        return Mesh(whole.points[used], numbers.reshape(-1, whole.dim + 1))

    return mesh
