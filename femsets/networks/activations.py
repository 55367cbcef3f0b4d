"""Activations and other scalar functions. Each maps (x, n) to its value and at least n derivatives at x."""

import torch
from torch import Tensor


def tanh(x: Tensor, order: int) -> list[Tensor]:
    # torch's float64 tanh is several times slower than its sigmoid on some processors.
    f = [(2 * torch.sigmoid(2 * x)).sub_(1)]
    if order >= 1:
        f.append((f[0] * f[0]).neg_().add_(1))
    if order >= 2:
        f.append((f[0] * f[1]).mul_(-2))
    if order >= 3:
        f.append((f[1] * -6).add_(4).mul_(f[1]))
    return f


def sigmoid(x: Tensor, order: int) -> list[Tensor]:
    value, *derivatives = tanh(x / 2, order)
    return [(value + 1) / 2, *(derivative / 2 ** (k + 2) for k, derivative in enumerate(derivatives))]


def sine(x: Tensor, order: int) -> list[Tensor]:
    f = [torch.sin(x), torch.cos(x)] if order else [torch.sin(x)]
    return f + [-derivative for derivative in f[: max(order - 1, 0)]]


def exp(x: Tensor, order: int) -> list[Tensor]:
    return [torch.exp(x)] * (order + 1)


def reciprocal(x: Tensor, order: int) -> list[Tensor]:
    f = [1 / x]
    for power in range(1, order + 1):
        f.append((f[-1] * f[0]).mul_(-power))
    return f


def log(x: Tensor, order: int) -> list[Tensor]:
    return [torch.log(x), *(reciprocal(x, order - 1) if order else [])]


def arctan(x: Tensor, order: int) -> list[Tensor]:
    slope = 1 / (1 + x * x)
    return [torch.atan(x), slope, -2 * x * slope**2, (6 * x * x - 2) * slope**3]


def erfc(x: Tensor, order: int) -> list[Tensor]:
    x = x.clamp(-12, 12)  # Keeps clear of subnormal numbers, which are slow.
    slope = torch.exp(-x * x) * (-2 / torch.pi**0.5)
    return [torch.erfc(x), slope, -2 * x * slope, (4 * x * x - 2) * slope]


def softplus(x: Tensor, order: int) -> list[Tensor]:
    x = x.clamp_min(-100)  # Keeps clear of subnormal numbers, which are slow.
    slope = torch.sigmoid(x)
    bend = slope * (1 - slope)
    return [torch.logaddexp(x, torch.zeros_like(x)), slope, bend, bend * (1 - 2 * slope)]
