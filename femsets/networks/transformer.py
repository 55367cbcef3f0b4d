"""Transformer blocks on jets `(members, width, channels, n)`, as SetPINNs' and PINNsFormer's authors build them."""

from collections.abc import Callable
from itertools import pairwise

import torch
from torch import Tensor, nn

from femsets.errors import InputError
from femsets.networks import activations
from femsets.networks.jets import compose, product, shifted
from femsets.networks.layers import Linear, Tape

MakeLinear = Callable[[int, int], Linear]


class Wave(nn.Module):
    """a·sin x + b·cos x, with a and b trained."""

    def __init__(self) -> None:
        super().__init__()
        self.amplitudes = nn.Parameter(torch.ones(2, dtype=torch.float64))

    def forward(self, jet: Tensor, tape: Tape) -> Tensor:
        # The sum is one sine, with an amplitude and a phase.
        a, b = tape.per_point(self.amplitudes, jet.shape[-1]) if tape.recording else self.amplitudes
        return compose(activations.sine, shifted(jet, torch.atan2(b, a)), tape.orders) * torch.hypot(a, b)


class Perceptron(nn.Module):
    """Affine layers through `sizes`, with a wave between each two."""

    def __init__(self, sizes: list[int], linear: MakeLinear) -> None:
        super().__init__()
        self.layers = nn.ModuleList(linear(*pair) for pair in pairwise(sizes))
        self.waves = nn.ModuleList(Wave() for _ in sizes[2:])

    def forward(self, jet: Tensor, tape: Tape) -> Tensor:
        for layer, wave in zip(self.layers, self.waves, strict=False):
            jet = wave(layer(jet, tape), tape)
        return self.layers[-1](jet, tape)


class Block(nn.Module):
    """Residual multi-head attention, then a residual feed-forward. A wave stands where LayerNorm would."""

    def __init__(self, width: int, hidden: list[int], heads: int, linear: MakeLinear) -> None:
        super().__init__()
        if width % heads:
            raise InputError(
                f"network.heads = {heads} does not divide the embedding's {width} entries. Choose one that does."
            )
        self.heads = heads
        self.query, self.key, self.value, self.output = (linear(width, width) for _ in range(4))
        self.before, self.between = Wave(), Wave()
        self.feed_forward = Perceptron([width, *hidden, width], linear)

    def forward(self, jet: Tensor, memory: Tensor | None, asked: int, tape: Tape) -> Tensor:
        """The first `asked` members, after attending to `memory` (a decoder) or to all the members (an encoder)."""
        orders, waved = tape.orders, self.before(jet, tape)
        memory = waved if memory is None else memory
        query = self.query(waved[:asked], tape).unflatten(1, (1, self.heads, -1))
        key, value = (layer(memory, tape).unflatten(1, (self.heads, -1)) for layer in (self.key, self.value))
        scores = product(query, key, orders).sum(3, keepdim=True) / key.shape[2] ** 0.5
        exponentials = compose(
            activations.exp, shifted(scores, -scores[..., 0, :].detach().amax(1, keepdim=True)), orders
        )
        share = compose(activations.reciprocal, exponentials.sum(1), orders)
        attended = product(product(exponentials, value, orders).sum(1), share, orders)
        jet = jet[:asked] + self.output(attended.flatten(1, 2), tape)
        return jet + self.feed_forward(self.between(jet, tape), tape)


class Transformer(nn.Module):
    """`blocks` encoder blocks and a wave. With `decodes`, a decoder block that attends to their output, and a wave."""

    def __init__(
        self, width: int, hidden: list[int], heads: int, blocks: int, decodes: bool, linear: MakeLinear
    ) -> None:
        super().__init__()
        self.encoder = nn.ModuleList(Block(width, hidden, heads, linear) for _ in range(blocks))
        self.encoded = Wave()
        self.decoder = Block(width, hidden, heads, linear) if decodes else None
        self.decoded = Wave() if decodes else None

    def forward(self, members: Tensor, asked: int, tape: Tape) -> Tensor:
        jet = members
        for block in self.encoder:
            last = block is self.encoder[-1] and not self.decoder
            jet = block(jet, None, asked if last else len(members), tape)
        jet = self.encoded(jet, tape)
        if self.decoder and self.decoded:
            jet = self.decoded(self.decoder(members, jet, asked, tape), tape)
        return jet
