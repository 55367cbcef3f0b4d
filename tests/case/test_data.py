import numpy as np
import pytest

from femsets import InputError
from femsets.case import build_case, corners
from femsets.mesh import box
from femsets.physics import symbol
from femsets.report import describe_case

SENSORS = "x,y,temperature\n0.25,0.5,10\n0.75,0.5,30\n"
DATA = {"s": {"file": "s.csv", "noise": 0.1}}
HEAT = {
    "parameters": {"k": {"guess": 2}},
    "physics": {"kind": "heat", "conductivity": "k", "density": 1, "specific_heat": 1},
    "boundary": {"xmin": {"temperature": 0}, "xmax": {"heat_flux": 1}},
    "data": DATA,
}
FIXED, RANGED = {"k": 2}, {"k": {"range": [1, 4]}}
IN_TIME = {"time": {"end": 2}, "initial": {"temperature": 0}}
OPEN = {side: {"unknown": True} for side in ("xmin", "xmax", "ymin", "ymax")}
FLOW = {"physics": {"kind": "flow", "viscosity": "k"}, "boundary": OPEN}


@pytest.fixture
def case_of(tmp_path):
    def build(csv=SENSORS, **tables):
        (tmp_path / "s.csv").write_text(csv)
        return build_case(HEAT | tables, box([[0, 0], [1, 1]], 2), tmp_path)

    return build


def noise(written):
    return {"data": {"s": {"file": "s.csv", "noise": written}}}


def custom(name, **tables):
    equation = {name: {"flux": [f"k * {name}_x", f"{name}_y"], "rate": 1}}
    return {"physics": {"kind": "custom"}, "equation": equation, "boundary": {"xmin": {name: 1}}, **tables}


def test_a_free_parameter_stays_a_symbol_in_those_that_depend_on_it(case_of):
    parameters = {"twice": "2 * k", "k": {"guess": "start + 1"}, "start": 2}
    problem = case_of(parameters=parameters, physics={"kind": "heat", "conductivity": "twice"}).problem
    assert (problem.parameters, problem.inferred) == ({"k": 3}, ("k",))
    assert problem.materials[0].equations[0].flux[0] == 2 * symbol("k") * symbol("temperature_x")


def test_the_middle_of_a_positive_range_is_geometric(case_of):
    boundary = {"xmin": {"temperature": "a"}}
    problem = case_of(parameters=RANGED | {"a": {"range": [-1, 4]}}, boundary=boundary, data={}).problem
    assert problem.parameters == {"k": 2, "a": 1.5}
    assert problem.start == (1.5,)


def test_corners_stay_few_for_many_ranges():
    assert corners({"a": (0, 1), "b": (2, 3)}) == [{"a": a, "b": b} for a in (0, 1) for b in (2, 3)]
    assert len(corners({f"p{number}": (0, 1) for number in range(20)})) == 42


def test_empty_cells_are_not_measured_and_noise_may_follow_the_value(case_of):
    csv = "Y,x,Temperature,heat_flux_x\n0.5,0.25,-10,\n0.5,9,,\n0.5,0.75,,4\n"
    (data,) = case_of(csv, **noise({"temperature": "0.01 * abs(temperature)", "heat_flux": "x * value"})).problem.data
    np.testing.assert_equal(data.sites.points, [[0.25, 0.5], [0.75, 0.5]])
    np.testing.assert_equal(data.values, {"temperature": [-10, np.nan], "heat_flux_x": [np.nan, 4]})
    np.testing.assert_equal(data.noise, {"temperature": [0.1, np.nan], "heat_flux_x": [np.nan, 3]})


def test_an_unknown_called_capital_t_is_not_taken_for_the_time(case_of):
    tables = custom("T", time={"end": 2}, initial={"T": 0})
    (data,) = case_of("x,y,T,t\n0.5,0.5,1,2\n", **tables).problem.data
    assert (data.values["T"].tolist(), data.times.tolist()) == ([1], [2])
    with pytest.raises(InputError, match="no column 't'"):
        case_of("x,y,T\n0.5,0.5,1\n", **tables)


@pytest.mark.parametrize("name", ["unknown", "file"])
def test_a_custom_unknown_may_have_the_name_of_a_key(case_of, name):
    case = case_of(**custom(name, time={"end": 1}, initial={name: 2}, exact={name: "x"}, parameters=FIXED, data={}))
    assert case.problem.conditions[0].values == {name: 1}
    assert (case.problem.initial, case.exact, case.truth) == ({name: 2}, {name: symbol("x")}, None)
    assert not case.problem.incomplete


def test_a_window_on_a_flow_needs_no_condition_and_its_pressure_floats(case_of):
    case = case_of("x,y,t,velocity_x\n0.5,0.5,1,3\n", **FLOW, time={"end": 1}, initial={"unknown": True})
    assert case.problem.floating == ("pressure",)
    assert case.problem.open_initial == ("velocity_x", "velocity_y")
    assert case.problem.start == (3, 0, 0)
    assert len(case.problem.open_facets) == 8
    lines = [" ".join(line.split()) for line in describe_case(case).splitlines()]
    assert {
        "xmin 2 facets unknown, filled in from the data",
        "parameter k inferred, from the guess 2",
        "initial velocity_x, velocity_y unknown, filled in from the data",
        "data s 1 value of velocity_x, noise 0.1",
    } <= set(lines)


