"""Rows of a least-squares problem in the network's weights, with their Jacobian."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, Protocol

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from femsets.mesh import Sites
from femsets.networks import Sets, Tape
from femsets.physics import evaluate
from femsets.training.field import CHUNK, NetworkField
from femsets.training.formulas import Formulas

Place = Literal["equation", "boundary", "initial", "seam", "data"]


@dataclass(frozen=True, eq=False)
class Points:
    """Formulas at sets, with the values `(n,)` of the symbols that do not come from the network."""

    field: NetworkField
    sets: Sets
    known: Mapping[str, Tensor | float]
    formulas: Formulas

    @classmethod
    def at(
        cls,
        field: NetworkField,
        formulas: Formulas,
        sites: Sites,
        normals: np.ndarray | None,
        extras: np.ndarray,
        rng: Generator | None,
    ) -> "Points":
        given = field.known(sites.points, extras, normals)
        known = {name: field.tensor(value) if np.ndim(value) else float(value) for name, value in given.items()}
        return cls(field, field.sets(sites, extras, rng), known, formulas)

    def chunks(self, recording: bool = False) -> Iterator[tuple[slice, list[Tensor], Tape]]:
        """Runs of points, each with the formulas' values there and the tape of that pass."""
        size = CHUNK - CHUNK % self.field.shape.set_size
        for start in range(0, len(self.sets), size):
            span = slice(start, min(start + size, len(self.sets)))
            tape = Tape(self.formulas.orders, recording)
            state = {name: value[span] if isinstance(value, Tensor) else value for name, value in self.known.items()}
            state |= self.field.state(self.sets[span], self.formulas, tape)
            yield span, evaluate(self.formulas.expressions, state, torch), tape

    def values(self) -> Tensor:
        """`(formulas, n)`"""
        return torch.cat([torch.stack(values) for _, values, _ in self.chunks()], 1)


class Rows(Protocol):
    @property
    def floor(self) -> bool:
        """Whether the rows are the same at every step and cannot reach zero, as with noisy measurements."""
        ...

    def __len__(self) -> int: ...

    def residual(self) -> Tensor:
        """`(rows,)` at the network's present weights, differentiable by autograd."""
        ...

    def linearize(self, out: Tensor) -> Tensor:
        """The residual. Its transposed Jacobian is added to `out (weights, rows)`."""
        ...


@dataclass(frozen=True, eq=False)
class Summed:
    """One formula at the nodes of a quadrature. Each node adds its weighted value to its owner, in one `row`."""

    row: int
    nodes: Points
    owners: Tensor
    weights: Tensor


@dataclass(frozen=True, eq=False)
class PointRows:
    """A row per formula and point: `weights` times the sum over `sides`, of which an interface has two."""

    sides: Sequence[Points]
    weights: Tensor
    place: Place
    integrals: Sequence[Summed] = ()
    floor: bool = False

    def __len__(self) -> int:
        return self.weights.numel()

    def residual(self) -> Tensor:
        values = list(torch.stack([side.values() for side in self.sides]).sum(0))
        for part in self.integrals:
            values[part.row] = values[part.row].index_add(0, part.owners, part.nodes.values()[0] * part.weights)
        return (torch.stack(values) * self.weights).ravel()

    def squares(self) -> Tensor:
        """`(n,)` each point's share of the loss."""
        return self.residual().view(self.weights.shape).square().sum(0)

    def linearize(self, out: Tensor) -> Tensor:
        residual = torch.zeros_like(self.weights)
        out = out.unflatten(1, self.weights.shape)
        for side in self.sides:
            for span, values, tape in side.chunks(recording=True):
                for index, value in enumerate(values):
                    weighted = value * self.weights[index, span]
                    residual[index, span] += weighted.detach()
                    if weighted.requires_grad:
                        tape.gradients(weighted, side.field.starts, out[:, index, span])
        for part in self.integrals:
            for span, (value,), tape in part.nodes.chunks(recording=True):
                owners = part.owners[span]
                weighted = value * part.weights[span] * self.weights[part.row, owners]
                residual[part.row].index_add_(0, owners, weighted.detach())
                if weighted.requires_grad:
                    tape.gradients(weighted, part.nodes.field.starts, gradients := out.new_zeros(len(out), len(owners)))
                    out[:, part.row].index_add_(1, owners, gradients)
        return residual.ravel()


Band = tuple[slice, Tensor]
"""The rows that a formula enters, and its weight `(n, rows)` in them at each point."""


@dataclass(frozen=True, eq=False)
class WeakRows:
    """For each slice, `constant` plus the values of each formula of each part times its band; all over √slices.

    A part's points are those of one slice after another. `defect` is added to the result.
    """

    parts: Sequence[tuple[Points, Sequence[Band]]]
    constant: Tensor
    slices: int
    defect: Tensor | float = 0.0
    floor = False

    def __len__(self) -> int:
        return self.slices * len(self.constant)

    def residual(self) -> Tensor:
        residual = self.constant.repeat(self.slices, 1)
        for points, bands in self.parts:
            for values, (rows, matrix) in zip(points.values(), bands, strict=True):
                residual[:, rows] += values.view(self.slices, -1) @ matrix
        return residual.ravel() / self.slices**0.5 + self.defect

    def linearize(self, out: Tensor) -> Tensor:
        residual, out = self.constant.repeat(self.slices, 1), out.unflatten(1, (self.slices, -1))
        for points, bands in self.parts:
            for span, values, tape in points.chunks(recording=True):
                gradients = out.new_empty(len(out), span.stop - span.start)
                for value, (rows, matrix) in zip(values, bands, strict=True):
                    if value.requires_grad:
                        tape.gradients(value, points.field.starts, gradients.zero_())
                    for number, taken, within in _runs(span, len(matrix)):
                        residual[number, rows] += value[taken].detach() @ matrix[within]
                        if value.requires_grad:
                            product = (matrix[within].T @ gradients[:, taken].T).T
                            out[:, number, rows].add_(product, alpha=self.slices**-0.5)
        return residual.ravel() / self.slices**0.5 + self.defect


def _runs(span: slice, size: int) -> Iterator[tuple[int, slice, slice]]:
    """Each slice of `size` points that `span` meets: its number, and the overlap within the span and within itself."""
    for number in range(span.start // size, (span.stop - 1) // size + 1):
        start, stop = max(span.start, number * size), min(span.stop, (number + 1) * size)
        yield number, slice(start - span.start, stop - span.start), slice(start - number * size, stop - number * size)


@dataclass(frozen=True, eq=False)
class PriorRows:
    """`factor` times the weights of the inferred parameters, so that an undetermined one stays near its guess."""

    weights: Tensor
    factor: float
    floor = True

    def __len__(self) -> int:
        return len(self.weights)

    def residual(self) -> Tensor:
        return self.weights * self.factor

    def linearize(self, out: Tensor) -> Tensor:
        out[-len(self) :].diagonal().add_(self.factor)
        return self.residual().detach()


def residual(rows: Sequence[Rows]) -> Tensor:
    return torch.cat([block.residual() for block in rows])


def linearize(rows: Sequence[Rows], out: Tensor) -> Tensor:
    """The residual of all the rows. Their transposed Jacobian overwrites `out (weights, rows)`."""
    columns = out.zero_().split([len(block) for block in rows], 1)
    return torch.cat([block.linearize(part) for block, part in zip(rows, columns, strict=True)])
