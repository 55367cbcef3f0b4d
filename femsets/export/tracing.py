"""A torch function of float64 tensors of fixed shapes, as the nodes of an ONNX graph.

torch's own exporter writes operators that onnxruntime cannot run in float64, and float32 would lose a small
difference of temperature or a stiff part's strain. So the function is traced to torch's core operators, what does
not depend on the inputs is computed here, and the rest is translated.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from typing import Any

import numpy as np
import torch
from torch import Tensor, fx

from femsets.errors import SolverError
from femsets.export.functions import FUNCTIONS
from femsets.export.graph import Graph, Value, integers
from femsets.export.recording import recorded

_SAME = {name.lower(): name for name in ("Abs", "Neg", "Exp", "Log", "Sqrt", "Sin", "Cos", "Tanh", "Sign", "Floor")}
_SAME |= {name.lower(): name for name in ("Add", "Sub", "Mul", "Div", "Pow", "Reciprocal")}
_SAME |= {"maximum": "Max", "minimum": "Min", "mm": "MatMul", "bmm": "MatMul"}
_SAME |= {f"{kind}_{name.lower()}": name for kind in ("logical", "bitwise") for name in ("And", "Or", "Not")}
"""The ONNX operator for each of torch's whose arguments have the type of its result."""
_COMPARISONS = {
    "eq": "Equal",
    "ne": "Equal",
    "lt": "Less",
    "le": "LessOrEqual",
    "gt": "Greater",
    "ge": "GreaterOrEqual",
}
_RESHAPES = {"view", "_unsafe_view", "unsqueeze", "squeeze", "clone", "alias", "detach", "_to_copy"}
_REDUCTIONS = {"sum": "ReduceSum", "mean": "ReduceMean", "amax": "ReduceMax", "amin": "ReduceMin", "prod": "ReduceProd"}
_SHAPE_ONLY = {"full_like", "empty_like", "zeros_like", "ones_like", "new_zeros", "new_ones", "new_empty", "new_full"}
_SHAPE_ONLY |= {"new_empty_strided"}
_SELECTIONS = {"index", "index_select", "diagonal", "flip", "repeat"}


@dataclass(frozen=True)
class _Varying:
    """A tensor that depends on the inputs, with its value in the traced example."""

    value: Value
    example: Tensor


def traced(
    graph: Graph, function: Callable[..., Sequence[Tensor]], inputs: Sequence[Value], examples: Sequence[Tensor]
) -> list[Value]:
    """The function's results as values of the graph. It must not branch on its arguments."""
    with torch.no_grad():
        if not inputs:
            return [graph.value(result.numpy()) for result in function()]
        # The first trace opens up the autograd Functions, which `functionalize` cannot see into.
        mutating = recorded(function, examples, {})
        pure = recorded(torch.func.functionalize(mutating), examples, _to_core())
        pure.graph.eliminate_dead_code()
        translator = _Translator(pure, graph)
        return [translator.value(result) for result in translator.run(*map(_Varying, inputs, examples))]


@cache
def _to_core() -> Any:
    """How torch's other operators are written in its core ones."""
    return torch.export.default_decompositions().materialize()


def _example(argument: Any) -> Any:
    return fx.node.map_aggregate(argument, lambda item: item.example if isinstance(item, _Varying) else item)


