"""The networks of the SetPINNs paper at their published sizes, on raw coordinates and with no added features."""

from functools import partial

import torch
from torch import Tensor, nn

from femsets.networks.baselines import PINNsFormer, Pointwise, QRes
from femsets.networks.features import Shape
from femsets.networks.jets import Orders, seed
from femsets.networks.layers import Linear, Sets, Tape
from femsets.networks.transformer import Perceptron, Transformer

_EMBEDDING = 32
_FEED_FORWARD = [256, 256]


def _xavier(inputs: int, outputs: int, generator: torch.Generator) -> Linear:
    layer = Linear(inputs, outputs, generator)
    nn.init.xavier_uniform_(layer.weight, generator=generator)
    nn.init.constant_(layer.bias, 0.01)
    return layer


def _coordinates(sets: Sets, tape: Tape) -> Tensor:
    return seed(sets.inputs, tape.orders)


class PaperBaseline(nn.Module):
    def __init__(self, shape: Shape, generator: torch.Generator) -> None:
        super().__init__()
        linear = partial(_xavier, generator=generator)
        self.body: nn.Module
        if shape.traits.body == "time_attention":
            self.body = PINNsFormer(shape.inputs, shape, linear, _EMBEDDING, _FEED_FORWARD)
            self.head = Perceptron([_EMBEDDING, *[shape.width] * (shape.depth - 1), shape.outputs], linear)
        else:
            self.body = (QRes if shape.traits.body == "quadratic" else Pointwise)(shape.inputs, shape, linear)
            self.head = Perceptron([shape.width, shape.outputs], linear)

    def forward(self, sets: Sets, tape: Tape) -> Tensor:
        return self.head(self.body(_coordinates(sets, tape), _coordinates, sets, tape), tape)


class PaperSetPINN(nn.Module):
    """A linear mixer, Transformer encoder blocks and a perceptron as probe.

    Its "derivative" at member i is Σⱼ ∂uⱼ/∂xᵢ, which is what `grad(u.sum(), x)` gives in the authors' code.
    """

    def __init__(self, shape: Shape, generator: torch.Generator) -> None:
        super().__init__()
        linear = partial(_xavier, generator=generator)
        self.mixer = linear(shape.inputs, _EMBEDDING)
        self.processor = Transformer(_EMBEDDING, _FEED_FORWARD, shape.heads, shape.blocks, False, linear)
        self.probe = Perceptron([_EMBEDDING, *[shape.width] * (shape.depth - 1), shape.outputs], linear)

    def forward(self, sets: Sets, tape: Tape) -> Tensor:
        size = len(sets.offsets) + 1
        if sets.whole:
            members = sets.inputs.unflatten(1, (-1, size)).permute(2, 0, 1)
            return self._summed(members, tape.orders).permute(1, 2, 3, 0).flatten(2)
        ranged = len(sets.inputs) - sets.offsets.shape[1]
        members = torch.cat([sets.inputs[None], sets.inputs + nn.functional.pad(sets.offsets, (0, 0, 0, ranged))])
        if not tape.orders.first:
            return self.probe(self.processor(self.mixer(members.unsqueeze(2), tape), 1, tape), tape)[0]
        return self._summed(members, tape.orders)[0]

    def _summed(self, members: Tensor, orders: Orders) -> Tensor:
        """Jets `(members, outputs, channels, n)` from coordinates `(members, inputs, n)`."""
        training, plain = torch.is_grad_enabled(), Tape(Orders())
        with torch.enable_grad():
            members = members.detach().requires_grad_()

            def slopes(values: Tensor) -> Tensor:
                return torch.autograd.grad(values.sum(), members, create_graph=True)[0]

            mixed = self.mixer(members.unsqueeze(2), plain)
            jets = []
            for output in self.probe(self.processor(mixed, len(members), plain), plain)[:, :, 0].unbind(1):
                first = slopes(output).unbind(1)[: orders.first] if orders.first else ()
                second = [sum(slopes(first[a])[:, b] for a, b in pairs) for pairs in orders.second]
                jets.append(torch.stack([output, *first, *second], 1))  # type: ignore[list-item]
            result = torch.stack(jets, 1)
        return result if training else result.detach()
