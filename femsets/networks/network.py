"""What the SetPINN and its baselines share, so that a comparison differs in the body alone."""

from functools import partial

import torch
from torch import Tensor, nn

from femsets.networks.baselines import PINNsFormer, Pointwise, QRes
from femsets.networks.features import Features, Head, Shape, Start
from femsets.networks.jets import seed
from femsets.networks.layers import Linear, Sets, Tape
from femsets.networks.paper import PaperBaseline, PaperSetPINN
from femsets.networks.setpinn import SetPINN
from femsets.networks.singular import Singularities


class Network(nn.Module):
    """Features, the model's body, a linear head on both, and the singular functions of the mesh's corners."""

    def __init__(self, shape: Shape, start: Start, generator: torch.Generator) -> None:
        super().__init__()
        self.features = Features(shape, start, generator)
        inputs, linear, width = self.features.size, partial(Linear, generator=generator), shape.width
        self.body: nn.Module
        if shape.traits.body == "set_attention":
            self.body = SetPINN(inputs, shape, generator)
        elif shape.traits.body == "time_attention":
            width += -width % shape.heads
            self.body = PINNsFormer(inputs, shape, partial(linear, gain=0.5), width, [width])
        else:
            self.body = (QRes if shape.traits.body == "quadratic" else Pointwise)(inputs, shape, linear)
        self.head = Head(self.features.shared + width, shape, start, generator)
        self.singularities = Singularities(shape, start, generator) if shape.wedges else None

    def forward(self, sets: Sets, tape: Tape) -> Tensor:
        features = self.features(sets, tape)
        hidden = self.body(features, self.features, sets, tape)
        outputs = self.head(torch.cat([features[: self.features.shared], hidden]), sets, tape)
        if self.singularities:
            outputs = outputs + self.singularities(seed(sets.inputs, tape.orders), hidden, sets, tape)
        return outputs


def build_network(shape: Shape, start: Start, generator: torch.Generator) -> nn.Module:
    """The model that `shape` names. Call it as `network(sets, tape)` for jets `(outputs, channels, n)`."""
    if shape.preset == "paper":
        return (PaperSetPINN if shape.traits.uses_sets else PaperBaseline)(shape, generator)
    return Network(shape, start, generator)
