"""The operators that a torch function runs, as a graph. It is `make_fx` less the checks that take most of its time."""

from collections.abc import Callable, Mapping, Sequence
from operator import getitem
from typing import Any

import torch
from torch import Tensor, fx, nn
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils.weak import WeakIdKeyDictionary


def recorded(function: Callable[..., Any], examples: Sequence[Tensor], rewrites: Mapping[Any, Any]) -> fx.GraphModule:
    """`function` returns a list of tensors. `rewrites` gives the function to record in place of an operator."""
    recorder = _Recorder(rewrites)
    for number, example in enumerate(examples):
        recorder.nodes[example] = recorder.graph.placeholder(f"input_{number}")
    with recorder:
        results = function(*examples)
    recorder.graph.output([recorder.node(result) for result in results])
    return fx.GraphModule(recorder.constants, recorder.graph)


class _Recorder(TorchDispatchMode):
    def __init__(self, rewrites: Mapping[Any, Any]) -> None:
        super().__init__()
        self.rewrites, self.graph, self.constants = rewrites, fx.Graph(), nn.Module()
        self.nodes: Any = WeakIdKeyDictionary()

    def node(self, item: Any) -> Any:
        """A tensor's node. One that no recorded operator made is a constant."""
        if isinstance(item, Tensor) and item not in self.nodes:
            self.constants.register_buffer(name := f"constant_{len(self.graph.nodes)}", item.detach())
            self.nodes[item] = self.graph.create_node("get_attr", name)
        return self.nodes[item] if isinstance(item, Tensor) else item

    def __torch_dispatch__(self, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        kwargs = kwargs or {}
        with self:
            # An operator that torch itself composes of others has no rewrite, and `decompose` opens it up.
            if (result := self.rewrites.get(func, func.decompose)(*args, **kwargs)) is not NotImplemented:
                return result
        if func is torch.ops.aten.lift_fresh.default:  # It returns its argument, which may then be changed in place.
            func = torch.ops.aten.clone.default
        given: Any = fx.node.map_aggregate((args, kwargs), self.node)
        node, result = self.graph.call_function(func, given[0], dict(given[1])), func(*args, **kwargs)
        if isinstance(result, Tensor):
            self.nodes[result] = node
        for number, part in enumerate(result) if isinstance(result, list | tuple) else ():
            self.nodes[part] = self.graph.call_function(getitem, (node, number))
        return result
