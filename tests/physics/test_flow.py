import re

import numpy as np
import pytest

from femsets.errors import InputError, SolverError
from femsets.fem import steady
from femsets.fem.space import Space
from femsets.mesh import box
from femsets.validation import compare, verdict

OIL = '[physics]\nkind = "flow"\nviscosity = 0.1\ndensity = 900\n'
COUETTE = OIL + '[boundary]\nymin.velocity = [0, 0]\nymax.velocity = [0.002, 0]\nxmin.periodic = "xmax"\n'
CAVITY = """[physics]
kind = "flow"
viscosity = {}
[boundary]
walls = {{ where = "x == 0 or x == 1 or y == 0", velocity = [0, 0] }}
ymax.velocity = [1, 0]
"""


def test_poiseuille_flow_leaves_through_an_outlet_undisturbed(stated, solved):
    text = f"""{OIL}[boundary]
    xmin.velocity = ["0.004 * y * (1 - y)", 0]
    ymin.velocity = [0, 0]
    ymax.velocity = [0, 0]
    xmax.outlet = true
    [exact]
    velocity_x = "0.004 * y * (1 - y)"
    pressure = "0.0008 * (3 - x)"
    [integral]
    friction = {{ boundary = "ymin", of = "force_x" }}
    push = {{ boundary = "ymin", of = "force_y" }}
    discharge = {{ boundary = "xmax", of = "velocity_x", factor = 6 }}
    """
    case = stated(text, (3, 1))
    result = solved(case)
    assert case.problem.floating == ()
    assert max(result.errors["velocity"], result.errors["pressure"]) < 1e-8
    assert result.values == pytest.approx({"friction": 3 * 0.0004, "push": -0.0036, "discharge": 0.004})


def test_a_square_duct_carries_the_textbook_discharge(stated, solved):
    text = f"""{OIL}body_force = [0.001, 0, 0]
    [boundary]
    walls.velocity = [0, 0, 0]
    xmin.periodic = "xmax"
    [integral]
    discharge = {{ boundary = "xmax", of = "velocity_x" }}
    friction = {{ boundary = "walls", of = "force_x" }}
    """
    mesh = box([[0, 0, 0], [0.5, 1, 1]], [1, 3, 3])
    mesh.boundaries["walls"] = np.concatenate([mesh.boundaries[side] for side in ("ymin", "ymax", "zmin", "zmax")])
    values = solved(stated(text, mesh=mesh)).values
    assert values == pytest.approx({"discharge": 0.035144 * 0.001 / 0.1, "friction": 0.0005}, rel=5e-3)


def test_a_pressure_of_zero_is_judged_against_the_shear_stress(stated, solved):
    case = stated(COUETTE + '[exact]\npressure = 7\nvelocity_x = "0.002 * y"')
    result = solved(case)
    assert case.problem.floating == ("pressure",)
    assert max(result.reference.estimated_error, result.errors["pressure"], result.errors["velocity"]) < 1e-9

    def judged(offset):
        def network(sites, time=None):
            values, gradients = result.reference.field(sites)
            return values + np.array([0, 0, offset * 0.1 * 0.002]), gradients

        return verdict(case.problem, compare(case.problem, network, result.reference.field), 0.01, 0)

    assert (judged(1e-4), judged(0.5)) == ("pass", "fail")


def test_a_fluid_at_rest_has_a_hydrostatic_pressure(stated, solved):
    walls = '[boundary.all]\nwhere = "x > -1"\nvelocity = [0, 0]\n'
    result = solved(stated(f'{OIL}body_force = [0, -9000]\n{walls}[exact]\npressure = "-9000 * y"\nvelocity_x = 0'))
    assert max(result.reference.estimated_error, result.errors["pressure"], result.errors["velocity"]) < 1e-9


def test_a_slow_flow_is_not_lost_beside_a_hydrostatic_pressure(stated, solved):
    text = COUETTE.replace("900", "900\nbody_force = [0, -9e9]") + '[exact]\nvelocity_x = "0.004 * y"'
    assert solved(stated(text)).errors["velocity"] == pytest.approx(0.5, rel=1e-2)


def test_a_rigid_rotation_feels_no_jump_in_viscosity(stated, solved):
    text = f"""{OIL.replace("900", "0")}[region.thick]
    where = "x > 0.5"
    viscosity = 100
    [boundary.all]
    where = "x > -1"
    velocity = ["-y", "x"]
    [exact]
    velocity_x = "-y"
    velocity_y = "x"
    [integral.shear]
    boundary = "xmin"
    of = "force_y"
    """
    result = solved(stated(text))
    assert result.errors["velocity"] < 1e-9
    assert result.values["shear"] == pytest.approx(0, abs=1e-9)


def test_continuation_reaches_a_fast_cavity_flow(stated, monkeypatch):
    monkeypatch.setattr(steady, "ITERATIONS", 3)
    space = Space(stated(CAVITY.format(0.001), cells=16).problem)
    centreline = space.nodal(steady.solve_steady(space))[space.stored.sites.points[:, 0] == 0.5, 0]
    assert centreline.min() == pytest.approx(-0.383, rel=0.2)  # Ghia, Ghia and Shin, on a far finer grid


def test_a_flow_that_does_not_converge_says_so(stated, monkeypatch):
    monkeypatch.setattr(steady, "STAGES", 3)
    monkeypatch.setattr(steady, "ITERATIONS", 5)
    with pytest.raises(SolverError, match="did not converge.*continuation stopped at"):
        steady.solve_steady(Space(stated(CAVITY.format(1e-9), cells=4).problem))


@pytest.mark.parametrize(
    ("boundaries", "message"),
    [
        ("xmin.velocity = [1, 0]\nxmax.outlet = true", "there is none on 'ymin', 'ymax'"),
        ('all = { where = "x > -1", velocity = ["-x", 0] }', "net inflow of 1"),
        ('all = { where = "x > -1", outlet = true }', "nothing holds the fluid"),
        ("xmax.outlet = false", "write outlet = true"),
        ("xmax = { outlet = true, velocity = [1, 0] }", "Keep one"),
    ],
)
def test_bad_input_is_refused(stated, boundaries, message):
    with pytest.raises(InputError, match=re.escape(message)):
        stated(f"{OIL}[boundary]\n{boundaries}")
