import meshio
import numpy as np
import pytest

from femsets.case import build_case
from femsets.mesh import box
from femsets.report import write_vtu


def test_a_vector_is_written_whole(tmp_path):
    physics = {"kind": "elasticity", "plane": "stress", "young": 1, "poisson_ratio": 0}
    document = {"physics": physics, "boundary": {"xmin": {"displacement": [0, 0]}}}
    problem = build_case(document, box([[0, 0], [1, 1]], 1)).problem

    def stretched(sites, time=None):
        return sites.points * [2, 3], np.tile(np.diag([2.0, 3.0]), (len(sites), 1, 1))

    write_vtu(tmp_path / "solution.vtu", problem, {"network": None, "fem": stretched}, {})
    grid = meshio.read(tmp_path / "solution.vtu")
    assert grid.point_data["fem_displacement"] == pytest.approx(grid.points * [2, 3, 0])
    assert "fem_stress" not in grid.point_data
