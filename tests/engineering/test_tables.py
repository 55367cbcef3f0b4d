"""Tables as functions in expressions."""

import pickle

import numpy as np
import pytest
import torch

import femsets
from femsets.case import load_case
from femsets.case.table import read_curve
from femsets.errors import InputError
from femsets.physics import breakpoints, evaluate, symbol
from femsets.physics.curves import tabulated
from femsets.physics.intervals import Encloser

X = symbol("x")
ROD = 'physics = { kind = "poisson", source = "f(x)" }\nboundary.xmin.value = 0\n'
HEATED = """
physics = { kind = "poisson", source = "q(t)" }
time.end = 10
initial.u = 0
boundary.xmin.flux = 0
"""


def test_a_table_in_numpy_and_torch_with_its_derivatives():
    node = pickle.loads(pickle.dumps(tabulated(np.array([0.0, 1, 3]), [1.0, 3, 2])(X)))
    assert node == tabulated(np.array([0.0, 1, 3]), [1.0, 3, 2])(X) and node.args == (X,)
    x, expected = [-1, 0.5, 2, 9], [[1, 2, 2.5, 2], [0, 2, -0.5, 0], [0, 0, 0, 0]]
    parts, tensor = [node, node.diff(X), node.diff(X, 2)], torch.tensor(x, dtype=torch.float64, requires_grad=True)
    assert np.allclose(evaluate(parts, {"x": np.array(x)}), expected)
    found = evaluate(parts, {"x": tensor}, torch)
    assert np.allclose(torch.stack(found).detach(), expected)
    assert np.allclose(torch.autograd.grad(found[0].sum(), tensor)[0], expected[1])


def test_the_bounds_of_a_table_are_tight():
    rng = np.random.default_rng(0)
    at, values, (low, high) = np.arange(40.0), rng.normal(size=40), np.sort(rng.uniform(-5, 45, (2, 200)), axis=0)
    bounds = Encloser({"x": (low, high)})(tabulated(at, values.tolist())(X))
    seen = np.interp(np.clip(np.r_[-9, at, 99][:, None], low, high), at, values)
    assert np.allclose(bounds.low, seen.min(axis=0)) and np.allclose(bounds.high, seen.max(axis=0))


def test_conductivity_against_temperature(holds, shapes):
    # The integral of k over the temperature is linear in x.
    text = """
        physics = { kind = "heat", conductivity = "k(temperature)" }
        table.k = { at = [0, 1, 2], values = [1, 1, 3] }
        boundary = { xmin.temperature = 0, xmax.temperature = 2 }
        exact.temperature = "where(x < 1, x, 0.5 + sqrt(abs(x - 0.75)))"
        integral.out = { boundary = "xmin", of = "heat_flow", expected = 1 }
    """
    holds(text, shapes.box([[0], [3]], [9]))


def test_a_spike_of_a_millisecond_is_not_missed(holds, shapes):
    text = """
        table.q = { at = [3.7, 3.7005, 3.701], values = [0, 4000, 0] }
        probe.end = { at = [0.5], expected = 2 }
    """
    case, _ = holds(HEATED + text, shapes.box([[0], [1]], [2]))
    assert breakpoints(case.problem).tolist() == [0, 3.7, 3.7005, 3.701, 10]


def test_a_long_record_keeps_its_spike(holds, shapes):
    at = np.linspace(0, 10, 5001).round(6)
    values = 1 + np.sin(at) + 500 * (np.arange(5001) == 1234)
    text = f"table.q = {{ at = {at.tolist()}, values = {values.tolist()} }}\n"
    holds(HEATED + text + f"probe.end = {{ at = [0.5], expected = {12 - np.cos(10)} }}", shapes.box([[0], [1]], [2]))


def test_tables_and_parameters_use_each_other(stated, shapes):
    text = """
        table.f = { at = [0, "span"], values = ["g(1)", "top"] }
        table.g = { at = [0, 2], values = [0, 8] }
        parameters = { span = "g(0.5)", top = { range = [1, 9] } }
    """
    source = stated(ROD + text, shapes.box([[0], [1]], [2])).problem.materials[0].equations[0].source
    assert evaluate([source], {"x": np.array([0.5, 3]), "top": 8.0})[0] == pytest.approx([5, 8])


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("table.f = { at = [0, 2, 1], values = [1, 2, 3] }", "row 3 is at 1, out of order"),
        ("table.f = { at = [0, 1, 1], values = [1, 2, 3] }", "row 3 is at 1, and repeats row 2"),
        ("table.f = { at = [0], values = [1] }", "only one row"),
        ("table.f = { at = [0, 1, 2], values = [1, 2] }", "row 3 is incomplete"),
        ("table.f = { at = [0, 1], values = [1, nan] }", "table.f.values, row 2"),
        ("table.f = { at = [0, 1] }", "give either"),
        ("table.sin = { at = [0, 1], values = [1, 2] }", "table.sin: 'sin' already has a meaning"),
        ("table.f = { at = [0, 1], values = [1, 2] }\nparameters.f = 1", "already has a meaning"),
        ('table.f = { at = [0, 1], values = [1, 2] }\nexact.u = "f"', "f is a table"),
    ],
)
def test_a_faulty_table_is_refused(stated, shapes, table, message):
    with pytest.raises(InputError, match=message):
        stated(ROD + table, shapes.box([[0], [1]], [2]))


@pytest.mark.parametrize(
    "text",
    [
        "0,1.5\n2,3\n",
        "Run 7, steel\n\ntime,q(t)\n0,1.5\n\n2,3,\n",
        "Zeit [ms];Last [kN]\r\n0;0,0015\r\n2000;0,003\r\n",
        "# t [ms] F [N]\n  0   1.5\n2000 3\n",
        ",a,b\n,0,1.5\n,2,3\n",
    ],
)
def test_files_as_people_save_them(tmp_path, text):
    (tmp_path / "f.csv").write_text(text)
    assert np.allclose(list(read_curve(tmp_path / "f.csv", si=True).columns.values()), [[0, 2], [1.5, 3]])


@pytest.mark.parametrize(
    "text", ["0,n/a\n1,2\n2,3\n", "#N/A,1\n1,2\n2,3\n", "0,\n1,2\n2,3\n", "0,1,2\n1,2,3\n", "0,1\n1,x\n", ""]
)
def test_no_row_of_a_file_is_dropped_in_silence(tmp_path, text):
    (tmp_path / "f.csv").write_text(text)
    with pytest.raises(InputError, match="line"):
        read_curve(tmp_path / "f.csv", si=False)


def test_the_shared_network_learns_a_table_and_the_run_keeps_it(tmp_path):
    (file := tmp_path / "private" / "k.csv").parent.mkdir()
    file.write_text("T [°C],k [W/mK]\n0,10\n100,30\n", "utf-8")
    (tmp_path / "case.toml").write_text("""
        mesh = { unit = "mm", box = [[0], [100]], cells = [8] }
        physics = { kind = "heat", conductivity = "k(temperature)" }
        table.k.file = "private/k.csv"
        boundary = { xmin.temperature = "0 degC", xmax.temperature = "212 degF" }
        network = { local = false, width = 8 }
        training.steps = 30
    """)
    femsets.solve(load_case(tmp_path / "case.toml")).save(tmp_path / "run")
    file.unlink()
    result = femsets.load_result(tmp_path / "run")
    assert "private" not in str(result.case.document)
    for solution in result.network, result.fem:
        found = solution(np.array([[0.05]]))["temperature"]
        assert found == pytest.approx(273.15 + 50 * (np.sqrt(5) - 1), abs=0.1)
