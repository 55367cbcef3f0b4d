"""Jets: a quantity together with its derivatives, carried forward through a network.

A jet is a tensor `(..., channels, points)`. Channel 0 is the value, the next `Orders.first` are first derivatives,
and the rest are second derivatives. Points come last so that every operation runs over long contiguous rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

Activation = Callable[[Tensor, int], list[Tensor]]
"""`activation(x, n)` gives a scalar function of `x` and at least its first `n` derivatives, for `n` up to 3."""


@dataclass(frozen=True)
class Orders:
    """The derivatives that a jet carries.

    The leading `first` inputs are differentiated. Each entry of `second` is one channel, the sum of ∂a∂b over its
    pairs of inputs: a Laplacian, `((0, 0), (1, 1))`, costs one channel however many dimensions there are.
    """

    first: int = 0
    second: tuple[tuple[tuple[int, int], ...], ...] = ()

    @property
    def channels(self) -> int:
        return 1 + self.first + len(self.second)

    @property
    def highest(self) -> int:
        return 2 if self.second else min(self.first, 1)


def seed(inputs: Tensor, orders: Orders) -> Tensor:
    """The jets `(..., inputs, channels, n)` of the inputs `(..., inputs, n)` themselves."""
    jet = inputs.new_zeros(*inputs.shape[:-1], orders.channels, inputs.shape[-1])
    jet[..., 0, :] = inputs
    for axis in range(orders.first):
        jet[..., axis, 1 + axis, :] = 1
    return jet


def shifted(jet: Tensor, constant: Tensor | float) -> Tensor:
    """The jet plus a constant, which broadcasts against `(..., n)`."""
    result = jet.clone()
    result[..., 0, :] += constant
    return result


def product(left: Tensor, right: Tensor, orders: Orders) -> Tensor:
    """Leibniz's rule. The leading dimensions broadcast."""
    sizes = [1, orders.first, len(orders.second)]
    (a, da, dda), (b, db, ddb) = left.split(sizes, -2), right.split(sizes, -2)
    channels = [a * b, a * db + da * b]
    if orders.second:
        cross = _crossed(da, db, orders) + _crossed(db, da, orders)
        channels.append(a * ddb + dda * b + cross)
    return torch.cat(channels, -2)


def quadrics(matrices: Tensor, coordinates: Tensor, orders: Orders) -> Tensor:
    """The jets of pᵀQp, p = (x, 1), from matrices `(..., d + 1, d + 1)` and the jets of the d coordinates."""
    lifted = torch.cat([coordinates, shifted(torch.zeros_like(coordinates[:1]), 1.0)])
    return torch.tensordot(matrices, product(lifted[:, None], lifted, orders), 2)


def compose(activation: Activation, jet: Tensor, orders: Orders) -> Tensor:
    """The chain rule: the jet of `activation` applied to each entry."""
    if orders.first and torch.is_grad_enabled() and jet.requires_grad:
        return _Composition.apply(jet, activation, orders)
    return _chain(jet, activation(jet[..., :1, :], orders.highest), orders)[0]


def _crossed(left: Tensor, right: Tensor, orders: Orders) -> Tensor:
    """Σ left[a]·right[b] over the pairs of each second-order channel, from first derivatives."""
    a, b = left.unbind(-2), right.unbind(-2)
    sums = []
    for (i, j), *others in orders.second:
        total = a[i] * b[j]
        for i, j in others:
            total = torch.addcmul(total, a[i], b[j])
        sums.append(total)
    return torch.stack(sums, -2)


def _chain(jet: Tensor, f: list[Tensor], orders: Orders) -> tuple[Tensor, Tensor | None]:
    if not orders.first:
        return f[0], None
    result = jet * f[1]
    result[..., :1, :] = f[0]
    if not orders.second:
        return result, None
    slopes = jet[..., 1 : 1 + orders.first, :]
    squares = _crossed(slopes, slopes, orders)
    result[..., 1 + orders.first :, :].addcmul_(f[2], squares)
    return result, squares


class _Composition(torch.autograd.Function):
    """The chain rule with its adjoint written out, which spares autograd a zero-filled tensor per slice."""

    @staticmethod
    def forward(ctx: Any, jet: Tensor, activation: Activation, orders: Orders) -> Tensor:
        f = activation(jet[..., :1, :], orders.highest + 1)
        result, squares = _chain(jet, f, orders)
        ctx.orders = orders
        ctx.save_for_backward(jet, squares, *f[1:])
        return result

    @staticmethod
    def backward(ctx: Any, adjoint: Tensor) -> tuple[Tensor, None, None]:  # type: ignore[override]
        jet, squares, slope, *higher = ctx.saved_tensors
        orders = ctx.orders
        result = adjoint * slope
        x, out, bent = jet.unbind(-2), result.unbind(-2), (adjoint[..., 1:, :] * higher[0]).unbind(-2)
        for channel in range(1, orders.channels):
            out[0].addcmul_(bent[channel - 1], x[channel])
        for index, pairs in enumerate(orders.second):
            channel = 1 + orders.first + index
            out[0].addcmul_(adjoint[..., channel, :] * higher[1][..., 0, :], squares[..., index, :])
            for a, b in pairs:
                out[1 + a].addcmul_(bent[channel - 1], x[1 + b], value=2 if a == b else 1)
                if a != b:
                    out[1 + b].addcmul_(bent[channel - 1], x[1 + a])
        return result, None, None
