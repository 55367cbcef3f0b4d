"""A run as an ONNX model: the ranged parameters and the time in, every field out, at fixed points."""

import json
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from onnx import ModelProto, TensorProto, helper
from torch import Tensor
from torch.overrides import TorchFunctionMode

from femsets import __version__
from femsets.case import Case, span_of
from femsets.errors import FemsetsWarning, InputError
from femsets.export.forms import constant, form_of
from femsets.export.graph import IR_VERSION, OPSET, Graph, Value
from femsets.export.module import ROUNDING
from femsets.export.tracing import traced
from femsets.mesh import Mesh, Sites
from femsets.mesh.simplex import reference_nodes
from femsets.physics import evaluate
from femsets.training import Network

MOST_BYTES = 2_000_000_000
"""Protocol buffers, and so ONNX files, end at 2 GiB."""


def onnx_model(case: Case, network: Network, verdict: str, points: np.ndarray | None = None) -> ModelProto:
    """The model for `points` (n, d), by default the mesh's nodes. All its inputs and outputs are float64."""
    problem, graph = network.problem, Graph()
    sites = _nodes(problem.mesh) if points is None else _located(problem.mesh, points)
    examples = {name: problem.parameters[name] for name in problem.ranges}
    examples |= {"t": problem.duration / 2} if problem.transient else {}
    names = [name for members in problem.groups.values() for name in members]
    inputs = [Value(graph, name) for name in examples]
    fields = traced(graph, _fields_at(network, sites, names), inputs, list(map(constant, examples.values())))
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(names, (len(sites),))
    where = "points"
    while where in (*examples, *names):
        where += "_"
    shapes[where] = sites.points.shape
    for name, value in zip(shapes, [*fields, sites.points], strict=True):
        graph.node("Identity", value, name=name)
    if (size := sum(len(each.raw_data) for each in graph.constants)) > MOST_BYTES:
        raise InputError(f"The file would take {size / 1e9:.1f} GB, and ONNX allows 2. Give fewer with --points.")
    body = helper.make_graph(
        graph.nodes,
        "femsets",
        [helper.make_tensor_value_info(name, TensorProto.DOUBLE, ()) for name in examples],
        [helper.make_tensor_value_info(name, TensorProto.DOUBLE, shape) for name, shape in shapes.items()],
        graph.constants,
    )
    model = helper.make_model(body, ir_version=IR_VERSION, opset_imports=[helper.make_opsetid("", OPSET)])
    model.producer_name, model.producer_version = "femsets", __version__
    ranges = {**problem.ranges, **({"t": (0.0, problem.end)} if problem.transient else {})}
    units = "SI" if case.si else "those of the case"
    helper.set_model_props(
        model, {"title": case.title, "verdict": verdict, "units": units, "ranges": json.dumps(ranges)}
    )
    return model


def _nodes(mesh: Mesh) -> Sites:
    """The vertices, in the cells that `predict` finds. Where two lie in one place, as at a contact, each in its own."""
    found = mesh.locate(mesh.points)
    cells, reference = found.cells.copy(), found.reference.copy()
    astray = (mesh.cells[cells] != np.arange(len(cells))[:, None]).all(axis=1) | (cells < 0)
    first, corner = np.divmod(np.unique(mesh.cells, return_index=True)[1][astray], mesh.dim + 1)
    cells[astray], reference[astray] = first, reference_nodes(mesh.dim)[corner]
    return Sites(cells, reference, mesh.points)


def _located(mesh: Mesh, points: np.ndarray) -> Sites:
    sites = mesh.locate(points)
    if (outside := sites.cells < 0).all():
        raise InputError(f"None of the {len(points)} points is in the mesh. Check their unit. {span_of(mesh)}")
    if outside.any():
        warnings.warn(
            f"The model gives NaN at {outside.sum()} of {len(outside)} points: outside the mesh. "
            f"The first is point number {outside.argmax() + 1}. {span_of(mesh)}",
            FemsetsWarning,
            stacklevel=3,
        )
    return sites


def _fields_at(network: Network, sites: Sites, names: list[str]) -> Callable[..., list[Tensor]]:
    """The function from the ranged parameters and last the time, each a scalar, to these fields (n,)."""
    problem, form = network.problem, form_of(network)
    inside = np.flatnonzero(sites.cells >= 0)
    order, sites = np.full(len(sites), len(inside)), sites[inside]
    owners = problem.material_of[sites.cells]
    # The materials' values are joined, with one NaN after them for the points outside.
    order[inside[np.argsort(owners, kind="stable")]] = np.arange(len(inside))

    def fields(*inputs: Tensor) -> list[Tensor]:
        design, end = dict(zip(problem.ranges, inputs, strict=False)), problem.duration
        asked = inputs[-1] if problem.transient else constant(0.0)
        time, timely = asked.clamp(0, end), (asked - end / 2).abs() <= end * (0.5 + ROUNDING)
        row = torch.stack(list(design.values())) if design else constant([])
        jets, parts = form.jets(sites, time[None], row[None]), []
        for number in np.unique(owners):
            rows, formulas = np.flatnonzero(owners == number), problem.materials[number].fields
            own = jets[torch.from_numpy(rows)]
            state = problem.state(constant(sites.points[rows]), own[..., 0], own[..., 1:], time) | design
            with _AlwaysMending():
                parts.append(evaluate([formulas[name] for name in names], state, torch))
        joined = (torch.cat([*each, constant([np.nan])])[torch.from_numpy(order)] for each in zip(*parts, strict=True))
        return [torch.where(timely, field, torch.nan) for field in joined]

    return fields


class _AlwaysMending(TorchFunctionMode):
    """`evaluate` mends an overflow only if it finds `any`. A graph must hold that branch for every input."""

    def __torch_function__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        return np.True_ if func is Tensor.any else func(*args, **(kwargs or {}))
