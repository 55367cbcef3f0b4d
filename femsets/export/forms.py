"""Each kind of network at given sites, as a torch function of the time and the ranged parameters.

Throughout, `times` is `(m,)` and `designs` is `(m, P)`, where m is 1 or the number of sites. All is float64.
"""

from copy import deepcopy
from dataclasses import replace
from typing import Any, Protocol

import numpy as np
import torch
from numpy.polynomial import chebyshev
from torch import Tensor

from femsets.errors import InputError
from femsets.mesh import Sites, cell_quadrature
from femsets.networks import Orders, Sets, Tape
from femsets.physics.modal import Modal
from femsets.sampling import space_offsets
from femsets.training import LocalField, Network, NetworkField
from femsets.training.local.field import TransientField
from femsets.training.local.history import History
from femsets.training.local.modes import Modes
from femsets.training.model import field as shared_field


class Form(Protocol):
    """A network in torch's operations."""

    def values(self, sites: Sites, points: Tensor, times: Tensor, designs: Tensor) -> Tensor:
        """`(n, U)` the unknowns, differentiable in the last three. `points (n, d)` are those of the sites."""
        ...

    def jets(self, sites: Sites, time: Tensor, design: Tensor) -> Tensor:
        """`(n, U, 1 + d)` the unknowns and their gradients for m = 1, with no branch on the time or the design."""
        ...


def form_of(network: Network) -> Form:
    return _Local(network) if isinstance(network, LocalField) else _Shared(network)


def constant(array: Any) -> Tensor:
    """A float64 copy."""
    return torch.from_numpy(np.array(array, dtype=np.float64, order="C"))


class _Local:
    """Local probes: fixed modes in space, times amplitudes that depend on the time or the design."""

    def __init__(self, field: LocalField) -> None:
        self.field = field
        self.latest: tuple[Sites, Tensor] | None = None

    def values(self, sites: Sites, points: Tensor, times: Tensor, designs: Tensor) -> Tensor:
        modes, amplitudes = self._modes(sites), self._amplitudes(times, designs)
        values = _WithSlopes.apply(points, modes[..., 0], modes[..., 1:])
        return (amplitudes[:, None] @ values)[:, 0]

    def jets(self, sites: Sites, time: Tensor, design: Tensor) -> Tensor:
        modes = self._modes(sites)
        return (self._amplitudes(time, design) @ modes.transpose(0, 1).flatten(1)).reshape(modes[:, 0].shape)

    def _modes(self, sites: Sites) -> Tensor:
        """`(n, K, U, 1 + d)`, kept for the next call: an optimiser asks at the same sites again and again."""
        field, latest = self.field, self.latest
        if latest is None or latest[0] is not sites:
            if isinstance(field, Modal):
                modes = field.modes(sites)
            elif isinstance(field, TransientField):
                modes = np.moveaxis(Modes(field.features, field.heads).each(sites.points, field.patch_at(sites)), 1, -1)
            else:
                values, gradients = field(sites)
                modes = np.concatenate([values[..., None], gradients], axis=2)[:, None]
            self.latest = latest = sites, constant(modes)
        return latest[1]

    def _amplitudes(self, times: Tensor, designs: Tensor) -> Tensor:
        if isinstance(self.field, Modal):
            return self.field.amplitudes(designs, torch)
        if isinstance(self.field, TransientField):
            return _in_time(self.field.history, times)
        return constant([[1.0]])


def _in_time(history: History, times: Tensor) -> Tensor:
    """`history(times)`, with the Legendre polynomials by Bonnet's recursion."""
    knots = constant(history.times)
    steps = (times[:, None] > knots[1:-1]).sum(1)
    moment = 2 * (times - knots[steps]) / knots.diff()[steps] - 1
    terms = [torch.ones_like(moment), moment]
    for k in range(1, history.series.shape[1] - 1):
        terms.append(((2 * k + 1) * moment * terms[k] - k * terms[k - 1]) / (k + 1))
    return (torch.stack(terms[: history.series.shape[1]], 1)[:, None] @ constant(history.series)[steps])[:, 0]


class _WithSlopes(torch.autograd.Function):
    """Values `(n, K, U)` that were computed outside torch, with their known `slopes (n, K, U, d)` by the points."""

    @staticmethod
    def forward(ctx: Any, points: Tensor, values: Tensor, slopes: Tensor) -> Tensor:
        ctx.save_for_backward(points, slopes)
        return values.clone()

    @staticmethod
    def backward(ctx: Any, adjoint: Tensor) -> tuple[Tensor, None, None]:  # type: ignore[override]
        return torch.einsum("nku,nkud->nd", adjoint, _LastDerivative.apply(*ctx.saved_tensors)), None, None


