"""Cyclic symmetry, against closed forms for the whole body."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import femsets
from femsets.errors import InputError
from femsets.mesh import Mesh, box, write_mesh
from femsets.physics import facet_centres, on_subdivision, pair_facets, undivided
from femsets.validation import balance

CUTS = 'boundary.ymin.periodic = "ymax"\n'
SOLID = 'physics = { kind = "elasticity", young = 1, poisson_ratio = 0.25, plane = "strain" }\n'
# With λ = μ = 0.4, u = (r − 4 / r) e_r has a radial stress of 4.8 at r = 1, and u = (r − 4 / r) e_θ a shear of 3.2.
LAME = """
boundary.xmin.traction = ["-4.8 * x - 3.2 * -y", "-4.8 * y - 3.2 * x"]
boundary.xmax.displacement = HELD
exact.displacement_x = "(1 - 4 / (x^2 + y^2)) * (x - y)"
exact.displacement_y = "(1 - 4 / (x^2 + y^2)) * (y + x)"
"""


@pytest.mark.parametrize(("angle", "cells"), [(0.6, 4), (np.pi, 16)])
def test_a_sector_under_pressure_and_torque(holds, shapes, angle, cells):
    reaction = f"-2 * (2.4 * sin({angle}) + 0.8 * (cos({angle}) - 1))"
    text = f'integral.rim = {{ boundary = "xmax", of = "force_x", expected = "{reaction}" }}'
    case, field = holds(SOLID + CUTS + LAME.replace("HELD", "[0, 0]") + text, shapes.sector(angle, cells), rounds=3)
    assert all(each["imbalance"] < 1e-3 for each in balance(case.physics, case.problem, field).values())


@pytest.mark.parametrize("ends", ['zmin.periodic = "zmax"', 'ends = { where = ["zmin", "zmax"], displacement_z = 0 }'])
def test_a_solid_sector(holds, shapes, ends):
    text = SOLID.replace(', plane = "strain"', "") + CUTS + LAME.replace("HELD", "[0, 0, 0]").replace('x"]', 'x", 0]')
    holds(f"{text}boundary.{ends}", shapes.sector(0.3, 2, height=0.3), rounds=3, tolerance=3e-3)


def quadrant(dim):
    """A square whose sides along the axes are the cuts. A box's diagonals are symmetric about x = y."""
    return box([[0] * dim, [1] * dim], [3, 3, 1][:dim])


@pytest.mark.parametrize("dim", [2, 3])
def test_a_spinning_sector_that_includes_the_axis(holds, dim):
    """u = −r³ / 9.6 e_r balances a body force of r. The rim is held in one component on each side."""
    ux, uy, rest = '"-x * (x^2 + y^2) / 9.6"', '"-y * (x^2 + y^2) / 9.6"', ", 0" * (dim - 2)
    extra = ', plane = "strain"' if dim == 2 else ""
    ends = 'boundary.ends = { where = ["zmin", "zmax"], displacement_z = 0 }' * (dim - 2)
    holds(
        f"""
        physics = {{ kind = "elasticity", young = 1, poisson_ratio = 0.25, body_force = ["x", "y"{rest}]{extra} }}
        boundary.ymin.periodic = "xmin"
        boundary.xmax = {{ displacement_x = {ux}, traction = [0, "-x * y / 6"{rest}] }}
        boundary.ymax.displacement = [{ux}, {uy}{rest}]
        exact = {{ displacement_x = {ux}, displacement_y = {uy} }}
        {ends}
        """,
        quadrant(dim),
    )


