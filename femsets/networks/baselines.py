"""The bodies of the networks that the SetPINN is compared with. Each maps feature jets to hidden jets."""

from dataclasses import replace
from itertools import pairwise

import torch
from torch import Tensor, nn

from femsets.networks import activations
from femsets.networks.features import Shape
from femsets.networks.jets import compose, product, shifted
from femsets.networks.layers import Embed, Sets, Tape
from femsets.networks.transformer import MakeLinear, Transformer


class Pointwise(nn.Module):
    """Layers of tanh: the plain PINN and RoPINN. FLS (first-layer sine) starts with a sine instead."""

    def __init__(self, inputs: int, shape: Shape, linear: MakeLinear) -> None:
        super().__init__()
        self.first = activations.sine if shape.traits.first_activation == "sine" else activations.tanh
        self.residual = shape.preset is None
        self.layers = nn.ModuleList(linear(*pair) for pair in pairwise([inputs] + [shape.width] * shape.depth))

    def forward(self, features: Tensor, embed: Embed, sets: Sets, tape: Tape) -> Tensor:
        first, *others = self.layers
        jet = compose(self.first, first(features, tape), tape.orders)
        for layer in others:
            change = compose(activations.tanh, layer(jet, tape), tape.orders)
            jet = jet + change if self.residual else change
        return jet


class QRes(nn.Module):
    """Quadratic residual layers, σ(a·b + a) with a and b affine."""

    def __init__(self, inputs: int, shape: Shape, linear: MakeLinear) -> None:
        super().__init__()
        self.activation = activations.sigmoid if shape.preset else activations.tanh
        sizes = pairwise([inputs] + [shape.width] * shape.depth)
        self.layers = nn.ModuleList(linear(*pair) for pair in sizes for _ in "ab")

    def forward(self, features: Tensor, embed: Embed, sets: Sets, tape: Tape) -> Tensor:
        jet = features
        for a, b in zip(self.layers[::2], self.layers[1::2], strict=True):
            jet = compose(self.activation, product(a(jet, tape), shifted(b(jet, tape), 1.0), tape.orders), tape.orders)
        return jet


class PINNsFormer(nn.Module):
    """An encoder and a decoder over five copies of the point, 1e-4 apart in time. It answers with the first copy."""

    def __init__(self, inputs: int, shape: Shape, linear: MakeLinear, width: int, hidden: list[int]) -> None:
        super().__init__()
        self.time = shape.dim
        self.embedding = linear(inputs, width)
        self.transformer = Transformer(width, hidden, shape.heads, shape.blocks, True, linear)

    def forward(self, features: Tensor, embed: Embed, sets: Sets, tape: Tape) -> Tensor:
        step = torch.zeros_like(sets.inputs[:, :1])
        step[self.time] = 1e-4
        later = [embed(replace(sets, inputs=sets.inputs + copy * step), tape) for copy in range(1, 5)]
        return self.transformer(self.embedding(torch.stack([features, *later]), tape), 1, tape)[0]
