"""Formulas at points, evaluated in as few passes through the network as their derivatives allow."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from numpy.random import Generator
from torch import Tensor

from femsets.mesh import Sites
from femsets.networks import Orders, Sets, Tape
from femsets.physics import evaluate
from femsets.training.model.field import CHUNK, NetworkField
from femsets.training.model.formulas import Formulas

_FEW_POINTS = CHUNK // 4
"""Up to this many points may share a pass that carries first derivatives which they do not need. Empirical."""


@dataclass(frozen=True, eq=False)
class Points:
    """Formulas to evaluate at n points. `known` has the values of the symbols that do not come from the network."""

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
        arrays = field.known(sites.points, extras, normals)
        known = {name: field.tensor(value) if np.ndim(value) else float(value) for name, value in arrays.items()}
        return cls(field, field.sets(sites, extras, rng), known, formulas)

    def __len__(self) -> int:
        return len(self.sets)

    def __getitem__(self, points: slice | Tensor) -> "Points":
        known = {name: value[points] if isinstance(value, Tensor) else value for name, value in self.known.items()}
        return replace(self, sets=self.sets[points], known=known)


@dataclass(frozen=True, eq=False)
class Piece:
    """The result of a pass for one run of points: a tensor in `values` for each formula.

    The run is the slice `within` of `points[number]`, and the slice `span` of the pass.
    """

    number: int
    within: slice
    span: slice
    values: list[Tensor]


def passes(points: Sequence[Points], recording: bool = False) -> Iterator[tuple[Tape, list[Piece]]]:
    """Evaluates `points` in few passes through the network, and yields each pass's tape and pieces.

    A pass has a fixed cost of milliseconds, so the many small boundaries share one. When `recording` for a Jacobian,
    the pieces of a pass have equally many formulas, since each formula takes a backward pass.
    """
    alike: dict[Hashable, list[int]] = {}
    for number, some in enumerate(points):
        orders, count = some.formulas.orders, len(some.formulas.expressions)
        slopes = orders if orders.second or len(some) > _FEW_POINTS else None
        alike.setdefault((slopes, some.sets.whole, recording and count), []).append(number)
    for numbers in alike.values():
        field = points[numbers[0]].field
        orders = max((points[number].formulas.orders for number in numbers), key=lambda orders: orders.channels)
        for runs in _packed({number: len(points[number]) for number in numbers}, field.shape.set_size):
            yield _pass(points, runs, orders, recording)


def values_of(points: Sequence[Points]) -> list[Tensor]:
    """The formulas' values `(formulas, n)` for each of `points`, differentiable by autograd."""
    return gathered(points, [piece for _, pieces in passes(points) for piece in pieces])


def gathered(points: Sequence[Points], pieces: Sequence[Piece]) -> list[Tensor]:
    """Joins the pieces of all passes into the values `(formulas, n)` for each of `points`."""
    found = [[some.sets.inputs.new_zeros(len(some.formulas.expressions), 0)] for some in points]
    for piece in pieces:
        found[piece.number].append(torch.stack(piece.values))
    return [torch.cat(parts, 1) for parts in found]


def _packed(sizes: Mapping[int, int], multiple: int) -> Iterator[list[tuple[int, slice]]]:
    """Packs point sets with these `sizes`, by number, into passes. Yields each pass as (number, slice) pairs.

    The passes are of about equal size, which is a multiple of `multiple` so that no whole set is cut.
    """
    total = sum(sizes.values())
    size = -(-total // (-(-total // CHUNK) or 1) // multiple) * multiple
    runs: list[tuple[int, slice]] = []
    room = size
    for number, count in sizes.items():
        start = 0
        while start < count:
            taken = min(room, count - start)
            runs.append((number, slice(start, start + taken)))
            start, room = start + taken, room - taken
            if not room:
                yield runs
                runs, room = [], size
    if runs:
        yield runs


def _pass(
    points: Sequence[Points], runs: list[tuple[int, slice]], orders: Orders, recording: bool
) -> tuple[Tape, list[Piece]]:
    parts, tape = [points[number][within] for number, within in runs], Tape(orders, recording)
    field, sizes = parts[0].field, [len(part) for part in parts]
    jets = field.network(Sets.joined([part.sets for part in parts]), tape).split(sizes, -1)
    inferred = field.inferred.per_point(tape, sum(sizes)) if field.inferred else {}
    pieces, start = [], 0
    for (number, within), part, jet in zip(runs, parts, jets, strict=True):
        span = slice(start, start := start + len(part))
        state = {**part.known, **field.state(jet, part.formulas), **{name: v[span] for name, v in inferred.items()}}
        pieces.append(Piece(number, within, span, evaluate(part.formulas.expressions, state, torch)))
    return tape, pieces
