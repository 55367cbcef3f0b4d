"""Residual blocks, which make up a least-squares problem in the network's weights, and their Jacobian.

Every block is an affine map of some formulas' values at some points. A row is one entry of the residual vector.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from typing import Literal

import torch
from torch import Tensor

from femsets.networks import Tape
from femsets.training.residuals.points import Piece, Points, gathered, passes, values_of
from femsets.training.runtime.processes import SINGLE_PROCESS, ProcessGroup

Place = Literal["equation", "boundary", "initial", "seam", "data"]
Band = tuple[slice, Tensor]
"""How one formula enters the weak rows: a slice of those rows, and the matrix `(points, rows)` from its values."""


class ResidualBlock:
    """Some rows of the residual, as many as its length. A Jacobian is always held transposed, as `(weights, rows)`."""

    irreducible = False
    """Whether the rows are the same at every step and cannot reach zero, as with noisy measurements."""

    @property
    def points(self) -> Sequence[Points]:
        return ()

    def __len__(self) -> int:
        raise NotImplementedError

    def combine(self, values: Sequence[Tensor]) -> Tensor:
        """The residual `(rows,)`, from the values `(formulas, n)` at each of `points`."""
        raise NotImplementedError

    def diagonal(self) -> Tensor | None:
        """The factors `(formulas, n)` if each row is a multiple of one formula's value at one point, or else None.

        With them, `linearize` writes the gradients straight into the Jacobian, and does not call `absorb`.
        """
        return None

    def absorb(self, number: int, formula: int, within: slice, gradients: Tensor, out: Tensor) -> None:
        """Add to this block's Jacobian `out (weights, rows)` what one formula contributes at some points.

        `gradients (weights, n)` are those of formula number `formula`, at the slice `within` of `points[number]`.
        """

    def finish(self, out: Tensor) -> None:
        """Complete the Jacobian, once every gradient is absorbed."""

    def shared(self, processes: ProcessGroup) -> "ResidualBlock":
        """The part of the block that this process evaluates. The parts' losses add up to that of the whole."""
        raise NotImplementedError


@dataclass(frozen=True, eq=False)
class IntegralNodes:
    """The quadrature nodes of an integral term in the equation numbered `row`.

    At each node, the integrand times the quadrature weight is added to the residual of the point `owners[node]`.
    """

    row: int
    nodes: Points
    owners: Tensor
    quadrature_weights: Tensor

    def of(self, points: slice) -> "IntegralNodes":
        """The nodes that belong to a slice of the points, with their owners counted from its start."""
        kept = (self.owners >= points.start) & (self.owners < points.stop)
        return IntegralNodes(
            self.row, self.nodes[kept], self.owners[kept] - points.start, self.quadrature_weights[kept]
        )


@dataclass(frozen=True, eq=False)
class PointBlock(ResidualBlock):
    """A row for each formula and point: the sum of its values on all `sides`, times `row_scales (formulas, n)`.

    An interface has two sides, and any other place one. A row's scale is the root of its loss weight times its
    quadrature weight.
    """

    sides: Sequence[Points]
    row_scales: Tensor
    place: Place
    integrals: Sequence[IntegralNodes] = ()
    irreducible: bool = False

    @property
    def points(self) -> Sequence[Points]:
        return [*self.sides, *(part.nodes for part in self.integrals)]

    def __len__(self) -> int:
        return self.row_scales.numel()

    def combine(self, values: Sequence[Tensor]) -> Tensor:
        total = sum(values[1 : len(self.sides)], values[0])
        for part, (integrand,) in zip(self.integrals, values[len(self.sides) :], strict=True):
            owners = part.owners + part.row * total.shape[1]
            total = total.ravel().index_add(0, owners, integrand * part.quadrature_weights).view_as(total)
        return (total * self.row_scales).ravel()

    def diagonal(self) -> Tensor | None:
        return self.row_scales if len(self.points) == 1 else None

    def absorb(self, number: int, formula: int, within: slice, gradients: Tensor, out: Tensor) -> None:
        out = out.unflatten(1, self.row_scales.shape)
        if number < len(self.sides):
            out[:, formula, within].addcmul_(gradients, self.row_scales[formula, within])
            return
        part = self.integrals[number - len(self.sides)]
        owners = part.owners[within]
        out[:, part.row].index_add_(
            1, owners, gradients.mul_(part.quadrature_weights[within] * self.row_scales[part.row, owners])
        )

    def shared(self, processes: ProcessGroup) -> "PointBlock":
        sets = self.sides[0].sets
        own = processes.share(len(sets), len(sets.offsets) + 1 if sets.whole else 1)
        sides, integrals = [side[own] for side in self.sides], [part.of(own) for part in self.integrals]
        return replace(self, sides=sides, row_scales=self.row_scales[:, own], integrals=integrals)

    def squares(self) -> Tensor:
        """`(n,)` each point's share of the loss."""
        return residual_of([self]).view(self.row_scales.shape).square().sum(0)


