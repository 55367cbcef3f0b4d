"""Local probes against closed forms, on curved, divided, sharp and tiny meshes."""

import numpy as np
import pytest

from femsets.mesh import Mesh, box

# Lamé's thick cylinder under an inner pressure.
CYLINDER = """
physics = { kind = "elasticity", plane = "stress", young = 1000, poisson_ratio = 0.3 }
boundary.bore = { where = "hypot(x, y) < 1.01", pressure = 3 }
boundary.left = { where = "x == 0", displacement_x = 0 }
boundary.bottom = { where = "y == 0", displacement_y = 0 }
exact.displacement_x = "x * (0.7 + 5.2 / (x^2 + y^2)) / 1000"
exact.displacement_y = "y * (0.7 + 5.2 / (x^2 + y^2)) / 1000"
"""
PIPE = """
physics = { kind = "heat", conductivity = 3 }
boundary.bore = { where = "hypot(x, y) < 1.01", heat_flux = 3 }
boundary.skin = { where = "hypot(x, y) > 1.99", temperature = 0 }
exact.temperature = "log(2 / hypot(x, y))"
"""


def inflow(found, condition):
    mesh = found.case.mesh
    return found.field.inflow(mesh.exterior[condition(*mesh.points[mesh.facets[mesh.exterior]].mean(axis=1).T)])


def test_a_curved_pipe_conducts_as_a_round_one(probed, quarter_ring):
    found = probed(PIPE, quarter_ring)
    assert found.error < 6e-5
    assert inflow(found, lambda x, y: np.hypot(x, y) > 1.9) == pytest.approx([-3 * np.pi / 2], rel=1e-5)


def test_a_cylinder_swells_as_lames_and_its_supports_carry_the_pressure(probed, quarter_ring):
    found = probed(CYLINDER, quarter_ring)
    assert found.error < 1e-4
    assert inflow(found, lambda x, y: x == 0) == pytest.approx([-3, 0], abs=1e-7)
    assert inflow(found, lambda x, y: y == 0) == pytest.approx([0, -3], abs=1e-7)


@pytest.mark.parametrize("contrast", [1e-6, 10, 1e6])
def test_the_gradient_jumps_between_two_materials(probed, contrast):
    found = probed(f"""
        mesh = {{ box = [[-1, 0], [1, 1]], cells = [4, 2] }}
        parameters.k = {contrast}
        physics.kind = "poisson"
        region.right = {{ where = "x > 0", diffusion = "k" }}
        boundary.all.where = "abs(x) == 1 or y == 1"
        boundary.all.value = "(cosh(x) + sinh(x) / where(x > 0, k, 1)) * cos(y)"
        exact.u = "(cosh(x) + sinh(x) / where(x > 0, k, 1)) * cos(y)"
        """)
    assert found.error < 1e-5
    labels, right = found.field.cell_patches, found.case.mesh.centroids[:, 0] > 0
    assert not set(labels[right]) & set(labels[~right])


@pytest.mark.parametrize(("condition", "peak"), [("flux = 4", 2), ("value = 3", 3)])
def test_a_condition_on_a_surface_inside_makes_a_kink(probed, condition, peak):
    plain = box([[-1, 0], [1, 1]], [4, 2])
    middle = np.flatnonzero((plain.points[plain.facets][..., 0] == 0).all(axis=1))
    text = f"""
        physics.kind = "poisson"
        boundary = {{ xmin.value = 0, xmax.value = 0, middle.{condition} }}
        exact.u = "{peak} * (1 - abs(x))"
        """
    assert probed(text, Mesh(plain.points, plain.cells, boundaries={**plain.boundaries, "middle": middle})).error < 1e-6


def test_separate_bodies_keep_their_own_levels_and_heat(probed, carved):
    text = """
        physics = { kind = "heat", conductivity = 1, source = 2 }
        boundary.first = { where = "x == 0", temperature = 0 }
        boundary.second = { where = "x == 2", convection = { coefficient = 1, ambient = 5 } }
        boundary.third = { where = "x == 4", temperature = -3 }
        exact.temperature = "where(x < 1.5, 1 - (x - 1)^2, where(x < 3.5, 8 - (x - 3)^2, -2 - (x - 5)^2))"
        """
    found = probed(text, carved([[0, 0], [5, 1]], [10, 2], lambda x, y: x % 2 < 1))
    assert found.error < 1e-6
    for wall in 0, 2, 4:
        assert inflow(found, lambda x, y, wall=wall: x == wall) == pytest.approx([-2], rel=1e-7)


