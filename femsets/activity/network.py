"""From fingerprints, mole fractions and a temperature to ln γ."""

from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

from femsets.activity.processors import Attention, Linear, Ordered

_ROOM = 320.0
"""Kelvin. Temperature enters as _ROOM / T."""
_CHANNELS = 16


@dataclass(frozen=True)
class Design:
    """All that is needed to build a network again."""

    model: str
    consistency: str
    bits: list[int]
    """The fingerprint's bits that occur in training. The others would meet untrained weights, and are left out."""
    sizes: list[int]
    """The numbers of components that occur in training."""
    temperatures: list[float]
    """The lowest and highest in training, in kelvin."""
    width: int
    members: int


class Network(nn.Module):
    """An ensemble. Its members share nothing but the data, and their mean is as consistent as each of them."""

    def __init__(self, design: Design, generator: torch.Generator) -> None:
        super().__init__()
        self.design = design
        width, linear = design.width, partial(Linear, design.members, generator)
        self.describe = linear(len(design.bits) + 1, 2 * width)
        self.embed, self.warm = linear(2 * width, width), linear(2 * width, width, 0.3)
        self.measure = linear(2 * width, 2, 0.1)
        self.processor = (
            Attention(width, linear)
            if design.model == "setpinn"
            else Ordered(design.model, width, max(design.sizes), linear)
        )
        if design.consistency == "exact":
            self.head = linear(width, _CHANNELS, 0.3)
        else:
            self.share, self.hidden, self.head = linear(1, width), linear(width, width), linear(width, 1, 0.3)

    def forward(self, counts: Tensor, components: Tensor, fractions: Tensor, temperature: Tensor) -> Tensor:
        """Each member's ln γ `(members, n, rows)`.

        `counts (compounds, BITS)` are fingerprints, and `components (members, n, rows)` index them or are -1 in an
        empty place. `fractions (members, n, rows)` must require a gradient. `temperature (members, 1, rows)` is in K.
        """
        coldness = _ROOM / temperature
        tokens, extents = self._tokens(counts, components, coldness)
        if self.design.consistency != "exact":
            tokens = tokens + self.share(2 * fractions.unsqueeze(1) - 1)
            return self.head(silu(self.hidden(self.processor(tokens, fractions)))).squeeze(1)
        energy = self._excess_energy(tokens, extents, fractions, coldness)
        (slopes,) = torch.autograd.grad(energy.sum(), fractions, create_graph=True)
        # ln γ_i = ∂(N·g)/∂N_i, with x = N_i / N.
        return energy + slopes - (fractions * slopes).sum(1, keepdim=True)

    def _tokens(self, counts: Tensor, components: Tensor, coldness: Tensor) -> tuple[Tensor, Tensor]:
        """Tokens `(members, width, n, rows)`, and each component's surface and volume `(members, 2, n, rows)`.

        Both are linear in the shares of the kinds of atom, as in a group-contribution method: on unseen compounds
        that does better than counts, or than a nonlinear encoder.
        """
        atoms = counts.sum(1)
        size = torch.log(atoms / 5)
        features = torch.cat([3 * counts[:, self.design.bits].T / atoms, size[None]])
        hidden = self.describe(features.expand(self.design.members, -1, -1))
        extents = torch.exp(0.5 * (self.measure(hidden) + size))

        def placed(values: Tensor) -> Tensor:
            places = components.clamp(min=0).flatten(1).unsqueeze(1).expand(-1, values.shape[1], -1)
            return values.gather(2, places).unflatten(2, components.shape[1:])

        tokens = placed(self.embed(hidden)) + 4 * (coldness.unsqueeze(1) - 1) * placed(self.warm(hidden))
        return tokens * (components >= 0).unsqueeze(1), placed(extents)

    def _excess_energy(self, tokens: Tensor, extents: Tensor, fractions: Tensor, coldness: Tensor) -> Tensor:
        """g = G^E / RT `(members, 1, rows)`, which is zero for a pure component whatever the weights.

        g = Σ x_i ln(r_i / Σ x_j r_j) + (T₀ / T) Σ x_i q_i Σ_k ±(h_ik - h̄_k)², with h̄ the mean by surface x_i q_i.
        """
        surface, volume = extents.unbind(1)
        area = fractions * surface
        share = area / area.sum(1, keepdim=True)
        traits = self.head(self.processor(tokens, share))
        squares = (traits - (share.unsqueeze(1) * traits).sum(2, keepdim=True)).square()
        repelling, attracting = squares.chunk(2, 1)
        contrast = (repelling - attracting).sum(1)
        packing = torch.log(volume / (fractions * volume).sum(1, keepdim=True))
        return (fractions * packing + coldness * area * contrast).sum(1, keepdim=True)


def gibbs_duhem(ln_gamma: Tensor, fractions: Tensor, present: Tensor) -> Tensor:
    """The squared residual `(members, rows)` of Σ x_i d ln γ_i = 0, over every change of composition.

    For two components it is (x₁ ∂ln γ₁/∂x₁ + x₂ ∂ln γ₂/∂x₁)². `present` is false in empty places.
    """
    (slopes,) = torch.autograd.grad(ln_gamma, fractions, fractions.detach(), create_graph=True)
    mean = (slopes * present).sum(1, keepdim=True) / present.sum(1, keepdim=True)
    return 2 * ((slopes - mean) * present).square().sum(1)
