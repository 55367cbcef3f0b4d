"""What is shown follows [output], what is saved stays SI, and `check` adds up the loads."""

import json
import re
import tomllib
from dataclasses import replace
from math import pi
from pathlib import Path

import pytest
import pyvista as pv

import femsets
from femsets.case import Unit, build_case, output_units, starter_case
from femsets.mesh import box
from femsets.report import describe_case
from femsets.report._panels import converted, panels_of

# T rises evenly from 20 °C to 120 °C along x. Per metre of depth, 50 · 100 / 0.2 · 0.1 = 2500 W cross the plate.
WALL = """
mesh = { box = [[0, 0], [200, 100]], cells = [2, 2], unit = "mm" }
output.units = ["mm", "degF", "kW"]
physics = { kind = "heat", conductivity = 50 }
boundary = { xmin.temperature = 293.15, xmax.temperature = 393.15 }
probe.middle = { at = [0.1, 0.05], expected = 342.15 }
integral.cold = { boundary = "xmin", of = "heat_flow" }
"""
STEEL = 'physics = { kind = "elasticity", young = 2e11, poisson_ratio = 0.3, density = 8000, %s }\n'


def loaded(tmp_path, text, overrides=()):
    (path := tmp_path / "case.toml").write_text(text, encoding="utf-8")
    return femsets.load_case(path, overrides)


def squeezed(text):
    return re.sub(" +", " ", str(text))


def test_a_run_is_shown_in_the_chosen_units_and_saved_in_si(tmp_path, no_picture):
    femsets.solve(loaded(tmp_path, WALL), only="fem", progress=False).save(tmp_path / "run")
    result = femsets.load_result(tmp_path / "run")
    text = squeezed(result)
    for line in (
        "area 20000 mm²",
        "middle [°F] 158 156.2",
        "cold [kW/m] 2.5",
        "heat_flux_x [W/m²] FEM -25000",
        "at [mm]",
    ):
        assert line in text
    assert re.search(r"temperature \[°F\] FEM 68 \(0, \d+\) 248 \(200, \d+\)", text)
    assert "middle [°F]" in result._repr_html_()
    assert result.summary["probes"]["middle"]["fem"] == pytest.approx(343.15)
    assert result.fem([[0.1, 0.05]])["temperature"] == pytest.approx([343.15])

    page = Path(tmp_path, "run/report.html").read_text(encoding="utf-8")
    assert "temperature at (100, 50) mm" in page
    assert "+1.8 °F" in page  # One kelvin, with no offset.
    scene = json.loads(re.search(r'type="application/json">(.*?)</script>', page)[1])
    field = scene["fields"][0]
    assert (field["unit"], scene["units"]["length"]) == ("°F", "mm")
    assert [field["least"], field["most"], scene["extent"], *scene["centre"]] == pytest.approx([68, 248, 200, 100, 50])

    grid, units = pv.read(tmp_path / "run/solution.vtu"), output_units(result.case)
    assert (grid.bounds[1], grid["fem_temperature"].max()) == pytest.approx((0.2, 393.15))
    degrees = units.field("temperature")
    (panel,) = panels_of(converted(grid, {"x": units.length, "temperature": degrees}), "temperature", degrees)
    assert (grid.bounds[1], *panel.scale.limits) == pytest.approx((200, 68, 248))
    assert panel.scale.label == "temperature [°F]"


def test_a_case_without_units_has_no_labels(fem_result):
    assert "[" not in str(fem_result)
    assert output_units(fem_result.case).length == Unit()


@pytest.mark.parametrize(
    ("units", "words"),
    [
        (["mmm"], "no unit 'mmm'"),
        (["MPa", "N/mm^2"], "'MPa' and 'N/mm²' measure the same thing"),
        (["K", "degC"], "measure the same thing"),
        (["percent"], "no dimension"),
        (["delta_degC"], "only for differences"),
    ],
)
def test_units_that_cannot_be_followed_are_refused(tmp_path, units, words):
    with pytest.raises(femsets.InputError, match=f"output.units: .*{re.escape(words)}"):
        loaded(tmp_path, WALL, {"output.units": units})


