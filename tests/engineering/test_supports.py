"""Rollers on any face, elastic supports, and the motions that they leave free."""

import numpy as np
import pytest

from femsets.errors import InputError

SOLID = 'physics = { kind = "elasticity", young = 100, poisson_ratio = 0.25 }\n'
PLATE = SOLID.replace("}", ', plane = "stress" }')
# Lamé's cylinder of radii 1 and 2 under a pressure of 3, in plane stress.
LAME = """
boundary.xmin.pressure = 3
exact.displacement_x = "0.01 * x * (0.75 + 5 / (x^2 + y^2))"
exact.displacement_y = "0.01 * y * (0.75 + 5 / (x^2 + y^2))"
"""


def test_a_sector_between_rollers_swells_like_the_whole_ring(holds, shapes):
    text = """
    boundary.cuts = { where = ["ymin", "ymax"], displacement_normal = 0 }
    integral.push = { boundary = "ymax", of = "force_x", expected = "3 * sin(0.7)" }
    """
    holds(PLATE + LAME + text, shapes.sector(0.7))


def test_a_slanted_block_is_pushed_by_its_roller(holds, shapes):
    text = """
    boundary = { xmin.displacement_normal = 0, ymin.displacement_normal = 0, zmin.displacement_normal = 0 }
    exact.stress_xx = "-5 * cos(0.4)^2"
    integral.push = { boundary = "xmax", of = "force_y", expected = "5 * sin(0.4)" }
    """
    text = text.replace(" }", ", xmax.displacement_normal = -0.1 }", 1)
    holds(SOLID + text, shapes.turned([[0, 0, 0], [2, 1, 1]], [2, 1, 1], 0.4))


def test_a_ring_turns_freely_on_a_round_roller(holds, shapes):
    text = """
    boundary.xmin.displacement_normal = 0
    boundary.xmax.displacement = ["-0.1 * y", "0.1 * x"]
    exact = { displacement_x = "-0.1 * y", displacement_y = "0.1 * x" }
    """
    holds(PLATE + text, shapes.ring(12))


def test_a_round_roller_is_an_interference_fit(holds, shapes):
    text = LAME.replace("pressure = 3", "displacement_normal = -0.0575")
    holds(PLATE + text + "boundary.ymin.displacement_y = 0\nboundary.ymax.displacement_x = 0", shapes.sector(np.pi / 2))


@pytest.mark.parametrize("stiffness", ["50", "[50, 7]"])
def test_an_elastic_support_gives_by_the_load_over_its_stiffness(holds, shapes, stiffness):
    text = f"""
    physics = {{ kind = "elasticity", young = 100, poisson_ratio = 0, plane = "strain" }}
    boundary = {{ xmin.stiffness = {stiffness}, xmax.force = [10, 0] }}
    exact.displacement_x = "0.1 + 0.05 * x"
    integral.bed = {{ boundary = "xmin", of = "force_x", expected = 10 }}
    """
    holds(text, shapes.box([[0, 0], [3, 2]], [3, 2]))


@pytest.mark.parametrize(
    ("supports", "shape", "motion"),
    [
        ("ymax.displacement_normal = 0", lambda s: s.sector(np.pi / 6), r"translate along \(0.866, 0.5\)"),
        ("xmin.displacement_normal = 0", lambda s: s.ring(12), r"rotate about \(0, 0\)"),
        ("xmin.displacement_normal = 0", lambda s: s.ring(12, 1), "translate along z"),
        ("xmin.stiffness = [1, 0]", lambda s: s.sector(1), "translate along y"),
        ("xmin.stiffness = 0", lambda s: s.sector(1), "translate along x and y"),
        (
            "xmin.displacement_normal = 0, zmin.displacement_normal = 0",
            lambda s: s.sector(2, 6, 1),
            r"rotate about the axis along \(0, 0, 1\) through \(0, 0, ",
        ),
    ],
)
def test_a_body_that_can_still_slide_or_turn_is_refused(stated, shapes, supports, shape, motion):
    mesh = shape(shapes)
    with pytest.raises(InputError, match=f"free to {motion}"):
        stated((PLATE if mesh.dim == 2 else SOLID) + f"boundary = {{ {supports} }}", mesh)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        ("displacement_normal = 0, pressure = 1", "a pressure cannot act"),
        ("displacement_normal = 0, displacement_y = 0", "gives 'displacement_y' too"),
        ("stiffness = -1", "stiffness: must be zero or positive"),
    ],
)
def test_a_support_that_contradicts_itself_is_refused(stated, shapes, entries, message):
    with pytest.raises(InputError, match=message):
        stated(PLATE + f"boundary.ymin = {{ {entries} }}", shapes.sector(1))
