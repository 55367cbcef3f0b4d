"""The SetPINN: a mixer, an attention set processor and a probe."""

import torch
from torch import Tensor, nn

from femsets.networks import curves
from femsets.networks.features import Features, Head, Shape, Start
from femsets.networks.jets import compose, product, seed
from femsets.networks.layers import Linear, Sets, Tape
from femsets.networks.singular import Singularities


class SetAttention(nn.Module):
    """Dot-product attention of a point over its set, with keys and values linear in the members' positions.

        attended_h = Σⱼ softmaxⱼ(q_h · δⱼ / ρ) δⱼ,    δⱼ = xⱼ − x,    ρ = the root mean square of the δⱼ

    Derivatives shift the whole set rigidly, which leaves every δⱼ unchanged. So only the query carries a jet, and a
    companion costs a few products instead of a pass through the mixer.
    """

    def __init__(self, shape: Shape, generator: torch.Generator) -> None:
        super().__init__()
        self.heads = shape.heads
        self.query = Linear(shape.width, shape.heads * shape.coordinates, generator)
        self.output = Linear(shape.heads * shape.coordinates, shape.width, generator, gain=1e-3)

    def forward(self, jet: Tensor, sets: Sets, tape: Tape) -> Tensor:
        orders = tape.orders
        values = torch.cat([sets.offsets.new_zeros(1, *sets.offsets.shape[1:]), sets.offsets]).unsqueeze(-2)
        keys = values * values.square().sum(1).mean(0).clamp_min(1e-300).rsqrt()
        query = self.query(jet, tape).unflatten(0, (self.heads, 1, -1))
        weights = compose(curves.exp, (query * keys).sum(2), orders)
        share = compose(curves.reciprocal, weights.sum(1, keepdim=True), orders)
        attended = product((weights.unsqueeze(2) * values).sum(1), share, orders)
        return self.output(attended.flatten(0, 1), tape)


class SetPINN(nn.Module):
    """Sets to jets `(outputs, channels, n)`. Without `attends` it is the pointwise network of the same build."""

    def __init__(self, shape: Shape, start: Start, generator: torch.Generator, attends: bool = True) -> None:
        super().__init__()
        self.features = Features(shape, start, generator)
        self.mixer = Linear(self.features.size, shape.width, generator)
        self.probe = nn.ModuleList(Linear(shape.width, shape.width, generator) for _ in range(shape.depth - 1))
        self.head = Head(self.features.size + shape.width, shape, start, generator)
        self.singularities = Singularities(shape, start, generator) if shape.wedges else None
        self.attention = SetAttention(shape, generator) if attends else None

    def forward(self, sets: Sets, tape: Tape) -> Tensor:
        features = self.features(sets, tape)
        jet = compose(curves.tanh, self.mixer(features, tape), tape.orders)
        if self.attention:
            jet = jet + self.attention(jet, sets, tape)
        for layer in self.probe:
            jet = jet + compose(curves.tanh, layer(jet, tape), tape.orders)
        outputs = self.head(torch.cat([features, jet]), sets, tape)
        if self.singularities:
            outputs = outputs + self.singularities(seed(sets.inputs, tape.orders), jet, sets, tape)
        return outputs