def test_check_adds_up_a_solid(tmp_path):
    case = loaded(
        tmp_path,
        STEEL % "body_force = [0, 0, -80000]"
        + """
        mesh = { box = [[0, 0, 0], [200, 100, 50]], cells = [2, 2, 2], unit = "mm" }
        output.units = ["mm", "kN", "N mm", "kJ", "g"]
        boundary.xmin.displacement = [0, 0, 0]
        boundary.xmax = { force = [0, 2000, 0], moment = [3, 0, 0] }
        boundary.zmax.pressure = "1e6 * x / 0.2"
        point.hook = { at = [0.1, 0.05, 0], force = [0, 0, -500], radius = 0.04 }
        """,
    )
    text = squeezed(describe_case(case))
    for line in (
        "size 200 × 100 × 50 mm",
        "volume 1e+06 mm³",
        "mass 8000 g",
        "boundary xmax force (0, 2, 0) kN",
        "boundary xmax moment (3000, 0, 0) N mm",
        "boundary zmax force (0, 0, -10) kN",
        "all cells force (0, 0, -0.08) kN",
        "point hook force (0, 0, -0.5) kN at (100, 50, 0) mm, over a radius of 40 mm",
    ):
        assert line in text


def test_check_counts_the_full_turn_and_no_hoop_stress(tmp_path):
    case = loaded(
        tmp_path,
        STEEL % "thermal_expansion = 1e-5, temperature = 400, reference_temperature = 300"
        + """
        mesh = { box = [[1, 0], [2, 1]], cells = [2, 2], unit = "m", axisymmetric = true }
        boundary = { ymin.displacement_y = 0, ymax.pressure = 100, xmin.pressure = 10 }
        """,
    )
    text = squeezed(describe_case(case))
    assert f"volume {3 * pi:.6g} m³, over the full turn" in text
    assert f"mass {8000 * 3 * pi:.4g} kg" in text
    assert f"boundary ymax force (0, {-300 * pi:.4g}) N" in text
    assert f"boundary xmin force ({20 * pi:.4g}, 0) N" in text
    assert "all cells" not in text


def test_check_finds_a_brief_and_narrow_load_at_its_peak(tmp_path):
    overrides = {
        "physics.source": "1e8 * exp(-((x - 0.07)^2 + (y - 0.04)^2) / 0.003^2) * (t > 61) * (t < 61.5)",
        "physics.density": 2000,
        "physics.specific_heat": 900,
        "time.end": 600,
        "initial.temperature": 293.15,
        "boundary.ymax.convection": {"coefficient": 10, "ambient": 300},
    }
    text = squeezed(describe_case(loaded(tmp_path, WALL, overrides)))
    power, time = re.search(r"all cells heat in (\S+) kW/m at its peak, t = (\S+) s", text).groups()
    assert (float(power), float(time)) == pytest.approx((1e5 * pi * 0.003**2, 61.25), rel=5e-3)
    assert "mass 40 kg/m" in text
    assert "boundary ymax" not in text


@pytest.mark.parametrize(
    ("kind", "dim"),
    [("heat", 1), ("elasticity", 2), ("thermoelasticity", 3), ("flow", 2), ("poisson", 2), ("custom", 2)],
)
def test_a_starter_case_takes_the_files_unit_and_each_of_its_samples_is_valid(kind, dim):
    inches = box([[0] * dim, [2] * dim], 2)
    mesh, text = box([[0] * dim, [0.0508] * dim], 2), starter_case(replace(inches, file_unit="in"), "a.step", kind)
    document = tomllib.loads(text.replace("# [probe.A]\n# at", "[probe.A]\nat"))
    assert (document["mesh"]["unit"], document["output"]["units"][0]) == ("in", "in")
    assert f"size {' × '.join('2' * dim)} in" in squeezed(describe_case(build_case(document, mesh)))
    for sample in re.findall(r"^#   (.*)", text, re.MULTILINE) if kind != "flow" else ():
        document["boundary"]["xmax"] = tomllib.loads(sample)
        build_case(document, mesh)


def test_a_parameter_is_shown_in_a_chosen_unit_or_as_it_was_written(tmp_path):
    ranges = {"k": ["10 W/(m K)", "40 W/(m K)"], "q": ["1000 W/m", "4000 W/m"], "hot": ["50 degC", "50.5 degC"]}
    overrides = {f"parameters.{name}": {"range": ends} for name, ends in ranges.items()}
    overrides |= {"physics.conductivity": "k", "physics.power": "q", "output.units": ["degF", "kW/m"]}
    overrides |= {"boundary.xmin.temperature": "hot", "boundary.xmax.temperature": "hot"}
    text = squeezed(describe_case(loaded(tmp_path, WALL.replace(", expected = 342.15", ""), overrides)))
    for line in "10 W/(m K) to 40 W/(m K)", "1 kW/m to 4 kW/m", "50 °C to 50.5 °C", "heat in 2 kW/m":
        assert line in text
