"""The features that a mixer starts from: coordinates, waves, radial bumps placed by the mesh, and the material."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from femsets.case.models import MODELS, ModelTraits
from femsets.networks import activations
from femsets.networks.jets import Orders, compose, product, quadrics, seed, shifted
from femsets.networks.layers import Linear, Sets, Tape

_ONSETS = (0.005, 0.1)
"""The features log(1 + t/t₀) resolve the sudden start of a transient. Each t₀ is a fraction of the duration."""


@dataclass(frozen=True)
class Shape:
    """Everything that fixes the sizes of a network's tensors."""

    model: str
    preset: str | None
    dim: int
    """Space dimensions."""
    coordinates: int
    """Space dimensions, plus one for time."""
    inputs: int
    """Coordinates plus ranged parameters."""
    outputs: int
    pressures: list[int]
    """The outputs that behave like a derivative of the others."""
    regions: int
    width: int
    depth: int
    blocks: int
    heads: int
    set_size: int
    bumps: int
    waves: int
    wedges: int
    fronts: int = 0
    reach: float = 1.0
    """A factor on what attention gathers from the set."""

    @property
    def traits(self) -> ModelTraits:
        return MODELS[self.model]


@dataclass(frozen=True)
class Start:
    """Where the features start, in scaled coordinates."""

    centres: Tensor
    """`(bumps, dim)`"""
    radii: Tensor
    """`(bumps,)`"""
    boxes: Tensor
    """`(regions, 2, dim)` the centre and half-width of each material."""
    waves: Tensor
    """`(waves, inputs)` wave numbers."""
    gains: Tensor
    """`(regions, outputs)` how much each output varies in each material."""
    quadrics: Tensor
    """`(wedges, 3, dim + 1, dim + 1)` the coordinates across each singular corner or edge."""
    blunting: Tensor
    """`(wedges,)`"""
    exponents: Tensor
    """`(wedges,)`"""
    materials: Tensor
    """`(wedges,)`"""
    fronts: Tensor
    """`(fronts, dim + 1, dim + 1)` quadrics of the distance from each suddenly heated wall, over 2√(α · end)."""

    @classmethod
    def blank(cls, shape: Shape) -> "Start":
        """A start of the right sizes, for a network whose weights are about to be loaded."""
        sizes = (
            (shape.bumps, shape.dim),
            (shape.bumps,),
            (shape.regions, 2, shape.dim),
            (shape.waves, shape.inputs),
            (shape.regions, shape.outputs),
            (shape.wedges, 3, shape.dim + 1, shape.dim + 1),
            *[(shape.wedges,)] * 3,
            (shape.fronts, shape.dim + 1, shape.dim + 1),
        )
        return cls(*(torch.ones(size, dtype=torch.float64) for size in sizes))


