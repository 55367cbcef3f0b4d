"""One briefly trained run of each kind of network. An export must match it, however far it is from the solution."""

import warnings
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import femsets
from femsets.run import run_network, scored

SAVED = Path(__file__).parents[1] / "run" / "saved" / "format-1"
BAR = """
mesh = { box = [[0], [2]], cells = [4] }
time.end = 3
parameters.k = { range = [1, 10] }
physics = { kind = "heat", conductivity = "k", density = 1, specific_heat = 1 }
initial.temperature = 0
boundary.xmin.temperature = 1
"""
CORNER = """
mesh = { box = [[0, 0], [1, 1]], cells = [2, 2] }
physics = { kind = "heat", conductivity = "2 + x" }
region.insert = { where = "x > 0.49", conductivity = 5 }
boundary.hot = { where = "y < 1e-9 and x < 0.6", temperature = 1 }
boundary.xmax.temperature = 0
"""
PLATE = """
mesh = { box = [[0, 0], [2, 1]], cells = [2, 2] }
parameters = { E = { range = [1, 100] }, nu = { range = [0, 0.4] } }
physics = { kind = "elasticity", young = "E * soft(x + 5 * nu)", poisson_ratio = "nu", plane = "stress" }
table.soft = { at = [0.5, 1.5, 3], values = [1, 2, 1.2] }
boundary.xmin.displacement = [0, 0]
boundary.xmax.traction = [1, 0.2]
"""
CAVITY = """
mesh = { box = [[0, 0], [1, 1]], cells = [2, 2] }
parameters.mu = { range = [1, 2] }
physics = { kind = "flow", viscosity = "mu", density = 1 }
boundary.ymax.velocity = ["x * (1 - x)", 0]
boundary.walls = { where = "rest", velocity = [0, 0] }
"""
KINDS = {
    "corner": (CORNER, {}),
    "bar": (BAR, {}),
    "plate": (PLATE, {}),
    "cavity": (CAVITY, {}),
    **{model: (BAR, {"network.model": model}) for model in ("pinn", "qres", "pinnsformer")},
    "paper": (BAR, {"network.preset": "paper"}),
    "local corner": (CORNER, {"network.local": True}),
    "local plate": (PLATE, {"network.local": True, "parameters.nu": 0.3}),
    "local bar": (BAR, {"network.local": True, "parameters.k": 2}),
}


@pytest.fixture(scope="session")
def trained(tmp_path_factory):
    @cache
    def run(kind):
        if kind not in KINDS:
            return femsets.load_result(SAVED / kind)
        text, overrides = KINDS[kind]
        path = tmp_path_factory.mktemp("case") / "case.toml"
        path.write_text(text, encoding="utf-8")
        brief = {"network.width": 4, "network.local": False, "training.steps": 2, "training.points": 20}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", femsets.FemsetsWarning)
            case = femsets.load_case(path, brief | {"validation.tolerance": 0.3} | overrides)
            network, facts, history = run_network(case, False)
            return scored(case, network, facts, history, None, None, explained=False)

    return run


@pytest.fixture(params=[*KINDS, "transient", "vector"])
def asked(request, trained):
    """A run, three points in it, a time or None, and a design."""
    result = trained(request.param)
    problem, mesh = result.case.problem, result.case.mesh
    points = np.array([0.47, 0.22, 0.31, 0.1][: mesh.dim + 1]) @ mesh.points[mesh.cells[[0, 2, -1]]]
    points /= sum([0.47, 0.22, 0.31, 0.1][: mesh.dim + 1])
    design = {name: low + 0.23 * (high - low) for name, (low, high) in problem.ranges.items()}
    return result, points, 0.371 * problem.end if problem.end else None, design


@pytest.fixture
def saved():
    return SAVED