class _Translator(fx.Interpreter):
    """Runs a trace on its example, and adds nodes for each operation on a varying tensor."""

    def __init__(self, module: fx.GraphModule, onnx: Graph) -> None:
        super().__init__(module)
        self.onnx, self.extra_traceback = onnx, False

    def value(self, given: Any, dtype: torch.dtype | None = None) -> Value:
        if not isinstance(given, _Varying):
            return self.onnx.value(torch.as_tensor(given, dtype=dtype).detach().numpy())
        same = dtype in (None, given.example.dtype)
        return given.value if same else given.value.cast(torch.empty(0, dtype=dtype).numpy().dtype)

    def call_function(self, target: Any, args: tuple[Any, ...], kwargs: dict[str, Any]) -> Any:
        if not hasattr(target, "overloadpacket"):  # An item of a tuple.
            return target(*args, **kwargs)
        name, result = target.overloadpacket.__name__, target(*_example(args), **_example(kwargs))
        leaves: list[Any] = []
        fx.node.map_aggregate((args, kwargs), leaves.append)
        if result is None or name in _SHAPE_ONLY or not any(isinstance(leaf, _Varying) for leaf in leaves):
            return result
        if name == "split_with_sizes":
            axis, ends = (*args, 0)[2], np.cumsum([0, *args[1]]).tolist()
            cut = torch.ops.aten.slice.Tensor
            return [self.call_function(cut, (args[0], axis, *ends[k : k + 2]), {}) for k in range(len(result))]
        if not isinstance(result, Tensor):
            raise _untranslatable(name)
        if not result.numel():
            return result
        return _Varying(self._moved(name, target, args, result) or self._computed(name, args, kwargs, result), result)

    def _moved(self, name: str, target: Any, args: tuple[Any, ...], result: Tensor) -> Value | None:
        """The operations that only move entries about."""
        first, dtype, shape = args[0], result.dtype, integers(result.shape)
        if name in _RESHAPES:
            value = self.value(first, dtype)
            return value if first.example.shape == result.shape else value.reshape(shape)
        if name in ("expand", "copy"):
            return self.value(args[name == "copy"], dtype)("Expand", shape)
        if name == "constant_pad_nd":  # torch lists both ends of each axis, from the last axis.
            widths = np.pad(args[1], (0, 2 * result.ndim - len(args[1]))).reshape(-1, 2)[::-1]
            return self.value(first)("Pad", integers(widths.T.ravel()), self.value((*args, 0)[2], dtype))
        if name == "permute":
            return self.value(first)("Transpose", perm=[axis % result.ndim for axis in args[1]])
        if name == "cat":
            parts = [self.value(part, dtype) for part in first if _example(part).numel()]
            return self.onnx.node("Concat", *parts, axis=(*args, 0)[1])
        if name in ("slice", "slice_scatter"):
            given = args[1 + (name != "slice") :]
            axis, *ends = given + (0, None, None, 1)[len(given) :]
            length = _example(first).shape[axis]
            chosen = np.arange(length)[slice(*ends)]
            if name == "slice":
                return self.value(first)("Gather", chosen, axis=axis)
            order = np.arange(length)
            order[chosen] = length + np.arange(len(chosen))
            return self.value(first)("Concat", self.value(args[1], dtype), axis=axis)("Gather", order, axis=axis)
        if name == "select":
            return self.value(first)("Gather", integers(args[2]), axis=args[1])
        if name == "select_scatter":
            axis = args[2]
            order = np.arange(result.shape[axis])
            order[args[3]] = len(order)
            part = self.value(args[1], dtype)("Unsqueeze", integers([axis]))
            return self.value(first)("Concat", part, axis=axis)("Gather", order, axis=axis)
        used = [(axis, rows) for axis, rows in enumerate(args[1]) if rows is not None] if name == "index" else []
        if len(used) == 1 and _example(used[0][1]).dtype != torch.bool:
            return self.value(first)("Gather", self.value(used[0][1], torch.int64), axis=used[0][0])
        if name in ("as_strided", "as_strided_scatter") and not (base := _example(first)).storage_offset():
            # These address memory, so the entries' numbers are laid out as the entries are.
            places = torch.empty_strided(base.shape, base.stride(), dtype=torch.int64)
            places.copy_(torch.arange(base.numel()).reshape(base.shape))
            entries, rest = self.value(first).reshape([-1]), args[1:]
            if name == "as_strided_scatter":
                entries, new = entries("Concat", self.value(args[1], dtype).reshape([-1]), axis=0), _example(args[1])
                rest = (base.numel() + torch.arange(new.numel()).reshape(new.shape), *args[2:])
            return entries("Gather", target(places, *rest).numpy())
        if name in _SELECTIONS and isinstance(first, _Varying) and "_Varying" not in repr(args[1:]):
            places = torch.arange(first.example.numel()).reshape(first.example.shape)
            return first.value.reshape([-1])("Gather", target(places, *args[1:]).numpy())
        return None

    def _computed(self, name: str, args: tuple[Any, ...], kwargs: dict[str, Any], result: Tensor) -> Value:
        dtype = result.dtype
        if dtype == torch.bool:
            name = {"mul": "logical_and", "add": "logical_or"}.get(name, name)
        if name in _SAME and not kwargs.get("rounding_mode"):
            values = [self.value(each, dtype) for each in args]
            if (alpha := kwargs.get("alpha", 1)) != 1:
                values[1] = values[1] * self.value(alpha, dtype)
            return self.onnx.node(_SAME[name], *values)
        if name in FUNCTIONS:
            return FUNCTIONS[name](*(self.value(each, dtype) for each in args))
        if name in _COMPARISONS:
            found = self.onnx.node(_COMPARISONS[name], *(self.value(each, torch.float64) for each in args))
            return found("Not") if name == "ne" else found
        if name == "isnan":
            return self.value(args[0])("Equal", self.value(args[0]))("Not")
        if name == "where":
            return self.value(args[0])("Where", *(self.value(each, dtype) for each in args[1:]))
        if name == "clamp":
            limits = [(kind, end) for kind, end in zip(("Max", "Min"), args[1:], strict=False) if end is not None]
            return reduce(lambda x, end: x(end[0], self.value(end[1], dtype)), limits, self.value(args[0], dtype))
        if name in _REDUCTIONS:
            axes = integers([] if (*args, None)[1] is None else args[1]).ravel()
            return self.value(args[0], dtype)(_REDUCTIONS[name], axes).reshape(result.shape)
        if name == "searchsorted" and _example(args[0]).ndim == 1:
            wanted, knots = self.value(args[1], torch.float64).reshape([-1, 1]), self.value(args[0], torch.float64)
            right = kwargs.get("right") or kwargs.get("side") == "right"
            passed = wanted("GreaterOrEqual" if right else "Greater", knots).cast(np.int64)
            return passed("ReduceSum", integers([1])).reshape(result.shape)
        raise _untranslatable(name)


def _untranslatable(name: str) -> SolverError:
    return SolverError(f"This run uses the operation '{name}', which has no ONNX form here. Use result.to_torch().")
