"""Local probes on a nearly incompressible solid."""

import pytest

from femsets.mesh import cell_quadrature
from femsets.training.local import LocalField

BENT = """
    mesh = { box = [[0, 0], [1, 1]], cells = [4, 4] }
    physics = { kind = "elasticity", plane = "strain", young = 2.9998, poisson_ratio = 0.4999 }
    boundary.xmin.displacement = [0, "-y^2 / 2 * 0.4999 / 0.5001"]
    boundary.xmax.traction = ["2.9998 / (1 - 0.4999^2) * y", 0]
"""


def test_the_mean_stress_in_pure_bending_is_right_and_is_saved(probed):
    found = probed(BENT, rounds=2)
    sites, restored = (
        cell_quadrature(found.case.mesh, 3).sites,
        LocalField.from_arrays(found.field.shared, found.field.arrays()),
    )
    stress = found.case.problem.fields(sites, *restored(sites))["stress_zz"]
    assert stress == pytest.approx(0.4999 * 2.9998 / (1 - 0.4999**2) * sites.points[:, 1], abs=1e-5)
