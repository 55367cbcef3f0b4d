import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from femsets.case import build_case, load_case
from femsets.errors import FemsetsWarning, InputError
from femsets.mesh import Mesh, box
from femsets.physics import values_at

ROOT = Path(__file__).parents[2]
WALL = """
[mesh]
box = [[0, 0], [600, 300]]
cells = [6, 3]
scale = 0.001

[parameters]
h = "2 * k"
k = 5

[physics]
kind = "heat"
conductivity = "k"

[boundary.xmin]
heat_flux = 400

[boundary.cooled]
where = "x == 0.6"
convection = { coefficient = "h", ambient = 20 }

[probe.A]
at = [0.6, "0.3 / 2"]
expected = "20 + 400 / h"
"""


@pytest.fixture
def wall(tmp_path):
    (tmp_path / "wall.toml").write_text(WALL)
    return tmp_path / "wall.toml"


def test_a_whole_case(wall):
    case = load_case(wall)
    assert (case.title, case.tolerance, case.problem.linear) == ("wall", 0.01, True)
    assert case.mesh.measure == pytest.approx(0.18)
    assert sorted(case.problem.conditions[1].facets) == sorted(case.mesh.boundaries["xmax"])
    assert (case.probes["A"].at, case.probes["A"].field, case.probes["A"].expected) == ((0.6, 0.15), "temperature", 60)
    assert case.problem.start == pytest.approx((60,))


def test_radiation_starts_from_its_equilibrium(wall):
    case = load_case(wall, {"boundary.cooled": {"where": "x > 0.599", "radiation": {"emissivity": 1, "ambient": 0}}})
    assert case.problem.start == pytest.approx(((400 / 5.670374e-8) ** 0.25,))
    assert not case.problem.linear


def test_describe_lists_every_boundary(wall):
    case = load_case(wall, {"boundary.spot": {"where": "y == 0 and x <= 0.2", "temperature": 7}})
    assert case.problem.start == pytest.approx((7,))
    assert case.describe().splitlines() == [
        "xmin    3 facets  heat_flux = 400",
        "cooled  3 facets  convection = { coefficient = h, ambient = 20 }",
        "spot    2 facets  temperature = 7",
        "xmax    3 facets  as cooled",
        "ymin    6 facets  partly as spot; partly insulated (zero flux)",
        "ymax    6 facets  insulated (zero flux)",
    ]


def test_numbered_groups_and_facets_in_none():
    mesh = box([[0, 0], [1, 1]], [2, 2])
    mesh = replace(mesh, boundaries={"7": mesh.boundaries["xmin"]})
    case = build_case({"physics": {"kind": "poisson"}, "boundary": {"7": {"value": 1}}}, mesh)
    assert case.boundary_conditions() == [("7", 2, "value = 1"), ("(in no group)", 6, "zero flux")]


def test_regions_inherit_and_partition(wall):
    regions = {"left": {"where": "x < 0.2", "conductivity": 50}, "right": {"where": "x > 0.5", "source": 9}}
    problem = load_case(wall, {"region": regions}).problem
    assert np.bincount(problem.material_of).tolist() == [12, 6, 18]
    assert [material.equations[0].source for material in problem.materials] == [0, 9, 0]
    sites = problem.mesh.locate(np.array([[0.1, 0.1], [0.55, 0.1], [0.3, 0.1], [9.0, 9.0]]))
    fields = problem.fields(sites, np.ones((4, 1)), np.ones((4, 1, 2)))
    np.testing.assert_array_equal(fields["heat_flux_x"], [-50, -5, -5, np.nan])


def test_overrides(wall):
    case = load_case(wall, ["training.loss=paper", "training.seconds=5", "parameters.k=2*10", "mesh.cells=[2, 1]"])
    assert (case.training.loss, case.training.seconds, len(case.mesh.cells)) == ("paper", 5, 4)
    assert case.probes["A"].expected == 30
    case = load_case(wall, {'probe."a.b".at': np.zeros(2), "training.seed": np.int64(3)})
    assert (case.probes["a.b"].at, case.training.seed) == ((0, 0), 3)


@pytest.mark.filterwarnings("error")
def test_a_case_is_rebuilt_from_its_document_and_mesh(wall):
    case = load_case(wall, ["parameters.k=7"])
    again = build_case(json.loads(json.dumps(case.document)), case.mesh)
    assert (again.describe(), again.probes, again.title) == (case.describe(), case.probes, "wall")
    assert again.problem.materials[0].equations == case.problem.materials[0].equations


