"""What lets a mixture's components see each other: the SetPINN's attention, or a baseline's ordered layers.

An ensemble's members are computed together. Tokens are `(members, width, n, rows)`, and fractions `(members, n, rows)`.
"""

from collections.abc import Callable
from itertools import pairwise

import torch
from torch import Tensor, nn
from torch.nn.functional import silu

HEADS = 4
_MAX_SCORE = 5.0


class Linear(nn.Module):
    """One affine map per member, of `(members, inputs, ...)`, with weights drawn from N(0, gain² / inputs)."""

    def __init__(self, members: int, generator: torch.Generator, inputs: int, outputs: int, gain: float = 1.0) -> None:
        super().__init__()
        weight = torch.randn(members, outputs, inputs, generator=generator, dtype=torch.float32)
        self.weight = nn.Parameter(weight * gain / inputs**0.5)
        self.bias = nn.Parameter(weight.new_zeros(members, outputs, 1))

    def forward(self, values: Tensor) -> Tensor:
        return torch.baddbmm(self.bias, self.weight, values.flatten(2)).unflatten(2, values.shape[2:])


MakeLinear = Callable[..., Linear]


class Attention(nn.Module):
    """Residual attention among any number of components, then a residual feed-forward layer.

    Component i attends to j with the weight x_j·exp(s_ij) / Σ_k x_k·exp(s_ik). That is Wilson's local composition,
    and it keeps a component at x = 0 from being seen.
    """

    def __init__(self, width: int, linear: MakeLinear) -> None:
        super().__init__()
        self.roles = linear(width, 3 * width)
        self.expand, self.contract = linear(2 * width, width), linear(width, width)

    def forward(self, tokens: Tensor, fractions: Tensor) -> Tensor:
        query, key, value = self.roles(tokens).unflatten(1, (3, HEADS, -1)).unbind(1)
        scores = (query.unsqueeze(4) * key.unsqueeze(3)).sum(2, keepdim=True) / key.shape[2] ** 0.5
        # Bounded, for a shift by the largest score would underflow when that belongs to a component at x = 0.
        weights = torch.exp(_MAX_SCORE * torch.tanh(scores / _MAX_SCORE)) * fractions[:, None, None, None]
        attended = (weights / weights.sum(4, keepdim=True) * value.unsqueeze(3)).sum(4).flatten(1, 2)
        return tokens + self.contract(silu(self.expand(torch.cat([tokens, attended], 1))))


class Ordered(nn.Module):
    """Residual layers over `places` components side by side: tanh (pinn), a sine first (fls), or quadratic (qres)."""

    def __init__(self, model: str, width: int, places: int, linear: MakeLinear) -> None:
        super().__init__()
        # A quadratic layer has two maps, so it is narrower for about the same number of weights.
        hidden = width * 3 // 4 if model == "qres" else width * 9 // 8
        sizes = list(pairwise([(width + 1) * places, hidden, hidden]))
        self.layers = nn.ModuleList(linear(*pair) for pair in sizes)
        self.factors = nn.ModuleList(linear(*pair) for pair in sizes if model == "qres")
        self.first = torch.sin if model == "fls" else torch.tanh
        self.last = linear(hidden, width * places)

    def forward(self, tokens: Tensor, fractions: Tensor) -> Tensor:
        state = torch.cat([tokens.flatten(1, 2), 4 * fractions - 2], 1)
        for depth, layer in enumerate(self.layers):
            mapped = layer(state) * (1 + self.factors[depth](state)) if self.factors else layer(state)
            state = state + torch.tanh(mapped) if depth else self.first(mapped)
        return tokens + self.last(state).view_as(tokens)
