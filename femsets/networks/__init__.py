"""Networks that map point sets to jets of the solution."""

import torch
from torch import nn

from femsets.networks.features import Shape, Start
from femsets.networks.jets import Orders
from femsets.networks.layers import Sets, Tape
from femsets.networks.setpinn import SetPINN

__all__ = ["Orders", "Sets", "Shape", "Start", "Tape", "build_network"]


def build_network(shape: Shape, start: Start, generator: torch.Generator) -> nn.Module:
    """The model that `shape` names. Call it as `network(sets, tape)` for jets `(outputs, channels, n)`."""
    return SetPINN(shape, start, generator, attends=shape.model == "setpinn")