def test_where_joins_listed_groups():
    def built(where):
        tables = {"sides": {"where": where, "value": 0}, "xmin": {"value": 1}}
        return build_case({"physics": {"kind": "poisson"}, "boundary": tables}, mesh)

    mesh = box([[0, 0], [2, 1]], [4, 3])
    case = built(["ymin", "YMAX"])
    expected = np.union1d(mesh.boundaries["ymin"], mesh.boundaries["ymax"])
    for each in (case, build_case(case.document, case.mesh)):
        np.testing.assert_array_equal(each.problem.conditions[0].facets, expected)
    faults = [([], "list of groups"), (3, "list of groups"), ([True], "list of groups"), (["top"], "no boundary 'top'")]
    for where, message in [*faults, (["sides"], "itself made")]:
        with pytest.raises(InputError, match=f"boundary.sides.where: .*{message}"):
            built(where)


def test_where_warns_when_it_replaces_a_group(wall):
    with pytest.warns(FemsetsWarning, match="boundary.xmin"):
        load_case(wall, ["boundary.xmin.where=y == 0"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_byte_order_marks(wall, encoding):
    wall.write_text(f'title = "Wärme"\n{WALL}', encoding=encoding, newline="\r\n")
    assert load_case(wall).title == "Wärme"


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("trainig.seconds=1", "trainig: unknown key. Did you mean 'training'"),
        ("probe.A.feild=u", "probe.A.feild: unknown key. Did you mean 'field'"),
        ("training.seconds=true", "training.seconds: should be a valid number, but is True"),
        ("training.seconds=-1", "training.seconds: should be greater than 0, but is -1"),
        ("physics={}", "physics.kind: missing"),
        ("physics.kind=heet", "Did you mean 'heat'"),
        ("physics={kind='heat'}", "physics.conductivity: missing"),
        ("physics.conductivty=1", "physics.conductivty: unknown key. Did you mean 'conductivity'"),
        ("physics.conductivity=-3", "physics.conductivity: must be positive, but is -3"),
        ("physics.conductivity=x - 0.3", "physics.conductivity: must be positive, but is -.* at"),
        ("physics.source=sqrt(x - 1)", "physics.source: must be finite"),
        ("physics.source=z", "physics.source: .* 'z' is not known"),
        ("physics.source=t", "physics.source: .*time"),
        ("parameters.k=h", "in a circle"),
        ("parameters.k=x", "parameters.k: .* 'x' is not known"),
        ("parameters.x=1", "parameters.x: 'x' already has a meaning"),
        ("parameters.kk=1", "parameters.kk: the case does not use it. Did you mean 'k'"),
        ("boundary.temperature=1", r"boundary.temperature: expected a table.*\[boundary.NAME\]"),
        ("boundary.ymaks.temperature=1", "no boundary 'ymaks'. Did you mean 'ymax'"),
        ("region.xmin.source=1", "It has a boundary of that name"),
        ("boundary.xmin.temperature=1", "'heat_flux' cannot apply"),
        ("boundary.xmax.temperature=1", "boundary.xmax: shares 3 facet.* with boundary.cooled"),
        ("region={a={where='x<0.3'}, b={where='x<0.1'}}", "region.b: shares 6 cell"),
        ("boundary.cooled.where=x > 599", r"boundary.cooled.where: .* spans \(0, 0\) to \(0.6, 0.3\)"),
        ("boundary.cooled.where=x - 1", "condition is needed"),
        ("boundary.cooled.where=sqrt(x - 0.3) > 0", "undefined"),
        ("boundary.cooled.convection=5", "convection: expected a table"),
        ("boundary.cooled.convection={coefficient=1}", "convection.ambient: missing"),
        ("boundary.cooled.convection.coefficient=0", "no unique solution"),
        ("boundary.cooled.radiation={emissivity=2, ambient=1}", "emissivity: must be between 0 and 1"),
        ("boundary.cooled.radiation={emissivity=1, ambient=-5}", "ambient: must be in kelvin"),
        ("probe.A.at=[600, 0]", r"probe.A.at: \(600, 0\) is outside"),
        ("probe.A.at=[0]", "probe.A.at: the mesh is 2D"),
        ("probe.A.field=u", "probe.A.field: there is no field 'u'"),
        ("exact.u=x", "exact.u: unknown key"),
        ("mesh.file=a.msh", "mesh: give either"),
        ("mesh.size=0.1", "no size"),
        ("mesh.cells=[2]", "mesh.box: give two corners"),
        ("mesh={file='absent.msh'}", "mesh.file: .*absent.msh"),
        ("mesh.scale.x=1", "'scale' is a value"),
        ("seconds", "KEY=VALUE"),
        ("parameters.h=[1, 2]", r"parameters.h: cannot be a list.*range = \["),
        ("a..b=1", "dotted key"),
    ],
)
def test_mistakes_name_the_file_and_the_key(wall, setting, message):
    with pytest.raises(InputError, match=f"wall.toml: .*{message}"):
        load_case(wall, [setting])


