"""Both solvers on a small case, against the closed form in its [exact] and in its probes' and integrals' `expected`."""

import tomllib

import numpy as np
import pytest

from femsets.case import build_case
from femsets.fem import solve_fem
from femsets.mesh import EDGES, Mesh, box
from femsets.training.build import prepare
from femsets.training.local import Adaptation
from femsets.training.local.budget import GROWTH
from femsets.validation import compare, probe_values


def mapped(mesh, move):
    """A box's cells and groups, carried by a function of points and curved with it."""
    middles = mesh.points[mesh.cells[:, np.array(EDGES[mesh.dim])]].mean(axis=2)
    return Mesh(move(mesh.points), mesh.cells, move(middles), boundaries=mesh.boundaries)


def polar(points):
    radius, angle = points[..., 0], points[..., 1]
    return np.concatenate([np.stack([radius * np.cos(angle), radius * np.sin(angle)], -1), points[..., 2:]], axis=-1)


class Shapes:
    box = staticmethod(box)

    @staticmethod
    def sector(angle, cells=6, height=None):
        """Radii from 1 (xmin) to 2 (xmax), and angles from 0 (ymin) to `angle` (ymax)."""
        solid = height is not None
        return mapped(box([[1, 0] + [0] * solid, [2, angle] + [height] * solid], [2, cells] + [1] * solid), polar)

    @staticmethod
    def ring(cells=16, height=None):
        """A whole turn, with its bore at xmin and its rim at xmax."""
        cut = Shapes.sector(2 * np.pi, cells, height)
        points, numbers = np.unique(cut.points.round(12) + 0.0, axis=0, return_inverse=True)
        mesh = Mesh(points, numbers[cut.cells], cut.midpoints)
        radii = np.hypot(*points[mesh.facets[mesh.exterior]].T[:2])
        sides = {"xmin": (radii < 1.01).all(axis=0), "xmax": (radii > 1.99).all(axis=0)}
        return Mesh(points, mesh.cells, mesh.midpoints, boundaries={k: mesh.exterior[v] for k, v in sides.items()})

    @staticmethod
    def turned(corners, cells, angle):
        """A box turned about the z axis."""
        mesh, rotation = box(corners, cells), np.eye(len(cells))
        rotation[:2, :2] = [[np.cos(angle), np.sin(angle)], [-np.sin(angle), np.cos(angle)]]
        return Mesh(mesh.points @ rotation, mesh.cells, boundaries=mesh.boundaries)


@pytest.fixture
def shapes():
    return Shapes


@pytest.fixture
def stated():
    return lambda text, mesh: build_case(tomllib.loads(text), mesh)


@pytest.fixture(params=["fem", "local probes"])
def solved(request, stated, monkeypatch):
    """From a case's text and mesh to the case and one solver's field. The shared network is left untrained."""
    monkeypatch.setattr("femsets.fem.adaptive._limit", lambda _: 8000)

    def solve(text, mesh, rounds=2):
        case = stated(f"network.width = 4\n{text}", mesh)
        if request.param == "fem":
            return case, solve_fem(case.problem, accuracy=3e-4).field
        shared = prepare(case.problem, case.network, case.training, np.random.default_rng(0)).field
        adaptation = Adaptation(shared, False)
        for _ in range(rounds):
            adaptation.step(GROWTH)
        return case, adaptation.latest

    return solve


@pytest.fixture
def holds(solved):
    """Asserts that a solver meets a case's closed form, and its totals, to 1e-3."""

    def check(text, mesh, rounds=2, tolerance=1e-3):
        case, field = solved(text, mesh, rounds)
        errors = compare(case.problem, field, None, case.exact).errors
        found = {name: errors[name]["network_vs_exact"] for name in case.exact}
        values = probe_values(case, field, None)
        assert found or values
        assert all(error < tolerance for error in found.values()), found
        for name, each in values.items():
            assert each["network"] == pytest.approx(each["expected"], rel=tolerance, abs=tolerance / 10), name
        return case, field

    return check