def test_a_sector_in_time(holds):
    holds(
        """
        time.end = 1
        initial = { displacement_x = "x - y", displacement_y = "y + x", displacement_x_t = 0, displacement_y_t = 0 }
        boundary.ymin.periodic = "xmin"
        boundary.rim = { where = "rest", displacement = ["(x - y) * cos(t)", "(y + x) * cos(t)"] }
        exact = { displacement_x = "(x - y) * cos(t)", displacement_y = "(y + x) * cos(t)" }
        [physics]
        kind = "elasticity"
        plane = "strain"
        young = 1
        poisson_ratio = 0.25
        density = 1
        body_force = ["(y - x) * cos(t)", "-(y + x) * cos(t)"]
        """,
        quadrant(2),
        rounds=1,
    )


def test_couette_flow_in_a_sector(holds, shapes):
    holds(
        f"""
        physics = {{ kind = "flow", viscosity = 1, density = 1 }}
        {CUTS}boundary.xmin.velocity = ["3 * y", "-3 * x"]
        boundary.xmax.velocity = [0, 0]
        exact = {{ velocity_x = "-y * (1 - 4 / (x^2 + y^2))", velocity_y = "x * (1 - 4 / (x^2 + y^2))" }}
        """,
        shapes.sector(0.6, 4),
    )


@pytest.mark.parametrize("angle", [0.4, np.pi / 2, np.pi, 4.0])
def test_the_turn_is_found_about_any_axis_with_few_digits(shapes, angle):
    mesh, tilt = shapes.sector(angle, 8, height=1), Rotation.from_rotvec([0.3, -0.5, 0.9]).as_matrix()
    mesh = Mesh((mesh.points @ tilt.T + 3).round(5), mesh.cells, boundaries=mesh.boundaries)
    pair = pair_facets("cut", mesh, mesh.boundaries["ymin"], mesh.boundaries["ymax"])
    assert pair.rotation == pytest.approx(Rotation.from_rotvec(angle * tilt[:, 2]).as_matrix(), abs=1e-4)


@pytest.mark.parametrize("along", ["", 'boundary.zmin.periodic = "zmax"'])
def test_bisection_keeps_the_cuts_alike(stated, along):
    text = f'physics = {{ kind = "poisson" }}\nboundary.xmax.value = 0\nboundary.ymin.periodic = "xmin"\n{along}'
    problem, rng = stated(text, box([[0] * 3, [1] * 3], [1, 1, 1])).problem, np.random.default_rng(0)
    pieces = undivided(problem)
    for _ in range(9):
        pieces = pieces.bisected(rng.random(len(pieces.cells)) < 0.2)[0]
    fine = on_subdivision(problem, pieces)
    for pair in fine.periodic:
        assert len(pair.facets) > 10
        assert pair.carry(facet_centres(fine.mesh, pair.facets)) == pytest.approx(
            facet_centres(fine.mesh, pair.partners)
        )


def test_cuts_that_do_not_match(stated, shapes):
    mesh = shapes.sector(0.5)
    points = mesh.points.copy()
    points[(points == [1.5, 0]).all(axis=1), 0] = 1.4
    with pytest.raises(InputError, match=r"no match on the other side.*Rotate"):
        stated(SOLID + CUTS, replace(mesh, points=points, midpoints=None))


def test_a_sector_can_still_turn_about_its_axis(stated, shapes):
    with pytest.raises(InputError, match=r"free to rotate about \(0, 0\)"):
        stated(SOLID + CUTS, shapes.sector(0.5))


def test_the_shared_network_turns_its_vectors(tmp_path, shapes):
    write_mesh(shapes.sector(0.6, 4), tmp_path / "sector.msh")
    settings = (
        'mesh.file = "sector.msh"\nnetwork = { width = 10, local = false }\ntraining = { steps = 25, points = 200 }'
    )
    (path := tmp_path / "case.toml").write_text(SOLID + CUTS + LAME.replace("HELD", "[0, 0]") + settings)
    femsets.solve(femsets.load_case(path)).save(tmp_path / "run")
    found = femsets.load_result(tmp_path / "run").network(np.array([[1.0, 0.0]]))
    assert [found["displacement_x"][0], found["displacement_y"][0]] == pytest.approx([-3, -3], rel=1e-2)
