"""`femsets export`, and its files in onnxruntime."""

import json
import subprocess
import sys

import numpy as np
import onnx
import onnxruntime
import pytest
import torch
from onnx import TensorProto, helper

from femsets.export.functions import FUNCTIONS
from femsets.export.graph import IR_VERSION, OPSET, Graph, Value
from femsets.export.onnx_file import onnx_model
from femsets.export.tracing import traced

ALONE = """
import json, sys
sys.modules.update(femsets=None, torch=None, onnx=None)
import numpy, onnxruntime
session = onnxruntime.InferenceSession(sys.argv[1])
found = session.run(None, {name: numpy.array(value) for name, value in json.loads(sys.argv[2]).items()})
print(json.dumps({output.name: values.tolist() for output, values in zip(session.get_outputs(), found)}))
"""


def run_alone(path, inputs):
    """The outputs, from a process that cannot import femsets or torch."""
    done = subprocess.run([sys.executable, "-c", ALONE, path, json.dumps(inputs)], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    return {name: np.array(values) for name, values in json.loads(done.stdout).items()}


def through_onnx(function, example, asked):
    graph = Graph()
    (result,) = traced(graph, lambda x: [function(x)], [Value(graph, "x")], [torch.tensor(example)])
    ends = ([helper.make_tensor_value_info(name, TensorProto.DOUBLE, None)] for name in ("x", result.name))
    body = helper.make_graph(graph.nodes, "test", *ends, graph.constants)
    model = helper.make_model(body, ir_version=IR_VERSION, opset_imports=[helper.make_opsetid("", OPSET)])
    return onnxruntime.InferenceSession(model.SerializeToString()).run(None, {"x": asked})[0]


def test_every_field_at_the_nodes_is_the_networks(asked, tmp_path):
    result, _, time, design = asked
    model, nodes = onnx_model(result.case, result._network, result.verdict), result.case.mesh.points
    onnx.checker.check_model(model, full_check=True)
    onnx.save(model, tmp_path / "model.onnx")
    found = run_alone(tmp_path / "model.onnx", design | ({"t": time} if time else {}))
    assert np.array_equal(found.pop("points"), nodes)
    expected = result.network(np.c_[nodes, np.full(len(nodes), time)] if time else nodes, design)
    assert list(found) == list(expected)
    for name, values in expected.items():
        assert found[name] == pytest.approx(values, abs=1e-9 * np.abs(values).max()), name


def test_the_functions_that_onnxruntime_lacks_keep_float64():
    def each(x):
        arguments = {name: (x, x.flip(0) - 0.3) for name in ("atan2", "hypot", "logaddexp")}
        return torch.stack([getattr(torch, name)(*arguments.get(name, (x,))) for name in FUNCTIONS])

    x = np.array([-30, -2, -1, -0.7, -1e-9, 0, 1e-12, 0.3, 0.99, 1.5, 4, 100])
    expected = each(torch.tensor(x)).numpy()
    assert through_onnx(each, np.ones_like(x), x) == pytest.approx(expected, rel=1e-12, abs=1e-25, nan_ok=True)


def test_the_command_takes_points_and_gives_nan_outside(command, saved, trained, tmp_path):
    (tmp_path / "points.csv").write_text("x\n0.01\n50\n")
    result = trained("transient")
    done = command("export", saved / "transient", "model.onnx", "--points", "points.csv")
    assert done.status == 0 and "NaN at 1 of 2 points" in done.err and "Inputs:  t" in done.out
    session, end = onnxruntime.InferenceSession("model.onnx"), result.case.problem.end
    assert json.loads(session.get_modelmeta().custom_metadata_map["ranges"]) == {"t": [0, end]}
    name = result.case.problem.unknowns[0]
    (within,), (after,) = (session.run([name], {"t": np.array(t)}) for t in (end, 1.1 * end))
    assert within == pytest.approx([result.network([0.01, end])[name][0], np.nan], nan_ok=True)
    assert np.isnan(after).all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["points.csv"], "must end in .onnx"),
        (["missing/model.onnx"], "its folder is missing"),
        (["old.onnx", "--points", "old.onnx"], "would be overwritten"),
        (["old.onnx", "--points", "points.csv"], "None of the 1 points is in the mesh"),
    ],
)
def test_a_refusal_leaves_every_file_as_it_was(command, saved, tmp_path, arguments, message):
    for name in "points.csv", "old.onnx":
        (tmp_path / name).write_text("x\n50\n")
    done = command("export", saved / "transient", *arguments)
    assert done.status == 2 and message in done.err
    assert [path.read_text() for path in tmp_path.iterdir()] == ["x\n50\n"] * 2
