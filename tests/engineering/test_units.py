"""Values with units, on the way in."""

import subprocess
import sys

import numpy as np
import pytest

from femsets.case import load_case
from femsets.case.units import conversion, split
from femsets.errors import FemsetsWarning, InputError
from femsets.fem import solve_fem
from femsets.run import read_points
from femsets.validation import probe_values

PLATE = """
[mesh]
unit = "mm"
box = [[0, 0], [100, 20]]
cells = [4, 2]
[physics]
kind = "heat"
conductivity = "40 W/mK"
[boundary.xmin]
temperature = "120 degC"
[boundary.xmax]
convection = { coefficient = "25 W/m^2K", ambient = "68 degF" }
"""
HOT = "boundary.xmin.temperature"


@pytest.fixture
def load(tmp_path):
    def load(text, *overrides):
        (tmp_path / "case.toml").write_text(text, "utf-8")
        return load_case(tmp_path / "case.toml", overrides)

    return load


def hot(case):
    return float(case.problem.conditions[0].values["temperature"])


@pytest.mark.parametrize(
    ("texts", "si", "value"),
    [
        (["40 W/(m K)", "40 W/mK", "40 W/m/K", "40 W/m·K", "40 W m-1 K-1", "40 W/m°C", "0.04W/mmK"], "W/m/K", 40),
        (["5 W/m^2K", "5 W/m²·K", "5 W/m2K", "5 W/(m**2*degC)"], "W/(m^2 K)", 5),
        (["9e-6 1/K", "9e-6 /K", "5e-6 1/degF", "9 µm/(m °C)", "9 ppm/K"], "1/K", 9e-6),
        (["20 degC", "20 °C", "20℃", "68 degF", "293.15 K", "527.67 degR", "293150 mK"], "K", 293.15),
        (["2 kN m", "2 kNm", "2 kN-m", "2e6 Nmm"], "J", 2000),
        (["5 kip", "5000 lbf"], "N", 22241.108),
        (["1 ksi", "1000 psi"], "Pa", 6894757.3),
        (["1 Btu/(h ft degF)"], "W/m/K", 1.730735),
        (["1000 mil", "1 in"], "m", 0.0254),
    ],
)
def test_units_as_engineers_type_them(texts, si, value):
    for text in texts:
        number, unit = split(text)
        factor, offset, dimension = conversion(unit)
        assert (number * factor + offset, dimension) == (pytest.approx(value), conversion(si).dimension), text


@pytest.mark.parametrize("unit", ["m^9^9^9", "m" * 99, "m/(s", "/2 in", "__import__('os')", "dB", "(((Ym^9)^9)^9)"])
def test_what_is_no_unit_is_refused(unit):
    with pytest.raises(InputError):
        conversion(unit)


@pytest.mark.parametrize(
    ("mesh", "young", "alpha", "hot", "cold", "force", "tip"),
    [
        ('unit = "mm"\nbox = [[0, 0], [254, 25.4]]', '"68947.57293 MPa"', '"18e-6/K"', '"100 degC"', '"20 °C"',
         '"175.1268352 N/mm"', '"254 mm"'),
        ('unit = "in"\nbox = [[0, 0], [10, "25.4 mm"]]', '"1e7 psi"', '"1e-5 1/degF"', '"212 degF"', '"68 degF"',
         '"1 kip/in"', '"10 in"'),
        ("box = [[0, 0], [0.254, 0.0254]]", 68947572930, 18e-6, 373.15, 293.15, 175126.8352, 0.254),
    ],
)  # fmt: skip
def test_every_system_of_units_gives_the_same_answer(load, mesh, young, alpha, hot, cold, force, tip):
    case = load(f"""
        boundary = {{ xmin.displacement_x = 0, ymin.displacement_y = 0, xmax.force = [{force}, 0] }}
        probe.tip = {{ at = [{tip}, 0], field = "displacement_x" }}
        [mesh]
        {mesh}
        cells = [2, 1]
        [physics]
        kind = "elasticity"
        plane = "stress"
        poisson_ratio = 0.3
        young = {young}
        thermal_expansion = {alpha}
        temperature = {hot}
        reference_temperature = {cold}
    """)
    found = probe_values(case, solve_fem(case.problem).field, None)["tip"]["network"]
    assert found == pytest.approx(0.254 * (1e-4 + 18e-6 * 80), rel=1e-8)


def test_the_case_keeps_what_the_user_wrote(load):
    case = load(PLATE)
    assert case.si and case.mesh.points.max() == pytest.approx(0.1) and hot(case) == 393.15
    assert "ambient = 68 degF" in case.describe() and case.document["physics"]["conductivity"] == "40 W/mK"