class Features(nn.Module):
    """Jets `(size, channels, n)` of x, sin(w·x + b), log(1 + |x − c|²/s²), and each material's own coordinates."""

    boxes: Tensor
    radii: Tensor
    fronts: Tensor | None

    def __init__(self, shape: Shape, start: Start, generator: torch.Generator) -> None:
        super().__init__()
        self.dim = shape.dim
        self.regions = shape.regions if shape.regions > 1 else 0
        self.onsets = _ONSETS if shape.coordinates > shape.dim else ()
        self.shared = shape.inputs + len(self.onsets) + shape.fronts + shape.waves + shape.bumps
        """How many features come before those of single materials."""
        self.size = self.shared + self.regions * (1 + shape.dim)
        self.waves = Linear(shape.inputs, shape.waves, generator)
        with torch.no_grad():
            self.waves.weight.copy_(start.waves)
            self.waves.bias.uniform_(-math.pi, math.pi, generator=generator)
        # A centre is measured in its starting radius, so that damping treats small and large bumps alike.
        self.centres = nn.Parameter(start.centres / start.radii[:, None])
        self.sharpness = nn.Parameter(torch.zeros_like(start.radii))
        self.register_buffer("radii", start.radii.clone())
        self.register_buffer("boxes", start.boxes.clone())
        self.register_buffer("fronts", start.fronts.clone() if shape.fronts else None)

    def forward(self, sets: Sets, tape: Tape) -> Tensor:
        inputs = seed(sets.inputs, tape.orders)
        features = [inputs, compose(activations.sine, self.waves(inputs, tape), tape.orders), self._bumps(sets, tape)]
        for onset in self.onsets:
            since = compose(
                activations.log, shifted(inputs[self.dim, None] / (2 * onset), 1 + 0.5 / onset), tape.orders
            )
            features.append(shifted(since * (2 / math.log1p(1 / onset)), -1.0))
        if self.fronts is not None:
            features.append(self._layers(self.fronts, inputs, tape.orders))
        if self.regions:
            features.append(self._materials(sets, inputs))
        return torch.cat(features)

    def _bumps(self, sets: Sets, tape: Tape) -> Tensor:
        orders, radii = tape.orders, self.radii[:, None, None]
        away = sets.inputs[: self.dim] - tape.per_point(self.centres, len(sets)) * radii
        curvature = torch.exp(tape.per_point(self.sharpness, len(sets))).unsqueeze(1) * (2 / radii**2)
        slope = away * curvature
        channels = [1 + (slope * away).sum(1, keepdim=True) / 2]
        if orders.first:
            channels += [slope, slope.new_zeros(len(slope), orders.first - self.dim, len(sets))]
        channels += [curvature * sum(a == b < self.dim for a, b in pairs) for pairs in orders.second]
        jet = compose(activations.log, torch.cat(channels, 1), orders)
        # Bring each bump to order one over the domain, whose scaled size is about 2.
        return shifted(jet / torch.log1p(1 / radii**2), -1.0)

    def _layers(self, fronts: Tensor, inputs: Tensor, orders: Orders) -> Tensor:
        """erfc(distance / 2√(αt)): the response of a half-space to a sudden change on its wall."""
        elapsed = compose(activations.log, shifted(inputs[self.dim] / 2, 0.5 + 1e-9), orders)
        distances = quadrics(fronts, inputs[: self.dim], orders)
        return compose(
            activations.erfc, product(distances, compose(activations.exp, -elapsed / 2, orders), orders), orders
        )

    def _materials(self, sets: Sets, inputs: Tensor) -> Tensor:
        centre, half = self.boxes[sets.region].permute(1, 2, 0)
        own = torch.cat([torch.zeros_like(inputs[:1]), inputs[: self.dim] / half.unsqueeze(1)])
        own[0, 0] = 1
        own[1:, 0] -= centre / half
        return (membership(sets, self.regions)[:, None, None] * own).flatten(0, 1)


def membership(sets: Sets, regions: int) -> Tensor:
    """`(regions, n)`: one where a point lies in the material, else zero."""
    return (sets.region == torch.arange(regions, device=sets.region.device)[:, None]).to(sets.inputs.dtype)


class Head(nn.Module):
    """The last, linear layer. Each material has its own, so that the field may kink where two meet."""

    gains: Tensor

    def __init__(self, inputs: int, shape: Shape, start: Start, generator: torch.Generator) -> None:
        super().__init__()
        self.regions = shape.regions
        self.linear = Linear(inputs, shape.regions * shape.outputs, generator, gain=0.01)
        self.levels = Linear(shape.regions, shape.outputs, generator, gain=0.0) if shape.regions > 1 else None
        self.register_buffer("gains", start.gains.clone())

    def forward(self, jet: Tensor, sets: Sets, tape: Tape) -> Tensor:
        outputs = self.linear(jet, tape)
        if not self.levels:
            return outputs
        inside = membership(sets, self.regions)
        chosen = inside[:, None, None] * self.gains[..., None, None]
        levels = self.levels(shifted(jet.new_zeros(self.regions, *jet.shape[1:]), inside), tape)
        return (outputs.unflatten(0, (self.regions, -1)) * chosen).sum(0) + levels
