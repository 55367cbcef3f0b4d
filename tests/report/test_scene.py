"""Where a solid's picture is cut."""

import numpy as np
import pytest
import pyvista as pv

from femsets.report._scene import views_of


@pytest.mark.parametrize(
    ("solution", "away"),
    [
        (lambda x, y, z: x + y, 0),
        (lambda x, y, z: 0 * x, 0),
        (lambda x, y, z: np.nan * x, 0),
        (lambda x, y, z: x * np.sin(2 * np.pi * y), 0.1),
    ],
)
def test_the_cut_leaves_the_middle_only_where_the_solution_vanishes_there(solution, away):
    grid = pv.ImageData(dimensions=(3, 21, 3), spacing=(0.5, 0.05, 0.5)).triangulate()
    grid["u"] = solution(*grid.points.T)
    _, cut = views_of(grid, 3, "u")
    assert abs(float(cut.label.removeprefix("cut at y = ")) - 0.5) == pytest.approx(away, abs=1e-3)
