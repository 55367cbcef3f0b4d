"""Contact resistance, against resistances in series."""

from dataclasses import replace

import meshio
import numpy as np
import pytest

import femsets
from femsets.case import build_case
from femsets.errors import FemsetsWarning, InputError
from femsets.fem import solve_fem
from femsets.mesh import Mesh, box
from femsets.validation import balance

SLABS = """
physics = { kind = "heat", conductivity = 1 }
region.right = { where = "x > 1", conductivity = 4 }
boundary.xmin.temperature = 100
boundary.xmax.temperature = 0
boundary.joint = { where = "x == 1", contact_resistance = "R" }
exact.temperature = "where(x < 1, 100 - 100 / (1.25 + R) * x, 25 / (1.25 + R) * (2 - x))"
integral.out = { boundary = "xmax", of = "heat_flow", expected = "100 / (1.25 + R)" }
integral.mean = { boundary = "joint", of = "temperature", expected = "50 - 37.5 / (1.25 + R)" }
"""
JOINT = 'physics = { kind = "heat", conductivity = 1 }\nboundary.xmin.temperature = 0\n'


def slabs(dim=2):
    return box([[0] * dim, [2] + [1] * (dim - 1)], [4] + [2] * (dim - 1))


@pytest.mark.parametrize(("dim", "resistance"), [(1, 2), (2, 0), (2, 1e-9), (2, 1e-4), (2, 1e9), (3, 0.5)])
def test_two_slabs_in_series(holds, dim, resistance):
    case, field = holds(f"parameters.R = {resistance}\n{SLABS}", slabs(dim), rounds=1)
    assert balance(case.physics, case.problem, field)["heat"]["imbalance"] < 1e-3


TUBES = """
physics = { kind = "heat", conductivity = 2 }
boundary.xmin.temperature = 50
boundary.xmax.temperature = 0
parameters.q = "50 / (log(2) / 2 + 0.3 / 1.5)"
boundary.fit = { where = "abs(RADIUS - 1.5) < 1e-6", contact_resistance = 0.3 }
exact.temperature = "where(RADIUS < 1.5, 50 - q / 2 * log(RADIUS), q / 2 * log(2 / RADIUS))"
integral.out = { boundary = "xmax", of = "heat_flow", expected = "ANGLE * q" }
"""


def test_tubes_as_a_body_of_revolution(holds):
    text = TUBES.replace("RADIUS", "x").replace("ANGLE", "2 * pi")
    holds(f"mesh.axisymmetric = true\n{text}", box([[1, 0], [2, 1]], [4, 2]))


def test_tubes_as_a_cyclic_sector(holds, shapes):
    text = TUBES.replace("RADIUS", "sqrt(x^2 + y^2)").replace("ANGLE", "0.5")
    holds(f'boundary.ymin.periodic = "ymax"\n{text}', shapes.sector(0.5))


def test_a_resistance_that_varies_along_the_contact_and_vanishes_at_its_end(holds):
    holds(
        """
        physics = { kind = "heat", conductivity = 1 }
        boundary.joint = { where = "x == 1", contact_resistance = "3 * y" }
        boundary.outside = { where = "y == 0 or x == 0", temperature = "x" }
        boundary.xmax.heat_flux = 1
        boundary.ymax.heat_flux = "where(x > 1, 3, 0)"
        exact.temperature = "x + where(x > 1, 3 * y, 0)"
        """,
        slabs(),
    )


@pytest.mark.parametrize(("resistance", "source"), [("1", 1), ("1 + t", 3)])
def test_in_time(holds, resistance, source):
    holds(
        f"""
        physics = {{ kind = "heat", conductivity = 1, density = 1, specific_heat = 1, source = 1 }}
        region.right = {{ where = "x > 1", source = {source} }}
        time.end = 1
        initial.temperature = "2 * x + where(x > 1, 2, 0)"
        boundary.xmin.temperature = "t"
        boundary.xmax.heat_flux = 2
        boundary.joint = {{ where = "x == 1", contact_resistance = "{resistance}" }}
        exact.temperature = "t + 2 * x + where(x > 1, 2 * ({resistance}), 0)"
        integral.out = {{ boundary = "xmin", of = "heat_flow", expected = 2, time = 0.5 }}
        """,
        slabs(),
        rounds=1,
    )


@pytest.mark.parametrize("ratio", [0, 0.49])
def test_the_displacement_stays_tied(holds, ratio):
    """With its sides held, each slab has a uniaxial strain of (1 + ν) / (1 − ν) times the thermal one."""
    holds(
        f"""
        parameters.c = "1e-3 * (1 + {ratio}) / (1 - {ratio})"
        boundary.xmin = {{ temperature = 0, displacement = [0, 0] }}
        boundary.xmax.heat_flux = 1
        boundary.sides = {{ where = "y == 0 or y == 1", displacement_y = 0 }}
        boundary.joint = {{ where = "x == 1", contact_resistance = 2 }}
        exact.temperature = "x + where(x > 1, 2, 0)"
        exact.displacement_x = "c * (x^2 / 2 + 2 * max(x - 1, 0))"
        [physics]
        kind = "thermoelasticity"
        plane = "strain"
        conductivity = 1
        young = 100
        poisson_ratio = {ratio}
        thermal_expansion = 1e-3
        reference_temperature = 0
        """,
        slabs(),
    )


