"""The SetPINN: a mixer, an attention set processor and a probe."""

from itertools import zip_longest

import torch
from torch import Tensor, nn

from femsets.networks import activations
from femsets.networks.features import Shape
from femsets.networks.jets import compose, product
from femsets.networks.layers import Embed, Linear, Sets, Tape


class SetAttention(nn.Module):
    """Dot-product attention of a point over its set, with keys and values linear in the members' positions.

        attended_h = reach · Σⱼ softmaxⱼ(q_h · δⱼ / ρ) δⱼ,    δⱼ = xⱼ − x,    ρ = the root mean square of the δⱼ

    Derivatives shift the whole set rigidly, which leaves every δⱼ unchanged. So only the query carries a jet, and a
    companion costs a few products instead of a pass through the mixer.
    """

    def __init__(self, shape: Shape, generator: torch.Generator) -> None:
        super().__init__()
        self.heads, self.reach = shape.heads, shape.reach
        self.query = Linear(shape.width, shape.heads * shape.coordinates, generator)
        self.output = Linear(shape.heads * shape.coordinates, shape.width, generator, gain=1e-3)

    def forward(self, jet: Tensor, sets: Sets, tape: Tape) -> Tensor:
        orders = tape.orders
        values = torch.cat([sets.offsets.new_zeros(1, *sets.offsets.shape[1:]), sets.offsets]).unsqueeze(-2)
        keys = values * values.square().sum(1).mean(0).clamp_min(1e-300).rsqrt()
        query = self.query(jet, tape).unflatten(0, (self.heads, 1, -1))
        exponentials = compose(activations.exp, (query * keys).sum(2), orders)
        share = compose(activations.reciprocal, exponentials.sum(1, keepdim=True), orders)
        attended = product((exponentials.unsqueeze(2) * (values * self.reach)).sum(1), share, orders)
        return self.output(attended.flatten(0, 1), tape)


class SetPINN(nn.Module):
    """Feature jets to hidden jets: the mixer, then residual layers, each of the first `blocks` with attention."""

    def __init__(self, inputs: int, shape: Shape, generator: torch.Generator) -> None:
        super().__init__()
        self.mixer = Linear(inputs, shape.width, generator)
        self.attention = nn.ModuleList(SetAttention(shape, generator) for _ in range(shape.blocks))
        layers = max(shape.depth + shape.blocks - 2, shape.blocks)
        self.layers = nn.ModuleList(Linear(shape.width, shape.width, generator) for _ in range(layers))

    def forward(self, features: Tensor, embed: Embed, sets: Sets, tape: Tape) -> Tensor:
        jet = compose(activations.tanh, self.mixer(features, tape), tape.orders)
        for attention, layer in zip_longest(self.attention, self.layers):
            if attention:
                jet = jet + attention(jet, sets, tape)
            jet = jet + compose(activations.tanh, layer(jet, tape), tape.orders)
        return jet