@pytest.mark.parametrize(("dim", "bound"), [(2, 1e-4), (3, 3e-3)])
def test_a_re_entrant_corner_is_resolved_on_a_coarse_mesh(probed, carved, dim, bound):
    mesh = carved([[-1, -1, 0][:dim], [1, 1, 0.5][:dim]], [4, 4, 1][:dim], lambda x, y, *_: (x > 0) | (y > 0))
    singular = "hypot(x, y)^(2/3) * sin(2/3 * atan2(y - x, x + y))"
    text = f"""
        physics.kind = "poisson"
        boundary.far = {{ where = "x == 1 or y == 1", value = "{singular}" }}
        boundary.ends = {{ where = "x == -1 or y == -1", value = "{singular}" }}
        exact.u = "{singular}"
        """
    found = probed(text, mesh)
    assert found.error < bound and found.slope_error < 10 * bound


def test_the_two_faces_of_a_crack_part(probed):
    whole = box([[-1, -1], [1, 1]], [4, 4])
    on_crack = (whole.points[:, 1] == 0) & (whole.points[:, 0] < 0)
    copies = np.where(on_crack, len(on_crack) + np.cumsum(on_crack) - 1, np.arange(len(on_crack)))
    cells = np.where(whole.centroids[:, 1:] < 0, copies[whole.cells], whole.cells)
    text = """
        physics.kind = "poisson"
        boundary.all = { where = "abs(x) == 1 or abs(y) == 1", value = "sqrt(hypot(x, y)) * sin(atan2(y, x) / 2)" }
        exact.u = "sqrt(hypot(x, y)) * sin(atan2(y, x) / 2)"
        """
    found = probed(text, Mesh(np.vstack([whole.points, whole.points[on_crack]]), cells))
    assert found.error < 1e-4 and found.slope_error < 1e-3


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_a_single_cell_is_split_into_patches(probed, dim):
    text = """
        physics = { kind = "poisson", source = "4 * sin(2*x)" }
        boundary.all = { where = "x > -1", value = "sin(2*x)" }
        exact.u = "sin(2*x)"
        """
    cell = Mesh(np.eye(dim + 1)[:, 1:], np.arange(dim + 1)[None])
    first, last = probed(text, cell, rounds=1), probed(text, cell, rounds=5)
    assert first.rounds[-1]["patches"] == 1 and last.rounds[-1]["patches"] > 8
    assert last.error < first.error / 10


@pytest.mark.parametrize(("origin", "size"), [(0, 1e-7), (1e6, 1), (0, 1e6)])
def test_neither_the_place_nor_the_size_of_the_mesh_matters(probed, origin, size):
    harmonic = f"cosh((x - {origin}) / {size}) * cos(y / {size})"
    found = probed(f"""
        mesh = {{ box = [[{origin}, 0], [{origin + size}, {size}]], cells = [4, 4] }}
        physics.kind = "poisson"
        boundary = {{ xmin.value = "{harmonic}", xmax.value = "{harmonic}", ymax.value = "{harmonic}" }}
        exact.u = "{harmonic}"
        """)
    assert found.error < 1e-6


def test_a_clamp_carries_the_load_exactly_from_the_first_round(probed):
    text = """
        mesh = { box = [[0, 0, 0], [3, 1, 1]], cells = [3, 1, 1] }
        physics = { kind = "elasticity", young = 100, poisson_ratio = 0.3, body_force = [0, 0, -2] }
        boundary = { xmin.displacement = [0, 0, 0], xmax.traction = [1, 4, 0] }
        """
    assert inflow(probed(text, rounds=1), lambda x, y, z: x == 0) == pytest.approx([-1, -4, 6], rel=1e-7)
