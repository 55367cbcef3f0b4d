"""What every network is made of, and the tape that gives each point's gradient with respect to the weights."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor, nn

from femsets.networks.jets import Orders


@dataclass(frozen=True)
class Sets:
    """A network's input: `n` points, each the first member of a set drawn from one element."""

    inputs: Tensor
    """`(inputs, n)` scaled coordinates: space, then time, then ranged parameters."""
    offsets: Tensor
    """`(companions, coordinates, n)` from each point to the other members of its set, in space and time."""
    region: Tensor
    """`(n,)` the material of each point's element."""
    whole: bool = False
    """Whether each run of `companions + 1` points is one set, so that a network may pass it through only once."""

    @classmethod
    def joined(cls, parts: Sequence["Sets"]) -> "Sets":
        if len(parts) == 1:
            return parts[0]
        columns = zip(*((part.inputs, part.offsets, part.region) for part in parts), strict=True)
        inputs, offsets, region = (torch.cat(column, -1) for column in columns)
        return cls(inputs, offsets, region, parts[0].whole)

    def among_themselves(self) -> "Sets":
        """The same points, with each run of `companions + 1` of them made each other's companions."""
        size = len(self.offsets) + 1
        runs = self.inputs[: self.offsets.shape[1]].unflatten(1, (-1, size))
        offsets = torch.stack([(runs.roll(-k, 2) - runs).flatten(1) for k in range(size)])[1:]
        return replace(self, offsets=offsets, whole=True)

    def __len__(self) -> int:
        return self.inputs.shape[-1]

    def __getitem__(self, points: slice | Tensor) -> "Sets":
        return Sets(self.inputs[:, points], self.offsets[..., points], self.region[points], self.whole)


@dataclass
class Tape:
    """One forward pass: the derivatives it carries and, when recording, where each parameter was used.

    No operation mixes different points, so one backward pass from the sum over points leaves each point's own adjoint
    at every layer. Its outer product with the layer's input is that point's row of the Jacobian.
    """

    orders: Orders
    recording: bool = False
    uses: list[tuple[Tensor, "Linear | Tensor", Tensor | None]] = field(default_factory=list)

    def per_point(self, parameter: Tensor, points: int) -> Tensor:
        """A parameter `(...)` as `(..., points)`, so that each point has its own copy to differentiate."""
        copies = parameter.unsqueeze(-1).expand(*parameter.shape, points)
        if self.recording:
            self.uses.append((copies, parameter, None))
        return copies

    def gradients(self, output: Tensor, starts: dict[int, int], out: Tensor) -> None:
        """Set column p of `out (weights, n)` to d output[p] / d weights. `starts` maps `id(parameter)` to its row."""
        # The first term of a parameter overwrites its rows, which spares a pass over `out` to clear it.
        unset = dict(zip(starts, out.tensor_split(list(starts.values())[1:]), strict=True))
        rows = dict(unset)

        def add(parameter: Tensor, left: Tensor, right: Tensor | None = None) -> None:
            target = rows[id(parameter)].unflatten(0, parameter.shape or (1,))
            first = unset.pop(id(parameter), None) is not None
            if right is None:
                target.copy_(left) if first else target.add_(left)
            else:
                torch.mul(left, right, out=target) if first else target.addcmul_(left, right)

        if not output.requires_grad:
            out.zero_()
            return
        places = [place for place, _, _ in self.uses]
        adjoints = torch.autograd.grad(output.sum(), places, retain_graph=True, allow_unused=True)
        for adjoint, (_, owner, fed) in zip(adjoints, self.uses, strict=True):
            if adjoint is None:
                continue
            if isinstance(owner, Tensor):
                add(owner, adjoint)
                continue
            assert fed is not None
            for back, forth in zip(_members(adjoint), _members(fed), strict=True):
                add(owner.bias, back[:, 0])
                for a, b in zip(back.unsqueeze(1).unbind(2), forth.unbind(1), strict=True):
                    add(owner.weight, a, b)
        for untouched in unset.values():
            untouched.zero_()


Embed = Callable[[Sets, Tape], Tensor]
"""Maps sets to the jets of their features. A body calls it if it needs the features at other points too."""


def _members(jet: Tensor) -> Tensor:
    return jet.reshape(-1, *jet.shape[-3:])


class Linear(nn.Module):
    """An affine map of jets `(..., inputs, channels, n)`, with weights drawn from N(0, gain² / inputs)."""

    def __init__(self, inputs: int, outputs: int, generator: torch.Generator, gain: float = 1.0) -> None:
        super().__init__()
        weight = torch.randn(outputs, inputs, generator=generator, dtype=torch.float64) * gain / inputs**0.5
        self.weight = nn.Parameter(weight)
        self.bias = nn.Parameter(torch.zeros(outputs, dtype=torch.float64))

    def forward(self, jet: Tensor, tape: Tape) -> Tensor:
        if jet.shape[-2] == 1 and not tape.recording:
            return (self.weight @ jet.squeeze(-2) + self.bias[:, None]).unsqueeze(-2)
        result = _Affine.apply(jet, self.weight, self.bias, tape.recording)
        if tape.recording:
            tape.uses.append((result, self, jet.detach()))
        return result


class _Affine(torch.autograd.Function):
    """The bias shifts the value channel alone. A recording tape needs no gradient summed over points."""

    @staticmethod
    def forward(ctx, jet, weight, bias, recording):  # type: ignore[no-untyped-def]
        result = jet.new_empty(*jet.shape[:-3], len(weight), *jet.shape[-2:])
        torch.matmul(weight.detach(), jet.flatten(-2), out=result.flatten(-2))
        result[..., 0, :] += bias[:, None]
        ctx.recording = recording
        ctx.save_for_backward(jet, weight)
        return result

    @staticmethod
    def backward(ctx, adjoint):  # type: ignore[no-untyped-def]
        jet, weight = ctx.saved_tensors
        fed = (weight.T @ adjoint.flatten(-2)).view(jet.shape) if ctx.needs_input_grad[0] else None
        if ctx.recording:
            return fed, None, None, None
        back, forth = _members(adjoint), _members(jet)
        return fed, (back.flatten(-2) @ forth.flatten(-2).mT).sum(0), back[:, :, 0].sum((0, 2)), None