def test_an_unknown_boundary_supports_a_solid(case_of):
    physics = {"kind": "elasticity", "young": "k", "poisson_ratio": 0.3, "plane": "stress"}
    assert case_of("x,y,stress_xx\n0,0,1\n", physics=physics, boundary={"xmin": {"unknown": True}}).problem.incomplete


def test_a_viscosity_left_free_gives_the_same_equations_as_its_value(case_of):
    physics = {"kind": "flow", "viscosity": "k * (1 + x)"}
    free, fixed = (
        case_of("x,y,velocity_x\n0,0,1\n", physics=physics, boundary=OPEN, parameters=given).problem
        for given in (HEAT["parameters"], {"k": 5})
    )
    difference = free.materials[0].equations[0].flux[1].subs(symbol("k"), 5) - fixed.materials[0].equations[0].flux[1]
    assert float(difference.subs(dict.fromkeys(difference.free_symbols, 1))) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"data": {}}, "parameters.k: a guess needs measurements"),
        ({"parameters": {"k": 1, "h": {"guess": 1}}}, "parameters.h: no equation or condition uses it"),
        ({"physics": {"kind": "heat", "conductivity": 1, "density": "k", "specific_heat": 1}}, "k: no equation"),
        ({"parameters": RANGED}, r"range cannot be combined with \[data.s\]"),
        ({"parameters": RANGED | {"h": {"guess": 1}}}, "with the guess of 'h'"),
        ({"parameters": {"k": {"guess": 1, "range": [1, 2]}}}, "write either"),
        ({"parameters": {"k": {"gues": 1}}}, "Did you mean 'guess'"),
        ({"parameters": {"k": {"range": [2, 2]}}}, "2 is not below 2"),
        ({"parameters": {"k": {"range": 2}}}, "lowest and the highest"),
        ({"parameters": {"k": {"guess": -1}}}, "conductivity: must be positive, but is -1, where k is -1"),
        ({"parameters": {"k": {"range": [0, 4]}}, "data": {}}, "must be positive.*ranges include k = 0"),
        ({"parameters": {"k": {"guess": 1}, "h": {"guess": "k"}}}, "h.guess: depends on 'k'"),
        ({"parameters": {"k": 1, "temperature_x": {"guess": 1}}}, "already has a meaning"),
        ({"region": {"r": {"where": "x < k"}}}, "region.r.where: depends on 'k'"),
        ({"time": {"end": "k"}, "data": {}}, "time.end: depends on 'k'"),
        ({"probe": {"p": {"at": [0, "1 / k"]}}}, "probe.p.at: depends on 'k'"),
        (noise("k"), "data.s.noise: depends on 'k'"),
        ({"data": {"s": {"file": "s.csv"}}}, "data.s.noise: missing"),
        (noise(0), "data.s.noise: must be positive, but is 0"),
        (noise("0.5 - x"), "is -0.25 for the temperature on line 3"),
        (noise({"temprature": 1}), "Did you mean 'temperature'"),
        (noise({}), "noise.temperature: missing"),
        ({"data": {"s": {"file": "none.csv", "noise": 1}}}, "data.s.file: .*none.csv: cannot read"),
        ({"csv": "x,y,temperature,heat_flx_x\n0,0,1,2\n"}, "column 4.*Did you mean 'heat_flux_x'"),
        ({"csv": "x,y,temperature\n0,0,\n"}, "holds no value of any field"),
        ({"csv": "x,y\n0,0\n"}, "holds no value of any field"),
        ({"csv": "x,y,temperature\n0,,1\n"}, "line 2: y is ''"),
        ({"csv": "x,y,temperature\n0,0,n/a\n"}, "line 2.*Leave the cell empty"),
        ({"csv": SENSORS + "\n250,500,1\n"}, r"line 5: \(250, 500\) is outside the mesh"),
        ({"csv": "x,y,z,temperature\n0,0,1,1\n"}, "line 2: z is not 0"),
        ({"csv": "x,y,t,temperature\n0,0,1,1\n"}, "the case is steady"),
        ({"csv": "x,y,t,temperature\n0,0,1,1\n0,0,3,1\n", **IN_TIME}, "line 3: t = 3 is outside"),
        (IN_TIME, "no header line names the column.* t"),
        ({"csv": "x,y,pressure\n0,0,1\n", **FLOW}, "'pressure' is measured, but"),
        ({"boundary": OPEN, "parameters": FIXED, "data": {}}, "boundary.xmin.unknown: needs measurements"),
        ({**IN_TIME, "initial": {"unknown": True}, "parameters": FIXED, "data": {}}, "initial.unknown: needs"),
        ({**IN_TIME, "initial": {"unknown": True, "temperature": 0}, "data": {}}, "whole initial state is given"),
        ({"boundary": {"xmin": {"unknown": True, "temperature": 0}}}, "'temperature' cannot apply"),
        ({"boundary": {"xmin": {"unknown": "yes"}}}, "Write unknown = true"),
        ({"boundary": {"xmin": {"unknwn": True}}}, "Did you mean 'unknown'"),
        ({"boundary": {"xmin": {"temperature": 0}, "all": {"where": "x < 2", "unknown": True}}}, "conflict"),
        ({"exact": {"file": "s.csv", "temperature": "x"}}, "both a formula and the file"),
        ({"exact": {"file": "s.csv"}, "parameters": RANGED, "data": {}}, "exact.file: its values belong to one"),
    ],
)
def test_what_cannot_work_is_refused(case_of, tables, message):
    with pytest.raises(InputError, match=message):
        case_of(**tables)