def test_contacts_that_cross(holds):
    holds(
        """
        physics = { kind = "heat", conductivity = 1 }
        boundary.upright = { where = "x == 1", contact_resistance = 2 }
        boundary.level = { where = "y == 0.5", contact_resistance = 3 }
        boundary.xmin.convection = { coefficient = 1, ambient = "y + where(y > 0.5, 3, 0) - 1" }
        boundary.others = { where = "rest", heat_flux = "n_x + n_y" }
        exact.temperature = "x + y + where(x > 1, 2, 0) + where(y > 0.5, 3, 0)"
        """,
        slabs(),
    )


def test_a_contact_that_ends_inside_a_body_and_lies_along_the_flow_changes_nothing(holds):
    joint = 'boundary.joint = { where = "y == 0.5 and x < 1.1", contact_resistance = 5 }'
    case, _ = holds(f'{JOINT}boundary.xmax.heat_flux = 1\nexact.temperature = "x"\n{joint}', slabs())
    assert len(case.mesh.points) == len(slabs().points) + 2


def test_bodies_that_touch_without_being_merged(holds):
    half = box([[0, 0], [1, 1]], [2, 2])
    points = np.vstack([half.points, half.points + np.array([1 + 1e-9, 0])])
    mesh = Mesh(points, np.vstack([half.cells, half.cells + len(half.points)]))
    x = mesh.points[mesh.facets, 0]
    groups = {
        name: np.flatnonzero((x == at).all(axis=1)) for name, at in (("xmin", 0), ("joint", 1), ("xmax", x.max()))
    }
    text = SLABS.replace('where = "x == 1", ', "").split("integral.mean")[0]
    holds(f'parameters.R = 1\n{text}boundary.other.where = "rest"', replace(mesh, boundaries=groups))


def test_an_opened_mesh_states_the_same_case(stated):
    text = 'boundary.joint = { where = "x == 1", contact_resistance = 1 }\n'
    text += 'boundary.near = { where = "x > 0.9", heat_flux = 1 }\nboundary.other = { where = "rest", heat_flux = 2 }'
    case = stated(JOINT + text, slabs())
    again = build_case(case.document, case.mesh)
    assert again.mesh.cells is case.mesh.cells
    assert again.boundary_conditions() == case.boundary_conditions()
    assert [row[1] for row in case.boundary_conditions()[:4]] == [2, 6, 4, 4]
    assert ("joint", 4, "contact_resistance = 1") in case.boundary_conditions()


def test_a_range_of_resistances(stated):
    case = stated(f"parameters.R.range = [0, 2]\n{SLABS}", slabs())
    for resistance in 0, 2:
        field = solve_fem(case.problem.at({"R": resistance})).field
        assert field.inflow(case.mesh.boundaries["xmin"])[0] == pytest.approx(100 / (1.25 + resistance), rel=1e-5)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("boundary.xmax.contact_resistance = 1", "is on the outside"),
        ('boundary.j = { where = "rest", contact_resistance = 1 }', "rest is on the outside"),
        ('boundary.j = { where = "x == 1", contact_resistance = -1 }', "must be zero or positive"),
        ('boundary.j = { where = "x == 1", contact_resistance = 1, power = 2 }', "Remove 'power'"),
        ('boundary.j = { where = "y == 0.5 and 0.4 < x < 1.1", contact_resistance = 1 }', "cannot jump"),
        (
            'boundary.j = { where = "x == 1", contact_resistance = 1 }\n'
            'integral.q = { boundary = "j", of = "heat_flow" }',
            "lies on a contact",
        ),
    ],
)
def test_mistakes(stated, text, message):
    with pytest.raises(InputError, match=message):
        stated(JOINT + text, slabs())


def test_a_facet_that_cannot_open_is_reported(stated):
    where = "y == 0.5 and 0.4 < x < 0.8 or x == 1.75"
    with pytest.warns(FemsetsWarning, match="1 of its facets"):
        stated(f'{JOINT}boundary.j = {{ where = "{where}", contact_resistance = 1 }}', slabs().refined())


def test_the_shared_network_learns_the_jump_within_one_material_and_its_run_shows_it(tmp_path):
    (path := tmp_path / "case.toml").write_text(
        f"""
        mesh = {{ box = [[0, 0], [2, 1]], cells = [4, 2] }}
        {JOINT}boundary.xmax.temperature = 4
        boundary.joint = {{ where = "x == 1", contact_resistance = 2 }}
        exact.temperature = "x + where(x > 1, 2, 0)"
        network = {{ width = 8, local = false }}
        training = {{ steps = 20, points = 200 }}
        """
    )
    femsets.solve(femsets.load_case(path)).save(tmp_path / "run")
    found = femsets.load_result(tmp_path / "run").network(np.array([[0.99, 0.3], [1.01, 0.3]]))["temperature"]
    assert found == pytest.approx([0.99, 3.01], abs=5e-3)
    grid = meshio.read(tmp_path / "run" / "solution.vtu")
    for solver in "network", "fem":
        on_joint = grid.point_data[f"{solver}_temperature"][grid.points[:, 0] == 1]
        assert np.sort(on_joint) == pytest.approx([1] * 5 + [3] * 5, abs=5e-3)
