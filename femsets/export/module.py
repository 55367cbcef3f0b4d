"""A trained network as a torch module, in physical units."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from femsets.case import format_values
from femsets.errors import FemsetsWarning, InputError, suggest
from femsets.export.forms import constant, form_of
from femsets.mesh.recent import RecentSites
from femsets.training import Network

ROUNDING = 1e-6
"""The share of the duration, or of a range's end, by which a value may lie outside and count as inside."""


class Surrogate(nn.Module):
    """`model(points, time=None, parameters=None)` gives the `unknowns` (n, U), differentiable in all three.

    Its weights are fixed, so it has no `parameters()` for an optimiser to move.
    """

    def __init__(self, network: Network) -> None:
        super().__init__()
        self._problem, self._form = network.problem, form_of(network)
        self._sites = RecentSites(network.problem.mesh)
        self.unknowns: tuple[str, ...] = self._problem.unknowns
        self.parameter_names: tuple[str, ...] = tuple(self._problem.ranges)

    def forward(self, points: Any, time: Any = None, parameters: Any = None) -> Tensor:
        """The unknowns (n, U) in float64. NaN outside the mesh or the time interval.

        points: (n, d), or (n, d + 1) with the time last.
        time: one, or (n,).
        parameters: by name, each one value or (n,); or (P,) or (n, P) in the order of `parameter_names`.
        """
        device = points.device if isinstance(points, Tensor) else None
        points, times = self._points_and_times(_tensor("points", points), time)
        count, end = len(points), self._problem.duration
        designs = self._designs(parameters, count)
        rows, sites = self._sites(points.detach().numpy())
        timely = ((times.detach() - end / 2).abs() <= end * (0.5 + ROUNDING)).expand(count).numpy()[rows]
        if not timely.all():
            rows, sites = rows[timely], sites[timely]
        found, chosen = constant(np.full((count, len(self.unknowns)), np.nan)), torch.tensor(rows)
        if len(rows):
            times, designs = (each if len(each) == 1 else each[chosen] for each in (times.clamp(0, end), designs))
            found = found.index_put((chosen,), self._form.values(sites, points[chosen], times, designs))
        return found.to(device)

    def extra_repr(self) -> str:
        return f"unknowns={self.unknowns}, parameter_names={self.parameter_names}"

    def _points_and_times(self, points: Tensor, time: Any) -> tuple[Tensor, Tensor]:
        dim, timed = self._problem.mesh.dim, self._problem.transient
        if time is not None and not timed:
            raise InputError("time: this run is steady. Leave the time out, and give parameters as `parameters=`.")
        width = dim + (timed and time is None)
        if points.ndim < 2 and (width == 1 or points.numel() in (0, width)):
            points = points.reshape(-1, width)
        if points.ndim != 2 or points.shape[1] != width:
            advice = f" Give either `time` and points (n, {dim}), or points (n, {dim + 1}) with the time last." * timed
            raise InputError(f"points: they must have the shape (n, {width}), not {tuple(points.shape)}.{advice}")
        if width > dim:
            return points[:, :dim], points[:, dim]
        return points, _column("time", time if timed else 0.0, len(points))

    def _designs(self, given: Any, count: int) -> Tensor:
        """(1, P) or (n, P)."""
        names, ranges = self.parameter_names, self._problem.ranges
        if given is not None and not isinstance(given, Mapping):
            table = torch.atleast_1d(_tensor("parameters", given))
            if table.ndim > 2 or table.shape[-1] != len(names):
                raise InputError(
                    f"parameters: found the shape {tuple(table.shape)}. Give ({len(names)},) or (n, {len(names)}) "
                    f"in the order {list(names)}, or a dict by name."
                )
            given = dict(zip(names, table.unbind(-1), strict=True))
        given = dict(given or {})
        for name in given.keys() - set(names):
            advice = suggest(str(name), names) if names else "This run has none that does."
            raise InputError(f"'{name}' is not a parameter with a range, so it cannot be set after training. {advice}")
        if unset := {name: self._problem.parameters[name] for name in names if name not in given}:
            message = f"Answering for {format_values(unset)}, the middle of the range. Choose with `parameters`."
            warnings.warn(message, FemsetsWarning, stacklevel=2)
        columns = [_column(name, (given | unset)[name], count) for name in names]
        for name, column, (low, high) in zip(names, columns, ranges.values(), strict=True):
            if ((column < low - ROUNDING * abs(low)) | (column > high + ROUNDING * abs(high))).any():
                message = f"{name} is outside the trained range from {low:g} to {high:g}, so the answer is unchecked."
                warnings.warn(message, FemsetsWarning, stacklevel=2)
        return torch.stack(torch.broadcast_tensors(*columns), 1) if columns else constant(np.zeros((1, 0)))


def _tensor(name: str, given: Any) -> Tensor:
    """Finite float64 numbers on the CPU, which keep their gradients, also in a list of tensors."""
    try:
        if isinstance(given, list | tuple) and any(isinstance(item, Tensor | list | tuple) for item in given):
            given = torch.stack([_tensor(name, item) for item in given])
        tensor = given.to("cpu", torch.float64) if isinstance(given, Tensor) else constant(given)
    except InputError:
        raise
    except (TypeError, ValueError, RuntimeError) as error:
        raise InputError(f"{name}: give numbers or a tensor ({error}).") from None
    if not tensor.isfinite().all():
        raise InputError(f"{name}: the values must be finite, but some are NaN or infinite.")
    return tensor


def _column(name: str, given: Any, count: int) -> Tensor:
    """(1,) or (n,)."""
    tensor = _tensor(name, given)
    if tensor.shape not in ((), (1,), (1, 1), (count,), (count, 1)):
        raise InputError(
            f"{name}: found the shape {tuple(tensor.shape)}. Give one value, or one for each of the {count} points."
        )
    return tensor.reshape(-1)
