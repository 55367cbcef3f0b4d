"""An ONNX graph under construction, and its values, on which Python's arithmetic adds nodes."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from onnx import NodeProto, TensorProto, helper, numpy_helper

OPSET, IR_VERSION = 18, 8
"""Those of ONNX 1.13, so that older runtimes load the file too."""
_SMALL = 64
"""A constant of at most this many entries is stored as it is."""


class Graph:
    """Nodes and constants. Their names have a colon, which no parameter's or field's has."""

    def __init__(self) -> None:
        self.nodes: list[NodeProto] = []
        self.constants: list[TensorProto] = []
        self._known: dict[tuple[str, tuple[int, ...], bytes], Value] = {}

    def node(self, kind: str, *inputs: Any, name: str = "", **attributes: Any) -> "Value":
        """The output of a new node. An input that is no `Value` becomes a constant."""
        names = [self.value(each).name for each in inputs]
        name = name or f"node:{len(self.nodes)}"
        self.nodes.append(helper.make_node(kind, names, [name], **attributes))
        return Value(self, name)

    def value(self, given: Any) -> "Value":
        """A value as it is, and anything else as a constant, stored once and without its repetitions."""
        if isinstance(given, Value):
            return given
        array = compact = np.asarray(given)
        for axis in range(array.ndim if array.size > _SMALL else 0):
            if (compact == (first := compact.take([0], axis))).all():
                compact = first
        if compact.shape != array.shape:
            return self.node("Expand", compact, integers(array.shape))
        if (key := (array.dtype.str, array.shape, array.tobytes())) not in self._known:
            self._known[key] = Value(self, f"constant:{len(self.constants)}")
            self.constants.append(numpy_helper.from_array(array, self._known[key].name))
        return self._known[key]


def integers(numbers: Any) -> np.ndarray:
    """Shapes, axes and indices as ONNX takes them."""
    return np.array(numbers, dtype=np.int64)


def _operator(kind: str, reflected: bool = False) -> Any:
    def apply(left: "Value", right: Any) -> "Value":
        return left.graph.node(kind, *((right, left) if reflected else (left, right)))

    return apply


@dataclass(frozen=True, eq=False)
class Value:
    """A tensor in a graph. Nothing is converted for an operator, so a number beside a float64 must be a float."""

    graph: Graph
    name: str
    __array_ufunc__ = None  # So NumPy leaves `array * value` to this class.

    def __call__(self, kind: str, *others: Any, **attributes: Any) -> "Value":
        """An operator applied to this value and the others."""
        return self.graph.node(kind, self, *others, **attributes)

    __add__ = __radd__ = _operator("Add")
    __mul__ = __rmul__ = _operator("Mul")
    __sub__, __rsub__ = _operator("Sub"), _operator("Sub", True)
    __truediv__, __rtruediv__ = _operator("Div"), _operator("Div", True)
    __lt__, __gt__ = _operator("Less"), _operator("Greater")

    def cast(self, dtype: Any) -> "Value":
        return self("Cast", to=helper.np_dtype_to_tensor_dtype(np.dtype(dtype)))

    def reshape(self, shape: Any) -> "Value":
        return self("Reshape", integers(shape), allowzero=1)
