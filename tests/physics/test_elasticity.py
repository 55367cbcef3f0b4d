import re
from dataclasses import replace

import numpy as np
import pytest

from femsets.errors import InputError
from femsets.mesh import Mesh, box

STEEL = '[physics]\nkind = "elasticity"\nyoung = 200e9\npoisson_ratio = 0.25\n'
SHEET = STEEL + 'plane = "stress"\n[boundary]\n'
SOLID = STEEL + "[boundary]\n"


@pytest.mark.parametrize(
    ("plane", "stretch", "across", "mises"), [("stress", 1, 0, 1), ("strain", 1 - 0.25**2, 0.25, np.sqrt(13 / 16))]
)
def test_a_pulled_plate_obeys_hookes_law(stated, solved, plane, stretch, across, mises):
    text = f"""{STEEL}plane = "{plane}"
    [boundary]
    xmin.displacement_x = 0
    ymin.displacement_y = 0
    xmax.pressure = -2e8
    [probe]
    end = {{ at = [2, 0.5], field = "displacement_x" }}
    zz = {{ at = [1, 0.5], field = "stress_zz" }}
    mises = {{ at = [1, 0.5], field = "von_mises" }}
    [integral]
    support = {{ boundary = "xmin", of = "force_x" }}
    load = {{ boundary = "xmax", of = "force_x" }}
    """
    expected = {"end": 2e-3 * stretch, "zz": 2e8 * across, "mises": 2e8 * mises, "support": 2e8, "load": -2e8}
    assert solved(stated(text, (2, 1))).values == pytest.approx(expected, rel=1e-9)


def test_a_column_under_its_own_weight_matches_the_textbook(stated, solved):
    # Timoshenko and Goodier's prismatic bar stretched by its own weight w: the only stress is w z.
    exact = ["-0.25 * w * x * z / 200e9", "-0.25 * w * y * z / 200e9", "w * (z^2 + 0.25 * (x^2 + y^2) - 9) / 400e9"]
    text = f"""parameters.w = 77e3
    {STEEL}body_force = [0, 0, "-w"]
    [boundary]
    zmax.displacement = {exact}
    [exact]
    displacement_z = "{exact[2]}"
    stress_zz = "w * z"
    von_mises = "w * z"
    [integral.weight]
    boundary = "zmax"
    of = "force_z"
    """
    result = solved(stated(text, (1, 1, 3), 1))
    assert max(result.errors[name] for name in ("displacement", "stress", "von_mises")) < 1e-9
    assert result.values["weight"] == pytest.approx(-3 * 77e3)


def test_layers_a_thousand_times_apart_shear_in_series(stated, solved):
    text = f"""{SHEET}ymin.displacement = [0, 0]
    ymax.traction = [8e6, 0]
    xmin.periodic = "xmax"
    [region.soft]
    where = "y > 0.5"
    young = 200e6
    [probe]
    top = {{ at = [1, 1], field = "displacement_x" }}
    mises = {{ at = [0.3, 0.2], field = "von_mises" }}
    """
    expected = {"top": 8e6 * (0.5 / 80e9 + 0.5 / 80e6), "mises": np.sqrt(3) * 8e6}
    assert solved(stated(text)).values == pytest.approx(expected, rel=1e-8)


def test_the_stress_is_symmetric_term_for_term(stated):
    equations = stated(SOLID + "xmin.displacement = [0, 0, 0]", (1, 1, 1), 1).problem.materials[0].equations
    assert all(equations[i].flux[j] == equations[j].flux[i] for i in range(3) for j in range(3))


@pytest.mark.parametrize(
    ("text", "corner", "message"),
    [
        (SHEET, (1, 1), "the body is free to translate along x and y"),
        (SHEET + "xmin.displacement_x = 0", (1, 1), "free to translate along y"),
        (SHEET + "ymax.displacement_x = 0\nxmin.displacement_y = 0", (1, 2), "free to rotate about (0, 2)"),
        (
            SOLID + "ymax.displacement_x = 0\nxmin.displacement_y = 0\nzmin.displacement_z = 0",
            (1, 2, 1),
            "free to rotate about the axis along (0, 0, 1) through (0, 2,",
        ),
        (SOLID + "xmin.displacement = [0, 0]", (1, 1), 'physics.plane: missing. Write plane = "stress" or'),
        (SHEET, (1, 1, 1), "physics.plane: unknown key"),
        (SOLID, (1,), "needs a 2D or 3D mesh"),
        (SOLID.replace("0.25", "0.5"), (1, 1, 1), "poisson_ratio: must be above -1 and below 0.5"),
        (SHEET + "xmin.displacement = [0, 0, 0]", (1, 1), "one entry per axis"),
        (SHEET + "xmin = { displacement_x = 0, traction = [1, 0] }", (1, 1), "no load can act along x"),
    ],
)
def test_bad_input_is_refused(stated, text, corner, message):
    with pytest.raises(InputError, match=re.escape(message)):
        stated(text, corner)


def test_a_loose_piece_is_refused(stated):
    one = box([[0, 0], [1, 1]], 1)
    mesh = Mesh(np.vstack([one.points, one.points + 2]), np.vstack([one.cells, one.cells + 4]))
    with pytest.raises(InputError, match=r"piece of the mesh around \(2\..* is free to translate"):
        stated(SHEET + 'left = { where = "x == 0", displacement = [0, 0] }', mesh=mesh)


def test_a_pressure_inside_the_mesh_is_refused(stated):
    mesh = box([[0, 0], [1, 1]], 2)
    mesh = replace(mesh, boundaries={**mesh.boundaries, "cut": np.flatnonzero(mesh.facet_cells[:, 1] >= 0)[:1]})
    with pytest.raises(InputError, match="no normal points outward"):
        stated(SHEET + "xmin.displacement = [0, 0]\ncut.pressure = 1", mesh=mesh)