@pytest.mark.parametrize(
    ("overrides", "kelvin"),
    [
        ([f"{HOT}=50 degC"], 323.15),
        ([f"{HOT}=T0 + rise", "parameters.T0=20 degC", "parameters.rise=30 K"], 323.15),
        ([f"{HOT}=T0 + dT", "parameters.T0=20 degC", "parameters.dT=54 delta_degF"], 323.15),
        ([f"{HOT}=mean", "parameters.mean=(a + b) / 2", "parameters.a=0 degC", "parameters.b=373.15 K"], 323.15),
        ([f"{HOT}=600 /K", "parameters.K=2"], 300),
    ],
)
def test_temperatures_and_their_differences(load, overrides, kelvin):
    assert hot(load(PLATE, *overrides)) == pytest.approx(kelvin)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["physics.conductivity=40 W/m^2K"], r"physics.conductivity: .*wrong dimension.*W/\(m K\)"),
        (["physics.conductivity=k", "parameters.k=3 MPa"], r"physics.conductivity: 'k', in MPa.*W/\(m K\)"),
        (["physics.conductivity=k", 'parameters.k={range=["1 W/mK", "2 s"]}'], "parameters.k: mixes"),
        (["physics.conductivity=40 W/mK * 2"], "An expression takes no unit"),
        (["boundary.ymin.power=15 W"], "boundary.ymin.power: .*W/m .*per unit depth"),
        (["boundary.ymax.power=15 W/m", "mesh.axisymmetric=true"], "converts to W "),
        ([f"{HOT}=120"], f"{HOT}: 120 is a bare temperature"),
        ([f"{HOT}=T0", "parameters.T0={range=[20, 50]}"], "bare temperature"),
        ([f"{HOT}=120 C"], "Did you mean degC"),
        ([f"{HOT}=120 delta_degC"], "is a difference"),
        ([f"{HOT}=a + b", "parameters.a=20 degC", "parameters.b=30 degC"], "'a' or 'b'.*delta_degC"),
        ([f"{HOT}=300 + dT", "parameters.dT=20 degC"], "parameters.dT: .*delta_degC"),
        (["boundary.ymin.heat_flux=5 * rise", "parameters.rise=20 degC"], "'rise'.*delta_degC"),
        (["physics.conductivity=k(temperature)", "table.k={at=[0, 99], values=[1, 2]}"], "table.k is a bare"),
        (["physics.conductivity=k(temperature)", 'table.k={at=[0, "1 s"], values=[1, 2]}'], "table.k, in s.* K"),
        (["physics.conductivity=k(x)", 'table.k={at=[0, 1], values=["1 Pa", "2 Pa"]}'], "'k', in Pa"),
        (['probe.p={at=["1 s", 0]}'], "probe.p.at: .*length"),
        (["physics.source=q", "parameters.q=2 t"], "both a unit and a name"),
        (["mesh.scale=0.001"], "mesh.scale: mesh.unit already"),
        (["mesh.unit=kg"], "mesh.unit: 'kg' is no unit of length"),
    ],
)
def test_a_slip_is_refused(load, overrides, message):
    with pytest.raises(InputError, match=message):
        load(PLATE, *overrides)


def test_a_unit_needs_the_unit_of_the_mesh(load):
    with pytest.raises(InputError, match="physics.conductivity: .*Add mesh.unit"):
        load(PLATE.replace('unit = "mm"', ""))


def test_measurements_are_converted_and_their_noise_is_a_difference(load, tmp_path):
    (tmp_path / "s.csv").write_text("x [mm],y (in),temperature [°F]\n50,0.5,212\n", "utf-8")
    data = load(PLATE, 'data.s={file="s.csv", noise="0.9 degF"}').problem.data[0]
    assert data.sites.points[0] == pytest.approx([0.05, 0.0127])
    assert (data.values["temperature"][0], data.noise["temperature"][0]) == pytest.approx((373.15, 0.5))
    assert np.allclose(read_points(tmp_path / "s.csv", 2, si=True)[0], [[0.05, 0.0127]])
    (tmp_path / "s.csv").write_text("x,y,temperature\n0,0,100\n")
    with pytest.warns(FemsetsWarning, match="read as kelvin"):
        load(PLATE, 'data.s={file="s.csv", noise=1}')


def test_a_case_without_units_does_not_load_pint(tmp_path):
    (tmp_path / "case.toml").write_text(
        'mesh = { box = [[1], [2]], cells = [2] }\nparameters.K = 2\nboundary.xmin.value = "1 /K"\n'
        'physics = { kind = "poisson", source = "1/sqrt(x)" }'
    )
    code = "import sys, femsets.case as c; c.load_case('case.toml'); sys.exit('pint' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True)