@dataclass(frozen=True, eq=False)
class WeakBlock(ResidualBlock):
    """The weak rows at `slices` values of the time and the ranged parameters.

    A slice's rows are `constant` plus each formula's values times its band. All are divided by √slices, and then
    `defect` is added. Each of `parts` has its points, one slice after another, and a band for each formula.

    With several processes, each integrates its own points, and then holds all the rows divided by √size.
    """

    parts: Sequence[tuple[Points, Sequence[Band]]]
    constant: Tensor
    slices: int
    defect: Tensor | float = 0.0
    processes: ProcessGroup = SINGLE_PROCESS

    @property
    def points(self) -> Sequence[Points]:
        return [points for points, _ in self.parts]

    def __len__(self) -> int:
        return self.slices * len(self.constant)

    @property
    def _factor(self) -> float:
        return float((self.slices * self.processes.size) ** -0.5)

    def combine(self, values: Sequence[Tensor]) -> Tensor:
        total = self.constant.new_zeros(self.slices, len(self.constant))
        for (_, bands), part in zip(self.parts, values, strict=True):
            for value, (rows, matrix) in zip(part, bands, strict=True):
                total[:, rows] += value.view(self.slices, len(matrix)) @ matrix
        if self.processes.size > 1:
            # The sum's value, with a slope that gives the true gradient once it is summed over the processes.
            total = self.processes.sum(total.detach().clone()) + self.processes.size * (total - total.detach())
        return (total + self.constant).ravel() * self._factor + self.defect

    def absorb(self, number: int, formula: int, within: slice, gradients: Tensor, out: Tensor) -> None:
        rows, matrix = self.parts[number][1][formula]
        out = out.unflatten(1, (self.slices, -1))
        for index, taken, nodes in _runs(within, len(matrix)):
            out[:, index, rows].add_((matrix[nodes].T @ gradients[:, taken].T).T, alpha=self._factor)

    def finish(self, out: Tensor) -> None:
        if self.processes.size > 1:
            out.copy_(self.processes.sum(out))

    def shared(self, processes: ProcessGroup) -> "WeakBlock":
        if processes.size == 1:
            return self
        parts = []
        for points, bands in self.parts:
            own = processes.share(len(points) // self.slices)
            each = torch.arange(len(points), device=self.constant.device).view(self.slices, -1)[:, own].ravel()
            parts.append((points[each], [(rows, matrix[own]) for rows, matrix in bands]))
        return replace(self, parts=parts, processes=processes)


def _runs(span: slice, size: int) -> Iterator[tuple[int, slice, slice]]:
    """Splits `span` where it crosses from one slice of `size` points to the next.

    Yields each slice's number, and the overlap as counted from the start of `span` and from the start of the slice.
    """
    for number in range(span.start // size, (span.stop - 1) // size + 1):
        start, stop = max(span.start, number * size), min(span.stop, (number + 1) * size)
        yield number, slice(start - span.start, stop - span.start), slice(start - number * size, stop - number * size)


@dataclass(frozen=True, eq=False)
class PriorBlock(ResidualBlock):
    """`factor` times the inferred parameters' `raw` values, which holds an undetermined one near its guess."""

    raw: Tensor
    factor: float
    irreducible = True

    def __len__(self) -> int:
        return len(self.raw)

    def combine(self, values: Sequence[Tensor]) -> Tensor:
        return self.raw * self.factor

    def finish(self, out: Tensor) -> None:
        out[-len(self) :].diagonal().add_(self.factor)

    def shared(self, processes: ProcessGroup) -> "PriorBlock":
        return replace(self, factor=self.factor / processes.size**0.5)


def residual_of(blocks: Sequence[ResidualBlock]) -> Tensor:
    """The residual `(rows,)` of all the blocks at the network's present weights, differentiable by autograd."""
    return _combined(blocks, values_of([points for block in blocks for points in block.points]))


def linearize(blocks: Sequence[ResidualBlock], out: Tensor) -> Tensor:
    """The residual `(rows,)` of all the blocks. Their transposed Jacobian overwrites `out (weights, rows)`."""
    columns = out.split([len(block) for block in blocks], 1)
    owners = [(block, k, part) for block, part in zip(blocks, columns, strict=True) for k in range(len(block.points))]
    for block, part in zip(blocks, columns, strict=True):
        if block.diagonal() is None:
            part.zero_()
    points = [some for block in blocks for some in block.points]
    found: list[Piece] = []
    for tape, pieces in passes(points, recording=True):
        for formula in range(len(pieces[0].values)):
            _differentiate(tape, points[0].field.starts, pieces, [owners[piece.number] for piece in pieces], formula)
        found += [replace(piece, values=[value.detach() for value in piece.values]) for piece in pieces]
    for block, part in zip(blocks, columns, strict=True):
        block.finish(part)
    return _combined(blocks, gathered(points, found)).detach()


def _differentiate(
    tape: Tape,
    starts: dict[int, int],
    pieces: list[Piece],
    owners: list[tuple[ResidualBlock, int, Tensor]],
    formula: int,
) -> None:
    """Writes the gradients of formula number `formula` of one pass into the Jacobian.

    For each piece, `owners` has its block, its index among that block's `points`, and the block's Jacobian.
    """
    values, targets = [], []
    for piece, (block, _, columns) in zip(pieces, owners, strict=True):
        scales = block.diagonal()
        values.append(piece.values[formula] * (1 if scales is None else scales[formula, piece.within]))
        targets.append(None if scales is None else columns.unflatten(1, scales.shape)[:, formula, piece.within])
    alone = targets[0] if len(pieces) == 1 else None
    gradients = owners[0][2].new_empty(len(owners[0][2]), pieces[-1].span.stop) if alone is None else alone
    tape.gradients(torch.cat(values), starts, gradients)
    for piece, (block, number, columns), target in zip(pieces, owners, targets, strict=True):
        if target is None:
            block.absorb(number, formula, piece.within, gradients[:, piece.span], columns)
        elif target is not gradients:
            target.copy_(gradients[:, piece.span])


def _combined(blocks: Sequence[ResidualBlock], values: Sequence[Tensor]) -> Tensor:
    remaining = iter(values)
    return torch.cat([block.combine(list(islice(remaining, len(block.points)))) for block in blocks])