def test_a_parameter_set_without_its_table(wall):
    wall.write_text(wall.read_text() + "\n[parameters.depth]\nguess = 1\n")
    with pytest.raises(InputError, match=r"write parameters\.depth"):
        load_case(wall, ["depth=2"])


def test_a_mesh_in_place_of_a_case(triangle_file):
    with pytest.raises(InputError, match="not a case file.*femsets init"):
        load_case(triangle_file)


def test_unreadable_files(wall):
    with pytest.raises(InputError, match="absent.toml: cannot read"):
        load_case(wall.with_name("absent.toml"))
    wall.write_text("[physics]\nkind = heat\n")
    with pytest.raises(InputError, match="not valid TOML.*line 2"):
        load_case(wall)


def test_each_separate_piece_needs_a_condition():
    mesh = Mesh(np.array([[0.0], [1.0], [2.0], [3.0]]), np.array([[0, 1], [2, 3]]))
    document = {"physics": {"kind": "poisson"}, "boundary": {"left": {"where": "x == 0", "value": 1}}}
    with pytest.raises(InputError, match=r"separate piece of the mesh around \(2.5\)"):
        build_case(document, mesh)
    assert build_case({"physics": {"kind": "poisson", "reaction": 2, "source": -6}}, mesh).problem.start == (-3,)


@pytest.mark.parametrize("path", sorted((ROOT / "cases").glob("*.toml")), ids=lambda path: path.stem)
def test_bundled_cases_have_every_exterior_facet_in_a_group(path):
    mesh = load_case(path).mesh
    assert np.isin(mesh.exterior, np.concatenate(list(mesh.boundaries.values()))).all()


def test_the_l_shapes_formula_survives_round_off_on_its_edges():
    case = load_case(ROOT / "cases" / "l-shape.toml")
    points = np.array([[1, -1e-16], [1, 1e-16], [1e-16, -1], [-1e-16, -1], [-1, 1e-16], [-1, -1e-16], [-1, 1], [0, 0]])
    expected = [0, 0, 0, 0, 0.75**0.5, 0.75**0.5, 2 ** (1 / 3), 0]
    np.testing.assert_allclose(values_at(case.exact["u"], points), expected, atol=1e-14)
    assert case.problem.conditions[0].values["u"] == case.exact["u"]


def test_the_manuals_example_loads(tmp_path):
    example = re.search(r"```toml\n(.*?)```", (ROOT / "docs" / "case-file.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "example.toml").write_text(example[1], "utf-8")
    assert load_case(tmp_path / "example.toml").probes["E"].expected == 18.25


def test_setting_steps_lifts_only_the_files_time_limit(wall):
    wall.write_text(wall.read_text() + "\n[training]\nseconds = 9\n")
    assert load_case(wall, ["training.seed=1"]).training.seconds == 9
    assert load_case(wall, ["Training.Steps=3"]).training.seconds is None
    assert load_case(wall, ["training.seconds=5", "training.steps=3"]).training.seconds == 5


def test_letter_case_is_free_in_periodic_pairs_equations_and_integrals(tmp_path):
    (path := tmp_path / "case.toml").write_text(
        'mesh = { box = [[0, 0], [1, 1]], cells = [2, 2] }\nphysics.kind = "custom"\n'
        'equation.u = { Flux = ["u_x", "u_y"], source = "-u" }\nintegral.top = { boundary = "ymax", of = "U" }\n'
        'boundary = { xmin.Periodic = "xmax", ymin.flux_u = 1 }\n'
    )
    case = load_case(path)
    assert ([pair.name for pair in case.problem.periodic], case.integrals["top"].of) == (["xmin"], "u")


def test_radiation_refuses_a_temperature_that_cannot_be_in_kelvin(tmp_path):
    (path := tmp_path / "case.toml").write_text(
        'mesh = { box = [[0], [1]], cells = [2] }\nphysics = { kind = "heat", conductivity = 1 }\n'
        "boundary = { xmin.temperature = -5, xmax.radiation = { emissivity = 1, ambient = 20 } }\n"
    )
    with pytest.raises(InputError, match=r"boundary.xmin.temperature: is -5, .*kelvin"):
        load_case(path)
    assert load_case(path, ["boundary.xmin.temperature=268"]).problem.start == (268,)