class _LastDerivative(torch.autograd.Function):
    """Slopes whose own derivative by the points is refused, where autograd would take it for zero."""

    @staticmethod
    def forward(ctx: Any, points: Tensor, slopes: Tensor) -> Tensor:
        return slopes.clone()

    @staticmethod
    def backward(ctx: Any, adjoint: Tensor) -> None:  # type: ignore[override]
        raise InputError(
            "Local probes have only first derivatives by the points. Differentiate by the time or the parameters "
            "alone, with `inputs=`, or solve with network.local = false."
        )


class _Shared:
    """The shared network, on the inputs that `NetworkField.sets` gives it in a prediction."""

    def __init__(self, field: NetworkField) -> None:
        self.field = replace(field, network=deepcopy(field.network).cpu().requires_grad_(False))
        self.problem, self.units = field.problem, field.units

    def values(self, sites: Sites, points: Tensor, times: Tensor, designs: Tensor) -> Tensor:
        return self._raw(sites, points, times, designs, 0)[..., 0] - self._mean(times, designs)

    def jets(self, sites: Sites, time: Tensor, design: Tensor) -> Tensor:
        raw = self._raw(sites, constant(sites.points), time, design, self.problem.mesh.dim)
        return torch.cat([raw[..., :1] - self._mean(time, design)[..., None], raw[..., 1:]], 2)

    def _raw(self, sites: Sites, points: Tensor, times: Tensor, designs: Tensor, slopes: int) -> Tensor:
        """`(n, U, 1 + slopes)` before any mean is taken off."""
        problem, units, count = self.problem, self.units, len(sites)
        companions, half = self.field.shape.set_size - 1, constant(units.half)
        # The companions stay where they are in the cell when the point moves.
        offsets = constant(space_offsets(problem.mesh, sites, companions, None)) - (points - constant(sites.points))
        if problem.transient:
            slab = torch.floor(times.detach() / problem.duration * units.slabs).clamp(0, units.slabs - 1)
            within = constant((np.arange(companions)[:, None] + 0.5) / companions)
            later = (slab + within) * (problem.duration / units.slabs) - times
            offsets = torch.cat([offsets, later.expand(-1, count)[..., None]], 2)
            points = torch.cat([points, times.expand(count)[:, None]], 1)
        inputs = torch.cat([(points - constant(units.centre)) / half, self._scaled(designs).expand(count, -1)], 1)
        sets = Sets(inputs.T, (offsets / half).transpose(1, 2), torch.from_numpy(problem.zone_of[sites.cells]))
        jets = self.field.network(sets, Tape(Orders(slopes))).permute(2, 0, 1)
        scales = constant(np.outer(units.spread, 1 / np.array([1, *units.half[:slopes]])))
        return jets * scales + constant(np.outer(units.level, np.eye(1 + slopes)[0]))

    def _scaled(self, designs: Tensor) -> Tensor:
        """The designs from −1 to 1."""
        columns = [designs[:, :0]]
        for column, (low, high) in zip(designs.T[..., None], self.problem.ranges.values(), strict=True):
            if low > 0:
                columns.append(2 * torch.log(column / low) / np.log(high / low) - 1)
            else:
                columns.append(2 * (column - low) / (high - low) - 1)
        return torch.cat(columns, 1)

    def _mean(self, times: Tensor, designs: Tensor) -> Tensor:
        """`(m, U)` what is taken off the unknowns that are fixed only up to a constant."""
        problem = self.problem
        if problem.ranges and problem.floating:
            series = torch.stack([self._mean_series(design[None]) for design in designs])
        else:
            series = constant([self.units.mean or np.zeros((1, len(problem.unknowns)))])
        moment = 2 * times / problem.duration - 1 if problem.transient else constant([0.0])
        terms = [torch.ones_like(moment), moment]
        while len(terms) < series.shape[1]:
            terms.append(2 * moment * terms[-1] - terms[-2])
        return (torch.stack(terms[: series.shape[1]], 1)[..., None] * series).sum(1)

    def _mean_series(self, design: Tensor) -> Tensor:
        """`(terms, U)` the Chebyshev series that `NetworkField.with_zero_mean` fits for one design."""
        problem = self.problem
        small = len(problem.mesh.cells) < shared_field.LARGE_MESH
        rule = cell_quadrature(problem.mesh, shared_field.MEAN_DEGREE if small else shared_field.LARGE_MEAN_DEGREE)
        moments = chebyshev.chebpts1(shared_field.MEAN_INSTANTS if problem.transient else 1)
        points, shares = constant(rule.sites.points), constant(rule.weights / rule.weights.sum())
        instants = constant((moments[:, None] + 1) / 2 * problem.duration)
        means = torch.cat([shares[None] @ self._raw(rule.sites, points, t, design, 0)[..., 0] for t in instants])
        fit = constant(np.linalg.inv(chebyshev.chebvander(moments, len(moments) - 1)))
        return fit @ means * constant(np.isin(problem.unknowns, problem.floating))
