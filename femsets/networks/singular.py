"""The functions r^λ cos λθ and r^λ sin λθ at a mesh's singular corners and edges, which no smooth network can make."""

import torch
from torch import Tensor, nn

from femsets.networks import activations
from femsets.networks.features import Shape, Start
from femsets.networks.jets import Orders, compose, product, quadrics, shifted
from femsets.networks.layers import Linear, Sets, Tape

GATES = 4
"""How many hidden units, besides the coordinates, set the strength of a singularity along its edge."""


class Singularities(nn.Module):
    """Σ strength(x) · w^λ over the wedges, where w = ζ/(ζ + 1), ζ = ξ + iη, and λ is trained.

    w^λ is harmonic across the edge and bounded far from it, and its branch cut, −1 < ζ < 0, lies outside the material.
    """

    quadrics: Tensor
    blunting: Tensor
    materials: Tensor
    gains: Tensor

    def __init__(self, shape: Shape, start: Start, generator: torch.Generator) -> None:
        super().__init__()
        self.dim, self.outputs, self.pressures = shape.dim, shape.outputs, shape.pressures
        # Elasticity and Stokes flow are biharmonic, and add the angle (λ − 2)θ.
        self.turns = (0, -2) if shape.outputs > 1 else (0,)
        self.gates = min(GATES, shape.width) if shape.inputs > 2 else 0
        count = shape.outputs * 2 * len(self.turns) * shape.wedges
        self.strengths = Linear(shape.dim + self.gates, count, generator, gain=0.0)
        self.exponents = nn.Parameter(start.exponents.clone() / 0.1)
        self.register_buffer("quadrics", start.quadrics.clone())
        self.register_buffer("blunting", start.blunting.clone())
        # At a jump in value λ is near zero, and the function wanted is θ = sin(λθ) / λ.
        self.register_buffer("gains", (0.5 / start.exponents).clamp_min(1))
        self.register_buffer("materials", start.materials.clone())

    def forward(self, coordinates: Tensor, hidden: Tensor, sets: Sets, tape: Tape) -> Tensor:
        """`(outputs, channels, n)` from the jets of the coordinates and of the last hidden layer."""
        orders, coordinates = tape.orders, coordinates[: self.dim]
        logarithm, angle = self._polar(coordinates, orders)
        exponents = 0.1 * tape.per_point(self.exponents, len(sets))[:, None]
        inside = (self.materials[:, None] == sets.region)[:, None]

        def functions(powers: Tensor, gains: Tensor | float) -> Tensor:
            radial = compose(activations.exp, logarithm * powers, orders) * inside
            phases = torch.stack([angle * (powers + turn) for turn in self.turns])
            sines, cosines = compose(activations.sine, torch.stack([phases, shifted(phases, torch.pi / 2)]), orders)
            return product(radial, torch.stack([sines[0] * gains, *sines[1:], *cosines]), orders).flatten(0, 1)

        shapes = functions(exponents, self.gains[:, None, None])
        if self.pressures:
            steeper = functions(exponents - 1, 1.0) / 10
            shapes = torch.stack([steeper if index in self.pressures else shapes for index in range(self.outputs)])
        strengths = self.strengths(torch.cat([coordinates, hidden[: self.gates]]), tape)
        return product(strengths.unflatten(0, (self.outputs, -1)), shapes, orders).sum(1)

    def _polar(self, coordinates: Tensor, orders: Orders) -> tuple[Tensor, Tensor]:
        """The jets `(wedges, channels, n)` of log |w| and arg w."""

        def square(jet: Tensor) -> Tensor:
            return product(jet, jet, orders)

        xi, eta, beyond = quadrics(self.quadrics, coordinates, orders).unbind(1)
        blunt = shifted(square(compose(activations.softplus, 8 * beyond, orders) / 4), self.blunting[:, None] ** 2)
        squared = square(xi) + square(eta)
        near, far = compose(activations.log, torch.stack([squared, shifted(squared + 2 * xi, 1.0)]) + blunt, orders)
        # arg w = 2 atan(Im / (|.| + Re)) of ζ · conj(ζ + 1), whose modulus is blunted along with the two distances.
        modulus = compose(activations.exp, (near + far) / 2, orders)
        run = compose(activations.reciprocal, shifted(modulus + squared + xi, 1e-30), orders)
        return (near - far) / 2, 2 * compose(activations.arctan, product(eta, run, orders), orders)
